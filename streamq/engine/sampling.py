"""Samples of a column: quick ones that only plan a pass, and even ones that span the record."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from streamq.core.arrays import Array, scrambled
from streamq.core.columns import (
    BLOCK_ROWS,
    TASK_ROWS,
    Column,
    Mapped,
    RowNumbers,
    Span,
)
from streamq.core.structs import struct
from streamq.runtime.workspace import Workspace

_MOST_WINDOWS = 1024  # each is a seek, and this many already follow any drift of the values
_KEPT_DRAWS = 1 << 18  # the size of the even sample, whose rows are worth caching
_READ_SHARE = 64  # a sample costs about this fraction of a pass


@struct
class _Values:
    values: Array


def windows(length: int, chunk_rows: int, size: int) -> list[Span]:
    """Evenly spread spans of about `size` rows in all.

    They are fewer if each read costs a large chunk.
    """
    if length <= size:
        return [(0, length)]
    chunks = length // chunk_rows
    count = min(max(chunks // _READ_SHARE, min(8, chunks // 4), 1), _MOST_WINDOWS, size)
    width = size // count
    middles = ((2 * index + 1) * length // (2 * count) for index in range(count))
    return [(middle - width // 2, middle - width // 2 + width) for middle in middles]


def read_sample(column: Column, spans: list[Span], workspace: Workspace) -> Array:
    """Read the rows in the spans, on the workers, as one array."""
    halves = [half for half in (spans[: len(spans) // 2], spans[len(spans) // 2 :]) if half]
    tasks = halves if column.chunk_rows > 1 else [spans]  # only decompression is worth sharing
    parts = workspace.map("sampling", partial(_read, column), tasks, _Values)
    return np.concatenate([part.values for part in parts])


def sample_of(column: Column, size: int, workspace: Workspace) -> Array:
    """A quick sample of about `size` values, from a few stretches of the column."""
    return read_sample(column, windows(column.length, column.chunk_rows, size), workspace)


def values_at(column: Column, rows: Array, workspace: Workspace) -> Array:
    """Read the values at the ascending rows, in one pass."""
    if isinstance(column, RowNumbers):
        return rows.astype(np.int64)
    if isinstance(column, Mapped) and rows.size:  # only those rows need changing
        return column.change(values_at(column.source, rows, workspace))
    if 0 < rows.size * max(column.chunk_rows, BLOCK_ROWS) < column.length // 4:  # so few: seek
        return read_sample(column, [(row, row + 1) for row in rows.tolist()], workspace)
    parts = workspace.map(
        "sampling", partial(_pick, column), split_rows_by_task(column, rows), _Values
    )
    return np.concatenate([part.values for part in parts])


def split_rows_by_task(column: Column, rows: Array) -> list[tuple[Span, Array]]:
    """The spans of a pass's tasks, each with its own part of the ascending rows."""
    return [(span, rows[slice(*rows.searchsorted(span))]) for span in column.spans(TASK_ROWS)]


def blocks_and_picks(column: Column, span: Span, rows: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each block of a span, and its values at the ascending rows."""
    row = span[0]
    for block in column.blocks(*span):
        yield block, block[rows[slice(*rows.searchsorted([row, row + block.size]))] - row]
        row += block.size


def drawn_rows(start: int, stop: int, stride: int) -> Array:
    """One row in each stride, at a scrambled offset so that no period of the data can hide."""
    if stride == 1:
        return np.arange(start, stop)
    first, last = start // stride, stop // stride
    is_kept = not first and _KEPT_DRAWS // 4 < last <= _KEPT_DRAWS
    rows = _first_draws(stride) if is_kept else _draws(stride, first, last)
    return rows[slice(*rows.searchsorted([start, stop]))]


def _draws(stride: int, first: int, last: int) -> Array:
    index = np.arange(first, last + 1, dtype=np.uint64)
    return (index * stride + ((scrambled(index) >> 32) * stride >> 32)).astype(np.int64)


@lru_cache(maxsize=2)  # the channels of a scan have much the same length
def _first_draws(stride: int) -> Array:
    return _draws(stride, 0, _KEPT_DRAWS)


def _pick(column: Column, item: tuple[Span, Array]) -> _Values:
    return _Values(np.concatenate([picked for _, picked in blocks_and_picks(column, *item)]))


def _read(column: Column, spans: list[Span]) -> _Values:
    # Without the copy, each window would keep its whole chunk in memory.
    return _Values(np.concatenate([column.read(*span).copy() for span in spans]))
