import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamq import analyze
from streamq.engine.binning.bins import EdgeBins, GridBins, SampleBins, SortedSample
from streamq.engine.sorting import pairs
from streamq.runtime.folders import WorkFolder
from tests import reference
from tests.engine.shapes import SHAPES, shape
from tests.helpers import assert_near, assert_same, noisy, write_h5

ROWS = 2_500_000
NUMBERS = st.sampled_from(["i1", "u2", "i8", "u8", "f4", "f8"]).flatmap(
    lambda dtype: arrays.arrays(dtype, st.integers(1, 200)).filter(lambda x: not np.isnan(x).any())
)


def assert_close(binned, exact):
    assert binned.n_used == exact.n_used
    assert abs(binned.z - exact.z) <= 0.01 + 1e-5 * abs(exact.z)


@given(NUMBERS, st.integers(1, 50), st.integers(1, 5), st.sampled_from([SampleBins, GridBins]))
def test_bins_ascend_and_single_valued_ones_hold_one_value(x, target, stride, kind):
    values = np.sort(x)
    sample = SortedSample(x[::stride])
    bins = kind(sample if kind is SampleBins else sample.distinct, target)
    assigned = bins.assign(values)
    assert 0 <= assigned[0] <= assigned[-1] < bins.count
    assert (np.diff(assigned) >= 0).all()
    is_new = values[1:] != values[:-1]
    assert not (np.diff(assigned) > 0)[~is_new].any()
    assert not (is_new & (np.diff(assigned) == 0) & bins.single_valued[assigned[1:]]).any()


@given(st.floats(1e-35, 1e35), st.integers(4, 1 << 15))
def test_a_grid_ascends_through_its_centre(scale, side):
    values = scale * np.r_[-np.geomspace(1e-3, 1e-12, 999), 0, np.geomspace(1e-12, 1e-3, 999)]
    assert (np.diff(GridBins(scale * np.arange(-1.0, 2), side).assign(values)) >= 0).all()


@pytest.mark.usefixtures("binning_short_series")
@given(NUMBERS.filter(lambda x: x.size > 1))
def test_small_series_of_any_type(x):
    assert_close(analyze(x, method="histogram"), analyze(x))


@pytest.mark.calibration
@pytest.mark.parametrize("name", SHAPES)
def test_z_is_close_to_that_of_pairs(name):
    x = shape(name, ROWS)
    binned, exact = analyze(x, method="histogram"), analyze(x)
    assert_close(binned, exact)
    assert binned.method == "histogram" or name == "fine drift"
    if abs(exact.z) < 1000:  # a perfect line has no noise to compare
        assert binned.variance_inflation == pytest.approx(exact.variance_inflation, rel=0.05)


def test_a_short_series_is_ranked_exactly():
    x = noisy(300_000, 0.01)
    result = analyze(x, method="histogram")
    assert (result.z, result.method, result.warnings) == (analyze(x).z, "histogram", [])


def test_it_needs_no_sort_and_no_scratch(monkeypatch):
    monkeypatch.delattr(pairs, "sum_long_trial")
    monkeypatch.delattr(WorkFolder, "prepare")
    x = noisy(ROWS, 0.01)
    path = write_h5("x.h5", x=x)
    result = analyze(path, method="histogram", where="x > -3", memory="132MiB", slope=True)
    assert result.n_used == np.sum(x > -3)


@pytest.mark.parametrize("name", ["counts", "two values", "rare counts"])
def test_pairs_counts_few_values_exactly(name, monkeypatch):
    monkeypatch.delattr(pairs, "sum_long_trial")
    x = shape(name, 1_100_000)
    assert_near(analyze(x), reference.long_statistic(x))


@pytest.mark.parametrize("gaps", [slice(None, None, 7), slice(5, 8)], ids=["many", "unsampled"])
def test_missing_values(gaps):
    x = noisy(5_000_000, 0.01)
    x[gaps] = np.nan
    assert_close(analyze(x, method="histogram"), analyze(x))


def test_long_contiguous_trials_are_binned_one_by_one():
    options = {"trials": 2, "layout": "contiguous"}
    x = noisy(ROWS, 0.02)
    binned = analyze(x, method="histogram", **options)
    assert binned.method == "histogram"
    assert_close(binned, analyze(x, **options))


def test_the_budget_does_not_change_the_result():
    x = noisy(5_000_000, 0.01)
    tight = analyze(x, method="histogram", memory="124MiB", workers=1)
    assert_same(tight, analyze(x, method="histogram"))


@pytest.mark.parametrize("options", [{"ties": "ordinal"}, {"trials": 5}])
def test_pairs_stands_in_and_says_so(options):
    result = analyze(noisy(1000), method="histogram", **options)
    assert result.method == "pairs"
    assert "in place of histogram" in result.warnings[0]
    assert_same(result, analyze(noisy(1000), **options))


@given(
    arrays.arrays(
        float, st.integers(0, 30), elements=st.floats(allow_nan=False, allow_infinity=False)
    ),
    arrays.arrays(float, 20, elements=st.floats(allow_nan=False)),
    st.sampled_from([0, 100, 10**6]),
)
def test_bins_between_given_edges_are_those_of_a_search(edges, values, expected_count):
    edges = np.unique(edges)
    values = np.concatenate([values, edges, np.nextafter(edges, 0), [-0.0, 0.0]])
    found = EdgeBins(edges, expected_count).assign(values)
    np.testing.assert_array_equal(found, edges.searchsorted(values, "right"))
