"""From a series' times and missing values to the result's keys for --rate."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.structs import struct
from streamq.entries import CommonRate
from streamq.inference.measuring.course import Course
from streamq.inference.rates import channels
from streamq.inference.rates.counts import Counts
from streamq.inference.rates.exposure import Arrivals, Exposure, exposure_of
from streamq.inference.selected_rows import time_knots
from streamq.pipeline.parts import RateShapes
from streamq.results.keys import finite
from streamq.results.timeline import Timeline, absolute_unit, movement_of, unit_of
from streamq.runtime.workspace import Workspace
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.theory.grid import PICTURE_BLOCKS
from streamq.wording.finding import finding_of_a_rate
from streamq.wording.movements import Moment, Movement

_FEWEST_ROWS = 64  # for a warning. With fewer, no change of rate is plain


@struct
class ReferenceRate:
    """The live time and the common rate that each channel's rate is compared with."""

    exposure: Exposure
    common: CommonRate | None = None
    """The change of rate that they share, if they are judged against their median."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, sampled: Sequence[Arrivals], times: Series, alpha: float | None) -> "ReferenceRate":
        """Estimate it from some of the channels. With no `alpha`, only the live time is found."""
        exposure = exposure_of(sampled)
        if alpha is None or len(sampled) < channels.FEWEST_CHANNELS or not exposure.live[-1]:
            return cls(exposure)
        pool, count = channels.typical_channel(sampled, exposure)
        rate = _Rate(pool, exposure, times, alpha, count)
        common = CommonRate(
            rate_shape="steady", p_rate=rate.counts.p_value, changes=[], finding=None
        )
        if common.p_rate < alpha:
            moved, units = movement_of("rate", rate.course(), rate.moments), f"per {unit_of(times)}"
            text = finding_of_a_rate(
                replace(moved, subject="The rate of the median channel"), units
            )
            for change in moved.changes:  # the pool's rows are no one series'
                change |= {"row": None, "row_low": None, "row_high": None}
            common |= {"rate_shape": moved.course.shape, "changes": moved.changes, "finding": text}
            common |= {"rate_ends": _ends_of(moved.course), "rate_units": units}
        return cls(channels.as_clock(pool, exposure), common)


def arrivals_of(knots: tuple[Array, Array], runs: Array, times: Series) -> Arrivals:
    """From some rows with their stored times, and the stored range of times of each run."""
    dead_times = np.empty((0, 2)) if times.dead_times is None else times.dead_times
    return Arrivals.of(knots[0], times.absolute(knots[1]), times.absolute(runs), dead_times)


def arrivals_in(chosen: Selection, workspace: Workspace) -> Arrivals:
    """Read when the selected rows came. They must have times."""
    assert chosen.times
    knots = time_knots(chosen.times.column, workspace)
    runs = ends = knots[1][None, [0, -1]]
    if chosen.origins:
        runs = chosen.origins.time_ranges(chosen.times.column, workspace).clip(*ends[0])
    return arrivals_of(knots, runs, chosen.times)


@struct
class Rates:
    """The rate of one series' rows, and the share of its values that are missing."""

    timeline: Timeline
    exposure: Exposure | None
    """The live time of the whole detector, if the series is one of its channels."""
    alpha: float
    after_looks: Callable[[float], float]
    """Corrects a single look's p-value for a monitor's repeated looks."""

    @property
    def p_value(self) -> float:
        """The p-value of a change in either."""
        return min((each.p_value for each in self._counts.values()), default=1.0)

    def warnings(self, *, is_asked: bool) -> list[str]:
        """What --rate leaves out if it `is_asked` for, and otherwise what it would have found."""
        if is_asked and not self.timeline.times:
            return ["without --time, --rate tests only the share of missing values"]
        if is_asked and not (self._rate and self._rate.counts.has_enough_rows):
            return ["there are too few distinct times for --rate to test more than long silences"]
        if is_asked:
            return []
        if self.timeline.record.fold.rows < _FEWEST_ROWS or not self.timeline.record.has_sample:
            return []
        names = {"rate": "rate of rows", "missing": "share of missing values"}
        return [
            f"the {names[name]} changes, which the verdict ignores. To test it, add --rate"
            for name, counts in self._counts.items()
            if counts.is_plain
        ]

    @cached_property
    def movements(self) -> list[Movement]:
        """The measured course of each of the two that changed."""
        found, timeline = [], self.timeline
        if self._rate and self.after_looks(self._rate.counts.p_value) < self.alpha:
            found.append(timeline.movement("rate", self._rate.course(), self._rate.moments))
        if self._missing and self.after_looks(self._missing.p_value) < self.alpha:
            row_time = timeline.duration / (timeline.record.fold.rows - 1)
            found.append(
                timeline.movement("missing", self._missing.course.converted(-1, 1, row_time))
            )
        return found

    def shapes(self) -> RateShapes:
        """The result's keys. Without times, the rate's shape is that of the missing share."""
        courses, times = (
            {each.quantity: each.course for each in self.movements},
            self.timeline.times,
        )
        rate, missing = courses.get("rate"), courses.get("missing")
        shaped = rate if times else missing
        return RateShapes(
            p_rate=self.p_value,
            rate_shape=shaped.shape if shaped else "steady",
            missing_shape=missing.shape if missing else "steady",
            rate_ends=_ends_of(rate) if rate else None,
            missing_ends=np.clip(_ends_of(missing), 0, 1).tolist() if missing else None,
            rate_units=f"per {unit_of(times)}" if rate else None,
        )

    def pictured(self, at_rows: Callable[[Array], Array]) -> dict[str, Array]:
        """The picture's arrays. `at_rows` gives the time of rows on its axis."""
        changed = {each.quantity for each in self.movements}
        arrays = self._rate.pictured(has_changed="rate" in changed) if self._rate else {}
        if self._missing:
            rows, share = self._missing.observed(PICTURE_BLOCKS)
            fit_rows, fit = self._missing.fitted(has_changed="missing" in changed)
            arrays |= {"missing_time": at_rows(rows), "missing": (1 - share).clip(0, 1)}
            arrays |= {"missing_fit_time": at_rows(fit_rows), "missing_fit": (1 - fit).clip(0, 1)}
        return arrays

    @property
    def _counts(self) -> dict[str, Counts]:
        found = {"rate": self._rate and self._rate.counts, "missing": self._missing}
        return {name: counts for name, counts in found.items() if counts}

    @cached_property
    def _rate(self) -> "_Rate | None":
        record, times = self.timeline.record, self.timeline.times
        if times is None:
            return None
        arrivals = arrivals_of(record.time_knots(), record.run_times(), times)
        exposure = self.exposure or arrivals.exposure
        if not (0 < exposure.live[-1] < np.inf and arrivals.times.size > 1):
            return None
        return _Rate(arrivals, exposure, times, self.alpha, first_row=self.timeline.first_row)

    @cached_property
    def _missing(self) -> Counts | None:
        if not (missing := self.timeline.record.sums.missing):
            return None
        rows, total = self.timeline.record.sample.rows, self.timeline.record.fold.rows
        before = np.arange(rows.size) * (total - missing) / rows.size
        return Counts(rows * 1.0, before, total - missing, total, self.alpha, is_share=True)


