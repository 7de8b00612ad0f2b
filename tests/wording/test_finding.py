"""The first sentence of a result: its order, its length, its units and its digits."""

import importlib.util
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq import analyze
from streamq.wording.numbers import spelled
from streamq.wording.units import duration, rate_unit
from tests.helpers import DATA, write_h5

N = 10_000
ROWS = np.arange(N)
SERIES = sorted(DATA.with_name("series").glob("*.csv.gz"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.skipif(not SERIES, reason="../shared/series is absent")
@pytest.mark.parametrize("path", SERIES, ids=lambda path: path.name.split(".")[0])
@pytest.mark.calibration
def test_the_audit_finds_no_fault_in_a_real_series(path):
    spec = importlib.util.spec_from_file_location("audit", DATA.with_name("audit.py"))
    audit = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(audit)
    assert audit.faults_in(path) == []


def test_the_largest_movement_comes_first(rng):
    is_late, is_slow = ROWS >= 7000, ROWS >= 3000
    for level, spread, gap, start in (
        (8, 1.2, 1.2, "Steps up by 8"),
        (0.2, 3, 1.2, "The spread steps up by 2"),
        (0.2, 1.2, 5, "The rate steps down by 0."),
    ):
        x = rng.normal(level * is_late, np.where(ROWS >= 5000, spread, 1))
        t = rng.exponential(np.where(is_slow, gap, 1)).cumsum()
        assert analyze(x, time=t, rate=True).finding.startswith(start)


def test_a_bump_gives_its_lowest_and_its_highest_and_when(rng):
    t = pd.date_range("2026-03-12", periods=1440, freq="min")
    x = rng.normal(100 - 30 * np.sin(2 * np.pi * np.arange(1440) / 1440), 0.5)
    pattern = r"Wanders between 70 \(2026-03-12 0[56]:\d\d\) and 130 \(1[78]:"
    assert re.match(pattern, analyze(x, time=t).finding)


def test_a_rise_says_where_most_of_it_lies(rng):
    finding = analyze(rng.normal(10 * ((ROWS - 6000) / 2000).clip(0, 1))).finding
    start, stop = re.search(r"mostly from row ([\d,]+) until row ([\d,]+)", finding).groups()
    assert [int(row.replace(",", "")) for row in (start, stop)] == pytest.approx([6200, 7800], 0.02)


def test_a_trend_is_told_under_a_larger_cycle(rng):
    finding = analyze(rng.normal(8 * np.sin(2 * np.pi * ROWS / 365) + ROWS / N)).finding
    assert re.match(
        r"Swings by 16, .* period of 365 rows\. It rises steadily by (0\.[89]|1,)", finding
    )


def test_an_excursion_and_a_shared_step_are_each_told_once(rng):
    dip = analyze(rng.normal(100 - 20 * (abs(ROWS - 5000) < 200))).finding
    assert dip.startswith("Steps down by 20, from 100 to 80, and back up to 100, lasting from row")
    assert dip.count("teps") == 1
    both = analyze(rng.normal(9 * (ROWS >= 4000), 1 + (ROWS >= 4000))).finding
    assert both.count("row") == 1
    assert both.endswith("together with the level.")


def test_no_change_never_stands_over_large_swings(rng):
    level = rng.normal(0, 10, N // 40).repeat(40)
    for x in level + rng.normal(size=N), np.convolve(rng.normal(size=N), np.ones(40), "valid"):
        assert re.search(r"swings by \d+, from -\d+ to \d+, within about", analyze(x).finding)
    assert analyze(rng.normal(size=N)).finding == "No change of level or spread."


def test_ends_that_go_against_the_trend_are_explained(rng):
    result = analyze(rng.normal(5 * ROWS / N - 8 * (ROWS >= 9700)))
    assert (result.trend, result.net_change < 0) == ("increasing", True)
    assert result.finding.endswith("The trend, which weighs all the rows, is upward.")


@pytest.mark.calibration
def test_a_slope_that_goes_against_the_ends_is_explained():
    walks = (np.random.default_rng(seed).normal(size=500).cumsum() for seed in range(60))
    results = (analyze(walk, slope=True, noise="long") for walk in walks)
    against = [each for each in results if each.slope * each.net_change < 0]
    assert against
    for result in against:
        assert "weighs all" in result.finding or "than it began" in str(result.warnings)


def test_units_are_those_of_a_person(rng):
    x, days = rng.normal(size=2000), rng.exponential(np.repeat([4, 10], 1000)).cumsum()
    dates = np.datetime64("1980-01-01") + (days * 86_400).astype("timedelta64[s]")
    assert re.match(
        r"The rate steps down by 5\d per year", analyze(x, time=dates, rate=True).finding
    )
    table = {"x": x + 2 * np.sin(2 * np.pi * np.arange(2000) / 24), "hour": np.arange(2000)}
    assert analyze(table, "x", time="hour").finding.endswith("a period of 24 hours.")
    assert rate_unit(17, "days") == (1, "day")
    assert [duration(*each) for each in [(5400, "s"), (0.04, "s"), (3, "unit of t")]] == [
        "1.5 hours",
        "40 ms",
        "3",
    ]


def test_numbers_keep_the_digits_that_they_need(rng):
    assert [spelled(each) for each in (3.6e11, 21_048, 0.01234)] == ["3.6e+11", "21,000", "0.012"]
    assert spelled(21_048.3, 30) == "21,048"
    is_low = rng.random(100_000) < 0.004 * (np.arange(100_000) > 70_000)
    result = analyze(np.where(is_low, rng.normal(19, 0.1, 100_000), rng.normal(5000, 100, 100_000)))
    assert float(re.search(r"between (\S+) and", result.finding)[1]) == pytest.approx(
        result.band.low, rel=0.01
    )


def test_long_names_and_units_fit(rng):
    for run in range(2):
        x = rng.normal(9 * run, 1 + run, 2000)
        path = write_h5(f"{200 * 'a'}{run}.h5", x=x, t=run * 2000 + np.sort(rng.random(2000)) * 999)
    table = {f"x [{300 * 'u'}]": x + 9 * (np.arange(2000) > 999)}
    pd.DataFrame(table).to_csv("x.csv", index=False)
    for result in analyze(path.replace("1.h5", "?.h5"), "x", time="t"), analyze("x.csv"):
        assert result.finding.startswith("Steps up by")
        assert len(result.finding) <= 240


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([17, 60, 700, 4000]), st.booleans())
def test_any_series_gets_a_short_finding_with_levels_among_its_values(seed, size, is_rounded):
    rng, share = np.random.default_rng(seed), np.linspace(0, 1, size)
    forms = [share, share > rng.random(), np.sin(40 * rng.random() * share), share % 0.3]
    forms += [rng.normal(size=size).cumsum() / size**0.5, rng.standard_cauchy(size) / 9]
    x = rng.normal(size=6) * (rng.random(6) < 0.4) @ np.array(forms, float) * 10
    x = x + rng.normal(size=size) * rng.choice([0, 1]) * (1 + 3 * rng.random() * share)
    x = np.where(
        rng.random(size) < 0.2 * share * (seed % 2), np.nan, x.round() if is_rounded else x
    )
    t = np.floor(rng.pareto(rng.choice([0.8, 3]), size).cumsum() * rng.choice([0.1, 100]))
    result = analyze(x, time=t + (share > 0.5), rate=True)
    assert json.loads(result.to_json())["finding"] == result.finding
    assert len(result.finding or "") <= 240
    assert (result.finding or "").count(". ") <= 1
    assert not re.search(r"\b(nan|inf)\b", result.finding or "")
    slack = (result.cycle_change or 0) + 1e-9
    for step in result.steps or ():
        assert np.nanmin(x) - slack <= min(step.before, step.after)
        assert max(step.before, step.after) <= np.nanmax(x) + slack


def test_the_edges_of_a_narrow_band_keep_the_digits_that_tell_them_apart(rng):
    is_line = rng.random(100_000) < 0.02 * (np.arange(100_000) > 70_000)
    result = analyze(rng.normal(np.where(is_line, 50_002, 50_000), np.where(is_line, 0.05, 3)))
    edges = re.search(r"values between (\S+) and (\S+)", result.finding).groups()
    expected = result.band.low, result.band.high
    assert [float(each.replace(",", "")) for each in edges] == pytest.approx(expected, abs=0.01)
