"""A control chart for individuals, which follows one quantity of many series from run to run.

A run's residual is its value less the median of the last runs that raised no alert. The residual's
variance is that of sampling, plus a run-to-run variance that is estimated from earlier residuals.
"""

from dataclasses import field
from functools import partial
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.control.comparisons import Reading
from streamq.inference.control.lasting_shifts import SHIFT_RUNS, has_shifted
from streamq.inference.control.windows import (
    FEWEST_RUNS,
    Verdict,
    count_of,
    critical_ts,
    empty_window,
    grown,
    median_of,
    push,
    variance_of_median,
)
from streamq.inference.robust_fit import MEDIAN_SIZE

_REFERENCE_RUNS = 10  # two weeks of nights: enough for a steady median, and few enough to follow
_HELD_RUNS = 5  # for which a new value must hold, to settle
_SCATTER_RUNS = 60  # with more, Student's t would hardly narrow
_FAR = 10  # times their median, to which residuals are clipped
_EARLY_ALPHA = 0.002  # at which the first runs, which were never judged, are judged by the later
_BACK = 3  # σ from the reference, within which an alert can end
_AWAY = 2  # σ from the alarming level too. A short run is too uncertain for that
# An alert's first run counts in the scatter as if it were so many σ out. A series whose runs often
# stray far would otherwise alert for ever.
_AFTER_AN_ALERT = 3


class _Distance(NamedTuple):
    """How far a run lies from some others."""

    expected: Array
    residual: Array
    noise: Array
    sigma: Array

    @classmethod
    def of(cls, reading: Reading, window: Array, scatter: Array) -> "_Distance":
        found = reading.compare(reading.lines, window)
        return cls(*found, np.sqrt(found.noise + scatter * _widening(window)))

    @property
    def far(self) -> Array:
        return np.asarray(np.abs(self.residual))

    @property
    def z(self) -> Array:
        return np.asarray(self.far / self.sigma)

    def is_beyond(self, sigmas: Array, least: Array | float) -> Array:
        return np.asarray(self.far > np.maximum(sigmas * self.sigma, least))

    def is_near(self, least: Array | float) -> Array:
        return np.asarray(self.far <= np.fmax(_BACK * self.sigma, least))


