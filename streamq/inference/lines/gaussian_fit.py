"""A Gaussian line on a smooth background, fitted to counts by Poisson likelihood."""

from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.lines.standing_out import Candidates, best_lines

# The root of twice the log likelihood that the line gains. A smooth spectrum shows such a line in
# about one stretch of 5,000.
_LEAST_SCORE = 4.9
_MOST_STEPS = 40  # most fits end within six
_FULL_STEPS = 6  # after which steps are halved, since a fit of few counts may swing to and fro
_SETTLED = 1e-4  # the χ² of a step, which is then a hundredth of a standard error
_FLOOR = 1e-3  # counts in a bin. One stray row has no likelihood on a background of 0
_FEW = 5  # counts, which are added to each side so that a handful do not tilt the background
_NARROWEST, _WIDEST = 0.4, 1 / 4  # in bins, and as a share of the window
# A width that is low by chance makes the centre's error too small, as in Student's t. This times
# the width's relative variance puts the pulls right, down to the weakest line that stands out.
_DOUBT_OF_THE_WIDTH = 3
_LEAST_START = 1 / 24  # of the window. From a narrow start, few counts hold a fit to one high bin


class LineFits(NamedTuple):
    """The line in each of some spectra, in bins. Each number is NaN where none stands out."""

    centre: Array
    error: Array
    width: Array
    width_error: Array
    rows: Array
    score: Array
    """How far it stands out, in standard deviations."""
    curves: Array
    """The fitted counts by bin."""


@np.errstate(all="ignore")
def fit_lines(counts: Array) -> LineFits:
    """Fit each row of counts by bin. The errors are from the Fisher information."""
    found, bins = best_lines(counts), counts.shape[1]
    table = np.full((len(counts), 6 + bins), np.nan)
    if (has_line := found.scores > 0).any():
        table[has_line] = _best_fit(counts[has_line], Candidates._make(e[has_line] for e in found))
    centre, _, width, _, _, score = table[:, :6].T
    is_sound = (width < _WIDEST * bins) & (np.abs(centre - bins / 2) < bins / 2 - width)
    table[~(is_sound & (score > _LEAST_SCORE))] = np.nan
    return LineFits._make([*table[:, :6].T, table[:, 6:]])


def _best_fit(counts: Array, start: Candidates) -> Array:
    """The fields of `LineFits` side by side, on the better of two backgrounds.

    One is a polynomial, in Bernstein's form so that it stays above 0. The other is that times an
    exponential.
    """
    bins = counts.shape[1]
    u = (np.arange(bins) + 0.5) / bins
    reach = np.minimum(3 * start.widths, bins / 3)
    is_far = np.abs(bins * u - start.centres[:, None]) > reach[:, None]
    curved, straight = [(1 - u) ** 2, u**2, 2 * u * (1 - u)], [1 - u, u, 0 * u]
    polynomial = np.where(start.may_curve[:, None, None], curved, straight)
    tilted = polynomial * np.exp(np.outer(_tilts(counts, is_far, u), u - 0.5))[:, None]
    fits = [_fit(counts, start, terms, is_far) for terms in (polynomial, tilted)]
    with_line = np.array([_log_likelihood(counts, curves) for _, curves in fits])
    without = (_log_likelihood(counts, _without_a_line(counts, e)) for e in (polynomial, tilted))
    score = np.sqrt(2 * (np.fmax(*with_line) - np.fmax(*without)))
    first, second = (np.column_stack([numbers, score, curves]) for numbers, curves in fits)
    return np.where((with_line[1] > with_line[0])[:, None], second, first)


def _tilts(counts: Array, is_far: Array, u: Array) -> Array:
    """The slope of the counts' logarithm, from the lower half of the far bins to the upper."""
    is_lower = is_far & (is_far.cumsum(axis=1) <= is_far.sum(axis=1, keepdims=True) / 2)
    halves = np.array([is_lower, is_far & ~is_lower])
    sizes = halves.sum(axis=2)
    levels = np.log(((counts * halves).sum(axis=2) + _FEW) / sizes)
    return np.asarray(np.subtract(*levels) / np.subtract(*halves @ u / sizes))


