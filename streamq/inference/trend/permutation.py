"""The p-value where too few values are free to move for ⟨Q⟩ to be normal.

The basis sums to zero over the orders, so a trial's largest tie group can be subtracted from
every value. Only the values outside it then count, however long the trial is.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.engine.sorting.ranking import sort_rows
from streamq.engine.sums import MOST_FREE_VALUES
from streamq.theory.basis import basis_for
from streamq.theory.orders import Orders, TiedOrders

PMethod = Literal["normal", "enumeration", "permutation"]

PERMUTATIONS = 99_999  # with the observed order they make 10⁵, so the least p-value is 1e-5
_MOST_ARRANGEMENTS = 50_000  # up to this many, listing them all costs less than the permutations
_BATCH = 2_000  # permutations at once, which bounds their memory
_SEED = 20200  # any fixed number, so that a result repeats


@struct
class _Trial:
    """The tie groups and the orders of one trial."""

    n: int
    starts: Array  # of the tie groups, the largest first
    sizes: Array
    places: Orders

    @property
    def free(self) -> int:
        return self.n - int(self.sizes[0])

    def arrangements(self) -> int:
        return math.perm(self.n, self.free) // math.prod(map(math.factorial, self.sizes[1:]))

    def totals(self, orders: Array) -> Array:
        """The statistic n·q for each row of orders, which places the free values group by group."""
        basis = basis_for(self.n)
        means = basis.mean(self.starts, self.sizes)
        scores = np.repeat(means[:, 1:] - means[:, :1], self.sizes[1:], axis=1)
        if self.n <= 2 * MOST_FREE_VALUES:
            weights = scores.T @ self.places.at(np.arange(self.n))
            return self.n * sum(map(np.take, weights, orders.T.copy()), np.zeros(len(orders)))
        columns = zip(scores.T, orders.T, strict=True)
        return self.n * np.sum([score @ self.places.at(order) for score, order in columns], axis=0)

    def every_placement(self) -> Array:
        orders = np.zeros((1, 0), dtype=np.int32)
        for size in self.sizes[1:]:
            for member in range(size):
                vacant = np.ones((len(orders), self.n), dtype=bool)
                np.put_along_axis(vacant, orders, False, axis=1)
                if member:  # equal values are placed in one order only
                    vacant &= np.arange(self.n) > orders[:, -1:]
                row, order = np.nonzero(vacant)
                orders = np.column_stack([orders[row], order.astype(np.int32)])
        return orders

    def random_placements(self, rng: "np.random.Generator", count: int) -> Array:
        if self.n <= 4 * self.free:
            return sort_rows(rng.random((count, self.n)))[0][:, : self.free]
        orders = np.empty((count, self.free), dtype=np.int64)
        for column in range(self.free):
            rows = np.arange(count)
            while rows.size:
                orders[rows, column] = rng.integers(self.n, size=rows.size)
                rows = rows[(orders[rows, :column] == orders[rows, column, None]).any(axis=1)]
        return orders


def exact_p(
    groups: Array, time_edges: Array, observed: float, sigma: float
) -> tuple[float, PMethod] | None:
    """The two-sided p-value of Σ n·q and how it was found, or None if the normal law will do.

    `groups` has a row (trial, n, first rank, size) for each tie group of each trial that varies.
    `time_edges` has rows (trial, order) for the trials that have groups of equal times.
    """
    groups = groups[np.lexsort((groups[:, 2], -groups[:, 3], groups[:, 0]))]
    if groups[1:, 3] @ (groups[1:, 0] == groups[:-1, 0]) > MOST_FREE_VALUES:  # all but the largest
        return None
    sizes, method = _null_sizes(groups.tobytes(), time_edges.tobytes())
    # Rounding must not split equal outcomes.
    beyond = sizes.size - int(sizes.searchsorted(abs(observed) - 1e-9 * sigma))
    return (
        beyond / sizes.size if method == "enumeration" else (1 + beyond) / (1 + sizes.size)
    ), method


@lru_cache(maxsize=MOST_FREE_VALUES)  # a scan meets the same few again and again
def _null_sizes(packed_groups: bytes, packed_edges: bytes) -> tuple[Array, PMethod]:
    """The sorted values of |Σ n·q| over the arrangements, and how those were chosen."""
    groups = np.frombuffer(packed_groups, np.int64).reshape(-1, 4)
    time_edges = np.frombuffer(packed_edges, np.int64).reshape(-1, 2)
    trials = []
    for part in np.split(groups, np.flatnonzero(np.diff(groups[:, 0])) + 1):
        n, edges = int(part[0, 1]), time_edges[time_edges[:, 0] == part[0, 0], 1]
        trials.append(
            _Trial(n, part[:, 2], part[:, 3], TiedOrders(edges) if edges.size else Orders(n))
        )
    if math.prod(trial.arrangements() for trial in trials) <= _MOST_ARRANGEMENTS:
        totals = np.zeros(1)
        for trial in trials:
            totals = np.add.outer(totals, trial.totals(trial.every_placement())).ravel()
        return np.sort(np.abs(totals)), "enumeration"
    rng = np.random.default_rng(_SEED)
    totals = np.zeros(PERMUTATIONS)
    for trial in trials:
        for batch in np.array_split(totals, PERMUTATIONS // _BATCH):
            batch += trial.totals(trial.random_placements(rng, batch.size))
    return np.sort(np.abs(totals)), "permutation"
