"""Columns: series of any size, read a block at a time. Sources make them, the engine reads them.

A column is a small, picklable description. It holds no open file, so any worker can read it.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, Concatenate, ParamSpec

import numpy as np
from numpy.typing import DTypeLike

from streamq.core.arrays import (
    Array,
    DType,
    common_type,
    convert,
    engine_dtype,
    run_edges,
    sorted_copy,
)

BLOCK_ROWS = 1 << 17  # a block of float64 is then 1 MiB, and stays in the cache
TASK_ROWS = 1 << 22  # of a task that only reads: tens of milliseconds, far above its overhead
SLAB_BYTES = 8 << 20  # of a block of many columns: as much as a worker's budget has for reading

Span = tuple[int, int]
Constants = ParamSpec("Constants")


class Column(ABC):
    """A series of `length` values of one type, any range of which can be read."""

    dtype: DType
    length: int
    chunk_rows: int = 1
    """The fewest rows that a read costs, such as those of a compressed chunk."""

    @abstractmethod
    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        """The rows from start to stop, in non-empty blocks that the caller must not change."""

    def split_points(self, size: int) -> Array:
        """Rows from 0 to length, about `size` apart, at which splitting the work wastes no read."""
        step = max(size // self.chunk_rows, 1) * self.chunk_rows
        return np.minimum(np.arange(0, self.length + step, step), self.length)

    @property
    def neighbourhood(self) -> Hashable:
        """A key that is equal among columns whose bytes are stored together, or else None."""
        return None

    def blocks_with(
        self, neighbours: Sequence[Any], start: int, stop: int
    ) -> Iterator[list[Array]]:
        """Blocks of the same rows of each column in the neighbourhood, from one read."""
        return aligned_blocks(neighbours, start, stop)

    def spans(self, size: int) -> list[Span]:
        """Ranges of about `size` rows that cover the column, one for each task."""
        return list(pairwise(self.split_points(size).tolist()))

    def read(self, start: int, stop: int) -> Array:
        """The rows from start to stop, as one array."""
        return next(batches(self.blocks(start, stop), stop - start), np.empty(0, self.dtype))


class ArrayColumn(Column):
    """A column whose values are in memory."""

    def __init__(self, values: Array) -> None:
        self.values, self.dtype, self.length = values, engine_dtype(values.dtype), len(values)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for low, high in ranges(start, stop, BLOCK_ROWS):
            yield self.values[low:high].astype(self.dtype, copy=False)

    def read(self, start: int, stop: int) -> Array:
        return self.values[start:stop].astype(self.dtype, copy=False)


class RowNumbers(Column):
    """The column 0, 1, 2 and so on."""

    def __init__(self, length: int) -> None:
        self.dtype, self.length = np.dtype(np.int64), length

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return (np.arange(*span) for span in ranges(start, stop, BLOCK_ROWS))


class Mapped(Column):
    """Another column's values, changed row for row by `function(block, *constants)`."""

    def __init__(
        self,
        source: Column,
        dtype: DTypeLike,
        function: Callable[Concatenate[Array, Constants], Array],
        *constants: Constants.args,
        **named: Constants.kwargs,
    ) -> None:
        self.source, self._function, self._constants = source, function, (constants, named)
        self.dtype, self.length, self.chunk_rows = np.dtype(dtype), source.length, source.chunk_rows

    def change(self, block: Array) -> Array:
        return self._function(block, *self._constants[0], **self._constants[1])

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return map(self.change, self.source.blocks(start, stop))

    def split_points(self, size: int) -> Array:
        return self.source.split_points(size)


class Combined(Column):
    """The values that a function makes, row for row, of a block of each of several columns."""

    def __init__(
        self, columns: Sequence[Column], dtype: DTypeLike, function: Callable[[list[Array]], Array]
    ) -> None:
        self._columns, self._function, self.dtype = columns, function, np.dtype(dtype)
        self._coarsest = max(columns, key=lambda column: column.chunk_rows)
        self.length, self.chunk_rows = self._coarsest.length, self._coarsest.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return map(self._function, aligned_blocks(self._columns, start, stop))

    def split_points(self, size: int) -> Array:
        return self._coarsest.split_points(size)


def as_type(column: Column, dtype: DTypeLike) -> Column:
    """The column in another type, to which NumPy casts it."""
    return Mapped(column, dtype, np.asarray, dtype)


