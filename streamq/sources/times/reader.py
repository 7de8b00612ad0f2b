"""The one reader of times that are written as text, in a table or in a column of any format."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.core.choices import DateOrder
from streamq.core.columns import Column, Combined, Mapped, RowNumbers
from streamq.errors import InputError
from streamq.sources.labels import is_missing
from streamq.sources.series import Series
from streamq.sources.times.dates import date_series
from streamq.sources.times.patterns import is_pattern_of_times, pattern_like, read_by_pattern
from streamq.sources.times.spellings import (
    DOUBTFUL_ZONES,
    read_date,
    read_duration,
    read_plain_iso,
    respelled,
)

ORDERS: tuple[DateOrder, DateOrder] = ("day-first", "month-first")

_DAY_SECONDS = 86_400
# A date of numbers alone whose day, month and perhaps year could stand in another order.
_UNORDERED = re.compile(r"\D*(\d\d?([-/.]) ?\d\d?\2 ?\d\d)(\d\d)?")
_SMOOTHER = 0.75  # of the path through the dates, under which another reading is the likelier


@dataclass
class TimeReader:
    """Reads the cells of one column, and learns from them how it is spelled."""

    name: str
    order: DateOrder | None = None
    """As it was given, or as a date has proved it."""
    time_format: str | None = None
    is_time: bool = False
    """Whether it is the column of --time. Any other may hold labels that only look like times."""
    holds_dates: bool | None = None
    """False for durations, and None until a cell has told."""
    ambiguous_place: str = ""
    """Where the first date stands that could be day first or month first."""
    is_unordered: bool = False
    """Whether it has dates like 01/02/2020, of which a later one may prove the order."""
    notes: dict[str, None] = field(default_factory=dict)
    _noted_zones: frozenset[str] = frozenset()
    _short_years: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The first and the last cell of each day, if years have two digits."""

    def read(self, cells: Sequence[str], place_of: Callable[[int], str]) -> list[Array]:
        """Dates in nanoseconds, or durations in seconds. While the order is open, it gives both.

        `place_of` names the file and the place of a cell, for messages.
        """
        is_free = not is_pattern_of_times(self.time_format) and self.holds_dates is not False
        if is_free and (plain := read_plain_iso(cells)) is not None:
            self.holds_dates = True
            return [plain]
        both = [self._readings(cell, n, place_of) for n, cell in enumerate(cells)]
        sides = [ORDERS.index(self.order)] if self.order else [0, 1][: 1 + self.is_unordered]
        return [np.array([each[side] for each in both], WIDE) for side in sides]

    def check_years(self, label: str) -> None:
        """Raise InputError if dates like 24/10/13 run more smoothly with the year first."""
        cells = list(chain(*self._short_years.values()))
        if not cells:
            return
        remedy = f"--time-format {shlex.quote(pattern_like(cells[0], 'ymd'))}"
        as_read = [read_date(cell)[self.order == ORDERS[1]] for cell in cells]
        year_first = [read_date(f"20{cell}")[0] for cell in cells]
        note = f"{label}: two-digit years were read as 1969 to 2068"
        if None not in year_first and _path(year_first) < _SMOOTHER * _path(as_read):
            raise InputError(
                f"{label}: the dates in {self.name}, such as {cells[0]!r}, seem to have the year "
                f"first. If so, add {remedy}. If not, give that option the pattern that they have"
            )
        self.notes[note + f". If they come first, add {remedy}" * (None not in year_first)] = None

    def _readings(self, cell: str, index: int, place_of: Callable[[int], str]) -> Sequence[float]:
        """A cell's value day first, and month first."""
        if is_missing(cell):
            return np.nan, np.nan
        is_date, readings = self._parse(cell)
        possible = [order for order, time in zip(ORDERS, readings, strict=True) if time is not None]
        if not possible or self.holds_dates not in (None, is_date):
            raise InputError(f"{place_of(index)}: {cell[:40]!r} in {self.name} {self._fault(cell)}")
        if self.order and self.order not in possible:
            raise InputError(
                f"{place_of(index)}: {cell[:40]!r} in {self.name} is not {self.order}. "
                "Correct it, or see --date-order"
            )
        self.holds_dates = is_date
        if len(possible) == 1:
            self.order = possible[0]
        elif readings[0] != readings[1] and not self.ambiguous_place:
            self.ambiguous_place = place_of(index)
        return [np.nan if time is None else time for time in readings]

    def _parse(self, cell: str) -> tuple[bool, Sequence[float | None]]:
        """Whether a cell is a date, and its readings. Each guess adds a note."""
        if self.time_format and is_pattern_of_times(self.time_format):
            is_date, time = read_by_pattern(cell, self.time_format)
            return is_date, [time] * 2
        if self.time_format and re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", cell):
            return False, [WIDE.type(cell)] * 2  # type: ignore[list-item]
        if not self.holds_dates and (seconds := read_duration(cell)) is not None:
            if self.is_time and re.fullmatch(r"\d\d?:\d\d", cell):
                note = "was read as hours and minutes. If not, add --time-format %M:%S"
                self.notes[f"{self.name} {note}"] = None
            return False, [seconds] * 2
        if (readings := read_date(cell)) == (None, None) and self.is_time:
            readings = read_date(respelled(cell))
            for zone in (DOUBTFUL_ZONES.keys() - self._noted_zones).intersection(
                re.findall("[A-Z]+", cell)
            ):
                self._noted_zones |= {zone}
                pattern = shlex.quote(pattern_like(cell))
                note = f"{zone} was read as {DOUBTFUL_ZONES[zone]}. To take the times as they stand"
                self.notes[f"{note}, add --time-format {pattern}"] = None
        if found := _UNORDERED.match(cell):
            self.is_unordered = True
            if not found[3] and readings != (None, None):
                self._short_years[found[1]] = self._short_years.get(found[1], [cell])[0], cell
        return True, readings

    def _fault(self, cell: str) -> str:
        """Why a cell cannot be read, and what to do."""
        if not self.is_time:
            return "is not a date. Write it like 2020-01-31 23:59:59, or as NA"
        cause = "is not a date or a time like those before it"
        cause = "is not a date, nor a time" if self.holds_dates is None else cause
        cause = f"does not fit {self.time_format!r}" if self.time_format else cause
        if (
            not (pattern := pattern_like(cell) or pattern_like(cell, "ymd"))
            or pattern == self.time_format
        ):
            return f"{cause}. Write it as NA, or give a strptime pattern to --time-format"
        return f"{cause}. If the times are spelled so, add --time-format {shlex.quote(pattern)}"


