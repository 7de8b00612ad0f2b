"""Putting rows in time order, out of core. Equal times keep their order."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array, fast_arange, run_edges
from streamq.core.columns import TASK_ROWS, Column, Span
from streamq.engine.sorting.external_sort import SortTask, partition
from streamq.runtime.blobs import Spool, StoredColumn
from streamq.runtime.workspace import Workspace


@dataclass
class ColumnSummary:
    """The range and the order of a column's finite values."""

    ends: Array  # the first and the last, if there are any
    extremes: Array
    end_runs: Array  # how many equal values follow one another at each end
    count: int = 0
    ascending: bool = True
    not_finite: int = 0
    tied_squares: float = 0.0
    """Σ g² over the runs of g > 1 equal values."""

    def __add__(self, later: "ColumnSummary") -> "ColumnSummary":
        not_finite = self.not_finite + later.not_finite
        if not (self.count and later.count):
            return replace(self if self.count else later, not_finite=not_finite)
        end_runs = np.array([self.end_runs[0], later.end_runs[1]])
        squares = self.tied_squares + later.tied_squares
        if self.ends[1] == later.ends[0]:  # two runs are one
            left, right = int(self.end_runs[1]), int(later.end_runs[0])
            squares += 2 * left * right + (left == 1) + (right == 1)
            end_runs += [right * (left == self.count), left * (right == later.count)]
        return ColumnSummary(
            np.array([self.ends[0], later.ends[1]]),
            np.sort(np.concatenate([self.extremes, later.extremes]))[[0, -1]],
            end_runs,
            self.count + later.count,
            self.ascending and later.ascending and bool(self.ends[1] <= later.ends[0]),
            not_finite,
            squares,
        )


def summarize(column: Column, stage: str, workspace: Workspace) -> ColumnSummary:
    """Find a column's range and order, in one pass."""
    parts = workspace.map(
        stage, partial(_summarize_span, column), column.spans(TASK_ROWS), ColumnSummary
    )
    return sum(parts, _empty_summary(column))


def sort_by_time(values: Column, times: Column, workspace: Workspace) -> tuple[Column, Column]:
    """The values and the times, both in ascending order of time."""
    row_bytes = values.dtype.itemsize + times.dtype.itemsize
    outcomes = []
    for tasks in partition(times, values, workspace).rounds(workspace):
        size = row_bytes * sum(run.size for each in tasks for run in each)
        outcomes += workspace.spill("sorting by time", _write_sorted, tasks, np.ndarray, size)
    table = np.concatenate([written for written, _ in outcomes])
    blobs = [blob for written, blob in outcomes for _ in written]
    order = table[:, 0].argsort()
    blobs, (_, counts, at_values, at_times) = [blobs[i] for i in order], table[order].T
    sorted_times = StoredColumn(blobs, at_times, counts, times.dtype)
    return StoredColumn(blobs, at_values, counts, values.dtype), sorted_times


def _empty_summary(column: Column) -> ColumnSummary:
    return ColumnSummary(np.empty(0, column.dtype), np.empty(0, column.dtype), np.zeros(2, int))


def _summarize_span(column: Column, span: Span) -> ColumnSummary:
    total = _empty_summary(column)
    for block in column.blocks(*span):
        ascends = bool((block[1:] >= block[:-1]).all() and np.isfinite(block[[0, -1]]).all())
        finite = block if ascends or block.dtype.kind != "f" else block[np.isfinite(block)]
        total.not_finite += block.size - finite.size
        if finite.size:
            total += _summary_of(finite, ascends or bool((finite[1:] >= finite[:-1]).all()))
    return total


def _summary_of(values: Array, ascending: bool) -> ColumnSummary:
    """The summary of some finite values. Its cost follows the repeated ones, which are few."""
    ends, repeats = values[[0, -1]], np.flatnonzero(values[1:] == values[:-1])
    runs = np.diff(run_edges(repeats - fast_arange(0, repeats.size, np.int64))) + 1
    end_runs = np.ones(2, int)
    if repeats.size:
        end_runs = np.where(repeats[[0, -1]] == [0, values.size - 2], runs[[0, -1]], 1)
    extremes = ends if ascending else np.array([values.min(), values.max()])
    return ColumnSummary(ends, extremes, end_runs, values.size, ascending, 0, float(runs @ runs))


def _write_sorted(runs: SortTask, out: Spool) -> Array:
    """Write some runs. Each gets a row: its first rank, its count, and two offsets in the blob."""
    table = []
    for run in runs:
        times, values, _ = run.sort()
        at_values, at_times = out.append(values), out.append(np.sort(times))
        table.append([run.first_rank, run.size, at_values, at_times])
    return np.array(table)
