"""Rows put together by the value of a column: one pass counts the groups, and one moves the rows.

Neighbouring small groups share a bucket, which one task can hold. Rows keep their order.
"""

import shlex
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from streamq.core.arrays import UNCHECKED, Array, without_nan
from streamq.core.columns import BLOCK_ROWS, TASK_ROWS, Column, Sliced, Span, aligned_blocks, ranges
from streamq.core.structs import struct
from streamq.engine.kernels import loops
from streamq.errors import InputError
from streamq.runtime.blobs import Spool, StoredColumn
from streamq.runtime.workspace import Workspace
from streamq.selection.expressions.syntax import quoted_if_needed
from streamq.sources.indexing import MOST_SERIES
from streamq.sources.series import Series

# For integer keys in a range up to this, a table of 4 MiB finds a group faster than a search.
_NARROW_RANGE = 1 << 20
_CODE = np.dtype(np.int32)
_BUCKETS = 256  # enough to share out, and few enough for large writes to scratch
_MOST_MOVED_AT_ONCE = 3 << 19  # rows. The allocator would give more back, and fault it in again
_LEAST_BUCKET_ROWS = 1 << 14  # a smaller bucket is not worth a task
_MOST_GROUPS_A_BUCKET = 512  # about a second of work, however small the groups are


@struct
class GroupCounts:
    """The distinct values in ascending order, and how many rows have each."""

    keys: Array
    counts: Array

    def __add__(self, other: "GroupCounts") -> "GroupCounts":
        keys, inverse = np.unique(np.concatenate([self.keys, other.keys]), return_inverse=True)
        counts = np.bincount(inverse, np.concatenate([self.counts, other.counts]), keys.size)
        return GroupCounts(keys, counts.astype(np.int64))


@struct
class Bucket:
    """The rows of one group, or of a few neighbouring small ones."""

    first: int
    """The number of its first group."""
    counts: Array
    columns: list[Column]
    codes: Column | None
    """Each row's group, if it holds more than one."""

    @property
    def rows(self) -> int:
        return self.columns[0].length

    def fits_in(self, capacity: int) -> bool:
        """Whether one task can hold it in memory. One of several groups is made so that it can."""
        return bool(self.codes) or self.rows <= capacity

    def groups(self) -> Iterator[tuple[int, list[Array]]]:
        """Each group's number and its rows of every column, in memory."""
        arrays = [column.read(0, self.rows) for column in self.columns]
        if self.codes is not None:
            order = (
                (self.codes.read(0, self.rows) - self.first)
                .astype(np.uint16)
                .argsort(kind="stable")
            )
            arrays = [array[order] for array in arrays]
        for number, (start, stop) in enumerate(
            pairwise([0, *np.cumsum(self.counts).tolist()]), self.first
        ):
            yield number, [array[start:stop] for array in arrays]


@struct
class Grouping:
    """Columns whose rows have been put together by group."""

    group_counts: GroupCounts
    edges: Array
    """The first group of each bucket, and then the number of groups."""
    columns: list[Column]
    """The columns, with the rows of one bucket after those of another."""
    codes: Column | None

    def buckets(self, columns: Sequence[Column]) -> list[Bucket]:
        """The buckets of its own columns, or of others that are made from them row for row."""
        starts, buckets = np.append(0, np.cumsum(self.group_counts.counts)).tolist(), []
        for first, stop in pairwise(self.edges.tolist()):
            rows = starts[first], starts[stop]
            codes = Sliced(self.codes, *rows) if self.codes and stop - first > 1 else None
            buckets.append(
                Bucket(
                    first,
                    self.group_counts.counts[first:stop],
                    [Sliced(c, *rows) for c in columns],
                    codes,
                )
            )
        return buckets


def count_groups(by: Series, label: str, workspace: Workspace) -> GroupCounts:
    """Count the rows that have each value.

    Those with a missing value or empty text are in no group.
    """
    column, total = by.column, _no_groups(by.column)
    for part in workspace.map(
        "finding the groups", partial(_count, column), column.spans(TASK_ROWS), GroupCounts
    ):
        if (total := total + part).keys.size > MOST_SERIES:
            raise InputError(
                f"{label}: {by.name} has over {MOST_SERIES:,} distinct values, the limit for "
                f"groups. {how_to_bin(by)}"
            )
    return total


def how_to_bin(by: Series) -> str:
    """The remedy for a column that has too many distinct values to group by."""
    formula = shlex.quote(f"bin = floor({quoted_if_needed(by.name)} / WIDTH)")
    binning = f", or make bins with --define {formula} and group by bin"
    return "Choose a column with few values, such as a channel number" + binning * (not by.is_text)


def name_of(by: Series, key: Any) -> Any:
    """A group's value, as the user sees it."""
    if by.is_text:
        return bytes(key).decode()
    if by.is_date and by.clock:
        return by.clock.spelled(int(key))
    value = (
        key if (by.scale, by.offset) == (1, 0) else np.float64(f"{by.in_units(float(key)):.14g}")
    )
    if not np.isfinite(value):
        return str(value)
    return (
        int(value) if value == np.floor(value) and abs(float(value)) <= 2**64 else float(str(value))
    )


