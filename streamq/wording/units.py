"""Durations and rates in the unit of time that a person would use."""

from streamq.results.timeline import UNNAMED_UNIT
from streamq.sources.times.calendars import nanoseconds_in
from streamq.wording.numbers import spelled

WORDS = ("row", "year", "month", "week", "day", "hour", "minute", "second")
_SECONDS = {"year": 365.25 * 86_400, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_SHORT = {"ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}


def singular(unit: str) -> str:
    """A unit of time as it follows "per". Times that state none may be named for one."""
    word = unit.removeprefix(UNNAMED_UNIT).rpartition("/")[2].lower().removesuffix("s")
    return word if word in WORDS else unit


def duration(length: float, unit: str, digits: int = 3) -> str:
    """A length of time, in the unit that suits it. It is a bare number if the unit is unknown."""
    if nanoseconds := nanoseconds_in(unit := singular(unit)):
        seconds, units = length * nanoseconds / 1e9, _SECONDS | _SHORT
        unit = next((name for name, size in units.items() if seconds >= 1.5 * size), "ns")
        length = seconds / units[unit]
    number = spelled(length, length * 10.0 ** (2 - digits))
    if unit.startswith(UNNAMED_UNIT):
        return number
    return f"{number} {unit}{'s' if unit in WORDS and number != '1' else ''}"


def rate_unit(rate: float | None, unit: str) -> tuple[float, str]:
    """The factor that puts a rate per `unit` in a unit that suits it, and that unit's name."""
    nanoseconds = nanoseconds_in(unit := singular(unit))
    if not nanoseconds or rate is None or 1 <= rate < 1e4:  # the user's own unit will do
        return 1.0, unit
    factors = [(size * 1e9 / nanoseconds, name) for name, size in reversed(_SECONDS.items())]
    return next((each for each in factors if rate * each[0] >= 1), factors[-1])


def largest_unit_in(span: float, calendar: str | None) -> tuple[str, float] | None:
    """The name and the seconds of the largest unit that a record of `span` seconds has twice."""
    units = _SECONDS | {"year": _DAYS_A_YEAR.get(calendar or "", 365.25) * 86_400}
    return next((unit for unit in units.items() if span >= 2 * unit[1]), None)
