"""Sums over many consecutive stretches of some columns, in one pass."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import TASK_ROWS, Column, Span, aligned_blocks, ranges
from streamq.runtime.workspace import Workspace

_PIECE_ROWS = 1 << 16  # that are summed at once, so that their temporary arrays stay in the cache

Summation = Callable[[list[Array], Array], Array]
"""Takes a block of each column, and where stretches start in it. Gives a row of sums for each."""


def sums_by_stretch(
    columns: Sequence[Column], edges: Array, add: Summation, workspace: Workspace
) -> Array:
    """The sums of the rows from each edge to the next. Each stretch must have a row."""
    spans = max(columns, key=lambda column: column.chunk_rows).spans(TASK_ROWS)
    task = partial(_sums_in, columns, edges, add)
    return np.asarray(sum(workspace.map("summing", task, spans, np.ndarray)))


def sums_and_counts(blocks: Sequence[Array], starts: Array) -> Array:
    """For each stretch of some blocks: the sum of each one's finite values, then their numbers."""
    sums = np.array([np.add.reduceat(block, starts, dtype=np.float64) for block in blocks])
    counts = np.tile(np.diff(starts, append=blocks[0].size), (len(blocks), 1))
    for place in np.flatnonzero(~np.isfinite(sums).all(axis=1)).tolist():
        is_finite = np.isfinite(blocks[place])
        sums[place] = np.add.reduceat(np.where(is_finite, blocks[place], 0), starts, dtype=float)
        counts[place] = np.add.reduceat(is_finite, starts, dtype=np.int64)
    return np.vstack([sums, counts]).T


@np.errstate(all="ignore")
def _sums_in(columns: Sequence[Column], edges: Array, add: Summation, span: Span) -> Array:
    row, sums = span[0], np.empty(0)
    pieces = (
        [block[low:high] for block in blocks]
        for blocks in aligned_blocks(columns, *span)
        for low, high in ranges(0, blocks[0].size, _PIECE_ROWS)
    )
    for blocks in pieces:
        first = edges.searchsorted(row, "right") - 1
        starts = (edges[first : edges.searchsorted(row + blocks[0].size)] - row).clip(0)
        part = add(blocks, starts)
        sums = sums if sums.size else np.zeros((edges.size - 1, part.shape[1]))
        sums[first : first + starts.size] += part
        row += blocks[0].size
    return sums
