"""What is known of each part of an expression before any row is read."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from streamq.core.arrays import DType
from streamq.core.caching import cached_property
from streamq.core.columns import Column, Mapped
from streamq.core.structs import struct
from streamq.selection import compact_dates
from streamq.selection.expressions.program import Slot
from streamq.sources.labels import LABEL
from streamq.sources.masks import names_of_codes
from streamq.sources.series import Series
from streamq.sources.times.calendars import Clock
from streamq.sources.times.dates import date_series
from streamq.sources.times.reader import TimeReader, first_cell, times_in_text
from streamq.sources.times.spellings import read_duration


@struct
class Value:
    """Numbers that a program has read or computed."""

    name: str
    """For messages."""
    slot: Slot
    dtype: DType
    bound: int | None = None
    """If they are whole numbers and none is missing, the most that they can differ from 0."""
    clock: Clock | None = None
    """If they are dates, which are held in nanoseconds since 1970."""
    units: str | None = None
    """If they are the time between two dates."""
    is_bits: bool = False
    """Whether they come from `&`, and so count as true if any bit is set."""


class Stored:
    """A stored column.

    The files may differ in its epoch or its codes, so each way to read it is applied file by file,
    before they are joined.
    """

    def __init__(self, parts: Sequence[Series], join: Callable[[Sequence[Series]], Series]) -> None:
        self._parts, self._join = parts, join
        self.series = join(parts)
        self.name, self.clock, self.units = self.series.name, self.series.clock, self.series.units
        self._instants: dict[tuple[str, str], Column] = {}

    @classmethod
    def of(cls, whole: Series) -> "Stored":
        """One that is not in parts, such as a side table's."""
        return cls([whole], itemgetter(0))

    @cached_property
    def numbers(self) -> Column:
        """The values as the user sees them. Dates are seconds since 1970."""
        whole = self._join(list(map(_as_numbers, self._parts))) if self.clock else self.series
        return whole.unpacked(np.asarray(whole.scale).dtype).column

    @cached_property
    def labels(self) -> Column:
        """The values of a column of text, or the names of an enumeration's codes."""
        return self._join(list(map(_as_labels, self._parts))).column

    @cached_property
    def names(self) -> list[bytes]:
        """The names that an enumeration has in any file."""
        return list(dict.fromkeys(name for part in self._parts for _, name in part.code_names))

    @cached_property
    def bit_names(self) -> dict[bytes, tuple[int, int | None]]:
        """The mask and the value of each named flag that is the same in every file."""
        first, *others = (
            part.bit_names for part in self._parts if part.column.length or part is self._parts[0]
        )
        return {each[0]: each[1:] for each in first if all(each in own for own in others)}

    @cached_property
    def seconds_of_day(self) -> Column | None:
        """The seconds since midnight, if the column is text such as 12:30:00."""
        if read_duration(first_cell(self.series)) is None:
            return None
        return times_in_text([self.series], [self.name], TimeReader(self.name))[0].column

    def instants(self, label: str, complaint: str) -> Column:
        """The values as nanoseconds since 1970. A number that is no date raises the complaint."""
        # The same column each time, so that a program reads it once for both ends of a period.
        if (label, complaint) not in self._instants:
            self._instants[label, complaint] = (
                times_in_text([self.series], [label], TimeReader(self.name, holds_dates=True))[0]
                if self.series.is_text
                else self._join([_as_dates(part, complaint) for part in self._parts])
            ).column
        return self._instants[label, complaint]


Term = Stored | Value | int | float | str
"""A column, some computed values, a number, or what stood in quotes."""


def bound_of(dtype: DType) -> int | None:
    """The most that values of a type can differ from 0, if it is one of integers."""
    return 256**dtype.itemsize if dtype.kind in "iu" else 1 if dtype.kind == "b" else None


def is_text(term: Any) -> bool:
    return isinstance(term, Stored) and term.series.is_text


def is_date(term: Any) -> bool:
    """Whether the term holds dates that are not also numbers which the user knows."""
    if isinstance(term, Stored):
        return term.series.is_date and term.series.ordinals is None
    return isinstance(term, Value) and term.clock is not None


def _as_numbers(series: Series) -> Series:
    return Series(series.name, series.ordinals) if series.ordinals else replace(series, clock=None)


def _as_dates(series: Series, complaint: str) -> Series:
    if series.clock is None:
        return compact_dates.as_dates(series, complaint)
    calendar = Clock(calendar=series.clock.calendar)
    return replace(date_series(series.name, series.instants()), clock=calendar)


def _as_labels(series: Series) -> Series:
    if series.column.dtype == LABEL or not series.code_names:
        return series
    return Series(
        series.name, Mapped(series.column, LABEL, names_of_codes, dict(series.code_names))
    )
