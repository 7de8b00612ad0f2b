import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq import analyze
from streamq.inference import slope
from tests import reference
from tests.engine.shapes import shape
from tests.helpers import AUGER, needs_data, noisy, write_h5


@settings(max_examples=40)
@given(st.integers(12, 150), st.integers(0, 999), st.sampled_from([1, 3]), st.booleans())
def test_q_of_the_residuals_changes_sign_at_the_slope(n, seed, trials, timed):
    t = np.sort(np.random.default_rng(seed).exponential(5, n)) if timed else np.arange(n)
    x = noisy(n, 0, seed) + 0.3 * t
    beta = analyze(x, time=t if timed else None, trials=trials, slope=True).slope
    below, above = (reference.statistic(x - (beta + d) * t, trials)[0] for d in (-1e-4, 1e-4))
    assert below >= -1e-6
    assert above <= 1e-6


@needs_data
def test_the_cosmic_rays():
    timed, by_row = (analyze(AUGER, 5, time=time, slope=True) for time in (6, None))
    assert timed.slope == pytest.approx(2.2696e-10, rel=5e-5)
    assert by_row.slope == pytest.approx(1.9189e-6, rel=5e-5)
    # The noise is a little correlated, so the interval is a little wider than the white one.
    assert 1.98e-10 < timed.slope_low <= 2.0376e-10
    assert 2.5027e-10 <= timed.slope_high < 2.56e-10


@pytest.mark.parametrize(
    ("rows", "drift", "digits"),
    [
        (300_000, 0.5, 9),
        (5_000_000, 0, 9),
        (5_000_000, 0.05, 9),
        (5_000_000, -1e4, 9),
        (10**6, 2, 0),
        (300_000, 1e3, 9),
        (140_000, -1e7, 9),
    ],
)
def test_long_series_take_few_passes(rows, drift, digits, monkeypatch):
    passes, compute = [], slope.compute_sums
    monkeypatch.setattr(slope, "compute_sums", lambda *a: passes.append(1) or compute(*a))
    x = np.round(noisy(rows, drift), digits)
    result = analyze(x, slope=True)
    assert len(passes) <= 8
    at_slope, at_low = (analyze(x - b * np.arange(rows)) for b in (result.slope, result.slope_low))
    assert abs(at_slope.z) < 0.05
    assert at_low.z == pytest.approx(max(1.96, 2 * at_slope.variance_inflation**0.5), rel=0.05)


@pytest.mark.parametrize(("rows", "drift"), [(1 << 22, 0.001), (1 << 22, 0.004), (500_000, 0.02)])
def test_rounded_data_whose_z_falls_in_waves(rows, drift):
    x = np.round(np.random.default_rng(1).normal(size=rows) + np.linspace(0, drift, rows), 3)
    result = analyze(x, slope=True)
    critical = max(1.96, 2 * result.variance_inflation**0.5)
    for beta, z in (
        (result.slope_low, critical),
        (result.slope, 0),
        (result.slope_high, -critical),
    ):
        left, right = (analyze(x - (beta + nudge) * np.arange(rows)).z for nudge in (-1e-15, 1e-15))
        assert left + 0.06 > z > right - 0.06


def test_the_interval_allows_for_trials_of_unequal_length():
    x = noisy(3000, 3)
    x[np.random.default_rng(0).random(x.size) < 0.2] = np.nan
    result = analyze(x, length=3, slope=True)
    at_low = analyze(x - result.slope_low * np.arange(x.size), length=3)
    assert min(at_low.p_value, at_low.p_robust) < 0.055
    assert max(at_low.p_value, at_low.p_robust) == pytest.approx(0.05, abs=0.012)


def test_a_subsample_that_misleads():
    rows = 2_500_000
    result = analyze(shape("hidden drift", rows), slope=True)
    assert result.slope_low < result.slope < result.slope_high
    assert result.slope * rows / 1e-10 == pytest.approx(1, abs=0.1)


def test_an_exact_line():
    result = analyze(3 + 0.25 * np.arange(500), slope=True)
    assert (result.slope_low, result.slope, result.slope_high) == pytest.approx([0.25] * 3)
    assert result.total_change == pytest.approx(0.25 * 499)


def test_units_and_nanosecond_times(command):
    t = 1_700_000_000 * 10**9 + np.arange(400)
    write_h5("x.h5", x=2.0 * np.arange(400) + noisy(400, 0), t=t)
    with h5py.File("x.h5", "a") as file:
        file["x"].attrs["units"], file["t"].attrs["units"] = "keV", "ns"
    result = command.analyze("x.h5", "--time", "t", "--slope")
    assert (result.slope, result.slope_units) == (pytest.approx(2, abs=0.01), "keV/ns")
    text = command("analyze", "x.h5", "--time", "t", "--slope").out
    assert "keV/ns  (95% interval" in text
    assert "keV over the whole record" in text


@pytest.mark.parametrize("rows", [3000, 400_000])
def test_a_weak_trend_in_counts_gives_zero_and_says_so(rows):
    x = np.random.default_rng(0).poisson(np.linspace(3, 3.05, rows))
    result = analyze(x, slope=True)
    assert result.slope == 0
    assert any("exactly 0" in warning for warning in result.warnings)


def test_what_the_data_cannot_bound_is_null():
    assert analyze([1, 2, 4], slope=True).slope_low is None
    assert analyze([1, 2, 4], time=[5, 5, 5], slope=True).slope is None
