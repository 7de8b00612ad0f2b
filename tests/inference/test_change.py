"""Whether, what, when and how much. scripts/calibration.py measures the rates."""

import json

import numpy as np
import pandas as pd
import pytest

from streamq import TrendResult, analyze
from tests.helpers import DATA, needs_data, tiny_budget, write_h5

pytestmark = pytest.mark.usefixtures("binning_short_series")
N = 20_000
T = np.arange(N) / N
NOISE = np.random.default_rng(0).normal(size=N)
FORMS = {
    "linear": T,
    "curved": 4 * (T - 0.5) ** 2,
    "steps": 1.0 * ((T >= 0.3) & (T < 0.7)),
    "cycle": np.sin(2 * np.pi * np.arange(N) / 700) / 2,
}


@needs_data
def test_the_nile(command):
    words = DATA / "nile.csv", "-s", "volume", "--time", "year"
    result = command.analyze(*words, "--slope")
    (step,) = result.steps
    assert (step.row, step.time, step.before, step.after) == (28, 1899, 1130, 842.5)
    assert (result.trend, result.slope_high < 0) == ("decreasing", True)
    (change,) = result.changes
    assert change.time_low <= change.time == 1899 <= change.time_high < 1905
    assert result.finding == "Steps down by 290, from 1130 to 840, between 1895 and 1902."


@pytest.mark.parametrize("method", ["pairs", "histogram"])
@pytest.mark.parametrize("size", [0.4, 30])
@pytest.mark.parametrize("shape", FORMS)
def test_the_shape_and_size_of_a_change_of_level(shape, size, method):
    result = analyze(100 + NOISE + size * FORMS[shape], method=method)
    assert (result.changed, result.shape, result.spread_shape) == (True, shape, "steady")
    # The highest level is that of a 64th of the record, and not of its very end.
    extent = size * np.ptp(np.median(FORMS[shape][:-32].reshape(64, -1), axis=1))
    extent = size if shape == "cycle" else extent
    assert result.level_change == pytest.approx(extent, rel=0.02, abs=0.07)
    assert result.period == (pytest.approx(700, rel=0.01) if shape == "cycle" else None)


@pytest.mark.parametrize("shape", FORMS)
def test_the_shape_of_a_change_of_spread(shape):
    result = analyze(NOISE * np.exp(0.4 * FORMS[shape]))
    assert (result.changed, result.shape, result.spread_shape) == (True, "steady", shape)


@pytest.mark.parametrize("kind", ["normal", "rare counts", "mostly zero"])
@pytest.mark.calibration
def test_noise_is_seldom_a_change(kind):
    def noise(rng):
        if kind == "rare counts":
            return rng.poisson(0.005, 2000)
        return rng.normal(size=2000) * (rng.random(2000) < (1 if kind == "normal" else 0.05))

    assert sum(analyze(noise(np.random.default_rng(seed))).changed for seed in range(100)) <= 11


@pytest.mark.parametrize("options", [{}, {"method": "histogram"}, {"trials": 10}])
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_a_step_is_placed_in_a_long_record(options, gaps):
    rng, row = np.random.default_rng(1), 1_234_567
    x = rng.normal(size=2_000_000) + (np.arange(2_000_000) >= row)
    x[rng.random(x.size) < gaps] = np.nan
    with tiny_budget(300_000):
        (step,) = analyze(x, **options).steps
    assert abs(step.row - row) <= 50
    medians = np.nanmedian(x[: step.row]), np.nanmedian(x[step.row :])
    assert (step.before, step.after) == pytest.approx(medians, abs=1e-4)


def test_a_dead_channel_and_a_short_burst():
    x = np.random.default_rng(0).normal(100, 1, 10**6)
    x[990_000:], x[500_000:500_300] = 0, 110
    assert [step.row for step in analyze(x).steps] == [500_000, 500_300, 990_000]


def test_a_drift_that_was_put_right():
    (step,) = analyze(NOISE + 6 * T - 3 * (T >= 0.6)).steps
    assert step.row == pytest.approx(0.6 * N, abs=5)
    assert step.after - step.before == pytest.approx(-3, abs=0.4)


def test_a_narrow_bump_is_a_curve():
    assert analyze(NOISE + 8 * np.exp(-(((T - 0.5) / 0.03) ** 2))).shape == "curved"


@pytest.mark.parametrize(("rows", "period"), [(100_000, 24), (1_000_000, 700)])
def test_a_cycle_faster_than_the_blocks(rows, period):
    x = np.random.default_rng(0).normal(size=rows) + 0.3 * np.sin(
        2 * np.pi * np.arange(rows) / period
    )
    result = analyze(x)
    assert (result.shape, result.period) == ("cycle", pytest.approx(period, rel=1e-3))


