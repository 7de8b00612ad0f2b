"""A quantity's course through the record: its measured events, ends, minimum and maximum."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from streamq.core.choices import ShapeName
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.engine.quantiles import quantiles_of
from streamq.inference.change.description import Description
from streamq.inference.measuring.events import Event, measured_bends, measured_steps, moves, row_at
from streamq.inference.measuring.gauge import Gauge, Measured
from streamq.inference.measuring.parts import Parts
from streamq.theory.grid import PICTURE_BLOCKS

# The net change compares the outer tenths, or thirds or halves if those cannot show it.
_END_PARTS = (10, 3, 2)
# With a slope of at least this z, the outer tenths differ by over four standard errors.
_STRONG_SLOPE = 8
# Wandering noise is at least this many times as large as neighbouring blocks suggest.
_WANDERING_NOISE = 2
# The extremes are sought among so many equal parts. The figure shows the finer division.
_PARTS = (16, PICTURE_BLOCKS)
_FEWEST_IN_A_PART = 3  # readings, whose median is no lone spike
# If crests and troughs differ by this many standard errors, they measure a cycle as well as a fit.
_CLEAR_CYCLE = 7
# A change is called concentrated if it takes under this share of the record. A line takes 0.72.
_SHORT_OF_THE_RECORD = 0.6
# The share of the rows that count as a crest. Their median is 99% of the way to a sine's top.
_CREST = 0.1
_value = attrgetter("value")


class MeasuredCycle(NamedTuple):
    """A cycle's frequency, in cycles over the record, and its highest less its lowest value."""

    frequency: float
    size: float
    levels: Sequence[float] | None
    """The values at its troughs and its crests. None if it is too weak, and `size` is a fit's."""


@struct
class Course:
    """What was measured of one quantity. Positions are rows, and values are readings."""

    shape: ShapeName
    events: list[Event]
    first: Measured
    last: Measured
    lowest: Measured
    highest: Measured
    end_parts: int | None = None
    """10 if `first` and `last` are tenths of the record, and so on. None if steps bound them."""
    has_net_change: bool = False
    is_straight: bool = False
    is_flat: bool = False
    """Whether it stays where it is between its steps."""
    steepest: tuple[float, float] | None = None
    """Where most of the net change takes place, if that is well short of the whole record."""
    wanders: bool = False
    """Whether it moves between its steps other than along one straight line."""
    cycle: MeasuredCycle | None = None

    @property
    def extent(self) -> float:
        return self.highest.value - self.lowest.value

    @property
    def net_change(self) -> float:
        return self.last.value - self.first.value

    @property
    def movement(self) -> float:
        """The larger of the extent and the cycle's size."""
        return max(self.extent, self.cycle.size if self.cycle else 0)

    def converted(
        self,
        factor: float,
        origin: float,
        duration: float,
        position: Callable[[float], float] = float,
    ) -> "Course":
        """The course with each value as origin + factor·value, in a record of that `duration`."""

        def value(of: Measured, factor: float = factor, origin: float = origin) -> Measured:
            start, stop = position(of.start), position(of.stop)
            return Measured(origin + factor * of.value, abs(factor) * of.error, start, stop)

        def event(of: Event) -> Event:
            scale = (factor, origin) if of.kind == "step" else (factor / duration, 0.0)
            sides = value(of.before, *scale), value(of.after, *scale)
            return Event(of.kind, (*map(position, of.positions),), *sides, abs(factor) * of.size)

        lowest, highest = sorted(map(value, (self.lowest, self.highest)), key=_value)
        cycle = self.cycle
        if cycle:
            levels = cycle.levels and sorted(origin + factor * each for each in cycle.levels)
            cycle = MeasuredCycle(
                cycle.frequency / duration, abs(factor) * cycle.size, levels or None
            )
        events = list(map(event, self.events))
        return replace(
            self,
            events=events,
            first=value(self.first),
            last=value(self.last),
            steepest=self.steepest and (position(self.steepest[0]), position(self.steepest[1])),
            lowest=lowest,
            highest=highest,
            cycle=cycle,
        )


