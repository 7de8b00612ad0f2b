"""One pass that gathers, for each value bin, its count and the six sums of the order side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from streamq.arrays import Array, present
from streamq.columns import BLOCK_ROWS, Column, Span, distinct, overlaps, ranges
from streamq.engine.binning.bins import Bins
from streamq.engine.extremes import Extremes
from streamq.engine.sampling import drawn_rows
from streamq.engine.sums import Plan
from streamq.theory.grid import block_edges
from streamq.theory.orders import Orders

_STRIPS = 1024
_FINE_END = 32
_STRIPS_FROM = 1 << 20
_VALUES_A_BIN = 128  # with at least this many, summing by strips is the faster way
_STACK_ENTRIES = 1 << 19
_ONE = 2.0**34  # above any sum of offsets in a strip, so that one float holds count and sum


@dataclass
class BinCounts:
    """What one span of rows holds."""

    filled: Array  # the bins that are not empty; the arrays by bin cover only these
    counts: Array
    order_sums: Array  # (rank, bins)
    scores: Array  # by block of order
    by_picture_block: Array  # (blocks from first_picture_block, bins)
    first_picture_block: int
    sample: Array  # evenly drawn, in time order
    unresolved: Array  # some of the values whose bins may hold others too
    extremes: Extremes


@dataclass(frozen=True)
class CountingPass:
    """The task that counts a span of one trial, assuming that its values fill the `places`."""

    column: Column
    plan: Plan
    places: Orders
    bins: Bins
    bin_scores: Array  # estimated, since the true ones are known only after the pass
    sample_stride: int
    most_unresolved: int
    capacity: int

    @property
    def n(self) -> int:
        return self.places.n

    def __call__(self, item: tuple[Span, int]) -> BinCounts:
        """Count a span of rows, whose first value has the given order."""
        (start, stop), order = item
        end = min(order + stop - start, self.n)
        wide = self.n >= max(_STRIPS_FROM, _VALUES_A_BIN * self.bins.count)
        bin_sums = (_StripBinSums if wide else _BinSums)(self, order, end)
        drawn = drawn_rows(order, end, self.sample_stride)
        unresolved = np.empty(0, self.column.dtype)
        sample, extremes = [unresolved], Extremes()
        for values in self._blocks(start, stop):
            bins, extremes = self.bins.assign(values), extremes.including(values)
            bin_sums.add(bins, order)
            low, high = drawn.searchsorted([order, order + values.size])
            sample.append(values[drawn[low:high] - order])
            if (
                unresolved.size < self.most_unresolved
                and (found := self.bins.unresolved(values, bins)).size
            ):
                unresolved = distinct(np.append(unresolved, found))
            order += values.size
        bin_sums.flush()
        filled = np.flatnonzero(bin_sums.counts)
        return BinCounts(
            filled,
            bin_sums.counts[filled],
            bin_sums.order_sums.take(filled, axis=1),
            bin_sums.scores,
            bin_sums.by_picture_block[:, filled],
            bin_sums.first_picture_block,
            np.concatenate(sample),
            unresolved,
            extremes,
        )

    def _blocks(self, start: int, stop: int) -> Iterator[Array]:
        for block in self.column.blocks(start, stop):
            for low, high in ranges(0, block.size, BLOCK_ROWS):
                yield present(block[low:high])


class _BinSums:
    """Each bin's sums over the orders from `start` to `stop`, added value by value."""

    def __init__(self, counting: CountingPass, start: int, stop: int) -> None:
        self.counting, self.basis = counting, counting.places.basis
        bins, plan = counting.bins.count, counting.plan
        self.counts = np.zeros(bins)
        self.order_sums = np.zeros((len(self.basis.eigenvalues), bins))
        self.scores = np.zeros(plan.order_blocks)
        first, last = counting.places.block_of(
            np.array([start, stop - 1]), plan.picture_blocks
        ).tolist()
        self.first_picture_block = first
        self.by_picture_block = np.zeros((max(last - first + 1, 0) * plan.picture, bins))

    def add(self, bins: Array, start: int) -> None:
        counting = self.counting
        for low, high in ranges(0, bins.size, 1 << 15):
            orders, part = np.arange(start + low, start + high), bins[low:high]
            np.add.at(self.counts, part, 1.0)
            for sums, vector in zip(self.order_sums, counting.places.at(orders), strict=True):
                np.add.at(sums, part, vector)
            block = counting.places.block_of(orders, self.scores.size)
            np.add.at(self.scores, block, counting.bin_scores.take(part))
            if counting.plan.picture:
                cell = self._picture_row(orders) * counting.bins.count + part
                np.add.at(self.by_picture_block.reshape(-1), cell, 1.0)

    def flush(self) -> None:
        """Add any buffered values to the sums."""

    def _picture_row(self, orders: Array) -> Array:
        blocks = self.counting.plan.picture_blocks
        return self.counting.places.block_of(orders, blocks) - self.first_picture_block