def group(
    by: Column, group_counts: GroupCounts, columns: Sequence[Column], workspace: Workspace
) -> Grouping:
    """Move the columns' rows together by the value of `by`, in one pass."""
    row_bytes = sum(column.dtype.itemsize for column in columns)
    most = max(workspace.capacity * 16 // max(row_bytes + _CODE.itemsize, 16), 1)
    edges = _bucket_edges(
        group_counts.counts, min(max(by.length // _BUCKETS, _LEAST_BUCKET_ROWS), most)
    )
    bucket_of = np.arange(edges.size - 1, dtype=np.int32).repeat(np.diff(edges))
    has_codes = edges.size - 1 < group_counts.keys.size
    row_bytes += has_codes * _CODE.itemsize
    most = min(most, _MOST_MOVED_AT_ONCE)
    task = partial(_move, by, columns, group_counts.keys, bucket_of, has_codes, most)
    spans = by.spans(min(most, max(by.length // 16, 1 << 20)))
    outcomes = workspace.spill(
        "grouping", task, spans, _Moved, by.length * row_bytes, for_forks=True
    )
    blobs = [blob for moved, blob in outcomes for _ in moved.offsets] * (edges.size - 1)
    offsets = np.concatenate([moved.offsets for moved, _ in outcomes])
    bounds = np.concatenate([moved.bounds for moved, _ in outcomes]).T[:-1]
    counts = np.diff(bounds, axis=0).ravel()
    dtypes = [column.dtype for column in columns] + ([_CODE] if has_codes else [])
    stored: list[Column] = [
        StoredColumn(
            blobs, (offsets[:, side] + bounds[:-1] * dtype.itemsize).ravel(), counts, dtype
        )
        for side, dtype in enumerate(dtypes)
    ]
    return Grouping(group_counts, edges, stored[: len(columns)], stored[-1] if has_codes else None)


@struct
class _Moved:
    offsets: Array  # (segments, columns)
    bounds: Array  # (segments, buckets + 2). The last bucket has the rows that are in no group


def _no_groups(column: Column) -> GroupCounts:
    return GroupCounts(np.empty(0, column.dtype), np.empty(0, np.int64))


def _count(column: Column, span: Span) -> GroupCounts:
    total = _no_groups(column)
    for block in column.blocks(*span):
        if (
            block.dtype.kind in "iu"
            and (width := int(block.max()) - int(low := block.min())) < BLOCK_ROWS
        ):
            counts = np.zeros(width + 1, np.int64)
            loops.count_bins(_above(block, low), counts)
            total += GroupCounts(
                np.flatnonzero(counts).astype(block.dtype) + low, counts[counts > 0]
            )
        else:
            total += GroupCounts(
                *np.unique(
                    block[block != b""] if block.dtype.kind == "S" else without_nan(block),
                    return_counts=True,
                )
            )
        if total.keys.size > MOST_SERIES:
            break
    return total


def _above(block: Array, low: Any) -> Array:
    return (block - low if low else block).view(f"u{block.itemsize}").astype(np.int32)


def _bucket_edges(counts: Array, rows: int) -> Array:
    edges, held = [0], 0
    for number, count in enumerate(counts.tolist()):
        if number > edges[-1] and (
            held + count > rows or number - edges[-1] == _MOST_GROUPS_A_BUCKET
        ):
            edges.append(number)
            held = 0
        held += count
    return np.array([*edges, counts.size])


def _move(
    by: Column,
    columns: Sequence[Column],
    keys: Array,
    bucket_of: Array,
    has_codes: bool,
    most: int,
    span: Span,
    out: Spool,
) -> _Moved:
    bucket_of, offsets, bounds = np.append(bucket_of, bucket_of[-1] + 1), list[list[int]](), []
    is_narrow = keys.dtype.kind in "iu" and int(keys[-1]) - int(keys[0]) < _NARROW_RANGE
    if is_narrow:
        table = np.zeros(int(keys[-1]) - int(keys[0]) + 1, np.int32)
        table[_above(keys, keys[0])] = np.arange(keys.size)
    for segment in ranges(*span, most):
        held, counts = [], np.zeros(bucket_of[-1] + 1, np.int64)
        for values, *blocks in aligned_blocks([by, *columns], *segment):
            if is_narrow and table.size == keys.size:  # every number in their range is a key
                codes = _above(values, keys[0])
            elif is_narrow:
                codes = table.take(_above(values, keys[0]), mode=UNCHECKED)
            else:
                codes = keys.searchsorted(values).astype(np.int32)
                codes[keys.take(codes, mode="clip") != values] = keys.size
            buckets = bucket_of.take(codes) if has_codes else codes
            loops.count_bins(buckets, counts)
            held.append((buckets, blocks + ([codes] if has_codes else [])))
        bounds.append(np.append(0, np.cumsum(counts)))
        offsets.append([])
        for side in range(len(held[0][1])):
            moved = _in_buckets([(buckets, blocks[side]) for buckets, blocks in held], bounds[-1])
            offsets[-1].append(out.append(moved, may_keep=True))
    return _Moved(np.array(offsets), np.array(bounds))


def _in_buckets(blocks: Sequence[tuple[Array, Array]], bounds: Array) -> Array:
    """Put values together by bucket. Each block comes after the buckets of its rows."""
    first = blocks[0][1]
    is_constant = first.dtype.kind == "u" and all(
        first[0] == each.min() == each.max() for _, each in blocks
    )
    if is_constant:  # as the number of the file mostly is
        return np.full(bounds[-1], first[0])
    moved, free = np.empty(bounds[-1], first.dtype), bounds[:-1].copy()
    for buckets, values in blocks:
        loops.partition(buckets, values, free, moved, np.empty(0, np.uint32), 0)
    return moved
