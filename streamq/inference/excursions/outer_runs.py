"""The runs of blocks that lie beyond the usual ones on one side, and how such blocks cluster."""

import math
from statistics import NormalDist

import numpy as np

from streamq.core.arrays import Array, run_edges

FAR = 4
"""Standard deviations, which three normal values running never pass."""

FAR_BESIDE_ONE = 3
"""Standard deviations, which are enough for a run to be counted once another is far."""

DWARFED = 0.25
"""An excursion under this share of the highest is of another order."""

_EDGE = 2  # standard deviations, under which a run has ended
_BEYOND_THE_EDGE = 0.023  # the share of normal values
# With a far run in every so many blocks, as in clumps of events, they are usual for the series.
_BLOCKS_FOR_A_RUN = 32
_FEWEST_OF_MANY, _MOST_OF_MANY = 8, 32  # runs, which are many in a short and in a long series
_HEAVIER = 1.1  # times the height that the last of so many would have in normal noise, at most
_NEARBY = 16  # blocks on each side, in which a noisy stretch shows on the other side too
_PARTS = 32  # of the record: within one on each side of a run, far blocks are counted too
_MOST_RUNS = 1024  # which bounds the time that measuring them takes


class OuterRuns:
    """Every run of blocks beyond the edge of the usual ones. A run is known by its index."""

    def __init__(self, z: Array) -> None:
        """`z` is how far each block lies to one side, in standard deviations."""
        places = np.flatnonzero(z > _EDGE)
        self._z, self._places, self._sizes = z, places, z[places]
        edges = run_edges(places - np.arange(places.size))
        self.starts, self.stops = places[edges[:-1]], places[edges[1:] - 1] + 1
        self.heights = np.maximum.reduceat(held_by_three(self._sizes, places), edges[:-1])
        """The most that three blocks running reach, in each run."""
        self._many = int(np.clip(z.size // _BLOCKS_FOR_A_RUN, _FEWEST_OF_MANY, _MOST_OF_MANY))
        tops = np.sort(np.maximum.reduceat(self._sizes, edges[:-1]))
        top = tops[-self._many] if tops.size >= self._many else 0.0
        normal = max(-NormalDist().inv_cdf(self._many / z.size / 2), _EDGE)
        self.usual_top = top if top > _HEAVIER * normal else 0.0
        """The height that many runs reach, if that is more than normal noise gives, or else 0."""

    def far_ones(self) -> list[int]:
        """If any run is far: it, and the others that count beside it, from the highest down."""
        far, kept = np.flatnonzero(self.heights >= FAR_BESIDE_ONE), list[int]()
        for at in far[(-self.heights[far]).argsort()][:_MOST_RUNS].tolist():
            if (kept or self.heights[at] >= FAR) and not self._is_in_a_noisy_stretch(at):
                kept.append(at)
        return kept

    def share_in(self, runs: list[int]) -> float:
        """The share that some runs hold, of the blocks that pass half of the first one's height."""
        return float(np.mean(self._is_in(runs)[self._sizes > self.heights[runs[0]] / 2]))

    def skew_without(self, runs: list[int]) -> float:
        """The σ of the lognormal tail that is left without the highest of some runs, or 0."""
        least = max(FAR, DWARFED * self.heights[runs[0]])
        far = [at for at in runs[: self._many] if self.heights[at] >= least]
        tail = np.sort(self._sizes[~self._is_in(far)])
        rank = math.ceil(_BEYOND_THE_EDGE * (self._z.size - self._sizes.size + tail.size))
        return math.log(tail[-rank] / _EDGE) if tail.size >= rank else 0.0

    def chance_of_neighbours(self, at: int) -> float:
        """The chance that shuffled blocks lie so close, at a run's height or half of it."""
        start, stop, size = self.starts[at], self.stops[at], self._z.size
        # Far blocks may be commoner in this part of the record than in the whole.
        reach, chances = max(size // _PARTS, _NEARBY), []
        near = np.append(self._z[max(start - reach, 0) : start], self._z[stop : stop + reach])
        for level in self.heights[at], self.heights[at] / 2:
            places = self._places[self._sizes >= level]
            lengths = np.diff(run_edges(places - np.arange(places.size)))
            share = np.count_nonzero(near >= level) / max(near.size, 1)
            chances.append(max(chance_of_runs(lengths, size), near.size * share ** lengths.max()))
        return float(min(chances))

    def _is_in(self, runs: list[int]) -> Array:
        """A mask of the outer blocks that lie in some runs."""
        return np.isin(np.arange(self.starts.size), runs).repeat(self.stops - self.starts)

    def _is_in_a_noisy_stretch(self, at: int) -> bool:
        """Whether the blocks near a run go far to the other side, and more than once."""
        nearby = self._z[max(self.starts[at] - _NEARBY, 0) : self.stops[at] + _NEARBY]
        is_opposite = nearby < -max(self.heights[at] / 3, FAR_BESIDE_ONE)
        return bool(np.count_nonzero(is_opposite[1:] > is_opposite[:-1]) + is_opposite[0] > 1)


def held_by_three(sizes: Array, places: Array) -> Array:
    """For the blocks at some places: the least of each and the two just before it, or else 0."""
    held = np.zeros(places.size)
    held[2:] = np.minimum(np.minimum(sizes[2:], sizes[1:-1]), sizes[:-2])
    held[2:] *= places[2:] - places[:-2] == 2
    return held


def chance_of_runs(lengths: Array, size: int) -> float:
    """The lesser of two bounds: that some of `size` blocks make so long a run, or so few runs."""
    count, runs, drawn = int(lengths.sum()), lengths.size, np.arange(lengths.max())
    so_long = size * float(np.prod((count - drawn) / (size - drawn)))
    if runs >= count * (1 - count / size):
        return so_long
    # Wald and Wolfowitz's count of the orders with that many runs. Fewer are rarer still.
    orders = _log_comb(count - 1, runs - 1) + _log_comb(size - count + 1, runs)
    return min(so_long, runs * math.exp(orders - _log_comb(size, count)))


def _log_comb(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
