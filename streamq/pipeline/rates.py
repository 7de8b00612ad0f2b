"""From a series' times and missing values to the result's keys for --rate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.structs import struct
from streamq.inference.measuring.course import Course
from streamq.inference.rates.counts import Counts
from streamq.inference.rates.exposure import Arrivals, Exposure
from streamq.inference.selected_rows import run_times, time_knots
from streamq.pipeline.following import FollowedLine
from streamq.pipeline.options import Options
from streamq.results.change_entries import Movement
from streamq.results.keys import Keys, finite
from streamq.results.timeline import Moment, Timeline, absolute_per, absolute_unit, per_of
from streamq.runtime.workspace import Workspace
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.theory.grid import PICTURE_BLOCKS

_FEWEST_ROWS = 64  # for a warning. With fewer, no change of rate is plain


def arrivals_of(knots: tuple[Array, Array], runs: tuple[Array, Array], times: Series) -> Arrivals:
    """From some rows with their stored times, and each run's stored range of times and number."""
    dead_times = np.empty((0, 2)) if times.dead_times is None else times.dead_times
    arrivals = Arrivals.of(knots[0], times.absolute(knots[1]), times.absolute(runs[0]), dead_times)
    return replace(arrivals, numbers=runs[1]) if len(arrivals.runs) == runs[1].size else arrivals


def arrivals_in(chosen: Selection, workspace: Workspace) -> Arrivals:
    """Read when the selected rows came. They must have times."""
    assert chosen.times
    knots = time_knots(chosen.times.column, workspace)
    runs = run_times(chosen.times.column, knots[1][[0, -1]], chosen.origins, workspace)
    return arrivals_of(knots, runs, chosen.times)


@struct
class Rates:
    """The rate of one series' rows, and the share of its values that are missing."""

    timeline: Timeline
    exposure: Exposure | None
    """The live time of the whole detector, if the series is one of its channels."""
    options: Options
    after_looks: Callable[[float], float]
    """Corrects a single look's p-value for a monitor's repeated looks."""
    line: FollowedLine | None

    @property
    def p_value(self) -> float:
        """The p-value of a change in either."""
        return min((each.p_value for each in self._tested.values()), default=1.0)

    @property
    def tested_rate(self) -> "Rate | None":
        """The rate of the rows, if it was asked for and they have times."""
        return self._rate if self.options.rate else None

    def warnings(self) -> list[str]:
        """What --rate leaves out, or what it would have found if it had been given."""
        if self.options.rate and self.line and not self.line.rows:
            return ["under --peak, a summary's rate is judged by its alerts alone"]
        if self.options.rate and not self._times:
            return ["without --time, --rate tests only the share of missing values"]
        if self.options.rate and not (self._rate and self._rate.counts.has_enough_rows):
            return ["there are too few distinct times for --rate to test more than long silences"]
        record = self.timeline.record
        if self.options.rate or record.fold.rows < _FEWEST_ROWS or not record.has_sample:
            return []
        names = {"rate": "rate of rows", "missing": "share of missing values"}
        return [
            f"the {names[name]} changes, which the verdict ignores. To test it, add --rate"
            for name, counts in self._counts.items()
            if counts.is_plain
        ]

    @cached_property
    def movements(self) -> list[Movement]:
        """The measured course of each of the two that changed, or that is uneven."""
        found, timeline = [], self.timeline
        for name, counts in self._tested.items():
            if self._rate and name == "rate":
                found.append(self._rate.movement(timeline, has_changed=name in self._changed))
            else:
                row_time = timeline.duration / (timeline.record.fold.rows - 1)
                course = counts.course(has_changed=name in self._changed).converted(-1, 1, row_time)
                found.append(Movement.of(name, course, timeline.moments, timeline))
        return [each for each in found if each.quantity in self._changed or each.course.is_uneven]

    def keys(self) -> Keys:
        """The result's keys. Without times, the rate's shape is that of the missing share."""
        if not self.options.rate:
            return {}
        courses = {e.quantity: e.course for e in self.movements if e.quantity in self._changed}
        rate, missing, times = courses.get("rate"), courses.get("missing"), self._times
        shaped = rate if times else missing
        return {
            "p_rate": self.p_value,
            "rate_shape": shaped.shape if shaped else "steady",
            "missing_shape": missing.shape if missing else "steady",
            "rate_ends": end_values(rate) if rate else None,
            "rate_period": finite(1 / rate.cycle.frequency) if rate and rate.cycle else None,
            "missing_ends": np.clip(end_values(missing), 0, 1).tolist() if missing else None,
            "rate_units": f"per {per_of(times)[0]}" if self._rate else None,
        }

    def picture_arrays(self) -> dict[str, Any]:
        """The rate and the missing share for the picture, each as counted and as fitted."""
        arrays = dict[str, Array]()
        for name, counts in self._tested.items():
            fitted = counts.fitted(has_changed=name in self._changed)
            for key, (places, values) in (
                (name, counts.observed(PICTURE_BLOCKS)),
                (f"{name}_fit", fitted),
            ):
                if self._rate and name == "rate":
                    times = self.timeline.picture_times_at(self._rate.exposure.time_at(places))
                    arrays |= {f"{key}_time": times, key: values * self._rate.scale}
                else:
                    times = self.timeline.picture_times_of(places)
                    arrays |= {f"{key}_time": times, key: (1 - values).clip(0, 1)}
        return arrays

    @cached_property
    def _changed(self) -> list[str]:
        tested, alpha = self._tested.items(), self.options.alpha
        return [name for name, counts in tested if self.after_looks(counts.p_value) < alpha]

    @property
    def _tested(self) -> dict[str, Counts]:
        return self._counts if self.options.rate else {}

    @property
    def _counts(self) -> dict[str, Counts]:
        found = {"rate": self._rate and self._rate.counts, "missing": self._missing}
        return {name: counts for name, counts in found.items() if counts}

    @cached_property
    def _rate(self) -> "Rate | None":
        record, times = self.timeline.record, self._times
        if times is None:
            return None
        if self.line and self.line.rows:
            arrivals = arrivals_in(self.line.rows, record.workspace)
        else:
            arrivals = arrivals_of(record.time_knots(), record.run_times(), times)
        exposure = self.exposure or arrivals.exposure
        if not (0 < exposure.live[-1] < np.inf and arrivals.times.size > 1):
            return None
        return Rate(
            arrivals,
            exposure,
            times,
            self.options.alpha,
            first_row=self.timeline.first_row,
            rows_a_value=arrivals.total / record.fold.rows if self.line else 1,
        )

    @property
    def _times(self) -> Series | None:
        """The times of the rows. Those behind a line's positions are read again only if asked."""
        if not self.line:
            return self.timeline.times
        return self.line.rows.times if self.line.rows and self.options.rate else None

    @cached_property
    def _missing(self) -> Counts | None:
        if not (missing := self.timeline.record.sums.missing):
            return None
        rows, total = self.timeline.record.sample.rows, self.timeline.record.fold.rows
        before = np.arange(rows.size) * (total - missing) / rows.size
        return Counts(rows * 1.0, before, total - missing, total, self.options.alpha, is_share=True)


