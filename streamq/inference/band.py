"""Whether the share of some range of values changed: a line that drifts, or a tail that grows.

The values are counted by block of time and by range. Each range's share before a cut in time is
compared with its share after, against the noise from one block to the next.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import distinct
from streamq.core.structs import struct
from streamq.inference import tails
from streamq.inference.change.detection import FAMILY_FACTOR
from streamq.inference.kernels import loops
from streamq.inference.trend.sequential import neighbour_correlation

MOST_BLOCKS = 64  # of time. The last is then the newest few nights of a year
FEWEST_VALUES = 128  # 8 blocks of 16. With fewer, a range has too few values to tell anything
_MOST_RANGES = 64  # a line that holds 2% of the values then fills one
_VALUES_A_RANGE = 32  # at least, so that half of them missing is unusual
_TAILS = np.array([1 / 256, 1 / 1024, 1 / 4096])  # further ranges at each end, as shares
_FEWEST_IN_A_TAIL = 8  # fewer could never stand out among so many looks
# in 64ths of the record. Any other cut has over 2/3 of its evidence at one of these
_CUTS = np.array([1, 2, 4, 8, 16, 24, 32, 40, 48, 56, 60, 62, 63])
_LOOKS_A_RANGE = 8  # those cuts are worth about this many independent ones


@struct
class CountTable:
    """A record's values, counted by block of time."""

    sizes: Array
    """The number of values in each block."""
    below: Callable[[Array], Array]
    """Gives the number of values under each of some limits (columns) in each block (rows)."""
    quantiles: Callable[[Array], Array]
    consecutive: Array
    """Some values in their order. Their correlation bounds how much a range's values cluster."""

    @classmethod
    def of(cls, values: Array, ordered: Array, edges: Array, consecutive: Array) -> "CountTable":
        """The table of values in time order, whose blocks are between the `edges`.

        `ordered` has the same values, sorted.
        """
        return cls(
            edges[1:] - edges[:-1],
            partial(loops.counts_below, values, edges),
            lambda shares: ordered[(shares * (ordered.size - 1)).astype(np.intp)],
            consecutive,
        )


@struct
class Band:
    """The range of values whose share changed most, in the table's units."""

    p_value: float
    low: float = 0.0
    high: float = 0.0
    share_before: float = 0.0
    share_after: float = 0.0
    share_of_record: float = 0.0
    """The share of the values that come before the cut."""


def changed_band(table: CountTable, slack: Callable[[Array], Array]) -> Band:
    """Find the range whose share changed most, beyond what moving each value by its `slack` gives.

    So a change of the level or the spread that is known, or is tolerated, does not count again.
    """
    lows, highs = _ranges(table)
    if lows.size < 2 or table.sizes.size < 8:
        return Band(1.0)
    limits = np.array([lows, highs, lows, highs])
    margins = slack(limits[:2])
    # An infinite limit may have no margin that is a number.
    limits[2], limits[3] = np.fmax(lows - margins[0], -np.inf), np.fmin(highs + margins[1], np.inf)
    below = table.below(limits.ravel()).reshape(-1, *limits.shape)
    inside, around = below[:, 1] - below[:, 0], below[:, 3] - below[:, 2]
    # A share grew only if it passes that of the wider range on the cut's other side.
    squares = loops.share_squares(inside, around, table.sizes, cuts := _cuts(table.sizes.size))
    looks = _LOOKS_A_RANGE * lows.size * FAMILY_FACTOR
    if tails.normal_p(max(squares.max(), 0) ** 0.5) * looks >= 1:  # as it is in most series
        return Band(1.0)
    squares /= _dispersion(inside, table)
    cut, best = np.unravel_index(squares.argmax(), squares.shape)
    p_value = tails.joint_p(float(squares[cut, best]), 1, 2 * table.sizes.size)
    low, high = np.clip([lows[best], highs[best]], *table.quantiles(np.array([0.0, 1.0])))
    sides = np.array([0, cuts[cut]])
    sizes = np.add.reduceat(table.sizes, sides)
    before, after = np.add.reduceat(inside[:, best], sides) / sizes
    shares = before, after, sizes[0] / sizes.sum()
    return Band(min(p_value * looks, 1.0), *map(float, (low, high, *shares)))


@cache
def _cuts(blocks: int) -> Array:
    """The number of blocks before each cut."""
    return distinct((_CUTS * blocks // MOST_BLOCKS).clip(1))


@lru_cache(maxsize=1024)
def _shares(n: int) -> tuple[Array, Array]:
    """Among n values: the shares below the edges between ranges, and those of the tails' ranges."""
    count = min(n // _VALUES_A_RANGE, _MOST_RANGES)
    return np.arange(1, count) / count, _TAILS[_TAILS * n >= _FEWEST_IN_A_TAIL]


def _ranges(table: CountTable) -> tuple[Array, Array]:
    """Ranges with equal shares of the values, and then narrower ones at each end."""
    inner, ends = _shares(int(np.add.reduce(table.sizes)))
    edges = distinct(np.concatenate([[-np.inf], table.quantiles(inner), [np.inf]]))
    if not ends.size:
        return edges[:-1], edges[1:]
    far = np.full(ends.size, np.inf)
    lows = np.concatenate([edges[:-1], -far, np.nextafter(table.quantiles(1 - ends), np.inf)])
    return lows, np.concatenate([edges[1:], table.quantiles(ends), far])


def _dispersion(counts: Array, table: CountTable) -> Array:
    """How many times more each range's counts vary than those of independent values would."""
    sizes = table.sizes[:, None]
    share = counts.sum(axis=0) / sizes.sum()
    steps = np.diff(counts / sizes, axis=0) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1])
    seen = np.nan_to_num(steps.mean(axis=0) / (share * (1 - share)))
    correlation = neighbour_correlation(table.consecutive)
    return np.maximum(seen, (1 + correlation) / (1 - correlation))
