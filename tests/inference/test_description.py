"""Series that hold several things at once. scripts/calibration.py measures the rates."""

import re

import numpy as np
import pandas as pd
import pytest

from streamq import analyze, scan
from tests.helpers import tiny_budget, write_h5

N = 10_000
ROWS = np.arange(N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def events(result, quantity="level", kind="step"):
    return [c for c in result.changes if (c.quantity, c.kind) == (quantity, kind)]


def test_a_sawtooth_has_its_resets_and_no_cycle(rng):
    result = analyze(rng.normal(3 * (ROWS % 700) / 700))
    assert [c.row for c in events(result)] == pytest.approx(list(range(700, N, 700)), abs=4)
    assert [c.before - c.after for c in events(result)] == pytest.approx([3] * 14, abs=0.4)
    assert result.period is None


def test_the_net_change_leads_a_step_of_the_other_sign(rng):
    result = analyze(rng.normal(100 + 5 * ROWS / N - 2 * (ROWS >= 6000)), picture=True)
    (step,) = result.changes
    assert (step.before, step.after, result.net_change) == pytest.approx((103, 101, 2.5), abs=0.1)
    assert result.finding.startswith("Rises by 2.6, from 100.2 to 102.8, between the first tenth")
    assert "It steps down by 2" in result.finding
    drawn = np.interp([0, 5900, 6100, N], result.picture.fit_time, result.picture.fit)
    assert drawn == pytest.approx([100, 102.95, 101.05, 103], abs=0.1)


@pytest.mark.parametrize("row", [5, 12, 18])
def test_a_large_step_in_few_points(rng, row):
    result = analyze(rng.normal(10.0 * (np.arange(24) >= row)))
    assert [(c.kind, c.row_low, c.row_high) for c in events(result)] == [("step", row, row)]


def test_every_one_of_many_steps_is_listed_and_their_range_is_told(rng):
    level = np.cumsum(rng.choice([-1, 1], 40) * rng.uniform(1, 2, 40))
    result = analyze(rng.normal(level.repeat(5000)))
    assert [step.row for step in result.steps] == pytest.approx(range(5000, 200_000, 5000), abs=30)
    assert [step.row for step in result.steps] == [c.row for c in events(result)]
    told = re.match(r"Wanders between (\S+) \(.*?\) and (\S+) \(", result.finding).groups()
    assert sorted(map(float, told)) == pytest.approx([level.min(), level.max()], abs=0.6)


@pytest.mark.parametrize("period", [9.77, 24, 300, 2500])
def test_a_step_under_a_larger_cycle(rng, period):
    result = analyze(rng.normal(3 * np.sin(2 * np.pi * ROWS / period) + (ROWS >= 4000)))
    (step,) = events(result)
    assert (step.row, step.after - step.before) == (
        pytest.approx(4000, abs=30),
        pytest.approx(1, abs=0.15),
    )
    assert result.period == pytest.approx(period, rel=0.02)
    assert result.cycle_change == pytest.approx(6, abs=0.3)  # from a fifth of the rows


@pytest.mark.parametrize("hours", [1.5, 7, 24, 80])
def test_a_cycle_that_is_seen_for_a_third_of_each_day(rng, hours):
    t = 24 * np.sort(rng.integers(20, size=N) + rng.random(N) / 3)
    result = analyze(rng.normal(np.sin(2 * np.pi * t / hours)), time=t)
    assert (result.shape, result.period) == ("cycle", pytest.approx(hours, rel=0.02))


def test_a_level_that_differs_from_day_to_day_is_no_daily_cycle():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        day = np.sort(rng.integers(12, size=3000))
        t = np.sort(day + rng.random(day.size) / 3)
        assert analyze(rng.normal(rng.normal(size=12)[day] + day / 4), time=t).period is None


def test_the_period_of_a_spiky_cycle_is_not_a_harmonic(rng):
    assert analyze(rng.normal(5.0 * (ROWS % 48 < 3))).period == pytest.approx(48, rel=1e-3)


def test_two_and_a_half_cycles(rng):
    result = analyze(rng.normal(np.sin(5 * np.pi * ROWS / N)))
    assert (result.shape, result.period) == ("cycle", pytest.approx(0.4 * N, rel=0.02))


def test_a_bend_has_the_slopes_on_its_two_sides(rng):
    t = 10.0 * ROWS
    (bend,) = analyze(rng.normal(1e-4 * t - 3e-4 * (t - 60_000).clip(0)), time=t).changes
    assert (bend.kind, bend.time_low <= 60_000 <= bend.time_high) == ("bend", True)
    assert (bend.before, bend.after) == pytest.approx((1e-4, -2e-4), rel=0.03)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_smooth_curve_gets_few_bends_and_no_step(rng, noise):
    result = analyze(rng.normal(np.exp(3 * ROWS / N), noise))
    assert (result.shape, len(events(result, kind="bend")) <= 4) == ("curved", True)
    assert result.net_change == pytest.approx(np.exp(2.85) - np.exp(0.15), rel=1e-3)


@pytest.mark.parametrize("level", [0, 5])
def test_a_step_of_the_spread_is_placed(rng, level):
    result = analyze(rng.normal(level * ROWS / N, 2 + 2 * (ROWS >= 7000)))
    (step,) = result.changes
    assert (step.quantity, step.row_low <= 7000 <= step.row_high < step.row_low + 100) == (
        "spread",
        True,
    )
    assert (step.before, step.after) == pytest.approx((2, 4), rel=0.08)
    assert "The spread steps up" in result.finding


def test_a_noisy_stretch_is_no_step_of_the_level(rng):
    result = analyze(rng.normal(3 * ROWS / N, 1 + 19 * (abs(ROWS - 5000) < 500)))
    assert (result.shape, len(events(result, "spread"))) == ("linear", 2)


def test_intervals_mostly_hold_the_step():
    results = (
        analyze(np.random.default_rng(s).normal(0.5 * (ROWS[:3000] >= 1000))) for s in range(60)
    )
    assert sum(c.row_low <= 1000 <= c.row_high for r in results for c in events(r)) >= 53


@pytest.mark.parametrize(("runs", "rows"), [(20, 3000), (300, 200), (40, 20_000)])
def test_run_offsets_are_scatter(rng, runs, rows):
    offsets = rng.normal(0, 0.3, runs)
    result = analyze(rng.normal(offsets.repeat(rows)))
    assert (result.changes, result.period, result.shape) == ([], None, "steady")
    assert result.level_scatter == pytest.approx(offsets.std(), rel=0.15)
    assert not result.finding.startswith("No change")


def test_a_step_among_large_offsets_from_file_to_file(rng):
    for run in range(24):
        write_h5(f"run{run}.h5", x=rng.normal(rng.normal(0, 2) + 30 * (run >= 15), size=1000))
    result = analyze("run*.h5")
    assert [(c.row, c.file) for c in events(result)] == [(15_000, "run15.h5")]
    assert result.level_scatter == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize("rows", [200, 400_000])
def test_independent_noise_has_no_scatter(rng, rows):
    assert analyze(rng.normal(np.linspace(0, 0.5, rows))).level_scatter is None


def test_bursts_are_told_and_lone_outliers_are_not(rng):
    bursts = analyze(
        rng.normal(50.0 * (rng.random(N // 8) < 0.06).repeat(8) * (ROWS % 4000 < 3000) + ROWS / N)
    )
    assert (bursts.burst_share, bursts.burst_height) == pytest.approx((0.048, 50), rel=0.2)
    assert analyze(rng.standard_cauchy(N) + ROWS / N).burst_share is None


@pytest.mark.parametrize("options", [{}, {"where": "x > -1"}, {"time": "t"}, {"time": "backwards"}])
def test_a_change_names_its_file(rng, options):
    for run in range(4):
        t = 1000 * run + np.arange(1000)
        write_h5(f"run{run}.h5", x=rng.normal(8.0 * (t >= 2500)), t=t, backwards=-t, channel=t % 2)
    with tiny_budget(700):
        results = [
            analyze("run*.h5", "x", **options),
            *scan("run*.h5", "x", by="channel", **options),
        ]
    for result in results:
        assert [change.file for change in events(result)] == ["run2.h5"]
        assert "in run2.h5" in result.finding


def test_an_interval_within_a_day_is_told_in_hours_and_minutes(rng):
    t = pd.date_range("2026-03-12", periods=1440, freq="min")
    finding = analyze(rng.normal(1.0 * (np.arange(1440) >= 150)), time=t).finding
    assert ", on 2026-03-12, between 02:" in finding


def test_a_series_without_noise_has_a_sane_inflation():
    assert analyze(np.arange(500.0) ** 2).variance_inflation == 0.25


@pytest.mark.parametrize(("seed", "is_a_step"), [(13, True), (6, False)])
def test_a_step_outlasts_a_burst_of_short_runs_if_it_explains_most_of_the_offsets(seed, is_a_step):
    """The step explains between 60% and 75% of what a line leaves, and then between 45% and 60%."""
    rng, lengths = np.random.default_rng(seed), np.repeat([2000, 200, 2000], [4, 30, 4])
    levels = rng.normal(0, np.where(lengths > 500, 0.1, 0.5)).repeat(lengths)
    result = analyze(rng.normal(levels + 0.6 * (np.arange(levels.size) >= 11_000), 1))
    assert len(result.steps) == is_a_step
