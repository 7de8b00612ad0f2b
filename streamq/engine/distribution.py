"""An exact, stable sort of more rows than fit in memory.

One pass deals the rows into buckets by value, through scratch. Each bucket is then a column that
fits in memory, or holds one value and needs no sort, or is dealt again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np

from streamq.arrays import UNCHECKED, Array, missing_mask, present
from streamq.columns import BLOCK_ROWS, Column, Span, batches, steps
from streamq.engine.bins import Bins, fit_bins
from streamq.engine.ranking import sort_rows
from streamq.engine.sampling import sample_of
from streamq.engine.ties import TieGroups
from streamq.runtime.blobs import Spool, StoredColumn, bytes_of
from streamq.runtime.workspace import Workspace

_BUCKET_IN_CACHE = 400_000
_BUCKETS_IN_A_BYTE = 240
_MOST_BUCKETS = 1024
_FEWEST_BUCKETS = 32  # that memory may limit a deal, or a round, to
_PARTS_A_ROUND = 1 << 18
_SAMPLE_A_BUCKET = 256
_POSITION = np.dtype(np.uint32)


@dataclass(frozen=True)
class Piece:
    """Rows that hold consecutive ranks, from `first_rank`, among `total`."""

    keys: Column
    payload: Column
    rows: Span
    first_rank: int
    total: int
    is_one_value: bool

    @property
    def size(self) -> int:
        return self.rows[1] - self.rows[0]

    def sorted_payload(self) -> tuple[Array, TieGroups]:
        start, stop = self.rows
        if self.is_one_value:
            edges = self.first_rank - start + np.array([0, self.keys.length])
            groups = TieGroups(self.first_rank, self.first_rank + self.size, edges)
            return self.payload.read(start, stop), groups
        order, tied = sort_rows(self.keys.read(start, stop)[None])
        payload = self.payload.read(start, stop).take(order[0], mode=UNCHECKED)
        return payload, TieGroups.from_mask(self.first_rank, self.size, tied)


Load = list[Piece]
"""The work of one task."""


def sort_in_pieces(
    keys: Column, payload: Column | None, workspace: Workspace
) -> tuple[int, Iterator[list[Load]]]:
    """Cut the rows into pieces that each sort in memory. They come in rounds, in no promised order.

    NaN keys are dropped, and the number of rows left is returned first. The default payload is
    each row's position among those.
    """
    dealt = _deal(keys, payload, workspace)
    return dealt.total, _rounds(dealt, 0, dealt.total, workspace)


@dataclass
class _Runs:
    """What one task dealt. A run is its keys by bucket, and then its payload in the same order."""

    offsets: Array  # (runs, 2)
    bounds: Array  # (runs, buckets + 1)


@dataclass(frozen=True)
class _Dealt:
    total: int
    runs: int
    count: int
    bucket: Callable[[int], tuple[Column, Column, bool]]
    """A bucket's keys and payload, and whether it holds one value. It has a part in each run."""


class _Positions(StoredColumn):
    """Positions among all rows, stored as those within their run. The last start is the total."""

    def __init__(self, stored: StoredColumn, run_starts: Array) -> None:
        self.dtype = _POSITION if run_starts[-1] < 2**32 else np.dtype(np.int64)
        self._stored, self._run_starts = stored, run_starts[:-1].astype(self.dtype)
        self.length = stored.length

    def read(self, start: int, stop: int) -> Array:
        counts = np.diff(self._stored.starts.clip(start, stop))
        positions = self._run_starts.repeat(counts)
        positions += self._stored.read(start, stop)
        return positions


