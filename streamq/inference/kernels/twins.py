"""Each of inference's loops in plain NumPy: its definition, its test reference and its fallback."""

import numpy as np

from streamq.core.arrays import Array

_LEAST_SPREAD = 1e-10  # of a piece's times: above the rounding of sums over times from 0 to 1


def optimal_partition(sums: Array, is_linear: bool, price: float) -> Array:
    """For each block, where its piece starts in the best division of the blocks up to it.

    The best has the least squared residuals about constant or linear pieces, plus `price` a piece.
    The rows of `sums` are running sums, from 0, of w, w·y, w·t, w·t² and w·t·y.
    """
    size = sums.shape[1] - 1
    costs, starts = np.zeros(size + 1), np.empty(size, np.int64)
    for stop in range(1, size + 1):
        w, y, t, tt, ty = sums[:, stop, None] - sums[:, :stop]
        explained = y * y / w
        if is_linear:
            explained += (ty - t / w * y) ** 2 / (np.abs(tt - t / w * t) + _LEAST_SPREAD)
        totals = costs[:stop] - explained
        starts[stop - 1] = best = totals.argmin()
        costs[stop] = totals[best] + price
    return starts
