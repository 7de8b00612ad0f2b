"""The few lowest and highest distinct values, and how often each occurs."""

from dataclasses import field
from functools import partial

import numpy as np

from streamq.core.arrays import Array, run_edges, sorted_copy
from streamq.core.structs import struct
from streamq.engine.kernels import loops

_KEPT = 3  # at each end: a suspected marker, and two values that show the usual spacing
_FIRST_VALUES = 1 << 12  # are sorted in full, and then set bounds that few of the later ones pass
_FEW = 64  # up to one in this many values are picked out of a block, and more are counted in it

_none = partial(np.empty, 0, np.uint8)


@struct
class Extremes:
    """The lowest and the highest distinct values, each in ascending order, with their counts.

    The two ends overlap if there are few distinct values.
    """

    lowest: Array = field(default_factory=_none)
    lowest_counts: Array = field(default_factory=_none)
    highest: Array = field(default_factory=_none)
    highest_counts: Array = field(default_factory=_none)

    def __add__(self, other: "Extremes") -> "Extremes":
        if not (self.lowest.size and other.lowest.size):
            return self if self.lowest.size else other
        low = _tally((self.lowest, other.lowest), (self.lowest_counts, other.lowest_counts))
        high = _tally((self.highest, other.highest), (self.highest_counts, other.highest_counts))
        return Extremes(*(each[:_KEPT] for each in low), *(each[-_KEPT:] for each in high))

    def candidates(self, values: Array) -> Array:
        """Those of the values that are NaN or may be extreme: mostly very few, and else all."""
        if self.lowest.size < _KEPT:
            return values
        bounds = np.array([self.lowest[-1], self.highest[0]])
        places = loops.find_outer(values, bounds, values.size // _FEW)
        return values if places is None else values[places]

    def including(self, values: Array) -> "Extremes":
        """The extremes once more values, none of them NaN, are added.

        Most blocks add no new one.
        """
        if not values.size:
            return self
        if not self.lowest.size and values.size > _FIRST_VALUES:
            return self._with(values[:_FIRST_VALUES]).including(values[_FIRST_VALUES:])
        if not self.lowest.size:
            return self._with(values)
        is_outer = (values <= self.lowest[-1]) | (values >= self.highest[0])
        outer = int(np.count_nonzero(is_outer))
        if outer > values.size // _FEW:  # as in counts, where the same few values recur
            counts = {v: np.count_nonzero(values == v) for v in {*self.lowest, *self.highest}}
            is_full = self.lowest.size == _KEPT  # until then, a value inside the ends is new too
            if sum(counts.values()) == outer and (is_full or outer == values.size):
                low, high = (
                    np.array([counts[v] for v in end]) for end in (self.lowest, self.highest)
                )
                return self + Extremes(self.lowest, low, self.highest, high)
        if self.lowest.size < _KEPT:
            return self._with(values)
        return self._with(values[is_outer]) if outer else self

    def _with(self, values: Array) -> "Extremes":
        ordered = sorted_copy(values)
        edges = run_edges(ordered)
        low, high = edges[: _KEPT + 1], edges[-_KEPT - 1 :]
        lowest = ordered[low[:-1]], low[1:] - low[:-1]
        return self + Extremes(*lowest, ordered[high[:-1]], high[1:] - high[:-1])


def _tally(values: tuple[Array, Array], counts: tuple[Array, Array]) -> tuple[Array, Array]:
    joined = np.concatenate(values)
    order = joined.argsort()
    joined = joined[order]
    starts = run_edges(joined)[:-1]
    return joined[starts], np.add.reduceat(np.concatenate(counts)[order], starts)
