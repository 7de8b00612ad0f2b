"""An external sort: exact and stable, for more rows than fit in memory.

One pass partitions the rows into buckets by value, and writes them to scratch. A bucket that fits
in memory is then sorted there, one that holds a single value needs no sort, and any other is
partitioned again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np

from streamq.arrays import UNCHECKED, Array, missing_mask
from streamq.columns import BLOCK_ROWS, Column, Span, batches, ranges
from streamq.engine.binning.bins import Bins, SortedSample, fit_bins
from streamq.engine.sampling import sample_of
from streamq.engine.sorting.ranking import sort_rows
from streamq.engine.sorting.ties import TieGroups
from streamq.runtime.blobs import Spool, StoredColumn, bytes_of
from streamq.runtime.workspace import Workspace

_BUCKET_IN_CACHE = 400_000
_BUCKETS_IN_A_BYTE = 240
_MOST_BUCKETS = 1024
_FEWEST_BUCKETS = 32  # however little memory there is for the table of their parts
_PARTS_A_ROUND = 1 << 18
_SAMPLE_A_BUCKET = 256
_POSITION = np.dtype(np.uint32)


@dataclass(frozen=True)
class SortedRun:
    """Rows that sort in memory into consecutive ranks, from `first_rank`, among `total`."""

    keys: Column
    payload: Column
    rows: Span
    first_rank: int
    total: int
    is_one_value: bool

    @property
    def size(self) -> int:
        return self.rows[1] - self.rows[0]

    def sort(self) -> tuple[Array, Array, TieGroups]:
        """The keys as they are stored, the payload in the keys' order, and the ties."""
        start, stop = self.rows
        if self.is_one_value:
            edges = self.first_rank - start + np.array([0, self.keys.length])
            groups = TieGroups(self.first_rank, self.first_rank + self.size, edges)
            keys = np.broadcast_to(self.keys.read(start, start + 1), self.size)
            return keys, self.payload.read(start, stop), groups
        keys = self.keys.read(start, stop)
        order, tied = sort_rows(keys[None])
        payload = self.payload.read(start, stop).take(order[0], mode=UNCHECKED)
        return keys, payload, TieGroups.from_mask(self.first_rank, self.size, tied)


SortTask = list[SortedRun]
"""The runs that one task sorts."""


def sort_in_runs(
    keys: Column, payload: Column | None, workspace: Workspace
) -> tuple[int, Iterator[list[SortTask]]]:
    """Partition the rows into runs that each sort in memory. Tasks come in rounds, in any order.

    NaN keys are dropped, and the number of rows left is returned first. The default payload is
    each row's position among those.
    """
    buckets = _partition(keys, payload, workspace)
    return buckets.total, _rounds(buckets, 0, buckets.total, workspace)


@dataclass
class _Segments:
    """What one task wrote. A segment is keys by bucket, then their payload in that order."""

    offsets: Array  # (segments, 2)
    bounds: Array  # (segments, buckets + 1)


@dataclass(frozen=True)
class _Buckets:
    total: int
    segments: int
    count: int
    bucket: Callable[[int], tuple[Column, Column, bool]]
    """A bucket's keys and payload, and whether it holds one value. Each segment holds a part."""


class _GlobalPositions(StoredColumn):
    """Positions among all rows. They are stored within their segments, to fit in 32 bits."""

    def __init__(self, stored: StoredColumn, segment_starts: Array) -> None:
        self.dtype = _POSITION if segment_starts[-1] < 2**32 else np.dtype(np.int64)
        self._stored, self._segment_starts = stored, segment_starts[:-1].astype(self.dtype)
        self.length = stored.length

    def read(self, start: int, stop: int) -> Array:
        counts = np.diff(self._stored.starts.clip(start, stop))
        positions = self._segment_starts.repeat(counts)
        positions += self._stored.read(start, stop)
        return positions


