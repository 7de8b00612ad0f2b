"""Value bins in ascending order, fitted to a sample: the histogram's bins, the sort's buckets."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import DTypeLike

from streamq.arrays import UNCHECKED, Array, present
from streamq.columns import distinct

_CELLS_A_SIDE = 1 << 15
_MOST_ROUNDS = 2
_LEAST_EVEN = 1.5  # the most Σ share² that counts as even: equal bins give 1, a Gaussian 1.3


class SortedSample:
    """The values that are present, in ascending order, and how often each distinct one occurs."""

    def __init__(self, values: Array) -> None:
        self.values = np.sort(present(values))
        self.size, self.dtype = self.values.size, values.dtype
        starts = np.flatnonzero(np.append(self.size > 0, self.values[1:] != self.values[:-1]))
        self.distinct, self.counts = self.values[starts], np.diff(starts, append=self.size)


class Bins(ABC):
    count: int
    single_valued: Array
    """Whether each bin can hold only one value."""

    @abstractmethod
    def assign(self, values: Array, dtype: DTypeLike = np.intp) -> Array:
        """Each value's bin. A larger value never gets a lower bin."""

    def unresolved(self, values: Array, bins: Array) -> Array:
        """The values whose bins may also hold other values."""
        return values[~self.single_valued.take(bins, mode=UNCHECKED)]


class IntegerBins(Bins):
    """A bin for each integer from low to high, and one on each side for the rest."""

    def __init__(self, low: int, high: int, dtype: np.dtype[np.integer]) -> None:
        limits = np.iinfo(dtype)
        self._low, self._high = max(low - 1, limits.min), min(high + 1, limits.max)
        self.count = self._high - self._low + 1
        self.single_valued = np.ones(self.count, dtype=bool)
        self.single_valued[[0, -1]] = self._low == limits.min, self._high == limits.max

    def assign(self, values: Array, dtype: DTypeLike = np.intp) -> Array:
        if not self._holds(values):
            values = values.clip(self._low, self._high)
        offsets = values - self._low if self._low else values
        return offsets.view(f"u{offsets.itemsize}").astype(dtype)

    def unresolved(self, values: Array, bins: Array) -> Array:
        return values[:0] if self._holds(values) else super().unresolved(values, bins)

    def _holds(self, values: Array) -> bool:
        """Whether every value has a bin of its own."""
        if not values.size:
            return True
        is_above = self.single_valued[0] or values.min() > self._low
        return bool(is_above and (self.single_valued[-1] or values.max() < self._high))


class GridBins(Bins):
    """Equal cells in y/(1 + |y|), where y is the value less the median, over a typical spread."""

    def __init__(self, values: Array, cells_a_side: int) -> None:
        self._centre, self._scale = _centre_and_scale(values)
        self._side, self.count = cells_a_side, 2 * cells_a_side + 1
        self.single_valued = np.zeros(self.count, dtype=bool)

    def assign(self, values: Array, dtype: DTypeLike = np.intp) -> Array:
        """Computed as 1 − 1/(1 + |y|), since that form stays monotone after rounding."""
        with np.errstate(over="ignore", under="ignore"):
            offset = np.subtract(values, self._centre, dtype=self._centre.dtype)
            if not 1e-30 < self._scale < 1e30:
                offset = offset / np.float64(self._scale)
                scale = 1.0
            else:
                scale = self._scale
            offset = offset.astype(np.float32, copy=False)
            squeezed = np.abs(offset)
            squeezed += scale
            np.divide(scale * self._side, squeezed, out=squeezed)
        np.subtract(self._side, squeezed, out=squeezed)
        sign, bits = offset.view(np.uint32), squeezed.view(np.uint32)
        sign &= 1 << 31
        bits |= sign  # np.copysign is not vectorized
        squeezed += self._side
        return squeezed.astype(dtype)


