"""Rows counted in equal bins of live time, and tested as a series of their own.

The share of missing values is the same problem: it is the rate of present values, with the rows as
their time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array, running_sums
from streamq.core.caching import cached_property
from streamq.core.columns import ArrayColumn
from streamq.engine.methods import compute_sums
from streamq.engine.sums import Plan
from streamq.inference.change.change_analysis import ChangeAnalysis
from streamq.inference.change.description import Description
from streamq.inference.measuring.course import Course, course_of
from streamq.inference.measuring.gauge import Gauge
from streamq.inference.measuring.returns import with_excursions
from streamq.inference.measuring.swings import Swings
from streamq.inference.rank_profiles import level_profile
from streamq.inference.rates.fine_counts import FineCounts
from streamq.inference.rates.pauses import Tally, with_silences
from streamq.inference.rates.silences import silences_in
from streamq.inference.robust_fit import mean, noise_of_differences, variance
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.trend.sequential import neighbour_correlation
from streamq.inference.trend.significance import significance_of
from streamq.runtime.workspace import InMemory
from streamq.theory.folding import Fold
from streamq.theory.grid import MOST_DRAWN_CYCLES, PICTURE_BLOCKS

_FEWEST_BINS, _MOST_BINS = 16, 1024  # the range of the blocks that a model of change works on
# The times of only some rows are kept. With this many in a bin, interpolation hardly smooths it.
_KNOTS_A_BIN = 16
_POISSON_LIKE = 1.3  # times Poisson's variance, under which there are no bursts to allow for
_MOST_SCATTER = 0.25  # of the mean count: a bin then holds some 16 bursts, and is nearly normal
_MOST_CORRELATION = 0.2  # between bins. Chance gives less with over 200 of them
# Multiplies the p-value of a shape. Calibrated, so that 1% of bursty records raise an alarm.
_SHAPE_FACTOR = 3
# Multiplies the p-value of a trend in the rate, so that the values' trend keeps most of alpha.
_TREND_FACTOR = 10
# Without --rate, a change gets a warning only if it is beyond doubt. A silence needs this p-value.
_PLAIN_P = 1e-3
# A step among 16 bins needs this z, as their noise is known only roughly.
_PLAIN_Z = 10
# It must also be this share of the mean, since months differ in length by as much.
_PLAIN_SIZE = 0.1
_UNEVEN = 3  # times Poisson's variance in 64 bins. Real lists that look flat have under 1.5
_LINGERING = 0.3  # the correlation between those bins, which clumps pass in one record in 100


class Counts:
    """The test of a change in a rate, and its description."""

    def __init__(
        self,
        places: Array,
        rows: Array,
        total: float,
        live: float,
        alpha: float,
        *,
        is_share: bool,
        clock: Callable[[Array], Array] = np.asarray,
    ) -> None:
        """`rows` is the cumulative count at each of the `places` in live time.

        There are `total` rows in all the `live` time. A rate that `is_share` cannot pass 1, and
        varies less as it comes near that. The `clock` gives the times of places.
        """
        self._places, self._alpha = np.concatenate([[0], places, [live]]), alpha
        lengths, counts = np.diff(self._places), np.diff(np.concatenate([[0], rows, [total]]))
        # The number of rows that each sampled row stands for.
        self._unit = total / rows.size if is_share else 1.0
        counts[:-1] *= lengths[:-1] > 0  # rows in dead time are in no bin
        self._spans = (counts / self._unit).clip(1)
        self._silences = silences_in(lengths, self._spans)
        self._silent = (
            self._silences.gaps if self._silences.p_value < alpha else rows[:0].astype(int)
        )
        lengths[self._silent] = self._spans[self._silent] * self._silences.usual
        self._running, self._rows = running_sums(lengths), running_sums(counts)
        self._is_share, self._tally = is_share, Tally(self._places, self._running, self._rows)
        self._fine = FineCounts(self._tally, self._unit if is_share else None, clock)

    @cached_property
    def p_value(self) -> float:
        """The p-value of any change."""
        p_fine = self._fine.p_value if self.has_enough_rows else 1.0
        return min(self._silences.p_value, self._p_of_counts, p_fine)

    @property
    def is_plain(self) -> bool:
        """Whether a quick, rough check shows an obvious change."""
        if self._silences.p_value < _PLAIN_P:
            return True
        counts = self.rows_between(np.linspace(0, self._places[-1], _FEWEST_BINS + 1))
        before, after = np.arange(1, _FEWEST_BINS), np.arange(_FEWEST_BINS - 1, 0, -1)
        sums = counts.cumsum()
        steps = np.abs(sums[:-1] / before - (sums[-1] - sums[:-1]) / after)
        if not np.count_nonzero(is_large := steps > _PLAIN_SIZE * mean(counts)):
            return False
        noise = max(np.sort(np.diff(counts) ** 2)[:-1].mean() / 2, self._least_variance(counts))
        is_clear = steps**2 > _PLAIN_Z**2 * noise * (1 / before + 1 / after)
        return bool((is_clear & is_large).any())

    @property
    def has_enough_rows(self) -> bool:
        """Whether there are enough distinct times to count the rows in bins."""
        return self._places.size >= 2 * _FEWEST_BINS

    def course(self, *, has_changed: bool) -> Course:
        """The measured rate, at places in live time. A steady one can still have clumps."""
        tally, fine = self._tally, self._fine
        course = Course.steady(tally.rate_between(0, self._running[-1]))
        course = (self._course_of_counts() if has_changed else None) or course
        if has_changed and self._silent.size:
            course = with_silences(course, tally, self._silent, self._silences.usual, self._width)
        if not self.has_enough_rows:
            return with_excursions(course, [])
        if has_changed and (cycle := fine.cycle(self._alpha)):
            is_main = course.shape != "steps" and cycle.size > course.extent
            course = replace(course, cycle=cycle, shape="cycle" if is_main else course.shape)
        course = with_excursions(course, fine.excursions(has_changed=has_changed))
        course = course if course.largest_change else self._with_unevenness(course)
        is_shapeless = has_changed and course.shape == "steady"
        return replace(course, shape="curved") if is_shapeless else course

    def observed(self, bins: int) -> tuple[Array, Array]:
        """The middles of some equal bins of live time, and the rate in each."""
        edges = np.linspace(0, self._places[-1], min(bins, self._bins) + 1)
        return (edges[1:] + edges[:-1]) / 2, self.rows_between(edges) / edges[1]

    def fitted(self, *, has_changed: bool) -> tuple[Array, Array]:
        """Some places in live time, and the fitted rate at each. It is level unless it changed."""
        if not has_changed:
            return self._places[[0, -1]], np.full(2, self._rows[-1] / self._places[-1])
        places, rates = self._curve
        for gap in self._silent.tolist():
            ends = self._places[gap : gap + 2]
            sides = np.interp(ends, *self._curve) * [gap > 0, gap + 2 < self._places.size]
            first, stop = places.searchsorted(ends[0]), places.searchsorted(ends[1], "right")
            places = np.r_[places[:first], ends.repeat(2), places[stop:]]
            rates = np.r_[rates[:first], sides[0], 0, 0, sides[1], rates[stop:]]
        return places, rates

    @cached_property
    def _bins(self) -> int:
        """As many bins as there can be, if each is to outlast a burst and to hold several."""
        bins = int(np.clip(self._places.size // _KNOTS_A_BIN, _FEWEST_BINS, _MOST_BINS))
        while bins >= 4 * _FEWEST_BINS:
            counts = self._tally.counts_in(bins)
            noise = np.mean(np.diff(counts) ** 2) / 2
            is_rough = noise > (_MOST_SCATTER * counts.mean()) ** 2
            is_linked = neighbour_correlation(counts) > _MOST_CORRELATION
            is_poisson = noise < _POISSON_LIKE * self._least_variance(counts)
            # A large change would pass for bursts, but it leaves the usual bins as they were.
            is_usually = noise_of_differences(2 * np.sqrt(counts)) ** 2 < _POISSON_LIKE
            if is_poisson or (is_usually and not self._is_share) or not (is_rough or is_linked):
                break
            bins //= 2
        return bins

    @property
    def _width(self) -> float:
        return float(self._running[-1] / self._bins)

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        if not (self._description and self._analysis):
            return self._places[[0, -1]], np.full(2, self._rows[-1] / self._running[-1])
        curve = self._description.outline(with_cycle=self._description.cycles <= MOST_DRAWN_CYCLES)
        return self._place_of(curve.rows + 0.5), self._rate_of(curve.values).clip(0)

    def _course_of_counts(self) -> Course | None:
        """The course of the rate without its silences, or None if the counts did not change."""
        if not (self._description and self._analysis):
            return None
        (record, analysis), found = self._analysis, self._description
        quantities = analysis.quantities
        # The model saw the counts with some noise added, but it is the true ones that are measured.
        counts = (self._tally.counts_in(self._bins) - record.centre) / quantities.unit
        readings = replace(quantities.sample, values=counts)
        course = course_of(
            found, Gauge(record, quantities, found.curve.cycle_alone, np.inf, readings)
        )
        # A step may lie anywhere in the bins at the ends of its interval.
        widened = [
            event._replace(positions=tuple(np.add(event.positions, (0, -1, 1, 0))))
            for event in course.events
        ]
        factor, origin = quantities.unit / self._width, record.centre / self._width
        duration = self._running[-1] - self._width
        return replace(course, events=widened).converted(factor, origin, duration, self._place_of)

    def rows_between(self, edges: Array) -> Array:
        return np.diff(np.interp(edges, self._places, self._rows))

    def _with_unevenness(self, course: Course) -> Course:
        """Add the range of counts that are far from Poisson's: they wander, or come in clumps."""
        counts, width = self._tally.counts_in(PICTURE_BLOCKS), self._running[-1] / PICTURE_BLOCKS
        if variance(counts) <= _UNEVEN * self._least_variance(counts):
            return course
        low, high = (
            self._tally.rate_between(at * width, (at + 1) * width)
            for at in (counts.argmin(), counts.argmax())
        )
        if np.corrcoef(counts[1:], counts[:-1])[0, 1] > _LINGERING:
            return replace(course, lowest=low, highest=high, wanders=True)
        return replace(course, swings=Swings(low.value, high.value, width))

    def _least_variance(self, counts: Array) -> float:
        """The variance that independent arrivals would have, with that of the knots' coarseness."""
        usual = mean(counts)
        if self._is_share:
            return self._unit * (
                usual * max(1 - self._rows[-1] / self._running[-1], 0) + self._unit
            )
        return usual + (mean(self._spans) - 1) ** 2 / 6

    @cached_property
    def _analysis(self) -> tuple[SelectedRows, ChangeAnalysis] | None:
        counts = self._tally.counts_in(self._bins)
        least = self._least_variance(counts)
        if not self.has_enough_rows or np.ptp(counts) <= 2 * least**0.5:
            return None
        # Rows from a steady clock vary less than Poisson's, and only by patterns of rounding.
        lacking: Any = max(least - np.mean(np.diff(counts) ** 2) / 2, 0)
        if self._is_share:  # a share near 0 or 1 is far less noisy than the others
            shares = np.convolve(np.pad(counts, 2, "edge"), np.ones(5) / 5, "valid") / self._width
            variances = self._unit * self._width * (shares * (1 - shares)).clip(0)
            lacking = np.maximum(variances.max() - variances, lacking)
        counts += np.random.default_rng(int(self._rows[-1])).normal(0, lacking**0.5, counts.size)
        column, fold, workspace = ArrayColumn(counts), Fold(counts.size), InMemory(1 << 18)
        sums = compute_sums(column, Plan(fold), "pairs", workspace)
        record = SelectedRows(column, None, fold, sums, workspace, shares_orders=False)
        return record, ChangeAnalysis(record, level_profile(sums), self._alpha)

    @cached_property
    def _p_of_counts(self) -> float:
        if not self._analysis:
            return 1.0
        record, analysis = self._analysis
        found = significance_of(record.sums, record.fold, level_profile(record.sums), None)
        return min(_SHAPE_FACTOR * analysis.p_level, _TREND_FACTOR * found.deciding_p("short"), 1.0)

    @property
    def _description(self) -> Description | None:
        return self._analysis[1].level if self._analysis and self.p_value < self._alpha else None

    def _rate_of(self, readings: Array) -> Array:
        assert self._analysis
        record, analysis = self._analysis
        return (readings * analysis.quantities.unit + record.centre) / self._width

    def _place_of(self, bins: Any) -> Any:
        return np.interp(bins * self._width, self._running, self._places)