class Sliced(Column):
    """A range of another column's rows."""

    def __init__(self, source: Column, start: int, stop: int) -> None:
        self.source, self.offset, self.length = source, start, stop - start
        self.dtype, self.chunk_rows = source.dtype, source.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return self.source.blocks(self.offset + start, self.offset + stop)

    def read(self, start: int, stop: int) -> Array:
        return self.source.read(self.offset + start, self.offset + stop)

    def split_points(self, size: int) -> Array:
        if self.length == self.source.length:
            return self.source.split_points(size)
        return distinct((self.source.split_points(size) - self.offset).clip(0, self.length))


class Joined(Column):
    """Columns end to end, in a type that holds the values of them all."""

    def __init__(self, parts: Sequence[Column]) -> None:
        self.parts = [part for part in parts if part.length]
        self.starts = np.array([0, *accumulate(part.length for part in self.parts)])
        self.dtype = (
            common_type(part.dtype for part in self.parts) if self.parts else engine_dtype(float)
        )
        self.length = int(self.starts[-1])
        self.chunk_rows = max((min(part.chunk_rows, part.length) for part in self.parts), default=1)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for index, low, high in overlaps(self.starts, start, stop):
            for block in self.parts[index].blocks(low, high):
                yield convert(block, self.dtype)

    def split_points(self, size: int) -> Array:
        parts = zip(self.parts, self.starts, strict=False)
        return merge_short_spans(
            np.concatenate([[0], *(part.split_points(size)[1:] + at for part, at in parts)]), size
        )


def base_of(column: Column) -> Column:
    """The stored column that a chain of `Mapped` columns reads from."""
    return base_of(column.source) if isinstance(column, Mapped) else column


def rebased(column: Column, base: Column) -> Column:
    """A copy of a chain of `Mapped` columns that reads from another base of the same type."""
    if not isinstance(column, Mapped):
        return base
    changed = copy.copy(column)
    changed.source, changed.chunk_rows = rebased(column.source, base), base.chunk_rows
    changed.length = base.length
    return changed


def ranges(start: int, stop: int, step: int) -> Iterator[Span]:
    """Consecutive ranges of at most `step` that cover start to stop."""
    return ((low, min(low + step, stop)) for low in range(start, stop, step))


def distinct(values: Array) -> Array:
    """The sorted distinct values. np.unique's first call imports too much for a small run."""
    ordered = sorted_copy(np.asarray(values))
    return ordered[run_edges(ordered)[:-1]]


def merge_short_spans(cuts: Array, size: int) -> Array:
    """Fewer split points, with short neighbouring spans merged up to `size` rows."""
    rows = distinct(cuts).tolist()
    kept = rows[:1]
    for row, following in pairwise(rows[1:]):
        if following - kept[-1] > size:
            kept.append(row)
    return np.array(kept + rows[1:][-1:])


def overlaps(starts: Array, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield each part that meets the rows from start to stop, with its own range of rows that do.

    `starts` is the first row of each part, and then the total.
    """
    first = int(starts.searchsorted(start, "right")) - 1
    edges = starts[first : starts.searchsorted(stop) + 1].tolist()
    for index, (begin, end) in enumerate(pairwise(edges), first):
        if (low := max(start, begin)) < (high := min(stop, end)):
            yield index, low - begin, high - begin


def batches(blocks: Iterable[Array], size: int) -> Iterator[Array]:
    """The same rows in arrays of exactly `size`, and then the remainder."""
    batch, filled = np.empty(0), 0
    for block in blocks:
        while block.size:
            part, block = block[: size - filled], block[size - filled :]
            if part.size == size:
                yield part
                continue
            if not filled:
                batch = np.empty(size, part.dtype)
            batch[filled : filled + part.size] = part
            filled = (filled + part.size) % size
            if not filled:
                yield batch
    if filled:
        yield batch[:filled]


def aligned_blocks(columns: Sequence[Column], start: int, stop: int) -> Iterator[list[Array]]:
    """Blocks of the same rows from several columns, each read in its own chunks."""
    streams = [column.blocks(start, stop) for column in columns]
    held = [np.empty(0)] * len(columns)
    while start < stop:
        held = [rest if rest.size else next(s) for rest, s in zip(held, streams, strict=True)]
        rows = min(block.size for block in held)
        yield [block[:rows] for block in held]
        held = [block[rows:] for block in held]
        start += rows
