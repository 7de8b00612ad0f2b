from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import rankdata

from streamq import analyze, population_matrix, q_transform
from tests.helpers import noisy, tiny_budget, write_h5

pytestmark = pytest.mark.usefixtures("binning_short_series")


@pytest.mark.parametrize(("length", "trials"), [(2, 5), (9, 1), (64, 3), (1001, 1), (333, 4)])
@pytest.mark.parametrize("digits", [0, 9])
@pytest.mark.parametrize("method", ["pairs", "histogram"])
def test_the_map_is_exact_at_its_cuts(length, trials, digits, method):
    x = noisy(length * trials).round(digits)
    Q = q_transform(population_matrix(x, trials))
    for capacity in (100, 10_000):
        with tiny_budget(capacity):
            picture = analyze(x, trials=trials, picture=True, method=method).picture
        assert picture.cuts.size == min(length, 64) - 1
        np.testing.assert_allclose(
            picture.q, Q[np.ix_(picture.cuts - 1, picture.cuts - 1)], atol=1e-9
        )


@pytest.mark.parametrize(("method", "error"), [("pairs", 1e-9), ("histogram", 2e-3)])
def test_a_long_series(method, error):
    n = 1 << 22
    x = noisy(n)
    picture = analyze(x, picture=True, method=method, memory="180MiB").picture
    ranks = rankdata(x)
    for i, j in ((0, 0), (31, 31), (5, 50)):
        early, low = np.arange(n) < picture.cuts[i], ranks <= picture.cuts[j]
        along = early.mean() * low.mean() + (1 - early.mean()) * (1 - low.mean())
        share = np.mean(early == low)
        assert picture.q[i, j] == pytest.approx(
            share / along - (1 - share) / (1 - along), abs=error
        )
    means = (ranks.reshape(64, -1).mean(axis=1) - 0.5) / n
    np.testing.assert_allclose(picture.mean_rank, means, atol=error)
    np.testing.assert_allclose(picture.mean_rank_sigma, (12 * n / 64) ** -0.5, rtol=0.01)


def test_a_change_of_spread_shows_where_q_mean_misses_it():
    x = np.random.default_rng(0).normal(size=20_000) * np.repeat([1, 2], 10_000)
    result = analyze(x, picture=True)
    assert result.trend == "none"
    assert result.picture.q[31, 10] < -0.2 < 0.2 < result.picture.q[31, 52]


def test_the_time_axis_follows_the_rows_that_are_used():
    x, time = noisy(4000), np.arange(4000.0) ** 2
    x[:2000] = np.nan
    picture = analyze(x[::-1], time=time[::-1], picture=True).picture
    assert np.array_equal(picture.cut_time, time[2000 + picture.cuts])


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("pdf", b"PDF"), ("SVG", b"<svg")])
def test_each_format(command, suffix, mark):
    write_h5("x.h5", **{"$cost^$": noisy(500)})
    command("analyze", "x.h5", "--plot", f"figure.{suffix}")
    assert mark in Path(f"figure.{suffix}").read_bytes()[:400]


@pytest.mark.parametrize("x", [[1, 2], [5] * 99, [1, np.nan, np.nan, np.nan, 0]])
def test_the_least_that_can_be_drawn(x):
    assert analyze(x, plot="figure.png").picture.q.size
    assert Path("figure.png").stat().st_size


@pytest.mark.filterwarnings("error")
def test_names_that_the_font_cannot_show():
    path = write_h5("温度\x1b.h5", **{"温度\x01\t$_^$" * 20: noisy(200)})
    analyze(path, plot="x.svg")
    assert ElementTree.parse("x.svg").getroot().tag.endswith("svg")
