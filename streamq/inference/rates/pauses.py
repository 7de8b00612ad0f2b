"""A rate's silences as part of its course: each is a step down to 0, and one back."""

from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.measuring.course import Course
from streamq.inference.measuring.events import Event
from streamq.inference.measuring.gauge import Measured

_OVERDUE = 5  # usual gaps, within which the next row comes 99 times in 100
_NEAR_ROWS = 400  # beside a silence, which give the rate there to 5%


@struct
class Tally:
    """The number of rows up to each of some places in live time."""

    places: Array
    running: Array
    """The same times, with the silences taken out."""
    rows: Array

    def rate_between(self, start: float, stop: float) -> Measured:
        """The rate between two running times."""
        before, after = np.interp([start, stop], self.running, self.rows).tolist()
        places, time = np.interp([start, stop], self.running, self.places), (stop - start) or np.inf
        return Measured((after - before) / time, (after - before) ** 0.5 / time, *places)

    def counts_in(self, bins: int) -> Array:
        """The counts in equal bins of the running time."""
        edges = np.linspace(0, self.running[-1], bins + 1)
        return np.diff(np.interp(edges, self.running, self.rows))

    def running_at(self, place: float) -> float:
        return float(np.interp(place, self.places, self.running))


def with_silences(course: Course, tally: Tally, gaps: Array, usual: float, width: float) -> Course:
    """Add the silences that follow the tally's places `gaps` to the course of the counts.

    Rows come a time `usual` apart, and were counted in bins of that `width`.
    """
    silent = tally.running[gaps]
    # A step of the counts at a silence is already measured by that silence's two sides.
    events = [
        event
        for event in course.events
        if np.abs(tally.running_at(event.positions[0]) - silent).min() > 1.5 * width
    ]
    steps = [tally.running_at(each.positions[0]) for each in events if each.kind == "step"]
    bounds = np.array([0, *steps, *silent, tally.running[-1]])
    near = np.inf if course.is_flat else max(width, _NEAR_ROWS * usual)
    first, last = course.first, course.last
    for gap in gaps.tolist():
        (start, stop), (before, after) = tally.places[gap : gap + 2], tally.running[gap : gap + 2]
        silence, unknown = (
            Measured(0.0, 0.0, start, stop, is_a_silence=True),
            max(after - before - usual, 0),
        )
        # The rows between two known ones may be on either side, and the next was due any time.
        likely, most = unknown / 2, min(2 * unknown + _OVERDUE * usual, (stop - start) / 2)
        if gap == 0:
            first = silence
        else:
            since = bounds[bounds < before].max(initial=0)
            rate = tally.rate_between(max(since, before - near), before)
            positions = start + likely, start, start + most, start
            events.append(Event("step", positions, rate, silence, rate.value))
        if gap + 2 == tally.places.size:
            last = silence
        else:
            until = bounds[bounds > after].min(initial=tally.running[-1])
            rate = tally.rate_between(after, min(until, after + near))
            positions = stop - likely, stop - most, stop, stop - most
            events.append(Event("step", positions, silence, rate, rate.value))
    sides = [side for each in events if each.kind == "step" for side in (each.before, each.after)]
    seen = sorted([*sides, course.lowest, course.highest], key=lambda each: each.value)
    return replace(
        course,
        shape="steps",
        events=sorted(events, key=lambda event: event.positions[0]),
        first=first,
        last=last,
        lowest=seen[0],
        highest=seen[-1],
        end_parts=None,
        has_net_change=course.has_net_change or not (first.value and last.value),
        is_straight=False,
        steepest=None,
    )
