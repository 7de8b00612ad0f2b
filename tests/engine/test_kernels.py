"""Each compiled kernel against its NumPy fallback, and against arguments that do not fit."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamq import analyze
from streamq.engine import kernels
from streamq.engine.binning.bins import SampleBins, SortedSample
from streamq.engine.kernels import numpy_fallback
from streamq.engine.sorting.ranking import sort_rows
from streamq.sources.hdf5 import inflating
from streamq.theory.basis import basis_for

compiled = pytest.importorskip("streamq.engine.kernels.compiled", exc_type=ImportError)
TYPES = st.sampled_from(["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"])
SIZES = st.sampled_from([0, 1, 2, 7, 8, 9, 40, 1023, 1025, 2500])
VALUES = arrays.arrays(TYPES, SIZES)
SEEDS = st.integers(0, 999).map(np.random.default_rng)
NO_TABLE = np.empty((0, 2), np.int32)


def both(name, *arguments):
    """What each version returns, and what it leaves in its own copy of the arguments."""
    outcomes = []
    for module in (compiled, numpy_fallback):
        copies = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        outcomes.append([getattr(module, name)(*copies), *copies])
    return zip(*outcomes, strict=True)


def assert_equal(name, *arguments):
    for ours, theirs in both(name, *arguments):
        np.testing.assert_array_equal(ours, theirs)


@given(
    VALUES,
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(1e-300, 1e300),
    st.integers(0, 99),
)
def test_find_bins_on_a_grid(values, centre, scale, side):
    assert_equal(
        "find_bins", values, numpy_fallback.Grid(centre, scale, side), NO_TABLE, values[:0]
    )


@given(VALUES, st.integers(1, 50))
def test_find_bins_by_thresholds(values, target):
    values = values[values == values]
    bins = SampleBins(SortedSample(np.append(values[::3], np.ones(1, values.dtype))), target)
    assert_equal("find_bins", values, bins._grid, bins._table, bins._thresholds)
    assert (np.diff(bins.assign(np.sort(values))) >= 0).all()


@given(VALUES | arrays.arrays(np.longdouble, 9, elements=st.integers(0, 9)), SEEDS, st.booleans())
def test_partition(items, rng, wants_rows):
    bins, counts = rng.integers(300, size=items.size, dtype=np.int32), np.zeros(300, np.int64)
    assert_equal("count_bins", bins, counts)
    compiled.count_bins(bins, counts)
    rows = np.zeros(items.size * wants_rows, np.uint32)
    assert_equal(
        "partition", bins, items, np.cumsum(counts) - counts, np.zeros_like(items), rows, 5
    )
    assert_equal("add_to_bins", bins, 3, np.ones(300, np.int64))


@given(VALUES, SEEDS, st.sampled_from([0, 3, 3000]))
def test_find_outer(values, rng, most):
    bounds = np.sort(rng.choice(np.append(values, np.arange(2, dtype=values.dtype)), 2))
    assert_equal("find_outer", values, bounds, most)


@given(SEEDS, SIZES)
def test_empty_strip(rng, size):
    strip = rng.integers(3, size=size) * (numpy_fallback.ONE_VALUE + rng.integers(2**34, size=size))
    arguments = strip, rng.random((2, 8)), rng.random((size, 2)), np.ones((size, 8)), np.ones(2)
    for ours, theirs in list(both("empty_strip", *arguments))[1:]:
        np.testing.assert_allclose(ours, theirs)


@given(VALUES, st.integers(0, 20))
def test_packing(values, dropped):
    least = int(numpy_fallback.keys_of(values).min(initial=0))
    assert_equal("pack_keys", values[None], least, dropped, 12)
    assert_equal(
        "unpack_keys", np.sort(numpy_fallback.pack_keys(values[None], least, dropped, 12)[0]), 12
    )


@given(SEEDS, st.integers(15, 61), st.sampled_from([1, 3, 40]))
def test_sort_words(rng, bits, crowding):
    words = (rng.random((1, 17_000)) ** crowding * 2**bits).astype(
        np.uint64
    ) + numpy_fallback.LEAST_WORD
    assert_equal("sort_words", words, bits)


@given(SEEDS, SIZES, st.sampled_from([2, 5, 512, 4097, 10**8, 10**11]), st.integers(1, 1024))
def test_weigh_pairs(rng, size, n, blocks):
    basis, orders = basis_for(n), np.append(rng.integers(n, size=size), [0, n - 1])
    edges = np.unique(np.append(rng.integers(orders.size, size=3), [0, orders.size]))
    arguments = (
        orders,
        rng.uniform(-1, 1, orders.size),
        edges,
        basis.lines,
        (n, basis.pad, basis.shift),
    )
    for ours, theirs in both("weigh_pairs", *arguments, np.zeros((blocks, 2))):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


@given(
    SEEDS, st.sampled_from([2, 3, 20, 1025, 5000]), st.integers(1, 3), st.sampled_from([3, 2**60])
)
def test_weigh_trials(rng, n, trials, levels):
    ranked, blocks = sort_rows(rng.integers(levels, size=(trials, n))), min(n, 1024)
    groups, outcomes = rng.integers(2, size=trials), []
    for module in (compiled, numpy_fallback):
        sums = np.ones((2, blocks)), np.ones(blocks), np.ones(9)
        outcomes.append([*module.weigh_trials(*ranked, basis_for(n), groups, sums), *sums])
    for ours, theirs in zip(*outcomes, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


@given(VALUES, TYPES | st.none(), st.sampled_from([0, 2.5]), st.sampled_from([0, 2**32 - 5]))
def test_subtract_line(values, time_type, step, first_row):
    times = time_type and np.arange(values.size).astype(time_type)
    assert_equal(
        "subtract_line",
        values,
        times,
        numpy_fallback.Line(3.0, 1.0, 0.1, step, 2**32 - 7),
        first_row,
    )


@given(SEEDS, st.integers(2, 9), st.booleans())
def test_interpolate(rng, size, is_sorted):
    knots, values = (
        np.sort(rng.integers(9, size=size)) * 1.0,
        rng.choice([1, 2.5, -3, np.nan], size),
    )
    times = rng.choice([*np.arange(-1, 10, 0.25), np.nan, np.inf], 60)
    assert_equal("interpolate", np.sort(times) if is_sorted else times, knots, values)


@given(SEEDS, st.sampled_from([-1, 4, 2**31 - 1]))
def test_an_index_out_of_range_is_refused(rng, stray):
    bins, basis = rng.permutation(np.array([0, 1, 2, 3] * 5 + [stray], np.int32)), basis_for(4)
    items, room = np.ones(bins.size), np.array([0, 5, 10, 15])
    weighing = items, np.array([0, 21]), basis.lines, (4, 0, 0), np.zeros((4, 2))
    table = np.array([[0, 0], [0, 0], [0, stray], [0, 0]])
    sums = np.zeros((1, 4)), np.zeros(4), np.zeros(9)
    for call in (
        lambda: compiled.count_bins(bins, room.copy()),
        lambda: compiled.add_to_bins(bins, 0, np.zeros(4, np.int64)),
        lambda: compiled.partition(bins, items, room.copy(), items.copy(), items[:0], 0),
        lambda: compiled.partition(
            bins.clip(0, 3), items, room + stray, items[:18].copy(), items[:0], 0
        ),
        lambda: compiled.weigh_pairs(bins, *weighing),
        lambda: compiled.weigh_pairs(bins.clip(0, 3), items, np.array([0, 22]), *weighing[2:]),
        lambda: compiled.weigh_trials(np.array([[0, 1, 2, stray]]), None, basis, room[:1], sums),
        lambda: compiled.weigh_trials(
            np.array([[0, 1, 2, 3]]), None, basis, np.array([stray]), sums
        ),
        lambda: compiled.find_bins(items, numpy_fallback.Grid(0, 1, 1), table, items[:1]),
        lambda: compiled.subtract_line(items, items[:3], numpy_fallback.Line(0, 0, 0, 0, 0), 0),
        lambda: compiled.interpolate(items, items, items[:3]),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()


@given(VALUES, st.integers(-2, 40), st.integers(0, 9), st.booleans())
def test_unshuffle(values, first, count, is_compiled):
    planes = values.view(np.uint8).reshape(-1, values.itemsize).T
    out = np.empty(max(values.size - count, 0), values.dtype)
    assert inflating._compiled
    if 0 <= first <= values.size - out.size:
        with mock.patch.object(inflating, "_compiled", is_compiled and inflating._compiled):
            inflating.unshuffle(planes, first, out)
        assert out.tobytes() == values[first : first + out.size].tobytes()
    else:
        with pytest.raises(ValueError, match="do not hold"):
            inflating.unshuffle(planes, first, out)


@given(SEEDS, st.sampled_from([1, 2, 5, 40]), st.integers(1, 3000))
def test_mean_positions(rng, longest, n):
    edges = np.unique(np.append(0, rng.integers(1, longest + 1, n).cumsum()).clip(0, n))
    first, stop = np.sort(rng.choice(n + 1, 2, replace=False)).tolist()
    low, high = edges.searchsorted([first + 1, stop])
    assert_equal("mean_positions", edges[low - 1 : high + 1], first, stop, n)
    with pytest.raises(ValueError, match="do not fit"):
        compiled.mean_positions(edges, first, n + 1, n)


def test_a_large_run_on_the_fallback_says_so_once(monkeypatch, caplog):
    monkeypatch.setattr(kernels, "loops", numpy_fallback)
    for rows in (100, 10**7, 10**7):
        analyze(np.zeros(rows, np.uint8))
    assert caplog.text.count("compiled kernels are missing") == 1
