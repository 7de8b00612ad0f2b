"""The ways in which one cell of text spells a date."""

import datetime
import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.sources.times.calendars import DAY

Readings = tuple[int | None, int | None]
"""A date read day first and month first, or None where that gives no date."""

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
    return None if clock is None else days * DAY + clock
