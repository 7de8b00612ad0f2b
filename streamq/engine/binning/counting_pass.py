"""One pass that gathers, for each value bin, its count and the six sums of the order side."""

from itertools import pairwise

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import BLOCK_ROWS, Column, Span, distinct, overlaps, ranges
from streamq.core.structs import struct
from streamq.engine.binning.bins import Bins
from streamq.engine.extremes import Extremes
from streamq.engine.kernels import loops
from streamq.engine.kernels.numpy_fallback import ONE_VALUE
from streamq.engine.preview import Preview, Sample
from streamq.engine.sums import Plan
from streamq.theory.grid import block_edges
from streamq.theory.orders import Orders

_STRIPS = 1024  # on a strip this narrow the basis is a line, to well within the accuracy promised
_FINE_END = 32  # the basis bends most in the outer 1/32 of the orders, where the strips are finer
_STRIPS_FROM = 1 << 20  # rows. Below it, emptying every strip costs more than the strips save
_VALUES_A_BIN = 128  # with at least this many, summing by strips is the faster way
_TOTALS = 8  # for each bin: the six sums, a gap that aligns them for the kernel, and the count


@struct
class BinCounts:
    """The counts and sums that one span of rows adds to each value bin."""

    first_bin: int  # the arrays by bin run from this one, and leave out the empty ones at each end
    counts: Array
    order_sums: Array  # (rank, bins)
    scores: Array  # (blocks of order, 2): their sums, and those of their squares
    by_picture_block: Array  # (blocks from first_picture_block, bins)
    first_picture_block: int
    sample: Sample
    unresolved: Array  # some of the values whose bins may hold others too
    extremes: Extremes


@struct
class CountingPass:
    """The task that counts a span of one trial. It assumes that the values fill the `places`."""

    column: Column
    plan: Plan
    places: Orders
    bins: Bins
    bin_scores: Array  # estimated, since the true ones are known only after the pass
    sample_stride: int
    most_unresolved: int

    @property
    def n(self) -> int:
        return self.places.n

    def __call__(self, item: tuple[Span, int]) -> BinCounts:
        """Count a span of rows, whose first value has the given order."""
        (start, stop), order = item
        end = min(order + stop - start, self.n)
        wide = self.n >= max(_STRIPS_FROM, _VALUES_A_BIN * self.bins.count)
        bin_sums = (_StripBinSums if wide else _BinSums)(self, order, end)
        preview, unresolved = (
            Preview(start, stop, self.sample_stride),
            np.empty(0, self.column.dtype),
        )
        for block in self.column.blocks(start, stop):
            missing = preview.take(block)
            values = block if missing is None else block[~missing]
            bins = self.bins.assign(values)
            bin_sums.add(bins, order)
            if unresolved.size < self.most_unresolved:
                unresolved = distinct(np.append(unresolved, self.bins.unresolved(values, bins)))
            order += values.size
        bin_sums.flush()
        used = np.flatnonzero(bin_sums.counts)
        filled = slice(used[0], used[-1] + 1) if used.size else slice(0, 0)
        return BinCounts(
            int(filled.start),
            bin_sums.counts[filled],
            bin_sums.order_sums[:, filled],
            bin_sums.scores,
            bin_sums.by_picture_block[:, filled],
            bin_sums.first_picture_block,
            preview.sample,
            unresolved,
            preview.extremes,
        )


class _BinSums:
    """Gathers each bin's sums over the orders from `start` to `stop`, value by value."""

    def __init__(self, counting: CountingPass, start: int, stop: int) -> None:
        self.counting, self.basis = counting, counting.places.basis
        bins, plan = counting.bins.count, counting.plan
        self.counts = np.zeros(bins)
        self.order_sums = np.zeros((len(self.basis.eigenvalues), bins))
        self.scores = np.zeros((plan.order_blocks, 2))
        self._bin_scores = np.column_stack([counting.bin_scores, counting.bin_scores**2])
        first, last = counting.places.block_of(
            np.array([start, stop - 1]), plan.picture_blocks
        ).tolist()
        self.first_picture_block = first
        self.by_picture_block = np.zeros((max(last - first + 1, 0) * plan.picture, bins))

    def add(self, bins: Array, start: int) -> None:
        counting = self.counting
        for low, high in ranges(0, bins.size, 1 << 15):
            orders, part = np.arange(start + low, start + high), bins[low:high].astype(np.intp)
            np.add.at(self.counts, part, 1.0)
            for sums, vector in zip(self.order_sums, counting.places.at(orders), strict=True):
                np.add.at(sums, part, vector)
            block = counting.places.block_of(orders, len(self.scores))
            for sums, scores in zip(self.scores.T, self._bin_scores.T, strict=True):
                sums += np.bincount(block, scores[part], sums.size)
            if counting.plan.picture:
                cell = self._picture_row(orders) * counting.bins.count + part
                np.add.at(self.by_picture_block.reshape(-1), cell, 1.0)

    def flush(self) -> None:
        """Add any buffered values to the sums."""

    def _picture_row(self, orders: Array) -> Array:
        blocks = self.counting.plan.picture_blocks
        return self.counting.places.block_of(orders, blocks) - self.first_picture_block


class _StripBinSums(_BinSums):
    """Gathers the same sums as `_BinSums`, with one addition a value in place of seven.

    On a narrow strip of orders the basis is a line, so a bin needs only its count and the sum of
    its offsets in the strip. Near the ends, where the basis bends most, the strips are its cells.
    """

    def __init__(self, counting: CountingPass, start: int, stop: int) -> None:
        super().__init__(counting, start, stop)
        n, cells = counting.n, self.basis.cell_starts(start, stop)
        cuts = [block_edges(n, blocks) for blocks in (_STRIPS, len(self.scores))]
        cuts.append(cells[np.minimum(cells, n - cells) < n // _FINE_END])
        cuts = cuts if counting.places.edges is None else [counting.places.edges]
        edges = distinct(np.concatenate(cuts).clip(start, stop)).tolist()
        firsts = [first for span in pairwise(edges) for first in range(*span, BLOCK_ROWS)]
        self._edges = np.array([*firsts, stop], dtype=np.int64)
        self._strip, self._current = np.zeros(counting.bins.count, np.int64), 0
        starts, rank = self._edges[:-1], len(self.order_sums)
        self._lines = np.zeros((starts.size, 2, _TOTALS))
        self._lines[..., :rank] = np.array(
            counting.places.lines_through(starts, np.diff(self._edges))
        ).transpose(2, 0, 1)
        self._lines[:, 0, -1] = 1
        self._blocks = counting.places.block_of(starts, len(self.scores))
        self._picture_rows = self._picture_row(starts)
        self._totals = np.zeros((counting.bins.count, _TOTALS))
        self.order_sums, self.counts = self._totals.T[:rank], self._totals[:, -1]

    def add(self, bins: Array, start: int) -> None:
        for strip, low, high in overlaps(self._edges, start, start + bins.size):
            if strip != self._current:
                self.flush()
                self._current = strip
            loops.add_to_bins(
                bins[self._edges[strip] + low - start :][: high - low], low, self._strip
            )

    def flush(self) -> None:
        if not len(self._lines):
            return
        strip = self._current
        if self.counting.plan.picture:
            self.by_picture_block[self._picture_rows[strip]] += self._strip // ONE_VALUE
        score = self.scores[self._blocks[strip]]
        loops.empty_strip(self._strip, self._lines[strip], self._bin_scores, self._totals, score)
