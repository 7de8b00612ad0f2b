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
from streamq.inference.change.blocks import Readings
from streamq.inference.change.description import Description
from streamq.inference.excursions.sizing import MeasuredExcursion
from streamq.inference.measuring.events import Event, measured_bends, measured_steps, moves, row_at
from streamq.inference.measuring.gauge import Gauge, Measured
from streamq.inference.measuring.parts import Parts
from streamq.inference.measuring.swings import Swings
from streamq.theory.grid import PICTURE_BLOCKS

MINOR = 0.25
"""A movement under this share of a quantity's range hardly shows in a plot, and is not reported."""

_STAIR = 0.1  # of the range. Between level stretches, a plot shows so small a step too
_MOST = 0.7  # of the range, which steps must span to be all that happens
_ONE_WAY = 0.8  # of the range, which a net change must be to be called a rise or a fall
_BY_CHANCE = 2.5  # standard errors, by which noise alone puts out the furthest of 64 stretches
# The net change compares the outer tenths, or thirds or halves if those cannot show it.
_END_PARTS = (10, 3, 2)
# With a slope of at least this z, the outer tenths differ by over four standard errors.
_STRONG_SLOPE = 8
# Wandering noise is at least this many times as large as neighbouring blocks suggest.
_WANDERING_NOISE = 2
# The extremes are sought among so many equal parts. The figure shows the finer division.
_PARTS = (16, PICTURE_BLOCKS)
_FEWEST_IN_A_PART = 3  # readings, whose median is no lone spike
# If crests and troughs differ by this many standard errors, their levels are worth giving too.
_CLEAR_CYCLE = 7
# A change is concentrated if it goes between two shares of its way within a share of the record.
# For the first, a line takes 0.72. The second is a ramp that holds over half of a longer drift.
_STEEP_PARTS = ((0.1, 0.9, 0.6), (0.2, 0.75, 0.1))
# The share of the rows that count as a crest. Their median is 99% of the way to a sine's top.
_CREST = 0.1
_OUTSIDE_ITS_TENTH = 0.25  # of the range. A line's end is 0.04 from its tenth, and a cubic's 0.12
_value = attrgetter("value")


class MeasuredCycle(NamedTuple):
    """A cycle's frequency, in cycles over the record, and its highest less its lowest value."""

    frequency: float
    size: float
    levels: Sequence[float] | None
    """The values at its troughs and its crests. None if it is too weak to give more than a size."""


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
    excursions: Sequence[MeasuredExcursion] = ()
    swings: Swings | None = None

    @classmethod
    def steady(cls, whole: Measured) -> "Course":
        """The course of a quantity that keeps one value."""
        return cls("steady", [], whole, whole, whole, whole, is_flat=True)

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

    @property
    def largest_change(self) -> float:
        """The larger of the movement and any excursion's height."""
        return max([self.movement, *(abs(each.height) for each in self.excursions)])

    @property
    def is_uneven(self) -> bool:
        """Whether there is anything to say of it."""
        return bool(self.largest_change or self.swings)

    @property
    def shows_its_cycle(self) -> bool:
        return bool(self.cycle and self.cycle.size > MINOR * self.extent)

    @property
    def goes_one_way(self) -> bool:
        """Whether the net change is most of the range. Within its end stretches, a rise goes on."""
        inner = [self.first.value, self.last.value]
        for each, sign in (self.lowest, 1), (self.highest, -1):
            if self.first.stop <= each.middle <= self.last.start:
                inner.append(each.value + sign * _BY_CHANCE * each.error)
        return abs(self.net_change) >= max(_ONE_WAY * (max(inner) - min(inner)), self.extent / 2)

    @property
    def has_a_clear_range(self) -> bool:
        return self.extent > _BY_CHANCE * (self.lowest.error + self.highest.error)

    @property
    def stairs(self) -> list[Event]:
        """The steps that show, if they are all that happens: the level holds between them."""
        steps = [e for e in self.events if e.kind == "step" and e.size >= _STAIR * self.extent]
        sides = [side.value for step in steps for side in (step.before, step.after)]
        levels = np.array([self.first.value, *sides, self.last.value])
        holds = np.abs(levels[1::2] - levels[::2]).max() < MINOR * self.extent
        return steps if steps and holds and np.ptp(sides) >= _MOST * self.extent else []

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

        def excursion(of: MeasuredExcursion) -> MeasuredExcursion:
            usual, peak = origin + factor * of.usual, origin + factor * of.peak
            back = None if of.back is None else origin + factor * of.back
            return of._replace(
                start=position(of.start), stop=position(of.stop), usual=usual, peak=peak, back=back
            )

        lowest, highest = sorted(map(value, (self.lowest, self.highest)), key=_value)
        cycle = self.cycle
        if cycle:
            levels = cycle.levels and sorted(origin + factor * each for each in cycle.levels)
            cycle = MeasuredCycle(
                cycle.frequency / duration, abs(factor) * cycle.size, levels or None
            )
        swings = self.swings
        if swings:
            low, high = sorted(origin + factor * each for each in swings[:2])
            swings = Swings(low, high, swings.lapse * duration)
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
            excursions=list(map(excursion, self.excursions)),
            swings=swings,
        )