def course_of(found: Description, gauge: Gauge, trend: int = 0) -> Course:
    """Measure what the model has placed. `trend` is the sign of a significant trend, or 0."""
    steps = measured_steps(found, gauge)
    bends = measured_bends(found, steps, gauge)
    first, last, end_parts, has_net_change = _ends(found, gauge, steps, bool(bends), trend)
    seen = [first, last, *(side for step in steps for side in (step.before, step.after))]
    counts = sorted({min(each, gauge.readings.size // _FEWEST_IN_A_PART) for each in _PARTS})
    # Where the model has found nothing, the change may be too slight for the sample to show.
    is_blank = not (found.quantity.is_whole or found.curve.waveform) and found.shape == "steady"
    divisions = [
        Parts.of(gauge, found, count, reads_all=is_blank and count == counts[0]) for count in counts
    ]
    wanders = found.estimate.wanders or bool(bends)
    # A spread with no bends can seem to wander only because the level's fit is imperfect.
    for parts in divisions if bends or not gauge.is_of_spread else ():
        is_bent = bool(bends) and parts is divisions[0]
        extremes = parts.extremes(seen, wanders=wanders, is_bent=is_bent)
        seen += [gauge.on(span, found.precision)._replace(error=parts.error) for span in extremes]
    return Course(
        shape=found.shape_with(steps=bool(steps), bends=bool(found.bends)),
        events=sorted(steps + bends, key=lambda event: event.positions[0]),
        first=first,
        last=last,
        lowest=min(seen, key=_value),
        highest=max(seen, key=_value),
        end_parts=end_parts,
        has_net_change=has_net_change,
        is_straight=not (steps or bends) and divisions[0].is_straight,
        steepest=_steepest(found, first, last) if bends or steps else None,
        is_flat=found.is_flat,
        wanders=wanders,
        cycle=_cycle_of(found, gauge),
    )


def _ends(
    found: Description, gauge: Gauge, steps: list[Event], has_bends: bool, trend: int
) -> tuple[Measured, Measured, int | None, bool]:
    """The first and the last stretch, what part of the record each is, and whether they differ."""
    readings, total = gauge.readings, found.quantity.rows
    if not (steps or trend or found.curve.is_sloped):
        whole = gauge.on((0, total), math.inf)
        return whole, whole, None, False

    def bounds(parts: int) -> Span:
        """The row after the first of so many parts, and the one at which the last begins."""
        count = max(readings.size // parts, _FEWEST_IN_A_PART)
        return row_at(count, readings, total), row_at(readings.size - count, readings, total)

    def ends(stop: int, start: int) -> tuple[Measured, Measured]:
        return gauge.on((0, stop), found.precision), gauge.on((start, total), found.precision)

    if steps and found.is_flat:
        first, last = steps[0].before, steps[-1].after
        return first, last, None, moves(first, last, last.value - first.value)
    if steps or has_bends:
        stop, start = tenths = bounds(_END_PARTS[0])
        if steps:
            stop = min(stop, int(steps[0].positions[0]))
            start = max(start, int(steps[-1].positions[0]))
        first, last = ends(stop, start)
        end_parts = _END_PARTS[0] if (stop, start) == tenths else None
        return first, last, end_parts, moves(first, last, last.value - first.value)
    rise = float(found.curve.corner_levels[-1] - found.curve.corner_levels[0])
    noise = found.row_noise * (_WANDERING_NOISE if found.estimate.wanders else 1)
    is_strong = abs(rise) > _STRONG_SLOPE * noise * math.sqrt(12 / total)
    for parts in _END_PARTS[not is_strong :]:
        first, last = ends(*bounds(parts))
        if (last.value - first.value) * (trend or rise) > 0:
            return first, last, parts, True
    whole = gauge.on((0, total), math.inf)
    return whole, whole, None, False


def _steepest(found: Description, first: Measured, last: Measured) -> tuple[float, float] | None:
    """The rows between which the fitted level goes from a tenth of its way to nine tenths."""
    outline = found.outline(with_cycle=False)
    middles = [(each.start + each.stop) / 2 for each in (first, last)]
    start, end = np.interp(middles, outline.rows, outline.values)
    shares = (outline.values - start) / ((end - start) or math.inf)
    stop = int(np.argmax(shares >= 0.9))
    if not (earlier := np.flatnonzero(shares[:stop] <= 0.1)).size:
        return None
    part = outline[np.array([earlier[-1], stop])]
    return (*part.rows.tolist(),) if np.ptp(part.times) < _SHORT_OF_THE_RECORD else None


def _cycle_of(found: Description, gauge: Gauge) -> MeasuredCycle | None:
    """Measure a cycle on the rows at its troughs, and on those at its crests."""
    if not found.closest_cycle:
        return None
    readings, waveform = found.closest_cycle[0] or gauge.readings, found.closest_cycle[1]
    heights = waveform.at(readings.times)
    low, high = quantiles_of(np.sort(heights), (_CREST, 1 - _CREST))
    trough, crest = (
        gauge.among(readings[at], found.curve) for at in (heights <= low, heights >= high)
    )
    if crest.value - trough.value > _CLEAR_CYCLE * math.hypot(trough.error, crest.error):
        return MeasuredCycle(
            waveform.frequency, crest.value - trough.value, (trough.value, crest.value)
        )
    return MeasuredCycle(waveform.frequency, waveform.swing, None)
