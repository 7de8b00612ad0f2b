"""Cutting the selected rows into stretches: by file, by period of time, or by count."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from streamq.core.arrays import WIDE, Array, running_sums
from streamq.core.columns import TASK_ROWS, Column, Sliced, Span
from streamq.core.structs import struct
from streamq.engine.sampling import read_sample
from streamq.runtime.workspace import Workspace
from streamq.selection.origins import Origins
from streamq.selection.rows import Selection
from streamq.selection.time_order import sort_by_time
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY, SECOND, YEAR, Clock, day_number

MONTH_SECONDS = YEAR / 12 / SECOND

_FIRST_MONDAY = 4 * DAY  # after 1970-01-01. Weeks begin on Mondays, as in ISO 8601


@struct
class StretchRows:
    """Rows in an order in which each stretch's lie together, and in which their times ascend."""

    values: Column
    times: Column | None
    firsts: Array
    """The first row of each stretch."""
    counts: Array

    @classmethod
    def at(cls, chosen: Selection, edges: Array) -> "StretchRows":
        """The stretches from each of some rows to the next."""
        times = chosen.times.column if chosen.times else None
        return cls(chosen.values.column, times, edges[:-1], np.diff(edges))

    def filled(self) -> tuple[Array, Array]:
        """The stretches that have rows, in the order in which they lie, and the edges between."""
        filled = np.flatnonzero(self.counts)
        filled = filled[self.firsts[filled].argsort()]
        return filled, running_sums(self.counts[filled])


def by_file(chosen: Selection, files: int, workspace: Workspace) -> StretchRows:
    """A stretch for each of the files, in the order in which they were given."""
    length, times = chosen.values.column.length, chosen.times.column if chosen.times else None
    cut = StretchRows(chosen.values.column, times, *np.zeros((2, files), np.int64))
    if not (length and chosen.files):
        cut.counts[0] = length
        return cut
    numbers, unsorted = chosen.files.column, chosen.unsorted_times
    found = Origins(numbers).ranges(unsorted or numbers, workspace)
    order = found.time_order
    # Rows of one time keep the files' order, which mixes two that meet if the later comes first.
    is_swapped = (found.latest[order[:-1]] == found.earliest[order[1:]]) & (np.diff(order) < 0)
    is_mixed = found.overlapping().size or is_swapped.any()
    if unsorted and cut.times and (is_mixed or numbers.length > length):
        in_time_order = sort_by_time(numbers, unsorted, workspace)[0]
        # A difference belongs to the file of its later row.
        numbers = Sliced(in_time_order, numbers.length - length, numbers.length)
        times = sort_by_time(cut.times, numbers, workspace)[0]
        values, numbers = sort_by_time(cut.values, numbers, workspace)
        found, cut = (
            Origins(numbers).ranges(numbers, workspace),
            replace(cut, values=values, times=times),
        )
        order = np.arange(found.numbers.size)
    counts = found.counts[order]
    cut.counts[found.numbers[order]], cut.firsts[found.numbers[order]] = (
        counts,
        counts.cumsum() - counts,
    )
    return cut


@struct
class Periods:
    """Equal periods of time, which begin at the multiples of their length."""

    times: Series
    length: float
    """In the unit of `Series.absolute`."""
    is_in_months: bool = False
    """Whether they are whole months of the calendar, of which `length` is the mean."""

    def cut(
        self, chosen: Selection, span: Array, workspace: Workspace, *, is_shared: bool
    ) -> tuple[StretchRows, Array]:
        """The periods from the first row to the last, and the absolute times between them.

        The rows lie within `span`. If it `is_shared` with other series, the periods cover it all.
        """
        column = self.times.column
        absolute, stored = self._bounds(span)
        rows = np.zeros(stored.size, np.int64)
        task = partial(_rows_before, column, stored)
        for part in workspace.map(
            "finding the periods", task, column.spans(TASK_ROWS), _RowsBefore
        ):
            rows[part.first : part.first + part.counts.size] += part.counts
        edges = rows.cumsum()
        is_kept = np.diff(edges) > 0
        if is_shared:
            start, end = span + 4 * np.abs(np.spacing(span))  # midnight may have been rounded down
            is_kept |= (absolute[1:] > start) & (absolute[:-1] <= end)
        first, last = np.flatnonzero(is_kept)[[0, -1]]
        return StretchRows.at(chosen, edges[first : last + 2]), absolute[first : last + 2]

    def _bounds(self, span: Array) -> tuple[Array, Array]:
        """The periods' bounds, with one to spare at each end, as absolute and as stored times."""
        times, clock = self.times, self.times.clock
        # Through its digits, so that three times 0.1 is 0.3.
        length, unit, origin = WIDE.type(repr(self.length)), 1, 0
        if clock:
            length, unit = np.rint(length * SECOND).clip(1), SECOND
            origin = _FIRST_MONDAY if length % (7 * DAY) == 0 else 0
        first, last = (math.floor((end * unit - origin) / length) for end in span.astype(WIDE))
        exact = stored = origin + length * (first + np.arange(-1, last - first + 3).astype(WIDE))
        if clock and self.is_in_months:
            exact = stored = _month_starts(clock, span, round(self.length / MONTH_SECONDS))
        if not times.is_date:
            stored = (exact - clock.epoch) / clock.unit if clock else exact
            stored = (stored - times.offset) / WIDE.type(repr(float(times.scale)))
        if times.column.dtype.kind == "f":
            stored = stored.astype(times.column.dtype)
        else:
            stored = np.ceil(stored - 1e-6)  # a whole number may have been rounded upwards
        return (exact / unit).astype(np.float64), stored


def _month_starts(clock: Clock, span: Array, months: int) -> Array:
    """The instants that begin the periods of so many months in a span, and one more at each end."""
    dates = (clock.date_of(int(end * SECOND)) for end in span)
    first, last = ((12 * year + month - 1) // months for year, month, _ in dates)
    starts = range((first - 1) * months, (last + 3) * months, months)
    return np.array(
        [day_number(clock.calendar, m // 12, m % 12 + 1, 1) * DAY for m in starts], WIDE
    )


def time_span(times: Series, workspace: Workspace) -> Array:
    """The absolute times of the first and the last row."""
    rows = [(0, 1), (times.column.length - 1, times.column.length)]
    return times.absolute(read_sample(times.column, rows, workspace))


@struct
class _RowsBefore:
    """How many rows come just before each bound, from the `first` on."""

    first: int
    counts: Array


def _rows_before(times: Column, bounds: Array, span: Span) -> _RowsBefore:
    counts = np.zeros(bounds.size, np.int64)
    for block in times.blocks(*span):
        first, last = bounds.searchsorted(block[[0, -1]].astype(bounds.dtype), "right")
        inside = block.searchsorted(bounds[first:last].astype(block.dtype))
        counts[first : last + 1] += np.diff(inside, prepend=0, append=block.size)
    first, last = np.flatnonzero(counts)[[0, -1]]
    return _RowsBefore(int(first), counts[first : last + 1].copy())