def course_of(found: Description, gauge: Gauge, trend: int = 0) -> Course:
    """Measure what the model has placed. `trend` is the sign of a significant trend, or 0."""
    steps, total = measured_steps(found, gauge), found.quantity.rows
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
    for parts in divisions:
        is_bent = bool(bends) and parts is divisions[0]
        extremes = parts.extremes(seen, wanders=wanders, is_bent=is_bent)
        seen += [gauge.on(span, found.precision)._replace(error=parts.error) for span in extremes]
    lowest, highest = (pick(map(gauge.within_reach, seen), key=_value) for pick in (min, max))
    if first is last and highest.value > lowest.value:  # it wanders, where the model saw nothing
        stop, start = _inner_bounds(gauge.readings, total, end_parts := _END_PARTS[0])
        first, last = gauge.on((0, stop), math.inf), gauge.on((start, total), math.inf)
        has_net_change = moves(first, last, last.value - first.value)
    # A curve that settles within its first tenth begins at its extreme, and not at that tenth's.
    for each in (lowest, highest) if bends else ():
        own = first if each.start == 0 else last if each.stop == total else each
        if abs(each.value - own.value) > _OUTSIDE_ITS_TENTH * (highest.value - lowest.value):
            first, last = (each, last) if own is first else (first, each)
            end_parts, has_net_change = None, True
    return Course(
        shape=found.shape_with(steps=bool(steps), bends=bool(found.bends)),
        events=sorted(steps + bends, key=lambda event: event.positions[0]),
        first=first,
        last=last,
        lowest=lowest,
        highest=highest,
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

    def ends(stop: int, start: int) -> tuple[Measured, Measured]:
        return gauge.on((0, stop), found.precision), gauge.on((start, total), found.precision)

    if steps and found.is_flat:
        first, last = steps[0].before, steps[-1].after
        return first, last, None, moves(first, last, last.value - first.value)
    if steps or has_bends:
        stop, start = tenths = _inner_bounds(readings, total, _END_PARTS[0])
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
        first, last = ends(*_inner_bounds(readings, total, parts))
        if (last.value - first.value) * (trend or rise) > 0:
            return first, last, parts, True
    whole = gauge.on((0, total), math.inf)
    return whole, whole, None, False


def _inner_bounds(readings: Readings, total: int, parts: int) -> Span:
    """The row after the first of so many parts, and the one at which the last begins."""
    count = max(readings.size // parts, _FEWEST_IN_A_PART)
    return row_at(count, readings, total), row_at(readings.size - count, readings, total)


def _steepest(found: Description, first: Measured, last: Measured) -> tuple[float, float] | None:
    """The rows between which the fitted level goes most of its way, if they are few."""
    outline = found.outline(with_cycle=False)
    start, end = np.interp([first.middle, last.middle], outline.rows, outline.values)
    shares = (outline.values - start) / ((end - start) or math.inf)
    for low, high, longest in _STEEP_PARTS:
        stop = int(np.argmax(shares >= high))
        part = outline[np.append(np.flatnonzero(shares[:stop] <= low)[-1:], stop)]
        if part.size == 2 and np.ptp(part.times) < longest:
            return (*part.rows.tolist(),)
    return None


def _cycle_of(found: Description, gauge: Gauge) -> MeasuredCycle | None:
    """Measure a cycle on the rows at its troughs, and on those at its crests."""
    if not found.closest_cycle:
        return None
    readings, waveform = found.closest_cycle[0] or gauge.readings, found.closest_cycle[1]
    heights = waveform.at(readings.times)
    low, high = quantiles_of(np.sort(heights), (_CREST, 1 - _CREST))
    trough, crest = (
        gauge.within_reach(gauge.among(readings[at], found.curve))
        for at in (heights <= low, heights >= high)
    )
    size = max(crest.value - trough.value, 0)
    is_clear = size > _CLEAR_CYCLE * math.hypot(trough.error, crest.error)
    return MeasuredCycle(
        waveform.frequency, size, (trough.value, crest.value) if is_clear else None
    )
