"""The method's one line equals the paper's definition, and the engine equals that line."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from streamq import analyze
from streamq.theory.statistic import q_mean
from tests import reference
from tests.helpers import noisy, tiny_budget


def by_the_line(x):
    """⟨Q⟩ from every value's pairs, which are found here with nothing of the engine."""
    order, rank, weight = [], [], []
    ordered = np.sort(x)
    for place, low, high in zip(
        range(len(x)), ordered.searchsorted(x), ordered.searchsorted(x, "right"), strict=True
    ):
        order += [place] * (high - low)
        rank += range(low, high)
        weight += [1 / (high - low)] * (high - low)
    return q_mean(np.array(order), np.array(rank), len(x), np.array(weight))


@given(st.lists(st.integers(0, 30), min_size=2, max_size=20))
def test_the_line_is_the_mean_of_the_papers_q(x):
    Q = reference.q_matrix(reference.population([x]), trials=1)
    assert by_the_line(x) == pytest.approx(Q.mean(), abs=2e-6)


@given(st.lists(st.integers(0, 99), min_size=2, max_size=150), st.sampled_from([4, 32, 1000]))
def test_the_engine_computes_the_line_under_any_budget(x, capacity):
    assume(len(set(x)) > 1)
    with tiny_budget(capacity):
        assert analyze(x).q_mean == pytest.approx(by_the_line(x), abs=1e-12)


@pytest.mark.parametrize("capacity", [5000, 1 << 20])
@pytest.mark.parametrize(("n", "digits"), [(4097, 2), (40_001, 3), (100_000, 12)])
def test_and_for_long_series_with_and_without_ties(n, digits, capacity):
    x = noisy(n).round(digits)
    with tiny_budget(capacity):
        assert analyze(x).q_mean == pytest.approx(by_the_line(x), abs=1e-12)


def test_trials_are_averaged():
    x = noisy(3000)
    each = [by_the_line(trial) for trial in reference.fold(x, 3)]
    assert analyze(x, trials=3).q_mean == pytest.approx(np.mean(each), abs=1e-12)
