"""Tables of events that are stored in pieces, and whose columns may hold a list for each event.

A series of lists is all their entries in order. A column with one value an event, beside such a
series, applies to each of the event's entries.
"""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from streamq.core.arrays import Array, DType, nan_where
from streamq.core.columns import (
    BLOCK_ROWS,
    Column,
    Span,
    aligned_blocks,
    batches,
    merge_short_spans,
    ranges,
    rebased,
)
from streamq.errors import InputError
from streamq.runtime.blobs import Spool, StoredColumn
from streamq.runtime.workspace import Workspace
from streamq.sources.indexing import column_index, column_names, split_index
from streamq.sources.series import Catalog, Entry, Found, Series, Source

_COUNT = np.dtype(np.uint32)
_TASK_EVENTS = 1 << 20  # fewer than a task's usual rows, as each event holds several entries


class Branch(ABC):
    """One column of the table. It is picklable, and holds no open file."""

    dtype: DType
    edges: Array
    """The first event of each piece that can be read on its own, and then their number."""
    is_list: bool
    reader_bytes: int
    is_costly = False
    widths: tuple[int, ...] = ()
    """The shape of each event's list, if all have the same."""

    @abstractmethod
    def read(self, first: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        """Yield those pieces in batches: the entries, and for lists how many each event has."""

    def series(self, name: str, column: Column) -> Series:
        return Series(name, column)

    def count_entries(self) -> int:
        """The number of values, which for lists may take a pass."""
        if not self.is_list:
            return int(self.edges[-1])
        return sum(values.size for values, _ in self.read(0, self.edges.size - 1))


class EventSource(Source):
    """A file of such tables."""

    library_bytes: int

    def __init__(self, path: str, names: Sequence[str]) -> None:
        self.label, self.path, self._names = path, os.path.abspath(path), dict.fromkeys(names)

    @property
    def names(self) -> Collection[str]:
        return self._names

    @abstractmethod
    def branch(self, name: str) -> Branch: ...

    @abstractmethod
    def described(self) -> list[Entry]:
        """The numeric columns, each with the number of events as its length."""

    def entries(self) -> list[Entry]:
        return [
            each
            for entry in self.described()
            for each in (
                replace(entry, length=self.count_entries(entry.name)),
                *self._elements(entry),
            )
        ]

    def members(self, family: str, time: str | None) -> list[str]:
        return column_names(family, self.branch(family).widths, every=True)

    def _elements(self, entry: Entry) -> list[Entry]:
        """An entry for each place in a list of fixed size."""
        names = column_names(entry.name, self.branch(entry.name).widths)
        return [
            replace(entry, name=name, family=entry.name) for name in names if name != entry.name
        ]

    def _branch_named(self, name: str) -> Branch:
        if name in self.names:
            return self.branch(name)
        base, index = split_index(name)
        if base not in self.names:
            raise self.unknown(name, list(self.names))
        whole = self.branch(base)
        chosen = column_index(self.label, base, whole.widths, [i for i in index if i is not None])
        return _ListElement(whole, int(np.ravel_multi_index(chosen, whole.widths)))

    def catalog(self) -> Catalog:
        """The entries, without counting those of lists. Each list's rows go with no other's."""
        return [
            (
                e,
                e.name
                if not e.family and self.branch(e.name).is_list
                else e.name.rpartition("/")[0],
            )
            for entry in self.described()
            for e in self._elements(entry) or [entry]
        ]

    def count_entries(self, name: str) -> int:
        return self.branch(name).count_entries()

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        main = (
            self.full_name(series, others) if series else self.only_series(self.described(), others)
        )
        names = [main, *(self.full_name_beside(other, main) for other in others)]
        branches = {name: self._branch_named(name) for name in names}
        found = Found([], files=[self.path], library=self.library_bytes)
        found.series = [
            branches[n].series(n, _Entries(branches[n], branches[n].edges)) for n in names
        ]
        found.reader = sum(
            sorted(branch.reader_bytes for branch in branches.values())[-4:]
        )  # read at once
        found.costly = any(branch.is_costly for branch in branches.values())
        if lists := {name: branch for name, branch in branches.items() if branch.is_list}:
            found.complete = by_entry(self.label, found.series, lists)
        return found


class _ListElement(Branch):
    """One place in each event's list of fixed size."""

    def __init__(self, whole: Branch, place: int) -> None:
        self._whole, self._place, self.is_list = whole, place, False
        self.dtype, self.edges = whole.dtype, whole.edges
        self.reader_bytes, self.is_costly = whole.reader_bytes, whole.is_costly

    def read(self, first: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        for values, counts in self._whole.read(first, stop):
            assert counts is not None
            is_there = counts == math.prod(self._whole.widths)  # a whole list may be null
            chosen = np.zeros(counts.size, self.dtype)
            chosen[is_there] = values[(counts.cumsum() - counts)[is_there] + self._place]
            yield chosen if is_there.all() else nan_where(chosen, ~is_there), None

    def series(self, name: str, column: Column) -> Series:
        return self._whole.series(name, column)


class _Entries(Column):
    """A branch's entries as a column.

    `starts` is the first entry of each piece, and then their number.
    """

    def __init__(self, branch: Branch, starts: Array) -> None:
        self._branch, self._starts = branch, starts
        self.dtype, self.length = branch.dtype, int(starts[-1])
        self.chunk_rows = int(np.diff(starts).max(initial=1))

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        first, last = _pieces_holding(self._starts, start, stop)
        arrays = (values for values, _ in self._branch.read(first, last))
        return blocks_in_range(arrays, int(self._starts[first]), start, stop)

    def split_points(self, size: int) -> Array:
        return merge_short_spans(self._starts, size)


class _Repeated(Column):
    """Each event's value once for each of its entries. Piece i has the events from edges[i]."""

    def __init__(self, values: Column, counts: Column, edges: Array, starts: Array) -> None:
        self._columns, self._edges, self._starts = (values, counts), edges, starts
        self.dtype, self.length = values.dtype, int(starts[-1])
        self.chunk_rows = int(np.diff(starts).max(initial=1))

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        first, last = _pieces_holding(self._starts, start, stop)
        pairs = aligned_blocks(self._columns, int(self._edges[first]), int(self._edges[last]))
        parts = (part for values, counts in pairs for part in repeat_in_blocks(values, counts))
        return blocks_in_range(parts, int(self._starts[first]), start, stop)

    def split_points(self, size: int) -> Array:
        return merge_short_spans(self._starts, size)


def repeat_in_blocks(values: Array, counts: Array) -> Iterator[Array]:
    """Yield each value `counts` times, in parts: a block of events may have far more entries."""
    ends = np.cumsum(counts, dtype=np.int64)
    cuts = ends.searchsorted(np.arange(BLOCK_ROWS, ends[-1], BLOCK_ROWS)).tolist()
    return (
        values[low:high].repeat(counts[low:high]) for low, high in pairwise([0, *cuts, counts.size])
    )


def _pieces_holding(starts: Array, start: int, stop: int) -> Span:
    """The first piece that holds any of the rows from start to stop, and the one after the last."""
    first = min(int(starts.searchsorted(start, "right")) - 1, starts.size - 1)
    return first, max(int(starts.searchsorted(stop)), first)


def blocks_in_range(arrays: Iterator[Array], row: int, start: int, stop: int) -> Iterator[Array]:
    """The rows from start to stop, in blocks, of arrays that begin at `row`."""
    for values in arrays if start < stop else ():
        for low, high in ranges(max(start - row, 0), min(stop - row, values.size), BLOCK_ROWS):
            yield values[low:high]
        if (row := row + values.size) >= stop:
            return
    if start < stop:
        raise InputError(
            "an input has fewer values than it declares. Copy it again from its source"
        )


def by_entry(
    label: str, series: Sequence[Series], lists: Mapping[str, Branch]
) -> Callable[[Workspace], list[Series]]:
    """A function that counts the lists, and gives each series a row for each entry of the first.

    Until then, each has a row an event. Those that hold lists have their branch among `lists`.
    """
    if series[0].name not in lists:
        raise InputError(
            f"{label}: {next(iter(lists))} has a list for each event, and {series[0].name} one "
            "value. Name a column with one value an event, or make a list the series"
        )
    return partial(_by_entry, label, series, lists)


def _by_entry(
    label: str, series: Sequence[Series], lists: Mapping[str, Branch], workspace: Workspace
) -> list[Series]:
    counted = {name: _count(branch, workspace) for name, branch in lists.items()}
    first = series[0].name
    counts, starts = counted[first]

    def with_entries(each: Series) -> Series:
        own = counted.get(each.name)
        if each.column.length != counts.length or (own and not _are_equal(own[0], counts)):
            raise InputError(
                f"{label}: {each.name} does not have as many entries as {first} in every event. "
                "Name a list of the same things, or a column with one value an event"
            )
        if own:
            return replace(each, column=rebased(each.column, _Entries(lists[each.name], own[1])))
        return replace(each, column=_Repeated(each.column, counts, lists[first].edges, starts))

    return list(map(with_entries, series))


def _count(branch: Branch, workspace: Workspace) -> tuple[Column, Array]:
    """How many entries each event has, and the first entry of each piece."""
    cuts = branch.edges.searchsorted(merge_short_spans(branch.edges, _TASK_EVENTS)).tolist()
    cuts[-1] = branch.edges.size - 1
    size = int(branch.edges[-1]) * _COUNT.itemsize
    task = partial(_count_pieces, branch)
    outcomes = workspace.spill("counting entries", task, list(pairwise(cuts)), np.ndarray, size)
    events = np.diff(branch.edges[cuts])
    counts = StoredColumn([blob for _, blob in outcomes], 0 * events, events, _COUNT)
    return counts, np.cumsum(np.concatenate([[0], *(each for each, _ in outcomes)]))


def _count_pieces(branch: Branch, pieces: Span, out: Spool) -> Array:
    edges, event = branch.edges[pieces[0] : pieces[1] + 1], int(branch.edges[pieces[0]])
    before = np.zeros(edges.size, np.int64)  # how many entries come before each edge
    for _, counts in branch.read(*pieces):
        assert counts is not None
        out.append(counts.astype(_COUNT))
        before += np.append(0, np.cumsum(counts))[(edges - event).clip(0, counts.size)]
        event += counts.size
    return np.diff(before)


def _are_equal(first: Column, second: Column) -> bool:
    streams = (batches(column.blocks(0, column.length), BLOCK_ROWS) for column in (first, second))
    return first is second or all(np.array_equal(*pair) for pair in zip(*streams, strict=True))
