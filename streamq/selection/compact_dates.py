"""Dates that are written as numbers: YYYYMMDD, with HH, HHMM or HHMMSS perhaps after it."""

from dataclasses import replace
from functools import partial

import numpy as np

from streamq.core.arrays import WIDE, Array, nan_where
from streamq.core.columns import TASK_ROWS, Column, Mapped, Span
from streamq.errors import InputError
from streamq.runtime.workspace import Workspace
from streamq.sources.series import Series
from streamq.sources.times.calendars import SECOND
from streamq.sources.times.dates import date_series, first_days

_YEARS = (1600, 2199)
_LEAST = 10**7  # a date has eight digits or more
_DOUBTFUL_SHARE = 0.2  # of other numbers, 4% would be dates by chance


def as_dates(series: Series, complaint: str) -> Series:
    """Read numbers such as 20260302 as dates. Any other number raises the complaint."""
    dates = date_series(
        series.name, Mapped(series.unpacked().column, WIDE, _parsed_or_refused, complaint)
    )
    return replace(dates, notes=series.notes)


def as_dates_if_all_are(times: Series, extremes: Array, workspace: Workspace) -> Series:
    """Read the times as dates if every one is a number such as 20260302."""
    has_unit = times.units and "yy" not in times.units.lower() and "%Y" not in times.units
    if (
        has_unit
        or times.clock
        or (times.scale, times.offset) != (1, 0)
        or extremes[0] < _LEAST
        or np.isnan(parse_yyyymmdd(extremes)).any()
    ):
        return times
    low, high = map(int, extremes)
    may_be_unix_time = len(str(low)) == 10 and high - low < 100
    if len(str(low)) != len(str(high)) or may_be_unix_time:
        return times
    column = times.column
    task = partial(_count_non_dates, column)
    parts = workspace.map("checking dates", task, column.spans(TASK_ROWS), int)
    others = sum(parts)
    if not others:
        return as_dates(times, "an input changed while it was being read. Run again")
    if others > _DOUBTFUL_SHARE * column.length:
        return times
    note = (
        f"{times.name} looks like dates written as YYYYMMDD, but {others:,} of its values are no "
        "such date, so it was read as plain numbers. Correct those, or cut them with --where"
    )
    return replace(times, notes=(*times.notes, note))


def _parsed_or_refused(block: Array, complaint: str) -> Array:
    instants = parse_yyyymmdd(block)
    if (np.isnan(instants) & ~np.isnan(block)).any():
        raise InputError(complaint)
    return instants


def _count_non_dates(column: Column, span: Span) -> int:
    return sum(int(np.isnan(parse_yyyymmdd(block)).sum()) for block in column.blocks(*span))


def parse_yyyymmdd(numbers: Array) -> Array:
    """Return nanoseconds since 1970, or NaN where the date is invalid."""
    is_whole = (numbers >= _LEAST) & (numbers < np.int64(10**14)) & (numbers == np.floor(numbers))
    digits = np.where(is_whole, numbers, 0).astype(np.int64)
    for _ in range(3):
        digits *= np.where(digits < 10**12, 100, 1)
    year = digits // 10**10
    month, day, hour, minute, second = (digits // 100**place % 100 for place in range(4, -1, -1))
    months = 12 * (year - 1970) + month - 1
    days = first_days(months) + day - 1
    is_valid = (year >= _YEARS[0]) & (year <= _YEARS[1]) & (month >= 1) & (month <= 12)
    is_valid &= (day >= 1) & (days < first_days(months + 1))
    is_valid &= (digits % 10**6 <= 24_00_00) & (minute < 60) & (second < 60)
    seconds = ((24 * days + hour) * 60 + minute) * 60 + second
    return nan_where(seconds, ~is_valid) * SECOND
