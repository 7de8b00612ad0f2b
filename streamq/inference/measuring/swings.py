"""Swings of the level that are too brief, or too many, to be events."""

from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.change.blocks import Readings
from streamq.inference.measuring.each_stretch import measure_equal_parts
from streamq.inference.robust_fit import median

_PARTS = (1024, 256, 64, 16)  # the finest division that shows the swings gives their full size
_FEWEST_IN_A_PART = 8  # readings. A short record's 16 parts may have fewer
# Swings must span this many standard errors of a part's median. Chance gives under half of that.
_CLEAR = 10
# They must also span this share of the rows' spread, or a plot of the rows would not show them.
_LEAST_SIZE = 0.25
_RARE = 50  # one part in this many, at each extreme, is taken for a spike and left out


class Swings(NamedTuple):
    """The low and the high medians of short stretches, and the usual time from one to the other."""

    low: float
    high: float
    lapse: float


def swings_in(readings: Readings) -> Swings | None:
    """The swings of some readings, or None if they are not many times the noise."""
    for parts in _PARTS:
        width = readings.size // parts
        if width < (_FEWEST_IN_A_PART if parts > _PARTS[-1] else 2):
            continue
        levels, spreads, errors = measure_equal_parts(readings.values, parts)
        low, high = np.sort(levels)[[parts // _RARE, -1 - parts // _RARE]].tolist()
        if high - low > max(_CLEAR * median(errors), _LEAST_SIZE * median(spreads)):
            return Swings(
                low,
                high,
                _usual_swing_time(
                    levels, readings.times[np.arange(parts) * readings.size // parts]
                ),
            )
    return None


def _usual_swing_time(levels: Array, times: Array) -> float:
    """The median time from entering the lowest fifth of the levels to the highest, or back."""
    low, high = np.quantile(levels, [0.2, 0.8])
    sides = (levels >= high).astype(int) - (levels <= low)
    at = np.flatnonzero(sides)
    entries = times[at[np.diff(sides[at], prepend=0) != 0]]
    return median(np.diff(entries)) if entries.size > 1 else 0.0
