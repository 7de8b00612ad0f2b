"""How a text table is laid out: its delimiter, its header, and the line where its rows begin."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

from streamq.errors import InputError, require_choice, whole_number
from streamq.sources.dates import DateOrder
from streamq.sources.text.cells import evident_mark, is_date, is_missing, is_number, is_value
from streamq.sources.text.delimiters import find_delimiter, usual_width
from streamq.sources.text.splitting import (
    COMMENT,
    WHITESPACE,
    WHITESPACE_OUTSIDE_DATES,
    is_blank,
    split,
    whole_rows,
)

ROWS_SAMPLED = 200
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE}
_UNITS = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]$")


@dataclass(frozen=True)
class TextFormat:
    """What the user settles. Whatever is None is found from the file."""

    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int = 0

    def __post_init__(self) -> None:
        whole_number("skip_lines", self.skip_lines, 0)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.date_order is not None:
            require_choice("date_order", self.date_order, get_args(DateOrder))
        given = self.delimiter
        if (
            given is not None
            and given not in _DELIMITER_NAMES
            and not re.fullmatch(r'[^\w"\r\n]', given)
        ):
            raise InputError(f"delimiter must be tab, space or one punctuation mark, not {given!r}")
        try:
            b"1234".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"unknown encoding {self.encoding!r}. Name one such as cp1250"
            ) from None


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]
    """The header's cells, or empty strings."""
    kinds: tuple[Literal["number", "date", "text"], ...]
    marks: tuple[str | None, ...]
    """Each column's decimal mark, if the first rows show it."""
    first_line: int
    notes: tuple[str, ...] = ()


class _Row(NamedTuple):
    line: int
    cells: list[str]


def name_and_units(header: str) -> tuple[str, str | None]:
    """ "energy [EeV]" as its two parts."""
    units = _UNITS.search(header[-200:])
    if not units or len(units[0]) == len(header):
        return header, None
    return header[: -len(units[0])], units[1].strip() or None


def spellings(header: str) -> set[str]:
    return {" ".join(text.casefold().split()) for text in (header, name_and_units(header)[0])}


def find_layout(
    lines: Sequence[str], label: str, given: TextFormat, wanted: Sequence[str]
) -> Layout | None:
    """From the first lines of the file. None if they are all blank or comments."""
    delimiter = _DELIMITER_NAMES.get(given.delimiter or "", given.delimiter)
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
    table = _Table(content, comments, delimiter, label, given, wanted)
    if delimiter == WHITESPACE and table.has_split_dates():
        table = _Table(content, comments, WHITESPACE_OUTSIDE_DATES, label, given, wanted)
    return table.layout()


