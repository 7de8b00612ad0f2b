"""Dates, as nanoseconds since 1970 in a float that is wide enough to hold them exactly."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, nan_where
from streamq.core.columns import Column, Mapped, aligned_blocks
from streamq.errors import InputError
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY, Clock

Readings = tuple[int | None, int | None]
"""A date read day first and month first, or None where that gives no date."""

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9}
_NANOSECONDS |= {"h": 3600 * 10**9, "D": 86400 * 10**9, "W": 7 * 86400 * 10**9}
NOT_A_TIME = -(2**63)
JULIAN_EPOCH = -2_440_587 * DAY - DAY // 2  # the instant of Julian date 0
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_PLAIN_ISO = r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+"
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?|[a-z]{3,9})(?P=mark)(?P<day>\d\d?)",
    r"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)(?P<either>)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[-/ .,]*(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,9})[-/ .]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/ ,]+(?P<year>\d{4})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=t)",
    r"(?P<year>\d{4})-(?P<month>\d\d)(?P<day>)$",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = (
    r"(?:(?:t|_|,? +)(?P<hour>\d\d?)(?P<colon>:?)(?P<minute>\d\d)"
    r"(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?(?:\s*(?P<half>[ap])\.?m\.?)?)?"
    r" *(?:z|utc|gmt)?(?:(?(hour)|(?!))(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
)


def date_series(name: str, nanoseconds: Column) -> Series:
    return Series(name, nanoseconds, "s", 1e-9, clock=Clock(), is_date=True)


def tick_series(name: str, ticks: Column, kind: str, where: str) -> Series:
    """A series of dates or durations, from int64 counts of a unit such as datetime64[us]."""
    unit = kind.partition("[")[2].removesuffix("]") or "ns"
    is_date = kind.startswith("datetime")
    if is_date and unit in ("M", "Y"):
        return date_series(name, Months(ticks, 12 if unit == "Y" else 1))
    if unit not in _NANOSECONDS:
        raise InputError(f"{where}: {name} is {kind}. Convert it to a unit from weeks to ns")
    column = Ticks(ticks, _NANOSECONDS[unit])
    return date_series(name, column) if is_date else Series(name, column, "s", 1e-9)


def read_date(text: str) -> Readings:
    """Read a date in any usual spelling, both day first and month first."""
    for pattern in _patterns():
        if match := pattern.fullmatch(text):
            break
    else:
        return None, None
    part = match.groupdict()
    year, month, day = int(part["year"]), _month(part["month"]), int(part["day"] or 1)
    if len(part["year"]) == 2:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    clock = _time_of_day(part)
    day_first = _instant(year, month, day, clock)
    return day_first, _instant(year, day, month, clock) if "either" in part else day_first


def read_plain_iso(texts: Sequence[str]) -> Array | None:
    """All the dates at once, if each is in the commonest spelling."""
    if not re.fullmatch(_PLAIN_ISO, "\n".join(texts) + "\n", re.ASCII):
        return None
    try:
        return np.array(texts, "datetime64[us]").view(np.int64).astype(WIDE) * 1000
    except ValueError:
        return None


class Ticks(Mapped):
    """Instants from counts of a fixed unit. The count 0 is the instant `origin`."""

    def __init__(self, source: Column, nanoseconds: int, origin: int = 0) -> None:
        super().__init__(source, WIDE)
        self._nanoseconds, self._origin = nanoseconds, WIDE.type(origin)

    def change(self, block: Array) -> Array:
        counts = nan_where(block, block == NOT_A_TIME).astype(WIDE, copy=False)
        return counts * self._nanoseconds + self._origin


def julian_series(name: str, days: Column, fractions: Column, epoch: int = JULIAN_EPOCH) -> Series:
    """A series of dates from days in two parts, as astropy stores its times."""
    return date_series(name, _JulianDates(days, fractions, epoch))


def dates_in_text(series: Series, label: str) -> Series:
    """A series of dates from one of text. Reading a cell that spells none raises InputError."""
    dates = date_series(series.name, _TextDates(series.column, f"{label}: {series.name}"))
    return replace(dates, notes=series.notes)


class _JulianDates(Column):
    def __init__(self, days: Column, fractions: Column, epoch: int) -> None:
        self._parts, self._epoch = (days, fractions), epoch
        self.dtype, self.length, self.chunk_rows = WIDE, days.length, days.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        whole, rest = divmod(self._epoch, DAY)
        for days, fractions in aligned_blocks(self._parts, start, stop):
            yield np.rint((days.astype(WIDE) + whole + fractions) * DAY + rest)

    def split_points(self, size: int) -> Array:
        return self._parts[0].split_points(size)


class _TextDates(Mapped):
    def __init__(self, source: Column, subject: str) -> None:
        super().__init__(source, WIDE)
        self._subject = subject

    def change(self, block: Array) -> Array:
        cells, places = np.unique(block, return_inverse=True)
        texts = [cell.decode(errors="replace") for cell in cells.tolist()]
        if (instants := read_plain_iso(texts)) is None:
            instants = np.array([self._instant(text) if text else np.nan for text in texts], WIDE)
        return instants[places]

    def _instant(self, text: str) -> Any:
        day_first, month_first = read_date(text)
        if day_first is None or day_first != month_first:
            raise InputError(
                f"{self._subject} holds text, which is not numeric, nor a date like 2020-01-31: "
                f"{text!r}. Choose another series"
            )
        return WIDE.type(day_first)


class Months(Mapped):
    """Instants from counts of `months`. The count 0 begins `first` months after January 1970."""

    def __init__(self, source: Column, months: int, first: int = 0) -> None:
        super().__init__(source, WIDE)
        self._months, self._first = months, first

    def change(self, block: Array) -> Array:
        missing = (block == NOT_A_TIME) | np.isnan(block)
        months = np.where(missing, 0, block).astype(np.int64) * self._months + self._first
        return nan_where(first_days(months), missing) * _NANOSECONDS["D"]


def first_days(months: Array) -> Array:
    """The first day of each month, both counted from January 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64)


@cache
def _patterns() -> list[re.Pattern[str]]:
    return [re.compile(_WEEKDAY + day + _CLOCK, re.IGNORECASE) for day in _DAYS]


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    names = enumerate(_MONTHS.split(), 1)
    return next((number for number, name in names if name.startswith(text.lower())), 0)


def _time_of_day(part: dict[str, str]) -> int | None:
    """Nanoseconds after midnight UTC. A date with no zone is taken to be in UTC."""
    hour, minute, second, hours, minutes = (
        int(part[key] or 0) for key in ("hour", "minute", "second", "hours", "minutes")
    )
    if hour > (12 if part["half"] else 24) or minute > 59 or second > 60:
        return None
    if part["half"]:
        hour = hour % 12 + 12 * (part["half"] in "pP")
    zone = (60 * hours + minutes) * (-1 if part["sign"] == "-" else 1)
    fraction = int((part["fraction"] or "")[:9].ljust(9, "0"))
    return ((60 * hour + minute - zone) * 60 + second) * 10**9 + fraction


def _instant(year: int, month: int, day: int, clock: int | None) -> int | None:
    try:
        days = datetime.date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None
    return None if clock is None else days * _NANOSECONDS["D"] + clock
