"""The rows of a table, block by block: by NumPy's parser where it can, else cell by cell."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamq.core.arrays import Array
from streamq.errors import InputError
from streamq.sources.labels import is_missing
from streamq.sources.text.cells import HAS_A_HOLE, is_value
from streamq.sources.text.decoding import UnendedLine
from streamq.sources.text.layout import Layout
from streamq.sources.text.splitting import COMMENT, WHITESPACE, is_blank, split, whole_rows

_LONGEST_QUOTE = 1 << 16  # characters. A longer one is taken for a quote that was never closed
_WIDEST_RECORD = 4096  # NumPy needs about a kilobyte for each field
# A whole last cell is seldom shorter than all of so many above it.
_FEWEST_ABOVE, _ROWS_ABOVE = 20, 1000
_TOTAL = re.compile(r"[\s\"|]*(grand )?(totals?|sum|mean|average)[\s\":,;|]", re.IGNORECASE)


def body(blocks: Iterable[str], first_line: int) -> Iterator[tuple[int, str]]:
    """The blocks from that line on, each with the number of its first line."""
    line = 1
    for text in blocks:
        count = text.count("\n")
        if line + count > first_line:
            skipped = max(first_line - line, 0)
            yield line + skipped, text.split("\n", skipped)[-1] if skipped else text
        line += count


class RowSplitter:
    def __init__(self, layout: Layout, label: str) -> None:
        self._layout, self._label, self._width = layout, label, len(layout.names)
        self._open: list[str] = []  # the lines so far of a row whose quoted cell goes on
        self._open_line = 0
        self.delimiter, self.commented_rows = layout.delimiter, 0
        self._last_block = ""
        self.first_hole = 0
        """The first line with NUL bytes, if any has them."""
        self.unfinished_line = 0
        """The last line, if it was left out as unfinished."""

    def watching(self, blocks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """Yield the numbered blocks, and keep the last that is not blank."""
        for line, text in blocks:
            if isinstance(text, UnendedLine) and self._is_unfinished(text[:-1]):
                self.unfinished_line = line
                return
            if text and not text.isspace():
                self._last_block = text
            if "\0" in text:
                self.first_hole = self.first_hole or line + text.count("\n", 0, text.index("\0"))
            yield line, text

    def warnings(self) -> list[str]:
        """What was odd about the lines that were watched."""
        found = {
            f": {self.commented_rows} comment lines look like rows": self.commented_rows,
            f", line {self.first_hole}: there are NUL bytes, as a power cut leaves them. Rows may "
            "have been lost there": self.first_hole,
            ": the last row looks like a total, and was read as data. To leave it out, put # "
            "before it": _TOTAL.match(self._last_block.rstrip().rpartition("\n")[2]),
            f", line {self.unfinished_line}: the last line is unfinished, and was left out. If it "
            "is whole, add a line end": self.unfinished_line,
        }
        return [self._label + text for text, is_so in found.items() if is_so]

    @property
    def is_in_quote(self) -> bool:
        return bool(self._open)

    def numbers(
        self, text: str, columns: Sequence[int], texts: Sequence[int], mark: str
    ) -> list[Array] | None:
        """The columns, if the block is all plain rows and all but the `texts` are plain numbers."""
        delimiter = self.delimiter
        has_comment = any(sign in text for sign in "#%/") and COMMENT.search(text)
        if self._open or has_comment or len(delimiter) > 1 or text.count('"') % 2 or text.isspace():
            return None
        if self._width > _WIDEST_RECORD:
            return None
        if mark == ",":
            if delimiter == "," or texts:
                return None
            text = text.replace(".", "?").replace(",", ".")
        lines = text.split("\n")[:-1]
        # A field for every column makes NumPy check the width of each row.
        dtype = [
            (f"f{i}", "O" if i in texts else "f8" if i in columns else "U1")
            for i in range(self._width)
        ]
        separator = None if delimiter == WHITESPACE else delimiter
        try:
            table = np.loadtxt(lines, dtype, None, separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        values = [table[f"f{column}"] for column in columns]
        sizes = (abs(each) for each in values if each.dtype != object)
        may_be_rounded = any(((each >= 2**53) & (each <= 2**64)).any() for each in sizes)
        return None if may_be_rounded or len(table) != len(lines) else values

    def rows(self, text: str, first_line: int) -> tuple[list[int], list[list[str]]]:
        """The line number and the cells of each row."""
        lines = self._open + text.split("\n")[:-1]
        first_line -= len(self._open)
        numbers, rows, self._open = [], [], []
        for index, line in whole_rows(lines, [self.delimiter]):
            if is_blank(line) or self._is_comment(line):
                continue
            number, cells = first_line + index, split(line, self.delimiter)
            if cells is None:  # the next block may close the quote
                self._open, self._open_line = lines[index:], number
                if sum(map(len, self._open)) > _LONGEST_QUOTE:
                    raise self._unclosed()
                break
            if self._is_row(cells, number):
                numbers.append(number)
                rows.append(cells)
        return numbers, rows

    def finish(self) -> None:
        if self._open:
            raise self._unclosed()

    def _is_unfinished(self, line: str) -> bool:
        """Whether a line that has no end lacks cells, or its last is unlike those above it."""
        if is_blank(line) or COMMENT.match(line) or self._last_block.count('"') % 2:
            return False
        if (cells := split(line, self.delimiter)) is None or len(cells) < self._layout.least_cells:
            return True
        rows = (
            split(each, self.delimiter) for each in self._last_block.split("\n")[-_ROWS_ABOVE:-1]
        )
        above = [row[-1] for row in rows if row and len(row) == len(cells)]
        is_broken = all(map(is_value, above)) and not is_value(cells[-1])
        is_shortest = len(cells[-1]) < min(map(len, above), default=0)
        return len(above) >= _FEWEST_ABOVE and (
            is_shortest or (is_broken and not is_missing(cells[-1]))
        )

    def _is_comment(self, line: str) -> bool:
        if not COMMENT.match(line):
            return False
        if self._layout.kinds[0] == "text" and self.delimiter.strip(" "):
            self.commented_rows += len(split(line, self.delimiter) or ()) == self._width
        return True

    def _is_row(self, cells: list[str], line: int) -> bool:
        names = self._layout.names
        if len(cells) != self._width:
            if not self._may_differ(cells):
                if any("\0" in cell for cell in cells):
                    raise InputError(f"{self._label}, line {line}: the row {HAS_A_HOLE}")
                raise InputError(
                    f"{self._label}, line {line}: {len(cells)} cells, where the table has "
                    f"{self._width}. Complete the row, or put # before it. If the table is "
                    "misread, see --delimiter and --skip-lines"
                )
            cells[:] = cells[: self._width] + [""] * (self._width - len(cells))
        if self._width > 1 and not any(cells):
            return False
        return not (cells[-1] == names[-1] and tuple(cells) == names and any(names))  # files joined

    def _may_differ(self, cells: list[str]) -> bool:
        """Whether the row lacks only what is optional, or has only flags or samples in excess."""
        layout, excess = self._layout, [cell for cell in cells[self._width :] if cell]
        if not excess or len(cells) <= layout.most_cells:
            return len(cells) >= layout.least_cells
        # After a column of text, a word in excess may be that column, shifted by a stray delimiter.
        return layout.kinds[-1] != "text" and not any(map(is_value, excess))

    def _unclosed(self) -> InputError:
        return InputError(
            f"{self._label}, line {self._open_line}: a quote is never closed. Close or remove it"
        )
