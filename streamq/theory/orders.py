"""The order side of m for one trial. Rows that share a time share the mean over their places."""

import numpy as np

from streamq.core.arrays import UNCHECKED, Array
from streamq.core.caching import cached_property
from streamq.theory.basis import basis_for, packed_lines
from streamq.theory.folding import Fold
from streamq.theory.grid import block_of, block_widths

FINEST_TIMES = 1 << 13
"""A long trial's times are resolved to this share of it, which moves z by about 1e-4."""

_HARMLESS_Z = 0.1  # a shift of z that changes no verdict but a marginal one


def file_order_matters(tied_squares: float, fold: Fold, used: int) -> bool:
    """Whether the order within groups of equal times, whose Σ g² is given, could move z by 0.1."""
    in_trials = tied_squares / fold.trials if fold.interleaves else tied_squares
    return 1.5 * in_trials * fold.trials >= _HARMLESS_Z * used**1.5 > 0


def kept_starts(starts: Array, n: int) -> Array:
    """Thin the ascending orders at which a new time begins, to the first and last in each
    stretch.
    """
    stretch = starts // -(-n // FINEST_TIMES)
    is_kept = np.ones(starts.size, dtype=bool)
    is_kept[1:-1] = stretch[:-2] != stretch[2:]
    return starts[is_kept]


class Orders:
    """The n places of a trial in which no two rows share a time."""

    edges: Array | None = None

    def __init__(self, n: int) -> None:
        self.n, self.basis = n, basis_for(n)

    def group_of(self, order: Array) -> Array:
        return order

    def at(self, order: Array) -> Array:
        return self.basis.at(order)

    def lines_through(self, start: Array, size: Array) -> tuple[Array, Array]:
        return self.basis.lines_through(start, size)

    def block_of(self, order: Array, blocks: int) -> Array:
        return block_of(order, self.n, blocks)

    def widths(self, blocks: int) -> Array:
        """How many orders each block holds."""
        return block_widths(self.n, blocks)

    @cached_property
    def products(self) -> Array:
        """Σ a_r·a_s over the orders."""
        return np.diag(self.basis.eigenvalues)

    @property
    def untied_variance(self) -> float:
        """The variance of q over all orderings, were there no equal values."""
        return self.basis.variance(self.basis.eigenvalues)

    def variance(self, rank_products: Array) -> float:
        """The variance of q over all orderings, from the values' Σ s_r·s_s."""
        return float(np.sum(self.products * rank_products)) / (self.n - 1)


class TiedOrders(Orders):
    """The places of a trial in which rows share times.

    `edges` is each group's first order, and then n.
    """

    edges: Array

    def __init__(self, edges: Array) -> None:
        super().__init__(int(edges[-1]))
        self.edges, self._sizes = edges, np.diff(edges)
        self.means = self.basis.mean(edges[:-1], self._sizes) * (self._sizes.size > 1)
        self.lines = packed_lines(self.means, 0 * self.means)
        self._middles = edges[:-1] + self._sizes // 2

    def group_of(self, order: Array) -> Array:
        return self.edges[1:-1].searchsorted(order, "right")

    def at(self, order: Array) -> Array:
        return self.means.take(self.group_of(order), axis=1, mode=UNCHECKED)

    def lines_through(self, start: Array, size: Array) -> tuple[Array, Array]:
        level = self.at(start)
        return level, np.zeros_like(level)

    def block_of(self, order: Array, blocks: int) -> Array:
        """The block of each order.

        A group lies whole in one, so that no profile shows the order within it.
        """
        return self.blocks_of_groups(blocks)[self.group_of(order)]

    def blocks_of_groups(self, blocks: int) -> Array:
        return block_of(self._middles, self.n, blocks)

    def widths(self, blocks: int) -> Array:
        return np.bincount(self.blocks_of_groups(blocks), self._sizes, blocks)

    @cached_property
    def products(self) -> Array:
        return (self.means * self._sizes) @ self.means.T

    @property
    def untied_variance(self) -> float:
        return self.basis.variance(self.products.diagonal())


def orders_of(starts: Array, n: int) -> Orders:
    """Make a trial's places from the orders, after the first, at which a new time begins."""
    return TiedOrders(np.concatenate([[0], kept_starts(starts, n), [n]]).astype(np.int64))
