"""Arrays in memory, with their masks, nulls, zones and calendars."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, is_null, is_numeric, numbers_in, split_mask
from streamq.core.columns import ArrayColumn
from streamq.errors import InputError
from streamq.sources.masks import masked
from streamq.sources.ndarrays import Field, array_field, type_name
from streamq.sources.series import Found, Series
from streamq.sources.times.calendars import DAY, GREGORIAN, SECOND, Clock, day_number
from streamq.sources.times.dates import date_series
from streamq.sources.times.periods import period_series
from streamq.sources.times.spellings import read_date

LABEL = "<array>"


def eager_field(data: Any, title: str) -> Field:
    """A field for an array that is already in memory. `title` names it in messages."""
    dtype = getattr(data, "dtype", None)
    if str(dtype).startswith("period["):
        return Field(data.shape, "date", lambda name, *_: _periods(name, data))
    try:
        values, mask = split_mask(data)
    except ValueError:
        raise InputError(f"{title} has rows of unequal length. Pass a 1-D array") from None
    kind, is_text = type_name(values.dtype), False
    if values.dtype.kind in "OU":
        first = next((item for item in values.flat if not is_null(item)), None)
        is_text = isinstance(first, str)
        if read_date(str(first)) != (None, None) if is_text else _instant(first) is not None:
            kind = "date"
        elif values.dtype == object and not is_text:
            values = numbers_in(values)
            kind = type_name(values.dtype)
    unit = getattr(data, "unit", None) if is_numeric(values.dtype) else None  # as astropy has it

    def series(name: str, index: list[Any], found: Found) -> Series:
        found.spells_dates = True
        if kind == "date" and values.dtype.kind != "M" and not is_text:
            read = _dates(name, values[*index])
        else:
            read = array_field(values, LABEL).series(name, index, found)
        if mask is not None:
            read = replace(read, column=masked(read.column, ArrayColumn(mask[*index])))
        return read if unit is None else replace(read, units=str(unit) or None)

    return Field(values.shape, kind, series)


def _periods(name: str, data: Any) -> Series:
    periods = getattr(data, "array", data)
    offset = periods.freq
    anchors = (getattr(offset, key, None) for key in ("startingMonth", "month", "weekday"))
    arguments = (offset.n, False, next((each for each in anchors if each is not None), None))
    return period_series(type(offset).__name__, arguments, name, ArrayColumn(periods.asi8))


def _dates(name: str, objects: Array) -> Series:
    """A series of dates, from those of Python, pandas or cftime."""
    items = objects.tolist()
    instants = [np.nan if is_null(item) else _instant(item) for item in items]
    calendars = {getattr(item, "calendar", GREGORIAN) for item in items if not is_null(item)}
    if None in instants or len(calendars) > 1:
        raise InputError(f"{name} mixes dates with other things. Pass dates of one kind")
    series = date_series(name, ArrayColumn(np.array(instants, WIDE)))
    return replace(series, clock=Clock(calendar=calendars.pop() if calendars else GREGORIAN))


def _instant(item: Any) -> int | None:
    if isinstance(item, np.datetime64):
        return int(item.astype("datetime64[ns]").astype(np.int64))
    if not (isinstance(item, datetime.date) or hasattr(item, "calendar")):
        return None
    days = day_number(getattr(item, "calendar", GREGORIAN), item.year, item.month, item.day)
    hour, minute, second, micro, nano = (
        getattr(item, key, 0) for key in ("hour", "minute", "second", "microsecond", "nanosecond")
    )
    zone = item.utcoffset() if isinstance(item, datetime.datetime) else None
    seconds = 3600 * hour + 60 * minute + second - (int(zone.total_seconds()) if zone else 0)
    return days * DAY + seconds * SECOND + 1000 * micro + nano
