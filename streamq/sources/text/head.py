"""The first rows of a table, split into cells: its width, and what each column holds."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from streamq.sources.labels import is_missing
from streamq.sources.text.cells import is_date, is_number, is_value
from streamq.sources.text.delimiters import usual_width
from streamq.sources.text.header_words import with_units_attached
from streamq.sources.text.splitting import split

Kind = Literal["number", "date", "text"]
Lines = Sequence[tuple[int, str]]


class TextRow(NamedTuple):
    line: int
    text: str
    cells: list[str]


class Head:
    def __init__(self, content: Lines, comments: Lines, delimiter: str, na: Sequence[str]) -> None:
        self.delimiter, self._na = delimiter, set(na)
        self.by_spaces = not delimiter.strip(" ")
        self.rows = [self._row(*line) for line in content]
        self.comments = [self._row(*line) for line in comments]
        self.width = usual_width([row.cells for row in self.rows])
        fitting = (row.cells for row in self.rows if len(row.cells) == self.width)
        self.columns = list(zip(*fitting, strict=True))
        self.kinds = tuple(map(_kind_of, self.columns))
        self._has_values = set(self.kinds) != {"text"}
        widths = [len(row.cells) for row in self.rows if is_value(row.cells[-1])]
        self._is_ragged = 4 * widths.count(self.width) < 3 * len(widths) and len(widths) > 20
        self.first_data = next((row.line for row in self.rows if self.is_data(row)), None)

    def above_data(self, rows: Sequence[TextRow]) -> list[TextRow]:
        return [row for row in rows if self.first_data is None or row.line < self.first_data]

    def has_split_dates(self) -> bool:
        """Whether a date and its time of day stand under one name."""
        clocks = [bool(re.match(r"\d\d?:\d\d", column[-1])) for column in self.columns[1:]]
        pairs = sum(k == "date" and clock for k, clock in zip(self.kinds, clocks, strict=False))
        above = self.above_data(sorted(self.rows + self.comments))
        return (
            bool(pairs and above and self.first_data) and len(above[-1].cells) == self.width - pairs
        )

    def value_cells(self, row: TextRow) -> list[str]:
        """The row's cells that are not missing, outside the columns of text."""
        is_aligned = self._has_values and (len(row.cells) == self.width or is_value(row.cells[0]))
        kinds = self.kinds if is_aligned else ["number"] * len(row.cells)
        cells = zip(row.cells, kinds, strict=False)
        return [cell for cell, kind in cells if kind != "text" and not is_missing(cell)]

    def count_cells(self, row: TextRow) -> tuple[int, int]:
        """How many of the row's value cells hold values, and how many hold words."""
        cells = self.value_cells(row)
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def is_data(self, row: TextRow) -> bool:
        """Whether a row is data.

        It may have flags past the usual width, or lack those that most have.
        """
        values, words = self.count_cells(row)
        if len(row.cells) == self.width:
            return not words
        may_lack = self._is_ragged or set(self.kinds[len(row.cells) :]) <= {"text"}
        return not words and values > 0 and may_lack

    def _row(self, line: int, text: str) -> TextRow:
        cells = split(text, self.delimiter) or [text]
        if self.by_spaces and not is_value(cells[0]) and not is_value(cells[-1]):
            cells = with_units_attached(cells)
        if self._na:
            cells = ["NA" if cell in self._na and not is_number(cell) else cell for cell in cells]
        return TextRow(line, text, cells)


def _kind_of(cells: Sequence[str]) -> Kind:
    """What a column holds, judged by its last cells to avoid titles.

    An empty one counts as numbers.
    """
    filled = [cell for cell in cells if not is_missing(cell)][-20:]
    numbers = sum(map(is_number, filled))
    dates = sum(map(is_date, filled)) if numbers < len(filled) else 0
    if len(filled) > 3 * (numbers + dates) + (len(cells) > len(filled)):
        return "text"
    return "date" if dates > numbers else "number"
