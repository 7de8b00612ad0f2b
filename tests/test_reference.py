"""The other tests lean on the reference, so it is held to enumeration and to known values."""

import numpy as np
import pytest

from tests import reference
from tests.helpers import noisy

DIGITS = [3, 1, 4, 1, 5, 9, 2, 6]


@pytest.mark.parametrize(
    ("x", "options", "q_mean", "sigma"),
    [
        ([1, 2], {}, 2, 2),
        ([1, 2, 3], {}, 1.35, 0.9545941546),
        ([1, 2, 3, 4, 5], {}, 1.0362645932, 0.5157858052),
        (DIGITS, {}, 0.4396166571, 0.3352815372),
        (DIGITS, {"ties": "ordinal"}, 0.4620663878, 0.3376891006),
        (DIGITS, {"trials": 2}, 0.2740740741, 0.4523878626),
    ],
)
def test_known_values(x, options, q_mean, sigma):
    assert reference.statistic(x, **options)[:2] == pytest.approx((q_mean, sigma), abs=1e-9)


@pytest.mark.parametrize("n", [6, 7])
def test_weights_give_the_mean_of_q(n):
    P = reference.population(reference.fold(noisy(3 * n), 3))
    assert np.sum(reference.weights(n) * P) / 3 == pytest.approx(reference.q_matrix(P, 3).mean())


def test_sigma_is_the_spread_over_all_orderings():
    x = [1, 1, 2, 5, 5, 5]
    assert reference.statistic(x)[1] == pytest.approx(reference.every_q_mean([x]).std())


@pytest.mark.parametrize("x", [noisy(1500), np.round(noisy(1500))], ids=["distinct", "tied"])
def test_the_long_form_agrees_with_the_literal_one(x):
    (q_mean, sigma, _), literal = reference.long_statistic(x), reference.statistic(x)
    assert q_mean == pytest.approx(literal[0], abs=2e-5 * sigma)
    assert sigma == pytest.approx(literal[1], rel=2e-6)
