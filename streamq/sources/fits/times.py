"""The time keywords of FITS 4.0 and of OGIP. Leap seconds are not applied."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY, GREGORIAN, SECOND, Clock, nanoseconds_in
from streamq.sources.times.dates import JULIAN_EPOCH

Header = Mapping[str, Any]
"""A table's keywords, and then the primary header's."""

_MJD_EPOCH = -40_587 * DAY
_REFERENCES = {"MJDREF": _MJD_EPOCH, "JDREF": JULIAN_EPOCH, "BJDREF": JULIAN_EPOCH}
_YEARS = {"a": 1, "yr": 1, "cy": 100}  # Julian ones
_OLD_SCALES = {"TDT": "TT", "ET": "TT", "IAT": "TAI", "GMT": "UTC"}
_TIME_NAME = re.compile(r"/(T|MET|\w*TIME\w*)$", re.IGNORECASE)
_SCALES = ("TAI", "TT", "UT1", "UTC", "GPS", "TCG", "TCB", "TDB", "LOCAL", "TIME", *_OLD_SCALES)


def is_time(name: str, number: int, header: Header) -> bool:
    """Whether the column with that name and number is a coordinate of time."""
    return name.upper() in ("TIME", "BARYTIME") or header.get(f"TCTYP{number}") in _SCALES


def as_time(series: Series, number: int, header: Header) -> Series:
    """A column of times, on the clock that the keywords give it."""
    units = series.units or header.get(f"TCUNI{number}") or header.get("TIMEUNIT", "s")
    if "JD" in str(units):  # Kepler and TESS give the reference as the unit
        units = "d"
    if not (unit := _nanoseconds(units)):  # such as "MET", which TIMEZERO must then be in too
        return replace(series, offset=series.offset + float(_zero_of(header)))
    value, pixel = (_number(header, f"{key}{number}") for key in ("TCRVL", "TCRPX"))
    step = _number(header, f"TCDLT{number}") or 1
    # A time stands for the middle of its bin, unless TIMEPIXR says otherwise.
    middle = (Fraction(1, 2) - _number(header, "TIMEPIXR")) * ("TIMEPIXR" in header)
    shift = _zero_of(header)
    shift += middle * _number(header, "TIMEDEL")
    shift *= _nanoseconds(header.get("TIMEUNIT")) or unit
    offset, reference = float(value + step * (Fraction(series.offset) - pixel)), _reference(header)
    scale = str(header.get(f"TCTYP{number}", "TIME")).replace(
        "TIME", str(header.get("TIMESYS", ""))
    )
    return replace(
        series,
        units="d" if units == "d" else series.units,
        scale=series.scale * float(step),
        offset=offset + float(shift / unit) * (reference is None),
        clock=None if reference is None else Clock(unit, reference + round(shift)),
        coordinates=(("TIMESYS", _OLD_SCALES.get(scale, scale)),) if scale else (),
    )


def from_zero(series: Series, header: Header) -> Series:
    """The column that orders a table with no TIME, counted from TIMEZERO if it can be a time."""
    unit, given = _nanoseconds(series.units), _nanoseconds(header.get("TIMEUNIT"))
    if not (unit or (series.units in (None, "MET") and _TIME_NAME.search(series.name))):
        return series
    shift = _zero_of(header) * (Fraction(given, unit) if given and unit else 1)
    return replace(series, offset=series.offset + float(shift))


def union_of_intervals(intervals: Sequence[Array]) -> Array:
    """The time that any of some intervals (rows of start and stop) covers, as such rows."""
    starts, stops = np.concatenate(intervals).T
    order = starts.argsort()
    starts, stops = starts[order], np.maximum.accumulate(stops[order])
    is_new = np.append(True, starts[1:] > stops[:-1])[: starts.size]
    return np.column_stack([starts[is_new], stops[np.roll(is_new, -1)]])


def in_good_time(block: Array, series: Series, intervals: Array) -> Array:
    """1 for each of a series' times that lies in a good-time interval, and 0 for any other."""
    times, (starts, stops) = series.absolute(block), intervals.T
    return (starts.searchsorted(times, "right") > stops.searchsorted(times)).view(np.uint8)


def _zero_of(header: Header) -> Fraction:
    """What is added to every time, in TIMEUNIT."""
    return _two_part_number(header, "TIMEZERO", "TIMEZER") + _number(header, "TIMEOFFS")


def _reference(header: Header) -> int | None:
    """The instant that the times count from."""
    for key, epoch in _REFERENCES.items():
        if any(isinstance(header.get(each), int | float) for each in (key, f"{key}I")):
            return epoch + round(_two_part_number(header, key, key) * DAY)
    clock = Clock.parse("s", str(header.get("DATEREF", "")), GREGORIAN)
    return clock.epoch if clock else None


def _two_part_number(header: Header, whole: str, stem: str) -> Fraction:
    """A number that may be given as an integer and a fraction, which then outrank it."""
    if f"{stem}I" in header:
        return _number(header, f"{stem}I") + _number(header, f"{stem}F")
    return _number(header, whole) + _number(header, f"{stem}F") * (whole not in header)


def _number(header: Header, key: str) -> Fraction:
    """A keyword's number, which some writers put in quotes, or else 0."""
    value = header.get(key)
    with suppress(ValueError, TypeError):
        if not isinstance(value, bool) and math.isfinite(number := float(str(value))):
            return Fraction(value if isinstance(value, int) else str(number))
    return Fraction(0)


def _nanoseconds(units: Any) -> int | None:
    if units == "ks":
        return 1000 * SECOND
    return _YEARS[units] * 1461 * DAY // 4 if units in _YEARS else nanoseconds_in(str(units or ""))
