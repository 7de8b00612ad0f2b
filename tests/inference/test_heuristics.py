"""Each safeguard of the slope and the histogram, on the input that it is there for."""

import numpy as np
import pytest
from scipy.stats import rankdata

from streamq import analyze
from streamq.engine.binning.bins import SortedSample
from streamq.engine.extremes import Extremes
from streamq.engine.sampling import windows
from streamq.inference.residuals import rounding_step
from streamq.inference.slope.root_search import RootSearch
from streamq.theory.basis import basis_for

pytestmark = pytest.mark.usefixtures("binning_short_series")
N = 200_000


def step_of(values):
    return rounding_step(SortedSample(values), values.size, Extremes())


def test_a_pile_of_zeros_gets_a_step_that_does_not_shrink_with_the_sample():
    rng = np.random.default_rng(0)
    rain = rng.exponential(size=N) * (rng.random(N) < 0.4)
    assert step_of(rain) == pytest.approx(step_of(rain[: N // 4]), rel=0.1)


def test_filled_in_values_do_not_hide_the_rounding_step():
    rng = np.random.default_rng(0)
    x = np.round(rng.normal(0, 100, N))
    x[::20] = rng.normal(0, 100, N // 20)
    assert step_of(x) == 1


def test_three_distant_points_in_line_do_not_hide_the_waves_of_rounded_data():
    def z_of(x):
        return 10 - x + 0.15 * np.sin(2 * np.pi * x)

    search = RootSearch(z_of, step=1, tolerance=0.02, smooth=True, jump=1e-3)
    for x in (5, 6, 7):
        search.evaluate(x)
    search.crossing(1.75)
    assert min(abs(z - 1.75) for z in search.points.values()) < 0.5


def test_bins_are_fitted_again_where_the_first_sample_misled():
    x = np.random.default_rng(0).integers(100, size=2_000_000)
    for start, stop in windows(x.size, 1, 1 << 18):
        x[start:stop] //= 2
    x[: x.size // 2] += 20
    means = [part.mean() for part in np.array_split(rankdata(x) / x.size, 2)]
    found = analyze(x, method="histogram").mean_ranks
    assert [np.mean(found[:12]), np.mean(found[12:])] == pytest.approx(means, abs=2e-3)


def test_outliers_at_the_very_end_are_weighed_as_exactly_by_bins_as_by_a_sort():
    x = np.zeros(1 << 22, np.uint8)
    x[-700:-400] = 1
    basis, orders = basis_for(x.size), np.flatnonzero(x)
    top, rest = basis.mean(np.array([x.size - 300, 0]), np.array([300, x.size - 300])).T
    assert analyze(x).q_mean == pytest.approx((top - rest) @ basis.at(orders).sum(axis=1), rel=1e-5)
