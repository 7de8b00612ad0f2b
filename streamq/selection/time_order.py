"""Putting rows in time order, out of core. Equal times keep their order."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from streamq.arrays import Array
from streamq.columns import Column, Span
from streamq.engine.sorting.external_sort import SortTask, sort_in_runs
from streamq.runtime.blobs import Spool, StoredColumn
from streamq.runtime.workspace import Workspace

_TASK_ROWS = 1 << 22


@dataclass
class ColumnSummary:
    """The range and the order of a column's finite values."""

    ends: Array  # the first and the last, if there are any
    extremes: Array
    ascending: bool = True
    not_finite: int = 0

    def __add__(self, later: "ColumnSummary") -> "ColumnSummary":
        ends = np.concatenate([self.ends, later.ends])
        extremes = np.sort(np.concatenate([self.extremes, later.extremes]))
        joined = all(earlier <= following for earlier, following in pairwise(ends))
        outer = [0, -1] if ends.size else []
        ascending = self.ascending and later.ascending and joined
        return ColumnSummary(
            ends[outer], extremes[outer], ascending, self.not_finite + later.not_finite
        )


@dataclass
class _Written:
    """Rows of (first rank, count, offset of the values, offset of the times)."""

    table: Array


def summarize(column: Column, stage: str, workspace: Workspace) -> ColumnSummary:
    parts = workspace.map(
        stage, partial(_summarize_span, column), column.spans(_TASK_ROWS), ColumnSummary
    )
    return sum(parts, _nothing(column))


def sort_by_time(
    values: Column, times: Column, keep_times: bool, workspace: Workspace
) -> tuple[Column, Column | None]:
    row_bytes = values.dtype.itemsize + keep_times * times.dtype.itemsize
    task = partial(_write_sorted, keep_times)
    outcomes = []
    for tasks in sort_in_runs(times, values, workspace)[1]:
        size = row_bytes * sum(run.size for each in tasks for run in each)
        outcomes += workspace.spill("sorting by time", task, tasks, _Written, size)
    table = np.concatenate([written.table for written, _ in outcomes])
    blobs = [blob for written, blob in outcomes for _ in written.table]
    order = table[:, 0].argsort()
    blobs, (_, counts, at_values, at_times) = [blobs[i] for i in order], table[order].T
    sorted_times = StoredColumn(blobs, at_times, counts, times.dtype) if keep_times else None
    return StoredColumn(blobs, at_values, counts, values.dtype), sorted_times


def _nothing(column: Column) -> ColumnSummary:
    return ColumnSummary(np.empty(0, column.dtype), np.empty(0, column.dtype))


def _summarize_span(column: Column, span: Span) -> ColumnSummary:
    total = _nothing(column)
    for block in column.blocks(*span):
        finite = block[np.isfinite(block)] if block.dtype.kind == "f" else block
        total.not_finite += block.size - finite.size
        if finite.size:
            extremes = np.array([finite.min(), finite.max()])
            total += ColumnSummary(
                finite[[0, -1]], extremes, bool((finite[1:] >= finite[:-1]).all())
            )
    return total


def _write_sorted(keep_times: bool, runs: SortTask, out: Spool) -> _Written:
    table = []
    for run in runs:
        at_values = out.append(run.sorted_payload()[0])
        at_times = out.append(np.sort(run.keys.read(*run.rows))) if keep_times else 0
        table.append([run.first_rank, run.size, at_values, at_times])
    return _Written(np.array(table))
