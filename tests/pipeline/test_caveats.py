"""A test that is skipped says so, and so does an option that distorts a result."""

import numpy as np
import pytest

from streamq import analyze, monitor, scan
from tests.helpers import noisy, write_h5


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("runs", [3, 8, 15])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_one_bad_run_among_a_few_is_flagged(rng, runs, is_sorted):
    run = np.arange(runs).repeat(500)
    x = rng.normal(6.0 * (run == runs // 2)).reshape(runs, -1)
    table = {"x": (np.sort(x) if is_sorted else x).ravel(), "run": run}
    (row,) = scan(table, "x", time="run").flagged
    assert (row.level_change, row.spread_shape) == (pytest.approx(6, abs=0.3), "steady")


def test_one_wide_run_among_a_few(rng):
    run = np.arange(8).repeat(500)
    result = analyze(rng.normal(0, 1 + 2 * (run == 4)), time=run)
    assert [(c.quantity, c.row) for c in result.changes] == [("spread", 2000), ("spread", 2500)]


@pytest.mark.parametrize("smoothing", [1, 5])
def test_a_few_quiet_runs_are_seldom_a_change(smoothing):
    run, found = np.arange(6).repeat(200), 0
    for rng in map(np.random.default_rng, range(100)):
        x = rng.normal(size=1200)
        for _ in range(smoothing - 1):
            x = x + 0.3 * np.roll(x, 1)
        result = analyze(x, time=run)
        found += result.changed and result.trend == "none"
    assert found <= 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"within": "site"}, "under --within"),
        ({"length": 8}, "with under 16 values a trial"),
        ({"stop": 12}, "with under 16 values"),
        ({"trials": 4, "layout": "contiguous"}, "for contiguous trials"),
    ],
)
def test_a_shape_that_is_not_tested_and_its_tolerance(options, cause):
    table = {"x": noisy(400), "site": np.arange(400) % 4}
    (note,) = (each for each in analyze(table, "x", **options).warnings if "only a trend" in each)
    assert note.startswith(f"{cause} only a trend is tested")
    assert "--tolerance was not applied" in str(
        analyze(table, "x", tolerance=9, **options).warnings
    )


def test_a_rate_and_a_band_that_are_not_tested(command):
    result = analyze(noisy(400), time=np.arange(400) // 40, rate=True)
    assert "too few distinct times for --rate" in str(result.warnings)
    assert "no band of values is tested" in str(analyze(noisy(1_100_000), trials=2).warnings)
    assert "untested  a change in one band" in command("analyze", write_h5("x.h5", x=noisy(99))).out


def test_a_cut_on_the_series_itself():
    path = write_h5("x.h5", **{"events/x": noisy(500), "events/y": noisy(500, seed=1)})

    def warns(result):
        return "cuts on /events/x itself" in str(result.warnings)

    assert warns(analyze(path, "events/x", where="-3 < x < 3"))
    assert warns(monitor("s", path, "events/x", where="x < 3"))
    assert not warns(analyze(path, "events/x", where="y < 3"))
    assert [warns(row) for row in scan(path, where="x < 3")] == [True, False]


def test_only_a_counter_or_a_clock_is_set_apart(rng):
    rise = np.linspace(20, 25, 3000)
    measured = {"T": rise, "x": rise**2, "no": rise, "y": rng.normal(np.arange(3000) / 10, 0.01)}
    clocks = {"time": rise, "n": np.arange(3000), "z": rng.exponential(size=3000).cumsum()}
    rows = scan(measured | clocks)
    assert {row.series for row in rows.flagged} == set(measured)
    assert {row.series for row in rows if row.counter} == set(clocks)


@pytest.mark.parametrize(
    ("header", "turn", "centre", "wraps"),
    [
        ("x [deg]", 360, 0, True),
        ("x [rad]", 2 * np.pi, 0, True),
        ("wind_dir", 360, 0, True),
        ("x [deg]", 360, 180, False),
        ("x [keV]", 360, 0, False),
        ("rate", 360, 0, False),
    ],
)
def test_an_angle_that_wraps_around(header, turn, centre, wraps):
    veer = np.random.default_rng(0).normal(np.linspace(-0.03, 0.03, 300), 0.01)
    np.savetxt("x.csv", (centre + veer * turn) % turn, header=header, comments="")
    warnings = analyze("x.csv", delimiter=",").warnings
    assert any("wraps around" in each for each in warnings) == wraps