class SampleBins(Bins):
    """About `target` bins at the sample's quantiles. A value that fills a bin gets its own.

    A binary search for each value would cost more than all the rest of a pass. So values go to a
    fine grid, and a table gives each cell's first bin. Most bin edges are moved to a cell's edge.
    In a crowded cell they stay as thresholds, which take one more comparison each.
    """

    def __init__(self, sample: SortedSample, target: int) -> None:
        share = max(sample.size // target, 1)
        heavy = sample.distinct[sample.counts >= share]
        self._grid = GridBins(sample.distinct, _CELLS_A_SIDE)
        cell_weights = np.bincount(self._grid.assign(sample.values), minlength=self._grid.count)
        quantiles = sample.values[share - 1 :: share]
        cells = self._grid.assign(quantiles)
        light = cell_weights[cells] <= 2 * share
        below, above = _neighbours(heavy)
        self._thresholds = distinct(np.concatenate([quantiles[~light], below, heavy]))

        ends_bin = np.zeros(cell_weights.size, dtype=bool)
        ends_bin[cells[light]] = True
        threshold_cells = self._grid.assign(self._thresholds)
        in_cell = np.bincount(threshold_cells, minlength=cell_weights.size)
        self._ended_before = np.cumsum(ends_bin) - ends_bin
        self._first_bin = self._ended_before + np.cumsum(in_cell) - in_cell
        self.count = int(ends_bin.sum()) + self._thresholds.size + 1
        never = np.inf if sample.dtype.kind == "f" else np.iinfo(sample.dtype).max
        self._upper = np.full(self.count, never, dtype=sample.dtype)
        self._upper[self._ended_before[threshold_cells] + np.arange(threshold_cells.size)] = (
            self._thresholds
        )
        # Comparing every value pays only if many of them meet a threshold.
        compared = cell_weights[(in_cell > 0) & (in_cell <= _MOST_ROUNDS)].sum()
        self._rounds = _MOST_ROUNDS if compared > sample.size / 32 else 0
        self._first_bin[in_cell > self._rounds] = -1
        self._has_crowded_cells = bool((in_cell > self._rounds).any())

        self.single_valued = np.zeros(self.count, dtype=bool)
        own = self.assign(heavy)
        closed_below = (below == heavy) | (self.assign(below) < own)
        self.single_valued[own] = closed_below & ((above == heavy) | (self.assign(above) > own))

    def assign(self, values: Array, dtype: DTypeLike = np.intp) -> Array:
        cell = self._grid.assign(values)
        bins = self._first_bin.take(cell, mode=UNCHECKED)
        crowded = np.flatnonzero(bins < 0) if self._has_crowded_cells else ()
        for _ in range(self._rounds):
            bins += values > self._upper.take(bins, mode=UNCHECKED)
        if len(crowded):
            passed = self._thresholds.searchsorted(values[crowded])
            bins[crowded] = self._ended_before[cell[crowded]] + passed
        return bins.astype(dtype, copy=False)


def fit_bins(sample: SortedSample, target: int, heaviest: float = 0.25) -> Bins:
    """About `target` bins, fitted to the sample.

    They are a plain grid, which is faster, if that spreads the sample about evenly and puts no
    more than the share `heaviest` in one cell.
    """
    grid = GridBins(sample.distinct, target // 2)
    shares = np.bincount(grid.assign(sample.values)) / sample.size
    is_even = shares @ shares <= _LEAST_EVEN / target and shares.max() <= heaviest
    return grid if is_even else SampleBins(sample, target)


def _centre_and_scale(values: Array) -> tuple[np.floating, float]:
    """The median and half the quartile range of distinct, sorted values, in finite numbers."""
    kind = np.result_type(values.dtype, np.float32)
    finite = values[np.isfinite(values)].astype(kind)
    if not finite.size:
        return kind.type(0), 1.0
    low, centre, high = finite[np.array([1, 2, 3]) * finite.size // 4]
    with np.errstate(over="ignore", under="ignore"):
        fraction, exponent = math.frexp(float(high / 2 - low / 2))
    # Cut to 8 bits, so that its product with a number of cells is exact in float32.
    return centre, math.ldexp(fraction * 256 // 1, exponent - 8) if 0 < fraction < 1 else 1.0


def _neighbours(values: Array) -> tuple[Array, Array]:
    """The next value of the type below and above each, or itself at the end of the range."""
    if values.dtype.kind == "f":
        infinity = values.dtype.type(np.inf)
        with np.errstate(over="ignore", under="ignore"):
            return np.nextafter(values, -infinity), np.nextafter(values, infinity)
    limits = np.iinfo(values.dtype)
    return values - (values > limits.min), values + (values < limits.max)
