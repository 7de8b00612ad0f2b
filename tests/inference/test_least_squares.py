"""The model's shortcuts, against fits that are made one at a time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Term, design

TERMS = [LINE, Term(6, "step"), Term(11, "bend")]


def random_blocks(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.2, 1, 18)) / 18
    return Blocks(times, rng.normal(size=18), rng.uniform(0.3, 3, 18), rng.normal(size=(1, 18)))


def square_sum(blocks, terms, phi):
    whitening = np.eye(blocks.size) - phi * np.eye(blocks.size, k=-1)
    whitening[0, 0] = (1 - phi**2) ** 0.5
    whitening *= blocks.weights[:, None] ** 0.5
    x = whitening @ np.vstack([np.ones(blocks.size), design(blocks.times, terms), blocks.waves]).T
    y = whitening @ blocks.levels
    return np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([0, 0.3, 0.9]))
def test_the_gain_of_every_edit(seed, phi):
    blocks = random_blocks(seed)
    fit = LeastSquares(blocks, TERMS, phi)
    assert fit.square_sum == pytest.approx(square_sum(blocks, TERMS, phi))
    for out in range(len(TERMS) + 1):
        kept = fit.without(out)
        without = square_sum(blocks, kept, phi)
        if out < len(TERMS):
            assert fit.losses[out] == pytest.approx(without - fit.square_sum, abs=1e-6)
        for (kind, place), gain in np.ndenumerate(fit.gains[out]):
            new = Term(place + 1, ("step", "bend")[kind])
            expected = without - square_sum(blocks, [*kept, new], phi)
            assert gain == pytest.approx(expected, abs=1e-3)


def test_the_level_between_blocks_meets_the_fit_at_each_block():
    model = LeastSquares(random_blocks(0), TERMS).model
    blocks, step = model.blocks, model.sizes[TERMS[1]] * (np.arange(18) >= 6)
    fitted = np.interp(blocks.times, *model.corners()) + step + model.amplitudes @ blocks.waves
    np.testing.assert_allclose(fitted, blocks.levels - model.residuals)


def test_hundreds_of_terms_with_very_unequal_weights_fit_as_well_as_they_can():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 900)
    levels, weights = 4 * times + 1e-3 * rng.normal(size=900), rng.choice([1e-6, 1], 900)
    blocks = Blocks(times, levels, weights, np.empty((0, 900)))
    terms = [LINE, *(Term(cut, kind) for cut in range(7, 890, 7) for kind in ("bend", "step"))]
    assert LeastSquares(blocks, terms).square_sum == pytest.approx(
        square_sum(blocks, terms, 0), rel=0.01
    )
