"""From a measured course to the result's entries, with times, dates and files."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from streamq.core.columns import ArrayColumn
from streamq.core.structs import struct
from streamq.entries import Change, Step
from streamq.inference.measuring.course import Course
from streamq.inference.selected_rows import SelectedRows
from streamq.results.keys import finite
from streamq.sources.calendars import SECOND
from streamq.sources.series import Series
from streamq.wording.movements import Moment, Movement
from streamq.wording.units import time_unit

_SUBJECTS = {
    "level": "The level",
    "spread": "The spread",
    "rate": "The rate",
    "missing": "The share of missing values",
}


@struct
class Timeline:
    """Tells when a record's rows came, and in which files."""

    record: SelectedRows
    times: Series | None
    labels: list[str]
    first_row: int = 0
    """The number that the first row has, if the record is the later part of a longer one."""

    @property
    def duration(self) -> float:
        """The time from the first row to the last, in the user's units."""
        return self.record.span * float(self.times.scale if self.times else 1)

    def moments(self, positions: Sequence[float]) -> list[Moment]:
        """The moment of the row at each position."""
        rows, times = (
            [min(max(math.ceil(at), 0), self.record.fold.rows - 1) for at in positions],
            self.times,
        )
        if times is None or not rows:
            return [Moment(self.first_row + row, None, None) for row in rows]
        stored, dates = self.record.times_at(rows), list[str | None]([None] * len(rows))
        if times.clock:
            instants = replace(times, column=ArrayColumn(stored)).instants().read(0, stored.size)
            dates = [times.clock.spelled(int(instant)) for instant in instants]
        return [
            Moment(self.first_row + row, finite(times.in_units(float(time))), date)
            for row, time, date in zip(rows, stored, dates, strict=True)
        ]

    def movement(
        self,
        quantity: str,
        course: Course,
        locate: Callable[[Sequence[float]], list[Moment]] | None = None,
    ) -> Movement:
        """A course in the user's units, whose positions are rows unless `locate` is given."""
        movement = movement_of(quantity, course, locate or self.moments)
        rows = [
            min(each.row - self.first_row, self.record.fold.rows - 1) for each in movement.changes
        ]
        for change, file in zip(movement.changes, rows and self.record.files_at(rows), strict=True):
            change["file"] = None if file is None else self.labels[file]
        return movement

    def steps_among(self, changes: Sequence[Change]) -> list[Step]:
        """The result's `steps`: those of the level, each with the time of the row before it."""
        steps = [each for each in changes if (each.quantity, each.kind) == ("level", "step")]
        moments = self.moments([step.row - self.first_row - 1 for step in steps])
        return [
            Step(
                {key: step[key] for key in ("row", "time", "before", "after", "date")},
                time_before=moment.time,
                date_before=moment.date,
            )
            for step, moment in zip(steps, moments, strict=True)
        ]


def movement_of(
    quantity: str, course: Course, locate: Callable[[Sequence[float]], list[Moment]]
) -> Movement:
    """A course in the user's units, with the result's entry for each event, but for its file."""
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
    return Movement(quantity, _SUBJECTS[quantity], course, changes, locate)


def absolute_unit(times: Series | None) -> float:
    """The user's unit of time, in that of `Series.absolute`."""
    return times.clock.unit / SECOND if times and times.clock else 1.0


def unit_of(times: Series | None) -> str:
    """The unit that a slope is per, and that a period is in."""
    return time_unit(times.name, times.units) if times else "row"
