"""The ways in which one cell of text spells a date or a duration."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.sources.times.calendars import DAY, SECOND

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

_ZONES = {
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "SAST": 2,
}
_ZONES |= {"EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONES |= {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_ZONES |= {"AKDT": -8, "AKST": -9, "HST": -10}
DOUBTFUL_ZONES = {"CST": "UTC−6, as in America", "BST": "UTC+1, as in Britain"}
"""The names that other countries use for other zones."""
_RESPELLINGS: list[tuple[str, Any]] = [
    # As `date` and C's ctime print it, and as a web server logs it.
    (r"^(?:[a-z]{3} )?([a-z]{3}) +(\d\d?) +(\d\d?:.+) (\d{4})$", r"\1 \2 \4 \3"),
    (r"^\[?(\d\d?/[a-z]{3}/\d{4}):([^]]*)]?$", r"\1 \2"),
    # ISO 8601's day of the year, and its week and weekday.
    (r"^(\d{4})(?:[-:/.]|(?=\d{3}t))(\d{3})(?!\d)", lambda m: _iso(f"{m[1]} {m[2]}", "%Y %j")),
    (r"^(\d{4})-?w(\d\d)-?(\d)?", lambda m: _iso(f"{m[1]} {m[2]} {m[3] or 1}", "%G %V %u")),
    # As in the names of files, and in cameras.
    (r"^(\d{4})[-:_]?(\d\d)[-:_]?(\d\d)(?:[-t_:. ]|$)", r"\1-\2-\3 "),
    (r"([t_ ])(\d\d)[-._h](\d\d)[-._m](\d\d)s?(?![-\d])", r"\1\2:\3:\4"),
    (r"(\d{4}-\d\d-\d\d )(\d\d)(?:[-._h](\d\d))?(z?)$", lambda m: f"{m[1]}{m[2]}:{m[3] or '00'}"),
    (r"(\d\d:\d\d:\d\d):(\d+)", r"\1.\2"),
    (r" ?(?:\([\w ]+\)|\[[\w/]+])$", ""),  # a zone's full name, after its offset
    (r"([-+]\d{4}) [a-z]{3,4}$", r"\1"),
    (rf"(?<=[\d ])({'|'.join(_ZONES)})$", lambda m: f"{_ZONES[m[1].upper()]:+03}"),
]
_ELAPSED = re.compile(
    r"(?:(-?\d+)(?: days?,? \+?|[-.]|d ?))?(-)?(?:(\d+):)??(\d+):([0-5]\d(?:[.,]\d+)?)"
)
_ISO_DURATION = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(?<=[TH])(\d+)M)?(?:(\d+\.?\d*)S)?")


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


def respelled(text: str) -> str:
    """A date in a rarer spelling, put into one that `read_date` knows."""
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    return text.strip()


def read_duration(text: str) -> float | None:
    """The seconds of an elapsed time or of a time of day, or None if the text is neither."""
    if (
        re.match(r"\d\d?:\d\d", text)
        and (instant := read_date(f"1970-01-01 {text}")[0]) is not None
    ):
        return instant / SECOND
    if found := _ELAPSED.fullmatch(text):
        days, sign, *clock = found.groups()
        clock = [*clock[1:], None] if clock[0] is None and clock[2].isdecimal() else clock
    elif len(text) > 2 and (found := _ISO_DURATION.fullmatch(text)):
        sign, (days, *clock) = None, found.groups()
    else:
        return None
    hours, minutes, seconds = (float((each or "0").replace(",", ".")) for each in clock)
    return 86_400 * int(days or 0) + (-1 if sign else 1) * (3600 * hours + 60 * minutes + seconds)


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


def _iso(text: str, pattern: str) -> str:
    """The date that a strptime pattern reads, as in 2020-01-31, or else "?"."""
    with suppress(ValueError):
        date = datetime.datetime.strptime(text, pattern)
        return date.date().isoformat() if date.strftime(pattern) == text else "?"
    return "?"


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
