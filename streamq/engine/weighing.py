"""Weighing (order, rank) pairs by m, and adding them to the sums."""

from itertools import pairwise

import numpy as np

from streamq.arrays import Array, missing_mask
from streamq.columns import distinct, steps
from streamq.engine.ranking import sort_rows
from streamq.engine.sums import MOST_LISTED_GROUPS, Plan, Sums
from streamq.engine.ties import TieGroups
from streamq.theory.basis import Basis, basis_for, centred
from streamq.theory.grid import block_of, q_at_cuts

_LONGEST_TABULATED = 1 << 15
_COLLAPSES_FROM = 1 << 13  # ranks in a cell, from which a table for each cell pays


class Scale:
    """Weighs values for one task. `capacity` bounds its temporary arrays."""

    def __init__(self, plan: Plan, capacity: int) -> None:
        self.plan, self.sums = plan, Sums.empty(plan)
        self._block = min(1 << 17, max(capacity // 4, 1))

    def add_trials(self, values: Array, first_trial: int) -> None:
        """Whole trials, one in each row. A missing value shortens its own trial."""
        trials = np.arange(first_trial, first_trial + len(values))
        missing = missing_mask(values)
        if missing is None:
            self._add_complete(values, trials)
            return
        self.sums.missing += int(np.count_nonzero(missing))
        lengths = values.shape[1] - missing.sum(axis=1)
        for n in distinct(lengths[lengths > 1]).tolist():
            rows = np.flatnonzero(lengths == n)
            self._add_complete(values[rows][~missing[rows]].reshape(-1, n), trials[rows])

    def add_ranked(self, trial: int, n: int, order: Array, groups: TieGroups) -> None:
        """A stretch of a long trial: the orders of the values that hold the groups' ranks."""
        sums, basis = self.sums, basis_for(n)
        sums.trials += groups.first == 0
        sums.distinct += groups.count()
        if self.plan.ties == "ordinal":
            groups = TieGroups(groups.first, groups.stop)
        if groups.count() > MOST_LISTED_GROUPS:
            sums.unlisted = 1
        else:
            sums.list_groups(trial, n, *groups.beginning())
        edges, intercepts, gradients = _rank_lines(basis, groups, self._block)
        moments = np.empty((2, edges.size - 1))
        group = self.plan.group_of(trial)
        weigh = _weigh_by_tables if basis.cell_width >= _COLLAPSES_FROM else _weigh_by_vectors
        for first, stop in steps(groups.first, groups.stop, self._block):
            orders = order[first - groups.first : stop - groups.first]
            position = groups.positions(first, stop, n)
            lines = slice(*edges.searchsorted([first, stop]))
            starts = edges[lines] - first
            sums.q += n * weigh(
                basis, orders, position, starts, intercepts[:, lines], gradients[:, lines]
            )
            moments[0, lines] = np.add.reduceat(position, starts)
            moments[1, lines] = np.add.reduceat(position * position, starts)
            np.add.at(sums.scores[group], block_of(orders, n, self.plan.order_blocks), position)
            if self.plan.picture:
                self._add_to_grid(n, orders, *groups.of_each(first, stop))
        squares = intercepts**2 @ np.diff(edges)
        squares += 2 * (intercepts * gradients) @ moments[0] + gradients**2 @ moments[1]
        sums.variance += n * n * basis.variance(squares)
        sums.add_white_noise(group, n, order.size, moments[1].sum(keepdims=True))

    def _add_complete(self, values: Array, trials: Array) -> None:
        n = values.shape[1]
        if n > _LONGEST_TABULATED:
            for row, trial in zip(values, trials.tolist(), strict=True):
                order, tied = sort_rows(row[None])
                self.add_ranked(trial, n, order[0], TieGroups.from_mask(0, n, tied))
            return
        vectors = basis_for(n).at(np.arange(n))
        for low, high in steps(0, len(values), max(self._block // n, 1)):
            self._add_tile(values[low:high], trials[low:high], vectors)

    def _add_tile(self, values: Array, trials: Array, vectors: Array) -> None:
        """Short trials, all at once, with the basis written out as `vectors`."""
        sums, (rows, n) = self.sums, values.shape
        order, tied = sort_rows(values)
        groups = TieGroups.from_mask(0, order.size, tied)  # numbered through all the rows
        sums.trials += rows
        sums.distinct += groups.count()
        if self.plan.ties == "ordinal":
            groups = TieGroups(0, order.size)
        if not sums.unlisted:
            start, size = groups.beginning()
            sums.list_groups(trials[start // n], n, start % n, size)
        if groups.edges is None:
            start, size = np.arange(n), np.ones(1, dtype=np.int64)
        else:
            start, size = (each.reshape(rows, n) for each in groups.of_each(0, order.size))
            start -= np.arange(0, order.size, n)[:, None]
        q, squares = _weigh_tile(vectors, order, start, size)
        sums.q += n * q
        sums.variance += n * n * basis_for(n).variance(squares)
        position = centred(start + (size - 1) / 2, n)
        group = self.plan.group_of(trials)
        square_sums = np.broadcast_to(np.einsum("...k,...k", position, position), rows)
        sums.add_white_noise(group, n, order.size, square_sums)
        cell = block_of(np.arange(n), n, self.plan.order_blocks).take(order, mode="clip")
        if len(sums.scores) > 1:
            cell += group[:, None] * self.plan.order_blocks
        scores = np.broadcast_to(position, order.shape).reshape(-1)
        np.add.at(sums.scores.reshape(-1), cell.reshape(-1), scores)
        if self.plan.picture:
            self._add_to_grid(n, *map(np.ravel, np.broadcast_arrays(order, start, size)))

    def _add_to_grid(self, n: int, order: Array, start: Array, size: Array) -> None:
        blocks = self.plan.picture_blocks
        ones = np.ones(order.size)
        self.sums.grid += n * q_at_cuts(n, blocks, block_of(order, n, blocks), start, size, ones)


def _weigh_tile(vectors: Array, order: Array, start: Array, size: Array) -> tuple[float, Array]:
    """Σ q over the rows, and each vector's sum of squares on the rank side."""
    if start.ndim == 1:
        q = sum(np.einsum("tk,k->", vector.take(order, mode="clip"), vector) for vector in vectors)
        return float(q), len(order) * np.einsum("rk,rk->r", vectors, vectors)
    q, squares = 0.0, np.empty(len(vectors))
    stop, share = start + size, 1 / size
    for index, vector in enumerate(vectors):
        below = np.append(0, np.cumsum(vector))
        mean = below.take(stop, mode="clip")
        mean -= below.take(start, mode="clip")
        mean *= share
        q += np.einsum("tk,tk->", vector.take(order, mode="clip"), mean)
        squares[index] = np.einsum("tk,tk->", mean, mean)
    return float(q), squares


def _rank_lines(basis: Basis, groups: TieGroups, block: int) -> tuple[Array, Array, Array]:
    """Cut the ranks into stretches on which the rank side is a line in the mean rank.

    Within a cell, a group's mean of the basis is the basis at its mean rank. A group that crosses
    into another cell gets a flat line of its own. Returns the edges, intercepts and gradients.
    """
    first, stop = groups.first, groups.stop
    start, size = groups.holding(np.append(basis.cell_starts(first, stop), [first, stop - 1]))
    crossing = basis.cell(start) != basis.cell(start + size - 1)
    cuts = [start, (start + size)[crossing], np.arange(first, stop, block), np.array([stop])]
    edges = distinct(np.concatenate(cuts).clip(first, stop))
    start, size = groups.holding(edges[:-1])
    cell = basis.cell(start)
    intercepts, gradients = basis.intercepts[:, cell], basis.gradients[:, cell]
    crossing = cell != basis.cell(start + size - 1)
    if crossing.any():
        intercepts[:, crossing] = basis.mean(start[crossing], size[crossing])
        gradients[:, crossing] = 0
    return edges, intercepts, gradients


def _weigh_by_vectors(
    basis: Basis, order: Array, position: Array, starts: Array, intercepts: Array, gradients: Array
) -> float:
    """Σ m over the pairs, looking up the order side one vector at a time."""
    cell, time = basis.cell(order), centred(order, basis.n)
    q = 0.0
    for r in range(len(intercepts)):
        side = basis.gradients[r].take(cell, mode="clip")
        side *= time
        side += basis.intercepts[r].take(cell, mode="clip")
        q += np.add.reduceat(side, starts) @ intercepts[r]
        side *= position
        q += np.add.reduceat(side, starts) @ gradients[r]
    return float(q)


def _weigh_by_tables(
    basis: Basis, order: Array, position: Array, starts: Array, intercepts: Array, gradients: Array
) -> float:
    """The same, for long stretches: the six terms of each collapse into one table by order."""
    cell, time = basis.cell(order), centred(order, basis.n)
    terms = np.empty((order.size, 4))
    for line, (low, high) in enumerate(pairwise([*starts.tolist(), order.size])):
        rank_side = np.stack([intercepts[:, line], gradients[:, line]], axis=1)
        table = (basis.lines_by_cell @ rank_side).reshape(-1, 4)
        table.take(cell[low:high], axis=0, mode="clip", out=terms[low:high])
    flat, by_rank, by_time, by_both = terms.T
    by_both *= position
    by_time += by_both
    return float(flat.sum() + np.einsum("i,i", by_rank, position) + np.einsum("i,i", by_time, time))