def _fit(counts: Array, start: Candidates, terms: Array, is_far: Array) -> tuple[Array, Array]:
    """Fisher's scoring. It gives the first five fields of `LineFits`, and the curves.

    The parameters are the centre, the width's logarithm, the line's rows, and a weight for each of
    the background's terms.
    """
    smooth, widths = terms.sum(axis=1), start.widths.clip(_LEAST_START * counts.shape[1])
    level = (counts * is_far).sum(axis=1) / (smooth * is_far).sum(axis=1) + _FLOOR
    rows = ((counts - level[:, None] * smooth) * ~is_far).sum(axis=1).clip(1)
    fitted = np.column_stack([start.centres, np.log(widths), rows, level, level, level])
    lowest = np.array([0, np.log(_NARROWEST), 1, _FLOOR, _FLOOR, _FLOOR])
    numbers, curves = np.empty((len(counts), 5)), np.empty(counts.shape)
    active = np.arange(len(counts))
    for turn in range(_MOST_STEPS):
        own = fitted[active]
        curves[active], slopes = _model(own, terms[active])
        weighted = slopes / curves[active, None]
        gradient = np.einsum("spb,sb->sp", weighted, counts[active] - curves[active])
        # A parameter that presses against its bound is held there.
        is_free = ((own > lowest) | (gradient > 0)) & (np.abs(slopes).max(axis=2) > 1e-100)
        information = weighted @ slopes.swapaxes(1, 2) * is_free[:, None] * is_free[:, :, None]
        diagonal = np.einsum("spp->sp", information)  # a view
        diagonal[:] = diagonal * (1 + 1e-9) + ~is_free
        covariance = np.linalg.inv(information)
        step = np.einsum("spq,sq->sp", covariance, gradient * is_free)
        width, errors = np.exp(own[:, 1]), np.sqrt(np.einsum("spp->ps", covariance)) * is_free.T
        errors[0] *= 1 + _DOUBT_OF_THE_WIDTH * errors[1] ** 2
        numbers[active] = np.transpose([own[:, 0], errors[0], width, errors[1] * width, own[:, 2]])
        # No step moves the line by over a width, or changes its width by over a third.
        excess = np.maximum(np.abs(step[:, 0]) / width, 3 * np.abs(step[:, 1])).clip(1)
        excess *= 1 + (turn > _FULL_STEPS)
        fitted[active] = np.maximum(own + step / excess[:, None], lowest)
        if not (active := active[np.einsum("sp,sp->s", step, gradient) > _SETTLED]).size:
            break
    return numbers, curves


def _model(parameters: Array, terms: Array) -> tuple[Array, Array]:
    """The expected counts, and their derivatives by each parameter."""
    centre, log_width, rows = parameters.T[:3, :, None]
    width = np.exp(log_width)
    z = (np.arange(terms.shape[2]) + 0.5 - centre) / width
    line = np.exp(-z * z / 2) / (width * np.sqrt(2 * np.pi))
    of_the_line = np.stack([rows * line * z / width, rows * line * (z * z - 1), line], axis=1)
    curves = rows * line + np.einsum("sp,spb->sb", parameters[:, 3:], terms)
    return curves, np.concatenate([of_the_line, terms], axis=1)


def _without_a_line(counts: Array, terms: Array) -> Array:
    """The best fit of the background's terms alone, by the iteration of Richardson and Lucy."""
    weights, areas = np.ones((len(counts), 1, 3)), terms.sum(axis=2)[:, None].clip(1)
    for _ in range(_MOST_STEPS):
        weights *= counts[:, None] / (weights @ terms) @ terms.swapaxes(1, 2) / areas
    return np.asarray(weights @ terms)[:, 0]


def _log_likelihood(counts: Array, expected: Array) -> Array:
    return np.asarray((counts * np.log(expected) - expected).sum(axis=1))