class _StripBinSums(_BinSums):
    """The same sums, from one addition a value.

    On a narrow strip of orders the basis is a line, so a bin needs only its count and the sum of
    its offsets in the strip. Near the ends, where the basis bends most, the strips are its cells.
    """

    def __init__(self, counting: CountingPass, start: int, stop: int) -> None:
        super().__init__(counting, start, stop)
        n, cells = counting.n, self.basis.cell_starts(start, stop)
        cuts = [block_edges(n, blocks) for blocks in (_STRIPS, self.scores.size)]
        cuts.append(cells[np.minimum(cells, n - cells) < n // _FINE_END])
        cuts = cuts if counting.places.edges is None else [counting.places.edges]
        edges = distinct(np.concatenate(cuts).clip(start, stop)).tolist()
        firsts = [first for span in pairwise(edges) for first in range(*span, BLOCK_ROWS)]
        self._edges = np.array([*firsts, stop], dtype=np.int64)
        self._weights = _count_and_offset()
        height = max(min(counting.capacity, _STACK_ENTRIES) // counting.bins.count, 1)
        self._stack = np.zeros((min(height, len(firsts)), counting.bins.count))
        self._flushed = self._begun = 0

    def add(self, bins: Array, start: int) -> None:
        for strip, low, high in overlaps(self._edges, start, start + bins.size):
            if strip - self._flushed == len(self._stack):
                self.flush()
            part = bins[self._edges[strip] + low - start :][: high - low]
            np.add.at(self._stack[strip - self._flushed], part, self._weights[low:high])
            self._begun = strip + 1

    def flush(self) -> None:
        counting, edges = self.counting, self._edges[self._flushed : self._begun + 1]
        starts, sizes = edges[:-1], np.diff(edges)
        packed = self._stack[: starts.size]
        used = np.flatnonzero(packed.max(axis=0, initial=0) > 0)
        filled: Array | slice = used if used.size <= counting.bins.count // 4 else slice(None)
        moments = _unpacked(packed[:, filled])
        counts = moments[: starts.size]
        level, rise = counting.places.lines_through(starts, sizes)
        self.order_sums[:, filled] += np.hstack([level, rise * _ONE]) @ moments
        self.counts[filled] += counts.sum(axis=0)
        block = counting.places.block_of(starts, self.scores.size)
        np.add.at(self.scores, block, counts @ counting.bin_scores[filled])
        if counting.plan.picture:
            for row, strip in zip(self._picture_row(starts), counts, strict=True):
                self.by_picture_block[row, filled] += strip
        packed[:, filled] = 0
        self._flushed = self._begun


@cache
def _count_and_offset() -> Array:
    return 1 + np.arange(BLOCK_ROWS) / _ONE


def _unpacked(packed: Array) -> Array:
    """The counts (integer parts), stacked on the sums of offsets (fractional parts)."""
    parts = np.empty((2, *packed.shape))
    np.subtract(packed, np.floor(packed, out=parts[0]), out=parts[1])
    return parts.reshape(2 * len(packed), packed.shape[1])
