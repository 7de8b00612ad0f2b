"""The changes of a series' level and spread, measured and in the user's units."""

from collections.abc import Callable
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
from streamq.inference.measuring.gauge import SpreadGauge
from streamq.inference.measuring.level_and_spread import Courses, level_courses, spread_courses
from streamq.inference.measuring.swings import Swings, swings_in
from streamq.pipeline.parts import Shapes
from streamq.pipeline.picturing import MOST_DRAWN_CYCLES, DrawnFit
from streamq.results.change_entries import Movement, steps_among
from streamq.results.keys import finite
from streamq.results.timeline import Timeline, unit_of
from streamq.sources.series import Series
from streamq.wording.finding import Measurements

# Shares of a stretch at which its fitted level is taken. Their median is the level's there.
_PROBES = (np.arange(128) + 0.5) / 128
# With more cycles than this in a stretch, the probes would alias, and the cycle's median is zero.
_RESOLVED_CYCLES = 6
_PROBED_AT_ONCE = 1024  # stretches, whose probes take 1 MiB

FittedLevel = Callable[[Array, Array], Array]
"""Gives the fitted level from each of some stored times to each of some others."""
# A change of level or spread with a higher p-value may be chance, and must not hide a band.
_CLEAR = 1e-3
# A fitted change is taken as this much larger, since its size is uncertain.
_MARGIN = 1.5
# The offsets of a few dozen runs span this many standard deviations.
_SCATTERS = 3


