"""A record cut into equal parts, to find its extremes and to see whether it is straight."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.inference.change.description import Description
from streamq.inference.measuring.gauge import Gauge, Measured
from streamq.inference.robust_fit import median, noise_of_differences, projection, variance
from streamq.theory.grid import block_edges

# One of 64 parts is this many standard errors out by chance once in 30 records.
_STANDS_OUT = 3.5
# Chance widens a range of this many standard errors by under a fifth.
_CLEAR_RANGE = 10
# Parts that scatter about a line by more than this share of its rise do not look straight.
_CROOKED = 0.08


@struct
class Parts:
    """A quantity's value in each part."""

    rows: Array
    """The row at which each begins, and then their number."""
    times: Array
    values: Array
    fitted: Array
    error: float
    """The standard error of one value, from its rows or, if larger, from its neighbours."""

    @classmethod
    def of(cls, gauge: Gauge, found: Description, count: int, *, reads_all: bool) -> "Parts":
        """Measure so many parts in the sample, or in every row if it `reads_all`."""
        readings = gauge.readings
        edges = block_edges(readings.size, count)
        rows = np.concatenate([[0], readings.rows[edges[1:-1]], [found.quantity.rows]])
        if reads_all:
            values, errors = np.array([gauge.on(span)[:2] for span in pairwise(rows.tolist())]).T
        else:
            values, errors = gauge.in_parts(count)
        middles = readings[(edges[:-1] + edges[1:]) // 2]
        fitted = found.curve.level_at(middles.rows, middles.times)
        error = max(median(errors), noise_of_differences(values - fitted))
        # A part whose own rows are far noisier than the rest must stand out from that noise.
        is_chance = (errors > _STANDS_OUT * error) & (abs(values - fitted) < _STANDS_OUT * errors)
        values = np.where(is_chance & (not gauge.is_of_spread), fitted, values)
        return cls(rows, middles.times, values, fitted, error)

    @property
    def is_straight(self) -> bool:
        """Whether the values lie on a line in time, as nearly as their errors let one see."""
        if np.diff(self.times).max() > 1 / 3:  # nothing is known of so long a pause
            return False
        line = projection(np.array([np.ones(self.times.size), self.times]), self.values)
        error = min(self.error, noise_of_differences(self.values - line))
        allowed = 2 * error**2 + (_CROOKED * float(np.ptp(line))) ** 2
        return bool(variance(self.values - line) <= allowed)

    def extremes(self, seen: Sequence[Measured], *, wanders: bool, is_bent: bool) -> list[Span]:
        """The lowest and the highest part, unless only chance puts them beyond those `seen`."""
        values, margin = self.values, _STANDS_OUT * self.error
        low, high = min(each.value for each in seen), max(each.value for each in seen)
        is_clear = wanders and np.ptp(values) > _CLEAR_RANGE * self.error
        if not (is_clear or values.min() < low - margin or values.max() > high + margin):
            if not is_bent:
                return []
            values = self.fitted  # the model says where, if the sample cannot
        return [
            (int(self.rows[at]), int(self.rows[at + 1]))
            for at in (values.argmin(), values.argmax())
        ]
