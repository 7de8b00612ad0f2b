"""Keeping the rows that pass a test. One pass counts them, and nothing is stored."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import (
    BLOCK_ROWS,
    Column,
    aligned_blocks,
    merge_short_spans,
    overlaps,
    ranges,
)
from streamq.errors import InputError
from streamq.runtime.workspace import Workspace

Test = Callable[[Sequence[Array]], Array]
"""A function from a block of each of some columns to the mask of the rows to keep."""

_MOST_SPANS = 1 << 14  # in the table of how many rows pass, which every task carries
_SPANS_A_TASK = 32  # a task's usual rows, over those of a span


def keep_rows(
    columns: Sequence[Column], tested: Sequence[Column], test: Test, workspace: Workspace
) -> list[Column]:
    """The columns, at the rows where the `tested` columns pass."""
    length = columns[0].length
    coarsest = max([*columns, *tested], key=lambda column: column.chunk_rows)
    cuts = coarsest.split_points(max(BLOCK_ROWS, length // _MOST_SPANS))
    items = [cuts[low : high + 1] for low, high in ranges(0, cuts.size - 1, _SPANS_A_TASK)]
    parts = workspace.map("selecting rows", partial(_count, tested, test), items, np.ndarray)
    starts = np.cumsum(np.concatenate([[0], *parts]))
    if starts[-1] == length:
        return list(columns)
    return [_Filtered(column, tested, test, cuts, starts) for column in columns]


def keep_present(columns: Sequence[Column], values: Column, workspace: Workspace) -> list[Column]:
    """The columns, at the rows where `values` is not NaN."""
    return keep_rows(columns, [values], _is_present, workspace)


def _is_present(blocks: Sequence[Array]) -> Array:
    return ~np.isnan(blocks[0])


def _count(tested: Sequence[Column], test: Test, cuts: Array) -> Array:
    counts = np.zeros(cuts.size - 1, dtype=np.int64)
    row = int(cuts[0])
    for blocks in aligned_blocks(tested, row, int(cuts[-1])):
        keep = test(blocks)
        for span, low, high in overlaps(cuts, row, row + keep.size):
            shift = cuts[span] - row
            counts[span] += np.count_nonzero(keep[low + shift : high + shift])
        row += keep.size
    return counts


class _Filtered(Column):
    """The source's rows from cuts[i] to cuts[i + 1] give ours from starts[i] to starts[i + 1]."""

    def __init__(
        self, source: Column, tested: Sequence[Column], test: Test, cuts: Array, starts: Array
    ) -> None:
        self._read = [*tested] if source in tested else [*tested, source]
        self._own = self._read.index(source)
        self._test, self._cuts, self._starts = test, cuts, starts
        self.dtype, self.length = source.dtype, int(starts[-1])
        self.chunk_rows = max(self.length // (cuts.size - 1), 2)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        if start == stop:
            return
        first = int(self._starts.searchsorted(start, "right")) - 1
        last = int(self._starts.searchsorted(stop))
        row = int(self._starts[first])
        for blocks in aligned_blocks(self._read, int(self._cuts[first]), int(self._cuts[last])):
            kept = blocks[self._own].compress(self._test(blocks))
            if (wanted := kept[max(start - row, 0) : stop - row]).size:
                yield wanted
            row += kept.size
            if row >= stop:
                return
        raise InputError(
            "an input changed while it was being read. Run again when nothing writes to it"
        )

    def split_points(self, size: int) -> Array:
        return merge_short_spans(self._starts, size)
