"""The compiled loops of inference, behind their twins' signatures."""

import numpy as np

import streamq.inference.kernels._loops as _loops
import streamq.inference.kernels.twins as twins
from streamq.core.arrays import Array
from streamq.inference.kernels.twins import Fit

_MOST_TERMS = 24  # with more, the twins' matrix products are faster
_NOTHING = np.empty(0)


def optimal_partition(sums: Array, is_linear: bool, price: float) -> Array:
    starts = np.empty(sums.shape[1] - 1, np.int64)
    _loops.optimal_partition(_floats(sums), is_linear, price, np.empty(2 * sums.shape[1]), starts)
    return starts


def least_squares(rows: Array, weights: Array | None = None, correlation: float = 0.0) -> Fit:
    if (terms := len(rows) - 1) > _MOST_TERMS:
        return twins.least_squares(rows, weights, correlation)
    arrays = (
        np.empty(rows.shape),
        np.empty((terms, terms)),
        np.empty(terms),
        np.empty(rows.shape[1]),
    )
    weights, sums = _NOTHING if weights is None else _floats(weights), np.empty(2)
    _loops.least_squares(_floats(rows), weights, correlation, *arrays, sums)
    return Fit(*arrays, *sums.tolist())


def edit_gains(fit: Fit, times: Array, weights: Array, correlation: float, removable: int) -> Array:
    if (terms := fit.coefficients.size) > _MOST_TERMS:
        return twins.edit_gains(fit, times, weights, correlation, removable)
    room, gains = (np.empty((rows, 2, times.size - 1)) for rows in (2 * terms + 4, removable + 1))
    _loops.edit_gains(_floats(times), _floats(weights), correlation, *fit[:4], room, gains)
    return gains


def _floats(array: Array) -> Array:
    return np.ascontiguousarray(array, np.float64)
