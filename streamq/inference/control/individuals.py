"""Control charts for individuals, which tell whether a run is unlike the runs before it.

A chart follows one quantity of many series at once. A run's residual is its value less the median
of the last runs that raised no alert. The residual's variance is that of sampling, plus a
run-to-run variance that is estimated from the earlier residuals.
"""

from dataclasses import field
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.control.comparisons import Comparator
from streamq.inference.control.windows import count_of, median_of
from streamq.inference.tails import critical_value, student_p

FEWEST_RUNS = 5
"""The runs that a chart needs before it judges one. Fewer cannot show the run-to-run variance."""

_REFERENCE_RUNS = 10  # two weeks of nights: enough for a steady median, and few enough to follow
_SCATTER_RUNS = 60  # with more, Student's t would hardly narrow
# Residuals are clipped to this many times their median, so that one wild run among the first cannot
# make the chart insensitive.
_FAR = 10
# An alert can end once a run is within this many σ of the reference.
_BACK = 3
# It must also be this many σ from the alarming level. A short run is too uncertain for that.
_AWAY = 2


class Verdict(NamedTuple):
    """A chart's decision on one run, for each series."""

    begins: Array
    """Whether an alert begins, or an open one is replaced by a worse one."""
    goes_on: Array
    ends: Array
    expected: Array
    sigma: Array
    """The standard deviation of a healthy run's residual."""


def _window(lines: int, runs: int) -> Array:
    return np.full((lines, runs, 0), np.nan)


@struct
class Chart:
    """The recent history of one quantity. Each window has its newest run last, and NaN for none."""

    reference: Array = field(default_factory=partial(_window, 3, _REFERENCE_RUNS))
    """The readings of the last runs that raised no alert."""
    alarming: Array = field(default_factory=partial(_window, 3, _REFERENCE_RUNS))
    """The readings of the open alert's runs, if there is one."""
    misses: Array = field(default_factory=partial(_window, 2, _SCATTER_RUNS))
    """The residual of each run that raised no alert, and its sampling variance."""

    def widened(self, series: int) -> "Chart":
        """The chart with empty columns added, up to that many series."""
        if series == self.misses.shape[2]:
            return self
        more = [(0, 0), (0, 0), (0, series - self.misses.shape[2])]
        return Chart(*(np.pad(each, more, constant_values=np.nan) for each in vars(self).values()))

    @property
    def has_learned(self) -> Array:
        return count_of(self.misses[0]) >= FEWEST_RUNS - 1

    def scatter(self) -> Array:
        """The run-to-run variance, by iterated weighted moments, as in a meta-analysis."""
        misses, noise = self.misses
        squares = np.minimum(misses**2, _FAR**2 * np.fmax(median_of(misses**2), noise))
        excess = squares - noise
        found = np.nan_to_num(np.nansum(excess, axis=0) / count_of(excess)).clip(0)
        for _ in range(2):
            total = noise + found
            weights = (np.fmin.reduce(total, axis=0) / total) ** 2
            found = np.nansum(weights * excess, axis=0) / np.nansum(weights, axis=0)
            found = np.nan_to_num(found).clip(0)
        return found

    def judge(
        self,
        compare: Comparator,
        reading: Array,
        alpha: float,
        least: Array | float = 0,
        *,
        is_late: bool,
    ) -> Verdict:
        """Judge one run at the level `alpha` for each series, and add it to the history.

        A residual under `least` raises no alert. A run that `is_late` neither ends nor renews one.
        """
        scatter, limit = self.scatter(), _limits(count_of(self.misses[0]), alpha)
        now, since = compare(reading, self.reference), compare(reading, self.alarming)
        sigma, sigma_since = (
            np.sqrt(each.noise + scatter * _widening(window))
            for each, window in ((now, self.reference), (since, self.alarming))
        )
        far, far_since = np.abs(now.residual), np.abs(since.residual)
        is_out = self.has_learned & (far > limit * sigma) & (far > least + sigma)
        has_reading, is_open = ~np.isnan(reading[0]), ~np.isnan(self.alarming[0, -1])
        is_news = is_open & has_reading & (not is_late)
        is_worse = (far_since > limit * sigma_since) & (far_since > least)
        # It must lie beyond the alarming level, or on the other side of the reference.
        is_worse &= now.residual * since.residual > 0
        is_near = far <= np.fmax(_BACK * sigma, least)
        begins = is_out & (~is_open | (is_news & is_worse))
        ends = is_news & is_near & (far_since > np.maximum(far, _AWAY * sigma_since))
        goes_on = is_news & ~begins & ~ends

        is_quiet = has_reading & ~begins & (~is_open | ends)
        widening = _widening(self.reference)
        entry = np.array([now.residual / np.sqrt(widening), now.noise / widening])
        _push(self.misses, entry, is_quiet & np.isfinite(now.residual))
        _push(self.reference, reading, is_quiet)
        self.alarming[:, :, begins | ends] = np.nan
        _push(self.alarming, reading, begins | (goes_on & ~is_near))
        return Verdict(begins, goes_on, ends, now.expected, sigma)

    def accept(self, column: int) -> None:
        """Take the runs of a series' open alert as its reference."""
        self.reference[:, :, column] = self.alarming[:, :, column]
        self.close(column)

    def close(self, column: int) -> None:
        """Forget a series' open alert, and keep its reference."""
        self.alarming[:, :, column] = np.nan


def _widening(window: Array) -> Array:
    """The factor by which the reference's own uncertainty widens a residual's variance."""
    return 1 + np.minimum(np.pi / 2 / count_of(window[0]), 1)


def _push(window: Array, reading: Array, is_taken: Array) -> None:
    if is_taken.any():
        window[:, :-1] = np.where(is_taken, window[:, 1:], window[:, :-1])
        window[:, -1] = np.where(is_taken, reading, window[:, -1])


def _limits(misses: Array, alpha: float) -> Array:
    """Student's critical value for each count of earlier residuals."""
    limits = np.full(_SCATTER_RUNS + 1, np.inf)
    for count in {count for count in misses.tolist() if count >= FEWEST_RUNS - 1}:
        limits[count] = _critical_t(count, alpha)
    return limits[misses]


@lru_cache(1024)
def _critical_t(dof: int, alpha: float) -> float:
    return critical_value(lambda t: student_p(t, dof), alpha)
