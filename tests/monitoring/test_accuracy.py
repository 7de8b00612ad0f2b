"""A summary against `analyze` on all the rows."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamq import analyze
from streamq.core.columns import ArrayColumn
from streamq.errors import NoResult
from streamq.monitoring.reporting import Reporter
from streamq.monitoring.summary.axes import Axis
from streamq.monitoring.summary.samples import drawn_orders
from streamq.monitoring.summary.series_summary import AddedFiles, SeriesSummary
from streamq.monitoring.summary.strips import Resolution, resolution_for
from streamq.pipeline.options import Options
from streamq.runtime.workspace import InMemory
from streamq.selection.request import Request
from streamq.selection.rows import Selection, put_in_order
from streamq.sources.series import Series

N = 600_000
U = np.arange(N) / N
KINDS = {
    "Cauchy": lambda rng: rng.standard_cauchy(N) + 0.04 * U,
    "counts": lambda rng: rng.poisson(3 + 0.03 * U),
    "ADC": lambda rng: np.round(rng.normal(0.2 * U, 0.6)),
    "mostly zeros": lambda rng: rng.exponential(1 + 0.1 * U) * (rng.random(N) < 0.3),
    "mostly missing": lambda rng: np.where(rng.random(N) < 0.9, np.nan, rng.normal(0.1 * U)),
    "infinities": lambda rng: np.where(rng.random(N) < 0.05, np.inf, rng.normal(0.03 * U)),
    "far drift": lambda rng: rng.normal(1e5 * U),
    "late drift": lambda rng: rng.normal(1000 * np.maximum(U - 0.4, 0)),
    "out and back": lambda rng: rng.normal(40 * np.abs(U - 0.5)),
    "stuck": lambda rng: np.where(U > 0.5, 0.3123, rng.normal(size=N)),
}


def grown(x, additions, t=None, size=None):
    shares = np.random.default_rng(1).lognormal(0, 2.5, additions).cumsum()
    summary = SeriesSummary(Axis("x"))
    for rows in pairwise([0, *np.rint(shares / shares[-1] * x.size).astype(int)]):
        values, times = (
            c is not None and Series("x", ArrayColumn(c[slice(*rows)])) for c in (x, t)
        )
        chosen = Selection(values, times or None)
        request = Request("x", "t", None, slice(None), False, True, (), is_part=True)
        put_in_order(chosen, request, ["run"], None, InMemory(1 << 18))
        summary = summary.including(
            chosen, AddedFiles("summary", ["run"]), size or resolution_for(1), InMemory(1 << 18)
        )
    return summary


def summarized(*args, **options):
    return (
        Reporter(["run"], Options(slope=True, picture=True))
        .interpretation_of(grown(*args, **options))
        .result
    )


def assert_agree(ours, whole):
    width = whole.slope_high - whole.slope_low
    assert not any("too coarse" in text for text in ours.warnings)
    assert (ours.n_used, ours.n_missing) == (whole.n_used, whole.n_missing)
    assert abs(ours.z - whole.z) <= 0.02 + 1e-3 * abs(whole.z)
    assert abs(ours.slope - whole.slope) <= width / 10
    assert ours.slope_high - ours.slope_low == pytest.approx(width, rel=0.15)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.calibration
def test_z_and_the_slope(kind):
    x = KINDS[kind](np.random.default_rng(0))
    assert_agree(summarized(x, 200 if kind == "late drift" else 40), analyze(x, slope=True))


@pytest.mark.calibration
@pytest.mark.parametrize("days", [7, 365, 50_000])
def test_the_order_of_rows_with_equal_times_makes_no_trend(days):
    t, x = np.floor(U * days), np.random.default_rng(0).normal(size=N)
    ours, whole = summarized(x[np.lexsort((x, t))], 30, t), analyze(x, time=t, slope=True)
    assert_agree(ours, whole)


def test_a_steep_line_across_gaps_in_time():
    rng = np.random.default_rng(0)
    t = 1.6e9 + np.cumsum(rng.exponential(size=N) * np.where(rng.random(N) < 50 / N, N / 50, 1))
    x = rng.normal(30 * (t - t[0]) / np.ptp(t))
    ours, whole = summarized(x, 30, t), analyze(x, time=t, slope=True, picture=True)
    assert_agree(ours, whole)
    assert (ours.shape, whole.shape) == ("linear", "linear")
    assert ours.intercept == pytest.approx(whole.intercept, abs=0.002)
    np.testing.assert_allclose(ours.picture.q, whole.picture.q, atol=0.08)


@pytest.mark.calibration
@pytest.mark.parametrize("series", [1, 1000])
@pytest.mark.parametrize("height", [0.3, 1, 100])
def test_a_step_is_placed_as_finely_as_is_said(series, height):
    x = np.random.default_rng(0).normal(height * (np.arange(N) >= 222_222))
    ours = summarized(x, 20, size=resolution_for(series))
    (step,) = ours.steps
    assert abs(step.row - 222_222) <= ours.step_resolution <= N / (500 if series == 1 else 60)
    assert (step.before, step.after) == pytest.approx((0, height), abs=0.03)
    (change,) = ours.changes
    assert change.row_low <= 222_222 <= change.row_high


@pytest.mark.parametrize("period", [24, N / 7])
def test_a_cycle(period):
    ours = summarized(np.random.default_rng(0).normal(np.sin(2 * np.pi * np.arange(N) / period)), 9)
    assert (ours.shape, ours.period) == ("cycle", pytest.approx(period, rel=0.01))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.calibration
def test_the_smallest_size_is_as_accurate_as_is_stated(kind):
    x = KINDS[kind](np.random.default_rng(0))
    ours, z = summarized(x, 40, size=resolution_for(1000)), analyze(x).z
    is_far = kind in list(KINDS)[-4:]
    assert abs(ours.z - z) <= 0.05 + 1e-3 * (N**0.5 if is_far else abs(z))


@settings(max_examples=60)
@given(
    arrays(float, st.integers(2, 300), elements=st.floats() | st.sampled_from([0.0, 1.0, 2.0])),
    st.integers(1, 12),
    st.sampled_from([1, 3, 50]),
)
def test_any_values_are_all_counted_once(x, additions, rows_a_time):
    t = np.arange(x.size) // rows_a_time
    summary = grown(x, additions, t, Resolution(16))
    assert (summary.rows, summary.used) == (x.size, np.count_nonzero(~np.isnan(x)))
    if strips := summary.strips:
        for counted in (strips.values, strips.residuals, strips.pooled):
            assert counted.counts.sum() == summary.used
            assert counted.counts.min(initial=0) >= 0
        assert np.diff(t[strips.first_rows]).all()
    try:
        result = (
            Reporter(["run"], Options(slope=True, picture=True)).interpretation_of(summary).result
        )
    except NoResult:
        assert np.unique(t[~np.isnan(x)]).size < 2 or strips.sizes.size < 2
    else:
        assert f'"n_used": {summary.used},' in result.to_json()


def test_a_coarser_sample_is_part_of_a_finer_one_and_is_even():
    fine, coarse = (drawn_orders(stride, 0, 1 << 20) for stride in (4, 64))
    assert np.isin(coarse, fine).all()
    np.testing.assert_array_equal(coarse // 64, np.arange(1 << 14))
    assert np.bincount(coarse % 64).min() > 190  # of 256, so that no period can hide


@pytest.mark.parametrize(
    ("series", "make"),
    [
        (1, lambda rng: np.where(U > 0.7, rng.normal(U), np.round(rng.normal(U)))),
        (1000, lambda rng: rng.normal(1000 * (rng.random(N) < 0.5) + U)),
    ],
)
def test_a_slope_that_the_summary_cannot_resolve_says_so(series, make):
    ours = summarized(make(np.random.default_rng(0)), 8, size=resolution_for(series))
    assert any("too coarse" in text for text in ours.warnings)


def test_many_rows_at_one_time_get_a_strip_of_their_own():
    t, x = np.arange(100_000.0), np.random.default_rng(0).normal(size=100_000)
    t[30_100:60_000] = 30_100
    assert grown(x, 1, t, Resolution(128)).strips.sizes.max() == 29_900


def test_a_bin_is_split_as_soon_as_new_values_crowd_into_it():
    rng = np.random.default_rng(0)
    held = grown(rng.normal(size=100_000), 1, size=Resolution(128)).strips
    new = rng.normal(0.5, 1e-4, 500)  # fewer than a usual bin holds
    edges = held.values.rebinned_for(new.size, new, held.sample.values, 128).edges
    assert np.unique(edges.searchsorted(new)).size > 5
