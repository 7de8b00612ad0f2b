"""Dates that are stored as numbers.

They become nanoseconds since 1970, in a float that is wide enough to hold them exactly.
"""

from functools import partial

import numpy as np

from streamq.core.arrays import WIDE, Array, nan_where
from streamq.core.columns import Column, Combined, Mapped
from streamq.errors import InputError
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY, Clock

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9}
_NANOSECONDS |= {"h": 3600 * 10**9, "D": 86400 * 10**9, "W": 7 * 86400 * 10**9}
NOT_A_TIME = -(2**63)
JULIAN_EPOCH = -2_440_587 * DAY - DAY // 2  # the instant of Julian date 0


def date_series(name: str, nanoseconds: Column) -> Series:
    return Series(name, nanoseconds, "s", 1e-9, clock=Clock(), is_date=True)


def tick_series(name: str, ticks: Column, kind: str, where: str) -> Series:
    """A series of dates or durations, from int64 counts of a unit such as datetime64[us]."""
    unit = kind.partition("[")[2].removesuffix("]") or "ns"
    is_date = kind.startswith("datetime")
    if is_date and unit in ("M", "Y"):
        return date_series(name, Mapped(ticks, WIDE, from_months, 12 if unit == "Y" else 1))
    if unit not in _NANOSECONDS:
        raise InputError(f"{where}: {name} is {kind}. Convert it to a unit from weeks to ns")
    column = Mapped(ticks, WIDE, from_ticks, _NANOSECONDS[unit])
    return date_series(name, column) if is_date else Series(name, column, "s", 1e-9)


def from_ticks(block: Array, nanoseconds: int, origin: int = 0) -> Array:
    """Instants from counts of a fixed unit. The count 0 is the instant `origin`."""
    counts = nan_where(block, block == NOT_A_TIME).astype(WIDE, copy=False)
    return counts * nanoseconds + WIDE.type(origin)


def julian_series(name: str, days: Column, fractions: Column, epoch: int = JULIAN_EPOCH) -> Series:
    """A series of dates from days in two parts, as astropy stores its times."""
    return date_series(name, Combined([days, fractions], WIDE, partial(_from_julian, epoch)))


def _from_julian(epoch: int, parts: list[Array]) -> Array:
    (days, fractions), (whole, rest) = parts, divmod(epoch, DAY)
    return np.rint((days.astype(WIDE) + whole + fractions) * DAY + rest)


def from_months(block: Array, each: int, first: int = 0) -> Array:
    """Instants from counts of `each` months. The count 0 is `first` months after January 1970."""
    missing = (block == NOT_A_TIME) | np.isnan(block)
    months = np.where(missing, 0, block).astype(np.int64) * each + first
    return nan_where(first_days(months), missing) * _NANOSECONDS["D"]


def first_days(months: Array) -> Array:
    """The first day of each month, both counted from January 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64)
