"""Rows that share a time have no order, so the file's must not count."""

import itertools

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError, analyze
from tests import reference
from tests.helpers import assert_near, assert_same, noisy, tiny_budget, write_h5

pytestmark = pytest.mark.usefixtures("binning_short_series")


@given(
    st.integers(0, 999),
    st.integers(2, 9),
    st.sampled_from([(1, "interleaved"), (3, "interleaved"), (2, "contiguous")]),
    st.sampled_from([16, 1000]),
)
def test_against_the_definition(seed, times, folding, capacity):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.integers(2 * times, size=120))
    x = np.where(rng.random(120) < 0.1, np.nan, noisy(120, 2, seed).round(seed % 2))
    with tiny_budget(capacity):
        result = analyze(x, time=t, trials=folding[0], layout=folding[1])
    assert_near(result, reference.statistic(x, *folding, times=t), ordinary=False)


@pytest.mark.parametrize("method", ["pairs", "histogram"])
@pytest.mark.parametrize(("n", "group"), [(3000, 100), (1_200_000, 100), (1_200_000, 60_000)])
def test_the_order_within_a_time_changes_nothing(n, group, method):
    x, t = noisy(n, 8 / n**0.5).astype("f4"), np.arange(n) // group
    x[::7] = np.nan
    shuffled = analyze(x, time=t)
    with tiny_budget(200_000):
        rising = analyze(np.sort(x.reshape(-1, group)).ravel(), time=t, method=method)
    assert rising.z == pytest.approx(shuffled.z, abs=1e-6 if method == "pairs" else 0.01)
    assert rising.variance_inflation == pytest.approx(shuffled.variance_inflation, rel=0.02)
    assert shuffled.z == pytest.approx(analyze(x).z, abs=0.2)


def test_counted_values():
    x, t = np.random.default_rng(0).poisson(3, (30, 50_000)), np.arange(30).repeat(50_000)
    with tiny_budget(200_000):
        assert_same(analyze(np.sort(x).ravel(), time=t), analyze(x.ravel(), time=t))


def test_the_exact_p_value():
    x, t = [1, 3, 2, 7, 5, 6], [0, 0, 0, 1, 1, 2]
    every = [reference.statistic(p, times=t)[0] for p in itertools.permutations(x)]
    assert analyze(x, time=t).p_value == pytest.approx(np.mean(np.abs(every) > every[0] - 1e-9))


def test_the_slope():
    t = np.arange(20).repeat(50)
    x = np.sort(noisy(1000, 0).reshape(20, 50)).ravel() + 0.5 * t
    result = analyze(x, time=t, slope=True)
    assert result.slope_low < 0.5 < result.slope_high
    assert abs(analyze(x - result.slope * t, time=t).z) < 0.01


def test_the_transform(command):
    x, t = noisy(40), np.arange(40) // 10
    command("transform", write_h5("x.h5", x=x, t=t), "-s", "x", "--time", "t", "-o", "q.h5")
    with h5py.File("q.h5") as file:
        assert file["Q"][:].mean() == pytest.approx(reference.statistic(x, times=t)[0])


@pytest.mark.parametrize("x", [[1, 2, 3, 4], [1, 2, 3, np.nan]])
def test_one_time_is_an_error(x):
    with pytest.raises(InputError, match="same time"):
        analyze(x, time=[5, 5, 5, 5 + np.isnan(x[3])])
