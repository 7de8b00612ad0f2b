"""The level and the spread of a series, as quantities that the model of change can describe."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array, fast_arange, missing_mask, scrambled
from streamq.core.caching import cached_property
from streamq.core.columns import Span, distinct
from streamq.engine.kernels.numpy_fallback import dither
from streamq.inference.change.blocks import Reader, Readings
from streamq.inference.change.model import Blocks
from streamq.inference.change.model_choice import Quantity
from streamq.inference.profiles import Profile
from streamq.inference.residuals import typical_distance
from streamq.inference.robust_fit import median, shifts_of
from streamq.inference.selected_rows import SelectedRows

_MOST_READ = 1 << 20  # rows around one step. A step that needs more is placed well by the blocks
_RANKED_COUNT = 8  # values a block, from which its mean rank is close to normal
# Up to this size, on a scale from −1 to 1, a mean rank is proportional to the level.
_LINEAR_RANKS = 0.25
_CALIBRATING = 1 << 13  # values of the sample, which give the ranks' scale to about 2%
_KNEE = 4  # typical sizes of a residual, beyond which the model sees about their logarithm
_FEWEST_A_TRIAL = 8  # values of the sample, to take the trial's median from


class SeriesQuantities:
    """The readings of one series, and the quantities that are made from them."""

    def __init__(self, record: SelectedRows, ranks: Profile) -> None:
        self._record, self._ranks = record, ranks

    @cached_property
    def unit(self) -> float:
        """The stored size of a reading of 1. It is a power of two, so that no digit is lost."""
        deviations = self._record.deviations
        usual = typical_distance(deviations[:: deviations.size // _CALIBRATING + 1])
        return math.ldexp(0.5, math.frexp(usual)[1])

    @cached_property
    def reader(self) -> Reader:
        record = self._record
        return Reader(record.centre, self.unit, record.ends[0], record.span or 1, self._seasons())

    @property
    def can_be_read(self) -> bool:
        """Whether the sample holds enough of each trial to subtract that trial's median."""
        record = self._record
        return (
            record.fold.trials == 1
            or record.sample.rows.size >= _FEWEST_A_TRIAL * record.fold.trials
        )

    @cached_property
    def sample(self) -> Readings:
        """The readings of the even sample."""
        record = self._record
        readings = self.reader.of_offsets(record.sample.rows, record.elapsed, record.deviations)
        if not record.shares_orders:
            return readings
        # Rows that share a time have no order, though a file may have sorted them by value.
        shuffled = np.lexsort((scrambled(readings.rows.astype(np.uint64)), record.elapsed))
        return replace(readings, values=readings.values[shuffled])

    @cached_property
    def stretch(self) -> Readings | None:
        """The readings of consecutive rows, in which to look for fast cycles."""
        return self.read(self._record.stretch)

    @cached_property
    def block_times(self) -> Array:
        """The time of each block of the rank profile, from 0 at the first row to 1 at the last."""
        record, shares = self._record, self._ranks.middles
        if record.times is None and not record.sums.missing:
            return (shares * record.fold.rows - 0.5) / (record.fold.rows - 1)
        size = record.elapsed.size
        places = (shares * size - 0.5).clip(0, size - 1)
        near = distinct(np.append(np.floor(places), np.ceil(places))).astype(np.intp)
        return np.interp(places, near, record.elapsed[near]) / (record.span or 1)

    def read(self, span: Span) -> Readings | None:
        """Every reading in a range of rows, or None if they are too many or are gone."""
        record = self._record
        if record.sample_is_whole:
            return self.sample.between(*span)
        if span[1] - span[0] > _MOST_READ or not (found := record.rows_in(span)):
            return None
        rows, (values, times) = fast_arange(*span, np.int64), found
        if (missing := missing_mask(values)) is not None:
            rows, values, times = (each[~missing] for each in (rows, values, times))
        return self.reader(rows, times, values)

    def dithered(self, readings: Readings) -> Readings:
        """The readings spread about their rounding step, so that their ranks can shift smoothly."""
        noise = dither(readings.rows, self._record.rounding_step / self.unit, self._record.seed)
        return replace(readings, values=readings.values + noise)

    @cached_property
    def ranks_are_linear_in_level(self) -> bool:
        """Whether the level changes so little that the mean ranks are in proportion to it."""
        return _is_linear(self._ranks, 1.0)

    def level(self) -> Quantity:
        """The series' values."""
        from_ranks = None
        if self.ranks_are_linear_in_level or not self.can_be_read:
            some = self._dithered_part()
            means = self._ranks.sums / self._ranks.counts
            from_ranks = self._blocks(
                self._ranks, means * float(shifts_of(np.array([0.1]), some)[0]) / 0.1
            )
        return self._quantity(self.sample, self.read, from_ranks)

    def spread(self, sizes_of: Callable[[Readings], Readings], profile: Profile | None) -> Quantity:
        """The sizes of the series' residuals.

        `profile` is of the spread, if the level is steady.
        """
        sizes, from_ranks = sizes_of(self.sample), None
        knee = _KNEE * typical_distance(sizes.values[:: sizes.size // _CALIBRATING + 1])

        def evened(sizes: Readings) -> Readings:
            """A size's noise is in proportion to it, so large ones would drown the rest."""
            return replace(sizes, values=knee * np.arcsinh(sizes.values / knee))

        if profile and _is_linear(profile, 0.5):
            some = np.sort(self._dithered_part())
            stretched = median(some) + np.outer([1.1, 0.9], some - median(some))
            wider, narrower = ((2 * some.searchsorted(stretched) / some.size - 1) ** 2).mean(axis=1)
            shares = profile.sums / profile.counts * 0.2 / max(wider - narrower, 1e-3)
            from_ranks = self._blocks(profile, (1 + shares) * typical_distance(sizes.values))

        def read(span: Span) -> Readings | None:
            readings = self.read(span)
            return evened(sizes_of(readings)) if readings and readings.size > 1 else None

        return self._quantity(evened(sizes), read, from_ranks)

    def _quantity(
        self, readings: Readings, read: Callable[[Span], Readings | None], from_ranks: Blocks | None
    ) -> Quantity:
        record, edges = self._record, np.rint(self._ranks.edges * readings.size).astype(np.intp)
        if np.count_nonzero(edges[1:] == edges[:-1]):  # the sample has no value in some block
            edges, from_ranks = distinct(edges), None
        return Quantity(
            readings,
            edges,
            record.fold.rows,
            read,
            record.sample_is_whole,
            from_ranks,
            record.shares_orders,
            record.rounding_step > 0,
            record.file_rows,
        )

    def _blocks(self, profile: Profile, levels: Array) -> Blocks:
        weights = profile.weights**2
        return Blocks(
            self.block_times, levels, weights / weights.mean(), np.empty((0, profile.size))
        )

    def _dithered_part(self) -> Array:
        return self.dithered(self.sample[:: self.sample.size // _CALIBRATING + 1]).values

    def _seasons(self) -> Array | None:
        """The median of each trial, if the trials clearly differ."""
        record, trials = self._record, self._record.fold.trials
        if trials == 1 or not self.can_be_read:
            return None
        trial, values = record.sample.rows % trials, record.deviations
        counts = np.bincount(trial, minlength=trials)
        middles = (np.cumsum(counts) - (counts + 1) // 2).clip(0, values.size - 1)
        medians = values[np.lexsort((values, trial))][middles]
        return medians if np.ptp(medians) > self.unit / 4 else None


def sizes_of(readings: Readings, *, by_differences: bool) -> Readings:
    """The absolute residuals, or `by_differences` their roughness, which has no misfit in it."""
    values = readings.values
    return replace(readings, values=roughness(values) if by_differences else np.abs(values))


def roughness(values: Array) -> Array:
    """How far each value lies from the line through its neighbours, on the scale of the noise."""
    steps = values[1:] - values[:-1]
    sizes = np.abs(steps[1:] - steps[:-1]) / 6**0.5
    return np.concatenate([sizes[:1], sizes, sizes[-1:]]) if sizes.size else np.abs(values)


def _is_linear(profile: Profile, scale: float) -> bool:
    """Whether a score, whose usual range is `scale`, changes little enough to be linear."""
    if profile.total < _RANKED_COUNT * profile.size:
        return False
    return all(
        (
            np.abs(each.sums) - 4 * np.sqrt(each.variances) < _LINEAR_RANKS * scale * each.counts
        ).all()
        for each in (profile, profile.merged(profile.size // 8 + 1), profile.merged(16))
    )
