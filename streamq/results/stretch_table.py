"""The table of stretches: compact arrays that read as a sequence of dicts, and its CSV."""

import csv
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from pathlib import Path
from typing import Any, get_args

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.entries import Alert, TableRow
from streamq.inference.lines.spectra import LINE_COLUMNS
from streamq.results.timeline import date_at
from streamq.runtime.files import atomic
from streamq.scan_result import csv_cell
from streamq.sources.times.calendars import CALENDARS

_LEVELS = ("median", "median_error", "lower_quartile", "upper_quartile", "fit")
COLUMNS = ("series", "group", "file", "start", "end", "rows", "missing", "rate", *_LEVELS)

STATUSES = ("", "unjudged", "good", "settled", "ongoing", "new")
"""Those of a monitor's run, from the best. Other stretches have the first."""

QUANTITIES = get_args(Alert.__annotations__["quantity"])

STRETCH = np.dtype(
    [
        ("file", np.int32),  # its number, or −1
        *((name, np.float64) for name in ("start", "end", "live")),  # as `Series.absolute` has them
        *((name, np.int64) for name in ("rows", "missing")),
        *((name, np.float64) for name in _LEVELS),
        ("status", np.int8),  # a place in STATUSES
        ("alerts", np.uint16),  # a bit for each of the QUANTITIES
    ]
)
AXIS = np.dtype(
    [
        ("stretches", np.int32),
        ("kind", np.int8),  # a place in CALENDARS, or one of the two below
        ("unit", np.float64),  # the unit that a rate is per, in that of `start`
    ]
)
ROW_NUMBERS, NUMBERS = -2, -1

_NO_LINES = np.empty((0, len(LINE_COLUMNS)))
_AT_ONCE = 1024  # stretches that become Python objects together


@struct
class Stretches:
    """The stretches of some series, end to end, and each series' axis of time."""

    cells: Array
    axes: Array
    lines: Array
    """With --peak, the `LINE_COLUMNS` of each cell. Otherwise it has no rows."""

    @classmethod
    def joined(cls, parts: Sequence["Stretches"]) -> "Stretches":
        return cls(
            np.concatenate([np.empty(0, STRETCH), *(part.cells for part in parts)]),
            np.concatenate([np.empty(0, AXIS), *(part.axes for part in parts)]),
            np.concatenate([_NO_LINES, *(part.lines for part in parts)]),
        )


NO_STRETCHES = Stretches(np.empty(0, STRETCH), np.zeros(1, AXIS), _NO_LINES)
"""Those of one series that has none."""


class StretchTable(Sequence[TableRow]):
    """A dict for each stretch of each series, which is made only when it is asked for."""

    @np.errstate(all="ignore")
    def __init__(
        self, stretches: Stretches, names: Sequence[tuple[str, Any]], files: Sequence[str]
    ) -> None:
        """`names` has the name and the group of each series."""
        self._stretches, self._names, self._files = stretches, names, files
        self._stops = stretches.axes["stretches"].cumsum(dtype=np.int64)
        self._is_judged = bool(stretches.cells["status"].any())
        ends = (stretches.cells[key] for key in ("start", "end"))
        self._has_fractions = any((np.round(each * 1e6) % 1e6 > 0).any() for each in ends)
        self._columns = COLUMNS + LINE_COLUMNS * bool(stretches.lines.size)
        self._columns += ("status", "alerts") * self._is_judged

    def __len__(self) -> int:
        return self._stretches.cells.size

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        if isinstance(places, range):
            return [self[place] for place in places]
        return TableRow(zip(self._columns, next(self._lines(places, places + 1)), strict=True))

    def __iter__(self) -> Iterator[TableRow]:
        lines = self._lines(0, len(self))
        return (TableRow(zip(self._columns, line, strict=True)) for line in lines)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} stretches, which pandas.DataFrame takes>"

    def save(self, path: Path) -> None:
        """Write CSV, whole or not at all."""
        with (
            atomic(path) as partial,
            partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(self._columns)
            cell = lru_cache(_AT_ONCE, typed=True)(csv_cell)
            writer.writerows(
                (*map(cell, line[:5]), *line[5:]) for line in self._lines(0, len(self))
            )

    def _lines(self, start: int, stop: int) -> Iterator[tuple[Any, ...]]:
        while start < stop:
            series = int(self._stops.searchsorted(start, "right"))
            last = min(stop, start + _AT_ONCE, int(self._stops[series]))
            _, kind, unit = self._stretches.axes[series].item()
            cells, lines = self._stretches.cells[start:last], self._stretches.lines[start:last]
            for cell, line in zip(cells.tolist(), lines.tolist() or repeat(()), strict=False):
                file, first, end, live, rows, missing, *levels, status, alerts = cell
                yield (
                    *self._names[series],
                    self._files[file] if file >= 0 else None,
                    _cell_of_time(first, kind, self._has_fractions),
                    _cell_of_time(end, kind, self._has_fractions),
                    rows,
                    missing,
                    (rows + missing) / live * unit if 0 < live < math.inf else None,
                    *(level if math.isfinite(level) else None for level in (*levels, *line)),
                    *((STATUSES[status], _quantities_in(alerts)) if self._is_judged else ()),
                )
            start = last


@lru_cache
def _quantities_in(bits: int) -> str:
    return " ".join(name for at, name in enumerate(QUANTITIES) if bits >> at & 1)


def _cell_of_time(absolute: float, kind: int, has_fractions: bool) -> str | float | None:
    """An end of a stretch: a row's number, a time, or a date in ISO 8601."""
    if not math.isfinite(absolute):
        return None
    if kind < 0:
        return int(absolute) if kind == ROW_NUMBERS else absolute
    # All dates have the same parts, since pandas parses a column by one form.
    day, _, time = date_at(absolute, CALENDARS[kind]).partition(" ")
    return f"{day}T{time or '00:00:00'}" + ".000000" * (has_fractions and "." not in time)
