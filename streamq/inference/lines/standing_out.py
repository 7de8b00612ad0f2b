"""Whether one line stands out of a spectrum, and roughly where: a bank of matched filters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array

_WORTH_A_FIT = 2.5  # standard deviations. Few counts in a bin score less here than in the fit
_CLEAR = 5.0  # standard deviations above a curve, from which the fit can afford that curve
_LEAD = 1.3  # a line must score so many times as much as a second one, unless that may be chance
_OVER_AN_EDGE = 3.0  # in χ², by which it must fit better than the best edge does
_WIDEST_EDGE = 1 / 16  # of the window. A wider one is too like a line, and is left to the curve
_WIDTHS = 10  # that are tried, so that any other scores within 1% of the nearest
_NARROWEST, _WIDEST = 0.6, 1 / 6  # in bins, and as a share of the window
_INSIDE = 1.5  # widths from each end of the window, or a side of the line cannot be seen


class Candidates(NamedTuple):
    """The best line in each of some spectra. Places and widths are in bins."""

    scores: Array
    """In standard deviations, or 0 where there is none."""
    centres: Array
    widths: Array
    may_curve: Array
    """Whether it stands out of a curved background too, and not only out of a straight one."""


def anscombe(counts: Array) -> Array:
    """Anscombe's transform, which gives each Poisson count a variance of 1."""
    return 2 * np.sqrt(counts + 3 / 8)


def best_lines(counts: Array) -> Candidates:
    """Search each row of counts by bin."""
    roots = anscombe(counts)
    # Under a count a bin, their variance is less than 1.
    roots /= np.sqrt(-np.expm1(-1.4 * counts.mean(axis=1, keepdims=True).clip(0.1)))
    straight, curved = (_search(roots, degree) for degree in (1, 2))
    may_curve = curved[0] > _CLEAR
    return Candidates._make([*np.where(may_curve, curved, straight), may_curve])


def _search(roots: Array, degree: int) -> Array:
    """The score, the centre and the width (rows) of the best lines above a polynomial."""
    lines, edges, shapes = _filters(roots.shape[1], degree)
    scores = roots @ lines.T
    best, score = scores.argmax(axis=1), scores.max(axis=1)
    second = ((roots - score[:, None] * lines[best]) @ lines.T).max(axis=1)
    is_alone = (second < _CLEAR - 1) | (score > _LEAD * second)
    is_no_edge = score**2 > ((roots @ edges.T) ** 2).max(axis=1) + _OVER_AN_EDGE
    return np.vstack([score * (is_alone & is_no_edge & (score > _WORTH_A_FIT)), shapes[:, best]])


@lru_cache(maxsize=4)
def _filters(bins: int, degree: int) -> tuple[Array, Array, Array]:
    """Lines and edges (rows) of unit length, less the background, and each line's shape."""
    places = np.arange(bins) + 0.5
    centres, widths = np.meshgrid(places, np.geomspace(_NARROWEST, _WIDEST * bins, _WIDTHS))
    shapes = np.array([centres.ravel(), widths.ravel()])
    lines = np.exp(-0.5 * ((places - shapes[0, :, None]) / shapes[1, :, None]) ** 2)
    is_inside = np.abs(shapes[0] - bins / 2) < bins / 2 - _INSIDE * shapes[1]
    background = np.linalg.qr(np.vander(places / bins, degree + 1))[0]

    def above_the_background(curves: Array) -> Array:
        left = curves - curves @ background @ background.T
        return np.asarray(left / np.linalg.norm(left, axis=1, keepdims=True))

    edges = above_the_background(lines[shapes[1] <= _WIDEST_EDGE * bins].cumsum(axis=1))
    return above_the_background(lines[is_inside]), edges, shapes[:, is_inside]
