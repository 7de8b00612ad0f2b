"""A run's worst moments, against their definitions written out slowly."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq.core.columns import ArrayColumn
from streamq.inference.control.inside_runs import MEASURES, NAMES, Worst, worst_moments
from streamq.inference.measuring.each_stretch import measure_each
from streamq.runtime.workspace import InMemory


def worst_of(values, times=None):
    rows = np.arange(len(values))
    numbers = worst_moments(np.array(values, float), rows * 1.0 if times is None else times, rows)
    return dict(
        zip(MEASURES, map(Worst._make, np.reshape(numbers, (len(MEASURES), -1))), strict=True)
    )


@settings(max_examples=150, deadline=None)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 9)), min_size=6, max_size=40))
def test_each_measure_is_what_its_name_says(rows):
    values, lapses = np.transpose(rows)
    found = worst_of(values, lapses.cumsum() * 1.0)
    threes = [values[at : at + 3] for at in range(len(values) - 2)]
    median, pairs = np.median(values), list(zip(threes, threes[3:], strict=False))
    assert found["rise"].size == max(0, *(min(each) - median for each in threes))
    assert found["fall"].size == max(0, *(median - max(each) for each in threes))
    assert found["jump"].size == max(0, *(max(min(b) - max(a), min(a) - max(b)) for a, b in pairs))
    assert found["stuck"].size == max(len([*run]) for _, run in groupby(values))
    assert found["gap"].size == found["gap"].end - found["gap"].start == max(lapses[1:])


@pytest.mark.parametrize("size", [30, 400, 30_000])
@pytest.mark.parametrize("step", [1e-9, 1, 3])
def test_noise_and_random_arrivals_stay_under_what_chance_could_give(size, step):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        found = worst_of(np.round(rng.normal(size=size) / step), np.sort(rng.random(size)))
        for name in MEASURES if step < 1 else ("stuck", "gap"):
            assert found[name].size <= found[name].least, (seed, name)


def test_a_dip_that_is_brief_and_shallow_comes_from_the_finder():
    values = np.random.default_rng(0).normal(size=30_000)
    values[9000:9300] -= 2
    fall = worst_of(values)["fall"]
    assert (fall.start, fall.end, fall.size) == pytest.approx((9000, 9300, 2), rel=0.01, abs=0.3)


@pytest.mark.parametrize("size", [3000, 100_000, 700_000])
def test_a_run_of_any_length_has_its_moments_at_their_times(size):
    values, times = np.random.default_rng(0).normal(size=size), np.linspace(50, 150, size)
    values[(times > 60) & (times < 65)] = 0.25
    values[(times > 80) & (times < 84)] += 9
    values[::7], times = np.nan, times + 3 * (times > 120)
    found = measure_each(
        ArrayColumn(values), np.array([0, size]), InMemory(1 << 18), ArrayColumn(times)
    )
    assert (found["earliest"], found["latest"]) == (50, 153)
    for name, span in {"stuck": (10, 15), "rise": (30, 34), "gap": (70, 73)}.items():
        assert (found[f"{name}_start"][0], found[f"{name}_end"][0]) == pytest.approx(span, abs=1)
    assert found["gap_size"] == pytest.approx(3, abs=0.05)
    assert set(NAMES) < found.keys()


@given(st.integers(0, 999), st.sampled_from([1, 3, 1000]))
def test_mid_quantiles_put_equal_values_at_their_mean_rank(seed, levels):
    rng = np.random.default_rng(seed)
    edges = np.append(0, rng.integers(1, 40, 5).cumsum())
    values, times = rng.integers(levels, size=edges[-1]) * 1.0, np.arange(edges[-1]) * 1.0
    found = measure_each(ArrayColumn(values), edges, InMemory(1 << 18), ArrayColumn(times))
    for at, run in enumerate(np.split(values, edges[1:-1])):
        distinct, counts = np.unique(run, return_counts=True)
        ranks, places = counts.cumsum() - (counts + 1) / 2, np.array([1, 2, 3]) * (run.size - 1) / 4
        lower, middle, upper = np.interp(places, ranks, distinct)
        assert found["mid_level"][at] == pytest.approx(middle)
        assert found["mid_spread"][at] == pytest.approx((upper - lower) / 1.349)


def test_a_gap_does_not_count_towards_the_scatter_that_it_is_judged_by():
    gap = worst_of(np.zeros(100), np.r_[0:40, 90:150] * 1.0)["gap"]
    assert (gap.size, gap.usual, gap.least) == (51, 1, 4)
