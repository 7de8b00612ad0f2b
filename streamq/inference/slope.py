"""The slope β at which ⟨Q⟩ of x − β·t is zero, and its confidence interval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamq.arrays import Array, convert, fast_arange, with_nan
from streamq.columns import BLOCK_ROWS, Column, aligned_blocks, ranges
from streamq.engine.methods import Method, compute_sums
from streamq.engine.sampling import read_sample, windows
from streamq.engine.sorting.accumulator import sums_of_array
from streamq.engine.sums import Plan, Sums
from streamq.inference.root_search import RootSearch
from streamq.inference.significance import critical_z, inflation_of
from streamq.runtime.workspace import Workspace

_SUBSAMPLE_ROWS = 1 << 17
_BINNED_FROM = 1 << 22
_FINE_TOLERANCE = 1e-6  # in z, where passes are cheap
_COARSE_TOLERANCE = 0.02
_ZERO = 1e-9  # ⟨Q⟩ can be zero on a whole interval, and the estimate is then its middle


@dataclass(frozen=True)
class Slope:
    """A value is None where the data set no bound."""

    estimate: float | None
    low: float | None
    high: float | None
    span: float
    """The time from the first row to the last."""


class _RowNumbers(Column):
    def __init__(self, length: int) -> None:
        self.dtype, self.length = np.dtype(np.float64), length

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return (fast_arange(*span, np.float64) for span in ranges(start, stop, BLOCK_ROWS))


class _Residuals(Column):
    """x − β·t, each taken from an origin first, so that large offsets cost no precision."""

    def __init__(self, values: Column, times: Column, origins: Array, beta: float) -> None:
        self._columns, self._origins, self._beta = (values, times), origins, beta
        self.dtype = np.dtype(np.float64)
        self.length, self.chunk_rows = values.length, values.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for values, times in aligned_blocks(self._columns, start, stop):
            residuals = _offsets(times, self._origins[1])
            residuals *= -self._beta
            residuals += _offsets(values, self._origins[0])
            yield residuals

    def split_points(self, size: int) -> Array:
        return self._columns[0].split_points(size)


def fit_slope(
    values: Column,
    times: Column | None,
    plan: Plan,
    plain: Sums,
    method: Method,
    alpha: float,
    workspace: Workspace,
) -> Slope:
    """The slope per unit of the ascending `times`, or per row. `plain` is the sums at β = 0."""
    rows = plan.fold.rows
    times = times or _RowNumbers(values.length)
    ends = read_sample(times, [(0, 1), (rows - 1, rows)], workspace)
    span = float(_offsets(ends, ends[0])[1])
    if not 0 < span < math.inf:
        return Slope(None, None, None, span)
    if plain.constant:
        return Slope(0.0, 0.0, 0.0, span)
    spans = windows(rows, values.chunk_rows, _SUBSAMPLE_ROWS)
    x, t = (read_sample(column, spans, workspace) for column in (values, times))
    finite = np.isfinite(x)
    centre = np.sort(x[finite])[finite.sum() // 2] if finite.any() else 0
    origins = np.array([centre, ends[0]], dtype=np.longdouble)
    x, t = _offsets(x[finite], origins[0]), _offsets(t[finite], origins[1])

    plan = replace(plan, picture=False, z_tolerance=_COARSE_TOLERANCE)
    is_large = rows > _SUBSAMPLE_ROWS
    method = "histogram" if rows >= _BINNED_FROM else method if is_large else "pairs"
    passes = {0.0: plain}
    sigma = math.sqrt(plain.untied_variance)  # residuals have no ties

    def z_of(beta: float) -> float:
        residuals = _Residuals(values, times, origins, beta)
        passes[beta] = compute_sums(residuals, plan, method, workspace)
        return passes[beta].q / sigma

    tolerance = _COARSE_TOLERANCE if is_large else _FINE_TOLERANCE
    search = RootSearch(z_of, _typical_gap(x) / span / math.sqrt(rows), tolerance, smooth=is_large)
    search.points[0.0] = plain.q / sigma
    if plain.distinct < plain.used and (not is_large or _jump_in_z(x, rows) > tolerance):
        search.jump = 1e-3 * search.step
    if is_large and x.size > 1:
        critical = critical_z(inflation_of(plain, plan.fold), alpha)
        if _start_from_subsample(search, x, t, plan, critical):
            return Slope(0.0, 0.0, 0.0, span)

    left, right = search.crossing(_ZERO), search.crossing(-_ZERO)
    if left is None or right is None:
        return Slope(None, None, None, span)
    # The noise is judged on the residuals. At β = 0 ties may hide it, so prefer another pass.
    nearest = min(passes, key=lambda beta: (beta == 0 and search.jump > 0, abs(beta - left)))
    critical = critical_z(inflation_of(passes[nearest], plan.fold), alpha)
    estimate, low, high = (left + right) / 2, search.crossing(critical), search.crossing(-critical)
    return Slope(
        estimate,
        None if low is None else min(low, estimate),
        None if high is None else max(high, estimate),
        span,
    )


def _start_from_subsample(
    search: RootSearch, x: Array, t: Array, plan: Plan, critical: float
) -> bool:
    """Aim the search by the subsample. True if the whole interval plainly lies in the jump at 0."""
    rough = RootSearch(partial(_z_in_memory, x, t), search.step, tolerance=0.1, smooth=True)
    gain = math.sqrt(plan.fold.rows / x.size)  # of z, from the subsample to the whole
    rough.step, rough.jump = search.step * gain, search.jump
    rough.evaluate(0.0)
    if search.jump and plan.fold.trials == 1 and plan.ties == "average":
        rough.evaluate(search.jump)
        search.half_jump = half_jump = gain * (rough.points[0.0] - rough.points[search.jump])
        if abs(search.points[0.0]) + critical < half_jump / 2 and half_jump > gain:
            return True
    low, high = rough.crossing(2.0), rough.crossing(-2.0)
    if low is not None and high is not None:
        start = (low + high) / 2
        search.step = max((high - low) / 4 / gain, 1e-14 * abs(start)) or search.step
        # Near zero, the plain analysis is a better start than the subsample.
        if abs(search.points[0.0]) > 2 * gain:
            search.evaluate(start)
    return False


def _z_in_memory(x: Array, t: Array, beta: float) -> float:
    sums = sums_of_array(x - beta * t)
    return sums.q / math.sqrt(sums.untied_variance)


def _offsets(values: Array, origin: np.number) -> Array:
    kind = np.result_type(with_nan(values.dtype), np.float64)
    exact = convert(values, kind) if kind.itemsize > 8 else values
    return np.subtract(exact, kind.type(origin), dtype=kind).astype(np.float64, copy=False)


def _typical_gap(x: Array) -> float:
    """A typical distance from the median, among the values that are not at it."""
    distances = np.sort(np.abs(x[x != 0]))
    return float(distances[distances.size // 2]) if distances.size else 1.0


def _jump_in_z(x: Array, rows: int) -> float:
    """About how far z moves when any slope at all breaks the ties."""
    ordered = np.sort(x)
    sizes = np.diff(np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True]))
    return math.sqrt(rows) * float(sizes @ (sizes - 1)) / max(x.size, 1) ** 2
