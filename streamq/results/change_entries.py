"""From a quantity's measured course to a result's `changes`, `excursions` and `steps`."""

import heapq
from collections.abc import Sequence
from itertools import islice

import numpy as np

from streamq.core.structs import struct
from streamq.entries import Change, Excursion, Step
from streamq.inference.excursions.recurrence import REGULAR, regular_gaps
from streamq.inference.excursions.sizing import MeasuredExcursion
from streamq.inference.measuring.course import Course
from streamq.inference.measuring.events import Event
from streamq.inference.measuring.returns import alike
from streamq.results.keys import finite
from streamq.results.timeline import Locator, Timeline

_MOST_LISTED = 24  # excursions of a quantity. Placing each takes a read of the times


@struct
class Movement:
    """A quantity's course in the user's units, with the result's entry for each of its events."""

    quantity: str
    course: Course
    changes: list[Change]
    excursions: list[tuple[MeasuredExcursion, Excursion]]
    """The largest of the course's, from the largest down, each with its entry."""
    locate: Locator
    """Gives the moments of some of the course's positions."""

    @classmethod
    def of(
        cls, quantity: str, course: Course, locate: Locator, timeline: Timeline | None
    ) -> "Movement":
        """Place a course's events. With no `timeline`, their files are not known."""
        moments = iter(locate([at for event in course.events for at in event.positions]))
        changes = []
        for event in course.events:
            own = dict(zip(("", "_low", "_high", "_before"), moments, strict=False))
            changes.append(
                Change(
                    quantity=quantity,
                    kind=event.kind,
                    **{f"row{end}": at.row for end, at in own.items() if end != "_before"},
                    **{f"time{end}": at.time for end, at in own.items()},
                    **{f"date{end}": at.date for end, at in own.items()},
                    before=finite(event.before.value),
                    after=finite(event.after.value),
                    file=None,
                    size=finite(event.size),
                )
            )
        listed = _largest(course.excursions)
        entries = [_entry_of(each, quantity, locate) for each in listed]
        placed: list[Change | Excursion] = [*changes, *entries]
        files = timeline.files_of([each.row for each in placed]) if timeline else ()
        for entry, file in zip(placed, files, strict=False):
            entry["file"] = file
        return cls(quantity, course, changes, list(zip(listed, entries, strict=True)), locate)

    @property
    def highest(self) -> float:
        """The highest value that was measured."""
        course, cycle = self.course, self.course.cycle
        tops = [*(each.peak for each in course.excursions), *((cycle and cycle.levels) or ())]
        return max([course.highest.value, *tops, *(course.swings or ())[:2]])

    @property
    def largest_excursions(self) -> list[tuple[MeasuredExcursion, Excursion]]:
        """The largest excursion, and then the largest that goes the other way."""
        others = (e for e in self.excursions if e[0].height * self.excursions[0][0].height < 0)
        return [*self.excursions[:1], *islice(others, 1)]

    def change_of(self, event: Event) -> Change:
        """The result's entry for one of the course's events."""
        return self.changes[self.course.events.index(event)]

    def steps_with(self, others: Sequence[Step]) -> bool:
        """Whether it is one step and no more, at the row of the only one of the `others`."""
        own = [self.change_of(each) for each in self.course.stairs]
        return len(own) == len(others) == 1 and own[0].row_low <= others[0].row <= own[0].row_high

    def interval_between(self, excursions: Sequence[MeasuredExcursion]) -> float | None:
        """The time from each excursion to the next, if they come regularly."""
        starts = np.array([each.start for each in excursions])
        if (is_regular := regular_gaps(starts)) is None:
            return None
        gaps, at = np.diff(starts), int(is_regular.argmax())
        first, second = self.locate(starts[at : at + 2].tolist())
        lapse = (second.time or 0) - (first.time or 0) or second.row - first.row
        return float(lapse * gaps[is_regular].mean() / gaps[at])

    @property
    def is_pulsed(self) -> bool:
        """Whether the cycle is only the largest excursions again, one in each period."""
        cycle, largest = self.course.cycle, self.largest_excursions
        lapse = (
            cycle
            and largest
            and self.interval_between(alike(largest[0][0], self.course.excursions))
        )
        return bool(cycle and lapse and abs(lapse * cycle.frequency - 1) < REGULAR)


def _largest(excursions: Sequence[MeasuredExcursion]) -> list[MeasuredExcursion]:
    """The few that go furthest. Stops go further than any dip, and rank by their length."""
    deepest = -min((each.height for each in excursions), default=0)

    def size(each: MeasuredExcursion) -> tuple[float, float]:
        return (deepest, each.length) if each.is_a_stop else (abs(each.height), 0)

    return heapq.nlargest(_MOST_LISTED, excursions, key=size)


def _entry_of(excursion: MeasuredExcursion, quantity: str, locate: Locator) -> Excursion:
    start, end = locate(excursion[:2])
    return Excursion(
        quantity=quantity,
        **start._asdict(),
        **{f"{key}_end": value for key, value in end._asdict().items()},
        usual=finite(excursion.usual),
        peak=finite(excursion.peak),
        file=None,
    )


def steps_among(changes: Sequence[Change], timeline: Timeline) -> list[Step]:
    """The result's `steps`: those among the changes, each with the time of the row before it."""
    steps = [each for each in changes if each.kind == "step"]
    moments = timeline.moments([step.row - timeline.first_row - 1 for step in steps])
    return [
        Step(
            {key: step[key] for key in ("row", "time", "before", "after", "date")},
            time_before=moment.time,
            date_before=moment.date,
        )
        for step, moment in zip(steps, moments, strict=True)
    ]
