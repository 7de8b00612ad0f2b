"""Trials of changes that could hide themselves: the larger they are, the more they are noise."""

from collections.abc import Callable
from functools import partial

import numpy as np

import streamq
from calibrate.noises import ALPHA, autoregressive
from streamq import TrendResult
from streamq.core.arrays import Array

analyze = partial(streamq.analyze, alpha=ALPHA, workers=1)
Form = Callable[[np.random.Generator, Array], Array]


def _within(times: Array, *spans: tuple[float, float]) -> Array:
    return np.any([(times >= start) & (times < stop) for start, stop in spans], axis=0) * 1.0


FORMS: dict[str, Form] = {
    "a step": lambda _, t: _within(t, (0.6, 2)),
    "the last 1%": lambda _, t: _within(t, (0.99, 2)),
    "a line": lambda _, t: t,
    "a cycle": lambda _, t: np.sin(20 * t) ** 2,
    "a bump": lambda _, t: np.exp(-(((t - 0.5) / 0.05) ** 2)),
    "three plateaus": lambda _, t: _within(t, (0.15, 0.18), (0.48, 0.52), (0.8, 0.83)),
    "three flares": lambda _, t: sum((t > a) * np.exp(-100 * abs(t - a)) for a in (0.2, 0.45, 0.9)),
    "half of the time": lambda _, t: _within(t, (0.1, 0.2), (0.3, 0.5), (0.55, 0.65), (0.8, 0.9)),
    "random switching": lambda rng, t: np.sort(rng.random(12)).searchsorted(t) % 2 * 1.0,
    "stairs": lambda rng, t: rng.random(13)[np.sort(rng.random(12)).searchsorted(t)],
}
"""Each goes from 0 to 1, at times from 0 to 1."""

SIZES = {
    "level": (0.3, 1, 10, 100),  # in σ
    "spread": (0.3, 1, 10, 100),  # added, in σ
    "rate": (0.3, 1, 5, 25),  # added, in usual rates
    "loss of rate": (0.2, 0.5, 0.9, 0.99),  # as shares of the usual rate
    "missing values": (0.05, 0.2, 0.6, 0.95),  # added to a share of 0.02
}

ROUGH_NOISES: dict[str, Form] = {
    "exponential": lambda rng, t: rng.exponential(size=t.size),
    "Pareto, α = 1": lambda rng, t: rng.pareto(1, t.size),
    "lognormal AR(1), φ = 0.9, σ = 1": lambda rng, t: np.exp(
        0.436 * autoregressive(0.9, rng, 0 * t)
    ),
    "rain: zero on 7 days in 10": lambda rng, t: (
        (autoregressive(0.7, rng, 0 * t) - 0.7).clip(0) ** 2
    ),
}


def result_of(quantity: str, form: str, size: float, rows: int, seed: int) -> TrendResult:
    """Analyze about so many rows, in which one quantity has that form and size."""
    rng = np.random.default_rng([rows, seed])
    change, values = size * FORMS[form](rng, np.arange(rows) / rows), rng.normal(size=rows)
    if quantity in ("level", "spread"):
        return analyze(values + change if quantity == "level" else values * (1 + change))
    if quantity == "missing values":
        return analyze(np.where(rng.random(rows) < 0.02 + change, np.nan, values), rate=True)
    times = np.arange(rows).repeat(rng.poisson(1 + change if quantity == "rate" else 1 - change))
    times = np.sort(times + rng.random(times.size))
    return analyze(rng.normal(size=times.size), time=times, rate=True)


def found_by_size(quantity: str, form: str, rows: int, seed: int) -> list[bool]:
    """Whether the quantity's own shape is other than steady, at each of its sizes."""
    key = {"level": "shape", "spread": "spread_shape"}.get(quantity, "rate_shape")
    results = (result_of(quantity, form, size, rows, seed) for size in SIZES[quantity])
    return [bool(each.changed) and getattr(each, key) != "steady" for each in results]


def false_alarms(noise: str, points: int, seed: int) -> list[bool]:
    result = analyze(ROUGH_NOISES[noise](np.random.default_rng([points, seed]), np.zeros(points)))
    return [bool(result.changed), bool(result.excursions)]
