"""Samples of a column: quick ones that only plan a pass, and even ones that span the record."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamq.arrays import Array, scrambled
from streamq.columns import Column, Span, aligned_blocks
from streamq.runtime.workspace import Workspace

_MOST_WINDOWS = 1024
_TASK_ROWS = 1 << 22
_READ_SHARE = 64  # a sample costs about this fraction of a pass


@dataclass
class Sample:
    values: Array


def windows(length: int, chunk_rows: int, size: int) -> list[Span]:
    """Evenly spread spans of about `size` rows in all: fewer if each read costs a large chunk."""
    if length <= size:
        return [(0, length)]
    chunks = length // chunk_rows
    count = min(max(chunks // _READ_SHARE, min(8, chunks // 4), 1), _MOST_WINDOWS, size)
    width = size // count
    middles = ((2 * index + 1) * length // (2 * count) for index in range(count))
    return [(middle - width // 2, middle - width // 2 + width) for middle in middles]


def read_sample(column: Column, spans: list[Span], workspace: Workspace) -> Array:
    """The rows in the spans, read by the workers."""
    halves = [half for half in (spans[: len(spans) // 2], spans[len(spans) // 2 :]) if half]
    tasks = halves if column.chunk_rows > 1 else [spans]  # only decompression is worth sharing
    parts = workspace.map("sampling", partial(_read, column), tasks, Sample)
    return np.concatenate([part.values for part in parts])


def sample_of(column: Column, size: int, workspace: Workspace) -> Array:
    return read_sample(column, windows(column.length, column.chunk_rows, size), workspace)


def even_sample(columns: Sequence[Column], stride: int, workspace: Workspace) -> list[Array]:
    """One row in each `stride`, from a whole pass, without those where the first column is NaN."""
    task, spans = partial(_draw, columns, stride), columns[0].spans(_TASK_ROWS)
    table = np.concatenate([part.values for part in workspace.map("sampling", task, spans, Sample)])
    return [table[name] for name in table.dtype.names or ()]


def drawn_rows(start: int, stop: int, stride: int) -> Array:
    """One row in each stride, at a scrambled offset so that no period of the data can hide."""
    index = np.arange(start // stride, stop // stride + 1, dtype=np.uint64)
    return (index * stride + (scrambled(index) >> 32) % stride).astype(np.int64)


def _draw(columns: Sequence[Column], stride: int, span: Span) -> Sample:
    row, parts = span[0], []
    for blocks in aligned_blocks(columns, *span):
        drawn = drawn_rows(row, row + blocks[0].size, stride) - row
        drawn = drawn[(drawn >= 0) & (drawn < blocks[0].size)]
        drawn = drawn[~np.isnan(blocks[0][drawn])]
        parts.append(np.empty(drawn.size, [("", column.dtype) for column in columns]))
        for index, block in enumerate(blocks):
            parts[-1][f"f{index}"] = block[drawn]
        row += blocks[0].size
    return Sample(np.concatenate(parts))


def _read(column: Column, spans: list[Span]) -> Sample:
    # Without the copy, each window would keep its whole chunk in memory.
    return Sample(np.concatenate([column.read(*span).copy() for span in spans]))
