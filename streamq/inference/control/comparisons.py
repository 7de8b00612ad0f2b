"""How far a run's level, spread or count lies from those of some earlier runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.control.windows import median_of, variance_of_median

_MANY_COUNTS = 20  # in a run, from which a median of counts is nearly unbiased
_WIDEST_RATIO = 1e6  # of two spreads, so that a spread of 0 has a logarithm


class Comparison(NamedTuple):
    """How far a reading is from some earlier ones, on a scale on which its noise is near normal."""

    expected: Array
    residual: Array
    noise: Array
    """The residual's variance from sampling alone."""


Comparator = Callable[[Array, Array], Comparison]
"""Compares a run's reading with a window of earlier ones.

A reading is an array of three rows: the value, the size (rows or exposure) and the standard error.
It has a column for each series, with NaN where there is none. A window stacks such readings by run.
"""


class Reading(NamedTuple):
    """What one run shows a chart."""

    lines: Array
    """The value, the size and the standard error (rows) of each series."""
    compare: Comparator
    least: Array | float = 0.0
    """The residual under which there is no alert."""
    may_settle: Array | bool = False
    sees_shifts: bool = False
    """Whether a lasting shift is an alert, though no one run of it would be."""


def compare_levels(reading: Array, window: Array) -> Comparison:
    """Compare medians."""
    expected = median_of(window[0])
    return Comparison(expected, reading[0] - expected, _usual_noise(reading[1], window))


def compare_spreads(floor: Array, is_constant: Array, reading: Array, window: Array) -> Comparison:
    """Compare the logarithms of spreads. Rounding alone can give a spread of `floor`."""
    (value, size, _), expected = reading, median_of(window[0])
    # A constant run cannot be chance if a usual run of its size has ten other values.
    is_stuck = is_constant & (size * (expected - floor) > 5 * floor)
    now, usual = np.where(is_stuck, 0, np.maximum(value, floor)), np.maximum(expected, floor)
    residual = np.log(np.where(now == usual, 1, now / usual).clip(1 / _WIDEST_RATIO, _WIDEST_RATIO))
    # A spread is low by chance more often than it is high, as a variance is under χ².
    skew = np.where(residual < -0.01, 2 * residual**2 / (np.expm1(2 * residual) - 2 * residual), 1)
    return Comparison(expected, residual, _usual_noise(size, window) * skew)


def compare_counts(reading: Array, window: Array) -> Comparison:
    """Compare the logarithms of counts over their exposures, with the Poisson deviance's noise."""
    (value, size, _), (values, sizes, _) = reading, window
    counts, exposure = values * sizes, np.nansum(sizes, axis=0)
    is_dense = median_of(counts) >= _MANY_COUNTS
    expected = np.where(is_dense, median_of(values), np.nansum(counts, axis=0) / exposure)
    pooled = (value * size + expected * exposure) / (size + exposure)
    deviance = 2 * sum(
        np.where(rate > 0, rate * span * np.log(rate / pooled), 0)
        for rate, span in ((value, size), (expected, exposure))
    )
    residual = np.log((value * size + 0.5) / (expected * size + 0.5))
    noise = np.where(deviance > 1, residual**2 / deviance, 1 / (expected * size + 0.5))
    return Comparison(expected, residual, noise)


def _usual_noise(size: Array, window: Array) -> Array:
    """The sampling variance of a usual run of that size, and of the window's median.

    A run's own error does not enter, or the worst runs would widen their own limits.
    """
    _, sizes, errors = window
    of_the_median = median_of(errors**2) * variance_of_median(errors)
    return median_of(sizes * errors**2) / size + of_the_median
