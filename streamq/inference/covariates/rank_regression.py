"""The coefficients that leave the residuals' ranks independent of some covariates, and of time.

The tests that follow are of ranks too. A fit of means would leave them a pattern wherever only a
part of the values moves, as a line on a background does.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamq.core.arrays import UNCHECKED, Array, offsets
from streamq.core.columns import ArrayColumn, Column, distinct
from streamq.core.structs import struct
from streamq.errors import NoResult
from streamq.inference.covariates.coloured_regression import cosine_waves, regress_waves
from streamq.inference.measuring.stretch_sums import sums_by_stretch
from streamq.inference.profiles import FINE_BLOCKS
from streamq.runtime.workspace import InMemory, Workspace
from streamq.theory.grid import block_edges

CONFOUNDED = 0.99
"""The share of time's variance that the covariates explain, from which they cannot be told from it.

What is left of them is then as likely their sensors' noise, on which no series depends.
"""

SPARE_BLOCKS = 4
"""Beyond one for each term, to measure the noise."""

_MOST_STEPS = 20  # of Newton's method. Most fits end within four
_FIRST_STEPS, _FIRST_ROWS = 6, 1 << 14  # of least squares. Each leaves about a tenth of the error
_RIDGE = 1e-6  # which keeps them finite for a covariate that is the time itself
_SETTLED = 0.003  # the move of the mean rank, at which a step is the last
_VALUES_A_KNOT, _MOST_KNOTS = 16, 128  # of the ranks' curve, whose slope is then right to 6%
_CELLS = 1 << 14  # of its table, which stays in the cache
_FARTHEST = 64  # interquartile ranges from the median, to which that table reaches
_DISTINCT = 1e-9  # the share of a covariate's variance that must be its own


@struct
class Dependence:
    """How a series depends on some covariates, in stored units."""

    coefficients: Array
    covariance: Array
    dof: int
    share_of_time: float
    """The share of time's variance that the covariates explain."""
    widening: float
    """The factor by which the coefficients' errors widen the standard deviation of a trend."""
    has_settled: bool = True


