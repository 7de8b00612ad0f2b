"""Value bins in ascending order, fitted to a sample: the histogram's bins, the sort's buckets."""

from abc import ABC, abstractmethod

import numpy as np

from streamq.core.arrays import UNCHECKED, Array, run_edges, sorted_copy, without_nan
from streamq.core.caching import cached_property
from streamq.core.columns import distinct
from streamq.engine.kernels import loops
from streamq.engine.kernels.numpy_fallback import Grid

_CELLS_A_SIDE = 1 << 15  # the table of cells then takes 512 KiB, and stays in the cache
_MANY_BINS = 1 << 12  # from which the look-up of fitted bins misses the cache
# the grids to try: their cells over the bins wanted, and whether from an end, when half stay empty
_GRIDS = ((1, False), (2, True), (1.25, False), (2, False))
_LEAST_EVEN = 1.5  # the most Σ share² that counts as even: equal bins give 1, a Gaussian 1.3


class SortedSample:
    """The values that are present, in ascending order, and how often each distinct one occurs."""

    def __init__(self, values: Array, *, is_sorted: bool = False) -> None:
        self.values = values if is_sorted else sorted_copy(without_nan(values))
        self.size, self.dtype = self.values.size, values.dtype
        self._edges = run_edges(self.values)
        self.counts = self._edges[1:] - self._edges[:-1]

    @cached_property
    def distinct(self) -> Array:
        return self.values[self._edges[:-1]]


class Bins(ABC):
    """A division of the values into `count` ascending bins."""

    count: int
    single_valued: Array
    """Whether each bin can hold only one value."""

    @abstractmethod
    def assign(self, values: Array) -> Array:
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

    def assign(self, values: Array) -> Array:
        if not self._holds(values):
            values = values.clip(self._low, self._high)
        offsets = values - self._low if self._low else values
        return offsets.view(f"u{offsets.itemsize}").astype(np.int32)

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

    def __init__(self, values: Array, cells_a_side: int, *, from_an_end: bool = False) -> None:
        """`from_an_end` counts y from the nearer extreme instead, which suits skewed values."""
        self._grid = Grid(*_centre_and_scale(values, from_an_end), cells_a_side)
        self.count = 2 * cells_a_side + 1
        self._table, self._thresholds = np.empty((0, 2), np.int32), values[:0]
        self.single_valued = np.zeros(self.count, dtype=bool)

    def assign(self, values: Array) -> Array:
        return loops.find_bins(values, self._grid, self._table, self._thresholds)


class SampleBins(GridBins):
    """About `target` bins at the sample's quantiles. A value that fills a bin gets its own.

    A search among all the edges would cost more than the rest of a pass. So values go to a fine
    grid, and most edges are moved to a cell's edge. In a crowded cell they stay as thresholds.
    """

    def __init__(self, sample: SortedSample, target: int) -> None:
        super().__init__(sample.distinct, min(_CELLS_A_SIDE, 32 * target))
        share = max(sample.size // target, 1)
        heavy = sample.distinct[sample.counts >= share]
        cell_weights = np.bincount(self.assign(sample.values), minlength=self.count)
        quantiles = sample.values[share - 1 :: share]
        cells = self.assign(quantiles)
        light = cell_weights[cells] <= 2 * share
        below, above = _neighbours(heavy)
        thresholds = distinct(np.concatenate([quantiles[~light], below, heavy]))

        table = np.zeros((self.count + 1, 2), np.int32)
        table[cells[light] + 1, 0] = 1
        table[1:, 1] = np.bincount(self.assign(thresholds), minlength=self.count)
        self._table, self._thresholds = table.cumsum(axis=0, dtype=np.int32), thresholds
        self.count = int(self._table[-1].sum()) + 1

        self.single_valued = np.zeros(self.count, dtype=bool)
        own = self.assign(heavy)
        closed_below = (below == heavy) | (self.assign(below) < own)
        self.single_valued[own] = closed_below & ((above == heavy) | (self.assign(above) > own))


class EdgeBins(GridBins):
    """The bins of float64 values between given edges. A value at an edge is in the bin above it."""

    def __init__(self, edges: Array, values: int) -> None:
        """The number of `values` to be assigned tells how large a table is worth making."""
        # With 64 cells to an edge few cells hold one, so most values need no search. A table of
        # over a sixteenth of the values takes longer to make than it saves.
        super().__init__(edges, min(_CELLS_A_SIDE, 64 * edges.size, values // 16))
        thresholds, table = _neighbours(edges)[0], np.zeros((self.count + 1, 2), np.int32)
        table[1:, 1] = np.bincount(self.assign(thresholds), minlength=self.count).cumsum()
        self._table, self._thresholds, self.count = table, thresholds, edges.size + 1
        self.single_valued = np.zeros(self.count, dtype=bool)


def fit_bins(
    sample: SortedSample, target: int, heaviest: float = 0.25, unevenness: float = 1
) -> Bins:
    """About `target` bins, fitted to the sample.

    They are a plain grid, which is faster, if one resolves the sample as well and puts no more
    than the share `heaviest` in one cell. More `unevenness` relaxes that.
    """
    # With many bins, even twice the cells cost less than the look-up.
    for size, from_an_end in _GRIDS if target >= _MANY_BINS else _GRIDS[:1]:
        grid = GridBins(sample.distinct, int(size * target) // 2, from_an_end=from_an_end)
        shares = np.bincount(grid.assign(sample.values)) / sample.size
        if shares @ shares <= unevenness * _LEAST_EVEN / target and shares.max() <= heaviest:
            return grid
    return SampleBins(sample, target)


def _centre_and_scale(values: Array, from_an_end: bool) -> tuple[float, float]:
    """The median of distinct, sorted values, and one over half their quartile range."""
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        floats = values.astype(np.float64, copy=False)
        if not (finite := floats[np.isfinite(floats)]).size:
            return 0.0, 1.0
        low, centre, high = finite[np.array([1, 2, 3]) * finite.size // 4]
        if from_an_end and high > low:
            end = finite[0] if centre - low < high - centre else finite[-1]
            return float(end), float(min(1 / abs(centre - end), 1e300))
        return float(centre), float(min(1 / (high / 2 - low / 2), 1e300)) if high > low else 1.0


def _neighbours(values: Array) -> tuple[Array, Array]:
    """The next value of the type below and above each, or itself at the end of the range."""
    if values.dtype.kind == "f":
        infinity = values.dtype.type(np.inf)
        with np.errstate(over="ignore", under="ignore"):
            return np.nextafter(values, -infinity), np.nextafter(values, infinity)
    limits = np.iinfo(values.dtype)
    return values - (values > limits.min), values + (values < limits.max)
