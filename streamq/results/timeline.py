"""The time, the date and the file of a row, in each form that a result or a figure gives them.

A time is *stored* as its file has it, *in units* once scaled, and *absolute* if it compares between
files, which for dates means seconds since 1970.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.columns import ArrayColumn
from streamq.core.structs import struct
from streamq.entries import Excursion, TimeAxis
from streamq.inference.selected_rows import SelectedRows
from streamq.picture import WITHIN_TRIAL, Picture
from streamq.results.keys import finite
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.sources.times.calendars import SECOND, Clock

UNNAMED_UNIT = "unit of "  # as in "unit of t", for times that state none


class Moment(NamedTuple):
    """A place in the record. Its time is in the user's units."""

    row: int
    time: float | None = None
    date: str | None = None

    @classmethod
    def at(cls, row: int, absolute: float, times: Series) -> "Moment":
        """The moment at an absolute time, which may lie between two rows."""
        date = date_at(absolute, times.clock.calendar) if times.clock else None
        return cls(row, finite(times.from_absolute(absolute)), date)


Locator = Callable[[Sequence[float]], list[Moment]]
"""Gives the moment at each of some positions in a record."""


@struct
class Timeline:
    """Tells when a record's rows came, and in which files."""

    record: SelectedRows
    chosen: Selection
    labels: list[str]
    first_row: int = 0
    """The number that the first row has, if the record is the later part of a longer one."""

    @property
    def times(self) -> Series | None:
        return self.chosen.times

    @property
    def duration(self) -> float:
        """The time from the first row to the last, in the user's units."""
        return self.record.span * float(self.times.scale if self.times else 1)

    def moments(self, positions: Sequence[float]) -> list[Moment]:
        """The moment of the row at each position."""
        rows = [min(max(math.ceil(at), 0), self.record.fold.rows - 1) for at in positions]
        if not ((times := self.times) and rows):
            return [Moment(self.first_row + row) for row in rows]
        stored, dates = self.record.times_at(rows), list[str | None]([None] * len(rows))
        if times.clock:
            instants = replace(times, column=ArrayColumn(stored)).instants().read(0, stored.size)
            dates = [times.clock.spelled(int(instant)) for instant in instants]
        return [
            Moment(self.first_row + row, finite(times.in_units(float(time))), date)
            for row, time, date in zip(rows, stored, dates, strict=True)
        ]

    def files_of(self, rows: Sequence[int]) -> list[str | None]:
        """The file that holds each of some rows, which are numbered as moments are."""
        own = [min(row - self.first_row, self.record.fold.rows - 1) for row in rows]
        numbers = self.record.files_at(own) if own else []
        return [None if number is None else self.labels[number] for number in numbers]

    def time_axis(self) -> TimeAxis | None:
        """The result's `time_axis`, which `TimeRange` reads."""
        if not (times := self.times):
            return None
        first, last = self.moments([0, self.record.fold.rows - 1])
        return TimeAxis(
            start=first.time,
            end=last.time,
            date_start=first.date,
            date_end=last.date,
            units=times.units,
            calendar=times.clock and times.clock.calendar,
        )

    @property
    def is_within_trials(self) -> bool:
        """Whether the trials lie end to end, so that a picture's time is the row within each."""
        return self.record.fold.trials > 1 and not self.record.fold.interleaves

    @property
    def real_clock(self) -> Clock | None:
        """The clock, if a picture's times are absolute. In a model calendar they are in units."""
        clock = None if self.is_within_trials or not self.times else self.times.clock
        return clock if clock and clock.is_real else None

    @property
    def picture_label(self) -> str:
        """The label of a picture's time axis."""
        if self.is_within_trials:
            return WITHIN_TRIAL
        if not (times := self.times):
            return "row" + (" among those selected" if self.chosen.rejected else "")
        has_units = times.units and not self.real_clock and times.units not in times.name
        return times.name + (f" ({times.units})" if has_units else "")

    def picture_times_of(self, rows: Array) -> Array:
        """The places of some rows on a picture's time axis."""
        if self.is_within_trials or not self.times:
            return rows.astype(np.float64)
        times = self.times.in_units(np.interp(rows, *self._sampled) + float(self.record.ends[0]))
        clock = self.real_clock
        return times * (clock.unit / SECOND) + clock.epoch / SECOND if clock else times

    def picture_times_at(self, absolute: Array) -> Array:
        """The places of some absolute times on a picture's time axis."""
        return (
            self.times.from_absolute(absolute) if self.times and not self.real_clock else absolute
        )

    @cached_property
    def _sampled(self) -> tuple[Array, Array]:
        """The rows whose times are at hand, and those times from the first."""
        record = self.record
        rows = np.concatenate([[0.0], record.sample.rows, [record.fold.rows - 1]])
        return rows, np.concatenate([[0.0], record.elapsed, [record.span]])


