"""Rows counted in the finest bins that their known times allow, to find flares and fast cycles.

The model of a rate takes wide bins, in which clumps are noise. Those would hide a flare, and give
a pulsar the period of an alias.
"""

import math
from collections.abc import Callable

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.change.detection import FAMILY_FACTOR, PLAIN_FACTOR
from streamq.inference.excursions.finder import FarRun, far_runs, p_of_jumps, p_of_runs
from streamq.inference.excursions.scales import Scale, scales_of_counts
from streamq.inference.excursions.sizing import (
    MeasuredExcursion,
    excursions_of,
    runs_about_the_course,
)
from streamq.inference.kernels import loops
from streamq.inference.measuring.course import MeasuredCycle
from streamq.inference.periods import folds, periodicity
from streamq.inference.periods.periodicity import Periodicity
from streamq.inference.rates.pauses import Tally
from streamq.inference.robust_fit import mean

_FEWEST_BINS = 32  # the finder's fewest
_RANK_OF_A_USUAL_GAP = 32  # from the longest. More long gaps than that are normal for the series
_STOP = 20  # times that gap, from which one is told as a stop. One lognormal record in 200 has it
_BEYOND_ANY_TAIL = 100  # times that gap, from which one is a change even among heavy-tailed gaps
# Under this share of Poisson's variance the rows come from a clock, whose rounding has cycles.
_REGULAR = 0.2
_TICKS = 16  # bins, over which that is measured. One may hold a single tick of a coarse clock
_FEWEST_PHASES, _MOST_PHASES = 4, 20  # of a fold. A weak cycle gets few, or noise would widen it
_POISSON_LIKE = 1.2  # times the length that random arrivals would give that gap
_NEARBY_GAPS = 32  # on each side, whose median is the usual gap there to a fifth
_NEAR_A_STOP = 200  # known rows on each side, which give the rate there to 5%
_PROBES = 1 << 16  # even times, which give each phase's share of the live time to a few percent


