"""Text is parsed once, a block at a time, into binary columns that every later pass reads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, islice
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.core.columns import Column, Joined
from streamq.core.structs import struct
from streamq.runtime.blobs import Blob, Spool, StoredColumn
from streamq.runtime.workspace import Workspace
from streamq.sources.labels import LABEL, as_labels
from streamq.sources.masks import categories_of
from streamq.sources.series import Found, Series
from streamq.sources.text import bulk
from streamq.sources.text.cells import evident_mark, read_number
from streamq.sources.text.head import Kind
from streamq.sources.text.layout import Layout
from streamq.sources.text.readers import ColumnReader
from streamq.sources.text.row_splitter import RowSplitter, body
from streamq.sources.text.text_format import TextFormat
from streamq.sources.times.dates import date_series
from streamq.sources.times.reader import side_of

# 4 MiB each: a smaller file is read before pyarrow would have loaded
_BLOCKS_BEFORE_BULK, _BLOCKS_IN_BULK = 32, 32
_WIDEST_IN_BULK = 1024  # columns. pyarrow keeps buffers for each


@dataclass(kw_only=True)
class Unparsed(Found):
    """Series that were found in text. They have their names, and as yet no values."""

    label: str
    blocks: Callable[[], Iterator[str]]
    layout: Layout
    columns: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    """The columns that may be text."""
    given: TextFormat
    time: int | None = None
    """The column of --time."""
    has_pattern: bool = False
    """Whether a strptime pattern will read that column, which therefore stays text."""
    group: int | None = None
    """The column of --by or --within, if it seems to hold numbers."""

    def read_for(self, group: int | None, *, has_pattern: bool) -> "Unparsed":
        """The same, where the series at the place `group`, if any, puts the rows into groups."""
        column = None if group is None else self.columns[group]
        is_own = column not in (None, self.columns[0], self.time)
        is_coded = is_own and self.layout.kinds[column or 0] == "number"
        return replace(self, group=column if is_coded else None, has_pattern=has_pattern)


@struct
class _Parsed:
    pieces: Array  # (blocks, columns, 4): rows, item size, and the offset under each date order
    holds_dates: Array  # by column, as are the next four
    orders: Array
    ambiguous_places: Array
    notes: Array  # with a line for each
    units: Array  # that follow the numbers in the cells
    spellings: Array
    """The distinct cells of the column of groups, by their codes."""


def parse_texts(inputs: Sequence[Found], workspace: Workspace) -> list[Found]:
    """The inputs, with values for those that are text."""
    texts = [found for found in inputs if isinstance(found, Unparsed)]
    if not texts:
        return list(inputs)
    here = any(text.local for text in texts)
    in_bulk = workspace.spare_bytes >= bulk.MEMORY * min(len(texts), workspace.worker_count)
    outcomes = workspace.spill(
        "parsing text", partial(_parse, in_bulk), texts, _Parsed, None, here=here
    )
    shown = [set(orders) - {""} for orders in zip(*(p.orders for p, _ in outcomes), strict=True)]
    groups = _groups_of([parsed.spellings for parsed, _ in outcomes], texts)
    done = (
        _with_values(text, *out, shown, groups) for text, out in zip(texts, outcomes, strict=True)
    )
    return [next(done) if isinstance(found, Unparsed) else found for found in inputs]


def _parse(in_bulk: bool, text: Unparsed, out: Spool) -> _Parsed:
    layout, splitter = text.layout, RowSplitter(text.layout, text.label)
    readers = {
        column: ColumnReader(
            text.label,
            s.name,
            layout.delimiter,
            layout.marks[column],
            text.given,
            (layout.kinds[column] == "text" and column in text.labels)
            or (text.has_pattern and column == text.time),
            column == text.time,
            column == text.group,
        )
        for column, s in zip(text.columns, text.series, strict=True)
    }
    pieces = []
    for block in _read_all(text, splitter, readers, in_bulk):
        written = {}
        for column, readings in zip(readers, block, strict=True):
            offsets = [out.append(values) for values in readings]
            written[column] = [readings[0].size, readings[0].itemsize, offsets[0], offsets[-1]]
        pieces.append(np.array([written[column] for column in text.columns]))
    splitter.finish()
    for reader in readers.values():
        reader.times.check_years(text.label)
    used = [readers[column] for column in text.columns]
    return _Parsed(
        np.array(pieces, dtype=np.int64).reshape(-1, len(used), 4),
        np.array([bool(reader.holds_dates) for reader in used]),
        np.array([reader.times.order or "" for reader in used]),
        np.array([reader.times.ambiguous_place for reader in used]),
        np.array(["\n".join([*reader.times.notes, *splitter.warnings()]) for reader in used]),
        np.array([reader.units or "" for reader in used]),
        as_labels(readers[text.group].codes or ()) if text.group in readers else as_labels(()),
    )


def _read_all(
    text: Unparsed, splitter: RowSplitter, readers: dict[int, ColumnReader], in_bulk: bool
) -> Iterator[list[list[Array]]]:
    """Yield the parsed blocks.

    The first show how the columns are spelled, and later ones go in bulk.
    """
    blocks = splitter.watching(body(text.blocks(), text.layout.first_line))
    for line, block in islice(blocks, _BLOCKS_BEFORE_BULK):
        yield _read(block, line, splitter, readers)
    in_bulk &= splitter.delimiter in ",;\t|" and len(text.layout.names) <= _WIDEST_IN_BULK
    reader = None
    while group := list(islice(blocks, _BLOCKS_IN_BULK if in_bulk else 1)):
        if in_bulk and reader is None and (in_bulk := bulk.is_available()):
            reader = bulk.BulkReader(text.layout, text.given.markers)
        joined, dated = (
            "".join(block for _, block in group),
            [r.holds_dates for r in readers.values()],
        )
        mark = _shared_mark(
            joined, splitter, [r for r in readers.values() if not (r.holds_dates or r.holds_text)]
        )
        is_plain = None not in dated and not any(r.units for r in readers.values())
        if reader and mark and is_plain and not splitter.is_in_quote:
            kinds: list[Kind] = [
                "text" if r.holds_text else "date" if r.holds_dates else "number"
                for r in readers.values()
            ]
            columns = reader.read(joined, {n: r.labels for n, r in readers.items()}, kinds, mark)
            if columns is not None:
                yield [[values] for values in columns]
                continue
        yield from (_read(block, line, splitter, readers) for line, block in group)


def _shared_mark(block: str, splitter: RowSplitter, readers: Iterable[ColumnReader]) -> str | None:
    """The decimal mark that suits all the columns of numbers, if one is known to."""
    marks = {reader.mark for reader in readers} or {"."}
    if None in marks and "." not in block and "," not in block.replace(splitter.delimiter, ""):
        return "."  # whole numbers read the same under either
    if splitter.delimiter == "," and marks <= {None, "."} and '"' not in block:
        return "."
    return marks.pop() if len(marks) == 1 else None


def _read(
    block: str, line: int, splitter: RowSplitter, readers: dict[int, ColumnReader]
) -> list[list[Array]]:
    coded = [column for column, reader in readers.items() if reader.codes is not None]
    others = [reader for column, reader in readers.items() if column not in coded]
    mark = _shared_mark(block, splitter, others)
    if mark and not any(each.holds_dates or each.holds_text or each.units for each in others):
        numbers = splitter.numbers(block, list(readers), coded, mark)
        if numbers is not None:
            found = dict(zip(readers.values(), numbers, strict=True))
            for reader in (each for each in others if not np.isnan(found[each]).all()):
                reader.holds_dates, reader.units = False, ""
            return [[v if r in others else r.labels(v.tolist())] for r, v in found.items()]
    lines, rows = splitter.rows(block, line)
    return [reader.read([row[column] for row in rows], lines) for column, reader in readers.items()]


def _with_values(
    text: Unparsed,
    parsed: _Parsed,
    blob: Blob,
    shown: list[set[str]],
    groups: dict[bytes, Any] | None,
) -> Found:
    """The series of a parsed text.

    `shown` has the date orders that any file proved for each column. `groups` has the number of
    each group's cell, unless they are text.
    """
    series = []
    for index, named in enumerate(text.series):
        place = parsed.ambiguous_places[index]
        side = side_of(parsed.orders[index], shown[index], place, named.name)
        column = _stored(blob, parsed.pieces[:, index], side)
        notes = [*text.layout.notes, *str(parsed.notes[index]).splitlines()]
        read: Series = date_series(named.name, column) if parsed.holds_dates[index] else named
        read = replace(read, units=read.units or str(parsed.units[index]) or None)
        if text.columns[index] == text.group:
            cells = parsed.spellings.tolist()
            numbers = [groups[cell] for cell in cells] if groups else []
            table = np.array(numbers, WIDE if int in map(type, numbers) else float)
            column = categories_of(column, parsed.spellings if groups is None else table)
            if groups is None:
                notes.append(
                    f"the groups of {named.name} are text, as not each is a number of its own"
                )
            read = replace(read, spellings=tuple((groups or {}).items()))
        series.append(replace(read, column=column, notes=tuple(notes)))
    return Found(series, files=text.files)


def _groups_of(spellings: Sequence[Array], texts: Sequence[Unparsed]) -> dict[bytes, Any] | None:
    """The number that each cell of the groups spells. None if one spells none, or two the same."""
    cells = {cell: cell.decode() for each in spellings for cell in each.tolist()}
    mark = texts[0].layout.marks[texts[0].group or 0] or evident_mark(cells.values()) or "."
    numbers = {cell: read_number(text, mark) for cell, text in cells.items()}
    are_distinct = len(set(numbers.values()) - {None}) == len(numbers)
    return numbers if are_distinct and all(text.group is not None for text in texts) else None


def _stored(blob: Blob, pieces: Array, side: int) -> Column:
    parts = []
    for size, run in groupby(pieces, key=lambda piece: piece[1]):
        counts, _, *offsets = np.array(list(run)).T
        dtype = {LABEL.itemsize: LABEL, WIDE.itemsize: WIDE, 8: np.dtype(np.float64)}[size]
        parts.append(StoredColumn([blob] * counts.size, offsets[side], counts, dtype))
    return Joined(parts)
