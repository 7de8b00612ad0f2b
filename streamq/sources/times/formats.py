"""--time-format and --per: what numbers mean as times, and the unit of slopes and rates."""

import shlex
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, nan_where
from streamq.core.columns import Mapped, as_type, distinct
from streamq.errors import InputError
from streamq.sources import cf
from streamq.sources.labels import LABEL
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY, GREGORIAN, SECOND, YEAR, Clock, nanoseconds_in
from streamq.sources.times.dates import first_days
from streamq.sources.times.patterns import is_pattern_of_times, read_by_pattern, width_of

_UNIX = {"unix": "s", "unix-ms": "ms", "unix-us": "us", "unix-ns": "ns"}
_COUNTED = {name: f"{unit} since 1970-01-01" for name, unit in _UNIX.items()}
_COUNTED |= {"mjd": "day since 1858-11-17", "jd": "day since -4713-11-24 12:00"}
_GPS = Clock(SECOND, 3657 * DAY)
_YEARS = Clock(YEAR, -1970 * YEAR)
# The months that began after a leap second, since GPS time did. IERS Bulletin C announces any more.
_AFTER_LEAPS = np.array(
    [
        "1981-07",
        "1982-07",
        "1983-07",
        "1985-07",
        "1988-01",
        "1990-01",
        "1991-01",
        "1992-07",
        "1993-07",
        "1994-07",
        "1996-01",
        "1997-07",
        "1999-01",
        "2006-01",
        "2009-01",
        "2012-07",
        "2015-07",
        "2017-01",
    ],
    "datetime64[s]",
).view(np.int64)
_UNIX_SECONDS = 3.2e8, 4.1e9  # from 1980 to 2100
_PACKED = (
    "%Y%m",
    "%y%m%d",
    "%Y%j",
    "%Y%j%H",
    "%y%m%d%H%M",
    "%Y%j%H%M",
    "%y%m%d%H%M%S",
    "%Y%j%H%M%S",
)
_FIRST_TIMES = 200  # of which a plain count soon has one that is no date


def checked_format(name: str, given: Any) -> str:
    """Check the value of --time-format."""
    text = str(given).strip()
    known = text in ("gps", "year") or text in _COUNTED or nanoseconds_in(text) or _clock_in(text)
    if not (known or is_pattern_of_times(text)):
        raise InputError(
            f"{name} must be {', '.join(_COUNTED)}, gps or year, a unit such as s, 'hours since "
            f"2026-03-02', or a strptime pattern such as %Y%m, not {given!r}"
        )
    return text


def as_text(numbers: Series) -> Series:
    """A series of numbers as their digits, for a pattern to read."""
    return Series(numbers.name, as_type(numbers.unpacked().column, LABEL), notes=numbers.notes)


def in_format(times: Series, time_format: str) -> Series:
    """A series of numbers as the times that a format, other than a pattern, makes of them."""
    if time_format in ("gps", "year"):
        numbers, clock = times.unpacked().column, _GPS if time_format == "gps" else _YEARS
        column = Mapped(numbers, WIDE, _from_gps if clock is _GPS else _from_years)
        units, offset = "s" if clock is _GPS else "year", -clock.epoch / clock.unit
        dates = Series(times.name, column, units, 1 / clock.unit, offset, clock, True, numbers)
        return replace(dates, notes=times.notes)
    units = cf.with_since(_COUNTED.get(time_format, time_format)) or ""
    calendar = times.clock.calendar if times.clock and not times.clock.is_real else None
    calendar = GREGORIAN if time_format in _COUNTED else calendar
    return replace(times, units=units, clock=_clock_in(units, calendar), dead_times=None)


def likely_format(times: Series) -> str | None:
    """The format of times that are plain numbers, if their first and last look like dates."""
    if times.clock or not (length := times.column.length):
        return None
    ends = times.column.read(0, min(length, _FIRST_TIMES)), times.column.read(length - 1, length)
    values = times.in_units(np.concatenate(ends).astype(WIDE))
    if not np.isfinite(values).all():
        return None
    if not (times.units or values[-1] % 1 or (values % 1).any()):
        values = distinct(values)
        digits = len(str(int(values[0])))
        for pattern in (each for each in _PACKED if width_of(each) == digits):
            if all(_is_recent(read_by_pattern(str(int(v)), pattern)[1]) for v in values):
                return pattern if values.size > 12 or digits < 10 else None
    extremes = values.min(), values.max()
    for name, unit in _UNIX.items():
        low, high = (end * (nanoseconds_in(unit) or 0) / SECOND for end in extremes)
        is_in_unit = not times.units or nanoseconds_in(times.units) == nanoseconds_in(unit)
        if is_in_unit and _UNIX_SECONDS[0] < low <= high < _UNIX_SECONDS[1]:
            return name
    return None


def format_advice(times: Series | None) -> str:
    """The words that tell how to make dates of the times."""
    if times is None:
        return "Add --time"
    found = likely_format(times)
    if not found:
        return f"Say what {times.name} counts, as in --time-format s or 'hours since 2026-03-02'"
    kind = "Unix time" if found in _UNIX else "dates written as digits"
    return f"{times.name} looks like {kind}. If so, add --time-format {shlex.quote(found)}"


def with_rate_unit(times: Series | None, per: str | None) -> Series | None:
    """The times, with the unit that --per gives to slopes and rates."""
    if per is None:
        return times
    unit = (times.units or times.name.rpartition("/")[2] if times else "").partition(" since ")[0]
    own = YEAR if unit.lower() in ("year", "years", "yr") else None
    own = own or (nanoseconds_in(unit) if times and times.units else None)
    if not (times and own):
        raise InputError(f"--per {per} needs times that have a unit. {format_advice(times)}")
    return replace(times, per=(per, (nanoseconds_in(per) or YEAR) / own))


def _is_recent(instant: float | None) -> bool:
    return instant is not None and -370 * YEAR < instant < 230 * YEAR  # from 1600 to 2200


def _clock_in(units: str | None, calendar: str | None = None) -> Clock | None:
    return cf.clock_of({"units": units, "calendar": calendar}.get)


def _from_gps(block: Array) -> Array:
    count = np.arange(_AFTER_LEAPS.size)
    starts = _AFTER_LEAPS - _GPS.epoch // SECOND + count
    # UTC stands still during a leap second, so that the rows keep their order.
    leaps = np.interp(
        block.astype(float), np.c_[starts, starts + 1].ravel(), np.c_[count, count + 1].ravel()
    )
    return (block.astype(WIDE) - leaps) * SECOND + _GPS.epoch


def _from_years(block: Array) -> Array:
    is_known = np.abs(block) < 1e6
    years = np.floor(np.where(is_known, block, 0)).astype(np.int64)
    first, after = (first_days(12 * (years - 1970 + each)).astype(WIDE) for each in (0, 1))
    return nan_where(np.round((first + (block - years) * (after - first)) * DAY, -6), ~is_known)
