"""A series in blocks of each width, and the usual level and noise of those blocks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array, sorted_copy
from streamq.core.caching import cached_property
from streamq.core.columns import distinct
from streamq.core.structs import struct
from streamq.inference.kernels import loops
from streamq.inference.robust_fit import MEDIAN_SIZE, median

_FEWEST_BLOCKS = 32  # which give the noise to about a fifth
_MEASURED_BLOCKS = 2048  # which give it to 3%
_USUAL = 2.5  # standard deviations. The quartiles of normal values within them are 1% closer
_ROUNDS = 4  # of leaving out the unusual blocks, which is enough even if they are nearly half
_EFFICIENCY = 0.25  # of a noise from the quartiles of those, beside a standard deviation
_COURSE_PARTS = 16  # so that an excursion of 3% of the record does not move the course
_LAG = 4  # blocks. Over more, a wandering level would move as far as a step does
_LEAST_DOF = 3  # or no excursion at all could stand out from a smooth series


@struct
class Scale:
    """The levels of blocks that each hold `width` values."""

    levels: Array
    width: int
    least_noise: float
    """The noise that rounding or counting gives at least."""

    @cached_property
    def rough(self) -> tuple[float, float]:
        """The median, and the noise on its narrower side. They show quickly that nothing is far."""
        lower, middle, upper = _quartiles(self.some)
        return middle, max(min(middle - lower, upper - middle) / MEDIAN_SIZE, self.least_noise)

    @cached_property
    def usual(self) -> tuple[float, float]:
        """The median and the noise of the blocks that are left once the far ones are out."""
        (centre, noise), ordered = self.rough, self.some
        for _ in range(_ROUNDS):
            first, stop = ordered.searchsorted([centre - _USUAL * noise, centre + _USUAL * noise])
            lower, centre, upper = _quartiles(ordered[first : max(stop, first + 1)])
            noise = max((upper - lower) / 2 / MEDIAN_SIZE, self.least_noise)
        return centre, noise

    @cached_property
    def correlation(self) -> float:
        """The correlation between neighbouring blocks, from their differences."""
        stride = self._stride
        moves = median(np.abs(self.levels[1::stride] - self.levels[:-1:stride])) / MEDIAN_SIZE
        return max(1 - (max(moves, self.least_noise) / self.usual[1]) ** 2 / 2, 0)

    @property
    def dof(self) -> int:
        """The degrees of freedom of the usual noise."""
        independent = min(self.levels.size * (1 - self.correlation), _MEASURED_BLOCKS)
        return max(int(_EFFICIENCY * independent), _LEAST_DOF)

    def about_its_course(self) -> "Scale":
        """The levels less a line through the medians of a few parts, which follows slow changes."""
        size, width = self.levels.size, self.levels.size // _COURSE_PARTS
        starts = np.arange(_COURSE_PARTS) * size // _COURSE_PARTS
        picked = self.levels[starts[:, None] + np.arange(0, width, self._stride)]
        picked.sort()
        medians = (picked[:, (picked.shape[1] - 1) // 2] + picked[:, picked.shape[1] // 2]) / 2
        course = np.interp(np.arange(size), starts + (width - 1) / 2, medians)
        return replace(self, levels=self.levels - course)

    def moves(self) -> "Scale":
        """The change over every few blocks, in which a step is an excursion as long as those."""
        return replace(self, levels=self.levels[_LAG:] - self.levels[:-_LAG])

    @property
    def _stride(self) -> int:
        return self.levels.size // _MEASURED_BLOCKS + 1 | 1

    @cached_property
    def some(self) -> Array:
        """An even sample of the levels, sorted."""
        return sorted_copy(self.levels[:: self._stride])


def scales_of_values(values: Array) -> Iterator[Scale]:
    """Yield the values, and then blocks four times as wide, in which no lone spike is left."""
    some = distinct(values[:: values.size // _MEASURED_BLOCKS + 1 | 1])
    step = median(some[1:] - some[:-1]) if some.size > 1 else float(np.ptp(values))
    width = 1
    while step and values.size >= (_FEWEST_BLOCKS if width > 1 else _FEWEST_BLOCKS // 2):
        yield Scale(values, width, step / 2 / math.sqrt(width))
        values, width = loops.medians_of_four(values), 4 * width


def scales_of_counts(counts: Array, most: float = math.inf) -> Iterator[Scale]:
    """Yield the counts' roots, whose noise does not depend on the rate, then those of sums in twos.

    Where a bin can hold at `most` so many, the roots are arcsines, as for a binomial count.
    """
    width = 1
    while counts.size >= _FEWEST_BLOCKS:
        roots = np.sqrt(counts / width)
        if most < math.inf:
            roots = most**0.5 * np.arcsin(np.minimum(roots / most**0.5, 1))
        yield Scale(roots, width, 0.5 / math.sqrt(width))
        counts, width = counts[counts.size % 2 :: 2] + counts[counts.size % 2 + 1 :: 2], 2 * width


def _quartiles(ordered: Array) -> list[float]:
    last, at = ordered.size - 1, ordered.item
    return [(at(last * k // 4) + at(-(-last * k // 4))) / 2 for k in (1, 2, 3)]