class _Rate:
    """The rate of some arrivals, in rows for each unit of the times."""

    def __init__(
        self,
        arrivals: Arrivals,
        exposure: Exposure,
        times: Series,
        alpha: float,
        channels: int = 1,
        first_row: int = 0,
    ) -> None:
        self._first_row = first_row
        self._arrivals, self._exposure, self._times = arrivals, exposure, times
        self._unit = absolute_unit(times)
        self._scale = self._unit / channels
        places, live = exposure.at(arrivals.times), float(exposure.live[-1])
        self.counts = Counts(
            places, arrivals.rows * 1.0, arrivals.total, live, alpha, is_share=False
        )

    def course(self) -> Course:
        """The measured course, whose positions are in live time."""
        return self.counts.course.converted(self._scale, 0, 1 / self._unit)

    def moments(self, positions: Sequence[float]) -> list[Moment]:
        """The moment at each of some live times."""
        absolute, times = self._exposure.time_at(np.array(positions)), self._times
        rows = np.ceil(np.interp(absolute, self._arrivals.times, self._arrivals.rows))
        return [
            Moment(
                self._first_row + int(row),
                finite(times.from_absolute(time)),
                times.clock.spelled(round(time * 1e6) * 1000) if times.clock else None,
            )
            for row, time in zip(rows, absolute.tolist(), strict=True)
        ]

    def pictured(self, *, has_changed: bool) -> dict[str, Array]:
        arrays, clock = {}, self._times.clock
        curves = {
            "rate": self.counts.observed(PICTURE_BLOCKS),
            "rate_fit": self.counts.fitted(has_changed=has_changed),
        }
        for name, (places, rates) in curves.items():
            times = self._exposure.time_at(places)
            arrays[f"{name}_time"] = (
                times if clock and clock.is_real else self._times.from_absolute(times)
            )
            arrays[name] = rates * self._scale
        return arrays


def _ends_of(course: Course) -> list[float]:
    return [course.first.value, course.last.value]
