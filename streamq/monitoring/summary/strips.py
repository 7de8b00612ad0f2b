"""The record in strips of time of about equal size, each with a histogram of its values.

A second histogram is of the residuals about a rough line, spread over their rounding step as
`analyze` spreads them. From it the slope is found as finely when the values drift far as when
they do not.
"""

from dataclasses import field, replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.engine.extremes import Extremes
from streamq.engine.kernels.numpy_fallback import dither
from streamq.monitoring.summary.histograms import Histograms
from streamq.monitoring.summary.samples import NestedSample

_FULL_SIZE_SERIES = 16  # at 15 MiB each, they fill the 256 MiB that a summary aims to stay within
_MOST_CELLS = 1024  # as many strips as a rank profile has blocks
_FEWEST_CELLS = 128  # with fewer, z would be off by more than 0.05


@struct
class Resolution:
    """How finely a summary keeps each of its series."""

    cells: int
    """The most strips, and the most bins."""

    @property
    def rows(self) -> int:
        """The most rows that are kept as they are: of the latest ones, and in the sample."""
        return self.cells**2 // 8

    @property
    def runs(self) -> int:
        """The most runs whose rows of the table are kept: at the least, over a year of nights."""
        return 4 * self.cells


def resolution_for(series: int) -> Resolution:
    """The resolution of a summary of that many series. Each halving quarters the bytes."""
    cells, room = _MOST_CELLS, _FULL_SIZE_SERIES
    while series > room and cells > _FEWEST_CELLS:
        cells, room = cells // 2, 4 * room
    return Resolution(cells)


@struct
class Strips:
    """A long record's histograms and sample. Rows that share a time are always in one strip."""

    first_rows: Array = field(default_factory=partial(np.empty, 0, np.int64))
    first_times: Array = field(default_factory=partial(np.empty, 0))
    origin: float = 0.0
    """The time from which `time_sums` and the rough line count."""
    time_sums: Array = field(default_factory=partial(np.empty, 0))
    """The sum of the times of each strip's values."""
    values: Histograms = field(default_factory=Histograms.empty)
    pooled: Histograms = field(default_factory=partial(Histograms.empty, 1))
    """All the values as one strip, on finer bins."""
    residuals: Histograms = field(default_factory=Histograms.empty)
    gradient: float = 0.0
    """The slope of the line that the residuals are taken from."""
    rounding_step: float = 0.0
    seed: int = 0
    """The seed of the residuals' dither."""
    sample: NestedSample = field(default_factory=NestedSample)
    extremes: Extremes = field(default_factory=Extremes)

    @property
    def sizes(self) -> Array:
        """The number of values in each strip."""
        return self.values.counts.sum(axis=1)

    def row_counts(self, rows: int) -> Array:
        """The rows in each strip, with a value or not, in a record of so many."""
        return np.diff(np.append(0, self.first_rows[1:]), append=rows)[: self.first_rows.size]

    def residuals_of(self, sample: NestedSample) -> Array:
        """A sample's values less the rough line, and dithered."""
        line = self.gradient * (sample.times - self.origin)
        return sample.values - line + dither(sample.rows, self.rounding_step, self.seed)

    def from_strip(self, first: int) -> "Strips":
        """The record from one strip on, with its rows counted from there."""
        row = self.first_rows[first]
        sample = self.sample[self.sample.times >= self.first_times[first]]
        return replace(
            self,
            first_rows=self.first_rows[first:] - row,
            first_times=self.first_times[first:],
            time_sums=self.time_sums[first:],
            values=Histograms(self.values.edges, self.values.counts[first:]),
            residuals=Histograms(self.residuals.edges, self.residuals.counts[first:]),
            sample=replace(sample, rows=(sample.rows - row).clip(0)),
        )

    def delayed(self, start: float, delay: float, end: float) -> "Strips":
        """The record with its times from `start` on made later. `end` is its last time."""
        stops = np.append(self.first_times[1:], end + 1)
        delays = delay * ((stops - start) / (stops - self.first_times)).clip(0, 1)
        residuals = self.residuals
        if self.gradient:
            residuals = residuals.shifted(-self.gradient * delays, residuals.edges).rounded()
        times = self.sample.times
        return replace(
            self,
            first_times=self.first_times + delay * (self.first_times >= start),
            time_sums=self.time_sums + delays * self.sizes,
            residuals=residuals,
            sample=replace(self.sample, times=times + delay * (times >= start)),
        )
