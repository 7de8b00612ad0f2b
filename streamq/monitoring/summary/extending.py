"""Adding rows to a record's strips, whether they come after its end or among its rows."""

from collections.abc import Iterator
from dataclasses import field, fields, replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Column, RowNumbers, distinct
from streamq.core.structs import struct
from streamq.engine.binning.bins import SortedSample
from streamq.engine.kernels.numpy_fallback import Line
from streamq.engine.sampling import values_at
from streamq.engine.survey import survey_of
from streamq.inference.residuals import rounding_step, typical_distance
from streamq.inference.robust_fit import median, median_fit
from streamq.monitoring.summary.histograms import Histograms, even_edges
from streamq.monitoring.summary.samples import NestedSample, drawn_orders, power_of_two
from streamq.monitoring.summary.strip_counts import Pieces, count_pieces, summed_rows
from streamq.monitoring.summary.strips import Resolution, Strips
from streamq.runtime.workspace import Workspace
from streamq.selection.filtering import keep_present

_LEAST_TASK_ROWS = 1 << 20  # each task makes its own tables of the bins, in a tenth of its time
_MOST_TASKS = 128  # each one's result holds the pooled histogram
_SAMPLED_A_BIN = 4  # of the new values, for each of the finest bins
_FINER = 16  # times as many bins in the pooled histogram, which is then as large as 16 strips
_FITTED_VALUES = 1 << 13  # they fix the rough line to 4% of the noise
_FAR_DRIFT = 1.5  # in typical distances from the median, over the record
_WIDE_STRIP = 4  # in usual widths. Only rows that share one time make a strip so wide


@struct
class NewRows:
    """Rows in time order, as float64, and what they need to know of the record that they join."""

    values: Column
    times: Column
    old_rows: int = 0
    old_end: float = -np.inf
    """The record's last time so far."""
    latest: NestedSample = field(default_factory=NestedSample)
    """The record's last values so far."""
    kept_cut: float | None = None
    """A time across which no strips may be joined."""


@np.errstate(over="ignore", invalid="ignore")  # values may be infinite, and so may bins
def extend_strips(strips: Strips, new: NewRows, size: Resolution, workspace: Workspace) -> Strips:
    """The strips with the new rows added, at no more than that resolution."""
    # Values are seldom missing, and one pass then both surveys and samples them.
    columns = [RowNumbers(new.values.length), new.values, new.times]
    draw = _RowsToSample(strips, new.values.length, size)
    seen = survey_of(new.values, workspace, draw.orders)
    if not (total := draw.held + (count := new.values.length - seen.missing)):
        return strips
    if seen.missing:
        draw, columns = (
            _RowsToSample(strips, count, size),
            keep_present(columns, new.values, workspace),
        )
    stride, width = draw.stride, draw.width
    dense, cuts = NestedSample(stride), np.empty(0)
    if count:
        strips = replace(strips, extremes=strips.extremes + seen.extremes)
        rows, times = (values_at(columns[side], draw.orders, workspace) for side in (0, 2))
        values = values_at(columns[1], draw.orders, workspace) if seen.missing else seen.values
        dense, cuts = draw.sample(rows, values, times), draw.cuts(times)
    old, dense = _with_merged_rows(strips.sample, dense, new)
    sample = old.thinned(stride) + dense.thinned(stride)
    finite = SortedSample(sample.values[np.isfinite(sample.values)])
    strips = replace(strips, rounding_step=rounding_step(finite, total, strips.extremes))
    strips = _with_refitted_line(strips, sample, size)
    strips = replace(_with_bins_for(strips, count, dense, new, size), sample=sample)

    # No piece of the new rows crosses from one old strip into another.
    starts = np.append(strips.first_times, [] if new.kept_cut is None else new.kept_cut)
    cuts = distinct(np.concatenate([cuts, np.nextafter(starts, -np.inf), [new.old_end]]))
    pieces = counted_pieces(strips, [new.values, new.times], new.old_rows, cuts, workspace)
    parts = [_old_pieces(strips, new.old_rows, cuts), *pieces]
    joined = strips_from_pieces(strips, parts, width, new.kept_cut)
    # Before its first value, a record may have had rows that no strip holds.
    return joined if draw.held else replace(joined, first_rows=joined.first_rows + new.old_rows)


