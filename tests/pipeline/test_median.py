"""Every result's `median` and `spread`, against NumPy's quantiles of the same values."""

import numpy as np
import pytest

from streamq import analyze, monitor, scan

KINDS = {
    "normal": lambda rng, n: rng.normal(662, 3, n).astype(np.float32),
    "a ramp with gaps": lambda rng, n: np.where(
        rng.random(n) < 0.2, np.nan, rng.exponential(size=n) + np.linspace(0, 9, n)
    ),
    "counts": lambda rng, n: rng.poisson(7, n).astype(np.int16),
}


def assert_typical(result, x, within):
    """`within` is in standard errors of the median of normal values."""
    lower, median, upper = np.nanquantile(x.astype(float), [0.25, 0.5, 0.75])
    spread = (upper - lower) / 1.349
    allowed = within * 1.25 * spread / x.size**0.5 + 1e-9
    assert (result.median, result.spread) == pytest.approx((median, spread), abs=allowed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("size", "options", "within"),
    [
        (10, {}, 0),
        (300_001, {}, 0),
        (600_000, {"memory": "120MiB"}, 0),
        (1_200_000, {"method": "histogram"}, 0.1),
        (1_200_000, {"trials": 100}, 0.1),
        (1_200_000, {"trials": 100, "memory": "120MiB"}, 0.1),
        (1_200_000, {"trials": 100, "layout": "contiguous", "memory": "120MiB"}, 0.1),
    ],
)
def test_every_way_of_ranking_gives_them(kind, size, options, within):
    x = KINDS[kind](np.random.default_rng(size), size)
    assert_typical(analyze(x, **options), x, within)


@pytest.mark.parametrize("kind", KINDS)
def test_a_summary_gives_them(kind):
    x = KINDS[kind](np.random.default_rng(0), 300_000)
    for number, run in enumerate(np.split(x, 3)):
        np.save(f"run{number}.npy", run)
        result = monitor("summary", "run*.npy")
    assert_typical(result, x, 0.25)


def test_groups_and_seasons_give_them():
    x, by = np.random.default_rng(0).normal(size=900), np.arange(900) % 3
    assert_typical(analyze({"x": x, "by": by}, "x", within="by"), x, 0)
    assert_typical(scan({"x": x, "by": by}, "x", by="by")[1], x[1::3], 0)


def test_huge_integers_keep_their_spread_and_infinities_count():
    assert analyze(2**62 + np.arange(101)).spread == pytest.approx(50 / 1.349)
    result = analyze([1, 2, 3, np.inf, np.inf])
    assert (result.median, result.spread) == (3, None)
