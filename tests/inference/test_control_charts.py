"""The parts of a control chart, against their textbook definitions."""

import numpy as np
import pytest
from scipy import stats

from streamq.inference.control.comparisons import compare_counts
from streamq.inference.control.individuals import Chart


@np.errstate(all="ignore")  # as a chart calls it
def compared(count, earlier):
    """One run's count against those of earlier runs, all of length 1."""

    def lines(counts):
        return np.array([counts, np.ones(len(counts)), counts], float)

    found = compare_counts(lines([count]), lines(earlier)[:, :, None])
    return [each.item() for each in found]


@pytest.mark.parametrize("count", [3, 60, 140, 900])
def test_a_counts_z_is_the_root_of_the_g_test(count):
    _, residual, noise = compared(count, [100] * 10)
    shares = np.array([1, 10]) / 11
    g = stats.power_divergence([count, 1000], (count + 1000) * shares, lambda_=0).statistic
    assert residual**2 / noise == pytest.approx(g)


def test_the_expected_count_is_a_median_from_twenty_on_and_else_a_mean():
    assert compared(20, [20, 20, 20, 20, 70])[0] == 20
    assert compared(20, [19, 19, 19, 19, 69])[0] == 29


def test_the_scatter_weighs_each_run_by_the_inverse_square_of_its_variance():
    rng = np.random.default_rng(0)
    noise = rng.choice([0.1, 1, 10], 60)
    misses = rng.normal(0, np.sqrt(noise + 2))
    expected = np.mean(excess := misses**2 - noise)
    for _ in range(2):
        expected = np.average(excess, weights=(noise + expected) ** -2)
    chart = Chart(misses=np.array([misses, noise])[:, :, None])
    assert chart.scatter() == pytest.approx([expected])
    assert expected == pytest.approx(2, rel=0.4)
