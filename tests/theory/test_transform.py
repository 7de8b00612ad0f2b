import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError, inverse_q_transform, population_matrix, q_transform
from tests import reference
from tests.helpers import noisy


@given(st.integers(2, 15), st.integers(1, 4), st.integers(0, 999), st.booleans())
def test_both_ways_match_the_definition(n, trials, seed, tied):
    x = noisy(n * trials, seed=seed)
    P = reference.population(reference.fold(np.round(x) if tied else x, trials))
    Q = reference.q_matrix(P, trials)
    np.testing.assert_allclose(q_transform(P), Q, atol=1e-12)
    np.testing.assert_allclose(inverse_q_transform(Q, trials), P, atol=1e-12)


@pytest.mark.parametrize(
    "form",
    [
        scipy.sparse.coo_matrix,
        scipy.sparse.csc_array,
        np.asfortranarray,
        np.ndarray.tolist,
        np.uint8,
        np.float32,
        np.bool_,
    ],
)
def test_any_form_of_p(form):
    P = reference.population([noisy(9).tolist()])
    np.testing.assert_allclose(q_transform(form(P)), reference.q_matrix(P, 1), atol=1e-12)


def test_a_large_round_trip():
    P = population_matrix(noisy(15_000), trials=3)
    assert np.abs(inverse_q_transform(q_transform(P), 3) - P).max() < 1e-6


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({(2, 2): -1, (2, 4): 1}, "column 2 sums to 0"),
        ({(3, 3): -1, (1, 3): 1}, "row 1 sums to 2"),
        ({(0, 4): np.nan}, "row 0 sums to nan and column 4"),
    ],
)
def test_a_wrong_sum_is_named(moves, message):
    P = np.eye(6)
    for cell, change in moves.items():
        P[cell] += change
    with pytest.raises(InputError, match=message):
        q_transform(P)


@pytest.mark.parametrize(
    "P", [np.ones((2, 3)), np.ones(4), [[1]], np.zeros((3, 3)), [["a"] * 2] * 2]
)
def test_what_is_no_population_is_refused(P):
    with pytest.raises(InputError):
        q_transform(P)