def test_shapes_follow_uneven_times(command):
    t = np.cumsum(np.random.default_rng(0).exponential(size=N) * (1 + 3 * (T % 0.25 < 0.05)))
    assert analyze(NOISE + t / 1000, time=t).shape == "linear"
    words = write_h5("x.h5", x=NOISE + np.sin(2 * np.pi * t / 300), t=t), "--time", "t"
    assert command.analyze(*words).period == pytest.approx(300, rel=1e-3)
    assert "seasonal test" in command("analyze", *words).out


def test_a_step_among_equal_times():
    result = analyze(NOISE[:4000] + 10 * (np.arange(4000) >= 2001), time=np.arange(4000) // 2)
    assert result.finding.endswith(", at 1000.")


@pytest.mark.parametrize(("noise", "key"), [("short", "p_robust"), ("long", "p_long_memory")])
def test_the_warning_shows_the_p_value_that_decides(command, noise, key):
    words = write_h5("walk.h5", x=NOISE.cumsum()), "--noise", noise
    printed = command("analyze", *words)
    assert "z overstates the evidence" in printed.out
    assert f"the trend has p = {getattr(command.analyze(*words), key):.3g}" in printed.err


def test_a_step_between_dates():
    days = pd.date_range("2020-01-01", periods=200)
    result = analyze(NOISE[:200] + 10 * (days >= "2020-03-01"), time=days)
    assert result.finding.endswith(", between 2020-02-29 and 2020-03-01.")
    assert result.steps[0].time == pd.Timestamp("2020-03-01").timestamp()
    assert TrendResult.from_json(result.to_json()) == result


@pytest.mark.parametrize("seed", range(20))
def test_a_step_is_a_trend_and_the_interval_agrees(seed):
    x = np.random.default_rng(seed).normal(size=100) + 10 * (np.arange(100) >= 50 + 2 * seed)
    result = analyze(x, slope=True)
    assert result.changed
    assert result.trend == "increasing" or seed > 15
    assert (result.slope_low > 0) == (result.trend == "increasing")


def test_the_tolerance_and_the_exit_code(command):
    words = (
        "analyze",
        write_h5("x.h5", x=1000 + NOISE + 0.5 * (T > 0.5)),
        "--fail-on-change",
        "--json",
    )
    for tolerance, code in ("0.4", 3), ("0.6", 0), ("0.04%", 3), ("0.1%", 0):
        result = json.loads(
            command(*words, "--fail-on-trend", "--tolerance", tolerance, code=code).out
        )
        assert (result["changed"], result["shape"]) == (bool(code), "steps")
    assert analyze(NOISE * (1 + (T > 0.5)) + T, tolerance=5).changed
    assert "tolerance" in command.error(*words, "--tolerance", "-1")


@pytest.mark.calibration
def test_wandering_noise(command):
    walks = [np.random.default_rng(seed).normal(size=3000).cumsum() for seed in range(40)]
    results = [analyze(walk, noise="long") for walk in walks]
    assert sum(result.trend != "none" for result in results) <= 4
    assert "explain the trend" in command("analyze", write_h5("x.h5", x=walks[0])).out
    short, long = (analyze(walks[0], noise=noise, slope=True) for noise in ("short", "long"))
    assert long.slope_low < short.slope_low
    assert short.slope_high - short.slope_low < long.slope_high - long.slope_low
    assert analyze(NOISE + 0.2 * T, noise="long").trend == "increasing"


@pytest.mark.parametrize(
    "options", [{"stop": 10}, {"trials": 4, "layout": "contiguous"}, {"length": 4}]
)
def test_no_answer_is_null(options):
    result = analyze(NOISE, **options)
    assert (result.changed, result.p_change, result.shape, result.steps) == (None,) * 4


@pytest.mark.parametrize("scale", [1e306, 1e160, 1e-310])
@pytest.mark.parametrize("time_scale", [1e300, 1, 1e-300])
def test_numbers_at_the_ends_of_a_float_give_the_same_z_and_strict_json(scale, time_scale):
    x, t = np.random.default_rng(0).normal(np.linspace(-90, 90, 700)), np.linspace(0, 1, 700)
    result = analyze(x * scale, time=t * time_scale, slope=True, picture=True)
    assert json.loads(result.to_json())["z"] == pytest.approx(analyze(x).z)
    assert result.slope in (None, pytest.approx(180 * (scale / time_scale), rel=0.01))


@pytest.mark.parametrize(
    ("shape", "curve"),
    [
        ("linear", lambda t: 300 * t),
        ("curved", lambda t: 1000 * np.maximum(t - 0.3, 0)),
        ("steps", lambda t: 30 * (t % 0.4)),
    ],
)
def test_on_a_steep_line_only_a_jump_is_a_step(shape, curve):
    x = np.round(np.random.default_rng(0).normal(curve(np.linspace(0, 1, 500_000))))
    assert analyze(x).shape == shape
