"""Weighing (order, rank) pairs by m, and adding them to the sums.

This is Σ c(order)·c(rank) of theory/statistic.py, rearranged for speed. Over a piece of the sorted
ranks, c(rank) is a line: intercept + gradient·position. So a piece needs only two sums of c(order),
and no look-up by rank.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array, missing_mask
from streamq.core.columns import BLOCK_ROWS, distinct, ranges
from streamq.engine.kernels import loops
from streamq.engine.preview import Preview, Sample
from streamq.engine.quartiles import ranks_beside_quartiles
from streamq.engine.sorting.pieces import linear_pieces
from streamq.engine.sorting.ranking import sort_rows
from streamq.engine.sorting.ties import TieGroups
from streamq.engine.sums import MOST_FREE_VALUES, MOST_LISTED_GROUPS, Plan, Sums
from streamq.theory.folding import Fold
from streamq.theory.grid import block_edges, block_of, q_at_cuts
from streamq.theory.orders import Orders, TiedOrders, orders_of

# A longer trial has far fewer linear pieces than values, and is weighed piece by piece.
_LONGEST_TILED = 1 << 15
_LONGEST_BLOCK = 1 << 16  # of pairs weighed at once, so that their temporaries stay in the cache


class _PieceSums(NamedTuple):
    """Sums over the pairs of each piece (columns). A position is a rank scaled to (−1, 1)."""

    vectors: Array
    """Σ c(order), with a row for each vector of the basis."""
    moments: Array
    """Σ c(order)·position."""
    positions: Array
    squared_positions: Array

    @classmethod
    def of(cls, packed: Array, basis_rank: int) -> "_PieceSums":
        """Name the parts of what the kernel `weigh_pairs` returns."""
        vectors, moments = packed[:, 0, :basis_rank], packed[:, 1, :basis_rank]
        return cls(vectors.T, moments.T, *packed[:, :, -1].T)


class PairAccumulator:
    """Adds the pairs of one task to its sums. `capacity` bounds its temporary arrays."""

    def __init__(self, plan: Plan, capacity: int) -> None:
        self.plan, self.sums = plan, Sums.empty(plan)
        self._block = min(_LONGEST_BLOCK, max(capacity // 4, 1))

    def add_trials(
        self, values: Array, first_trial: int, times: Array | None = None, stride: int = 0
    ) -> None:
        """Rank and add whole trials, one in each row. A missing value shortens its own trial.

        If `times` are given, values with equal ones share their orders. A `stride` draws a sample.
        """
        trials = np.arange(first_trial, first_trial + len(values))
        preview, flat = Preview(0, values.size, stride), values.ravel("K")
        for low, high in ranges(0, flat.size, BLOCK_ROWS):
            preview.take(flat[low:high])
        self.sums.extremes += preview.extremes
        self.sums.sample += preview.sample
        if (missing := missing_mask(values)) is None:
            self._add_complete(values, trials, times)
            return
        self.sums.missing += int(np.count_nonzero(missing))
        lengths = values.shape[1] - missing.sum(axis=1)
        for n in distinct(lengths[lengths > 1]).tolist():
            rows = np.flatnonzero(lengths == n)
            kept = ~missing[rows]
            kept_times = None if times is None else times[rows][kept].reshape(-1, n)
            self._add_complete(values[rows][kept].reshape(-1, n), trials[rows], kept_times)

    def add_ranked(self, trial: int, places: Orders, order: Array, groups: TieGroups) -> None:
        """Add a sorted run of one trial. `order` holds the orders of its values, rank by rank."""
        sums, basis, n = self.sums, places.basis, places.n
        sums.count_trials(int(groups.first == 0), places)
        sums.distinct += groups.count()
        if self.plan.ties == "ordinal":
            groups = TieGroups(groups.first, groups.stop)
        if groups.count() > MOST_LISTED_GROUPS:
            sums.too_many_groups = 1
        else:
            sums.list_groups(trial, n, *groups.beginning())
        if places.edges is not None and groups.first == 0:
            sums.list_time_edges(trial, places.edges)
        picture_blocks = self.plan.picture_blocks if self.plan.picture else 1
        edges, intercepts, gradients = linear_pieces(
            basis, groups, self._block, block_edges(n, picture_blocks)
        )
        pieces, scores = self._weigh(places, order, groups, edges)
        sums.q += n * float(np.sum(pieces.vectors * intercepts + pieces.moments * gradients))
        sizes, positions, squares = np.diff(edges), pieces.positions, pieces.squared_positions
        products = (intercepts * sizes + 2 * gradients * positions) @ intercepts.T
        sums.variance += n * n * places.variance(products + (gradients * squares) @ gradients.T)
        group = self.plan.group_of(trial)
        sums.scores[group] += scores[:, 0]
        sums.squared_scores += scores[:, 1]
        sums.add_powers(positions / sizes, sizes)
        sums.add_white_noise(
            group, places.widths(len(scores)), order.size, squares.sum(keepdims=True)
        )
        if self.plan.picture:
            self._add_pieces_to_grid(places, order, groups, edges)

    def _weigh(
        self, places: Orders, order: Array, groups: TieGroups, edges: Array
    ) -> tuple[_PieceSums, Array]:
        """Sum the pairs by piece. Also returns Σ position and Σ position² by block of time."""
        basis, blocks, packed = places.basis, self.plan.order_blocks, []
        is_tied = isinstance(places, TiedOrders)
        lines, cells = basis.lines, (basis.n, basis.pad, basis.shift)
        if isinstance(places, TiedOrders):  # each group of equal times is a cell, and a block
            lines, cells = places.lines, (len(places.lines), 0, 0)
        scores = np.zeros((len(lines) if is_tied else blocks, 2))
        for first, stop in ranges(groups.first, groups.stop, self._block):
            orders = places.group_of(order[first - groups.first : stop - groups.first])
            positions, (low, high) = (
                groups.positions(first, stop, places.n),
                edges.searchsorted([first, stop]),
            )
            packed.append(
                loops.weigh_pairs(
                    orders, positions, edges[low : high + 1] - first, lines, cells, scores
                )
            )
        if isinstance(places, TiedOrders):
            block = places.blocks_of_groups(blocks)
            scores = np.column_stack([np.bincount(block, each, blocks) for each in scores.T])
        return _PieceSums.of(np.concatenate(packed), basis.eigenvalues.size), scores

    def _add_pieces_to_grid(
        self, places: Orders, order: Array, groups: TieGroups, edges: Array
    ) -> None:
        """Add a sorted run to the picture's Q, treating all the ranks between two cuts as one."""
        n, blocks = places.n, self.plan.picture_blocks
        start, size = groups.holding(edges[:-1])
        start, size = np.where(size > np.diff(edges), [start, size], [edges[:-1], np.diff(edges)])
        crosses = block_of(start, n, blocks) != block_of(start + size - 1, n, blocks)
        is_new = np.append(
            True, (np.diff(block_of(start, n, blocks)) > 0) | crosses[1:] | crosses[:-1]
        )
        counts = np.zeros((np.count_nonzero(is_new), blocks), np.int64)
        for row, span in zip(
            counts, pairwise([*(edges[:-1][is_new] - groups.first), order.size]), strict=True
        ):
            for low, high in ranges(*span, self._block):
                loops.count_bins(places.block_of(order[low:high], blocks), row)
        start, size = start[is_new].repeat(blocks), size[is_new].repeat(blocks)
        block = np.tile(np.arange(blocks), len(counts))
        self.sums.grid += n * q_at_cuts(n, blocks, block, start, size, counts.ravel())

    def _add_complete(self, values: Array, trials: Array, times: Array | None) -> None:
        n = values.shape[1]
        if times is not None or n > _LONGEST_TILED:
            is_new = (
                np.ones((len(values), 0), bool) if times is None else times[:, 1:] != times[:, :-1]
            )
            is_apart = ~is_new.all(axis=1) | (n > _LONGEST_TILED)
            for row in np.flatnonzero(is_apart).tolist():
                order, tied = sort_rows(values[row][None])
                places = (
                    Orders(n) if times is None else orders_of(np.flatnonzero(is_new[row]) + 1, n)
                )
                self.add_ranked(int(trials[row]), places, order[0], TieGroups.from_mask(0, n, tied))
                if self.plan.fold.trials == 1:
                    ranks = ranks_beside_quartiles(n)
                    self.sums.by_quartiles = Sample(ranks, values[row][order[0][ranks]])
            values, trials = values[~is_apart], trials[~is_apart]
        for low, high in ranges(0, len(values), max(self._block // n, 1)):
            self._add_tile(values[low:high], trials[low:high])

    def _add_tile(self, values: Array, trials: Array) -> None:
        """Rank and add some short trials at once."""
        sums, n, places = self.sums, values.shape[1], Orders(values.shape[1])
        order, tied = sort_rows(values)
        sums.count_trials(len(values), places)
        sums.distinct += order.size - (0 if tied is None else int(np.count_nonzero(tied)))
        tied = None if self.plan.ties == "ordinal" else tied
        group, profiles = (
            self.plan.group_of(trials),
            (sums.scores, sums.squared_scores, sums.powers),
        )
        q, squares, square_sums = loops.weigh_trials(order, tied, places.basis, group, profiles)
        sums.q += n * q
        sums.variance += n * n * places.basis.variance(squares)
        sums.add_white_noise(group, places.widths(self.plan.order_blocks), order.size, square_sums)
        groups = TieGroups.from_mask(0, order.size, tied)  # numbered through all the rows
        if not sums.too_many_groups:
            start, size = groups.beginning()
            if order.size - len(values) * size[size.argmax()] > MOST_FREE_VALUES:
                sums.too_many_groups = 1
            else:
                sums.list_groups(trials[start // n], n, start % n, size)
        if self.plan.picture:
            blocks, (start, size) = self.plan.picture_blocks, groups.of_each(0, order.size)
            block, ones = block_of(order.ravel(), n, blocks), np.ones(order.size)
            sums.grid += n * q_at_cuts(n, blocks, block, start % n, size, ones)


def sums_of_array(values: Array) -> Sums:
    """The sums of a few values, as one trial."""
    accumulator = PairAccumulator(Plan(Fold(values.size)), values.size)
    accumulator.add_trials(values[None], 0)
    return accumulator.sums
