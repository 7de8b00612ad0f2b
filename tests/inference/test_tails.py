"""Each tail probability, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamq.inference import tails

COUNTS = st.sampled_from([1, 2, 4, 6, 14])


@pytest.mark.parametrize("z", [0, 0.3, -2, 8, 34.9, 35.1, 700])
def test_the_normal_tail(z):
    expected = (stats.norm.logsf(abs(z)) + np.log(2)) / np.log(10)
    assert tails.normal_log10_p(z) == pytest.approx(expected, rel=1e-11, abs=1e-14)


@given(st.floats(-300, 300), st.integers(4, 64))
def test_students_tail(t, dof):
    assert tails.student_p(t, dof) == pytest.approx(2 * stats.t.sf(abs(t), dof), rel=1e-7, abs=0)


@given(st.floats(0, 1000), COUNTS)
def test_the_chi_squared_tail(square, count):
    expected = stats.chi2.sf(square, count)
    assert tails.joint_p(square, count) == pytest.approx(expected, rel=1e-9, abs=0)


@given(st.floats(0, 30) | st.floats(30, 3000), COUNTS, st.floats(1, 340))
def test_the_f_tail(square, count, dof):
    expected = stats.f.sf(square / count, count, dof)
    assert tails.joint_p(square, count, dof) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(("mean", "count"), [(4, 14), (10, 40), (100, 150)])
def test_a_skewed_score_is_about_as_rare_as_the_poisson_count(mean, count):
    z = tails.allowing_for_skew((count - mean) / mean**0.5, mean**-0.5)
    assert stats.poisson.sf(count, mean) < stats.norm.sf(z) < stats.poisson.sf(count - 1, mean)


@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-12])
def test_the_critical_value(alpha):
    assert tails.critical_value(tails.normal_p, alpha) == pytest.approx(stats.norm.isf(alpha / 2))
