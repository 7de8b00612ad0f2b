import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError, analyze, nonzero_pairs, population_matrix, q_transform
from tests import reference
from tests.helpers import noisy


@given(
    st.lists(st.integers(-3, 12), min_size=8, max_size=60),
    st.integers(1, 4),
    st.sampled_from(["interleaved", "contiguous"]),
    st.sampled_from(["average", "ordinal"]),
)
def test_p_and_its_pairs_match_the_definition(x, trials, layout, ties):
    expected = reference.population(reference.fold(x, trials, layout), ties)
    P = population_matrix(x, trials, layout=layout, ties=ties)
    np.testing.assert_allclose(P, expected, atol=1e-12)
    assert np.array_equal(P == 0, expected == 0)
    rebuilt = np.zeros_like(P)
    for order, rank, weight in nonzero_pairs(x, trials, layout=layout, ties=ties):
        assert weight.all()
        np.add.at(rebuilt, (order, rank), weight)
    np.testing.assert_allclose(rebuilt, expected, atol=1e-12)


@pytest.mark.parametrize(("length", "trials"), [(13, 9), (200, 3), (4501, 1)])
def test_analyze_gives_the_mean_of_q(length, trials):
    x = noisy(length * trials).round(1)
    result, exact = analyze(x, trials=trials), q_transform(population_matrix(x, trials)).mean()
    assert abs(result.q_mean - exact) <= 1e-4 * result.sigma + 1e-5 * abs(exact)


def test_pairs_come_in_batches_where_p_would_not_fit():
    x = noisy(1_000_000)
    with pytest.raises(InputError, match="nonzero_pairs"):
        population_matrix(x)
    batches = list(nonzero_pairs(x))
    assert len(batches) > 1
    assert np.array_equal(np.concatenate([batch.order for batch in batches]), x.argsort())


def test_missing_values():
    assert np.array_equal(population_matrix([2, np.nan, 1]), [[0, 1], [1, 0]])
    for options in ({"missing": "raise"}, {"trials": 2}):
        with pytest.raises(InputError, match="missing"):
            population_matrix([2, np.nan, 1, 3], **options)
