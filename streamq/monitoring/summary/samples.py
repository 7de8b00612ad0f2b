"""An even sample that stays even as the record grows: each coarser one is part of the finer."""

from dataclasses import field
from functools import partial

import numpy as np

from streamq.core.arrays import Array, scrambled
from streamq.core.structs import struct

_no_integers = partial(np.empty, 0, np.int64)


@struct
class NestedSample:
    """One in every `stride` of the values that are present, in time order."""

    stride: int = 1
    rows: Array = field(default_factory=_no_integers)
    values: Array = field(default_factory=partial(np.empty, 0))
    times: Array = field(default_factory=partial(np.empty, 0))
    arrivals: Array = field(default_factory=_no_integers)
    """Each value's place in the order in which they were added, by which it was drawn."""

    def __add__(self, other: "NestedSample") -> "NestedSample":
        parts = zip(self._arrays, other._arrays, strict=True)
        both = NestedSample(self.stride, *map(np.concatenate, parts))
        return both[both.times.argsort(kind="stable")]

    def __getitem__(self, part: Array | slice) -> "NestedSample":
        return NestedSample(self.stride, *(each[part] for each in self._arrays))

    def thinned(self, stride: int) -> "NestedSample":
        """The part of the sample that a coarser stride would have drawn."""
        if stride == self.stride:
            return self
        is_kept = _drawn_order_in(self.arrivals // stride, stride) == self.arrivals
        return NestedSample(stride, *self[is_kept]._arrays)

    def last(self, count: int) -> "NestedSample":
        return self[max(self.rows.size - count, 0) :]

    @property
    def _arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.rows, self.values, self.times, self.arrivals


def power_of_two(count: int, parts: int) -> int:
    """The least width, a power of two, that cuts `count` into at most that many parts."""
    return 1 << max(-(-count // parts) - 1, 0).bit_length()


def drawn_orders(stride: int, start: int, stop: int) -> Array:
    """The orders from start to stop that the sample draws: one in each stride."""
    orders = _drawn_order_in(np.arange(start // stride, stop // stride + 1), stride)
    return orders[slice(*orders.searchsorted([start, stop]))]


def _drawn_order_in(strides: Array, stride: int) -> Array:
    """The order that is drawn in each stride, by halving it on one scrambled bit at a time."""
    index = strides.astype(np.uint64)
    for level in range(stride.bit_length() - 1, 0, -1):
        index = 2 * index + (scrambled(64 * index + level) >> 63)
    return index.astype(np.int64)