def _rounds(
    buckets: _Buckets, rank: int, total: int, workspace: Workspace
) -> Iterator[list[SortTask]]:
    tasks: list[SortTask] = []
    oversized = []
    room = 0
    for index in range(buckets.count):
        if len(tasks) >= max(_PARTS_A_ROUND // buckets.segments, _FEWEST_BUCKETS):
            yield tasks
            tasks, room = [], 0
        keys, payload, is_one_value = buckets.bucket(index)
        if keys.length > workspace.capacity and not is_one_value:
            oversized.append((index, rank))
        else:
            for start, stop in ranges(0, keys.length, workspace.capacity):
                if stop - start > room:
                    tasks.append([])
                    room = workspace.capacity
                run = SortedRun(keys, payload, (start, stop), rank + start, total, is_one_value)
                tasks[-1].append(run)
                room -= stop - start
        rank += keys.length
    if tasks:
        yield tasks
    for index, rank in oversized:
        keys, payload, _ = buckets.bucket(index)
        yield from _rounds(_partition(keys, payload, workspace), rank, total, workspace)


def _bucket_count(rows: int, capacity: int) -> int:
    """Enough buckets for each to fit in a task, while the table of their parts fits in memory."""
    needed = rows * 3 // (2 * capacity)
    wanted = min(rows // _BUCKET_IN_CACHE, _BUCKETS_IN_A_BYTE)
    affordable = max(8 * capacity, 8 * _PARTS_A_ROUND) // (rows // capacity + 1)
    most = sorted([_FEWEST_BUCKETS, affordable, _MOST_BUCKETS])[1]
    return max(wanted if needed <= wanted else min(2 * needed, most), 8)


def _partition(keys: Column, payload: Column | None, workspace: Workspace) -> _Buckets:
    target = _bucket_count(keys.length, workspace.capacity)
    sample = SortedSample(sample_of(keys, target * _SAMPLE_A_BUCKET, workspace))
    heaviest = 0.8 * workspace.capacity / max(keys.length, 2 * workspace.capacity)
    bins = fit_bins(
        sample if sample.size else SortedSample(np.zeros(1, keys.dtype)), target, heaviest
    )
    dtypes = keys.dtype, _POSITION if payload is None else payload.dtype
    row_bytes = sum(dtype.itemsize for dtype in dtypes)
    segment_rows = workspace.capacity * (2 if row_bytes <= 16 else 1)
    task = partial(
        _partition_span, [keys] if payload is None else [keys, payload], bins, segment_rows
    )
    spans = keys.spans(min(segment_rows, max(keys.length // 16, 1 << 20)))
    outcomes = workspace.spill("partitioning", task, spans, _Segments, keys.length * row_bytes)
    blobs = [blob for segments, blob in outcomes for _ in segments.offsets]
    offsets = np.concatenate([segments.offsets for segments, _ in outcomes])
    bounds = np.concatenate([segments.bounds for segments, _ in outcomes])
    segment_starts = np.append(0, np.cumsum(bounds[:, -1], dtype=np.int64))

    def bucket(index: int) -> tuple[Column, Column, bool]:
        first = bounds[:, index].astype(np.int64)
        counts = bounds[:, index + 1] - first
        stored_keys, stored = (
            StoredColumn(blobs, offsets[:, side] + first * dtype.itemsize, counts, dtype)
            for side, dtype in enumerate(dtypes)
        )
        carried = _GlobalPositions(stored, segment_starts) if payload is None else stored
        return stored_keys, carried, bool(bins.single_valued[index])

    return _Buckets(int(segment_starts[-1]), len(blobs), bins.count, bucket)


def _partition_span(
    columns: list[Column], bins: Bins, segment_rows: int, span: Span, out: Spool
) -> _Segments:
    """Partition blocks that fit the cache, and write each segment of blocks bucket by bucket."""
    block_rows = min(BLOCK_ROWS, segment_rows // 4, span[1] - span[0])
    blocks = zip(*(batches(column.blocks(*span), block_rows) for column in columns), strict=True)
    offsets, bounds = [], []
    for _ in range(*span, segment_rows // block_rows * block_rows):
        all_keys, all_payload, all_edges = [], [], []
        kept = 0
        for keys, *payload in islice(blocks, segment_rows // block_rows):
            if (missing := missing_mask(keys)) is not None:
                keys, *payload = (block[~missing] for block in (keys, *payload))
            order, edges = _group_by_bucket(keys, bins)
            all_keys.append(keys.take(order, mode=UNCHECKED))
            all_payload.append(payload[0].take(order) if payload else _positions(kept, order))
            all_edges.append(edges)
            kept += keys.size
        offsets.append([_write(side, all_edges, out) for side in (all_keys, all_payload)])
        bounds.append(np.sum(all_edges, axis=0))
    return _Segments(np.array(offsets), np.array(bounds, dtype=np.int32))


def _group_by_bucket(keys: Array, bins: Bins) -> tuple[Array, Array]:
    """The stable order that groups the keys by bucket, and where each bucket begins in it."""
    bucket = bins.assign(keys, np.min_scalar_type(bins.count))
    order = bucket.argsort(kind="stable")  # a radix sort, with one pass for each byte
    return order, bucket.searchsorted(np.arange(bins.count + 1, dtype=bucket.dtype), sorter=order)


def _positions(first: int, order: Array) -> Array:
    positions = order.astype(_POSITION)
    positions += first
    return positions


def _write(blocks: list[Array], edges: list[Array], out: Spool) -> int:
    by_block = []
    for block, bounds in zip(blocks, edges, strict=True):
        data, cuts = bytes_of(block), (bounds * block.itemsize).tolist()
        by_block.append([data[low:high] for low, high in pairwise(cuts)])
    return out.append_parts(list(chain.from_iterable(zip(*by_block, strict=True))))
