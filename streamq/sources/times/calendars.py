"""The calendars of the CF conventions, and clocks that count from an epoch in one of them.

An instant is nanoseconds since 1970. The model calendars each count from their own 1970.
"""

import datetime
import re
from dataclasses import dataclass
from fractions import Fraction

GREGORIAN = "proleptic_gregorian"
SECOND = 10**9
DAY = 86_400 * SECOND
YEAR = 1461 * DAY // 4

_ALIASES = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_REAL = (GREGORIAN, "standard", "julian")
_MONTH_LENGTHS = {
    "noleap": (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31),
    "all_leap": (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31),
    "360_day": (30,) * 12,
}
CALENDARS = (*_REAL, *_MONTH_LENGTHS)
_REFORM = (1582, 10, 15)  # the standard calendar is Julian before this day
_UNITS = {
    1: "ns nsec nanosec nanosecond",
    10**3: "us µs μs usec microsec microsecond",
    10**6: "ms msec millisec millisecond",
    SECOND: "s sec second",
    60 * SECOND: "min minute",
    3600 * SECOND: "h hr hour",
    DAY: "d day",
    7 * DAY: "week",
}
_EPOCH = re.compile(
    r"(-?\d{1,5})(?:-(\d\d?)(?:-(\d\d?))?)?"
    r"(?:[t ]\s*(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d{0,20})?))?)?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([-+]?)(\d\d?)(?::?(\d\d))?)?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Clock:
    """The number t stands for the instant epoch + t·unit."""

    unit: int = SECOND
    epoch: int = 0
    calendar: str = GREGORIAN

    @classmethod
    def parse(cls, unit: str, epoch: str, calendar: str | None = None) -> "Clock | None":
        """Make a clock from text such as "days" and "1950-1-1", or None if either is not fixed."""
        name = (calendar or "standard").strip().lower()
        name = _ALIASES.get(name, name)
        is_month = name == "360_day" and unit.lower() in ("month", "months")
        length = 30 * DAY if is_month else nanoseconds_in(unit)
        parts = _EPOCH.fullmatch(_with_separators(epoch.strip()))
        if not (length and parts and name in CALENDARS):
            return None
        year, month, day = (int(part or 1) for part in parts.group(1, 2, 3))
        hour, minute, zone_hours, zone_minutes = (int(p or 0) for p in parts.group(4, 5, 8, 9))
        if not (1 <= month <= 12 and 1 <= day <= 31):
            return None
        year += year < 0 and name in ("standard", "julian")  # these have no year 0
        zone = (60 * zone_hours + zone_minutes) * (-1 if parts[7] == "-" else 1)
        seconds = 60 * (60 * hour + minute - zone) + Fraction((parts[6] or "0").rstrip("."))
        return cls(length, day_number(name, year, month, day) * DAY + int(seconds * SECOND), name)

    @property
    def is_real(self) -> bool:
        return self.calendar in _REAL

    def converts_to(self, other: "Clock") -> bool:
        return self.calendar == other.calendar or (self.is_real and other.is_real)

    def date_of(self, instant: int) -> tuple[int, int, int]:
        """An instant's year, month and day in this calendar."""
        days, origin = instant // DAY, day_number(self.calendar, 1970, 1, 1)
        guess = 12 * 1970 + int(
            (days - origin) * 4800 / (day_number(self.calendar, 2370, 1, 1) - origin)
        )
        firsts = {
            m: day_number(self.calendar, m // 12, m % 12 + 1, 1)
            for m in range(guess - 2, guess + 3)
        }
        month = max((m for m, first in firsts.items() if first <= days), default=guess)
        return month // 12, month % 12 + 1, days - firsts[month] + 1

    def spelled(self, instant: int) -> str:
        """An instant as in ISO 8601, to the microsecond, without the parts that are zero."""
        instant = (instant + 500) // 1000 * 1000
        year, month, day = self.date_of(instant)
        time = (
            datetime.datetime.min + datetime.timedelta(microseconds=instant % DAY // 1000)
        ).time()
        return f"{year:04}-{month:02}-{day:02}" + (f" {time.isoformat()}" if instant % DAY else "")

    def same_date(self, gregorian: int) -> int:
        """The instant that has, in this calendar, the date and time of a Gregorian one."""
        days, time_of_day = divmod(gregorian, DAY)
        days = min(max(days, -719_162), 2_932_896)  # a zone can pass year 1 or 9999
        date = datetime.date(1970, 1, 1) + datetime.timedelta(days)
        return day_number(self.calendar, date.year, date.month, date.day) * DAY + time_of_day


def _with_separators(epoch: str) -> str:
    """An epoch whose date or time UDUNITS lets be packed, as in 20200131T1230, spelled out."""

    def spelled(packed: re.Match[str], mark: str) -> str:
        return packed[1] + mark.join(filter(None, packed.groups()[1:]))

    epoch = re.sub(r"^\+?(-?)(\d{4})(\d\d?)(\d\d?)?(?![-\d])", lambda m: spelled(m, "-"), epoch)
    clock = r"^(\+?[-\d]+(?:[tT]|\s+))(\d\d)(\d\d?)(\d\d?(?:\.\d*)?)?(?![:\d])"
    return " ".join(re.sub(clock, lambda m: spelled(m, ":"), epoch).removeprefix("+").split())


def nanoseconds_in(unit: str | None) -> int | None:
    """The length of a unit of time, if the text names one."""
    name = (unit or "").strip()
    name = name.lower().removesuffix("s") if len(name) > 2 else name  # "S" is a siemens
    return next((length for length, names in _UNITS.items() if name in names.split()), None)


def day_number(calendar: str, year: int, month: int, day: int) -> int:
    """A date of the calendar, as days since 1970-01-01."""
    if lengths := _MONTH_LENGTHS.get(calendar):
        return (year - 1970) * sum(lengths) + sum(lengths[: month - 1]) + day - 1
    # Counted from March, a leap day is the last of its year.
    years, months = divmod(12 * year + month - 3, 12)
    days = 365 * years + years // 4 + (153 * months + 2) // 5 + day
    if calendar == "julian" or (calendar == "standard" and (year, month, day) < _REFORM):
        return days - 719_471
    return days - years // 100 + years // 400 - 719_469
