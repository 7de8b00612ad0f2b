"""From a quantity's measured course to a result's `changes` and `steps`."""

from collections.abc import Sequence

from streamq.core.structs import struct
from streamq.entries import Change, Step
from streamq.inference.measuring.course import Course
from streamq.results.keys import finite
from streamq.results.timeline import Locator, Timeline


@struct
class Movement:
    """A quantity's course in the user's units, with the result's entry for each of its events."""

    quantity: str
    course: Course
    changes: list[Change]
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
        files = timeline.files_of([each.row for each in changes]) if timeline else ()
        for change, file in zip(changes, files, strict=False):
            change["file"] = file
        return cls(quantity, course, changes, locate)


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
