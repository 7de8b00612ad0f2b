"""The slope β at which ⟨Q⟩ of x − β·t is zero, and its confidence interval."""

import math
from collections.abc import Callable
from dataclasses import replace

from streamq.core.choices import Method
from streamq.core.structs import struct
from streamq.engine.methods import compute_sums
from streamq.engine.quantiles import quantiles_near
from streamq.engine.sorting.accumulator import sums_of_array
from streamq.engine.sums import Plan, Sums
from streamq.inference.residuals import Residuals, typical_distance
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.root_search import RootSearch
from streamq.inference.trend.pooling import PooledGroups

_LARGE_ROWS = 1 << 17  # past this a pass is costly, so a sample aims the search and it stops sooner
_AIMING_ROWS = 1 << 15  # of that sample: a few milliseconds a step
_BINNED_FROM = 1 << 22  # rows, from which a pass by bins is faster than a sort
_FINE_TOLERANCE = 1e-6  # in z, where passes are cheap
_COARSE_TOLERANCE = 0.02  # in z: 1% of the half-width of a 95% interval
_LINEAR_SHARE = 0.3  # of the greatest z
_FLOAT_RANGE = 1e270  # past it, the search itself would overflow
_ZERO = 1e-9  # ⟨Q⟩ can be zero on a whole interval, and the estimate is then its middle


@struct
class Slope:
    """A slope and its interval, in stored units. A value is None where the data set no bound."""

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    span: float = 0.0
    """The time from the first row to the last."""
    intercept: float | None = None
    """The line's value at the first row."""
    is_rough: bool = False
    """Whether it is from a summary that is too coarse for this series."""


def fit_slope(
    record: SelectedRows,
    plan: Plan,
    method: Method,
    critical_z: Callable[[Sums], float],
    pool: PooledGroups | None = None,
) -> Slope:
    """Find the slope per unit of time, or per row, and its interval.

    `critical_z` gives the |z| at the interval's ends, from the sums of the residuals.
    """
    plain, span, rows = record.sums, record.span, plan.fold.rows
    if not 0 < span < math.inf:
        return Slope(span=span)
    line = Residuals(record.values, record.times, record.centre, record.ends[0])
    if plain.constant:
        return Slope(0.0, 0.0, 0.0, span, _median(line, record))
    line.rounding_step, line.seed = record.rounding_step, record.seed
    is_large = rows > _LARGE_ROWS
    plan = replace(plan, picture=False, z_tolerance=_COARSE_TOLERANCE)
    method = "histogram" if rows >= _BINNED_FROM else method if is_large else "pairs"
    tied_times = record.times if record.shares_orders else None
    passes: dict[float, Sums] = {}
    sigma = math.sqrt(plain.untied_variance)  # residuals have no ties

    def z_of(beta: float) -> float:
        residuals = replace(line, beta=beta)
        if pool:
            sums = pool.sums(method, residuals)
        else:
            sums = compute_sums(residuals, plan, method, record.workspace, tied_times)
        passes[beta] = sums.without_sample()
        return sums.q / sigma

    step = typical_distance(record.deviations) / span / math.sqrt(plain.used)
    search = RootSearch(z_of, step, _COARSE_TOLERANCE if is_large else _FINE_TOLERANCE, is_large)
    start = (
        _rough_slope_of_sample(search, record, plain.q / sigma)
        if is_large and record.elapsed.size > 1 and not pool
        else 0.0
    )
    if not line.rounding_step:
        passes[0.0], search.points[0.0] = plain, plain.q / sigma
        search.jump = 1e-3 * search.step if record.jump > search.tolerance else 0.0
    search.evaluate(start)

    if (found := solve(search, passes, critical_z, plain.used)) is None:
        return Slope(span=span)
    return Slope(*found, span, _median(replace(line, beta=found[0]), record))


def solve(
    search: RootSearch, passes: dict[float, Sums], critical_z: Callable[[Sums], float], used: int
) -> tuple[float, float | None, float | None] | None:
    """Find the zero of z and the ends of its interval.

    Each of the search's steps adds to `passes`.
    """
    if not 1 / _FLOAT_RANGE < search.step < _FLOAT_RANGE:
        return None
    left, right = search.crossing(_ZERO), search.crossing(-_ZERO)
    if left is None or right is None:
        return None
    # The noise is judged on the residuals. At β = 0 ties may hide it, so prefer another pass.
    nearest = min(passes, key=lambda beta: (beta == 0 and search.jump > 0, abs(beta - left)))
    critical = critical_z(passes[nearest])
    estimate, low, high = (left + right) / 2, search.crossing(critical), search.crossing(-critical)
    if (low is None or high is None) and critical > (linear := _LINEAR_SHARE * used**0.5) > 3:
        # Under wandering noise the critical z may exceed any that is possible. Then z is
        # extrapolated from near its zero.
        low, high = (
            None if end is None else estimate + (end - estimate) * critical / linear
            for end in (search.crossing(linear), search.crossing(-linear))
        )
    return (
        estimate,
        None if low is None else min(low, estimate),
        None if high is None else max(high, estimate),
    )


def _rough_slope_of_sample(search: RootSearch, record: SelectedRows, z: float) -> float:
    """Estimate the slope on the sample, to give the root search its start and its step.

    `z` is the whole record's z at β = 0.
    """
    thinned = slice(None, None, max(record.elapsed.size // _AIMING_ROWS, 1))
    x, t = record.dithered[thinned], record.elapsed[thinned]

    def z_of_sample(beta: float) -> float:
        sums = sums_of_array(x - beta * t)
        return sums.q / math.sqrt(sums.untied_variance)

    gain = math.sqrt(record.sums.used / x.size)  # of z, from the sample to the whole
    rough = RootSearch(z_of_sample, search.step * gain, tolerance=0.1, smooth=True)
    rough.evaluate(0.0)
    low, high = rough.crossing(2.0), rough.crossing(-2.0)
    if low is None or high is None:
        return 0.0
    start = (low + high) / 2
    search.step = max((high - low) / 4 / gain, 1e-14 * abs(start)) or search.step
    # Near 0, the whole record's z is a better guide than the sample's.
    return start if abs(z) > 20 * gain else z * search.step


def _median(residuals: Residuals, record: SelectedRows) -> float | None:
    sample = residuals.at(record.sample.rows, record.sample.values, record.sample_times)
    (median,), _ = quantiles_near(residuals, sample, (0.5,), record.workspace)
    median += float(record.centre)
    return median if math.isfinite(median) else None
