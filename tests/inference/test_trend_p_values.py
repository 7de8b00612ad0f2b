"""Each p-value of a trend: against enumeration, against SciPy, and on seeded noise."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import signal, stats

from streamq import analyze, scan
from streamq.inference.trend.long_memory import LongMemory
from streamq.inference.trend.sequential import SequentialTest
from tests import reference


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


def noise_with_memory(phi, shape):
    return signal.lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=shape), axis=0)


def test_the_p_values_of_a_long_series_are_the_tails_of_its_z():
    result = analyze(noise_with_memory(0.5, 5000))
    assert result.p_value == pytest.approx(2 * stats.norm.sf(abs(result.z)))
    assert result.log10_p == pytest.approx(np.log10(result.p_value))
    t = abs(result.z) / result.variance_inflation**0.5
    assert result.p_robust == pytest.approx(2 * stats.t.sf(t, 64))


@pytest.mark.parametrize(("phi", "key"), [(0, "p_value"), (0, "p_robust"), (0.6, "p_robust")])
@pytest.mark.calibration
def test_on_noise_they_are_uniform(phi, key):
    p_values = [row[key] for row in scan(noise_with_memory(phi, (2000, 600)))]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.calibration
def test_so_is_that_of_groups_which_share_their_noise():
    rng, rows = np.random.default_rng(0), np.arange(1000)
    sites = ((rng.normal(size=(200, 1)) + rng.normal(size=(200, 5))).ravel() for _ in range(150))
    tables = ({"x": x, "site": rows % 5, "t": rows // 5} for x in sites)
    p_values = [analyze(table, "x", time="t", within="site").p_robust for table in tables]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("phi", [0, 1])
@pytest.mark.calibration
def test_the_one_for_wandering_noise_errs_on_the_safe_side(phi):
    p_values = np.array(
        [row.p_long_memory for row in scan(noise_with_memory(phi, (500, 400)), alpha=1e-99)]
    )
    assert 0.1 < np.mean(p_values < 0.2) < 0.2


@given(st.floats(-5, 5), st.floats(0, 1))
def test_that_one_is_a_mixture_of_students_tails(estimate, weight):
    weights, errors = np.array([weight, 1 - weight]), np.array([1.0, 3.0])
    expected = 2 * weights @ stats.t.sf(abs(estimate) / errors, 64)
    found = LongMemory(weights, np.full(2, estimate), errors, 64).p_value
    assert found == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(("z", "growth"), [(3, 1), (4, 10), (6, 365)])
def test_the_sequential_one_is_the_inverse_of_a_mixtures_likelihood_ratio(z, growth):
    """As docs/significance.md defines it."""
    k = np.arange(12)
    weights, variances = 2 / ((k + 2) * (k + 3)), 1 + growth**3 / (0.1 * 100.0**k)
    ratio = weights @ stats.norm.pdf(z, scale=variances**0.5) / stats.norm.pdf(z)
    found = SequentialTest(first=100).trend_p(2 * stats.norm.sf(z), 100 * growth)
    assert found == pytest.approx(1 / ratio, rel=1e-6, abs=0)
