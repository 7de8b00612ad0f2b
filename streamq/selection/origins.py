"""Which of several files each selected row came from."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import (
    BLOCK_ROWS,
    TASK_ROWS,
    Column,
    Span,
    aligned_blocks,
    distinct,
    overlaps,
    ranges,
)
from streamq.core.structs import struct
from streamq.engine.sampling import read_sample
from streamq.runtime.workspace import Workspace


class FileNumbers(Column):
    """The number of each row's file. File i has the rows from starts[i] to starts[i + 1]."""

    def __init__(self, starts: Array) -> None:
        self.starts, self.length = starts, int(starts[-1])
        self.dtype = np.min_scalar_type(starts.size)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for number, low, high in overlaps(self.starts, start, stop):
            for first, last in ranges(low, high, BLOCK_ROWS):
                yield np.full(last - first, number, self.dtype)


@struct
class FileRanges:
    """The files that hold some rows, and each one's count of rows and range of times."""

    numbers: Array
    counts: Array
    earliest: Array
    latest: Array

    def __add__(self, other: "FileRanges") -> "FileRanges":
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        numbers, counts, earliest, latest = map(np.concatenate, parts)
        starts = _starts_of(numbers)
        return FileRanges(
            numbers[starts],
            np.add.reduceat(counts, starts),
            np.fmin.reduceat(earliest, starts),
            np.fmax.reduceat(latest, starts),
        )

    @property
    def time_order(self) -> Array:
        """The places of the files, from the one that begins first."""
        return np.lexsort((self.latest, self.earliest))

    def overlapping(self) -> Array:
        """The places in `time_order` of the files that begin before an earlier one has ended.

        Files that only meet, at one time, do not overlap.
        """
        order = self.time_order
        return (
            np.flatnonzero(self.earliest[order][1:] < np.fmax.accumulate(self.latest[order])[:-1])
            + 1
        )

    def first_rows(self, rows: int) -> Array:
        """Where a file begins among so many rows in time order, which end with these files' rows.

        It has none if they overlap, and never has row 0.
        """
        firsts = rows - self.counts[self.time_order][::-1].cumsum()[::-1]
        return firsts[:0] if self.overlapping().size else firsts[firsts > 0]


@struct
class Origins:
    """The file number of each selected row, in the files' order."""

    numbers: Column
    unsorted_times: Column | None = None
    """The times in that order, if the rows have since been sorted by them."""

    def ranges(
        self, times: Column, workspace: Workspace, *, is_ascending: bool = False
    ) -> FileRanges:
        """Each file's rows and range of the `times`, which are in the files' order too."""
        task = partial(_ranges_in, self.numbers, times, is_ascending)
        first, *rest = workspace.map("finding the files", task, times.spans(TASK_ROWS), FileRanges)
        return sum(rest, first)

    def first_rows(self, workspace: Workspace) -> Array:
        """The rows at which a new file begins, or none if the files' rows are mixed."""
        if isinstance(self.numbers, FileNumbers) and self.unsorted_times is None:
            return self.numbers.starts[1:-1]
        found = self.ranges(self.unsorted_times or self.numbers, workspace)
        return found.first_rows(int(found.counts.sum()))

    def time_ranges(self, times: Column, workspace: Workspace) -> tuple[Array, Array]:
        """The first and the last time of each file that has rows, and its number, or else −1.

        The `times` are in order.
        """
        if isinstance(self.numbers, FileNumbers) and self.unsorted_times is None:
            starts = distinct(self.numbers.starts.clip(0, times.length)).tolist()
            rows = [row for start, stop in pairwise(starts) for row in (start, stop - 1)]
            ends = read_sample(times, [(row, row + 1) for row in rows], workspace)
            return ends.reshape(-1, 2), self.numbers.starts.searchsorted(starts[:-1], "right") - 1
        unsorted = self.unsorted_times
        found = self.ranges(unsorted or times, workspace, is_ascending=unsorted is None)
        if found.earliest.dtype != times.dtype:  # they have since been read as dates
            ends = np.append(times.read(0, 1), times.read(times.length - 1, times.length))
            return ends[None], np.array([-1])
        return np.column_stack([found.earliest, found.latest]), found.numbers

    def files_at(self, rows: list[int], times: Array, workspace: Workspace) -> list[int]:
        """The file of each of some rows, which have those times."""
        if self.unsorted_times is None:
            return read_sample(self.numbers, [(row, row + 1) for row in rows], workspace).tolist()
        task = partial(_first_file_of_each_time, self.numbers, self.unsorted_times, times)
        parts = workspace.map(
            "finding the files", task, self.unsorted_times.spans(TASK_ROWS), np.ndarray
        )
        return np.min(list(parts), axis=0).tolist()


def _starts_of(numbers: Array) -> Array:
    """Where each of some ascending numbers first comes."""
    known = np.arange(numbers[0], int(numbers[-1]) + 1, dtype=numbers.dtype)
    return distinct(numbers.searchsorted(known))


def _ranges_in(numbers: Column, times: Column, is_ascending: bool, span: Span) -> FileRanges:
    parts = []
    for files, block in aligned_blocks([numbers, times], *span):
        starts = _starts_of(files)
        stops = np.append(starts[1:], files.size)
        if is_ascending:
            ends = block[starts], block[stops - 1]
        else:
            ends = np.fmin.reduceat(block, starts), np.fmax.reduceat(block, starts)
        parts.append(FileRanges(files[starts], stops - starts, *ends))
    return sum(parts[1:], parts[0])


def _first_file_of_each_time(numbers: Column, times: Column, wanted: Array, span: Span) -> Array:
    found = np.full(wanted.size, np.iinfo(np.int64).max)
    for files, block in aligned_blocks([numbers, times], *span):
        for index in np.flatnonzero((wanted >= block.min()) & (wanted <= block.max())):
            found[index] = files[block == wanted[index]].astype(np.int64).min(initial=found[index])
    return found
