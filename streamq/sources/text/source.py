"""Text tables, in a file or a pipe, as a source."""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import BinaryIO

import numpy as np

from streamq.core.columns import ArrayColumn
from streamq.errors import InputError
from streamq.sources.naming import best_fits
from streamq.sources.series import Catalog, Entry, Found, Series, Source
from streamq.sources.text.decoding import file_blocks, stream_blocks
from streamq.sources.text.header_words import case_folded
from streamq.sources.text.layout import ROWS_SAMPLED, Layout, find_layout
from streamq.sources.text.parsing import Unparsed
from streamq.sources.text.row_splitter import RowSplitter, body
from streamq.sources.text.splitting import COMMENT, is_blank
from streamq.sources.text.text_format import TextFormat

_LONGEST_HEAD = 1 << 22  # characters before the first row, all of which are held in memory
_READER_BYTES = 12 << 20  # a block as Python strings
# The reader's bytes allow for so many columns, and each further one adds so many bytes.
_COLUMNS_ALLOWED_FOR, _BYTES_A_COLUMN = 10_000, 256
_MOST_CHARACTERS_SAMPLED = 1 << 18  # so that a very wide table is judged on fewer rows
_FEWEST_ROWS_SAMPLED = 3  # a header, and two rows to compare with it


class TextSource(Source):
    def __init__(self, label: str, given: TextFormat, pipe: BinaryIO | None = None) -> None:
        self.label, self._given = label, given
        self._files = [] if pipe else [os.path.abspath(label)]
        self._blocks: Callable[[], Iterator[str]]
        if pipe is None:
            self._blocks = partial(file_blocks, self._files[0], label, given.encoding)
            self._lines = self._first_lines(self._blocks(), [])
        else:
            blocks, head = stream_blocks(pipe, label, given.encoding), list[str]()
            self._lines = self._first_lines(blocks, head)
            self._blocks = partial(chain, head, blocks)

    def entries(self) -> list[Entry]:
        layout = find_layout(self._lines, self.label, self._given, [])
        if layout is None:
            return []
        splitter = RowSplitter(layout, self.label)
        blocks = splitter.watching(body(self._blocks(), layout.first_line))
        return _entries(layout, sum(len(splitter.rows(text, line)[0]) for line, text in blocks))

    def count_lines(self) -> int:
        """The lines of a file, which is far quicker than to count its rows."""
        if not self._files:
            raise InputError(f"{self.label} is a pipe, which cannot be joined. Save it to a file")
        return sum(block.count("\n") for block in self._blocks())

    def catalog(self) -> Catalog:
        """The entries, without counting the rows, as a pipe can be read only once."""
        layout = find_layout(self._lines, self.label, self._given, [])
        return [(entry, None) for entry in _entries(layout)] if layout else []

    @property
    def names(self) -> Collection[str]:
        layout = find_layout(self._lines, self.label, self._given, [])
        return _usable_names(layout) if layout else []

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        wanted = [series, *others] if series else list(others)
        layout = find_layout(self._lines, self.label, self._given, wanted)
        nothing = ArrayColumn(np.empty(0))
        if layout is None:
            notes = (f"{self.label} is empty",)
            names = [series or "the series", *others]
            return Found([Series(name, nothing, notes=notes) for name in names], files=self._files)
        columns = [self._column(layout, name) for name in others]
        names = _usable_names(layout)
        taken = [names[column] for column in columns]
        columns.insert(0, self._column(layout, series or self.only_series(_entries(layout), taken)))
        return Unparsed(
            [Series(names[c], nothing, layout.units[c]) for c in columns],
            _READER_BYTES + _BYTES_A_COLUMN * max(len(layout.names) - _COLUMNS_ALLOWED_FOR, 0),
            self._files,
            local=not self._files,
            label=self.label,
            blocks=self._blocks,
            layout=layout,
            columns=columns,
            labels=columns[1:],
            given=self._given,
            time=None if time is None else self._column(layout, time),
        )

    def _first_lines(self, blocks: Iterator[str], head: list[str]) -> list[str]:
        """Enough lines to show the layout. `head` gets the blocks that they came from."""
        lines: list[str] = []
        rows = characters = 0
        for block in blocks:
            head.append(block)
            for line in block.split("\n")[:-1]:
                lines.append(line)
                is_skipped = len(lines) <= self._given.skip_lines
                if not (is_skipped or is_blank(line) or COMMENT.match(line)):
                    rows, characters = rows + 1, characters + len(line)
                is_wide = characters > _MOST_CHARACTERS_SAMPLED and rows >= _FEWEST_ROWS_SAMPLED
                if rows == ROWS_SAMPLED or is_wide:
                    return lines
            if sum(map(len, head)) > _LONGEST_HEAD:
                if rows > 1:
                    break
                raise InputError(
                    f"{self.label} has no rows within the limit of {_LONGEST_HEAD:,} characters. "
                    "Remove the lines above the table"
                )
        return lines

    def _column(self, layout: Layout, name: str) -> int:
        names = layout.names
        if names.count(name) == 1 and not re.fullmatch(r"(col)?\d+", name, re.IGNORECASE):
            return names.index(name)
        fits = best_fits(name, list(filter(None, names)))
        named = [column for column, header in enumerate(names) if header in fits]
        number = re.fullmatch(r"(col)?(\d{1,9})", case_folded(name))
        if number and 1 <= int(number[2]) <= len(names) and not (named and number[1]):
            named = sorted({*named, int(number[2]) - 1})
        if len(named) > 1:
            choices = " or ".join(f"col{column + 1}" for column in named[:5])
            raise InputError(f"{self.label}: {name!r} fits more than one column. Write {choices}")
        if number and not named:
            raise InputError(
                f"{self.label} has no column {number[2]}. Its columns count from 1 to {len(names)}"
            )
        if not named:
            raise self.unknown(name, _usable_names(layout))
        return named[0]


def _usable_names(layout: Layout) -> list[str]:
    """The headers, except those that could be taken for another column."""
    counts = Counter(layout.names)
    return [
        name
        if name and counts[name] == 1 and not re.fullmatch(r"(col)?\d+", name)
        else f"col{number}"
        for number, name in enumerate(layout.names, 1)
    ]


def _entries(layout: Layout, length: int = 0) -> list[Entry]:
    columns = zip(_usable_names(layout), layout.kinds, layout.units, strict=True)
    return [Entry(name, length, kind, units) for name, kind, units in columns if kind != "text"]
