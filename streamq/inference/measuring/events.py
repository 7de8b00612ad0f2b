"""The size of each step and bend, from the rows on its two sides."""

import math
from typing import Literal, NamedTuple

from streamq.core.columns import Span
from streamq.inference.change.blocks import Readings
from streamq.inference.change.description import Description, Placed
from streamq.inference.change.placing import Place
from streamq.inference.measuring.gauge import Gauge, Measured
from streamq.inference.robust_fit import median

CLEAR = 2
"""Two stretches differ only if they are at least this many standard errors apart."""

# On a moving level, a step's sides are measured within this share of the record from it.
_NEAR = 0.02
_FEWEST_NEAR = 8  # readings, for a median that is not just noise
_FLIP = 2.5  # times the model's step is no error of measuring, and so many rounding steps no flip
_BESIDE = 3  # blocks
# A weak step's sides are widened until it has this z², and so is known to about 9%.
_SIGNAL_SQUARED = 400


class Event(NamedTuple):
    """A step with the values on its two sides, or a bend with the slopes."""

    kind: Literal["step", "bend"]
    positions: tuple[float, ...]
    """Where it is, the two ends of its interval, and the row before that interval."""
    before: Measured
    after: Measured
    size: float
    """How far it moves the level: for a bend, from the straight line between its neighbours."""


def measured_steps(found: Description, gauge: Gauge) -> list[Event]:
    """Measure the model's steps, and drop those that the rows do not bear out."""
    steps = found.steps
    while True:
        bounds = [0, *(step.place.row for step in steps), found.quantity.rows]
        sides = [
            _sides_of(step, (start, stop), found, gauge)
            for start, step, stop in zip(bounds, steps, bounds[2:], strict=False)
        ]
        kept = [
            step
            for step, both in zip(steps, sides, strict=True)
            if _bears_out(*both, step.size, gauge)
        ]
        if len(kept) == len(steps):
            return [
                Event("step", _positions(step.place), *both, abs(both[1].value - both[0].value))
                for step, both in zip(steps, sides, strict=True)
            ]
        steps = kept  # whose sides may now reach further


def _bears_out(before: Measured, after: Measured, size: float, gauge: Gauge) -> bool:
    """Whether two sides differ as the model's step does, and not by a flip of rounded medians."""
    is_a_flip = _FLIP * abs(size) < abs(after.value - before.value) < _FLIP * gauge.rounding_step
    return moves(before, after, size) and not is_a_flip


def _sides_of(
    step: Placed, bounds: Span, found: Description, gauge: Gauge
) -> tuple[Measured, Measured]:
    """The values on the two sides of a step, from rows within the bounds."""
    (start, stop), row, readings = bounds, step.place.row, gauge.readings
    if not found.is_flat:
        needed = _SIGNAL_SQUARED * (found.row_noise / (step.size or math.inf)) ** 2
        share = min(max(_NEAR, needed / found.quantity.rows), 1)
        if cycle := found.curve.waveform:  # part of a period would pass for a step
            share = min(math.ceil(share * cycle.frequency) / cycle.frequency, max(4 * share, 0.1))
        count, index = max(int(share * readings.size), _FEWEST_NEAR), readings.index_of(row)
        start = max(start, row_at(index - count, readings, stop))
        stop = min(stop, row_at(index + count, readings, stop))
    if not found.curve.is_sloped:
        return gauge.on((start, row)), gauge.on((row, stop))
    return gauge.beside((start, row), row, found.curve), gauge.beside((row, stop), row, found.curve)


def measured_bends(found: Description, steps: list[Event], gauge: Gauge) -> list[Event]:
    """Measure the slopes on each side of the model's bends, as changes over the whole record."""
    # A bend so near a step is that step's own change of slope.
    beside = _BESIDE * found.quantity.rows / found.estimate.model.blocks.size
    step_rows = [int(step.positions[0]) for step in steps]
    bends = [b for b in found.bends if all(abs(b.place.row - row) > beside for row in step_rows)]
    knots = sorted({0, *step_rows, *(bend.place.row for bend in bends), found.quantity.rows})
    events = []
    for place, turn in bends:
        if not (index := knots.index(place.row)):
            continue
        before, left = _slope_of((knots[index - 1], place.row), found, gauge)
        after, right = _slope_of((place.row, knots[index + 1]), found, gauge)
        if (after.value - before.value) * turn > 0:
            size = abs(after.value - before.value) * left * right / (left + right)
            events.append(Event("bend", _positions(place), before, after, size))
    return events


def moves(before: Measured, after: Measured, direction: float) -> bool:
    """Whether the value clearly moves in that direction."""
    rise = (after.value - before.value) * math.copysign(1, direction)
    return rise > CLEAR * math.hypot(before.error, after.error)


def row_at(index: int, readings: Readings, total: int) -> int:
    """The row at which a reading begins. The first begins at 0, and the last ends at `total`."""
    return 0 if index <= 0 else total if index >= readings.size else int(readings.rows[index])


def _slope_of(span: Span, found: Description, gauge: Gauge) -> tuple[Measured, float]:
    """The slope from the first half of some rows to the second, and the time that they take."""
    own = gauge.readings.between(*span)
    half = own.size // 2
    if not half or not (lapse := median(own.times[half:]) - median(own.times[:half])) > 0:
        return Measured(math.nan, math.nan, *span), 0.0
    first = gauge.on((span[0], int(own.rows[half])), found.precision)
    second = gauge.on((int(own.rows[half]), span[1]), found.precision)
    error = math.hypot(first.error, second.error) / lapse
    return Measured((second.value - first.value) / lapse, error, *span), 2 * lapse


def _positions(place: Place) -> tuple[float, ...]:
    return *place, place.low - 1
