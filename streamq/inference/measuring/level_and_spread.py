"""The measured courses of a series' level and spread, in its readings."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamq.inference.change.change_analysis import ChangeAnalysis
from streamq.inference.change.curve import Curve
from streamq.inference.change.description import Description
from streamq.inference.measuring.course import Course, course_of
from streamq.inference.measuring.gauge import Gauge, SpreadGauge
from streamq.inference.selected_rows import SelectedRows

# A cycle under this share of the bursts' height cannot be seen in a plot of the series.
_BESIDE_BURSTS = 0.1
_MANY_CYCLES = 50  # so that a tenth of the record holds five
# Means clip the readings at this size, which keeps every ordinary count and cuts a spike.
_MEAN_LIMIT = 16
# If the smaller of the medians' and the means' changes is this share of the larger, they agree.
_AGREEING = 0.75


class Courses(NamedTuple):
    """A quantity's course by quantiles, and also by means if rounding hides the change."""

    by_quantiles: Course
    by_means: Course | None

    @property
    def reported(self) -> Course:
        return self.by_means or self.by_quantiles


def level_courses(
    record: SelectedRows, analysis: ChangeAnalysis, level: Description, trend: int
) -> Courses:
    """Measure the level. `trend` is the sign of a significant trend, or 0."""
    bursts = analysis.bursts(level) if level.curve.waveform else None
    if bursts and level.swing < _BESIDE_BURSTS * abs(bursts.height):
        level = replace(level, curve=replace(level.curve, waveform=None))
    gauge, cycle = partial(Gauge, record, analysis.quantities), level.curve.cycle_alone
    if cycle and cycle.waveform:
        # Plain medians are easier to check. They serve if the cycle hardly blurs or biases them.
        plain, less = (gauge(each).on((0, record.fold.rows), np.inf) for each in (None, cycle))
        is_averaged = cycle.waveform.frequency > _MANY_CYCLES or not plain.error
        cycle = None if is_averaged and plain.error <= 2 * less.error else cycle
    return _courses(level, gauge(cycle), trend)


def spread_courses(
    record: SelectedRows, analysis: ChangeAnalysis, spread: Description, level: Curve | None
) -> Courses:
    """Measure the spread about the fitted `level`."""
    return _courses(spread, SpreadGauge(record, analysis.quantities, level), 0)


def _courses(found: Description, gauge: Gauge, trend: int) -> Courses:
    medians, step = course_of(found, gauge, trend), gauge.rounding_step
    if not step or medians.movement > 1.5 * step:
        return Courses(medians, None)
    means = course_of(found, gauge.by_means(_MEAN_LIMIT), trend)
    smaller, larger = sorted([medians.movement, means.movement])
    return Courses(medians, means if means.movement and smaller < _AGREEING * larger else None)
