"""The changes of a series' level and spread, measured and in the user's units."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, offsets
from streamq.core.caching import cached_property
from streamq.core.choices import tolerance_size
from streamq.core.structs import struct
from streamq.entries import ChangedBand
from streamq.inference.band import FEWEST_VALUES, Band, changed_band
from streamq.inference.change.change_analysis import ChangeAnalysis
from streamq.inference.change.description import Description
from streamq.inference.measuring.course import Course
from streamq.inference.measuring.gauge import Measured, SpreadGauge
from streamq.inference.measuring.level_and_spread import Courses, level_courses, spread_courses
from streamq.inference.measuring.returns import with_excursions
from streamq.inference.measuring.swings import Swings, swings_in
from streamq.results.change_entries import Movement, steps_among
from streamq.results.keys import Keys, finite
from streamq.results.timeline import Timeline, unit_of

# Shares of a stretch at which its fitted level is taken. Their median is the level's there.
_PROBES = (np.arange(128) + 0.5) / 128
# With more cycles than this in a stretch, the probes would alias, and the cycle's median is zero.
_RESOLVED_CYCLES = 6
_PROBED_AT_ONCE = 1024  # stretches, whose probes take 1 MiB

# A change of level or spread with a higher p-value may be chance, and must not hide a band.
_CLEAR = 1e-3
# A fitted change is taken as this much larger, since its size is uncertain.
_MARGIN = 1.5
# The offsets of a few dozen runs span this many standard deviations.
_SCATTERS = 3


def steady_keys() -> Keys:
    """The keys of a series whose level and spread did not change."""
    sizes = dict.fromkeys(("level_change", "net_change", "spread_change"), 0.0)
    return {"shape": "steady", "spread_shape": "steady", **sizes, "steps": []}


@struct
class Changes:
    """A series with the models of its level and its spread. Each is None if it did not change."""

    timeline: Timeline
    analysis: ChangeAnalysis
    level: Description | None
    spread: Description | None
    trend: int
    """The sign of a significant trend, or 0."""

    @property
    def movements(self) -> list[Movement]:
        """The measured course of each of the two that changed, or that flares or swings."""
        return [each for each in (self._level, self._spread) if each]

    @property
    def has_moved(self) -> bool:
        """Whether the rows bear out a change of the level."""
        return bool(self._level_courses and self._level_courses.reported.movement)

    @property
    def is_by_means(self) -> bool:
        """Whether rounding hides the level's change from medians."""
        return bool(self._level_courses and self._level_courses.by_means)

    def keys(self, tolerance: float | str | None, *, has_changed: bool, is_summary: bool) -> Keys:
        """The result's keys for the level and the spread. A monitor's record `is_summary`."""
        keys = steady_keys()
        keys["level_scatter"] = finite(self._scatter and self._scale * self._scatter)
        if has_changed and (bursts := self.analysis.bursts(self.level)):
            keys |= {
                "burst_share": bursts.share,
                "burst_height": finite(self._scale * bursts.height),
            }
        if self._spread:
            spread = self._spread.course
            keys |= {"spread_shape": spread.shape, "spread_change": finite(spread.net_change)}
        if not (self._level and self._level_courses):
            return keys
        level = self._level.course
        if cycle := level.cycle:
            keys |= {"period": finite(1 / cycle.frequency), "cycle_change": finite(cycle.size)}
            keys["period_units"] = unit_of(self.timeline.times)
        return keys | {
            "shape": level.shape,
            "steps": steps_among(self._level.changes, self.timeline),
            "step_resolution": self._step_resolution(level) if is_summary else None,
            "level_change": finite(level.largest_change),
            "net_change": finite(self._scale * self._level_courses.by_quantiles.net_change),
            "by_means": self.is_by_means,
            "tolerated": tolerance is not None and self._is_within_tolerance(tolerance, level),
        }

    def noise(self) -> float:
        """The spread of the rows about the level, or 0 if neither of the two changed."""
        if not self.movements:
            return 0.0
        record, level = self.timeline.record, self.level.curve if self.level else None
        gauge = SpreadGauge(record, self.analysis.quantities, level)
        return self._scale * gauge.on((0, record.fold.rows), np.inf).value

    def medians(self) -> tuple[float, float] | None:
        """The lowest and the highest median, if rounding made means stand in for them."""
        if not (self._level_courses and self._level_courses.by_means):
            return None
        medians = self._in_units(self._level_courses.by_quantiles, self._centre)
        return medians.lowest.value, medians.highest.value

    def test_bands(
        self, tolerance: float | str | None, p_level: float, doubt: float
    ) -> Band | None:
        """Find the band of values whose share changed most, beyond what these changes explain.

        `doubt` is a shift that a fit may have left. It is None with too few values, or no sample.
        """
        record, shift, stretch = self.timeline.record, 0.0, 0.0
        if record.sums.used < FEWEST_VALUES or not record.has_sample:
            return None
        if self.level and p_level < _CLEAR:
            extent = self.level.extent + self.level.swing + _SCATTERS * (self._scatter or 0)
            shift = _MARGIN * extent * self.analysis.quantities.unit
        if self.spread and self.analysis.p_spread < _CLEAR:
            spreads = self.spread.outline(with_cycle=True).values
            stretch = _MARGIN * (np.ptp(spreads) + self.spread.swing) / max(spreads.min(), 1e-9)
        if tolerance is not None:
            shift = max(shift, self._size_of(tolerance) / float(self.timeline.chosen.values.scale))
            if isinstance(tolerance, str):  # a gain moves each value in proportion
                stretch = max(stretch, tolerance_size(tolerance, 1.0))
        shift += doubt
        shift += record.rounding_step if shift or stretch else 0
        return changed_band(record.count_table(), lambda values: shift + stretch * np.abs(values))

    def band_entry(self, band: Band) -> ChangedBand:
        """The result's entry for a band."""
        record = self.timeline.record
        ends = np.array([band.low, band.high]) + float(record.centre)
        low, high = map(finite, self.timeline.chosen.values.in_units(ends))
        row = int(record.row_at(np.array([band.share_of_record]))[0])
        shares = {"share_before": band.share_before, "share_after": band.share_after}
        return ChangedBand(low=low, high=high, **shares, row=row)

    def level_between(self, starts: Array, ends: Array) -> Array:
        """The fitted level, in the series' units, in the stretches between some stored times."""
        elapsed = offsets(np.append(starts, ends), self.timeline.record.ends[0]).reshape(2, -1)
        parts = np.array_split(elapsed, starts.size // _PROBED_AT_ONCE + 1, axis=1)
        levels = np.concatenate([self._median_fitted_level(*part) for part in parts])
        return np.asarray(self._centre + self._scale * levels, np.float64)

    def _size_of(self, tolerance: float | str) -> float:
        """A tolerance in the series' units. One such as "0.1%" is a share of the median."""
        return float(tolerance_size(tolerance, float(self._centre)))

    @cached_property
    def _scatter(self) -> float | None:
        """How far the level scatters about its description, in readings."""
        return self.analysis.scatter(self.level)

    @cached_property
    def _level_courses(self) -> Courses | None:
        record = self.timeline.record
        return level_courses(record, self.analysis, self.level, self.trend) if self.level else None

    @cached_property
    def _level(self) -> Movement | None:
        courses, swings = self._level_courses, self._swings()
        found = self.analysis.excursions(has_changed=bool(self.level))
        if not (courses or found or swings):
            return None
        record, unit = self.timeline.record, self.analysis.quantities.unit
        course = courses.reported if courses else Course.steady(Measured(0, 0, 0, record.fold.rows))
        if self.is_by_means:  # between two rounded values, a median flips by a whole step
            found = [each for each in found if abs(each.height) * unit > record.rounding_step]
        course = with_excursions(replace(course, swings=swings), found)
        if self.level and course.shape == "steady":
            wanders = course.movement and not self.level.estimate.offset_cuts
            course = replace(course, shape="curved" if wanders or course.excursions else "steady")
        course = self._in_units(course, self._centre)
        return Movement.of("level", course, self.timeline.moments, self.timeline)

    def _swings(self) -> Swings | None:
        """The level's swings about its course, if they are many times the noise."""
        if not self._scatter:
            return None
        readings = self.analysis.quantities.sample
        if self.level and self.has_moved:
            readings = self.level.curve.residuals(readings)
        return swings_in(readings)

    @cached_property
    def _spread(self) -> Movement | None:
        if not self.spread:
            return None
        level = self.level.curve if self.level else None
        courses = spread_courses(self.timeline.record, self.analysis, self.spread, level)
        course = self._in_units(with_excursions(courses.reported, []), 0.0)
        if bool(course.movement) == (course.shape == "steady"):  # the rows overrule the model
            course = replace(course, shape="curved" if course.movement else "steady")
        return Movement.of("spread", course, self.timeline.moments, self.timeline)

    def _median_fitted_level(self, starts: Array, ends: Array) -> Array:
        """The fitted level's median, in readings, between times that count from the first row."""
        assert self.level
        record, curve = self.timeline.record, self.level.curve
        sample, first = self.analysis.quantities.sample, record.elapsed.searchsorted(starts)
        counts = record.elapsed.searchsorted(ends, "right") - first
        probes = (first + np.outer(_PROBES, counts)).astype(np.intp).clip(0, sample.size - 1)
        levels = curve.level_at(sample.rows[probes], sample.times[probes])
        if cycle := curve.waveform:
            is_resolved = (ends - starts) / record.span * cycle.frequency < _RESOLVED_CYCLES
            times = (starts + np.outer(_PROBES, ends - starts)) / record.span
            levels += cycle.at(times) * is_resolved
        return np.asarray(np.median(levels, axis=0))

    def _is_within_tolerance(self, tolerance: float | str, level: Course) -> bool:
        """Whether the level's whole movement is under the tolerance."""
        assert self.level
        # Run offsets move the level too, by about two standard deviations from one to another.
        offsets = 2 * (self._scatter or 0) if self.level.estimate.offset_cuts else 0
        # A change that the medians are too rough to show may still be large.
        unseen = 0 if level.movement else self.level.extent
        return bool(
            max(level.largest_change, self._scale * max(offsets, unseen)) < self._size_of(tolerance)
        )

    def _step_resolution(self, level: Course) -> int | None:
        """The rows to which a summary places the level's steps: 1 if it still has them all."""
        places = [event.positions for event in level.events if event.kind == "step"]
        if places and self.timeline.record.sample_is_whole:
            return 1
        reaches = (int(max(row - low, high - row, 1)) for row, low, high, _ in places)
        return max(reaches, default=None)

    def _in_units(self, course: Course, origin: float) -> Course:
        return course.converted(self._scale, origin, self.timeline.duration)

    @property
    def _scale(self) -> float:
        """The size of a reading of 1, in the series' units."""
        return self.analysis.quantities.unit * float(self.timeline.chosen.values.scale)

    @cached_property
    def _centre(self) -> Any:
        """The value of a reading of 0. It is a wide float, which holds any 64-bit integer."""
        return self.timeline.chosen.values.in_units(WIDE.type(self.timeline.record.centre))
