"""One pass that gathers, for each value bin, its count and the six sums of the order side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from streamq.arrays import Array, present
from streamq.columns import BLOCK_ROWS, Column, Span, distinct, overlaps, steps
from streamq.engine.bins import Bins
from streamq.engine.sums import Plan
from streamq.theory.basis import basis_for
from streamq.theory.grid import block_edges, block_of

_STRIPS = 1024
_FINE_END = 32
_STRIPS_FROM = 1 << 20
_VALUES_A_BIN = 128  # from which counting by strips pays
_STACK_ENTRIES = 1 << 19
_ONE = 2.0**34  # above any sum of offsets in a strip, so that one float holds count and sum


@dataclass
class Counts:
    """What one span of rows holds."""

    filled: Array  # the bins that the next two and by_picture_block cover
    counts: Array
    order_sums: Array  # (rank, bins)
    scores: Array  # by block of order
    by_picture_block: Array  # (blocks from first_picture_block, bins)
    first_picture_block: int
    sample: Array  # evenly drawn, in time order
    strays: Array  # some of the values that fell in mixed bins


@dataclass(frozen=True)
class Census:
    """The task of the pass, for a trial that is taken to hold n values."""

    column: Column
    plan: Plan
    n: int
    bins: Bins
    bin_scores: Array  # estimated, since the true ones are known only after the pass
    sample_stride: int
    most_strays: int
    capacity: int

    def __call__(self, item: tuple[Span, int]) -> Counts:
        """Count a span of rows, whose first value has the given order."""
        (start, stop), order = item
        end = min(order + stop - start, self.n)
        wide = self.n >= max(_STRIPS_FROM, _VALUES_A_BIN * self.bins.count)
        tally = (_StripTally if wide else _Tally)(self, order, end)
        drawn = _drawn_orders(order, end, self.sample_stride)
        strays = np.empty(0, self.column.dtype)
        sample = [strays]
        for values in self._blocks(start, stop):
            bins = self.bins.assign(values)
            tally.add(bins, order)
            low, high = drawn.searchsorted([order, order + values.size])
            sample.append(values[drawn[low:high] - order])
            if strays.size < self.most_strays and (found := self.bins.strays(values, bins)).size:
                strays = distinct(np.append(strays, found))
            order += values.size
        tally.flush()
        filled = np.flatnonzero(tally.counts)
        return Counts(
            filled,
            tally.counts[filled],
            tally.order_sums.take(filled, axis=1),
            tally.scores,
            tally.by_picture_block[:, filled],
            tally.first_picture_block,
            np.concatenate(sample),
            strays,
        )

    def _blocks(self, start: int, stop: int) -> Iterator[Array]:
        for block in self.column.blocks(start, stop):
            for low, high in steps(0, block.size, BLOCK_ROWS):
                yield present(block[low:high])


class _Tally:
    """Adds up the orders from `start` to `stop`, value by value."""

    def __init__(self, census: Census, start: int, stop: int) -> None:
        self.census, self.basis = census, basis_for(census.n)
        bins, plan = census.bins.count, census.plan
        self.counts = np.zeros(bins)
        self.order_sums = np.zeros((len(self.basis.eigenvalues), bins))
        self.scores = np.zeros(plan.order_blocks)
        first, last = block_of(np.array([start, stop - 1]), census.n, plan.picture_blocks).tolist()
        self.first_picture_block = first
        self.by_picture_block = np.zeros((max(last - first + 1, 0) * plan.picture, bins))

    def add(self, bins: Array, start: int) -> None:
        census = self.census
        for low, high in steps(0, bins.size, 1 << 15):
            orders, part = np.arange(start + low, start + high), bins[low:high]
            np.add.at(self.counts, part, 1.0)
            for sums, vector in zip(self.order_sums, self.basis.at(orders), strict=True):
                np.add.at(sums, part, vector)
            block = block_of(orders, census.n, self.scores.size)
            np.add.at(self.scores, block, census.bin_scores.take(part))
            if census.plan.picture:
                cell = self._picture_row(orders) * census.bins.count + part
                np.add.at(self.by_picture_block.reshape(-1), cell, 1.0)

    def flush(self) -> None:
        """Finish any work that was put off."""

    def _picture_row(self, orders: Array) -> Array:
        blocks = self.census.plan.picture_blocks
        return block_of(orders, self.census.n, blocks) - self.first_picture_block


class _StripTally(_Tally):
    """The same sums, from one addition a value.

    On a narrow strip of orders the basis is a line, so a bin needs only its count and the sum of
    its offsets in the strip. Near the ends, where the basis bends most, the strips are its cells.
    """

    def __init__(self, census: Census, start: int, stop: int) -> None:
        super().__init__(census, start, stop)
        n, cells = census.n, self.basis.cell_starts(start, stop)
        cuts = [block_edges(n, blocks) for blocks in (_STRIPS, self.scores.size)]
        cuts.append(cells[np.minimum(cells, n - cells) < n // _FINE_END])
        edges = distinct(np.concatenate(cuts).clip(start, stop)).tolist()
        firsts = [first for span in pairwise(edges) for first in range(*span, BLOCK_ROWS)]
        self._edges = np.array([*firsts, stop], dtype=np.int64)
        self._weights = _count_and_offset()
        height = max(min(census.capacity, _STACK_ENTRIES) // census.bins.count, 1)
        self._stack = np.zeros((min(height, len(firsts)), census.bins.count))
        self._flushed = self._begun = 0

    def add(self, bins: Array, start: int) -> None:
        for strip, low, high in overlaps(self._edges, start, start + bins.size):
            if strip - self._flushed == len(self._stack):
                self.flush()
            part = bins[self._edges[strip] + low - start :][: high - low]
            np.add.at(self._stack[strip - self._flushed], part, self._weights[low:high])
            self._begun = strip + 1

    def flush(self) -> None:
        census, edges = self.census, self._edges[self._flushed : self._begun + 1]
        starts, sizes = edges[:-1], np.diff(edges)
        packed = self._stack[: starts.size]
        used = np.flatnonzero(packed.max(axis=0, initial=0) > 0)
        filled: Array | slice = used if used.size <= census.bins.count // 4 else slice(None)
        moments = _unpacked(packed[:, filled])
        counts = moments[: starts.size]
        level, rise = self.basis.lines_through(starts, sizes)
        self.order_sums[:, filled] += np.hstack([level, rise * _ONE]) @ moments
        self.counts[filled] += counts.sum(axis=0)
        block = block_of(starts, census.n, self.scores.size)
        np.add.at(self.scores, block, counts @ census.bin_scores[filled])
        if census.plan.picture:
            for row, strip in zip(self._picture_row(starts), counts, strict=True):
                self.by_picture_block[row, filled] += strip
        packed[:, filled] = 0
        self._flushed = self._begun


@cache
def _count_and_offset() -> Array:
    return 1 + np.arange(BLOCK_ROWS) / _ONE


def _unpacked(packed: Array) -> Array:
    """The whole parts, above the fractions."""
    parts = np.empty((2, *packed.shape))
    np.subtract(packed, np.floor(packed, out=parts[0]), out=parts[1])
    return parts.reshape(2 * len(packed), packed.shape[1])


def _drawn_orders(start: int, stop: int, stride: int) -> Array:
    """One order in each stride, at a scrambled offset so that no period of the data can hide."""
    index = np.arange(start // stride, stop // stride + 1, dtype=np.uint64)
    scrambled: Array = index * np.uint64(0x9E3779B97F4A7C15)
    scrambled = (scrambled ^ scrambled >> 29) * np.uint64(0xBF58476D1CE4E5B9) >> 32
    return (index * stride + scrambled % stride).astype(np.int64)
