"""An external sort: exact and stable, for more rows than fit in memory.

One pass partitions the rows into buckets by value, and writes them to scratch. A bucket that fits
in memory is then sorted there, one that holds a single value needs no sort, and any other is
partitioned again.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from streamq.core.arrays import UNCHECKED, Array
from streamq.core.columns import BLOCK_ROWS, Column, Span, batches, ranges
from streamq.core.structs import struct
from streamq.engine.binning.bins import Bins, SortedSample, fit_bins
from streamq.engine.extremes import Extremes
from streamq.engine.kernels import loops
from streamq.engine.preview import Preview, Sample
from streamq.engine.sampling import sample_of
from streamq.engine.sorting.ranking import sort_rows
from streamq.engine.sorting.ties import TieGroups
from streamq.runtime.blobs import Spool, StoredColumn
from streamq.runtime.workspace import Workspace

_BUCKET_IN_CACHE = 400_000  # rows. A bucket this small is sorted within a core's share of the cache
# the most for which a row's bucket is held in one byte, with room for extra bins
_BUCKETS_IN_A_BYTE = 240
_MOST_BUCKETS = 1024  # more would make each write to scratch too small to be fast
_FEWEST_BUCKETS = 32  # however little memory there is for the table of their parts
# bounds the table of where the buckets lie that one round of tasks carries
_PARTS_A_ROUND = 1 << 18
_SAMPLE_A_BUCKET = 256  # values, which fix each bucket's size to about 6%
_SEGMENT_BYTES = 24  # for each value of capacity. It is held twice, so this is half a sort's peak
_POSITION = np.dtype(np.uint32)


@struct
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
        """Sort the run.

        Returns the keys as they are stored, the payload in their order, and the ties.
        """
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


@struct
class Buckets:
    """The rows of a column, divided by value into buckets that lie in scratch."""

    total: int
    """The rows whose keys are not NaN. The others are dropped."""
    segments: int
    count: int
    bucket: Callable[[int], tuple[Column, Column, bool]]
    """A bucket's keys and payload, and whether it holds one value. Each segment holds a part."""
    extremes: Extremes
    sample: Sample

    def rounds(self, workspace: Workspace) -> Iterator[list[SortTask]]:
        """Yield rounds of tasks, whose runs each sort in memory. The runs come in any order."""
        return _rounds(self, 0, self.total, workspace)


@struct
class _Segments:
    """Where one task wrote its segments.

    Each is keys by bucket, and then their payload in that order.
    """

    offsets: Array  # (segments, 2)
    bounds: Array  # (segments, buckets + 1)
    extremes: Extremes
    sample: Sample


class _GlobalPositions(StoredColumn):
    """Each row's position among all the rows.

    It is stored within its segment, to fit in 32 bits.
    """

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
    buckets: Buckets, rank: int, total: int, workspace: Workspace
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
        yield from _rounds(partition(keys, payload, workspace), rank, total, workspace)


def _bucket_count(rows: int, capacity: int) -> int:
    """Enough buckets for each to fit in a task, while the table of their parts fits in memory."""
    needed = rows * 3 // (2 * capacity)
    wanted = min(rows // _BUCKET_IN_CACHE, _BUCKETS_IN_A_BYTE)
    affordable = max(8 * capacity, 8 * _PARTS_A_ROUND) // (rows // capacity + 1)
    most = min(max(affordable, _FEWEST_BUCKETS), _MOST_BUCKETS)
    return max(wanted if needed <= wanted else min(2 * needed, most), 8)


def partition(
    keys: Column, payload: Column | None, workspace: Workspace, stride: int = 0
) -> Buckets:
    """Divide the keys and their payload into buckets, by value.

    The default payload is each row's position among those that are kept. With a `stride`, the keys
    are sampled in passing.
    """
    target = _bucket_count(keys.length, workspace.capacity)
    sample = SortedSample(sample_of(keys, target * _SAMPLE_A_BUCKET, workspace))
    heaviest = 0.8 * workspace.capacity / max(keys.length, 2 * workspace.capacity)
    bins = fit_bins(
        sample if sample.size else SortedSample(np.zeros(1, keys.dtype)), target, heaviest
    )
    dtypes = keys.dtype, _POSITION if payload is None else payload.dtype
    row_bytes = sum(dtype.itemsize for dtype in dtypes)
    segment_rows = workspace.capacity * _SEGMENT_BYTES // max(row_bytes, 8)
    task = partial(
        _partition_span, [keys] if payload is None else [keys, payload], bins, segment_rows, stride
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

    extremes = sum((segments.extremes for segments, _ in outcomes), Extremes())
    drawn = Sample.of([segments.sample for segments, _ in outcomes])
    return Buckets(int(segment_starts[-1]), len(blobs), bins.count, bucket, extremes, drawn)


def _partition_span(
    columns: list[Column], bins: Bins, segment_rows: int, stride: int, span: Span, out: Spool
) -> _Segments:
    """Count a segment's rows by bucket, then move each to its place and write the segment."""
    block_rows = min(BLOCK_ROWS, segment_rows // 4, span[1] - span[0])
    blocks = zip(*(batches(column.blocks(*span), block_rows) for column in columns), strict=True)
    preview, offsets, bounds = Preview(*span, stride), [], []
    for _ in range(*span, segment_rows // block_rows * block_rows):
        held, counts = [], np.zeros(bins.count, np.int64)
        for arrays in islice(blocks, segment_rows // block_rows):
            if (missing := preview.take(arrays[0])) is not None:
                arrays = tuple(block[~missing] for block in arrays)
            buckets = bins.assign(arrays[0])
            loops.count_bins(buckets, counts)
            held.append((buckets.astype(np.min_scalar_type(bins.count)), arrays))
        bounds.append(np.append(0, np.cumsum(counts)))
        offsets.append([out.append(each, may_keep=True) for each in _by_bucket(held, bounds[-1])])
    return _Segments(
        np.array(offsets), np.array(bounds, np.int32), preview.extremes, preview.sample
    )


def _by_bucket(held: list[tuple[Array, tuple[Array, ...]]], bounds: Array) -> list[Array]:
    """The keys and the payload of the held blocks, each grouped by bucket in a stable order."""
    grouped = [np.empty(bounds[-1], block.dtype) for block in held[0][1]]
    positions = np.empty(bounds[-1] if len(grouped) == 1 else 0, _POSITION)
    for side, out in enumerate(grouped):
        free, first = bounds[:-1].copy(), 0
        for buckets, arrays in held:
            loops.partition(buckets, arrays[side], free, out, positions, first)
            first += buckets.size
    return grouped if len(grouped) == 2 else [grouped[0], positions]
