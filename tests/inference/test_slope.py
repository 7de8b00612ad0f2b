import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq import analyze
from streamq.inference.slope import estimate as slope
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


@pytest.mark.calibration
@pytest.mark.parametrize(
    ("rows", "drift", "digits"),
    [
        (300_000, 0.5, 9),
        (5_000_000, 0, 9),
        (5_000_000, 0.05, 9),
        (5_000_000, -1e4, 9),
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


@pytest.mark.parametrize("noise", ["0.6 steps", "2 steps", "counts"])
@pytest.mark.calibration
def test_the_interval_covers_the_truth_on_rounded_data(noise):
    covered, ramp = 0, np.arange(500) / 500
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.poisson(3 + 0.3 * ramp)
        if noise != "counts":
            x = np.round(rng.normal(0.3 * ramp, float(noise.split()[0])) + rng.random()) * 0.25
        result = analyze(x, slope=True)
        covered += (
            result.slope_low <= (0.3 if noise == "counts" else 0.075) / 500 <= result.slope_high
        )
    assert covered >= 53


@pytest.mark.calibration
def test_the_dither_does_not_bias_series_of_one_length_alike():
    """At this length, a dither with one seed for all adds 0.05 to every change."""
    series = np.round(np.random.default_rng(0).normal(0.3, 0.6, (40, 4000)))
    changes = [analyze(x, slope=True).total_change for x in series]
    assert np.mean(changes) == pytest.approx(0, abs=0.02)
    assert analyze(7 + 4 * series[0], slope=True).total_change == pytest.approx(4 * changes[0])


def test_a_stuck_stretch_in_large_chunks():
    n = 10**6
    x = 100 + np.random.default_rng(0).normal(size=n) + 0.05 * np.arange(n) / n
    x[470_000:530_000] = 100
    result = analyze(write_h5("x.h5", {"chunks": (131_072,), "compression": 1}, x=x), slope=True)
    assert 0 < result.slope_low < 0.05 / n < result.slope_high < 0.07 / n
    assert result.slope == pytest.approx(analyze(x, slope=True).slope, rel=1e-6)


@pytest.mark.parametrize("n", [10**6, 5 * 10**6])
def test_rounded_values_that_are_mostly_missing(n):
    rng = np.random.default_rng(0)
    x = np.round(3 * (rng.normal(size=n) + 0.6 * np.arange(n) / n))
    result = analyze(np.where(rng.random(n) < 0.95, np.nan, x), slope=True)
    assert result.total_change == pytest.approx(1.8, abs=0.15)
    assert 0 < (result.slope_high - result.slope_low) * n < 0.25


@pytest.mark.parametrize("n", [501, 600_000])
def test_the_intercept_is_the_median_residual_at_the_first_row(n):
    t = 1000 + np.cumsum(np.random.default_rng(0).exponential(size=n))
    x = 7 + 0.01 * t + noisy(n, 0)
    result = analyze(x, time=t, start=100, slope=True)
    residuals = x[100:] - result.slope * (t[100:] - t[100])
    assert result.intercept == pytest.approx(np.median(residuals), abs=1e-4)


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
def test_low_counts_give_the_slope_of_the_typical_value_and_say_so(rows):
    result = analyze(np.random.default_rng(0).poisson(np.linspace(0.2, 0.6, rows)), slope=True)
    assert result.total_change == pytest.approx(0.34, abs=0.09)
    assert any("typical value" in warning for warning in result.warnings)


def test_what_the_data_cannot_bound_is_null():
    assert analyze([1, 2, 4], slope=True).slope_low is None
