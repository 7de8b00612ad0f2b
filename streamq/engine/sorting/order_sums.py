"""Σ m[order, rank] over a sorted run of a long trial.

The basis is piecewise linear, so on each linear piece of the ranks only sums over the orders
are needed.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamq.arrays import UNCHECKED, Array
from streamq.columns import distinct
from streamq.engine.sorting.ties import TieGroups
from streamq.theory.basis import Basis, centred
from streamq.theory.grid import block_edges, block_of
from streamq.theory.orders import Orders, TiedOrders

_MOMENTS_FROM = 1 << 12  # with cells this wide, summing by cell beats a lookup for each pair
LONGEST_PIECE = 1 << 16


class LinearPieces(NamedTuple):
    first_ranks: Array
    intercepts: Array  # (rank, pieces)
    gradients: Array


def linear_pieces(basis: Basis, groups: TieGroups, block: int) -> tuple[Array, Array, Array]:
    """Cut the ranks into pieces on which the rank side is a line in the mean rank.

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


class OrderSums:
    """Sums the basis over the orders of each piece, with a lookup for each pair."""

    def __init__(self, basis: Basis, blocks: int) -> None:
        self.basis, self._scores = basis, np.zeros(blocks)
        self.widths = np.diff(block_edges(basis.n, blocks))
        """How many orders each block of `scores` covers."""

    def weigh(self, order: Array, position: Array, pieces: LinearPieces) -> float:
        """Σ m over the pairs, which are in sorted order and have these centred mean ranks."""
        basis, starts = self.basis, pieces.first_ranks - pieces.first_ranks[0]
        np.add.at(self._scores, block_of(order, basis.n, self._scores.size), position)
        cell, time = basis.cell(order), centred(order, basis.n)
        q = 0.0
        for r in range(len(basis.eigenvalues)):
            side = basis.gradients[r].take(cell, mode=UNCHECKED)
            side *= time
            side += basis.intercepts[r].take(cell, mode=UNCHECKED)
            q += np.add.reduceat(side, starts) @ pieces.intercepts[r]
            side *= position
            q += np.add.reduceat(side, starts) @ pieces.gradients[r]
        return float(q)

    def scores(self) -> Array:
        return self._scores


class _MomentOrderSums(OrderSums):
    """The same sums from one addition a pair, for very long trials.

    Within a cell of order and a cell of rank, m is a plane to 1e-7. So a piece needs only, for
    each cell of order, its count and its sums of order and of rank.
    """

    def __init__(self, basis: Basis, blocks: int) -> None:
        self.basis = basis
        edges = np.concatenate([[0], basis.cell_starts(0, basis.n), [basis.n]])
        self._middles = (edges[:-1] + edges[1:] - 1) / 2
        cells = np.arange(self._middles.size)
        self._middle_offsets = self._middles + basis.pad - (cells << basis.shift)
        self._rises = basis.gradients[:, cells]
        self._levels = basis.intercepts[:, cells] + self._rises * centred(self._middles, basis.n)
        self._block = block_of(edges[:-1], basis.n, blocks)
        self.widths = np.bincount(self._block, np.diff(edges), blocks)
        self._scores = np.zeros(cells.size)

    def weigh(self, order: Array, position: Array, pieces: LinearPieces) -> float:
        basis, first_ranks = self.basis, pieces.first_ranks
        offset = np.add(order, basis.pad, dtype=np.int64)
        cell = offset >> basis.shift
        offset &= basis.cell_width - 1
        one = basis.cell_width * LONGEST_PIECE  # so that one float holds count and sum
        offset |= one
        terms = np.empty(order.size, np.complex128)
        terms.real, terms.imag = offset, position
        totals = np.zeros((first_ranks.size, self._scores.size), np.complex128)
        edges = [*(first_ranks - first_ranks[0]).tolist(), order.size]
        for total, (low, high) in zip(totals, pairwise(edges), strict=True):
            np.add.at(total, cell[low:high], terms[low:high])
        counts, positions = np.floor(totals.real * (1 / one)), totals.imag
        self._scores += positions.sum(axis=0)
        lags = (totals.real - counts * one - counts * self._middle_offsets) * (2 / basis.n)
        middle = centred(self._middles[basis.cell(first_ranks)], basis.n)
        order_sums = self._levels @ counts.T + self._rises @ lags.T
        rank_moments = self._levels @ (positions - counts * middle[:, None]).T
        levels = pieces.intercepts + pieces.gradients * middle
        return float(np.sum(levels * order_sums + pieces.gradients * rank_moments))

    def scores(self) -> Array:
        return np.bincount(self._block, self._scores, self.widths.size)


class _TiedOrderSums(OrderSums):
    def __init__(self, places: TiedOrders, blocks: int) -> None:
        self._places, self._block = places, places.blocks_of_groups(blocks)
        self.widths, self._scores = places.widths(blocks), np.zeros(blocks)

    def weigh(self, order: Array, position: Array, pieces: LinearPieces) -> float:
        group, starts = self._places.group_of(order), pieces.first_ranks - pieces.first_ranks[0]
        np.add.at(self._scores, self._block[group], position)
        side = self._places.means.take(group, axis=1)
        q = np.sum(np.add.reduceat(side, starts, axis=1) * pieces.intercepts)
        return float(
            q + np.sum(np.add.reduceat(side * position, starts, axis=1) * pieces.gradients)
        )


def order_sums_for(places: Orders, blocks: int) -> OrderSums:
    if isinstance(places, TiedOrders):
        return _TiedOrderSums(places, blocks)
    is_long = places.basis.cell_width >= _MOMENTS_FROM
    return (_MomentOrderSums if is_long else OrderSums)(places.basis, blocks)