@struct
class Rate:
    """The rate of some arrivals, in rows for each unit of the times."""

    arrivals: Arrivals
    exposure: Exposure
    times: Series
    alpha: float
    channels: int = 1
    """How many channels' arrivals were pooled."""
    first_row: int = 0
    rows_a_value: float = 1
    """How many arrivals make one row of the result, as a stretch does under --peak."""

    @cached_property
    def counts(self) -> Counts:
        """The arrivals against live time, with their test."""
        arrivals, live = self.arrivals, float(self.exposure.live[-1])
        places, rows, clock = (
            self.exposure.at(arrivals.times),
            arrivals.rows * 1.0,
            self.exposure.time_at,
        )
        return Counts(places, rows, arrivals.total, live, self.alpha, is_share=False, clock=clock)

    @property
    def scale(self) -> float:
        """The factor from the rate of `counts` to that of one channel, in the user's units."""
        return absolute_per(self.times) / self.channels

    def movement(self, timeline: Timeline | None, *, has_changed: bool) -> Movement:
        """The measured course, whose positions are in live time."""
        course = self.counts.course(has_changed=has_changed)
        course = course.converted(self.scale, 0, 1 / absolute_unit(self.times))
        moved = Movement.of("rate", course, self._locate, timeline)
        # A channel that dies between two runs has no row in the first that lacks it. So the file
        # is the one that was being written by the time that the change had surely come.
        places = [event.positions[2] for event in course.events]
        places += [each.start + each.length / 20 for each, _ in moved.excursions]
        numbers = self.exposure.files_at(self.exposure.time_at(np.array(places)))
        entries = [*moved.changes, *(entry for _, entry in moved.excursions)]
        for entry, number in zip(entries, numbers.tolist(), strict=True):
            entry["file"] = timeline.labels[number] if timeline and number >= 0 else entry["file"]
        return moved

    def _locate(self, live_times: Sequence[float]) -> list[Moment]:
        absolute = self.exposure.time_at(np.array(live_times))
        rows = np.ceil(
            np.interp(absolute, self.arrivals.times, self.arrivals.rows) / self.rows_a_value
        )
        places = zip(rows.tolist(), absolute.tolist(), strict=True)
        return [Moment.at(self.first_row + int(row), time, self.times) for row, time in places]


def end_values(course: Course) -> list[float]:
    """A quantity's values in the first and the last stretch of the record."""
    return [course.first.value, course.last.value]
