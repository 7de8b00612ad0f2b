"""pandas' periods, which count months, weeks or the like from 1970. Each stands for its start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq.core.arrays import WIDE, Array, nan_where
from streamq.core.columns import Column, Mapped
from streamq.sources.masks import with_missing_at
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY, SECOND
from streamq.sources.times.dates import NOT_A_TIME, date_series, from_months, from_ticks

_NANOSECONDS = {"Day": DAY, "Hour": 3600 * SECOND, "Minute": 60 * SECOND, "Second": SECOND}
_NANOSECONDS |= {"Milli": 10**6, "Micro": 10**3, "Nano": 1}
_MONTHS = {"MonthEnd": 1, "QuarterEnd": 3, "YearEnd": 12}
_CODES = {"Day": "D", "Hour": "h H", "Minute": "min T", "Second": "s S", "Milli": "ms L"}
_CODES |= {"Micro": "us U", "Nano": "ns N", "MonthEnd": "M ME", "QuarterEnd": "Q QE"}
_CODES |= {"YearEnd": "Y A YE", "Week": "W", "BusinessDay": "B"}
_ANCHORS = (
    ("JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC", 1),
    ("MON TUE WED THU FRI SAT SUN", 0),
)


def period_series(offset: str, arguments: Sequence[object], name: str, counts: Column) -> Series:
    """A series of dates from pandas' periods.

    `offset` is the class of the frequency, whose third argument is the last month or weekday.
    """
    ordinals = with_missing_at(counts, [NOT_A_TIME])
    anchor = arguments[2] if len(arguments) > 2 and isinstance(arguments[2], int) else None
    column: Column
    if offset in _NANOSECONDS:
        column = Mapped(counts, WIDE, from_ticks, _NANOSECONDS[offset])
    elif offset in _MONTHS:
        column = Mapped(counts, WIDE, from_months, _MONTHS[offset], (anchor or 12) - 12)
    elif offset == "Week" and anchor is not None:
        column = Mapped(counts, WIDE, from_ticks, 7 * DAY, ((anchor + 1) % 7 - 10) * DAY)
    elif offset == "BusinessDay":
        column = Mapped(counts, WIDE, _from_business_days)
    else:
        return Series(name, ordinals)
    return replace(date_series(name, column), ordinals=ordinals)


def series_of_frequency(frequency: str, name: str, counts: Column) -> Series:
    """A series of dates from periods whose frequency is spelled out, as in "Q-NOV"."""
    code, _, anchor = frequency.lstrip("0123456789").partition("-")
    numbers = {
        each: number
        for names, first in _ANCHORS
        for number, each in enumerate(names.split(), first)
    }
    offset = next((offset for offset, codes in _CODES.items() if code in codes.split()), "")
    return period_series(
        offset, (1, False, numbers.get(anchor or ("SUN" if code == "W" else ""))), name, counts
    )


def _from_business_days(block: Array) -> Array:
    missing = (block == NOT_A_TIME) | np.isnan(block)
    weeks, weekdays = np.divmod(np.where(missing, 0, block).astype(np.int64) + 3, 5)
    return nan_where(7 * weeks + weekdays - 3, missing) * DAY  # 1970 began on a Thursday
