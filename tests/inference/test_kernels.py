"""Each compiled loop of inference against its twin, and both against slow definitions."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.inference.kernels import twins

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
    for module in (compiled, twins):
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
def test_least_squares_and_its_edits_match_their_twins(seed, terms, size, phi):
    fits = (random_fit(m, np.random.default_rng(seed), terms, size, phi) for m in (compiled, twins))
    for ours, theirs in zip(*fits, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("module", [compiled, twins])
def test_terms_that_coincide_or_vanish_do_not_spoil_a_fit(module):
    line, y = np.linspace(0, 1, 50), np.random.default_rng(0).normal(size=50)
    fit = module.least_squares(np.array([line, 0 * line, line, np.ones(50), y]))
    expected = y - np.polyval(np.polyfit(line, y, 1), line)
    np.testing.assert_allclose(fit.innovations, expected, atol=1e-8)


MODULES = st.sampled_from([compiled, twins])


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
