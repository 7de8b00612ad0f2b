import numpy as np
import pytest
from scipy.special import spence

from streamq import InputError, paper_basis, weight_column, weight_entries, weight_matrix
from tests import reference

SIZES = [2, 3, 4, 7, 12, 13, 30, 91]


def relative_error(entries, n):
    m = weight_matrix(n)
    return np.linalg.norm(entries(*np.ogrid[:n, :n]) - m) / np.linalg.norm(m)


@pytest.mark.parametrize("n", SIZES)
def test_the_exact_forms_match_the_definition(n):
    m = reference.weights(n) / 3
    np.testing.assert_allclose(weight_matrix(n, 3), m, atol=1e-14)
    np.testing.assert_allclose([weight_column(n, k, 3) for k in range(n)], m.T, atol=1e-13)


@pytest.mark.parametrize(("n", "limit"), [(2, 1e-12), (13, 1e-12), (91, 1e-7), (468, 6e-7)])
def test_the_streaming_basis_is_as_good_as_rank_six_allows(n, limit):
    assert relative_error(lambda j, k: weight_entries(n, j, k), n) < limit


@pytest.mark.parametrize("n", [4096, 4097, 20_001, 10**6])
def test_entries_match_exact_columns(n):
    for column in (0, 1, n // 7, n // 2 - 3, n - 1):
        error = weight_entries(n, np.arange(n), column) - weight_column(n, column)
        assert np.abs(error).max() * n < 1e-3
        assert np.sqrt(np.mean(error**2)) * n < 3e-5


@pytest.mark.parametrize("n", [10**9, 2**32 + 5, 10**12])
def test_entries_at_huge_lengths_follow_the_limit(n):
    j, k = np.random.default_rng(0).integers(n, size=(2, 1000))
    product = ((2 * j + 1 - n) / n) * ((2 * k + 1 - n) / n)
    limit = spence(1 - product) - spence(1 + product)
    np.testing.assert_allclose(weight_entries(n, j, k) * n, limit, atol=1e-4)


@pytest.mark.parametrize(("n", "error"), [(91, 2.6e-6), (468, 1.4e-5), (4095, 2.8e-5)])
def test_the_papers_basis_has_its_known_error(n, error):
    basis = paper_basis(n)
    m = weight_matrix(n)
    approximate = basis.vectors.T * basis.coefficients @ basis.vectors
    assert np.linalg.norm(approximate - m) / np.linalg.norm(m) == pytest.approx(error, rel=0.05)


def test_the_papers_basis_takes_a_spacing_or_columns():
    assert paper_basis(100, spacing=4).columns == (0, 4, 8, 12, 16, 20)
    assert relative_error(paper_basis(60, columns=[0, 1, 3, 6, 12, 20]).entries, 60) < 1e-5
    assert relative_error(paper_basis(12).entries, 12) < 1e-9
    with pytest.raises(InputError, match="not independent"):
        paper_basis(20, columns=[1, 18])


@pytest.mark.parametrize("index", [-1, 10, 0.5])
def test_an_index_outside_m_is_refused(index):
    with pytest.raises(InputError, match="from 0 to 9"):
        weight_entries(10, index, 0)