def counted_pieces(
    strips: Strips, columns: list[Column], first_row: int, cuts: Array, workspace: Workspace
) -> Iterator[Pieces]:
    """Count some values and times on the strips' bins, in pieces that end at the `cuts`."""
    line = Line(0.0, strips.origin, strips.gradient, strips.rounding_step, strips.seed)
    edges = [each.edges for each in (strips.values, strips.residuals, strips.pooled)]
    task = partial(count_pieces, columns, first_row, cuts, edges, line)
    spans = columns[0].spans(max(_LEAST_TASK_ROWS, columns[0].length // _MOST_TASKS))
    return workspace.map("counting", task, spans, Pieces)


class _RowsToSample:
    """Which of `count` new values are looked at before they are counted."""

    def __init__(self, strips: Strips, count: int, size: Resolution) -> None:
        self.held = held = int(strips.sizes.sum())
        """The number of values so far."""
        self.stride = max(power_of_two(held + count, size.rows), strips.sample.stride)
        """The stride of the record's sample, once they are added."""
        self.width = width = power_of_two(held + count, size.cells)
        """The number of values in a strip."""
        dense = _SAMPLED_A_BIN * _FINER * size.cells
        self._dense_stride = min(self.stride, power_of_two(count, dense))
        self._sampled = drawn_orders(self._dense_stride, held, held + count) - held
        self._lasts = np.arange((width - 1 - held) % width, count, width)
        self.orders = distinct(np.append(self._sampled, self._lasts))
        """Their places among the new values."""

    def sample(self, rows: Array, values: Array, times: Array) -> NestedSample:
        """A dense sample of the new values, from the rows, values and times at the `orders`."""
        at, arrivals = self.orders.searchsorted(self._sampled), self._sampled + self.held
        return NestedSample(self._dense_stride, rows[at], values[at], times[at], arrivals)

    def cuts(self, times: Array) -> Array:
        """The times after which a strip should begin, from those at the `orders`."""
        cuts = times[self.orders.searchsorted(self._lasts)]
        before_a_wide_one = np.nextafter(cuts[1:][cuts[1:] == cuts[:-1]], -np.inf)
        return np.append(cuts, before_a_wide_one)


def _with_merged_rows(
    old: NestedSample, dense: NestedSample, new: NewRows
) -> tuple[NestedSample, NestedSample]:
    """Both samples, with their rows counted in the merged record.

    Where the new rows lie among the old, that is right to about a stride.
    """

    def rows_before(sample: NestedSample, total: int, times: Array) -> Array:
        return np.append(sample.rows, total)[sample.times.searchsorted(times)]

    old_before = np.where(
        dense.times >= new.old_end, new.old_rows, rows_before(old, new.old_rows, dense.times)
    )
    new_before = rows_before(dense, new.values.length, old.times)
    new_before[old.times <= dense.times[:1].min(initial=np.inf)] = 0
    return replace(old, rows=old.rows + new_before), replace(dense, rows=dense.rows + old_before)


def _with_bins_for(
    strips: Strips, count: int, dense: NestedSample, new: NewRows, size: Resolution
) -> Strips:
    """The strips on bins that suit their values and `count` more, which are like `dense`."""

    def latest(bins: int) -> NestedSample:
        """A value for each bin at least, or chance alone would crowd some."""
        return new.latest.last(max(bins - dense.rows.size, 0)) + dense

    old, cells, fine = strips.sample, size.cells, _FINER * size.cells
    pooled = strips.pooled.rebinned_for(count, latest(fine).values, old.values, fine)
    residuals = [strips.residuals_of(each) for each in (latest(cells), old)]
    return replace(
        strips,
        pooled=pooled,
        values=strips.values.rebinned_for(count, latest(cells).values, old.values, cells, pooled),
        residuals=strips.residuals.rebinned_for(count, residuals[0], residuals[1], cells),
    )


def _with_refitted_line(strips: Strips, sample: NestedSample, size: Resolution) -> Strips:
    """The strips about another rough line, if the record's `sample` has drifted far from theirs."""
    residuals = strips.residuals_of(sample)
    kept = np.flatnonzero(np.isfinite(residuals))[:: residuals.size // _FITTED_VALUES + 1]
    times, fitted = sample.times[kept], residuals[kept]
    if kept.size < 2 or not (span := times[-1] - times[0]):
        return strips
    fitted -= median(fitted)
    far, (early, late) = _FAR_DRIFT * typical_distance(fitted), np.array_split(times, 2)
    # The medians of the two halves mostly show at once that no line is steep enough. Theirs is a
    # rougher slope than the fit's, so it has to fall short fourfold.
    rise = abs(median(fitted[early.size :]) - median(fitted[: early.size]))
    if 4 * rise * span < far * (median(late) - median(early)):
        return strips
    line = median_fit((times - times[0]) / span, fitted)
    if not far < abs(line[-1] - line[0]) < np.inf:
        return strips
    tilt = float((line[-1] - line[0]) / span)
    tilted = replace(strips, gradient=strips.gradient + tilt)
    if not strips.first_rows.size:
        return tilted
    ordered = np.sort(tilted.residuals_of(strips.sample))
    edges = even_edges(ordered, np.ones(ordered.size), size.cells)
    try:
        moved = strips.residuals.shifted(-tilt * strips.time_sums / strips.sizes, edges)
    except OverflowError:
        return strips
    return replace(tilted, residuals=moved.rounded())


def _old_pieces(strips: Strips, rows: int, cuts: Array) -> Pieces:
    """The old strips. One that new cuts divide goes whole where its mean time lies."""
    since = strips.time_sums / strips.sizes.clip(1)
    # Rounding must not move a strip whose rows all share one time past a cut at that time.
    means = np.maximum(strips.origin + since - 1e-9 * np.abs(since), strips.first_times)
    numbers = cuts.searchsorted(means)
    first_times = np.maximum(
        strips.first_times, np.nextafter(np.append(-np.inf, cuts)[numbers], np.inf)
    )
    counts = strips.row_counts(rows)
    histograms = (each.counts for each in (strips.values, strips.residuals, strips.pooled))
    return Pieces(numbers, counts, first_times, strips.time_sums, *histograms)


def strips_from_pieces(
    strips: Strips, parts: list[Pieces], width: int, kept_cut: float | None
) -> Strips:
    """The strips that the pieces make, when those that begin within one `width` of values merge."""
    *columns, pooled = (
        np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Pieces)
    )
    order = np.lexsort((columns[2], columns[0]))
    numbers, rows, first_times, time_sums, values, residuals = (column[order] for column in columns)
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    sizes = np.add.reduceat(values.sum(axis=1), starts)
    starts, sizes = starts[sizes > 0], sizes[sizes > 0]  # rows with no value join the strip before
    is_new = (np.diff((sizes.cumsum() - sizes) // width, prepend=-1) > 0) | (
        sizes > _WIDE_STRIP * width
    )
    if kept_cut is not None:
        is_new |= np.diff(first_times[starts] >= kept_cut, prepend=False)
    starts = starts[is_new]
    first_rows, first_times = (rows.cumsum() - rows)[starts], first_times[starts]
    starts[0] = 0
    return replace(
        strips,
        first_rows=first_rows,
        first_times=first_times,
        time_sums=np.add.reduceat(time_sums, starts),
        values=Histograms(strips.values.edges, summed_rows(values, starts)),
        pooled=Histograms(strips.pooled.edges, pooled.sum(axis=0, keepdims=True)),
        residuals=Histograms(strips.residuals.edges, summed_rows(residuals, starts)),
    )
