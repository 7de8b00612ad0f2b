"""Each compiled loop of inference against its NumPy fallback, and both against slow definitions."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import chi2_contingency

from streamq.inference.kernels import numpy_fallback
from streamq.theory.grid import block_edges

compiled = pytest.importorskip("streamq.inference.kernels.compiled", exc_type=ImportError)
SEEDS = st.integers(0, 999).map(np.random.default_rng)


@given(SEEDS, st.integers(1, 9), st.booleans(), st.floats(0.1, 5))
def test_optimal_partition_is_the_best_of_all_divisions(rng, size, is_linear, price):
    w, t, y = rng.uniform(0.5, 2, size), np.sort(rng.random(size)), 3 * rng.normal(size=size)
    sums = np.cumsum(np.pad(w * [np.ones(size), y, t, t * t, t * y], [(0, 0), (1, 0)]), axis=1)

    def cost(cuts):
        total = price * len(cuts)
        for piece in np.split(np.arange(size), cuts):
            terms = np.vander(t[piece], 1 + is_linear) * w[piece, None] ** 0.5
            fitted = terms @ np.linalg.lstsq(terms, (y * w**0.5)[piece])[0]
            total += np.sum(((y * w**0.5)[piece] - fitted) ** 2)
        return total

    least = min(cost(cuts) for k in range(size) for cuts in combinations(range(1, size), k))
    for module in (compiled, numpy_fallback):
        starts, cuts = module.optimal_partition(sums, is_linear, price), [size]
        while starts[cuts[0] - 1]:
            cuts.insert(0, starts[cuts[0] - 1])
        assert cost(cuts[:-1]) == pytest.approx(least, abs=0.02)


def random_fit(module, rng, terms, size, phi):
    times, weights = np.sort(rng.random(size)), rng.uniform(0.3, 3, size)
    rows = rng.normal(size=(terms + 1, size))
    fit = module.least_squares(rows, weights, phi)
    return *fit, module.edit_gains(fit, times, weights, phi, terms // 2)


@given(st.integers(0, 999), st.integers(1, 30), st.sampled_from([40, 47, 1024]), st.floats(0, 0.9))
def test_least_squares_and_its_edits_match_numpy(seed, terms, size, phi):
    fits = (
        random_fit(m, np.random.default_rng(seed), terms, size, phi)
        for m in (compiled, numpy_fallback)
    )
    for ours, theirs in zip(*fits, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("module", [compiled, numpy_fallback])
def test_terms_that_coincide_or_vanish_do_not_spoil_a_fit(module):
    line, y = np.linspace(0, 1, 50), np.random.default_rng(0).normal(size=50)
    fit = module.least_squares(np.array([line, 0 * line, line, np.ones(50), y]))
    expected = y - np.polyval(np.polyfit(line, y, 1), line)
    np.testing.assert_allclose(fit.innovations, expected, atol=1e-8)


MODULES = st.sampled_from([compiled, numpy_fallback])


def centred_profile(rng, size):
    weights, y = rng.uniform(0.5, 2, size), rng.normal(size=size)
    return y - weights * (y @ weights) / (weights @ weights), weights


def explained(terms, y):
    return np.sum((terms @ np.linalg.lstsq(terms, y)[0]) ** 2)


@given(MODULES, SEEDS, st.integers(2, 25), st.lists(st.integers(0, 15), max_size=3))
def test_the_best_window_is_the_one_that_explains_most(module, rng, size, widths):
    (y, weights), blocks, widths = centred_profile(rng, size), np.arange(size), [1, *widths]

    def square(start, stop):
        window = (start <= blocks) & (blocks < stop)
        return explained(np.column_stack([weights, weights * window]), y)

    windows = [(0, stop) for stop in range(1, size) if 0 in widths]
    windows += [(at, at + w) for w in widths if 0 < 2 * w <= size for at in range(size - w + 1)]
    found, *window = module.best_window(y, weights, np.array(widths))
    assert tuple(window) in windows
    assert [found, square(*window)] == pytest.approx([max(square(*each) for each in windows)] * 2)


@given(MODULES, SEEDS, st.sampled_from([16, 17, 256]))
def test_polynomial_squares_are_those_of_each_fit(module, rng, size):
    (y, weights), counts = centred_profile(rng, size), rng.uniform(1, 9, size)
    middles = (counts.cumsum() - counts / 2) / counts.sum()
    expected = [explained(np.vander(middles, k) * weights[:, None], y) for k in range(2, 8)]
    assert module.polynomial_squares(y, weights, counts, 6) == pytest.approx(expected)


@given(MODULES, SEEDS, st.integers(9, 60), st.integers(1, 4), st.integers(4, 70))
def test_the_background_is_the_mean_of_the_neighbours(module, rng, size, gap, reach):
    power, distances = (
        rng.exponential(size=size),
        np.abs(np.arange(size) - np.arange(size)[:, None]),
    )
    means = [power[(gap <= row) & (row <= reach)].mean() for row in distances]
    np.testing.assert_allclose(module.over_background(power, gap, reach), power / means)


@given(MODULES, SEEDS, st.integers(1, 20))
def test_counts_below(module, rng, count):
    values, edges = rng.integers(9, size=60) * 1.0, np.array([0, 7, 8, 8, 40, 60])
    limits = rng.choice([-np.inf, 0, 2, 2.5, 3, 8, np.inf], count)
    expected = [(block[:, None] < limits).sum(axis=0) for block in np.split(values, edges[1:-1])]
    np.testing.assert_array_equal(module.counts_below(values, edges, limits), expected)


@given(MODULES, SEEDS)
def test_share_squares_are_those_of_the_g_test(module, rng):
    sizes, cuts = rng.integers(12, 20, 6), np.array([1, 2, 5])
    inside = rng.integers(1, 9, (6, 3)) * (rng.random((6, 3)) < 0.7)
    around = inside + rng.integers(2, size=(6, 3))

    def square(own, other, column):
        hits = np.array([inside[own, column].sum(), around[other, column].sum()])
        trials = np.array([sizes[own].sum(), sizes[other].sum()])
        if hits[0] * trials[1] <= hits[1] * trials[0]:
            return 0
        return chi2_contingency([hits, trials - hits], False, "log-likelihood").statistic

    for row, cut in zip(module.share_squares(inside, around, sizes, cuts), cuts, strict=True):
        sides = slice(cut), slice(cut, None)
        expected = [max(square(*sides, k), square(*sides[::-1], k)) for k in range(3)]
        assert row == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: compiled.least_squares(np.array([x, x]), x[1:]),
        lambda x: compiled.edit_gains(compiled.least_squares(np.array([x, x])), x, x, 0, 2),
        lambda x: compiled.edit_gains(compiled.least_squares(np.array([x, x])), x[1:], x[1:], 0, 0),
        lambda x: compiled.best_window(x, x, np.array([-1])),
        lambda x: compiled.best_window(x, x, np.array([1], np.int32)),
        lambda x: compiled.polynomial_squares(x, x, x[1:], 2),
        lambda x: compiled.running_median(x, 5),
        lambda x: compiled.weigh_models(x, x, x, x),
        lambda x: compiled.mixed_student_p(x, x[1:], 4),
        lambda x: compiled.stretch_medians(x, np.array([5, 5])),
        lambda x: compiled.stretch_medians(x, np.array([-1, 5])),
        lambda x: compiled.whiten_blocks(x, x, x, np.array([0, 10])),
        lambda x: compiled.over_background(x, -1, 3),
        lambda x: compiled.counts_below(x, np.array([0, 10]), x),
        lambda x: compiled.counts_below(x, np.array([-1, 5]), x),
        lambda x: compiled.share_squares(x[:, None], x[:, None], x, np.array([10])),
        lambda x: compiled.share_squares(x[:, None], x[:, None], x, np.array([3, 2])),
    ],
)
def test_arguments_that_do_not_fit_are_refused(call):
    with pytest.raises(ValueError, match="a kernel's"):
        call(np.arange(9.0))


@given(SEEDS, st.integers(0, 12), st.integers(1, 40), st.sampled_from([3, 1000]))
def test_running_median(rng, reach, more, levels):
    values = rng.integers(levels, size=2 * reach + more) * 1.0
    inner = np.median(np.lib.stride_tricks.sliding_window_view(values, 2 * reach + 1), axis=1)
    for module in (compiled, numpy_fallback):
        np.testing.assert_array_equal(
            module.running_median(values, reach), np.pad(inner, reach, "edge")
        )


@given(SEEDS, st.integers(0, 40), st.integers(1, 50))
def test_whiten_blocks(rng, size, most):
    columns, edges = rng.uniform(1, 3, (3, size)), block_edges(size, min(size, most))
    merged = compiled.whiten_blocks(*columns, edges)
    np.testing.assert_allclose(merged, numpy_fallback.whiten_blocks(*columns, edges), atol=1e-12)
    np.testing.assert_allclose(merged[:3].sum(axis=1), columns.sum(axis=1))
    assert merged[3] @ merged[4] == pytest.approx(0, abs=1e-9)


@given(SEEDS, st.integers(0, 50), st.sampled_from([3, 1000]))
def test_medians_of_four(rng, size, levels):
    values = rng.integers(levels, size=size) * 1.0
    expected = [np.median(values[at : at + 4]) for at in range(size % 4, size, 4)]
    for module in (compiled, numpy_fallback):
        assert module.medians_of_four(values).tolist() == expected


@given(SEEDS, st.integers(0, 80))
def test_three_beyond(rng, size):
    values = rng.choice([-2, -1, 1, 2, np.nan], size).repeat(rng.integers(1, 4, size))
    threes = [values[at : at + 3] for at in range(values.size - 2)]
    expected = [sum(all(each > 1) for each in threes), sum(all(each < -1) for each in threes)]
    for module in (compiled, numpy_fallback):
        assert module.three_beyond(values, -1, 1) == expected


@given(MODULES, SEEDS, st.sampled_from([3, 20, 300]))
def test_stretch_medians(module, rng, longest):
    counts = rng.permutation([0, 1, *rng.integers(longest, size=6)])
    values = rng.integers(50, size=counts.sum()) * 1.0
    parts = [np.sort(part) for part in np.split(values, counts.cumsum()[:-1])]
    errors = [(e[3 * e.size // 4] - e[e.size // 4]) / e.size**0.5 for e in parts if e.size]
    medians, error = module.stretch_medians(values, counts)
    np.testing.assert_array_equal(medians, [np.median(e) if e.size else np.nan for e in parts])
    assert error == pytest.approx(np.median(errors))


@given(MODULES, SEEDS, st.integers(3, 30))
def test_weigh_models(module, rng, size):
    precisions, (line, y) = rng.uniform(0.1, 1, (4, size)), rng.normal(size=(2, size))
    fits = [np.linalg.lstsq((line * r)[:, None], y * r) for r in np.sqrt(precisions)]
    estimates, left, _, lengths = (np.ravel(each) for each in zip(*fits, strict=True))
    odds = np.arange(1, 5) / lengths * left ** ((1 - size) / 2)
    expected = odds / odds.sum(), estimates, np.sqrt(left / (size - 1)) / lengths
    found = module.weigh_models(precisions, np.log(np.arange(1, 5)), line, y)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@given(MODULES, SEEDS, st.floats(-6, 6))
def test_mixed_student_p(module, rng, shift):
    weights, t = rng.dirichlet(np.ones(5)), rng.normal(shift, size=5)
    expected = 2 * min(weights @ stats.t.sf(side * t, 40) for side in (1, -1))
    assert module.mixed_student_p(weights, t, 40) == pytest.approx(expected, rel=0.02)