@struct
class Chart:
    """The recent history of one quantity, as windows of runs."""

    reference: Array = field(
        default_factory=partial(empty_window, 3, _REFERENCE_RUNS + SHIFT_RUNS - 1)
    )
    """The readings of the last runs that raised no alert."""
    alarming: Array = field(default_factory=partial(empty_window, 3, _REFERENCE_RUNS))
    """The readings of the open alert's runs, if there is one and it has not settled."""
    misses: Array = field(default_factory=partial(empty_window, 2, _SCATTER_RUNS))
    """The residual of each run that raised no alert, and its sampling variance."""
    former: Array = field(default_factory=partial(empty_window, 3, _REFERENCE_RUNS))
    """The reference that a settled alert has replaced, if there is one."""

    def widened(self, series: int) -> "Chart":
        """The chart with empty columns added, up to that many series."""
        windows = zip(vars(self).values(), vars(Chart()).values(), strict=True)
        return Chart(*(grown(own, like, series) for own, like in windows))

    @property
    def usual(self) -> Array:
        """The readings that a run is compared with."""
        return self.reference[:, -_REFERENCE_RUNS:]

    @property
    def is_open(self) -> Array:
        """Whether each series has an alert that has not settled."""
        return np.asarray(~np.isnan(self.alarming[0, -1]))

    @property
    def has_settled(self) -> Array:
        return np.asarray(~np.isnan(self.former[0, -1]))

    @property
    def has_learned(self) -> Array:
        return count_of(self.misses[0]) >= FEWEST_RUNS - 1

    def scatter(self, without_last: int = 0) -> Array:
        """The run-to-run variance, by iterated weighted moments, as in a meta-analysis."""
        misses, noise = self.misses[:, : _SCATTER_RUNS - without_last]
        usual = np.fmax(median_of(misses**2), noise)
        is_early = np.cumsum(~np.isnan(misses), axis=0) < FEWEST_RUNS * np.isnan(misses[0])
        limit = critical_ts(count_of(misses) - 1, _EARLY_ALPHA) / MEDIAN_SIZE
        is_bad = is_early & (misses**2 > limit**2 * usual)
        excess = np.where(is_bad, np.nan, np.minimum(misses**2, _FAR**2 * usual) - noise)
        found = np.nan_to_num(np.nansum(excess, axis=0) / count_of(excess))
        noise = np.where(is_bad, np.nan, noise)
        for _ in range(2):
            total = noise + found.clip(0)
            weights = (np.fmin.reduce(total, axis=0) / total) ** 2
            found = np.nan_to_num(np.nansum(weights * excess, axis=0) / np.nansum(weights, axis=0))
        return found.clip(0)

    def judge(self, reading: Reading, alpha: float, *, is_late: bool) -> Verdict:
        """Judge one run at the level `alpha` for each series, and add it to the history.

        A run that `is_late` neither ends nor renews an alert.
        """
        lines, scatter = reading.lines, self.scatter()
        is_open = self.is_open | (self.has_settled & is_late)
        limit, has_reading = critical_ts(count_of(self.misses[0]), alpha), ~np.isnan(lines[0])
        now, is_news = _Distance.of(reading, self.usual, scatter), has_reading & (not is_late)
        is_out = now.is_beyond(limit, reading.least + now.sigma)
        is_shifted = is_news & ~is_open & ~is_out & reading.sees_shifts
        if is_shifted.any():
            is_shifted &= has_shifted(reading, self.reference, self.misses[0], self.scatter, alpha)
        begins, never = is_out | is_shifted, np.zeros_like(is_out)
        if not (begins | is_open | self.has_settled).any():  # as on most nights
            self._learn(reading, now, has_reading)
            return Verdict(never, never, never, never, lines[0], now.expected, now.sigma, now.z)

        since, former = (_Distance.of(reading, e, scatter) for e in (self.alarming, self.former))
        # A settled alert ends with a shift back, or once its reference has crept there.
        has_crept = np.abs(former.residual - now.residual) < former.sigma
        is_back = begins & (former.far < now.far) | has_crept & ~is_out
        is_back &= is_news & former.is_near(reading.least)
        # A worse fault lies beyond the alarming level, or on the other side of the reference.
        is_worse = since.is_beyond(limit, reading.least) & (now.residual * since.residual > 0)
        begins &= ~is_back & (~is_open | is_news & is_worse)
        is_away = since.far > np.fmax(now.far, _AWAY * np.fmin(since.sigma, now.sigma))
        is_over = is_back | is_news & is_away & now.is_near(reading.least)
        goes_on = is_news & is_open & ~begins & ~is_over

        self.alarming[:, :, begins | is_over] = np.nan
        self._take_back(is_shifted := is_shifted & begins)
        self._learn(reading, now, has_reading & ~begins & ~is_back & (~is_open | is_over))
        self._note_miss(now, begins & is_out & ~is_open, _AFTER_AN_ALERT * now.sigma)
        self._replace_reference(self.former, is_back & ~has_crept)
        self.former[:, :, is_back] = np.nan
        is_alike = ~now.is_near(reading.least) | (since.far < now.far)
        push(self.alarming, lines, begins | goes_on & is_alike)
        self._settle(goes_on & reading.may_settle & self._holds_still(reading, limit * since.sigma))
        is_settled = is_news & self.has_settled & ~self.is_open
        events = begins, goes_on & ~is_settled, is_settled, is_over & ~is_settled
        expected = np.where((is_settled | is_back) & ~np.isnan(former.far), former[0], now[0])
        value = np.where(is_shifted, median_of(self.alarming[0]), lines[0])
        expected = np.where(is_shifted, median_of(self.usual[0]), expected)
        runs = np.where(is_shifted, SHIFT_RUNS, 1)
        return Verdict(*events, value, expected, now.sigma, now.z, runs)

    def limits(self, reading: Reading, alpha: float) -> Array:
        """The lowest and the highest value (rows) that a run of the usual size may have."""
        usual, scatter = np.array(list(map(median_of, self.usual))), self.scatter()
        limit, found = critical_ts(count_of(self.misses[0]), alpha), []
        for side in (-1, 1):
            power, tried = np.zeros(limit.size), usual.copy()
            for step in 2.0 ** np.arange(7, -10, -1):  # bisect the distance's logarithm
                tried[0] = usual[0] + side * 2**power
                now = _Distance.of(reading._replace(lines=tried), self.usual, scatter)
                is_in = now.far <= np.maximum(limit * now.sigma, reading.least + now.sigma)
                power += np.where(is_in, step, -step)
            found.append(tried[0])
        return np.array(found)

    def accept(self, column: int) -> None:
        """Take the runs of a series' open alert as its reference."""
        is_chosen = np.arange(self.misses.shape[2]) == column
        self._settle(is_chosen & self.is_open)
        self.former[:, :, column] = np.nan

    def close(self, column: int) -> None:
        """Forget a series' open alert, and keep its reference."""
        self.alarming[:, :, column] = np.nan

    def _note_miss(self, now: _Distance, is_taken: Array, most: Array | float = np.inf) -> None:
        """Add a run's residual to those that give the scatter."""
        widening, residual = _widening(self.usual), now.residual.clip(-most, most)
        entry = np.array([residual / np.sqrt(widening), now.noise / widening])
        push(self.misses, entry, is_taken & np.isfinite(residual))

    def _learn(self, reading: Reading, now: _Distance, is_quiet: Array) -> None:
        """Add a run that raised no alert to the reference, and its residual to the scatter."""
        had_learned = self.has_learned
        self._note_miss(now, is_quiet)
        push(self.reference, reading.lines, is_quiet)
        if (is_due := self.has_learned & ~had_learned).any():
            # One bad run has spoiled the first references, but hardly moves that of all five.
            runs = self.reference[:, -FEWEST_RUNS:].swapaxes(0, 1)
            anew = np.array([reading.compare(each, self.usual)[1:] for each in runs]).swapaxes(0, 1)
            others = np.abs(anew[0]).argsort(axis=0)[None, 1:]  # the middle one is the reference
            anew = np.take_along_axis(anew, others, axis=1)
            self.misses[:, 1 - FEWEST_RUNS :, is_due] = anew[:, :, is_due]

    def _take_back(self, is_shifted: Array) -> None:
        """Move the earlier runs of a lasting shift from the quiet ones to the alert."""
        count = SHIFT_RUNS - 1
        self.alarming[:, -count:, is_shifted] = self.reference[:, -count:, is_shifted]
        for window in self.reference, self.misses:
            window[:, :, is_shifted] = np.roll(window[:, :, is_shifted], count, axis=1)
            window[:, :count, is_shifted] = np.nan

    def _holds_still(self, reading: Reading, limit: Array) -> Array:
        """Whether the last few runs of an open alert all lie within a limit of their median."""
        held = self.alarming[:, -_HELD_RUNS:]
        if np.isnan(held[0, 0]).all():
            return np.zeros(limit.size, bool)
        residuals = [reading.compare(each, held).residual for each in held.swapaxes(0, 1)]
        return np.asarray((np.abs(residuals) <= np.fmax(limit, reading.least)).all(axis=0))

    def _settle(self, is_chosen: Array) -> None:
        """Judge some series from the runs of their alerts, and remember what was usual before."""
        is_first = is_chosen & ~self.has_settled
        self.former[:, :, is_first] = self.usual[:, :, is_first]
        self._replace_reference(self.alarming, is_chosen)
        self.alarming[:, :, is_chosen] = np.nan

    def _replace_reference(self, window: Array, is_chosen: Array) -> None:
        self.reference[:, :, is_chosen] = np.nan
        self.usual[:, :, is_chosen] = window[:, :, is_chosen]


def _widening(window: Array) -> Array:
    """The factor by which the reference's own uncertainty widens a residual's variance."""
    return 1 + variance_of_median(window[0])