@struct
class Changes:
    """A series with the models of its level and its spread. Each is None if it did not change."""

    timeline: Timeline
    values: Series
    analysis: ChangeAnalysis
    level: Description | None
    spread: Description | None
    trend: int
    """The sign of a significant trend, or 0."""

    def shapes(
        self, tolerance: float | str | None, *, has_changed: bool, is_summary: bool
    ) -> Shapes:
        """The result's keys for the level and the spread. A monitor's record `is_summary`."""
        spread = self._spread.course if self._spread else None
        bursts = self.analysis.bursts(self.level) if has_changed else None
        found = Shapes(
            spread_shape=spread.shape if spread else "steady",
            spread_change=finite(spread.net_change) if spread else 0.0,
            level_scatter=finite(self.scatter and self._scale * self.scatter),
            burst_share=bursts and bursts.share,
            burst_height=finite(self._scale * bursts.height) if bursts else None,
        )
        if not (self._level and self._level_courses):
            return found
        level, cycle = self._level.course, self._level.course.cycle
        return replace(
            found,
            shape=level.shape,
            steps=steps_among(self._level.changes, self.timeline),
            step_resolution=self._step_resolution(level) if is_summary else None,
            period=finite(1 / cycle.frequency) if cycle else None,
            period_units=unit_of(self.timeline.times) if cycle else None,
            cycle_change=finite(cycle.size) if cycle else None,
            level_change=finite(level.movement),
            net_change=finite(self._scale * self._level_courses.by_quantiles.net_change),
            by_means=bool(self._level_courses.by_means),
            tolerated=tolerance is not None and self._is_within(tolerance, level),
        )

    def measurements(self) -> Measurements:
        """What the finding needs besides those keys."""
        record, movements = self.timeline.record, [*filter(None, [self._level, self._spread])]
        found = Measurements(unit_of(self.timeline.times), movements, swings=self._swings())
        if not movements:
            return found
        gauge = SpreadGauge(
            record, self.analysis.quantities, self.level.curve if self.level else None
        )
        found = replace(found, noise=self._scale * gauge.on((0, record.fold.rows), np.inf).value)
        if not (self._level_courses and self._level_courses.by_means):
            return found
        medians = self._in_units(self._level_courses.by_quantiles, self._centre)
        return replace(found, medians=(medians.lowest.value, medians.highest.value))

    def drawn_fit(self) -> DrawnFit | None:
        """The fitted level as the figure shows it, if the rows bear out a change of it."""
        if not ((level := self.level) and self._level and self._level.course.movement):
            return None
        is_fast = level.cycles > MOST_DRAWN_CYCLES
        outline = level.outline(with_cycle=not is_fast)
        levels = outline.values * self.analysis.quantities.unit
        return DrawnFit(outline.rows, levels, level.cycles if is_fast else None)

    def level_between(self, starts: Array, ends: Array) -> Array:
        """The fitted level, in the series' units, in the stretches between some stored times."""
        elapsed = offsets(np.append(starts, ends), self.timeline.record.ends[0]).reshape(2, -1)
        parts = np.array_split(elapsed, starts.size // _PROBED_AT_ONCE + 1, axis=1)
        levels = np.concatenate([self._median_of_the_curve(*part) for part in parts])
        return np.asarray(self._centre + self._scale * levels, np.float64)

    def size_of(self, tolerance: float | str) -> float:
        """A tolerance in the series' units. One such as "0.1%" is a share of the median."""
        return float(tolerance_size(tolerance, float(self._centre)))

    @cached_property
    def scatter(self) -> float | None:
        """How far the level scatters about its description, in readings."""
        return self.analysis.scatter(self.level)

    @cached_property
    def _level_courses(self) -> Courses | None:
        record = self.timeline.record
        return level_courses(record, self.analysis, self.level, self.trend) if self.level else None

    @cached_property
    def _level(self) -> Movement | None:
        if not (courses := self._level_courses):
            return None
        course = self._in_units(courses.reported, self._centre)
        return Movement.of("level", course, self.timeline.moments, self.timeline)

    @cached_property
    def _spread(self) -> Movement | None:
        if not self.spread:
            return None
        level = self.level.curve if self.level else None
        courses = spread_courses(self.timeline.record, self.analysis, self.spread, level)
        course = self._in_units(courses.reported, 0.0)
        return Movement.of("spread", course, self.timeline.moments, self.timeline)

    def _median_of_the_curve(self, starts: Array, ends: Array) -> Array:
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

    def _is_within(self, tolerance: float | str, level: Course) -> bool:
        assert self.level
        # Run offsets move the level too, by about two standard deviations from one to another.
        offsets = 2 * (self.scatter or 0) if self.level.estimate.offset_cuts else 0
        # A change that the medians are too rough to show may still be large.
        unseen = 0 if level.movement else self.level.extent
        return bool(
            max(level.movement, self._scale * max(offsets, unseen)) < self.size_of(tolerance)
        )

    def _step_resolution(self, level: Course) -> int | None:
        """The rows to which a summary places the level's steps: 1 if it still has them all."""
        places = [event.positions for event in level.events if event.kind == "step"]
        if places and self.timeline.record.sample_is_whole:
            return 1
        reaches = (int(max(row - low, high - row, 1)) for row, low, high, _ in places)
        return max(reaches, default=None)

    def _swings(self) -> Swings | None:
        if not self.scatter:
            return None
        readings = self.analysis.quantities.sample
        if self.level and self._level and self._level.course.movement:
            readings = self.level.curve.residuals(readings)
        if not (found := swings_in(readings)):
            return None
        low, high = (self._centre + self._scale * each for each in (found.low, found.high))
        return Swings(low, high, found.lapse * self.timeline.duration)

    def _in_units(self, course: Course, origin: float) -> Course:
        return course.converted(self._scale, origin, self.timeline.duration)

    @property
    def _scale(self) -> float:
        """The size of a reading of 1, in the series' units."""
        return self.analysis.quantities.unit * float(self.values.scale)

    @cached_property
    def _centre(self) -> Any:
        """The value of a reading of 0. It is a wide float, which holds any 64-bit integer."""
        return self.values.in_units(WIDE.type(self.timeline.record.centre))


def band_of(changes: Changes, tolerance: float | str | None, p_level: float) -> Band | None:
    """Test the bands, or return None if there are too few values or no sample."""
    record, analysis, shift, stretch = changes.timeline.record, changes.analysis, 0.0, 0.0
    if record.sums.used < FEWEST_VALUES or not record.has_sample:
        return None
    if (level := changes.level) and p_level < _CLEAR:
        extent = level.extent + level.swing + _SCATTERS * (changes.scatter or 0)
        shift = _MARGIN * extent * analysis.quantities.unit
    if (spread := changes.spread) and analysis.p_spread < _CLEAR:
        spreads = spread.outline(with_cycle=True).values
        stretch = _MARGIN * (np.ptp(spreads) + spread.swing) / max(spreads.min(), 1e-9)
    if tolerance is not None:
        shift = max(shift, changes.size_of(tolerance) / float(changes.values.scale))
        if isinstance(tolerance, str):  # a gain moves each value in proportion
            stretch = max(stretch, float(tolerance.removesuffix("%")) / 100)
    shift += record.rounding_step if shift or stretch else 0
    return changed_band(record.count_table(), lambda values: shift + stretch * np.abs(values))


def entry_of(band: Band, changes: Changes) -> ChangedBand:
    """The result's entry for a band."""
    record = changes.timeline.record
    ends = np.array([band.low, band.high]) + float(record.centre)
    low, high = map(finite, changes.values.in_units(ends))
    row = int(record.row_at(np.array([band.share_of_record]))[0])
    shares = {"share_before": band.share_before, "share_after": band.share_after}
    return ChangedBand(low=low, high=high, **shares, row=row)
