"""The selected rows, for the samples and medians that inference needs after the engine's pass."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from streamq.core.arrays import Array, is_long_integer, offsets, sorted_copy, without_nan
from streamq.core.caching import cached_property
from streamq.core.columns import Column, Sliced, Span, distinct
from streamq.engine.binning.bins import SortedSample
from streamq.engine.kernels.numpy_fallback import dither
from streamq.engine.preview import Sample, stride_for
from streamq.engine.quantiles import quantiles_near, quantiles_of
from streamq.engine.quartiles import QUARTILES
from streamq.engine.sampling import drawn_rows, read_sample, values_at
from streamq.engine.sums import Sums
from streamq.inference.band import MOST_BLOCKS, CountTable
from streamq.inference.measuring.stretches import NOTHING, Measure, Stretch
from streamq.inference.rates.exposure import MOST_KNOTS
from streamq.inference.residuals import SEED_ROWS, dither_seed, jump_in_z, rounding_step
from streamq.runtime.workspace import Workspace
from streamq.theory.folding import Fold
from streamq.theory.grid import block_edges

STRETCH_ROWS = 1 << 17  # one block's worth, whose spectrum takes a few milliseconds
# 64 values for each block of the profile. With fewer, a sample is drawn again
_LEAST_SAMPLE = 1 << 16
_FEWEST_FOR_A_MEDIAN = 1024  # values of the sample, to place the fences of `quantiles_near` closely
_SHORT_PASS = 1 << 20  # rows, which are read again in a few milliseconds
_FEW_MISSING = 0.01  # of the rows. With more, the sample's times may leave out whole stretches
_VALUES_A_BLOCK = 16  # at least, in a table of counts
_CORRELATED_VALUES = 1 << 14  # they give a correlation to about 0.02


class RowOrigins(Protocol):
    """Tells which of several files each row came from."""

    def first_rows(self, workspace: Workspace) -> Array: ...

    def time_ranges(self, times: Column, workspace: Workspace) -> tuple[Array, Array]: ...

    def files_at(
        self, rows: list[int], times: Array, workspace: Workspace
    ) -> Sequence[int | None]: ...


class SelectedRows:
    """A series' selected rows and their sums. Values and times are as they are stored.

    Each property is read when it is first needed.
    """

    can_be_read_again = True

    def __init__(
        self,
        values: Column,
        times: Column | None,
        fold: Fold,
        sums: Sums,
        workspace: Workspace,
        *,
        shares_orders: bool,
        origins: RowOrigins | None = None,
    ) -> None:
        self.origins = origins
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

    @property
    def has_sample(self) -> bool:
        """Whether the sample is at hand. A pass over long interleaved trials draws none."""
        return (
            self.fold.trials == 1
            or self.fold.rows <= _SHORT_PASS
            or self.sums.sample.rows.size >= _LEAST_SAMPLE
        )

    @cached_property
    def sample_times(self) -> Array:
        rows = self.sample.rows
        return rows if self.times is None else values_at(self.times, rows, self.workspace)

    @cached_property
    def ends(self) -> Array:
        """The times of the first and the last row."""
        return self.times_at([0, self.fold.rows - 1])

    @cached_property
    def span(self) -> float:
        """The time from the first row to the last."""
        first, last = self.ends.tolist()  # as Python's integers, they cannot overflow
        return float(last - first)

    @cached_property
    def elapsed(self) -> Array:
        """The time from the first row to each of the sample's."""
        return offsets(self.sample_times, self.ends[0])

    @cached_property
    def centre(self) -> Any:
        """A typical value, from which the others are taken so that they lose no precision."""
        return self._finite[self._finite.size // 2] if self._finite.size else 0

    @cached_property
    def deviations(self) -> Array:
        """The sample less the centre, with any infinities moved to the finite extremes."""
        deviations, levels = offsets(self.sample.values, self.centre), self.levels.values
        return deviations if self._is_finite else deviations.clip(levels[0], levels[-1])

    @cached_property
    def levels(self) -> SortedSample:
        """The sample's deviations, sorted and counted."""
        levels = offsets(self._ordered, self.centre)
        if not self._is_finite:
            finite = levels[np.isfinite(levels)]
            levels = levels.clip(finite.min(initial=0), finite.max(initial=0))
        return SortedSample(levels, is_sorted=True)

    @cached_property
    def _ordered(self) -> Array:
        """The sample's one sort. It is of the stored values, which are often the narrower."""
        return sorted_copy(self.sample.values)

    @cached_property
    def _finite(self) -> Array:
        return self._ordered if self._is_finite else self._ordered[np.isfinite(self._ordered)]

    @cached_property
    def _is_finite(self) -> bool:
        """Whether no value of the sample is infinite, nor so far from another."""
        ordered = self._ordered
        return not ordered.size or math.isfinite(float(ordered[-1]) - float(ordered[0]))

    def quartiles(self) -> tuple[Any, Sequence[float]]:
        """An origin, and the three quartiles of all the values less that origin."""
        if self.has_sample and self.sample_is_whole and self._finite.size == self._ordered.size:
            return self.centre, quantiles_of(self.levels.values, QUARTILES)
        if not (known := self.sums.by_quartiles).rows.size:
            return 0, quantiles_near(self.values, self.sample.values, QUARTILES, self.workspace)[0]
        order, places = (
            known.rows.argsort(),
            np.multiply(QUARTILES, self.fold.rows - self.sums.missing - 1),
        )
        origin = known.values[0] if is_long_integer(known.values.dtype) else 0
        values = offsets(known.values[order], origin)
        return origin, np.interp(places, known.rows[order], values).tolist()

    @cached_property
    def jump(self) -> float:
        """About how far z moves when any slope at all breaks the ties."""
        is_untied = self.sums.distinct == self.sums.used
        return 0.0 if is_untied else jump_in_z(self.levels, self.sums.used)

    @cached_property
    def rounding_step(self) -> float:
        return rounding_step(self.levels, self.sums.used, self.sums.extremes) if self.jump else 0.0

    @cached_property
    def seed(self) -> int:
        if not self.rounding_step:
            return 0
        first_rows = 0, min(SEED_ROWS, self.fold.rows)
        return dither_seed(read_sample(self.values, [first_rows], self.workspace))

    @cached_property
    def dithered(self) -> Array:
        """The deviations, spread about their rounding step so that medians move smoothly."""
        return self.deviations + dither(self.sample.rows, self.rounding_step, self.seed)

    def times_at(self, rows: list[int]) -> Array:
        """The times of a few rows, or their numbers if there are no times."""
        if self.times is None:
            return np.array(rows)
        return read_sample(self.times, [(row, row + 1) for row in rows], self.workspace)

    @property
    def sample_is_whole(self) -> bool:
        """Whether the sample holds every value."""
        return self.sample.rows.size >= self.sums.used

    @property
    def stretch(self) -> Span:
        """A range of rows in which to look for fast cycles."""
        first = max(self.fold.rows - STRETCH_ROWS, 0) // 2
        return first, min(first + STRETCH_ROWS, self.fold.rows)

    def rows_in(self, span: Span) -> tuple[Array, Array] | None:
        """The values and the times of a range of rows, or None if they can no longer be read."""
        if span[0] >= span[1]:
            return None
        times = (
            np.arange(*span)
            if self.times is None
            else read_sample(self.times, [span], self.workspace)
        )
        return read_sample(self.values, [span], self.workspace), times

    @cached_property
    def file_rows(self) -> Array:
        """The rows at which a new file begins, as far as they are known."""
        return self.origins.first_rows(self.workspace) if self.origins else np.empty(0, np.int64)

    def files_at(self, rows: list[int]) -> list[int | None]:
        """The number of the input that holds each row."""
        if self.origins is None:
            return [0] * len(rows)
        return [*self.origins.files_at(rows, self.times_at(rows), self.workspace)]

    def time_knots(self) -> tuple[Array, Array]:
        """Some evenly spread rows, with the first and the last among them, and their times."""
        assert self.times
        if self.sums.missing > _FEW_MISSING * self.fold.rows:
            return time_knots(self.times, self.workspace)
        return self._knots_among(self.sample.rows, self.sample_times)

    def run_times(self) -> tuple[Array, Array]:
        """The first and the last time of each file, and its number."""
        assert self.times
        return run_times(self.times, self.ends, self.origins, self.workspace)

    def count_table(self) -> CountTable:
        """The sample, counted by block of time."""
        values, ordered = self.deviations, self.levels.values
        edges = block_edges(values.size, min(values.size // _VALUES_A_BLOCK, MOST_BLOCKS) or 1)
        if self.shares_orders:  # the order of rows that share a time means nothing
            starts = self.elapsed.searchsorted(self.elapsed[edges[:-1]])
            return CountTable.of(
                values, ordered, distinct(np.append(starts, values.size)), values[:0]
            )
        return CountTable.of(values, ordered, edges, values[:_CORRELATED_VALUES])

    def _knots_among(self, rows: Array, times: Array) -> tuple[Array, Array]:
        last = self.fold.rows - 1
        first, stop = rows.searchsorted([1, last]).tolist()
        kept = slice(first, stop, rows.size // MOST_KNOTS + 1)
        times = np.concatenate([self.ends[:1], times[kept], self.ends[1:]])
        return np.concatenate([[0], rows[kept], [last]]), times

    def measured(self, rows: Span, measure: Measure, sample: Array) -> Stretch:
        """Measure a long range of rows. `sample` has the measure's values of the sample there."""
        # Stored values are counted twice as fast, and a float holds any but a huge integer.
        is_stored = measure.is_plain and (
            self.values.dtype.kind == "f" or abs(int(self.centre)) < 2**50
        )
        if is_stored:
            sample = self.sample.values[slice(*self.sample.rows.searchsorted(rows))]
        whole = self.values if is_stored else measure.column_of(self.values, self.times)
        column = Sliced(whole, *rows)
        if sample.size < _FEWEST_FOR_A_MEDIAN:
            stride = max(column.length // (64 * _FEWEST_FOR_A_MEDIAN), 1)
            drawn = values_at(column, drawn_rows(0, column.length, stride), self.workspace)
            sample = without_nan(np.append(sample, drawn))
        found = measure.of_column(column, sample, self.workspace) if sample.size else NOTHING
        return measure.in_readings(found) if is_stored else found

    def row_at(self, shares: Array) -> Array:
        """The row that comes after each share of the values. With gaps, it is from the sample."""
        if self.sums.missing and self.fold.trials == 1:
            size = self.sample.rows.size
            return self.sample.rows[np.rint(shares * size).astype(np.intp).clip(0, size - 1)]
        return np.rint(shares * self.fold.length).astype(np.int64) * self.fold.trials


def run_times(
    times: Column, ends: Array, origins: RowOrigins | None, workspace: Workspace
) -> tuple[Array, Array]:
    """The first and the last time of each file, within the `ends`, and its number."""
    runs, numbers = (
        origins.time_ranges(times, workspace) if origins else (ends[None], np.zeros(1, int))
    )
    return runs.clip(*ends), numbers


def time_knots(times: Column, workspace: Workspace) -> tuple[Array, Array]:
    """Read the times of some evenly spread rows, with the first and the last among them."""
    rows = np.append(
        np.arange(0, times.length - 1, times.length // MOST_KNOTS + 1), times.length - 1
    )
    return rows, values_at(times, rows, workspace)