def side_of(reader_order: str | None, shown: set[str], place: str, name: str) -> int:
    """Which of a column's readings holds: by its own order, or by the one that other files show."""
    orders = {reader_order} if reader_order else shown
    if place and len(orders) != 1:
        raise InputError(
            f"{place}: the dates in {name} are ambiguous, as the day or the month may be first. "
            "Settle it with --date-order day-first or --date-order month-first, or --time-format"
        )
    return int(orders == {ORDERS[1]})


def first_cell(series: Series) -> str:
    """The first value of a column of text that is not missing, or else ""."""
    blocks = series.column.blocks(0, series.column.length) if series.is_text else ()
    cells = (cell.decode() for block in blocks for cell in block[block != b""])
    return next((cell for cell in cells if not is_missing(cell)), "")


def is_time_of_day(cell: str, time_format: str | None) -> bool:
    """Whether a cell may be a time of day, and no format says that it is an elapsed time."""
    is_elapsed = time_format and "%H" not in time_format and "%I" not in time_format
    return not is_elapsed and bool(time_format or re.match(r"\d\d?:\d\d", cell))


def lacks_its_date(label: str, name: str, dates: str) -> InputError:
    """The error for times of day that need a column of dates. Both are named as in a formula."""
    return InputError(
        f"{label}: {name} holds times of day, with no date. Add the column of dates: --define "
        f"{shlex.quote(f'when = {dates} + {name}')} --time when. If they are elapsed times, add "
        "--time-format s"
    )


def times_in_text(
    parts: Sequence[Series], labels: Sequence[str], model: TimeReader
) -> list[Series]:
    """The dates or durations that each file's text spells, as a reader like the `model` finds."""
    readers = [
        _after_a_survey(part, label, replace(model, notes={}, _short_years={}))
        for part, label in zip(parts, labels, strict=True)
    ]
    shown, found = {reader.order for reader in readers if reader.order}, []
    for part, label, reader in zip(parts, labels, readers, strict=True):
        side = side_of(reader.order, set(shown), reader.ambiguous_place, part.name)
        settled = replace(model, order=ORDERS[side], holds_dates=reader.holds_dates)
        column: Column = Mapped(part.column, WIDE, _from_spellings, settled, label)
        series = date_series(part.name, column)
        if reader.holds_dates is False:
            series = Series(part.name, column, "s")
            is_by_day = model.is_time and is_time_of_day(first_cell(part), model.time_format)
            series = _across_midnights(series, label) if is_by_day else series
        found.append(replace(series, notes=(*part.notes, *reader.notes, *series.notes)))
    return found


def _after_a_survey(series: Series, label: str, reader: TimeReader) -> TimeReader:
    """The reader, once it has seen as much of a column as it takes to know its spelling."""
    for block in series.column.blocks(0, series.column.length):
        reader.read([cell.decode() for cell in dict.fromkeys(block.tolist())], lambda _: label)
        is_open = reader.is_unordered and (reader._short_years or not reader.order)
        if reader.holds_dates is not None and not is_open:
            break
    reader.check_years(label)
    return reader


def _from_spellings(block: Array, reader: TimeReader, label: str) -> Array:
    cells, places = np.unique(block, return_inverse=True)
    reader = replace(reader, notes={}, _short_years={})
    return reader.read([c.decode() for c in cells.tolist()], lambda _: label)[0][places]


def _across_midnights(series: Series, label: str) -> Series:
    """Times of day with a day added at each midnight, which must be their only fall."""
    midnights, last, row, is_disordered = list[int](), np.empty(0), 0, False
    for block in series.column.blocks(0, series.column.length):
        filled = np.flatnonzero(~np.isnan(block))
        steps = np.diff(times := np.append(last, block[filled]))
        if (times > _DAY_SECONDS).any():  # they are elapsed times after all
            return series
        is_disordered |= bool(((steps < 0) & (steps > -_DAY_SECONDS / 2)).any())
        midnights += (row + filled[filled.size - steps.size :][steps < 0]).tolist()
        last, row = times[-1:], row + block.size
    if is_disordered:
        raise lacks_its_date(label, series.name, "DATE")
    if not midnights:
        return series
    note = f"{label}: {series.name} has no date, so a day was added at each of its midnights"
    columns = [series.column, RowNumbers(series.column.length)]
    column = Combined(columns, series.column.dtype, partial(_with_days, np.array(midnights)))
    return replace(series, column=column, notes=(note,))


def _with_days(midnights: Array, blocks: list[Array]) -> Array:
    seconds, rows = blocks
    return seconds + _DAY_SECONDS * midnights.searchsorted(rows, "right")


def _path(instants: Sequence[int | None]) -> float:
    """The distance covered from each date to the next, in units of the shortest step."""
    steps = np.abs(np.diff(np.array(instants, float)))
    return float(np.nansum(steps) / steps[steps > 0].min(initial=np.inf))
