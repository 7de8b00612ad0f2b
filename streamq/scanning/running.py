"""The results of one set of series, whose cut and time order are dealt with once.

Series and groups that fit in memory are tested whole inside tasks, many to a task. A larger one
gets all the workers in turn.
"""

import threading
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

from streamq.core.columns import Column, RowNumbers
from streamq.errors import InputError, NoResult
from streamq.pipeline.evaluation import evaluate, statistics_of
from streamq.pipeline.interpretation import interpret
from streamq.pipeline.job import Job
from streamq.result import TrendResult
from streamq.runtime.workspace import InMemory, Workspace
from streamq.scanning.packed_rows import PackedRows, row_of
from streamq.scanning.sets import Batch, ScanContext, SeriesSet, selections_in
from streamq.selection.rows import Selection
from streamq.selection.time_order import summarize
from streamq.sources.series import Series

# under this, a series costs more in Python than in the loops that release the GIL
_SHORT_ROWS = 1 << 15
_ONE_THREAD = threading.Lock()


def results(series_set: SeriesSet, workspace: Workspace) -> PackedRows:
    """Test every series of the set, in every group."""
    small, large = series_set.batches(workspace.capacity)
    task = partial(_in_turn, series_set.context, workspace.capacity)
    parts = list(
        workspace.map("testing", task, small, PackedRows, holds_gil=any(map(_is_short, small)))
    )
    for batch in large:
        parts += _large_results(series_set.context, batch, workspace)
    return PackedRows.joined(parts)


def result_with_picture(
    series_set: SeriesSet, series: int, group: int, workspace: Workspace
) -> TrendResult:
    """Test one series in one group again, and gather its picture."""
    bucket = next(each for each in reversed(series_set.buckets) if each.first <= group)
    context, batch = series_set.context, series_set.batch(bucket, series, series + 1)
    select = next(islice(selections_in(context, batch, workspace), group - bucket.first, None))
    if bucket.codes or bucket.rows <= workspace.capacity:
        workspace = InMemory(workspace.capacity)
    options = replace(context.options, picture=True)
    return evaluate(Job(context.labels, select(), workspace), options, context.exposure).result


def _large_results(
    context: ScanContext, batch: Batch, workspace: Workspace
) -> Iterator[PackedRows]:
    bucket, shared = batch.bucket, None
    carried = bucket.columns[len(batch.series) :]

    def order(column: Column) -> Selection:
        return context.ordered(column, carried, batch.rejected[0], workspace)

    def rows_of(number: int, series: Series, column: Column) -> PackedRows:
        try:
            chosen = shared or order(column)
            column = column if shared else chosen.values.column
            row = _row(context, context.finished(series, chosen, column, workspace), workspace)
        except NoResult as error:
            row = no_result(series, error)
        return PackedRows.of([((number, bucket.first), row | {"group": batch.groups[0]})])

    if context.times and len(batch.series) > 1:
        times = summarize(carried[0], "checking time order", workspace)
        if times.ascending and not times.not_finite and times.extremes[0] < times.extremes[1]:
            shared = order(RowNumbers(bucket.rows))
    for number, (series, column) in enumerate(zip(batch.series, bucket.columns, strict=False)):
        yield workspace.once(partial(rows_of, number, series, column), PackedRows)


def no_result(series: Series | str, error: InputError) -> dict[str, Any]:
    """The row of a series that could not be tested. A masked cell keeps its place in its grid."""
    row = {"series": series, "error": str(error), "warnings": [str(error)]}
    if isinstance(series, str):
        return row
    return row | {"series": series.name, "coordinates": dict(series.coordinates) or None}


def _is_short(batch: Batch) -> bool:
    return batch.bucket.rows < _SHORT_ROWS * batch.bucket.counts.size


def _in_turn(context: ScanContext, capacity: int, batch: Batch) -> PackedRows:
    """Test a batch. Threads take turns at short series, as they would only slow each other."""
    with _ONE_THREAD if _is_short(batch) else nullcontext():
        return _results_in_memory(context, capacity, batch)


def _results_in_memory(context: ScanContext, capacity: int, batch: Batch) -> PackedRows:
    workspace, rows = InMemory(capacity), {}
    places = product(
        enumerate(batch.groups, batch.bucket.first), enumerate(batch.series, batch.first)
    )
    selections = selections_in(context, batch, workspace)
    for ((group_number, group), (number, series)), select in zip(places, selections, strict=True):
        try:
            row = _row(context, select(), workspace)
        except NoResult as error:
            row = no_result(series, error)
        rows[number, group_number] = row | {"group": group}
    return PackedRows.of(sorted(rows.items()))


def _row(context: ScanContext, chosen: Selection, workspace: Workspace) -> dict[str, Any]:
    measured, level = context.tabulator and context.tabulator.measure(chosen, workspace), None
    job = Job(context.labels, chosen, workspace)
    try:
        statistics = statistics_of(job, context.options, context.exposure)
        result, level, _ = interpret(statistics, context.options)
        row = row_of(result, statistics if context.is_sketched else None)
    except NoResult as error:  # its stretches are still worth listing
        row = no_result(chosen.values, error)
    return row | {"stretches": measured.with_fit(level)} if measured else row
