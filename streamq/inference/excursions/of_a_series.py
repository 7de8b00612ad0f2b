"""The finder, as it is applied to the level and the spread of one series."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamq.core.caching import cached_property
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.change.quantities import SeriesQuantities, roughness
from streamq.inference.excursions.finder import FarRun, far_runs, p_of_jumps, p_of_runs
from streamq.inference.excursions.recurrence import regular_spikes
from streamq.inference.excursions.scales import Scale, scales_of_values
from streamq.inference.excursions.sizing import (
    MeasuredExcursion,
    excursions_of,
    runs_about_the_course,
)
from streamq.inference.excursions.unsampled import unsampled_runs
from streamq.inference.profiles import Profile
from streamq.inference.selected_rows import SelectedRows

_UNEVEN = 2.5  # standard errors of a correlation, which one quiet series in 150 passes
_FEW = 32  # excursions. Among more, lone spikes are only the briefest of them
_LONG = 0.1  # of the record's time
_AT_AN_END = 0.02  # of the record's time
_TOLD = 0.01  # the p-value under which far rows of a long record are not together by accident


@struct
class SeriesExcursions:
    """Tests the values themselves. Ranks hide size, and so take several large changes for noise."""

    record: SelectedRows
    quantities: SeriesQuantities

    @property
    def p_value(self) -> float:
        """The p-value of any flare or dip of the level."""
        return min([p_of_runs(self._runs), *(p for _, p in self._unsampled)])

    def p_of_stairs(self, ranks: Profile) -> float:
        """The p-value of any jump of the level, whose profile is given."""
        return p_of_jumps(self._scales) if _is_uneven(ranks) else 1.0

    def p_of_spread(self, ranks: Profile | None) -> float:
        """The p-value of any excursion or jump of the spread, whose profile is given."""
        if not (self._scales and ranks and _is_uneven(ranks)):
            return 1.0
        # The roots of the sizes are nearly normal, and every other one nearly independent.
        scales = list(scales_of_values(np.sqrt(roughness(self._scales[0].levels)[::2])))
        return min(p_of_runs(far_runs(scales, 0)), p_of_jumps(scales))

    def measured(self, *, has_changed: bool) -> list[MeasuredExcursion]:
        """The level's excursions, by row. If it `has_changed`, also those about its course."""
        if not self._scales:
            return []
        sample, runs = self.quantities.sample, self._runs
        runs = runs + (runs_about_the_course(self._scales, sample.size) if has_changed else [])
        found = excursions_of(sample.values, runs, np.median)
        if self.record.sample_is_whole and len(found) < _FEW:
            found += _others(regular_spikes(self._scales[0]), found)
        found = list(_in_rows(sample, found))
        for span, p_value in self._unsampled:
            if p_value < _TOLD and (rows := self.quantities.read(span)):
                runs = far_runs(scales_of_values(rows.values), rows.size)
                found += _others(_in_rows(rows, excursions_of(rows.values, runs, np.median)), found)
        return found

    @cached_property
    def _scales(self) -> list[Scale]:
        is_at_hand = self.record.has_sample and self.quantities.can_be_read
        return list(scales_of_values(self.quantities.sample.values)) if is_at_hand else []

    @cached_property
    def _runs(self) -> list[FarRun]:
        return far_runs(self._scales, self.quantities.sample.size) if self._scales else []

    @cached_property
    def _unsampled(self) -> list[tuple[Span, float]]:
        return list(unsampled_runs(self.record)) if self._scales else []


def _others(
    more: Iterable[MeasuredExcursion], found: list[MeasuredExcursion]
) -> list[MeasuredExcursion]:
    return [each for each in more if not any(map(each.overlaps, found))]


def _in_rows(readings: Readings, found: list[MeasuredExcursion]) -> Iterator[MeasuredExcursion]:
    """Yield the excursions of some readings, each from its first row to the one after it."""
    for each in found:
        own = readings[int(each.start) : int(each.stop)]
        start, stop = own.times[[0, -1]].tolist() if own else (0, 1)
        # At an end, a few sparse rows can be a long time, and so a level that lasts.
        if stop - start < _LONG or min(start, 1 - stop) > _AT_AN_END:
            yield each._replace(start=int(own.rows[0]), stop=int(own.rows[-1]) + 1)


def _is_uneven(profile: Profile) -> bool:
    """Whether neighbouring blocks are alike beyond chance, as any lasting change makes them."""
    blocks = profile.coarse.whitened
    return bool(blocks[1:].dot(blocks[:-1]) > _UNEVEN * blocks.dot(blocks) / blocks.size**0.5)
