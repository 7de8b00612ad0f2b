"""strptime patterns: reading a time by one, and finding the one to suggest for a cell."""

import datetime
import re

from streamq.sources.times.calendars import SECOND

_MICROSECOND = datetime.timedelta(microseconds=1)
_WIDTHS = {"Y": 4, "j": 3, "f": 6}  # in digits. Every other field has two
_PACKED = {
    6: "%H%M%S",
    7: "%Y%j",
    8: "%Y%m%d",
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S",
}
_WORDS = ("%b", "%B", "%a", "%A", "%p")


def is_pattern_of_times(time_format: str | None) -> bool:
    return "%" in (time_format or "")


def width_of(pattern: str) -> int:
    """How many digits a pattern of numeric fields alone stands for."""
    return sum(_WIDTHS.get(letter, 2) for letter in re.findall("%(.)", pattern))


def read_by_pattern(cell: str, pattern: str) -> tuple[bool, float | None]:
    """Whether the pattern is of dates, and the cell's nanoseconds since 1970, or else its seconds.

    The time is None if the cell does not fit. One with no zone is in UTC.
    """
    is_date = bool(re.search("%[YyGjdcx]", pattern))
    if re.fullmatch(r"\d+(\.0+)?", cell) and re.fullmatch("(%[^fbBaAp])+", pattern):
        cell = cell.partition(".")[0].zfill(width_of(pattern))  # as a number, it lost its zeros
    if re.search(r"%f(?![%\d])|%f%z", pattern):
        cell = re.sub(r"([.,]\d{6})\d+", r"\1", cell)  # strptime takes no more digits
    try:
        time = datetime.datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return is_date, None
    origin = datetime.datetime(1970 if is_date else 1900, 1, 1, tzinfo=time.tzinfo and datetime.UTC)
    nanoseconds = (time - origin) // _MICROSECOND * 1000
    return is_date, nanoseconds if is_date else nanoseconds / SECOND


def pattern_like(cell: str, order: str = "dmy") -> str:
    """A pattern that fits the cell, or "". Short numbers are taken for a date in that `order`."""
    left = [*("ymd" if re.match(r"\D*\d{4}", cell) else order), *"HMSf"]
    if re.search(r"(?i)\d\s*[ap]m\b", cell):
        left[3] = "I"

    def field(found: re.Match[str]) -> str:
        word = found[0]
        if word[0] in "+-" or word == "%":
            return "%%" if word == "%" else "%z"
        if word.isalpha():
            spelled = next((each for each in _WORDS if _fits(word, each)), word)
        elif {4: "y", 3: "d"}.get(len(word)) in left:
            spelled = "%Y" if len(word) == 4 else "%j"
        elif found.string[found.end() :][:1] == ":" or found.string[: found.start()][-1:] == ":":
            spelled = f"%{next((each for each in left if each in 'HIMSf'), 'f')}"
        else:
            is_packed = left and left[0] != "f" and len(word) > 3
            spelled = _PACKED.get(len(word), "%H%M") if is_packed else f"%{(left or 'f')[0]}"
        taken = spelled.replace("Y", "y").replace("j", "md").replace("b", "m").replace("B", "m")
        left[:] = [each for each in left if "%" not in taken or each not in taken]
        return spelled

    pattern = re.sub(r"(?<=\d:\d\d)[-+]\d\d:?\d\d$|(?<= )[-+]\d{4}$|\d+|[^\W\d_]+|%", field, cell)
    swapped = pattern.replace("%d", "\0").replace("%m", "%d").replace("\0", "%m")
    return next((each for each in (pattern, swapped) if "%" in each and _fits(cell, each)), "")


def _fits(cell: str, pattern: str) -> bool:
    return read_by_pattern(cell, pattern)[1] is not None
