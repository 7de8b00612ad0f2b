"""One quantity of a series, such as its level or its spread, measured on any range of rows."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.columns import Span
from streamq.inference.change.blocks import Readings
from streamq.inference.change.curve import Curve
from streamq.inference.change.quantities import SeriesQuantities
from streamq.inference.measuring.each_stretch import measure_equal_parts
from streamq.inference.measuring.stretches import Measure, Stretch
from streamq.inference.robust_fit import median, variance
from streamq.inference.selected_rows import SelectedRows

_READ_WHOLE = 1 << 18  # rows, up to which a stretch is simply read and sorted
_AT_THE_EDGE = 8  # readings at least, whose median is not just noise
# An extrapolated level may pass the measured medians by at most this many standard errors.
_MARGIN = 2.5
_SHORT_STRETCHES, _SHORT_STRETCH = 256, 16  # so many in a record, each of at least so many readings
_MISFIT = 1.5  # times the short stretches' spread, beyond which a spread is mostly the level's


class Measured(NamedTuple):
    """A quantity's value on the rows from `start` to `stop`, and its standard error."""

    value: float
    error: float
    start: float
    stop: float
    is_a_silence: bool = False

    @property
    def middle(self) -> float:
        return (self.start + self.stop) / 2


class Gauge:
    """Measures the median of a series on any range of rows, in the units of its readings."""

    is_of_spread = False

    def __init__(
        self,
        record: SelectedRows,
        quantities: SeriesQuantities,
        less: Curve | None,
        mean_limit: float | None = None,
        readings: Readings | None = None,
    ) -> None:
        """The curve `less` is subtracted first. With `mean_limit`, clipped means replace medians.

        `readings` take the place of the sample's, in a record whose sample is whole.
        """
        self._record, self._quantities = record, quantities
        self.readings = readings or quantities.sample
        self.measure = Measure(quantities.reader, less, mean_limit)
        self._known: dict[tuple[Span, Measure, float], Stretch] = {}
        self._without_slopes: Measure | None = None

    @property
    def rounding_step(self) -> float:
        return self._record.rounding_step / self._quantities.unit

    def by_means(self, limit: float) -> Self:
        """The same gauge, with means of readings that are clipped to that size."""
        return type(self)(self._record, self._quantities, self.measure.less, limit)

    def on(self, span: Span, within: float = 0.0) -> Measured:
        """The value on some rows. The sample may give it, if its error is at most `within`."""
        stretch = self._stretch(span, self.measure, within)
        return Measured(stretch.level, stretch.error, *span)

    def in_parts(self, count: int) -> tuple[Array, Array]:
        """The sample's value in each of so many equal parts, and its error."""
        values, by_means = (
            self.measure.values_of(self.readings),
            self.measure.mean_limit is not None,
        )
        levels, spreads, errors = measure_equal_parts(values, count, by_means=by_means)
        return (spreads if self.is_of_spread else levels), errors

    def beside(self, span: Span, edge: int, curve: Curve) -> Measured:
        """The value at the row `edge` of some rows, once the curve's slope is taken out of them."""
        own = self.readings.between(*span)
        if own.size < 2:
            return self.on(span)
        rise = np.ptp(curve.level_at(own.rows[[0, -1]], own.times[[0, -1]]))
        if self.measure.mean_limit is None and rise < self.rounding_step:
            return self.on(span)  # the median of rounded values does not follow so slight a slope
        self._without_slopes = self._without_slopes or replace(self.measure, less=curve)
        stretch = self._stretch(span, self._without_slopes, 0.0)
        count = max(own.size // 8, _AT_THE_EDGE)
        near, last = (own[:count], own[:1]) if edge == span[0] else (own[-count:], own[-1:])
        value = stretch.level + float(curve.level_at(last.rows, last.times)[0])
        # A slope that the model has wrong must not carry the value to where no rows are.
        seen = [self._of(each, self.measure.less) for each in (near, own)]
        low = min(each.level - _MARGIN * each.error for each in seen)
        high = max(each.level + _MARGIN * each.error for each in seen)
        values = self.measure.values_of(own)
        value = min(max(value, low, values.min()), high, values.max())
        return Measured(float(value), stretch.error, *span)

    def among(self, readings: Readings, curve: Curve) -> Measured:
        """The value of some scattered readings, with the curve's slow changes removed."""
        levels = curve.level_at(readings.rows, readings.times)
        stretch = self._of(replace(readings, values=readings.values - levels), None)
        usual = median(curve.outline(self.readings, with_cycle=False).values)
        return Measured(stretch.level + usual, stretch.error, readings.rows[0], readings.rows[-1])

    def within_reach(self, found: Measured) -> Measured:
        """A value held within its own rows' range, which taking out a cycle may have left."""
        own = self.readings.between(int(found.start), int(found.stop)).values
        if self.is_of_spread or not (self.measure.less and own.size > _AT_THE_EDGE):
            return found
        return found._replace(value=min(max(found.value, own.min()), own.max()))

    def _of(self, readings: Readings, less: Curve | None) -> Stretch:
        measure = replace(self.measure, less=less)
        return measure.of_values(measure.values_of(readings))

    def _stretch(self, span: Span, measure: Measure, within: float) -> Stretch:
        key = span, measure, 0.0 if self._record.sample_is_whole else within
        if key not in self._known:
            self._known[key] = self._measured(self._widened_to_whole_times(span), measure, within)
        return self._known[key]

    def _measured(self, span: Span, measure: Measure, within: float) -> Stretch:
        sample = measure.values_of(self.readings.between(*span))
        rough = measure.of_values(sample)
        # A few values tell nothing of their own error.
        is_enough = within == math.inf or (rough.size > 64 and 0 < within >= rough.error)
        if is_enough or self._record.sample_is_whole:
            return rough
        if span[1] - span[0] <= _READ_WHOLE and (readings := self._quantities.read(span)):
            return measure.of_values(measure.values_of(readings))
        return self._record.measured(span, measure, sample)

    def _widened_to_whole_times(self, span: Span) -> Span:
        """The span, widened to hold all the rows of each time. Their order means nothing."""
        if not (self._record.shares_orders and (own := self.readings.between(*span))):
            return span
        readings = self.readings
        first = readings.times.searchsorted(own.times[0])
        last = readings.times.searchsorted(own.times[-1], "right") - 1
        return min(span[0], int(readings.rows[first])), max(span[1], int(readings.rows[last]) + 1)


class SpreadGauge(Gauge):
    """Measures the spread about the fitted level `less`, or about short lines where that is off."""

    is_of_spread = True

    @cached_property
    def _measures(self) -> list[Measure]:
        about_the_level = replace(self.measure, with_spread=True)
        return [
            about_the_level,
            *([replace(about_the_level, less=None)] if self.measure.less else []),
        ]

    def on(self, span: Span, within: float = 0.0) -> Measured:
        # Where the fitted level is wrong, taking it out would only widen the rows.
        rough = [self._stretch(span, each, math.inf).spread for each in self._measures]
        stretch = self._stretch(span, self._measures[np.array(rough).argmin()], within)
        own = self._short_spread(span)
        spread = own if 0 < _MISFIT * own < stretch.spread else stretch.spread
        return Measured(spread, stretch._replace(spread=spread).spread_error, *span)

    def _short_spread(self, span: Span) -> float:
        """The spread of the short stretches that hold some rows, or 0 if there are none."""
        first, stop = np.array([*map(self.readings.index_of, span)]) / self._width
        parts = self._about_short_lines[int(first) : math.ceil(stop)]
        if not parts.size:
            return 0.0
        deviation, own = variance(parts.ravel()) ** 0.5, self.readings.between(*span).size
        if own < 2 * self._width or self.measure.mean_limit is not None:
            return deviation
        return min(deviation, self.measure.of_values(parts.ravel()).spread)

    @property
    def _width(self) -> int:
        return max(self.readings.size // _SHORT_STRETCHES, _SHORT_STRETCH)

    @cached_property
    def _about_short_lines(self) -> Array:
        """The residuals of each short stretch (rows) of the sample, from a line of its own."""
        values, line = self.readings.values, np.arange(self._width) - (self._width - 1) / 2
        parts = values[: values.size // line.size * line.size].reshape(-1, line.size)
        levels, slopes = parts.sum(axis=1) / line.size, parts.dot(line) / line.dot(line)
        return parts - levels[:, None] - slopes[:, None] * line

    def beside(self, span: Span, edge: int, curve: Curve) -> Measured:
        return self.on(span)

    def among(self, readings: Readings, curve: Curve) -> Measured:
        stretch = self._of(readings, self.measure.less)
        return Measured(stretch.spread, stretch.spread_error, readings.rows[0], readings.rows[-1])
