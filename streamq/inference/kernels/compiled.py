"""The compiled loops of inference, behind their twins' signatures."""

import numpy as np

import streamq.inference.kernels._loops as _loops
from streamq.core.arrays import Array


def optimal_partition(sums: Array, is_linear: bool, price: float) -> Array:
    starts = np.empty(sums.shape[1] - 1, np.int64)
    _loops.optimal_partition(_floats(sums), is_linear, price, np.empty(2 * sums.shape[1]), starts)
    return starts


def _floats(array: Array) -> Array:
    return np.ascontiguousarray(array, np.float64)