def _rounds(dealt: _Dealt, rank: int, total: int, workspace: Workspace) -> Iterator[list[Load]]:
    loads: list[Load] = []
    oversized = []
    room = 0
    for index in range(dealt.count):
        if len(loads) >= max(_PARTS_A_ROUND // dealt.runs, _FEWEST_BUCKETS):
            yield loads
            loads, room = [], 0
        keys, payload, is_one_value = dealt.bucket(index)
        if keys.length > workspace.capacity and not is_one_value:
            oversized.append((index, rank))
        else:
            for start, stop in steps(0, keys.length, workspace.capacity):
                if stop - start > room:
                    loads.append([])
                    room = workspace.capacity
                piece = Piece(keys, payload, (start, stop), rank + start, total, is_one_value)
                loads[-1].append(piece)
                room -= stop - start
        rank += keys.length
    if loads:
        yield loads
    for index, rank in oversized:
        keys, payload, _ = dealt.bucket(index)
        yield from _rounds(_deal(keys, payload, workspace), rank, total, workspace)


def _bucket_count(rows: int, capacity: int) -> int:
    """Enough for each to fit in a task, unless the table of their parts would then not fit."""
    needed = rows * 3 // (2 * capacity)
    wanted = min(rows // _BUCKET_IN_CACHE, _BUCKETS_IN_A_BYTE)
    affordable = max(8 * capacity, 8 * _PARTS_A_ROUND) // (rows // capacity + 1)
    most = sorted([_FEWEST_BUCKETS, affordable, _MOST_BUCKETS])[1]
    return max(wanted if needed <= wanted else min(2 * needed, most), 8)


def _deal(keys: Column, payload: Column | None, workspace: Workspace) -> _Dealt:
    target = _bucket_count(keys.length, workspace.capacity)
    sample = np.sort(present(sample_of(keys, target * _SAMPLE_A_BUCKET, workspace)))
    heaviest = 0.8 * workspace.capacity / max(keys.length, 2 * workspace.capacity)
    bins = fit_bins(sample if sample.size else np.zeros(1, keys.dtype), target, heaviest)
    dtypes = keys.dtype, _POSITION if payload is None else payload.dtype
    row_bytes = sum(dtype.itemsize for dtype in dtypes)
    run_rows = workspace.capacity * (2 if row_bytes <= 16 else 1)
    task = partial(_deal_span, [keys] if payload is None else [keys, payload], bins, run_rows)
    spans = keys.spans(min(run_rows, max(keys.length // 16, 1 << 20)))
    outcomes = workspace.spill("dealing", task, spans, _Runs, keys.length * row_bytes)
    blobs = [blob for runs, blob in outcomes for _ in runs.offsets]
    offsets = np.concatenate([runs.offsets for runs, _ in outcomes])
    bounds = np.concatenate([runs.bounds for runs, _ in outcomes])
    run_starts = np.append(0, np.cumsum(bounds[:, -1], dtype=np.int64))

    def bucket(index: int) -> tuple[Column, Column, bool]:
        first = bounds[:, index].astype(np.int64)
        counts = bounds[:, index + 1] - first
        stored_keys, stored = (
            StoredColumn(blobs, offsets[:, side] + first * dtype.itemsize, counts, dtype)
            for side, dtype in enumerate(dtypes)
        )
        carried = _Positions(stored, run_starts) if payload is None else stored
        return stored_keys, carried, bool(bins.pure[index])

    return _Dealt(int(run_starts[-1]), len(blobs), bins.count, bucket)


def _deal_span(columns: list[Column], bins: Bins, run_rows: int, span: Span, out: Spool) -> _Runs:
    """Partition blocks that fit the cache, and write a run of them bucket by bucket."""
    block_rows = min(BLOCK_ROWS, run_rows // 4, span[1] - span[0])
    blocks = zip(*(batches(column.blocks(*span), block_rows) for column in columns), strict=True)
    offsets, bounds = [], []
    for _ in range(*span, run_rows // block_rows * block_rows):
        all_keys, all_payload, all_edges = [], [], []
        kept = 0
        for keys, *payload in islice(blocks, run_rows // block_rows):
            if (missing := missing_mask(keys)) is not None:
                keys, *payload = (block[~missing] for block in (keys, *payload))
            order, edges = _partition(keys, bins)
            all_keys.append(keys.take(order, mode=UNCHECKED))
            all_payload.append(payload[0].take(order) if payload else _from(kept, order))
            all_edges.append(edges)
            kept += keys.size
        offsets.append([_write(side, all_edges, out) for side in (all_keys, all_payload)])
        bounds.append(np.sum(all_edges, axis=0))
    return _Runs(np.array(offsets), np.array(bounds, dtype=np.int32))


def _partition(keys: Array, bins: Bins) -> tuple[Array, Array]:
    """The stable order that groups the keys by bucket, and where each bucket begins in it."""
    bucket = bins.assign(keys, np.min_scalar_type(bins.count))
    order = bucket.argsort(kind="stable")  # a radix sort, with one pass for each byte
    return order, bucket.searchsorted(np.arange(bins.count + 1, dtype=bucket.dtype), sorter=order)


def _from(first: int, order: Array) -> Array:
    positions = order.astype(_POSITION)
    positions += first
    return positions


def _write(blocks: list[Array], edges: list[Array], out: Spool) -> int:
    by_block = []
    for block, bounds in zip(blocks, edges, strict=True):
        data, cuts = bytes_of(block), (bounds * block.itemsize).tolist()
        by_block.append([data[low:high] for low, high in pairwise(cuts)])
    return out.append_parts(list(chain.from_iterable(zip(*by_block, strict=True))))