class _Table:
    """The first rows, split into cells."""

    def __init__(
        self,
        content: list[tuple[int, str]],
        comments: list[tuple[int, str]],
        delimiter: str,
        label: str,
        given: TextFormat,
        wanted: Sequence[str],
    ) -> None:
        self.delimiter, self.label, self.given = delimiter, label, given
        self.wanted = {" ".join(name.casefold().split()) for name in wanted if not is_number(name)}
        self.rows, self.comments = (
            [_Row(line, split(text, delimiter) or [text]) for line, text in lines]
            for lines in (content, comments)
        )
        self.width = usual_width([row.cells for row in self.rows])
        fitting = [row.cells for row in self.rows if len(row.cells) == self.width]
        self.columns = list(zip(*fitting, strict=True))
        self.kinds = tuple(map(_kind_of, self.columns))
        self.first_data = next((row.line for row in self.rows if self._is_data(row)), None)

    def has_split_dates(self) -> bool:
        """Whether a date and its time of day stand under one name."""
        clocks = [bool(re.match(r"\d\d?:\d\d", column[-1])) for column in self.columns[1:]]
        pairs = sum(
            kind == "date" and clock for kind, clock in zip(self.kinds, clocks, strict=False)
        )
        above = [
            row for row in sorted(self.rows + self.comments) if row.line < (self.first_data or 0)
        ]
        return bool(pairs and above) and len(above[-1].cells) == self.width - pairs

    def layout(self) -> Layout:
        header = self._header()
        below = [row for row in self.rows if not header or row.line > header.line]
        while below and self._is_preamble(below[0], header in self.rows):
            below.pop(0)
        first_line = below[0].line if below else self.rows[-1].line + 1
        names = self._names(header.cells) if header else [""] * self.width
        shared = evident_mark(cell for row in below for cell in row.cells)
        marks = [self.given.decimal or evident_mark(cells) or shared for cells in self.columns]
        layout = Layout(self.delimiter, tuple(names), self.kinds, tuple(marks), first_line)
        return replace(layout, notes=self._doubts(header, below))

    def _header(self) -> _Row | None:
        if self.given.header is not None:
            return self.rows[0] if self.given.header else None
        above = [row for row in self.rows if self.first_data is None or row.line < self.first_data]
        comments = [row for row in self.comments if row.line < (self.first_data or row.line + 1)]
        for rows in (self.rows, comments[::-1]):  # a row that holds the names asked for
            for row in filter(self._fits, rows):
                if any(self.wanted & spellings(cell) for cell in row.cells):
                    return row
        first = self.rows[0].cells
        if self.width > 1 and first == ["", *map(str, range(self.width - 1))]:  # from pandas
            return self.rows[0]
        for row in filter(self._fits, reversed(above)):
            values, words = self._count_cells(row)
            if words > values and (len(row.cells) >= self.width or row == above[-1]):
                return row
        if above and self._fits(above[-1]) and len(above[-1].cells) == self.width:
            raise InputError(
                f"{self.label}, line {above[-1].line}: {above[-1].cells[:8]} may be a header, or "
                "a row with a bad cell. Settle it with --header or --no-header"
            )
        labels = (row for row in reversed(comments) if not any(map(is_value, row.cells)))
        return next((row for row in labels if len(row.cells) == self.width), None)

    def _fits(self, row: _Row) -> bool:
        """Whether the row could name the columns. R's header has no cell above the row names."""
        return len(row.cells) >= self.width - 1 and not any(row.cells[self.width :])

    def _names(self, cells: list[str]) -> list[str]:
        absent = [""] * (self.width - len(cells))
        return (absent + cells if any(self.columns[-1]) else cells + absent)[: self.width]

    def _count_cells(self, row: _Row) -> tuple[int, int]:
        """How many cells are values, and how many are words, outside the columns of text."""
        kinds = self.kinds if len(row.cells) == self.width and self._has_values else ()
        cells = [c for i, c in enumerate(row.cells) if not kinds or kinds[i] != "text"]
        values = sum(map(is_value, cells))
        return values, len(cells) - values - sum(map(is_missing, cells))

    @property
    def _has_values(self) -> bool:
        return set(self.kinds) != {"text"}

    def _is_data(self, row: _Row) -> bool:
        return len(row.cells) == self.width and not self._count_cells(row)[1]

    def _is_preamble(self, row: _Row, is_below_header: bool) -> bool:
        """A title above a table with no header, or units or a rule below a header."""
        if is_below_header:
            pattern = r"[\[(][^\d].*[\])]|[-=]{3,}|"
            return any(row.cells) and all(re.fullmatch(pattern, cell) for cell in row.cells)
        values, words = self._count_cells(row)
        return (
            len(row.cells) != self.width
            and words > 0
            and (words >= values or not is_value(row.cells[0]))
        )

    def _doubts(self, header: _Row | None, below: list[_Row]) -> tuple[str, ...]:
        if header and self.width == 1 and header in self.rows[1:] and not self.wanted:
            return (f"{self.label}: line {header.line} was taken as the header, below a title",)
        counting = list(map(str, range(self.width)))
        if (
            not header
            and self.width > 2
            and self.given.header is None
            and below
            and below[0].cells == counting
        ):
            return (
                f"{self.label}: line {below[0].line} was read as a row. For a header, add --header",
            )
        return ()


def _kind_of(cells: Sequence[str]) -> Literal["number", "date", "text"]:
    """Judged by the last cells, to avoid titles. An empty column counts as numbers."""
    filled = [cell for cell in cells if not is_missing(cell)][-20:]
    numbers = sum(map(is_number, filled))
    dates = sum(map(is_date, filled)) if numbers < len(filled) else 0
    if len(filled) > 3 * (numbers + dates) + (len(cells) > len(filled)):
        return "text"
    return "date" if dates > numbers else "number"
