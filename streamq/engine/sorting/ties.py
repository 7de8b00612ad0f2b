"""The tie groups within a range of ranks."""

import numpy as np

from streamq.core.arrays import Array, fast_arange
from streamq.core.structs import struct
from streamq.engine.kernels import loops
from streamq.theory.basis import centred


@struct
class TieGroups:
    """The groups that hold the ranks from `first` to `stop`. The outer two may reach beyond.

    `edges` is the first rank of each group and then the end of the last, or None without ties.
    """

    first: int
    stop: int
    edges: Array | None = None

    @classmethod
    def from_mask(cls, first: int, count: int, tied: Array | None) -> "TieGroups":
        """Make the groups of `count` ranks from `first`, given the mask of ties from
        `sort_rows`.
        """
        if tied is None:
            return cls(first, first + count)
        edges = np.concatenate([~tied, [True]]).nonzero()[0]
        edges += first
        return cls(first, first + count, edges)

    def count(self) -> int:
        """How many groups begin here, so that the counts of a trial's runs add up."""
        if self.edges is None:
            return self.stop - self.first
        return self.edges.size - 1 - int(self.edges[0] < self.first)

    def beginning(self) -> tuple[Array, Array]:
        """The first rank and the size of each group that begins here."""
        edges = np.arange(self.first, self.stop + 1) if self.edges is None else self.edges
        edges = edges[1:] if edges[0] < self.first else edges
        return edges[:-1], edges[1:] - edges[:-1]

    def holding(self, ranks: Array) -> tuple[Array, Array]:
        """The first rank and the size of the group that holds each rank."""
        if self.edges is None:
            return ranks, np.ones_like(ranks)
        after = self.edges.searchsorted(ranks, "right")
        return self.edges[after - 1], self.edges[after] - self.edges[after - 1]

    def of_each(self, first: int, stop: int) -> tuple[Array, Array]:
        """The first rank and the size of the group of every rank from first to stop."""
        if self.edges is None:
            return self.holding(np.arange(first, stop))
        edges = _edges_around(self.edges, first, stop)
        members = np.diff(edges.clip(first, stop))
        return edges[:-1].repeat(members), np.diff(edges).repeat(members)

    def positions(self, first: int, stop: int, n: int) -> Array:
        """The centred mean rank of each value from first to stop."""
        if self.edges is None:
            positions = fast_arange(first, stop, np.float64)
            return centred(positions, n, out=positions)
        return loops.mean_positions(_edges_around(self.edges, first, stop), first, stop, n)


def _edges_around(edges: Array, first: int, stop: int) -> Array:
    """The edges of the groups that hold the ranks from first to stop."""
    low, high = edges.searchsorted([first + 1, stop])
    return edges[low - 1 : high + 1]
