"""The selected rows, for the second looks that inference takes after the engine's pass."""

from functools import cached_property
from typing import Any

import numpy as np

from streamq.arrays import Array
from streamq.columns import Column, Sliced
from streamq.engine.binning.bins import SortedSample
from streamq.engine.glance import Sample, stride_for
from streamq.engine.kernels.twins import dither
from streamq.engine.sampling import drawn_rows, read_sample, values_at
from streamq.engine.sums import Sums
from streamq.inference.residuals import offsets, rounding_step
from streamq.runtime.workspace import Workspace
from streamq.theory.folding import Fold

_LEAST_SAMPLE = 1 << 16
_HARMLESS_JUMP = 0.05  # in z


class Record:
    """Each property is read when it is first needed. Values and times are as they are stored."""

    def __init__(
        self,
        values: Column,
        times: Column | None,
        fold: Fold,
        sums: Sums,
        workspace: Workspace,
        *,
        shares_orders: bool,
    ) -> None:
        self.values = Sliced(values, 0, fold.rows)
        self.times = times and Sliced(times, 0, fold.rows)
        self.fold, self.sums, self.workspace = fold, sums, workspace
        self.shares_orders = shares_orders
        """Whether rows with equal times shared their orders in the sums."""

    @cached_property
    def sample(self) -> Sample:
        """An even sample of the whole record, which is all of it if it is short."""
        present = self.fold.rows - self.sums.missing
        if self.sums.sample.rows.size >= min(present, _LEAST_SAMPLE):
            return self.sums.sample
        rows = drawn_rows(0, self.fold.rows, stride_for(max(present, self.fold.rows // 8)))
        values = values_at(self.values, rows, self.workspace)
        if np.isnan(values).all():
            return (
                self.sums.sample
                if self.sums.sample.rows.size
                else Sample(rows[:1], self.sums.extremes.lowest[:1])
            )
        return Sample(rows[~np.isnan(values)], values[~np.isnan(values)])

    @cached_property
    def sample_times(self) -> Array:
        rows = self.sample.rows
        return rows if self.times is None else values_at(self.times, rows, self.workspace)

    @cached_property
    def ends(self) -> Array:
        """The times of the first and the last row."""
        return self.times_at([0, self.fold.rows - 1])

    @property
    def span(self) -> float:
        return float(offsets(self.ends, self.ends[0])[1])

    @cached_property
    def elapsed(self) -> Array:
        """The time from the first row to each of the sample's."""
        return offsets(self.sample_times, self.ends[0])

    @cached_property
    def centre(self) -> Any:
        """A typical value, from which the others are taken so that they lose no precision."""
        finite = self.sample.values[np.isfinite(self.sample.values)]
        return np.partition(finite, finite.size // 2)[finite.size // 2] if finite.size else 0

    @cached_property
    def deviations(self) -> Array:
        """The sample less the centre, with any infinities moved to the finite extremes."""
        deviations = offsets(self.sample.values, self.centre)
        finite = deviations[np.isfinite(deviations)]
        return deviations.clip(finite.min(initial=0), finite.max(initial=0))

    @cached_property
    def levels(self) -> SortedSample:
        return SortedSample(self.deviations)

    @cached_property
    def jump(self) -> float:
        """About how far z moves when any slope at all breaks the ties."""
        if self.sums.distinct == self.sums.used:
            return 0.0
        counts = self.levels.counts
        return self.sums.used**0.5 * float(counts @ (counts - 1)) / self.levels.size**2

    @cached_property
    def rounding_step(self) -> float:
        """0 unless the values are rounded coarsely enough to matter."""
        if self.jump <= _HARMLESS_JUMP:
            return 0.0
        if self.levels.distinct.size > 1:
            return rounding_step(self.levels)
        known = np.append(self.sums.extremes.lowest, self.sums.extremes.highest)  # others are rare
        return rounding_step(SortedSample(offsets(known[np.isfinite(known)], self.centre)))

    @cached_property
    def dithered(self) -> Array:
        """The deviations, spread about their rounding step so that medians move smoothly."""
        return self.deviations + dither(self.sample.rows, self.rounding_step)

    def times_at(self, rows: list[int]) -> Array:
        if self.times is None:
            return np.array(rows)
        return read_sample(self.times, [(row, row + 1) for row in rows], self.workspace)

    def index_at(self, shares: Array) -> Array:
        """The place in the sample at each share of the values."""
        size = self.sample.rows.size
        return np.rint(shares * size).astype(np.intp).clip(0, size - 1)

    def row_at(self, shares: Array) -> Array:
        """The row that comes after each share of the values. With gaps, it is from the sample."""
        if self.sums.missing and self.fold.trials == 1:
            return self.sample.rows[self.index_at(shares)]
        return np.rint(shares * self.fold.length).astype(np.int64) * self.fold.trials