@struct
class FineCounts:
    """The flares, the dips and the cycle of some rows, at places in live time."""

    tally: Tally
    unit: float | None
    """For a share of the rows: the number that each counted row stands for. None for a rate."""
    clock: Callable[[Array], Array]
    """Gives the times of places. A cycle goes on through dead time."""

    @property
    def p_value(self) -> float:
        """The p-value of any excursion, jump or cycle."""
        p_jumps = p_of_jumps(self._scales) if self._has_light_gaps else 1.0
        p_cycle = PLAIN_FACTOR * FAMILY_FACTOR * self._cycle.p_value if self._cycle else 1.0
        return float(min(p_of_runs(self._runs), p_jumps, p_cycle))

    def excursions(self, *, has_changed: bool) -> list[MeasuredExcursion]:
        """Measure the excursions. If the rate `has_changed`, also those about its course."""
        size, found = self._counts.size, self._stops()
        runs = self._runs + (runs_about_the_course(self._scales, size) if has_changed else [])
        for each in excursions_of(self._counts, [*filter(self._is_no_gap, runs)], np.mean):
            start, stop = self._places_of(np.array(each[:2])).tolist()
            usual, peak = each.usual / self._width, each.peak / self._width
            found.append(MeasuredExcursion(start, stop, usual, peak))
        return found

    def cycle(self, alpha: float) -> MeasuredCycle | None:
        """The cycle, if there is a significant one. Its frequency is per unit of the clock."""
        if not ((found := self._cycle) and found.seen_in and FAMILY_FACTOR * found.p_value < alpha):
            return None
        bins, tally = found.seen_in, self.tally
        times, span = self._shares_of(tally.places[1:-1]), np.ptp(self.clock(tally.places[[0, -1]]))
        frequency = folds.best_multiple(bins.times, bins.values, found.frequency)
        frequency = folds.true_frequency_of_arrivals(times, frequency, span / self._width)
        phases = int(np.clip((found.strength * bins.size) ** 0.5 / 2, _FEWEST_PHASES, _MOST_PHASES))
        # Steps of the golden ratio cannot keep to a few phases of any period.
        probes = np.arange(_PROBES) * (5**0.5 - 1) / 2 % 1 * bins.size
        live = folds.folded(self._shares_of(self._places_of(probes)) * frequency, phases)
        rows = folds.folded(times * frequency, phases, np.diff(tally.rows)[1:])
        is_seen = live > _PROBES / phases / 4  # a phase that is mostly dead time has no rate
        rates = rows[is_seen] / live[is_seen] * (_PROBES / tally.running[-1])
        return MeasuredCycle(frequency / span, float(np.ptp(rates)), (rates.min(), rates.max()))

    @cached_property
    def _counts(self) -> Array:
        return self.tally.counts_in(max(self.tally.places.size, _FEWEST_BINS))

    @property
    def _width(self) -> float:
        return float(self.tally.running[-1] / self._counts.size)

    @cached_property
    def _scales(self) -> list[Scale]:
        if self.unit is None:
            return list(scales_of_counts(self._counts))
        return list(scales_of_counts(self._counts / self.unit, self._width / self.unit))

    @cached_property
    def _runs(self) -> list[FarRun]:
        return [*filter(self._is_no_gap, far_runs(self._scales, self._counts.size))]

    @cached_property
    def _gaps(self) -> Array:
        return np.diff(self.tally.running)

    @cached_property
    def _usual_long_gap(self) -> float:
        return _usual_long_one(self._gaps)

    def _stops(self) -> list[MeasuredExcursion]:
        """The long gaps inside the record, each with the rate of the rows around it."""
        tally, is_long, stops = self.tally, self._gaps > _STOP * self._usual_long_gap, []
        for gap in np.flatnonzero(is_long[1:-1]) + 1 if self.unit is None else ():
            near = slice(max(gap - _NEAR_A_STOP, 0), gap + _NEAR_A_STOP)
            rows, time = (each[near] @ ~is_long[near] for each in (np.diff(tally.rows), self._gaps))
            start, stop = tally.places[gap : gap + 2].tolist()
            stops.append(MeasuredExcursion(start, stop, rows / time, 0.0, is_a_stop=True))
        return stops

    @cached_property
    def _cycle(self) -> Periodicity | None:
        counts = self._counts
        wide = self.tally.counts_in(max(counts.size // _TICKS, _FEWEST_BINS))
        if self.unit is not None or mean(np.diff(wide) ** 2) / 2 < _REGULAR * mean(wide):
            return None
        times = self._shares_of(self._places_of(np.arange(counts.size) + 0.5))
        found = periodicity.in_readings(Readings(np.arange(counts.size), times, counts), 0)
        # With a period of two bins a sine has no phase, and its fit can be anything.
        return found if found and abs(found.frequency - counts.size / 2) > 1 else None

    def _shares_of(self, places: Array) -> Array:
        """The times of some places, from 0 at the record's start to 1 at its end."""
        start, end = self.clock(self.tally.places[[0, -1]])
        return (self.clock(places) - start) / (end - start)

    def _places_of(self, bins: Array) -> Array:
        return np.interp(bins * self._width, self.tally.running, self.tally.places)

    @cached_property
    def _has_light_gaps(self) -> bool:
        """Whether the long gaps are no longer, beside those near them, than random arrivals'."""
        if self.unit is not None:  # a stretch of missing values is no gap between arrivals
            return True
        gaps, rows = self._gaps, mean(np.diff(self.tally.rows))
        nearby = loops.running_median(gaps, min(_NEARBY_GAPS, (gaps.size - 1) // 2))
        poisson = (
            1 + _POISSON_LIKE * math.log2(max(gaps.size / _RANK_OF_A_USUAL_GAP, 2)) / rows**0.5
        )
        return _usual_long_one(np.nan_to_num(gaps / nearby)) < poisson

    def _is_no_gap(self, run: FarRun) -> bool:
        """Whether a run is more than one of the long gaps that uneven arrivals often have."""
        if run.height > 0 or self._has_light_gaps:
            return True
        first, last = self.tally.running.searchsorted(np.multiply(run[:2], self._width)).tolist()
        longest = self._gaps[max(first - 1, 0) : last].max(initial=0)
        is_mostly_a_gap = longest > (run.stop - run.start) * self._width / 4
        return not is_mostly_a_gap or longest > _BEYOND_ANY_TAIL * self._usual_long_gap


def _usual_long_one(gaps: Array) -> float:
    rank = min(_RANK_OF_A_USUAL_GAP, gaps.size // 4 + 1)
    return float(np.partition(gaps, -rank)[-rank])
