"""How a text table is laid out: its delimiter, its header, and the line where its rows begin."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from streamq.sources.text.cells import evident_mark, is_value
from streamq.sources.text.delimiters import find_delimiter
from streamq.sources.text.head import Head, Kind, TextRow
from streamq.sources.text.headers import Header
from streamq.sources.text.splitting import (
    COMMENT,
    WHITESPACE,
    WHITESPACE_OUTSIDE_DATES,
    is_blank,
    whole_rows,
)
from streamq.sources.text.text_format import DELIMITER_NAMES, TextFormat

ROWS_SAMPLED = 200  # enough to get past a long preamble, and to see each column's kind
_RAGGED_SHARE = 0.05  # of rows that are too wide, from which that is the file's habit and no fault


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]
    """The header's cells, or empty strings."""
    units: tuple[str | None, ...]
    kinds: tuple[Kind, ...]
    marks: tuple[str | None, ...]
    """Each column's decimal mark, if the first rows show it."""
    first_line: int
    least_cells: int
    most_cells: float
    """Of a row. It may have more, if those are empty or are flags."""
    notes: tuple[str, ...] = ()


def find_layout(
    lines: Sequence[str], label: str, given: TextFormat, wanted: Sequence[str]
) -> Layout | None:
    """Find how a table is laid out from its first lines. None if they are all blank or comments."""
    delimiter = DELIMITER_NAMES.get(given.delimiter or "", given.delimiter)
    content: list[tuple[int, str]] = []
    comments = []
    for index, line in whole_rows(lines[given.skip_lines :], [delimiter] if delimiter else ",;\t|"):
        number = given.skip_lines + index + 1
        if marker := COMMENT.match(line):
            comments.append((number, line[marker.end() :].lstrip(" ")))
        elif not content and re.fullmatch(r"sep=[^\w\"]", line):  # as Excel writes it
            delimiter = delimiter or line[-1]
        elif not is_blank(line):
            content.append((number, line))
            if len(content) == ROWS_SAMPLED:
                break
    if not content:
        return None
    delimiter = delimiter or find_delimiter(
        [text for _, text in content], label, wanted, given.decimal
    )
    head = Head(content, comments, delimiter, given.markers)
    if delimiter == WHITESPACE and head.has_split_dates():
        head = Head(content, comments, WHITESPACE_OUTSIDE_DATES, given.markers)
    header = Header(head, label, given.header, wanted)
    last = max((row.line for row in (header.row, *header.under) if row), default=0)
    below = [row for row in head.rows if row.line > last]
    while below and header.row not in head.rows and _is_title(below[0], head, given):
        if head.count_cells(title := below.pop(0))[0] and len(title.cells) != head.width:
            header.notes.append(f"{label}: line {title.line} was taken for a title, and skipped")
    shared = evident_mark(cell for row in below for cell in row.cells)
    marks = (given.decimal or evident_mark(cells) or shared for cells in head.columns)
    return Layout(
        head.delimiter,
        tuple(header.names),
        tuple(header.units),
        head.kinds,
        tuple(marks),
        below[0].line if below else head.rows[-1].line + 1,
        *_widths(head, header, below),
        tuple(header.notes),
    )


def _is_title(row: TextRow, head: Head, given: TextFormat) -> bool:
    values, words = head.count_cells(row)
    if len(row.cells) == head.width:
        return words > 0 and not values and given.header is None and head.width > 1
    is_worded = words > 0 and (words >= values or not is_value(row.cells[0]))
    return is_worded or (len(row.cells) < head.width and not head.is_data(row))


def _widths(head: Head, header: Header, rows: Sequence[TextRow]) -> tuple[int, float]:
    """How many cells a row may have. It may end before unnamed columns, or loose words."""
    widths = [len(row.cells) for row in rows]
    shortest, has_names = min(widths, default=head.width), any(header.names)
    least = head.width
    while least > 1:
        name, is_text = header.names[least - 1], head.kinds[least - 1] == "text"
        is_optional = is_text or not any(head.columns[least - 1][1:])
        if not ((has_names and not name) or (is_optional and (shortest < least or not name))):
            break
        least -= 1
    is_ragged = sum(width > head.width for width in widths) > max(_RAGGED_SHARE * len(rows), 2)
    if has_names and (is_ragged or not header.names[-1]) and head.kinds[-1] != "text":
        return least, float("inf")  # samples follow the named columns
    return least, max(head.width, len(header.row.cells) if header.row else 0)