@struct
class _Plane:
    """The series as a linear function of the covariates and the time, each from its origin."""

    origins: Sequence[float]
    fences: Array
    """For each covariate, the ends beyond which a reading is a glitch, and stays out of the fit."""
    slopes: Array
    """Those of the covariates, and then the time's."""
    low: float = 0.0
    scale: float = 1.0
    ranks: Array | None = None
    """The rank from 0 to 1 and its slope (rows), in equal cells of the residuals from `low`."""

    def residuals(self, blocks: Sequence[Array]) -> tuple[Array, list[Array], Array | None]:
        """The residuals and the terms of the usable rows, and a mask of those unless it is all."""
        values, *terms = map(offsets, blocks, self.origins)
        for slope, term in zip(self.slopes, terms, strict=True):
            values -= slope * term
        pairs = list(zip(terms, self.fences, strict=False))
        is_whole = all(low <= each.min() and each.max() <= high for each, (low, high) in pairs)
        if is_whole and not np.isnan(values.min()):
            return values, terms, None
        masks = [~np.isnan(values), *((low <= e) & (e <= high) for e, (low, high) in pairs)]
        is_usable = np.all(masks, axis=0)
        return values[is_usable], [each[is_usable] for each in terms], is_usable

    def refitted_to(self, sample: Sequence[Array]) -> "_Plane":
        """The model after a step of least squares on its clipped residuals."""
        residuals, terms, _ = self.residuals(sample)
        if not residuals.size:  # they have overflowed
            raise NoResult
        clipped = residuals.clip(*np.quantile(residuals, [0.05, 0.95]))
        centred = terms - np.mean(terms, axis=1, keepdims=True)
        sizes = np.linalg.norm(centred, axis=1).clip(1e-150)
        products = centred @ centred.T / np.outer(sizes, sizes) + _RIDGE * np.eye(sizes.size)
        step = np.linalg.solve(products, centred @ clipped / sizes) / sizes
        return replace(self, slopes=self.slopes + step)

    def with_ranks_of(self, sample: Sequence[Array]) -> "_Plane":
        residuals = self.residuals(sample)[0]
        residuals = np.sort(residuals[np.isfinite(residuals)])
        if not residuals.size:
            raise NoResult
        count = min(max(residuals.size // _VALUES_A_KNOT, 3), _MOST_KNOTS)
        shares = (np.arange(count) + 0.5) / count
        knots = residuals[(shares * residuals.size).astype(np.intp)]
        middle, reach = knots[count // 2], _FARTHEST * (knots[-1 - count // 4] - knots[count // 4])
        low, high = max(knots[0], middle - reach), min(knots[-1], middle + reach)
        scale = (_CELLS - 2) / (high - low or 1)  # the outer cells take all the values beyond
        ranks = np.interp(low + (np.arange(_CELLS + 1) - 1) / scale, knots, shares)
        table = np.array([(ranks[1:] + ranks[:-1]) / 2, np.diff(ranks) * scale])
        table[1, [0, -1]] = 0
        return replace(self, low=low - 1 / scale, scale=scale, ranks=table)


@np.errstate(all="ignore")
def fit_dependence(
    columns: Sequence[Column], sample: Sequence[Array], workspace: Workspace
) -> Dependence:
    """Fit the first column on the others, of which the last is the time.

    The fit settles on the `sample` of each, which has no missing value, and then on all the rows.
    Raises NoResult, with no message, if the columns cannot be told apart.
    """
    if any(each.min() == each.max() for each in sample):
        raise NoResult
    origins = [np.sort(each)[each.size // 2] for each in sample]
    limits = (np.quantile(e, [0.01, 0.99]) for e in map(offsets, sample[1:-1], origins[1:]))
    fences = np.array([[2 * a - b, 2 * b - a] if a < b else [-np.inf, np.inf] for a, b in limits])
    model = _Plane(origins, fences, np.zeros(len(columns) - 1))
    # Far from the answer, the ranks of a spectrum with sharp lines would lead there only slowly.
    thinned = [each[:: each.size // _FIRST_ROWS + 1] for each in sample]
    for _ in range(_FIRST_STEPS):
        model = model.refitted_to(thinned)
    stages: list[tuple[Sequence[Column], Workspace]] = [(columns, workspace)]
    if sample[0].size < columns[0].length // 2:
        stages.insert(0, (list(map(ArrayColumn, sample)), InMemory(workspace.capacity)))
    for rows, place in stages:
        edges = distinct(block_edges(rows[0].length, FINE_BLOCKS))
        for _ in range(_MOST_STEPS):
            model = model.with_ranks_of(sample)
            sums = sums_by_stretch(rows, edges, partial(_add, model), place)
            step, move, found = _newton_step(sums[sums[:, 0] > 0], model.slopes)
            model = replace(model, slopes=model.slopes + step)
            if not move > _SETTLED:
                break
    return replace(found, has_settled=not move > _SETTLED)


def _add(model: _Plane, blocks: list[Array], starts: Array) -> Array:
    """Each block's count, and its sums of the ranks, of their slopes, and of each term."""
    assert model.ranks is not None
    residuals, terms, is_usable = model.residuals(blocks)
    if is_usable is not None:
        starts = np.append(0, is_usable.cumsum())[starts]
    sums = np.zeros((starts.size, 3 + len(terms)))
    sums[:, 0] = np.diff(starts, append=residuals.size)
    residuals -= model.low
    residuals *= model.scale
    cells = residuals.clip(0, _CELLS - 1, out=residuals).astype(np.intp)
    is_filled, scores = sums[:, 0] > 0, (each.take(cells, mode=UNCHECKED) for each in model.ranks)
    for place, each in enumerate([*scores, *terms] if cells.size else [], 1):
        sums[is_filled, place] = np.add.reduceat(each, starts[is_filled])
    return sums


def _newton_step(sums: Array, slopes: Array) -> tuple[Array, float, Dependence]:
    """The change of the slopes, how far it moves the mean rank, and the fit after it."""
    counts, dof = sums[:, 0], len(sums) - slopes.size - 1
    steepness, weights = sums[:, 2].sum() / counts.sum(), np.sqrt(counts)
    means = np.array([sums[:, 1], counts.cumsum() * counts, *sums[:, 3:].T]) / counts
    ranks, order, *centred = (means - np.average(means, 1, counts)[:, None]) * weights
    sizes = np.linalg.norm(centred, axis=1)
    if dof < SPARE_BLOCKS or not sizes.all() or _are_dependent(centred[:-1] / sizes[:-1, None]):
        raise NoResult
    terms = centred / sizes[:, None]
    share = float(terms[-1] @ terms[:-1].T @ np.linalg.lstsq(terms[:-1].T, terms[-1])[0])
    waves = cosine_waves(np.vstack([weights / np.linalg.norm(weights), terms, order, ranks]))
    target = waves[-1] / steepness if steepness else 0 * waves[-1]
    if is_confounded := share > CONFOUNDED:  # the covariates then take all the drift that they can
        target = target + slopes[-1] * sizes[-1] * waves[-3]
    fit = regress_waves(waves[: -2 - is_confounded], target, is_white=is_confounded)
    own, order = slice(1, slopes.size), waves[-2]
    step = np.append(
        fit.coefficients[own], -slopes[-1] * sizes[-1] if is_confounded else fit.coefficients[-1]
    )
    pulls = waves[own] @ order
    extra = pulls @ fit.covariance[own, own] @ pulls / (order**2 @ fit.spectrum)
    covariance = fit.covariance[own, own] / np.outer(sizes[:-1], sizes[:-1])
    widening = 1.0 if is_confounded else float(np.sqrt(1 + extra))
    found = Dependence((slopes + step / sizes)[:-1], covariance, dof, share, widening)
    return step / sizes, float(np.linalg.norm(step) * steepness / counts.sum() ** 0.5), found


def _are_dependent(unit_rows: Array) -> bool:
    return bool(np.linalg.eigvalsh(unit_rows @ unit_rows.T)[0] < _DISTINCT)
