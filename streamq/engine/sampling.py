"""Samples of a column, read before a pass to plan it. They need not be representative."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from streamq.arrays import Array
from streamq.columns import Column, Span
from streamq.runtime.workspace import Workspace

_MOST_WINDOWS = 1024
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


def _read(column: Column, spans: list[Span]) -> Sample:
    # Without the copy, each window would keep its whole chunk in memory.
    return Sample(np.concatenate([column.read(*span).copy() for span in spans]))
