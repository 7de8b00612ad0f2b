"""A step, a spread or a period is reported only if the rows bear it out."""

import importlib.util
import re

import numpy as np
import pytest

from streamq import analyze
from tests.helpers import DATA, write_h5

N = 10_000
ROWS = np.arange(N)
CLAIMS = DATA.with_name("claims")
needs_claims = pytest.mark.skipif(not CLAIMS.is_dir(), reason="../shared/claims is absent")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def check():
    spec = importlib.util.spec_from_file_location("check", CLAIMS / "check.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@needs_claims
@pytest.mark.parametrize("path", sorted(CLAIMS.glob("*.npz")), ids=lambda path: path.stem)
@pytest.mark.calibration
def test_the_rows_of_a_real_series_contradict_no_claim(check, path):
    assert check.faults_in(path) == []


@needs_claims
@pytest.mark.calibration
def test_nor_do_those_of_the_made_cases(check):
    assert not any(check.made_faults().values())


def test_a_smooth_curve_has_no_steps_and_its_misfit_is_no_spread(rng):
    level = (
        np.interp(ROWS, [0, 500, N], [-3.7, 0, 0]) + np.sin(ROWS / 60) * np.exp(-ROWS / 1200) / 2
    )
    result = analyze(rng.normal(level, 0.005), picture=True)
    assert (result.steps, result.spread_shape) == ([], "steady")
    assert result.finding.startswith("Rises by")
    assert result.picture.fit[-1] == pytest.approx(0, abs=0.1)


def test_the_interval_of_a_step_holds_the_whole_of_a_short_ramp(rng):
    (step,) = analyze(rng.normal(np.interp(ROWS, [4000, 4030], [0, 100]), 0.1)).changes
    assert (step.kind, step.row_low <= 4003, step.row_high >= 4027) == ("step", True, True)


def test_clean_stairs_are_listed(rng):
    finding = analyze(rng.normal(np.array([0, -1, -4, 2]).repeat(N // 4), 0.01)).finding
    assert finding == (
        "Steps from 0 to -1 (row 2,500), to -4 (row 5,000), and then to 2 (row 7,500)."
    )


@pytest.mark.parametrize("by_time", [False, True])
def test_a_step_into_the_last_of_14_runs(by_time):
    for rng in map(np.random.default_rng, range(8)):
        x = rng.normal(np.repeat(rng.normal(0, 0.3, 14) + 3 * (np.arange(14) == 13), 200))
        for run, part in enumerate([] if by_time else np.split(x, 14)):
            write_h5(f"run{run:02}.h5", x=part)
        result = analyze(x, time=np.arange(14).repeat(200)) if by_time else analyze("run*.h5")
        assert 2600 in [pytest.approx(step.row, abs=3) for step in result.steps]


def test_a_step_among_the_offsets_of_long_runs(rng):
    offsets = np.array([3, -5, 1, 6, -4, 0, -7, 5, 2, -3, 7, -6, 0, 28]) / 10
    assert [step.row for step in analyze(rng.normal(offsets.repeat(1000))).steps] == [13_000]


def test_a_spread_is_that_of_short_stretches(rng):
    wander = np.convolve(rng.normal(size=N + 999), np.hanning(1000), "valid")
    (step,) = (
        each
        for each in analyze(rng.normal(wander, 0.1 + 0.2 * (ROWS >= 6000))).changes
        if each.quantity == "spread"
    )
    assert (step.before, step.after) == pytest.approx((0.1, 0.3), rel=0.12)


def test_a_week_of_days_folds_better_than_a_day(rng):
    is_at_work = (ROWS % 24 > 8) & (ROWS % 24 < 18) & (ROWS % 168 < 96)
    assert analyze(rng.normal(3.0 * is_at_work)).period == pytest.approx(168, rel=1e-3)


def test_a_pattern_that_is_seen_once_in_each_pass_has_the_period_of_the_passes(rng):
    t = np.sort(20 * rng.integers(50, size=N) + 5 * rng.beta(3, 3, N))
    assert analyze(rng.normal(8 * (t % 20 / 2.5 - 1) ** 2), time=t).period == pytest.approx(
        20, 0.01
    )


def test_a_swing_is_that_of_the_folded_medians(rng):
    """Outliers at one phase pull a fitted sine, and no median."""
    is_outlier = (ROWS % 20 < 10) & (rng.random(N) < 0.2)
    x = rng.normal(0, 0.1, N) + 50 * is_outlier
    assert analyze(x).cycle_change < 2 * np.ptp(np.median(x.reshape(-1, 20), axis=0))


def test_a_high_under_a_cycle_is_one_that_the_rows_reach(rng):
    x = rng.normal(np.sin(ROWS / 8) * 30 + 100 * np.sin(np.pi * ROWS / N), 1).clip(None, 60)
    result = analyze(x)
    levels = re.search(r"between (\S+) \(.*?\) and (\S+) \(", result.finding).groups()
    assert max(map(float, levels)) <= 60


def test_a_curve_that_settles_early_does_not_end_where_it_began(rng):
    result = analyze(rng.normal(-10 * np.exp(-ROWS / 150), 0.1))
    assert (result.finding[:8], result.net_change > 5) == ("Rises by", True)
