"""What a cell of text holds: a number in any usual spelling, a date, or nothing."""

import re
from collections.abc import Iterable
from functools import cache, lru_cache

from streamq.sources.times.spellings import read_date

HAS_A_HOLE = "holds NUL bytes, as a power cut leaves them. Mend the line, or remove it"

_WORDS = {"true": 1.0, "false": 0.0}
_REMEMBERED_CELLS = 4096  # finding a layout asks about each cell of its sample several times
_EXACT_BELOW = 2**53
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?))", re.ASCII)
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands


def read_number(cell: str, mark: str) -> float | None:
    """The value under this decimal mark, or None. An integer too long for a float stays an int."""
    if mark != "." or not _PLAIN.fullmatch(cell):
        if cell.lower() in _WORDS:
            return _WORDS[cell.lower()]
        cell = _respelled(cell, mark)
        if not _PLAIN.fullmatch(cell):
            return None
    value = float(cell)
    if _EXACT_BELOW <= abs(value) <= 2**64 and cell.lstrip("+-").isdecimal() and len(cell) < 99:
        return int(cell)
    return value


@lru_cache(_REMEMBERED_CELLS)
def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


@lru_cache(_REMEMBERED_CELLS)
def is_date(cell: str) -> bool:
    return len(cell) > 5 and read_date(cell) != (None, None)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def has_either_mark(cell: str) -> bool:
    return _EITHER_MARK.fullmatch(cell) is not None


def _respelled(cell: str, mark: str) -> str:
    cell = re.sub(r"\s+#.*", "", cell).replace("\u2212", "-")
    if grouped := _thousands(mark).match(cell):
        cell = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
    if mark == ",":
        cell = "" if "." in cell else cell.replace(",", ".")
    # Fortran writes D for the exponent, and leaves the letter out when it has three digits.
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)|(\.\d+)(?=[-+]\d{3}$)", r"\1e", cell)


@cache
def _thousands(mark: str) -> re.Pattern[str]:
    other = "," if mark == "." else "."
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’\xa0\u202f])\d{{3}}(?:\1\d{{3}})*(?!\d)")
