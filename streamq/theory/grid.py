"""Blocks of orders and ranks, and Q at the cuts between them."""

from functools import lru_cache

import numpy as np

from streamq.core.arrays import Array
from streamq.theory.transform import excess_per_q

PICTURE_BLOCKS = 64  # about as many as a figure's panel can show
# With under four medians to a period, they would zigzag, and the fitted cycle would hide them.
MOST_DRAWN_CYCLES = PICTURE_BLOCKS // 4


def block_of(index: Array, n: int, blocks: int) -> Array:
    """Which of `blocks` near-equal blocks holds each index."""
    scaled = np.multiply(index, blocks / n, dtype=np.float64)
    scaled += (2 * blocks + 1) / (4 * n)  # half an index, and a margin for rounding
    return scaled.astype(np.int64)


@lru_cache(maxsize=256)  # of 8 KiB at most. The series of a scan ask for the same ones
def block_edges(n: int, blocks: int) -> Array:
    """The first index of each block, and then n."""
    edges = (2 * n * np.arange(blocks + 1) + max(blocks - 1, 0)) // max(2 * blocks, 1)
    edges.flags.writeable = False
    return edges


@lru_cache(maxsize=256)
def block_widths(n: int, blocks: int) -> Array:
    """The number of indices in each block, as a float."""
    widths = np.diff(block_edges(n, blocks)).astype(np.float64)
    widths.flags.writeable = False
    return widths


def q_at_cuts(
    n: int, blocks: int, order_block: Array, start: Array, size: Array, count: Array
) -> Array:
    """What some values add to one trial's Q at the cuts. The parts of a trial sum to its Q.

    Entry i stands for count[i] values in order_block[i], each spread evenly over size[i] ranks
    from start[i].
    """
    cuts = block_edges(n, blocks)[1:-1].astype(np.float64)
    density = count / size
    below = np.zeros((blocks, blocks - 1))
    # A value's share below a cut is the difference of two ramps, which rise from its two ends.
    for sign, corner in ((1, start), (-1, start + size)):
        cell = order_block * blocks + np.minimum(block_of(corner, n, blocks), blocks - 1)
        gradient, offset = (
            np.bincount(cell, weights, blocks**2).reshape(blocks, blocks).cumsum(axis=1)[:, :-1]
            for weights in (density, density * corner)
        )
        below += sign * (gradient * cuts - offset)
    before = np.bincount(order_block, count, blocks).cumsum()[:-1]
    excess = below.cumsum(axis=0)[:-1] - np.outer(before, cuts / n)
    scale = excess_per_q(n, cuts, cuts)
    return np.divide(excess, scale, out=np.zeros_like(excess), where=scale > 0)
