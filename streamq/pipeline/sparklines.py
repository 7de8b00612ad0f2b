"""The level and the rate in a few equal stretches of time, which the text draws as a line.

A stretch that holds an excursion shows its peak, so that the line has all that the finding tells.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.entries import Sparkline
from streamq.inference.kernels import loops
from streamq.inference.profiles import Profile
from streamq.inference.robust_fit import mean
from streamq.inference.selected_rows import SelectedRows
from streamq.pipeline.testing import Outcomes
from streamq.results.change_entries import Movement
from streamq.results.timeline import Timeline

STRETCHES = 32
"""They leave room on a line of 80 characters for a name and a range."""

_HEIGHTS = 8  # as many as there are block characters
_LEAST_RANGE = 12  # standard errors, so that noise alone keeps to the middle heights
_SORTED_VALUES = 1 << 14  # of the sample. They give each median to 6% of the spread


def level_line(timeline: Timeline, found: Outcomes, middle: Any) -> Sparkline | None:
    """The medians, or the means where the finding gives those. `middle` is that of all the rows."""
    record, changes = timeline.record, found.changes
    if not (record.has_sample and record.fold.has_time_profile and 0 < record.span < np.inf):
        return None
    stride = record.elapsed.size // _SORTED_VALUES + 1
    first, length = _place_in_the_line(timeline, found)
    cells = _cells_of(first + length * record.elapsed[::stride] / record.span)
    counts, values = np.bincount(cells, minlength=STRETCHES), record.deviations[::stride]
    levels, error = loops.stretch_medians(values, counts)
    if changes and changes.is_by_means:
        levels, error = np.bincount(cells, values, STRETCHES) / counts, 0.0
    elif (
        stride > 1
        and not record.shares_orders
        and changes
        and changes.analysis.quantities.ranks_are_linear_in_level
    ):
        times = first + length * changes.analysis.quantities.block_times
        levels = _levels_from_ranks(record, found.ranks, times) + float(middle - record.centre)
        error *= (values.size / record.sums.used) ** 0.5
    series = timeline.chosen.values
    levels = series.in_units(levels + float(record.centre))
    moved = _movement_of("level", found)

    def shares_of(rows: Array) -> Array:
        return first + length * np.interp(rows, record.sample.rows, record.elapsed) / record.span

    return _line_of(levels, error * abs(float(series.scale)), moved, shares_of)


def rate_line(found: Outcomes) -> Sparkline | None:
    """The count over the live time. In a scan of channels, it is against the median channel's."""
    if not (rate := found.rates.tested_rate):
        return None
    (start, end), moved = rate.exposure.times[[0, -1]], _movement_of("rate", found)
    edges = rate.exposure.at(np.linspace(start, end, STRETCHES + 1))
    counts, live = rate.counts.rows_between(edges), np.diff(edges)
    # A sliver of live time holds too few rows for a rate.
    rates = np.where(live > live.max() / STRETCHES, rate.scale * counts / live, np.nan)
    error = rate.scale * mean(counts) ** 0.5 / live.max()
    return _line_of(
        rates, error, moved, lambda at: (rate.exposure.time_at(at) - start) / (end - start)
    )


def _place_in_the_line(timeline: Timeline, found: Outcomes) -> tuple[float, float]:
    """Where a record begins and how long it lasts, as shares of its detector's time."""
    if not (rate := found.rates.tested_rate):
        return 0.0, 1.0
    first, last = np.interp(
        rate.times.absolute(timeline.record.ends), rate.exposure.times[[0, -1]], (0, 1)
    )
    return first, last - first


def _levels_from_ranks(record: SelectedRows, ranks: Profile, times: Array) -> Array:
    """The value at each stretch's mean rank, less the median. Ranks hold every row."""
    sums, counts = (np.bincount(_cells_of(times), e, STRETCHES) for e in (ranks.sums, ranks.counts))
    ordered = record.levels.values
    places = np.nan_to_num((1 + sums / counts) / 2 * (ordered.size - 1)).astype(np.intp)
    return np.where(
        counts > 0, ordered.take(places, mode="clip") - ordered[ordered.size // 2], np.nan
    )


def _movement_of(quantity: str, found: Outcomes) -> Movement | None:
    return next((each for each in found.movements if each.quantity == quantity), None)


def _cells_of(shares: Array) -> Array:
    return np.minimum(np.multiply(shares, STRETCHES).astype(np.intp), STRETCHES - 1)


def _line_of(
    levels: Array, error: float, moved: Movement | None, shares_of: Callable[[Array], Array]
) -> Sparkline | None:
    """Scale some levels to heights. `shares_of` places the excursions of `moved` in the time."""
    for each, _ in reversed(moved.excursions) if moved else ():  # the largest is last, and stays
        levels[_cells_of(shares_of(np.array([(each.start + each.stop) / 2])))] = each.peak
    values = levels.tolist()
    known = list(filter(math.isfinite, values))
    if not (known and math.isfinite((high := max(known)) - (low := min(known)))):
        return None
    size = float(max(high - low, _LEAST_RANGE * error)) or 1
    shares = ((each - low / 2 - high / 2) / size + 0.5 for each in values)
    heights = [
        str(min(max(int(e * _HEIGHTS), 0), _HEIGHTS - 1)) if math.isfinite(e) else " "
        for e in shares
    ]
    return Sparkline(heights="".join(heights), low=low, high=high)
