import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from streamq import analyze
from streamq.inference import tails
from tests import reference


@pytest.mark.parametrize("z", [0, 0.3, -2, 8, 34.9, 35.1, 700])
def test_the_normal_tail(z):
    expected = (stats.norm.logsf(abs(z)) + np.log(2)) / np.log(10)
    assert tails.normal_log10_p(z) == pytest.approx(expected, rel=1e-11, abs=1e-14)


@given(st.floats(-300, 300), st.integers(4, 64))
def test_students_tail(t, dof):
    assert tails.student_p(t, dof) == pytest.approx(2 * stats.t.sf(abs(t), dof), rel=1e-7)


@given(st.lists(st.integers(0, 4), min_size=2, max_size=6))
def test_short_series_are_enumerated(x):
    assume(len(set(x)) > 1)
    result = analyze(x)
    share = np.mean(np.abs(reference.every_q_mean([x])) >= abs(result.q_mean) - 1e-10)
    assert (result.p_method, result.p_value) == ("enumeration", pytest.approx(share))


def test_trials_are_enumerated_together():
    x = [1, 2, 2, 1, 3, 5, 4, 5]
    result, every = analyze(x, trials=2), reference.every_q_mean(reference.fold(x, 2))
    assert result.p_value == pytest.approx(np.mean(np.abs(every) >= abs(result.q_mean) - 1e-10))


def test_one_outlier_cannot_be_more_significant_than_its_position():
    x = np.zeros(1000)
    x[-10] = 1
    result = analyze(x)
    assert (result.p_method, result.p_value) == ("enumeration", pytest.approx(0.02))


def test_permutations_are_seeded_and_agree_with_independent_ones():
    rng = np.random.default_rng(1)
    x = rng.normal(size=20) + np.linspace(0, 1, 20)
    result = analyze(x)
    orders = rng.random((100_000, 20)).argsort(axis=1)
    shuffled = reference.weights(20)[np.arange(20), orders].sum(axis=1)
    assert result.p_method == "permutation"
    assert result.p_value == pytest.approx(np.mean(abs(shuffled) >= abs(result.q_mean)), abs=0.007)
    assert analyze(x) == result
