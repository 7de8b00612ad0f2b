"""Counting new rows by stretch of time and by bin."""

import numpy as np

from streamq.core.arrays import UNCHECKED, Array, missing_mask, run_edges
from streamq.core.columns import Column, Span, aligned_blocks, distinct
from streamq.core.structs import struct
from streamq.engine.binning.bins import EdgeBins
from streamq.engine.kernels import loops
from streamq.engine.kernels.numpy_fallback import Line


@struct
class Pieces:
    """Stretches of time that are to become strips. Each is numbered by the cuts before it."""

    numbers: Array
    rows: Array
    """How many each holds, with a value or not."""
    first_times: Array
    time_sums: Array
    values: Array
    residuals: Array
    pooled: Array


def count_pieces(
    columns: list[Column],
    first_row: int,
    cuts: Array,
    all_edges: list[Array],
    line: Line,
    span: Span,
) -> Pieces:
    """Count a span of the values and times in `columns`, which begin at a record's `first_row`.

    The edges are those of the values' histograms, of the residuals' and of the pooled one.
    """
    value_edges, residual_edges, pooled_edges = all_edges
    # Each value is looked up once, among the edges of both of its histograms.
    edges, rows = distinct(np.append(value_edges, pooled_edges)), span[1] - span[0]
    finest, residual_bins = EdgeBins(edges, rows), EdgeBins(residual_edges, rows)
    value_bin, pooled_bin = (
        np.append(0, each.searchsorted(edges, "right")).astype(np.int32)
        for each in (value_edges, pooled_edges)
    )
    row, found, finest_counts = first_row + span[0], [], np.zeros(finest.count, np.int64)
    for values, times in aligned_blocks(columns, *span):
        residuals = loops.subtract_line(values, times, line, row)
        row += values.size
        first, last = cuts.searchsorted(times[[0, -1]]).tolist()
        bounds = np.concatenate([[0], times.searchsorted(cuts[first:last], "right"), [times.size]])
        filled = np.flatnonzero(sizes := np.diff(bounds))
        starts, sizes, since = bounds[filled], sizes[filled], times - line.time_origin
        pieces = np.arange(filled.size, dtype=np.int32).repeat(sizes)
        if (missing := missing_mask(values)) is not None:
            since[missing] = 0
            values, residuals, pieces = values[~missing], residuals[~missing], pieces[~missing]
        loops.count_bins(bins := finest.assign(values), finest_counts)
        value_bins = value_bin.take(bins, mode=UNCHECKED)
        counts = (
            _table(pieces, value_bins, (filled.size, value_edges.size + 1)),
            _table(pieces, residual_bins.assign(residuals), (filled.size, residual_bins.count)),
        )
        found.append(
            (first + filled, sizes, times[starts], np.add.reduceat(since, starts), *counts)
        )
    pooled = np.zeros((1, pooled_edges.size + 1), np.int64)
    np.add.at(pooled[0], pooled_bin, finest_counts)
    numbers, sizes, first_times, *sums = map(np.concatenate, zip(*found, strict=True))
    firsts = run_edges(numbers)[:-1]  # a piece may lie in several blocks
    sizes, time_sums, values, residuals = (summed_rows(each, firsts) for each in (sizes, *sums))
    return Pieces(numbers[firsts], sizes, first_times[firsts], time_sums, values, residuals, pooled)


def summed_rows(table: Array, starts: Array) -> Array:
    """The sums of the rows from each start to the next.

    It is several times as fast as `np.add.reduceat` on wide rows, of which few are joined.
    """
    sums = table[starts]
    for index in np.flatnonzero(np.diff(stops := np.append(starts, len(table))) > 1).tolist():
        sums[index] = np.add.reduce(table[stops[index] : stops[index + 1]])
    return sums


def _table(pieces: Array, bins: Array, shape: tuple[int, int]) -> Array:
    """How many values each piece (rows) has in each bin."""
    counts = np.zeros(shape, np.int64)
    loops.count_bins(pieces * shape[1] + bins if shape[0] > 1 else bins, counts.reshape(-1))
    return counts
