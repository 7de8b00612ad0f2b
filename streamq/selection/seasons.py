"""The month, hour or weekday of each row's time."""

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Mapped
from streamq.errors import InputError
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY, SECOND, Clock
from streamq.sources.times.formats import format_advice

SEASONS = ("month", "hour", "weekday")


def season_of(times: Series | None, season: str, label: str) -> Series:
    """The series of each row's month, hour or weekday."""
    if times is None or times.clock is None:
        raise InputError(
            f"{label}: --within {season} needs a column of that name, or a --time that holds "
            f"dates. {format_advice(times)}"
        )
    return Series(season, Mapped(times.instants(), np.uint8, _seasons_of, times.clock, season))


def _seasons_of(block: Array, clock: Clock, season: str) -> Array:
    # Half a microsecond allows for the rounding of times that were converted between clocks.
    hours = np.floor((block + 500) / (3600 * SECOND)).astype(np.int64)
    if season != "month":
        return (hours % 24 if season == "hour" else hours // 24 % 7).astype(np.uint8)
    days = hours // 24
    firsts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
    if clock.calendar == "proleptic_gregorian":
        months = (
            days[firsts].astype("datetime64[D]").astype("datetime64[M]").view(np.int64) % 12 + 1
        )
    else:
        months = np.array([clock.date_of(day * DAY)[1] for day in days[firsts].tolist()])
    return months.astype(np.uint8).repeat(np.diff(firsts, append=days.size))
