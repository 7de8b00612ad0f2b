"""The slope β at which ⟨Q⟩ of x − β·t is zero, and its confidence interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamq.arrays import Array
from streamq.columns import Column, Sliced
from streamq.engine.binning.bins import SortedSample
from streamq.engine.methods import Method, compute_sums
from streamq.engine.sampling import even_sample, read_sample
from streamq.engine.sorting.accumulator import sums_of_array
from streamq.engine.sums import Plan, Sums
from streamq.inference.medians import median_near
from streamq.inference.residuals import Residuals, RowNumbers, offsets, rounding_step
from streamq.inference.root_search import RootSearch
from streamq.inference.significance import critical_z, inflation_of
from streamq.runtime.workspace import Workspace

_SUBSAMPLE_ROWS = 1 << 17
_BINNED_FROM = 1 << 22
_FINE_TOLERANCE = 1e-6  # in z, where passes are cheap
_COARSE_TOLERANCE = 0.02
_HARMLESS_JUMP = 0.05  # in z
_ZERO = 1e-9  # ⟨Q⟩ can be zero on a whole interval, and the estimate is then its middle


@dataclass(frozen=True)
class Slope:
    """A value is None where the data set no bound."""

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    span: float = 0.0
    """The time from the first row to the last."""
    intercept: float | None = None
    """The line's value at the first row."""
    rounding_step: float = 0.0
    """Over which each value was spread."""


def fit_slope(
    values: Column,
    times: Column | None,
    plan: Plan,
    plain: Sums,
    method: Method,
    alpha: float,
    workspace: Workspace,
    *,
    shares_orders: bool,
) -> Slope:
    """The slope per unit of the ascending `times`, or per row. `plain` is the sums at β = 0.

    `shares_orders` says whether rows with equal times shared their orders there.
    """
    rows = plan.fold.rows
    values, times = Sliced(values, 0, rows), Sliced(times or RowNumbers(rows), 0, rows)
    ends = read_sample(times, [(0, 1), (rows - 1, rows)], workspace)
    span = float(offsets(ends, ends[0])[1])
    if not 0 < span < math.inf:
        return Slope(span=span)
    stride = max(plain.used // _SUBSAMPLE_ROWS, 1)
    sample = even_sample([values, times, RowNumbers(rows)], stride, workspace)
    finite = np.sort(sample[0][np.isfinite(sample[0])])
    centre = finite[finite.size // 2] if finite.size else 0
    line = Residuals(values, times, centre, ends[0])
    if plain.constant:
        return Slope(0.0, 0.0, 0.0, span, _median(line, sample, workspace))

    is_large = rows > _SUBSAMPLE_ROWS
    tolerance = _COARSE_TOLERANCE if is_large else _FINE_TOLERANCE
    levels = SortedSample(offsets(finite, centre))
    jump = _jump_in_z(levels, plain.used) if plain.distinct < plain.used else 0.0
    if jump > _HARMLESS_JUMP:
        known = np.concatenate([plain.extremes.lowest, plain.extremes.highest])
        if levels.distinct.size < 2:  # the other values are too rare for the sample
            levels = SortedSample(offsets(known[np.isfinite(known)], centre))
        line.rounding_step = rounding_step(levels)

    plan = replace(plan, picture=False, z_tolerance=_COARSE_TOLERANCE)
    method = "histogram" if rows >= _BINNED_FROM else method if is_large else "pairs"
    tied_times = times if shares_orders else None
    passes: dict[float, Sums] = {}
    sigma = math.sqrt(plain.untied_variance)  # residuals have no ties

    def z_of(beta: float) -> float:
        passes[beta] = compute_sums(replace(line, beta=beta), plan, method, workspace, tied_times)
        return passes[beta].q / sigma

    def z_of_sample(beta: float) -> float:
        sums = sums_of_array(replace(line, beta=beta).of(*sample))
        return sums.q / math.sqrt(sums.untied_variance)

    step = _typical_gap(levels.values) / span / math.sqrt(plain.used)
    search = RootSearch(z_of, step, tolerance, smooth=is_large)
    start = 0.0
    if is_large and sample[0].size > 1:
        start = _aim(search, z_of_sample, math.sqrt(plain.used / sample[0].size), plain.q / sigma)
    if not line.rounding_step:
        passes[0.0], search.points[0.0] = plain, plain.q / sigma
        search.jump = 1e-3 * search.step if jump > tolerance else 0.0
    search.evaluate(start)

    left, right = search.crossing(_ZERO), search.crossing(-_ZERO)
    if left is None or right is None:
        return Slope(span=span)
    # The noise is judged on the residuals. At β = 0 ties may hide it, so prefer another pass.
    nearest = min(passes, key=lambda beta: (beta == 0 and search.jump > 0, abs(beta - left)))
    critical = critical_z(inflation_of(passes[nearest], plan.fold), alpha)
    estimate, low, high = (left + right) / 2, search.crossing(critical), search.crossing(-critical)
    return Slope(
        estimate,
        None if low is None else min(low, estimate),
        None if high is None else max(high, estimate),
        span,
        _median(replace(line, beta=estimate), sample, workspace),
        line.rounding_step,
    )


def _aim(search: RootSearch, z_of_sample: Callable[[float], float], gain: float, z: float) -> float:
    """Set the search's step by the sample, and return where to begin. `gain` is √(n/its size)."""
    rough = RootSearch(z_of_sample, search.step * gain, tolerance=0.1, smooth=True)
    rough.evaluate(0.0)
    low, high = rough.crossing(2.0), rough.crossing(-2.0)
    if low is None or high is None:
        return 0.0
    start = (low + high) / 2
    search.step = max((high - low) / 4 / gain, 1e-14 * abs(start)) or search.step
    return start if abs(z) > 2 * gain else 0.0  # near zero, the plain analysis knows better


def _median(residuals: Residuals, sample: list[Array], workspace: Workspace) -> float | None:
    median = float(residuals.value_origin) + median_near(
        residuals, residuals.of(*sample), workspace
    )
    return median if math.isfinite(median) else None


def _typical_gap(x: Array) -> float:
    """A typical distance from the median, among the values that are not at it."""
    distances = np.sort(np.abs(x[x != 0]))
    return float(distances[distances.size // 2]) if distances.size else 1.0


def _jump_in_z(sample: SortedSample, used: int) -> float:
    """About how far z moves when any slope at all breaks the ties."""
    pairs = float(sample.counts @ (sample.counts - 1))
    return math.sqrt(used) * pairs / max(sample.size, 1) ** 2
