"""Whether the rows bear out a step: they must jump there, and more steeply than beside it."""

from collections.abc import Sequence

import numpy as np

from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.change.cost import MOST_CORRELATION
from streamq.inference.change.curve import Curve
from streamq.inference.change.estimator import Estimate
from streamq.inference.change.model_choice import Quantity
from streamq.inference.change.placing import Place
from streamq.inference.measuring.each_stretch import measure_equal_parts
from streamq.inference.robust_fit import median, noise_of_differences

_FEWEST = 2  # readings in a window
_WINDOWS = 3  # on each side of a step
_SHARP = 4  # readings on each side, within which a step is no ramp
_LONGEST_RAMP = 0.005  # of the record, on each side. A plot shows a longer one as a slope
_PAUSE = 0.03  # of the record's time
_STEEPER = 2.2  # times the slope on the gentler side, which no smooth curve is at any place
_CALMER = 5  # a ramp is this many times as steep as both its sides, or is part of a wave
_BY_CHANCE = 4  # standard errors of a window's level, by which two of them seldom differ


def confirmed_places(
    steps: Sequence[tuple[Place, float]], quantity: Quantity, found: Estimate, curve: Curve
) -> list[Place | None]:
    """Each step's place, whose interval is widened to any short ramp. None for a slope."""
    if not steps:
        return []
    readings, left = quantity.readings, found.model.residuals
    correlation = min(max(left[1:] @ left[:-1] / (left @ left or 1), 0), MOST_CORRELATION)
    memory = (1 + correlation) / (1 - correlation) * readings.size / left.size
    noise = noise_of_differences(found.model.blocks.levels) * memory**0.5
    readings = curve.cycle_alone.residuals(readings) if curve.cycle_alone else readings
    longest, places = max(_LONGEST_RAMP * readings.size, _SHARP), []
    for place, size in steps:
        # The way back from a dip or a plateau is no part of the slope beside its edge.
        others = np.array([0, quantity.rows, *(at.row for at, own in steps if own * size < 0)])
        near = readings.between(
            others[others < place.row].max(initial=0), others[others > place.row].min()
        )
        places.append(
            _RowsAroundAStep(near, noise, longest, quantity.is_rounded).place_of(place, size)
        )
    return places


@struct
class _RowsAroundAStep:
    readings: Readings
    noise: float
    """The standard deviation that independent readings would need to give the blocks' noise."""
    longest: float
    """The most readings that a ramp may take on each side."""
    by_means: bool

    def place_of(self, place: Place, size: float) -> Place | None:
        readings = self.readings
        low, index, high = map(readings.index_of, (place.low, place.row, place.high))
        room = min(index, readings.size - index)
        first = width = min(max(index - low, high - index, _FEWEST), room)
        while room and not self._jumps(index, width, size):
            width *= 2
            if width > min(self.longest, room):
                return None
        ends = readings.rows.take([index - width, index + width], mode="clip").tolist()
        return place if width == first else Place(place.row, *ends)

    def _jumps(self, index: int, width: int, size: float) -> bool:
        """Whether half of a step lies between the windows next to a reading, and little beyond."""
        rooms = index // width, (self.readings.size - index) // width
        before, after = (min(room, _WINDOWS) for room in rooms)
        near = self.readings[index - before * width : index + after * width]
        values = near.values * np.sign(size)
        levels, spreads, errors = measure_equal_parts(
            values, before + after, by_means=self.by_means
        )
        # The medians of lumps are unsure. On a slope they only seem so, as neighbouring rows agree.
        roughness = noise_of_differences(values)
        lumpy = median(errors) * min(roughness / (median(spreads) or 1), 1)
        moves, margin = np.diff(levels), _BY_CHANCE * max(lumpy, self.noise / width**0.5)
        across, beside = moves[before - 1], moves[[0] * (before > 1) + [-1] * (after > 1)]
        if across < abs(size) / 2 - margin:
            # A slope that waits in a pause steps back in time alone, which measuring then drops.
            return bool(np.diff(near.times).max() > _PAUSE and across < abs(size) / 4)
        by_chance = _BY_CHANCE * roughness / width**0.5
        if width > self.longest and max(margin, by_chance) < abs(size) / _CALMER:
            return False  # it is not the noise that makes the interval so wide
        if width > _SHARP and np.abs(beside).max(initial=0) > across / _CALMER + margin:
            return False
        gentlest = beside.min() if beside.size else 0
        return bool(gentlest <= max(across / _STEEPER, by_chance))
