"""Matching a side table to the rows: its checks, its columns, and a count of the rows it lacks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import TASK_ROWS, Column, Span
from streamq.core.structs import struct
from streamq.errors import InputError, NotCovered
from streamq.runtime.workspace import Workspace
from streamq.selection.expressions.terms import Stored
from streamq.selection.groups import name_of
from streamq.selection.origins import FileNumbers, Origins
from streamq.selection.request import Request
from streamq.selection.side_tables.common_clock import CommonClock, common_clock
from streamq.selection.side_tables.exact_keys import Codes, codes_of_columns, codes_of_files
from streamq.selection.side_tables.lookup import (
    Interpolated,
    RepeatedKey,
    SideRows,
    is_blank,
    looked_up,
    rounding_of,
)
from streamq.selection.side_tables.side_table import SideTable
from streamq.sources.series import Series

# A run that ends later than the side table by so many times its span is on another clock, and a
# monitor would wait for it in vain.
_HOPELESS = 100


@struct
class RowKeys:
    """What the inputs offer to a side table."""

    columns: dict[str, Stored | None]
    """The column of each of our keys. None is the row's file."""
    labels: Sequence[str]
    file_starts: Array
    request: Request


class Attached:
    """A side table whose keys have been matched to those of the rows."""

    def __init__(
        self, table: SideTable, theirs: dict[str, Stored], rows: RowKeys, workspace: Workspace
    ) -> None:
        self._table, self._theirs, self._rows, self._workspace = table, theirs, rows, workspace
        length = theirs[table.keys[0]].series.column.length
        matches = [
            codes_of_files(rows.labels, rows.file_starts, theirs[name])
            if (own := rows.columns[key]) is None
            else codes_of_columns(own, theirs[name])
            for key, name in table.exact.items()
        ]
        self._codes = reduce(Codes.together_with, matches) if matches else None
        self._side_codes = self._codes.theirs if self._codes else np.ones(length, np.int64)
        self._clock: CommonClock | None = None
        self._span = -np.inf, np.inf
        """The first and the last of the rows' times."""
        are_unique = self._codes and self._codes.count == np.count_nonzero(self._side_codes)
        times = rows.columns[table.along] if table.along else None
        if times and not (table.are_bounds_spare and are_unique):
            bounds = [theirs[name].series for name in table.bounds]
            self._clock = common_clock(times.series, bounds, table.label, rows.request, workspace)
        if rows.file_starts[-1]:
            self._check_overlap()
        if len(theirs) == len(table.keys):  # no column is used, which would show a repeated key
            self._side_rows(self._side_codes, is_held=True)

    def series(self, name: str) -> Series:
        """One of its columns, for each of the rows."""
        own, clock = self._theirs[name].series, self._clock
        own = own if own.is_date else own.unpacked()
        values, is_held = (
            own.column.read(0, own.column.length),
            bool(own.code_names or own.bit_names),
        )
        side = self._side_rows(values, is_held=is_held)
        keys = self._codes.ours if self._codes else None, clock.column if clock else None
        column = looked_up(*keys, side, has_dates=bool(clock and clock.ours.clock))
        notes = [*own.notes, *(clock.notes if clock else ())]
        notes += self._count_missing(name, column, side.longest_gap)
        return replace(own, column=column, notes=tuple(notes), ordinals=None, fill=None)

    def _side_rows(self, values: Array, *, is_held: bool) -> SideRows:
        bounds = self._clock.theirs if self._clock else []
        try:
            return SideRows.of(self._side_codes, bounds, values, is_held=is_held)
        except RepeatedKey as repeat:
            raise self._repeat_error(*repeat.args) from None

    def _check_overlap(self) -> None:
        """Raise InputError if no row can match, or NotCovered if a monitor's run must wait."""
        table, clock, label = self._table, self._clock, self._rows.labels[0]
        if clock and np.isfinite(clock.theirs).any():
            first, last = np.nanmin(clock.theirs), np.nanmax(clock.theirs)
            files, earliest, latest = self._ranges_of(clock.column)
            self._span = np.fmin.reduce(earliest), np.fmax.reduce(latest)
            lag = latest - last - rounding_of(last, are_dates=bool(clock.ours.clock))
            self._wait_for(files[(lag > 0) & (lag < _HOPELESS * (last - first))])
            if (latest < first).all() or (earliest > last).all():
                raise InputError(
                    f"the clocks do not overlap: {clock.ours.name} goes "
                    f"{clock.span_in_words(np.array(self._span))} in {label}, and "
                    f"{table.bounds[0]} {clock.span_in_words(np.array([first, last]))} in "
                    f"{table.label}. Put them on one clock, with --time-format or --define"
                )
        elif clock:
            self._wait_for(np.arange(len(self._rows.labels)))
            raise InputError(f"{table.label} has no line with a time. Check the file, and its --on")
        if self._codes:
            files, _, highest = self._ranges_of(self._codes.ours)
            self._wait_for(files[highest == 0])
            if not highest.any():
                raise InputError(
                    f"no row of {label} has the {' and '.join(table.exact)} of any line of "
                    f"{table.label}. Check that --on pairs the right columns"
                )

    def _ranges_of(self, column: Column) -> tuple[Array, Array, Array]:
        """The files that have rows, and the least and the greatest value of a column in each."""
        found = Origins(FileNumbers(self._rows.file_starts)).ranges(column, self._workspace)
        return found.numbers, found.earliest, found.latest

    def _wait_for(self, files: Array) -> None:
        if files.size and self._rows.request.is_part:
            error = NotCovered(f"{self._table.label} does not cover it yet")
            error.paths = [self._rows.labels[number] for number in files]
            raise error

    def _count_missing(self, name: str, column: Column, longest_gap: float) -> list[str]:
        """The warning on the rows that get no value, if there are any."""
        if isinstance(column, Interpolated) and column.covers(*self._span):
            return []
        spans = column.spans(TASK_ROWS)
        if not (count := sum(self._workspace.map("joining", partial(_blanks, column), spans, int))):
            return []
        unit = " s" if self._clock and self._clock.ours.clock else ""
        gaps = f", or in a gap of over {longest_gap:.3g}{unit}" * bool(longest_gap)
        return [
            f"{name} is missing in {count:,} of the {column.length:,} rows: they lie outside "
            f"{self._table.label}{gaps}, or it has no value for them"
        ]

    def _repeat_error(self, *lines: int) -> InputError:
        table = self._table
        used = table.keys if self._clock else table.exact.values()
        keys = [(name, self._theirs[name].series) for name in used]
        cells = (f"{n} = {name_of(s, s.column.read(lines[1], lines[1] + 1)[0])}" for n, s in keys)
        kind = "intervals that overlap" if self._clock and table.bounds[1:] else "a duplicate key"
        first, second = sorted(line + 1 for line in lines)
        return InputError(
            f"{table.label} has {kind}, in its rows {first:,} and {second:,}: {', '.join(cells)}. "
            "Remove one of them, or add a key that tells them apart to --on"
        )


def _blanks(column: Column, span: Span) -> int:
    return sum(int(np.count_nonzero(is_blank(block))) for block in column.blocks(*span))
