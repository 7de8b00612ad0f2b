"""Each of inference's loops in plain NumPy: its definition, its test reference and its fallback."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array, running_sums

_LEAST_SPREAD = 1e-10  # of a piece's times: above the rounding of sums over times from 0 to 1
_RIDGE = 1e-11  # keeps terms that coincide, as at equal times, from making the fit singular


class Fit(NamedTuple):
    """A least-squares fit under AR(1) noise."""

    whitened: Array
    """The terms (rows) and then the target, transformed so that the noise is white."""
    covariance: Array
    """That of the coefficients, for innovations of unit variance."""
    coefficients: Array
    innovations: Array
    square_sum: float
    lag_sum: float
    """The sum of the products of neighbouring innovations."""


def optimal_partition(sums: Array, is_linear: bool, price: float) -> Array:
    """For each block, where its piece starts in the best division of the blocks up to it.

    The best has the least squared residuals about constant or linear pieces, plus `price` a piece.
    The rows of `sums` are running sums, from 0, of w, w·y, w·t, w·t² and w·t·y.
    """
    size = sums.shape[1] - 1
    costs, starts = np.zeros(size + 1), np.empty(size, np.int64)
    for stop in range(1, size + 1):
        w, y, t, tt, ty = sums[:, stop, None] - sums[:, :stop]
        explained = y * y / w
        if is_linear:
            explained += (ty - t / w * y) ** 2 / (np.abs(tt - t / w * t) + _LEAST_SPREAD)
        totals = costs[:stop] - explained
        starts[stop - 1] = best = totals.argmin()
        costs[stop] = totals[best] + price
    return starts


def least_squares(rows: Array, weights: Array | None = None, correlation: float = 0.0) -> Fit:
    """Fit the last row by the others, which need not be independent.

    The noise has that correlation between neighbours, and the `weights` are its precisions.
    """
    whitened = rows.astype(np.float64)
    whitened[:, 1:] -= correlation * rows[:, :-1]
    whitened *= _roots(np.ones(rows.shape[1]) if weights is None else weights, correlation)
    terms, target = whitened[:-1], whitened[-1]
    products = terms @ terms.T
    np.fill_diagonal(products, products.diagonal() * (1 + _RIDGE) + _RIDGE**2)
    solved = np.linalg.solve(products, np.column_stack([np.eye(len(terms)), terms @ target]))
    left = target - solved[:, -1] @ terms
    sums = float(left @ left), float(left[1:] @ left[:-1])
    return Fit(whitened, solved[:, :-1], solved[:, -1], left, *sums)


def edit_gains(fit: Fit, times: Array, weights: Array, correlation: float, removable: int) -> Array:
    """How much a fit's sum of squares would fall with one more step or bend, at any cut.

    The result has shape (removable + 1, 2, blocks − 1). The first index is the term that is taken
    out to make room, or last for none. Then come the kind, step or bend, and the cut, from 1.
    """
    rows = np.vstack([fit.whitened[:-1], fit.innovations]) * _roots(weights, correlation)
    rows[:, :-1] -= correlation * rows[:, 1:]
    steps = _sums_from_each_cut(rows)
    overlaps = np.hstack([steps, _sums_from_each_cut(rows * times) - times[:-1] * steps])
    with_terms, with_residuals = overlaps[:-1], overlaps[-1]
    shares, lengths = fit.covariance @ with_terms, _edit_lengths(times, weights, correlation)
    new = lengths - np.einsum("tc,tc->c", with_terms, shares)
    numerators, denominators = (np.tile(each, (removable + 1, 1)) for each in (with_residuals, new))
    freed = shares[:removable] / fit.covariance.diagonal()[:removable, None]
    numerators[:-1] += freed * fit.coefficients[:removable, None]
    denominators[:-1] += freed * shares[:removable]
    gains = numerators**2 / (np.abs(denominators) + 1e3 * _RIDGE * (lengths + _RIDGE))
    return gains.reshape(removable + 1, 2, -1)


def _edit_lengths(times: Array, weights: Array, correlation: float) -> Array:
    """The squared length, once whitened, of every possible step and then of every bend."""
    line, kept = times.copy(), 1 - correlation
    line[1:] -= correlation * times[:-1]
    ones, lines, squares = _sums_from_each_cut(weights * line ** np.arange(3)[:, None])
    steps, knots = weights[1:] + kept**2 * (ones - weights[1:]), kept * times[:-1]
    return np.concatenate([steps, np.abs(squares - 2 * knots * lines + knots**2 * ones)])


def _sums_from_each_cut(rows: Array) -> Array:
    return rows[:, :0:-1].cumsum(axis=1)[:, ::-1]


def _roots(weights: Array, correlation: float) -> Array:
    """The factor of each block in the whitening, which keeps the first as Prais and Winsten do."""
    roots = np.sqrt(weights)
    roots[0] *= (1 - correlation**2) ** 0.5
    return roots


def best_window(whitened: Array, weights: Array, widths: Array) -> tuple[float, int, int]:
    """The run of blocks that differs most from the rest: its z², its start and its stop.

    It has one of the `widths`, up to half the blocks. A width of 0 stands for every run from the
    first block.
    """
    size, best = whitened.size, (0.0, 0, 1)
    sums, sizes = (running_sums(each * weights) for each in (whitened, weights))
    for width in widths[widths <= size // 2].tolist():
        starts, stops = (slice(-width), slice(width, None)) if width else (slice(1), slice(1, -1))
        inside = sizes[stops] - sizes[starts]
        squares = (sums[stops] - sums[starts]) ** 2 * sizes[-1] / (inside * (sizes[-1] - inside))
        if squares[at := int(squares.argmax())] > best[0]:
            best = float(squares[at]), at if width else 0, at + (width or 1)
    return best


def polynomial_squares(whitened: Array, weights: Array, counts: Array, degree: int) -> list[float]:
    """The χ² that a polynomial of each degree from 1 explains, in blocks of those `counts`."""
    places = (2 * counts.cumsum() - counts) / counts.sum() - 1
    orthonormal = np.linalg.qr(np.vander(places, degree + 1, True) * weights[:, None])[0]
    return np.cumsum((whitened @ orthonormal[:, 1:]) ** 2).tolist()


def over_background(power: Array, gap: int, reach: int) -> Array:
    """Each frequency's power, over the mean of those from `gap` to `reach` away on either side."""
    steps = np.array([[reach + 1], [gap], [1 - gap], [-reach]])
    bounds = (np.arange(power.size) + steps).clip(0, power.size)
    sums, counts = (
        high - above + below - low
        for high, above, below, low in (running_sums(power.astype(np.float64))[bounds], bounds)
    )
    return power / np.maximum(sums / counts.clip(1), 1e-12 * float(power.max()) + 1e-300)


