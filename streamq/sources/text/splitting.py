"""Lines to cells."""

import csv
import re
from collections.abc import Iterator, Sequence

WHITESPACE = " "
WHITESPACE_OUTSIDE_DATES = "  "
"""As WHITESPACE, but a date and the time of day after it are one cell."""

# A spreadsheet's #N/A or #DIV/0! at the start of a line is a cell.
COMMENT = re.compile(r'^[ \t]*"?(?:#(?!N/A|NA\b|[A-Z/0]{3,6}[!?])|%|//)+', re.MULTILINE)
_WORD = r""""([^"]*)"|(#(?!N/A).*)|(%s\S+)"""
_WORDS = {
    WHITESPACE: re.compile(_WORD % ""),
    WHITESPACE_OUTSIDE_DATES: re.compile(_WORD % r"(?:\d+[-/.]\d+[-/.]\d+ (?=\d\d?:\d\d))?"),
}


def split(line: str, delimiter: str) -> list[str] | None:
    """The cells without their quotes and padding, or None if a quote is still open."""
    if delimiter in _WORDS:
        if delimiter == WHITESPACE and '"' not in line and "#" not in line:
            return line.split()
        words = _WORDS[delimiter].findall(line)
        return [quoted.strip() or bare for quoted, comment, bare in words if not comment]
    cells = line.split(delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a cell over csv's own limit
            return [cell.strip().strip('"') for cell in cells]
        if cells[-1].endswith("\n"):
            return None
    return [_unquoted(cell.strip()) for cell in cells]


def whole_rows(lines: Sequence[str], delimiters: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Each row's index among the lines, and its text. A quoted cell may span several lines.

    A line whose quote never closes stands alone.
    """
    first = 0
    while first < len(lines):
        stop = _end_of_row(lines, first, delimiters)
        yield first, " ".join(lines[first:stop])
        first = stop


def is_blank(line: str) -> bool:
    return not line.strip(" \t,;|\xa0\f\0")


def _end_of_row(lines: Sequence[str], first: int, delimiters: Sequence[str]) -> int:
    if '"' not in lines[first] or COMMENT.match(lines[first]):
        return first + 1
    for delimiter in delimiters:
        if split(lines[first], delimiter) is None:
            stops = (at + 1 for at in range(first + 1, len(lines)) if '"' in lines[at])
            closing = (stop for stop in stops if split(" ".join(lines[first:stop]), delimiter))
            return next(closing, first + 1)
    return first + 1


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell
