"""The compiled loops of inference, behind their NumPy fallbacks' signatures."""

import numpy as np

import streamq.inference.kernels._loops as _loops
import streamq.inference.kernels.numpy_fallback as numpy_fallback
from streamq.core.arrays import Array
from streamq.inference.kernels.numpy_fallback import Fit

_MOST_TERMS = 24  # with more, NumPy's matrix products are faster
_LONG_STRETCH = 64  # values, from which NumPy's sort is faster than one by insertion
_NOTHING = np.empty(0)


def optimal_partition(sums: Array, is_linear: bool, price: float) -> Array:
    starts = np.empty(sums.shape[1] - 1, np.int64)
    _loops.optimal_partition(_floats(sums), is_linear, price, np.empty(2 * sums.shape[1]), starts)
    return starts


def least_squares(rows: Array, weights: Array | None = None, correlation: float = 0.0) -> Fit:
    if (terms := len(rows) - 1) > _MOST_TERMS:
        return numpy_fallback.least_squares(rows, weights, correlation)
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
        return numpy_fallback.edit_gains(fit, times, weights, correlation, removable)
    room, gains = (np.empty((rows, 2, times.size - 1)) for rows in (2 * terms + 4, removable + 1))
    _loops.edit_gains(_floats(times), _floats(weights), correlation, *fit[:4], room, gains)
    return gains


def best_window(whitened: Array, weights: Array, widths: Array) -> tuple[float, int, int]:
    room, best = np.empty(3 * whitened.size + 3), np.empty(3)
    _loops.best_window(_floats(whitened), _floats(weights), widths, room, best)
    square, start, stop = best.tolist()
    return square, int(start), int(stop)


def polynomial_squares(whitened: Array, weights: Array, counts: Array, degree: int) -> list[float]:
    room, squares = np.empty(4 * whitened.size), np.empty(degree)
    _loops.polynomial_squares(_floats(whitened), _floats(weights), _floats(counts), room, squares)
    return squares.tolist()


def over_background(power: Array, gap: int, reach: int) -> Array:
    ratios = np.empty(power.size)
    _loops.over_background(_floats(power), gap, reach, np.empty(power.size + 1), ratios)
    return ratios


def counts_below(values: Array, edges: Array, limits: Array) -> Array:
    room, counts = np.empty(2 * limits.size + 1), np.empty((edges.size - 1, limits.size))
    _loops.counts_below(_floats(values), edges, _floats(limits), limits.argsort(), room, counts)
    return counts


def share_squares(inside: Array, around: Array, sizes: Array, cuts: Array) -> Array:
    room, squares = np.empty(4 * inside.shape[1]), np.empty((cuts.size, inside.shape[1]))
    _loops.share_squares(_floats(inside), _floats(around), _floats(sizes), cuts, room, squares)
    return squares


def medians_of_four(values: Array) -> Array:
    _loops.medians_of_four(_floats(values), medians := np.empty(values.size // 4))
    return medians


def three_beyond(values: Array, low: float, high: float) -> list[int]:
    _loops.three_beyond(_floats(values), low, high, counts := np.empty(2, np.int64))
    return counts.tolist()


def stretch_medians(values: Array, counts: Array) -> tuple[Array, float]:
    if counts.dot(counts) > _LONG_STRETCH * values.size:
        return numpy_fallback.stretch_medians(values, counts)
    room, found = np.empty(values.size + counts.size), np.empty(counts.size + 1)
    _loops.stretch_medians(_floats(values), counts, room, found)
    return found[:-1], found.item(-1)


def weigh_models(precisions: Array, log_priors: Array, line: Array, y: Array) -> Array:
    found = np.empty((3, log_priors.size))
    _loops.weigh_models(_floats(precisions), _floats(log_priors), _floats(line), _floats(y), found)
    return found


def mixed_student_p(weights: Array, t: Array, dof: int) -> float:
    _loops.mixed_student_p(_floats(weights), _floats(t), dof, p := np.empty(1))
    return p.item()


def running_median(values: Array, reach: int) -> Array:
    medians = np.empty(values.size)
    _loops.running_median(_floats(values), reach, np.empty(4 * reach + 4), medians)
    return medians


def whiten_blocks(sums: Array, variances: Array, counts: Array, edges: Array) -> Array:
    merged = np.empty((5, edges.size - 1))
    _loops.whiten_blocks(_floats(sums), _floats(variances), _floats(counts), edges, merged)
    return merged


def _floats(array: Array) -> Array:
    return np.ascontiguousarray(array, np.float64)