def counts_below(values: Array, edges: Array, limits: Array) -> Array:
    """How many values are under each limit (columns), in each block (rows) between the edges."""
    blocks = (np.sort(values[low:high]) for low, high in pairwise(edges.tolist()))
    return np.array([block.searchsorted(limits) for block in blocks], np.float64)


@np.errstate(all="ignore")
def share_squares(inside: Array, around: Array, sizes: Array, cuts: Array) -> Array:
    """The χ² that a range's share, on one side of a cut, passes a wider range's on the other side.

    The counts `inside` and `around` the ranges (columns) are by block (rows). The result is by cut
    and range. It is a likelihood ratio's, and so holds for small counts too.
    """

    def sides(counts: Array) -> Array:
        before = counts.cumsum(axis=0)[cuts - 1]
        return np.stack([before, counts.sum(axis=0) - before])

    own, other, size = sides(inside), sides(around)[::-1], sides(sizes[:, None])
    share, squares = (own + other) / sizes.sum(), np.zeros(own.shape)
    for hits, trials in (own, size), (other, size[::-1]):
        for seen, due in (hits, trials * share), (trials - hits, trials * (1 - share)):
            squares += 2 * np.where(seen > 0, seen * np.log(seen / due), 0)
    return np.where(own / size > share, squares, 0).max(axis=0)


