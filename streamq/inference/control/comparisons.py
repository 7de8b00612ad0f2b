"""How far a run's level, spread or count lies from those of some earlier runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array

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


def compare_levels(reading: Array, window: Array) -> Comparison:
    """Compare medians. A run's own error is noisy, so the usual one for its size is a floor."""
    (value, size, error), (values, sizes, errors) = reading, window
    expected, own = median_of(values), np.fmax(error**2, median_of(sizes * errors**2) / size)
    return Comparison(expected, value - expected, own + _noise_of_a_median(errors**2))


def compare_spreads(floor: Array, is_constant: Array, reading: Array, window: Array) -> Comparison:
    """Compare the logarithms of spreads. Rounding alone can give a spread of `floor`."""
    (value, size, error), (values, sizes, errors) = reading, window
    expected = median_of(values)
    # A constant run cannot be chance if a usual run of its size has ten other values.
    is_stuck = is_constant & (size * (expected - floor) > 5 * floor)
    now, usual = np.where(is_stuck, 0, np.maximum(value, floor)), np.maximum(expected, floor)
    residual = np.log(np.where(now == usual, 1, now / usual).clip(1 / _WIDEST_RATIO, _WIDEST_RATIO))
    noise = np.fmax(error**2, median_of(sizes * errors**2) / size) + _noise_of_a_median(errors**2)
    # A spread is low by chance more often than it is high, as a variance is under χ².
    skew = np.where(residual < -0.01, 2 * residual**2 / (np.expm1(2 * residual) - 2 * residual), 1)
    return Comparison(expected, residual, noise * skew)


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


def median_of(window: Array) -> Array:
    """The median of each column's numbers, several times as fast as NumPy's nanmedian."""
    ordered, count, columns = np.sort(window, axis=0), count_of(window), np.arange(window.shape[1])
    return (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2


def count_of(window: Array) -> Array:
    return np.asarray(np.count_nonzero(~np.isnan(window), axis=0))


def _noise_of_a_median(variances: Array) -> Array:
    count = count_of(variances)
    return median_of(variances) * np.minimum(np.pi / 2 / count, 1)
