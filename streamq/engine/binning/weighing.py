"""From a trial's counts by value bin to its sums. Each bin is a group of ties."""

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.engine.sums import Plan, Sums
from streamq.theory.basis import centred
from streamq.theory.grid import q_at_cuts
from streamq.theory.orders import Orders, TiedOrders


@struct
class BinTotals:
    """What is known of one trial for each value bin. The counts need not be whole."""

    counts: Array
    order_sums: Array
    """The basis summed over the orders of each bin's values, with shape (6, bins)."""
    bin_scores: Array
    """The rank score, from −1 to 1, that the values of each bin were given."""
    block_scores: Array
    """The sums of those scores, and of their squares, with shape (blocks of order, 2)."""
    by_picture_block: Array
    """The counts in each of the picture's blocks of order. It is empty if none is wanted."""

    @classmethod
    def of_table(cls, counts: Array, places: TiedOrders, plan: Plan) -> "BinTotals":
        """From a table of counts by group of equal orders (rows) and bin (columns)."""
        scores, block = (
            mid_rank_scores(counts.sum(axis=0)),
            places.blocks_of_groups(plan.order_blocks),
        )
        by_block = [np.bincount(block, counts @ scores**k, plan.order_blocks) for k in (1, 2)]
        picture = np.zeros((plan.picture_blocks if plan.picture else 0, scores.size))
        if plan.picture:
            np.add.at(picture, places.blocks_of_groups(plan.picture_blocks), counts)
        order_sums = places.means @ counts
        return cls(counts.sum(axis=0), order_sums, scores, np.column_stack(by_block), picture)


def mid_rank_scores(counts: Array) -> Array:
    """The mean rank of each bin's values, as a position from −1 to 1."""
    return centred(np.cumsum(counts) - (counts + 1) / 2, max(round(float(counts.sum())), 1))


def weigh_bins(totals: BinTotals, places: Orders, plan: Plan, trial: int = 0) -> Sums:
    """The sums of one trial, whose values fill the `places`."""
    sums, n = Sums.empty(plan), places.n
    stops = np.rint(totals.counts.cumsum()).astype(np.int64)
    filled = np.flatnonzero(np.diff(stops, prepend=0))
    size = np.diff(stops[filled], prepend=0)
    start = stops[filled] - size
    rank_side = places.basis.mean(start, size)
    # A bin whose fractional count rounds to no rank is weighed with the next one that has any.
    order_sums = np.add.reduceat(totals.order_sums, np.append(0, filled[:-1] + 1), axis=1)
    sums.q = n * float(np.einsum("rb,rb->", rank_side, order_sums))
    sums.variance = n * n * places.variance((rank_side * size) @ rank_side.T)
    sums.distinct = filled.size
    sums.count_trials(1, places)
    sums.list_groups(trial, n, start, size)
    if places.edges is not None:
        sums.list_time_edges(trial, places.edges)

    # The bins' scores may have been estimated from a sample, so their mean is not quite zero.
    mean = totals.bin_scores[filled] @ size / n
    deviations, widths = totals.bin_scores[filled] - mean, places.widths(plan.order_blocks)
    group, (scores, squared) = plan.group_of(trial), totals.block_scores.T
    sums.scores[group] = scores - mean * widths
    sums.squared_scores = squared - 2 * mean * scores + mean**2 * widths
    sums.add_powers(deviations, size)
    sums.add_white_noise(group, widths, n, np.array([deviations**2 @ size]))
    for block, counts in enumerate(totals.by_picture_block):
        blocks = np.full(filled.size, block)
        sums.grid += n * q_at_cuts(n, plan.picture_blocks, blocks, start, size, counts[filled])
    return sums