def medians_of_four(values: Array) -> Array:
    """The median of each four values. The last four end with the values, and none may be NaN."""
    first, second, third, fourth = values[values.size % 4 :].reshape(-1, 4).T
    upper = np.maximum(np.minimum(first, second), np.minimum(third, fourth))
    return (upper + np.minimum(np.maximum(first, second), np.maximum(third, fourth))) / 2


def three_beyond(values: Array, low: float, high: float) -> list[int]:
    """How often three values running are above `high`, and how often they are below `low`."""
    sides = values > high, values < low
    return [int(np.count_nonzero(far[2:] & far[1:-1] & far[:-2])) for far in sides]


def stretch_medians(values: Array, counts: Array) -> tuple[Array, float]:
    """The median of each stretch of so many values, or NaN, and about the standard error of one."""
    order, stretches = values.argsort(), np.arange(counts.size, dtype=np.uint16).repeat(counts)
    ordered = values[order[stretches[order].argsort(kind="stable")]]
    places = np.array([counts // 4, (counts - 1) // 2, counts // 2, 3 * counts // 4])
    lower, below, above, upper = ordered.take(counts.cumsum() - counts + places, mode="clip")
    errors = (upper - lower)[counts > 0] / np.sqrt(counts[counts > 0])
    return np.where(counts > 0, below / 2 + above / 2, np.nan), float(np.median(errors))


def weigh_models(precisions: Array, log_priors: Array, line: Array, y: Array) -> Array:
    """Fit a multiple of the line to y under each model (row) of the noise's precisions.

    The three rows are each model's posterior probability, its estimate, and that one's error.
    """
    information, overlap, total = map(precisions.dot, (line * line, line * y, y * y))
    estimates, dof = overlap / information, y.size - 1
    left = np.maximum(total - overlap * estimates, 1e-12 * total + 1e-300)
    evidence = log_priors - (np.log(information) + dof * np.log(left)) / 2
    weights = np.exp(evidence - evidence.max())
    return np.array([weights / weights.sum(), estimates, np.sqrt(left / (dof * information))])


def mixed_student_p(weights: Array, t: Array, dof: int) -> float:
    """The two-sided p-value of a mixture of Student's t, by Wallace's normal scores."""
    scores = np.copysign(np.sqrt(np.log1p(t * t / dof)), t)
    scores *= math.sqrt(dof / 2) * (8 * dof + 1) / (8 * dof + 3)
    # The lesser tail is summed as it is: 2 less the greater would lose a small one.
    return min(1.0, *(float(weights.dot([*map(math.erfc, side)])) for side in (scores, -scores)))


def running_median(values: Array, reach: int) -> Array:
    """The median of the values within `reach` of each one. Near an end, that end's window is used.

    There must be at least 2·reach + 1 values, and none may be NaN.
    """
    firsts = (np.arange(values.size) - reach).clip(0, values.size - 2 * reach - 1)
    return np.sort(values[firsts[:, None] + np.arange(2 * reach + 1)], axis=1)[:, reach]


def whiten_blocks(sums: Array, variances: Array, counts: Array, edges: Array) -> Array:
    """Merge the blocks between each two edges, which run from 0 to their number, and whiten them.

    The five rows are the sums, the variances, the counts, what a level of 1 adds to each whitened
    sum, and the whitened sums less their mean level.
    """
    sums, variances, counts = np.add.reduceat([sums, variances, counts], edges[:-1], axis=1)
    weights, whitened = [counts, sums] / np.sqrt(variances)
    level = weights @ whitened / (weights @ weights or 1)
    return np.array([sums, variances, counts, weights, whitened - level * weights])