class TimeRange(NamedTuple):
    """A timeline as a result keeps it. Dates are absolute, in their own `calendar`."""

    start: float
    end: float
    label: str
    calendar: str | None = None
    origin: float = 0.0
    unit: float = 1.0
    """A picture's time t lies at origin + unit·t."""

    @classmethod
    def of(cls, row: dict[str, Any]) -> "TimeRange":
        """The time axis of a result, or of a scan's row."""
        axis = row.get("time_axis")
        if not axis or axis["start"] is None or axis["end"] is None:
            return cls(0, max(row["n_used"] + row["n_missing"] - 1, 1), "row")
        calendar = axis["calendar"]
        start, end = (
            axis[key] and Clock.parse("s", axis[key], calendar)
            for key in ("date_start", "date_end")
        )
        if start and end:
            label = "date" if start.is_real else f"date ({calendar} calendar)"
            return cls(start.epoch / SECOND, end.epoch / SECOND, label, calendar)
        time = row["options"]["time"]  # a line's positions have times without it
        units = f" ({axis['units']})" if axis["units"] else ""
        return cls(axis["start"], axis["end"], f"{time}{units}" if time else axis["units"])

    @classmethod
    def of_picture(cls, row: dict[str, Any], picture: Picture) -> "TimeRange":
        """The time axis on which a result's picture is drawn."""
        times, axis = cls.of(row), row["time_axis"]
        if picture.time_is_date:  # the first release gave no time_axis
            return times if axis else cls(picture.time[0], picture.time[-1], "date", "standard")
        if picture.time_label == WITHIN_TRIAL or not times.calendar:
            return cls(times.start, times.end, picture.time_label)
        unit = (times.end - times.start) / (axis["end"] - axis["start"])
        return times._replace(origin=times.start - axis["start"] * unit, unit=unit)

    def of_entry(self, excursion: Excursion) -> list[float]:
        """The start and the end of an excursion, as a picture's times."""
        dates = excursion.date, excursion.date_end
        if self.label == "date" and (
            clocks := [d and Clock.parse("s", d, self.calendar) for d in dates]
        ):
            return [clock.epoch / SECOND for clock in clocks if clock]
        if excursion.time is None or excursion.time_end is None:
            return [excursion.row, excursion.row_end]
        return [excursion.time, excursion.time_end]

    def at_shares(self, shares: Array) -> Array:
        """The times at some shares of the range, from 0 at its start to 1 at its end."""
        return self.start + shares * (self.end - self.start)


@lru_cache(1 << 12)  # the cells of a grid share their dates
def date_at(absolute: float, calendar: str) -> str:
    """An absolute time as a date, to the microsecond that a float holds."""
    return Clock(calendar=calendar).spelled(round(absolute * 1e6) * 1000)


def time_unit(name: str, units: str | None) -> str:
    """The unit of the time column of that name, which a slope or a rate is per."""
    return (units or f"{UNNAMED_UNIT}{name}").partition(" since ")[0]


def unit_of(times: Series | None) -> str:
    """The unit that a period or a duration is in."""
    return time_unit(times.name, times.units) if times else "row"


def per_of(times: Series | None) -> tuple[str, float]:
    """The unit that a slope or a rate is per, and its length in the times' own unit."""
    return times.per if times and times.per else (unit_of(times), 1.0)


def absolute_per(times: Series | None) -> float:
    """The unit that a rate is per, in that of absolute times."""
    return absolute_unit(times) * per_of(times)[1]


def absolute_unit(times: Series | None) -> float:
    """The user's unit of time, in that of absolute times."""
    return times.clock.unit / SECOND if times and times.clock else 1.0
