"""Which delimiter a table uses, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence

from streamq.errors import InputError
from streamq.sources.labels import is_missing
from streamq.sources.text.cells import is_value
from streamq.sources.text.splitting import WHITESPACE, split

_LINES_JUDGED = 40  # the last of the sample, which are past any title and header


def find_delimiter(
    lines: Sequence[str], label: str, wanted: Sequence[str], mark: str | None
) -> str:
    """Find the delimiter of lines that are neither blank nor comments.

    `wanted` are the columns asked for.
    """
    body = lines[-_LINES_JUDGED:]
    for delimiter in "\t;|":
        if any(delimiter in line for line in body):
            width, share, _ = _fit(body, delimiter)
            if width > 1 and share > 0.7:
                return delimiter
    width, _, score = _fit(body, ",") if any("," in line for line in body) else (1, 0, 0)
    if width == 1:
        return WHITESPACE
    rival_width, _, rival = _fit(body, WHITESPACE)
    titles = [cells for line in lines if not any(map(is_value, cells := split(line, ",") or []))]
    if score == rival and rival_width == 1 and (mark == "," or not titles or len(titles[-1]) == 1):
        return _one_column_or_two(body[-1], label, wanted, mark, bool(titles))
    has_header = any(len(cells) == width for cells in titles) and mark != ","
    return "," if score >= rival or (has_header and score > rival / 2) else WHITESPACE


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest width of the rows that hold values, or of all rows if none does."""
    widths = Counter(len(row) for row in rows if any(map(is_value, row))) or Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _fit(lines: Sequence[str], delimiter: str) -> tuple[int, float, float]:
    """The usual width, the share of data rows that it splits, and the share of good cells."""
    rows = [cells for line in lines if (cells := split(line, delimiter))]
    rows = [row for row in rows if any(map(is_value, row))]
    if not rows:
        return len(split(lines[-1], delimiter) or [""]), 0.0, 0.0
    width = usual_width(rows)
    fitting = [row for row in rows if len(row) == width]
    good = sum(is_missing(cell) or is_value(cell) for row in fitting for cell in row)
    share = sum(len(row) > 1 for row in rows) / len(rows)
    return width, share, good / width / len(lines)


def _one_column_or_two(
    line: str, label: str, wanted: Sequence[str], mark: str | None, has_title: bool
) -> str:
    """Decide whether lines such as 1,5 are two whole numbers, or one with a decimal comma."""
    if mark == "." or any(re.fullmatch(r"(col)?2", name) for name in wanted):
        return ","
    if mark == "," or has_title:
        return WHITESPACE
    if not wanted:
        return ","
    raise InputError(
        f"{label} is ambiguous: {line.strip()[:40]!r} may be two columns, or one with a decimal "
        "comma. Settle it with --delimiter , or with --decimal ,"
    )
