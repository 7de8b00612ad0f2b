"""The level and the spread of a stretch of rows. Findings, tables and alerts share this measure."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array, sorted_copy, without_nan
from streamq.core.columns import TASK_ROWS, Column, Combined, RowNumbers, Span
from streamq.core.structs import struct
from streamq.engine.quantiles import quantiles_near, quantiles_of
from streamq.engine.quartiles import QUARTILES
from streamq.inference.change.blocks import FARTHEST, Reader, Readings
from streamq.inference.change.curve import Curve
from streamq.inference.robust_fit import clipped
from streamq.runtime.workspace import Workspace

QUARTILE_RANGE = 1.349  # of normal values, in standard deviations
SPREAD_ERROR = 1.17  # over √n: the relative standard error of the spread of normal values


class Stretch(NamedTuple):
    """The level and the spread of some rows. Each number is NaN if they hold no value."""

    size: float
    level: float
    """The median, or the mean."""
    spread: float
    """The interquartile range over 1.349, or the standard deviation."""
    error: float
    """The standard error of the level, for independent rows."""
    lower: float = math.nan
    """The lower quartile, if it was measured."""
    upper: float = math.nan

    @property
    def spread_error(self) -> float:
        """The standard error of the spread, for normal noise."""
        return SPREAD_ERROR * self.spread / math.sqrt(self.size or 1)


NOTHING = Stretch(0, math.nan, math.nan, math.nan)


@struct
class Measure:
    """Which level and spread to take of a series' readings, and what to subtract first."""

    reader: Reader
    less: Curve | None = None
    """A curve to subtract from the readings first."""
    mean_limit: float | None = None
    """If given, the level is the mean of the readings, each clipped to this size."""
    with_spread: bool = False
    """Whether a long stretch's spread must come from all its rows, and not from the sample."""

    @property
    def is_plain(self) -> bool:
        """Whether it takes quantiles with nothing subtracted, as stored values can give."""
        return self.less is None and self.mean_limit is None and self.reader.seasons is None

    def values_of(self, readings: Readings) -> Array:
        if self.mean_limit is not None:
            values = clipped(readings.values, self.mean_limit)
            readings = Readings(readings.rows, readings.times, values)
        return (self.less.residuals(readings) if self.less else readings).values

    def in_readings(self, stored: Stretch) -> Stretch:
        """Convert the measures of stored values to readings."""
        level, unit = stored.level - float(self.reader.centre), self.reader.unit
        level = min(max(level / unit, -FARTHEST), FARTHEST)
        return Stretch(stored.size, level, stored.spread / unit, stored.error / unit)

    def column_of(self, values: Column, times: Column | None) -> Column:
        """What it takes from each of a series' stored values and times."""
        rows = RowNumbers(values.length)
        # Times are slow to read, and only a curve depends on them.
        columns = [values, rows, times if times and self.less else rows]
        return Combined(columns, np.float64, self._of_stored)

    def _of_stored(self, blocks: list[Array]) -> Array:
        values, rows, times = blocks
        return self.values_of(self.reader(rows, times, values))

    def of_values(self, values: Array) -> Stretch:
        """Measure values that are in memory."""
        if not values.size:
            return NOTHING
        if self.mean_limit is not None:
            return stretch_from_moments(values.size, float(values.sum()), float(values.dot(values)))
        return stretch_from_quantiles(values.size, partial(quantiles_of, sorted_copy(values)))

    def of_column(self, column: Column, sample: Array, workspace: Workspace) -> Stretch:
        """Measure a column of such values in one pass, given an even sample of it."""
        if self.mean_limit is not None:
            task, spans = partial(_moments_of, column), column.spans(TASK_ROWS)
            parts = workspace.map("finding a mean", task, spans, np.ndarray)
            return stretch_from_moments(*np.sum(list(parts), axis=0))
        return measure_long_column(column, sample, workspace, with_quartiles=self.with_spread)


def measure_long_column(
    column: Column, sample: Array, workspace: Workspace, *, with_quartiles: bool
) -> Stretch:
    """Measure a long column's median and quartiles, in one pass that an even sample guides."""
    rough = stretch_from_quantiles(
        sample.size, partial(quantiles_of, np.sort(sample).astype(np.float64))
    )
    shares = QUARTILES if with_quartiles else (0.5,)
    found, count = quantiles_near(column, sample, shares, workspace)
    lower, upper = (found[0], found[-1]) if with_quartiles else (rough.lower, rough.upper)
    spread, error = (upper - lower) / QUARTILE_RANGE, rough.error * math.sqrt(sample.size / count)
    return Stretch(count, found[len(found) // 2], spread, error, lower, upper)


def stretch_from_quantiles(
    count: Any, quantiles: Callable[[Sequence[Any]], Sequence[Any]]
) -> Stretch:
    """Measure a stretch by its median. The error is from the values nearby, so any spectrum suits.

    With an array of counts, each field is an array, with a number for each of several stretches.
    """
    reach = quantile_margin(count)
    lower, below, median, above, upper = quantiles((0.25, 0.5 - reach, 0.5, 0.5 + reach, 0.75))
    error = (above - below) / (4 * reach * count**0.5)
    return Stretch(count, median, (upper - lower) / QUARTILE_RANGE, error, lower, upper)


def quantile_margin(count: Any) -> Any:
    """Three standard errors of a quantile's level among so many values, but at most a quarter."""
    reach = 1.5 / count**0.5
    return reach.clip(None, 0.25) if isinstance(reach, np.ndarray) else min(reach, 0.25)


def stretch_from_moments(count: float, total: float, squares: float) -> Stretch:
    """Measure a mean and a standard deviation, from the sums of the values and of their squares."""
    mean = total / count
    spread = math.sqrt(max(squares / count - mean * mean, 0))
    return Stretch(count, mean, spread, spread / math.sqrt(count))


def _moments_of(column: Column, span: Span) -> Array:
    """The sums of the values to the powers 0, 1 and 2."""
    blocks = map(without_nan, column.blocks(*span))
    return np.sum([(block.size, block.sum(), block.dot(block)) for block in blocks], 0)
