from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamq import InputError, analyze
from streamq.engine.sorting.accumulator import PairAccumulator
from streamq.engine.sorting.external_sort import _GlobalPositions
from streamq.engine.sorting.ties import TieGroups
from streamq.engine.sums import Plan
from streamq.runtime.blobs import Blob, StoredColumn
from streamq.theory.folding import Fold
from streamq.theory.orders import Orders
from streamq.theory.weights import weight_entries
from tests import reference
from tests.engine.shapes import SHAPES, shape
from tests.helpers import assert_analyzed, assert_near, assert_same, noisy, tiny_budget

TYPES = [
    "?",
    "i1",
    "u1",
    ">i2",
    "u2",
    "i4",
    ">u4",
    "i8",
    ">i8",
    "u8",
    "f2",
    ">f4",
    "f4",
    "f8",
    ">f8",
]
SERIES = st.sampled_from(TYPES).flatmap(lambda dtype: arrays.arrays(dtype, st.integers(2, 150)))
FOLDINGS = st.fixed_dictionaries(
    {
        "trials": st.sampled_from([1, 1, 2, 3, 17]),
        "layout": st.sampled_from(["interleaved", "contiguous"]),
        "ties": st.sampled_from(["average", "ordinal"]),
    }
)


@given(SERIES, FOLDINGS, st.sampled_from([4, 9, 32, 1000]), st.sampled_from([0, 300]))
def test_any_series_under_any_budget_matches_the_definition(x, folding, capacity, kept):
    trials = reference.fold(x, folding["trials"], folding["layout"])
    assume(any(len({value for value in trial if value == value}) > 1 for trial in trials))
    with tiny_budget(capacity, kept):
        result = analyze(x, **folding, scratch="scratch")
    assert_near(result, reference.statistic(x, **folding), ordinary=False)
    assert_same(result, analyze(x, **folding, workers=1))
    assert result.n_used + result.n_missing + result.n_trimmed + result.n_isolated == x.size
    assert not list(Path("scratch").iterdir())


@pytest.mark.calibration
@given(st.integers(40, 400), st.integers(0, 999), FOLDINGS, st.sampled_from([0, 0.1]))
def test_ordinary_data_has_the_tighter_accuracy(n, seed, folding, gaps):
    x = np.round(noisy(n, seed=seed), seed % 3)
    x[np.random.default_rng(seed).random(n) < gaps] = np.nan
    with tiny_budget(16):
        assert_analyzed(analyze(x, **folding), x, **folding)


@pytest.mark.parametrize(
    "levels",
    [
        np.array([-(2**63), -(2**53) - 1, 2**53, 2**53 + 1, 2**63 - 2, 2**63 - 1]),
        np.array([0, 1, 2**63 - 1, 2**63, 2**64 - 2, 2**64 - 1], np.uint64),
        np.array([-np.inf, -5e-324, 0, 1, np.nextafter(1, 2), np.inf]),
        np.array([-np.inf, -1e-45, 0, 1, 1 + 2**-23, np.inf], ">f4"),
        np.longdouble(1) + np.arange(6) * np.finfo(np.longdouble).eps,
    ],
    ids=lambda levels: levels.dtype.str,
)
@pytest.mark.parametrize("capacity", [8, 1000])
def test_neighbouring_values_stay_apart(levels, capacity):
    ranks = np.random.default_rng(0).integers(6, size=200)
    with tiny_budget(capacity):
        assert_analyzed(analyze(levels[ranks]), ranks)


def test_the_two_zeros_are_tied():
    assert analyze([-0.0] * 30 + [0.0] * 30).sigma == 0


def test_more_distinct_values_than_a_float32_can_count():
    n = 2**24 + 1000
    result = analyze(np.arange(n, dtype=np.int32), ties="ordinal", memory="256MiB")
    assert result.q_mean == pytest.approx(0.712103, abs=2e-6)  # 2∫χ₂(u²)du from 0 to 1
    assert not any("ties" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", SHAPES)
def test_hard_distributions_spill_to_the_same_result(name):
    x = shape(name, 150_000)
    roomy = analyze(x)
    assert_near(roomy, reference.long_statistic(x), ordinary=False)
    with tiny_budget(3000):
        tight = analyze(x)
    assert_same(tight, roomy)
    assert tight.variance_inflation == pytest.approx(roomy.variance_inflation, rel=1e-6)


@pytest.mark.parametrize("n", [4096, 4097, 32_769, 300_000])
def test_lengths_on_either_side_of_each_change_of_path(n):
    for x in (noisy(n, 0.1), np.round(noisy(n, 0.1))):
        assert_near(analyze(x), reference.long_statistic(x))


@pytest.mark.parametrize("layout", ["interleaved", "contiguous"])
@pytest.mark.parametrize("trials", [2, 30, 5000, 30_000])
def test_every_partition_is_independent_of_budget_and_workers(trials, layout):
    x = noisy(300_007)
    x[::1001] = np.nan
    roomy = analyze(x, trials=trials, layout=layout, workers=1)
    tight = analyze(x, trials=trials, layout=layout, memory="124MiB", workers=3)
    assert_same(tight, roomy)
    assert tight.p_robust == pytest.approx(roomy.p_robust, rel=1e-6)


@pytest.mark.parametrize("n", [3 * 10**7, 2**32 + 12_345, 10**11])
def test_orders_and_ranks_past_32_bits(n):
    order = np.random.default_rng(0).integers(n // 2, n, 100_000)
    first = n - n // 9
    accumulator = PairAccumulator(Plan(Fold(n)), 1 << 20)
    accumulator.add_ranked(0, Orders(n), order, TieGroups(first, first + order.size))
    expected = weight_entries(n, order, first + np.arange(order.size)).sum()
    assert accumulator.sums.q / n == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("total", [2**32 - 1, 2**32 + 99])
def test_stored_positions_past_32_bits(total):
    blob = Blob("", 8, [np.array([7, 9], np.uint32).view(np.uint8)], [0])
    stored = StoredColumn([blob] * 2, np.array([0, 4]), np.array([1, 1]), np.dtype(np.uint32))
    positions = _GlobalPositions(stored, np.array([0, total - 10, total]))
    assert positions.read(0, 2).tolist() == [7, total - 1]


@pytest.mark.parametrize("capacity", [8, 1000])
def test_a_constant_series_has_no_trend(capacity):
    with tiny_budget(capacity):
        result = analyze(np.full(100, 7.5), ties="ordinal")
    assert (result.trend, result.z, result.p_value) == ("none", 0, 1)
    assert "constant" in result.verdict


@pytest.mark.parametrize("x", [[], [1], [np.nan] * 50, [1] + [np.nan] * 50])
def test_under_two_values_is_an_error(x):
    with tiny_budget(8), pytest.raises(InputError, match="at least two"):
        analyze(x)


def test_ordinal_ties_warn():
    assert "2 ties were broken" in analyze([1, 1, 2, 2, 3], ties="ordinal").warnings[0]
