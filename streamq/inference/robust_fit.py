"""Levels in a series' own units, from a sample of it."""

from functools import lru_cache

import numpy as np

from streamq.core.arrays import Array, scrambled
from streamq.inference.kernels import loops

MEDIAN_SIZE = 0.6745
"""The median distance of a standard normal value from 0."""

_ROUNDS = 12  # of reweighting, after which the fit moves by far less than its error
_WORTH_A_SELECTION = 1024  # values, from which to partition them is faster than to sort them
_NEAREST_SECANT = 0.1


def projection(design: Array, y: Array) -> Array:
    """The least-squares fit of y by the rows of the design, which need not be independent."""
    return loops.least_squares(np.concatenate([design, y[None]])).coefficients @ design


def median_fit(terms: Array, values: Array) -> Array:
    """Fit a constant and the terms (rows) by about least absolute residuals.

    Returns the fitted values.
    """
    rows = np.vstack([np.ones(values.size), terms, values])
    design = rows[:-1]
    low, high = np.sort(values)[[values.size // 50, -1 - values.size // 50]]
    fitted = projection(design, values.clip(low, high))
    for _ in range(_ROUNDS):
        sizes = np.abs(values - fitted)
        typical = float(np.partition(sizes, sizes.size // 2)[sizes.size // 2])
        least = max(typical / 2, 1e-9 * (high - low), 1e-300)
        fitted = loops.least_squares(rows, least / np.maximum(sizes, least)).coefficients.dot(
            design
        )
    return fitted


def shifts_of(positions: Array, values: Array) -> Array:
    """The shifts of the values that would move their mean rank by these centred positions.

    A value shifted by δ passes another as often as δ exceeds their difference. So δ is a quantile
    of the differences, as in the Hodges–Lehmann estimate.
    """
    shuffled = values[_shuffle(values.size)]
    lags = range(1, min(max(2**15 // values.size, 1), values.size // 2) + 1)
    gaps = np.sort(np.abs(np.concatenate([shuffled[lag:] - shuffled[:-lag] for lag in lags])))
    shares = np.maximum(np.abs(positions), _NEAREST_SECANT)
    return positions / shares * gaps[(shares * gaps.size).astype(np.intp).clip(0, gaps.size - 1)]


@lru_cache(maxsize=16)  # a scan's samples mostly have one size
def _shuffle(size: int) -> Array:
    return scrambled(np.arange(size, dtype=np.uint64)).argsort()


def median(values: Array) -> float:
    """The median. NumPy's own takes ten times as long on a short array."""
    ordered, half = values.copy(), values.size // 2
    if values.size < _WORTH_A_SELECTION:
        ordered.sort()
        return float(ordered[(values.size - 1) // 2]) / 2 + float(ordered[half]) / 2
    ordered.partition(half)
    return float(ordered[: values.size - half].max()) / 2 + float(ordered[half]) / 2


def mean(values: Array) -> float:
    """The mean. NumPy's own takes three times as long on a short array."""
    return float(np.add.reduce(values)) / values.size


def clipped(values: Array, limit: float) -> Array:
    """The values, held within the limit on either side of 0."""
    return np.minimum(np.maximum(values, -limit), limit)


def variance(values: Array) -> float:
    """The mean square about the mean."""
    deviations = values - mean(values)
    return float(deviations.dot(deviations)) / values.size


def robust_deviation(deviations: Array) -> float:
    """The standard deviation that the median size of the deviations implies, were they normal.

    If over half are zero, as in rare counts, it is their root mean square.
    """
    return median(np.abs(deviations)) / MEDIAN_SIZE or mean(deviations**2) ** 0.5


def noise_of_differences(values: Array, lag: int = 1, scales: Array | None = None) -> float:
    """The standard deviation of the noise, from differences, which steps and slopes hardly
    enter.
    """
    steps = values[lag:] - values[:-lag]
    steps -= median(steps)
    return robust_deviation(steps if scales is None else steps * scales[lag:]) / 2**0.5
