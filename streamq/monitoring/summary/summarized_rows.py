"""A series' summary, presented to inference as if it were rows: its sums, samples and slope."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array, scrambled
from streamq.core.caching import cached_property
from streamq.core.columns import ArrayColumn, Column, Span
from streamq.engine.binning.weighing import BinTotals, weigh_bins
from streamq.engine.preview import Sample
from streamq.engine.quantiles import quantiles_of
from streamq.engine.quartiles import QUARTILES
from streamq.engine.sorting.accumulator import sums_of_array
from streamq.engine.sums import Plan, Sums
from streamq.errors import NoResult
from streamq.inference.band import MOST_BLOCKS, CountTable
from streamq.inference.measuring.stretches import (
    Measure,
    Stretch,
    stretch_from_moments,
    stretch_from_quantiles,
)
from streamq.inference.residuals import typical_distance
from streamq.inference.robust_fit import mean
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.estimate import Slope, solve
from streamq.inference.slope.root_search import RootSearch
from streamq.monitoring.summary.run_origins import RunOrigins, time_knots
from streamq.monitoring.summary.series_summary import IN_MEMORY, SeriesSummary
from streamq.monitoring.summary.strips import Strips
from streamq.pipeline.evaluation import statistics_of
from streamq.pipeline.following import FollowedLine
from streamq.pipeline.job import Job
from streamq.pipeline.options import Options
from streamq.pipeline.testing import SufficientStatistics
from streamq.results.timeline import Timeline
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.sources.times.formats import with_rate_unit
from streamq.theory.folding import Fold
from streamq.theory.grid import block_edges
from streamq.theory.orders import TiedOrders, file_order_matters

_TOLERANCE = 0.01  # in z: half the error of the summary's own z
_STEEPER = 1.5  # the sample gives the steepness of z to about a tenth
_FAR_Z = 4.5  # the sample's z passes it by chance once in 150,000


def selection_of(summary: SeriesSummary, per: str | None = None) -> Selection:
    """The summarized rows as a selection. Its columns can be read only if the record is short."""
    columns: list[Column] = [ArrayColumn(summary.latest_values), ArrayColumn(summary.latest_times)]
    if summary.strips:
        columns = [_DiscardedColumn(summary.rows)] * 2
    times = with_rate_unit(summary.times.series(columns[1]), per) if summary.times else None
    return Selection(
        summary.values.series(columns[0]),
        times and replace(times, dead_times=summary.dead_times),
        rejected=summary.rejected,
        untimed=summary.untimed,
        reordered=summary.reordered,
        tied_squares=summary.order.tied_squares,
        notes=list(summary.notes),
    )


def statistics_in(
    summary: SeriesSummary, labels: list[str], options: Options
) -> SufficientStatistics:
    """The sums and the rows of a summarized series.

    Raises NoResult if there is too little to test.
    """
    if summary.used < 2 or summary.order.ends[0] == summary.order.ends[1]:
        raise NoResult(f"a trend needs values at two times, and there are {summary.used:,} so far")
    chosen, line = selection_of(summary, options.per), None
    if spectra := summary.spectra:
        span = summary.runs.latest.max() - summary.runs.earliest.min()
        line = FollowedLine(spectra.early, spectra.late, float(span))
        chosen.times = chosen.times or Series("row", ArrayColumn(summary.latest_times), "row")
    if not summary.strips:
        exact = options if options.method == "pairs" else replace(options, method="pairs")
        whole = statistics_of(Job(labels, chosen, IN_MEMORY, line), exact)
        whole.timeline.record.origins = RunOrigins(summary)
        return replace(whole, method="summary")
    if summary.strips.sizes.size < 2:
        raise NoResult("a trend needs values at two times, and nearly all so far have the same")
    record = _SummarizedRows(
        summary, summary.strips, Plan(Fold(summary.rows), picture=options.picture)
    )
    return SufficientStatistics(
        Timeline(record, chosen, labels), "summary", record.fit_slope, line=line
    )


def sums_of(counts: Array, places: TiedOrders, plan: Plan) -> Sums:
    """The sums from counts by strip and bin. A strip counts as equal times, and a bin as ties."""
    sums = weigh_bins(BinTotals.of_table(counts, places, plan), places, plan)
    return replace(sums, missing=plan.fold.rows - places.n)


class _SummarizedRows(SelectedRows):
    """A summarized record.

    Requests for rows are served from its sample, histograms and latest rows.
    """

    can_be_read_again = False

    def __init__(self, summary: SeriesSummary, strips: Strips, plan: Plan) -> None:
        self._summary, self._strips, self._plan = summary, strips, replace(plan, picture=False)
        self._places = TiedOrders(np.append(0, strips.sizes.cumsum()))
        self._bounds = np.append(strips.first_rows, summary.rows)
        sums = sums_of(strips.values.counts, self._places, plan)
        sums.extremes = strips.extremes
        shares = file_order_matters(summary.order.tied_squares, plan.fold, sums.used)
        gone = _DiscardedColumn(summary.rows)
        times = gone if summary.times else None
        super().__init__(
            gone,
            times,
            plan.fold,
            sums,
            IN_MEMORY,
            shares_orders=shares,
            origins=RunOrigins(summary),
        )

    @cached_property
    def sample(self) -> Sample:
        return Sample(self._strips.sample.rows, self._strips.sample.values)

    @cached_property
    def sample_times(self) -> Array:
        return self._strips.sample.times

    @cached_property
    def seed(self) -> int:
        return self._strips.seed

    def quartiles(self) -> tuple[Any, Sequence[float]]:
        found = np.array(self._strips.pooled.quantiles(QUARTILES))
        sampled = quantiles_of(np.sort(self.sample.values), QUARTILES)  # for an open bin
        return 0, np.where(np.isnan(found), sampled, found).tolist()

    def times_at(self, rows: list[int]) -> Array:
        first, last = self._summary.order.ends
        known = (
            np.r_[0, self.sample.rows, self.fold.rows - 1],
            np.r_[first, self.sample_times, last],
        )
        return np.interp(rows, *known)

    @property
    def stretch(self) -> Span:
        return self.fold.rows - self._summary.latest_values.size, self.fold.rows

    def rows_in(self, span: Span) -> tuple[Array, Array] | None:
        first = self.stretch[0]
        if not first <= span[0] < span[1]:
            return None
        part = slice(span[0] - first, span[1] - first)
        return self._summary.latest_values[part], self._summary.latest_times[part]

    def time_knots(self) -> tuple[Array, Array]:
        return time_knots(self._summary)

    def count_table(self) -> CountTable:
        """The strips' histograms, which hold far more values than the sample."""
        histograms, centre = self._strips.values, float(self.centre)
        starts = block_edges(len(histograms.counts), min(len(histograms.counts), MOST_BLOCKS))[:-1]
        below = np.add.reduceat(histograms.counts, starts).cumsum(axis=1)
        edges, pooled = histograms.edges - centre, below.sum(axis=0)

        def under(limits: Array) -> Array:
            # In `padded`, no value is under the first column, and all are under the last.
            places = np.interp(limits, edges, np.arange(1.0, edges.size + 1), 0, edges.size + 1)
            lower, padded = places.astype(np.intp), np.column_stack([0 * starts, below])
            upper = np.minimum(lower + 1, edges.size + 1)
            return padded[:, lower] + (places - lower) * (padded[:, upper] - padded[:, lower])

        def quantiles(shares: Array) -> Array:
            return edges[pooled.searchsorted(shares * pooled[-1]).clip(0, edges.size - 1)]

        consecutive = self._summary.latest_values[: 0 if self.shares_orders else None]
        return CountTable(below[:, -1], under, quantiles, consecutive)

    def measured(self, rows: Span, measure: Measure, sample: Array) -> Stretch:
        """Measure the strips that lie whole among the rows, or the sample where that is better."""
        strips = slice(
            self._bounds.searchsorted(rows[0]), self._bounds.searchsorted(rows[1], "right") - 1
        )
        rough, count = measure.of_values(sample), int(self._strips.sizes[strips].sum())
        if count <= sample.size:
            return rough
        reader, histograms, unplaced = measure.reader, self._strips.values, np.empty(0)
        plain, taken = replace(measure, less=None), np.zeros(1)
        if measure.less and sample.size:
            own = slice(*self.sample.rows.searchsorted(rows))
            taken = plain.values_of(reader(unplaced, unplaced, self.sample.values[own])) - sample

        def readings_of(values: Any) -> Array:
            return plain.values_of(reader(unplaced, unplaced, np.array(values))) - mean(taken)

        if measure.mean_limit is None:
            found = stretch_from_quantiles(
                count, lambda at: list(readings_of(histograms.quantiles(at, strips)))
            )
        else:
            counts, values = histograms.counts[strips].sum(axis=0), readings_of(self._bin_values)
            found = stretch_from_moments(count, float(counts @ values), float(counts @ values**2))
        # A histogram cannot have a slope or a cycle taken out, which must then be slight.
        return rough if np.ptp(taken) > rough.spread or math.isnan(sum(found[:4])) else found

    @cached_property
    def _bin_values(self) -> Array:
        """A value for each bin: the mean of the sample's there, or else its lower edge."""
        edges, values = self._strips.values.edges, self.sample.values
        bins = edges.searchsorted(values, "right")
        counts, sums = (np.bincount(bins, each, edges.size + 1) for each in (None, values))
        return np.where(counts > 0, sums / counts.clip(1), np.append(edges[0], edges))

    def row_at(self, shares: Array) -> Array:
        rows = np.interp(shares * self.sums.used, self._places.edges, self._bounds)
        return np.rint(rows).astype(np.int64)

    def fit_slope(self, critical_z: Callable[[Sums], float]) -> Slope:
        try:
            return self._slope(critical_z)
        except OverflowError:
            return Slope(span=self.span)

    def _slope(self, critical_z: Callable[[Sums], float]) -> Slope:
        strips, span, used = self._strips, self.span, self.sums.used
        if self.sums.constant:
            level = float(self.sample.values[0])
            return Slope(0.0, 0.0, 0.0, span, level if math.isfinite(level) else None)
        sample = strips.residuals_of(strips.sample)
        finite = sample[np.isfinite(sample)]
        if not finite.size:
            return Slope(span=span)
        scale, middle = typical_distance(finite - np.median(finite)), strips.time_sums.sum() / used
        passes, medians = dict[float, Sums](), dict[float, float]()

        def z_of(tilt: float) -> float:
            """With the line turned about the middle of the record."""
            shifts = -tilt * (strips.time_sums / strips.sizes - middle)
            moved = strips.residuals.shifted(shifts, strips.residuals.edges)
            passes[tilt] = sums_of(moved.counts, self._places, self._plan)
            medians[tilt] = moved.quantiles([0.5])[0]
            return passes[tilt].q / math.sqrt(self.sums.untied_variance)

        search = RootSearch(z_of, scale / span / math.sqrt(used), _TOLERANCE, smooth=True)
        search.evaluate(0.0)
        if (found := solve(search, passes, critical_z, used)) is None:
            return Slope(span=span)
        search.evaluate(found[0])
        start = float(self.ends[0]) - strips.origin
        intercept = medians[found[0]] + found[0] * (start - middle) + strips.gradient * start
        estimate, low, high = (None if tilt is None else strips.gradient + tilt for tilt in found)
        is_rough = not self._sample_agrees(sample, z_of, *found)
        return Slope(
            estimate, low, high, span, intercept if math.isfinite(intercept) else None, is_rough
        )

    def _sample_agrees(
        self,
        residuals: Array,
        z_of: Callable[[float], float],
        tilt: float,
        low: float | None,
        high: float | None,
    ) -> bool:
        """Whether the sample's exact z is like the histograms': near 0 at `tilt`, and as steep."""
        if low is None or high is None or low == high:
            return True

        times = self.sample_times - self._strips.origin
        if self.shares_orders:  # the order of rows that share a time means nothing
            order = np.lexsort((scrambled(np.arange(times.size, dtype=np.uint64)), times))
            residuals, times = residuals[order], times[order]

        def z_of_sample(tilt: float) -> float:
            sums = sums_of_array(residuals - tilt * times)
            return sums.q / math.sqrt(sums.untied_variance)

        fall = (z_of_sample(low) - z_of_sample(high)) * math.sqrt(self.sums.used / residuals.size)
        expected = z_of(low) - z_of(high)
        is_as_steep = expected / _STEEPER <= fall <= expected * _STEEPER
        return is_as_steep and abs(z_of_sample(tilt)) < _FAR_Z


class _DiscardedColumn(Column):
    """Rows of which only the number is known."""

    def __init__(self, length: int) -> None:
        self.dtype, self.length = np.dtype(np.float64), length

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        raise AssertionError("a summary does not keep its rows")
