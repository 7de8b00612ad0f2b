"""Text is parsed once, a block at a time, into binary columns that every later pass reads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from streamq.arrays import WIDE, Array
from streamq.columns import Column, Joined
from streamq.errors import InputError
from streamq.runtime.blobs import Blob, Spool, StoredColumn
from streamq.runtime.workspace import Workspace
from streamq.sources.dates import date_series
from streamq.sources.series import Found, Series
from streamq.sources.text.layout import Layout
from streamq.sources.text.readers import ORDERS, ColumnReader
from streamq.sources.text.rows import RowSplitter, body
from streamq.sources.text.settings import TextFormat


@dataclass(kw_only=True)
class Unparsed(Found):
    """Found in text. The series have their names, and as yet no values."""

    label: str
    blocks: Callable[[], Iterator[str]]
    layout: Layout
    columns: list[int] = field(default_factory=list)
    given: TextFormat


@dataclass
class _Parsed:
    pieces: Array  # (blocks, columns, 4): rows, item size, and the offset under each date order
    holds_dates: Array  # by column, as are the next three
    orders: Array
    ambiguous_lines: Array
    has_short_years: Array
    commented_rows: int


def parse_texts(inputs: Sequence[Found], workspace: Workspace) -> list[Found]:
    """The inputs, with values for those that are text."""
    texts = [found for found in inputs if isinstance(found, Unparsed)]
    if not texts:
        return list(inputs)
    here = any(text.local for text in texts)
    outcomes = workspace.spill("parsing text", _parse, texts, _Parsed, None, here=here)
    shown = [set(orders) - {""} for orders in zip(*(p.orders for p, _ in outcomes), strict=True)]
    done = (_with_values(text, *out, shown) for text, out in zip(texts, outcomes, strict=True))
    return [next(done) if isinstance(found, Unparsed) else found for found in inputs]


def _parse(text: Unparsed, out: Spool) -> _Parsed:
    layout, splitter = text.layout, RowSplitter(text.layout, text.label)
    readers = {
        column: ColumnReader(text.label, s.name, layout.delimiter, layout.marks[column], text.given)
        for column, s in zip(text.columns, text.series, strict=True)
    }
    pieces = []
    for line, block in body(text.blocks(), layout.first_line):
        written = {}
        for column, readings in zip(readers, _read(block, line, splitter, readers), strict=True):
            offsets = [out.append(values) for values in readings]
            written[column] = [readings[0].size, readings[0].itemsize, offsets[0], offsets[-1]]
        pieces.append(np.array([written[column] for column in text.columns]))
    splitter.finish()
    used = [readers[column] for column in text.columns]
    return _Parsed(
        np.array(pieces, dtype=np.int64).reshape(-1, len(used), 4),
        np.array([bool(reader.holds_dates) for reader in used]),
        np.array([reader.order or "" for reader in used]),
        np.array([reader.ambiguous_line for reader in used]),
        np.array([reader.has_short_years for reader in used]),
        splitter.commented_rows,
    )


def _read(
    block: str, line: int, splitter: RowSplitter, readers: dict[int, ColumnReader]
) -> list[list[Array]]:
    marks = {reader.mark for reader in readers.values()}
    if None in marks and "." not in block and "," not in block.replace(splitter.delimiter, ""):
        marks = {"."}  # whole numbers read the same under either
    if (
        len(marks) == 1
        and (mark := marks.pop())
        and not any(r.holds_dates for r in readers.values())
    ):
        numbers = splitter.numbers(block, list(readers), mark)
        if numbers is not None:
            for reader, values in zip(readers.values(), numbers, strict=True):
                reader.holds_dates = reader.holds_dates if np.isnan(values).all() else False
            return [[values] for values in numbers]
    lines, rows = splitter.rows(block, line)
    return [reader.read([row[column] for row in rows], lines) for column, reader in readers.items()]


def _with_values(text: Unparsed, parsed: _Parsed, blob: Blob, shown: list[set[str]]) -> Found:
    """`shown` has the date orders that any of the files proved, for each column."""
    series = []
    for index, named in enumerate(text.series):
        orders = {parsed.orders[index]} - {""} or shown[index]
        if parsed.ambiguous_lines[index] and len(orders) != 1:
            raise InputError(
                f"{text.label}, line {parsed.ambiguous_lines[index]}: the dates in {named.name} "
                "are ambiguous, as the day or the month may be first. Settle it with "
                "--date-order day-first or --date-order month-first"
            )
        column = _stored(blob, parsed.pieces[:, index], orders == {ORDERS[1]})
        notes = list(text.layout.notes)
        if parsed.has_short_years[index]:
            notes.append(f"{text.label}: two-digit years were read as 1969 to 2068")
        if parsed.commented_rows:
            notes.append(f"{text.label}: {parsed.commented_rows} comment lines look like rows")
        read: Series = date_series(named.name, column) if parsed.holds_dates[index] else named
        series.append(replace(read, column=column, notes=tuple(notes)))
    return Found(series, files=text.files)


def _stored(blob: Blob, pieces: Array, month_first: bool) -> Column:
    parts = []
    for size, run in groupby(pieces, key=lambda piece: piece[1]):
        counts, _, *offsets = np.array(list(run)).T
        dtype = np.dtype(np.float64) if size == 8 else WIDE
        parts.append(StoredColumn([blob] * counts.size, offsets[month_first], counts, dtype))
    return Joined(parts)
