"""A set of series whose rows go together, cut and put into groups once for them all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import ArrayColumn, Column, Combined, RowNumbers, ranges
from streamq.core.structs import struct
from streamq.errors import InputError
from streamq.inference.rates.exposure import Exposure
from streamq.pipeline.options import Options
from streamq.pipeline.tabulating import Tabulator
from streamq.runtime.copying import copy_of, inflated_once
from streamq.runtime.workspace import InMemory, Workspace
from streamq.selection.filtering import keep_rows
from streamq.selection.groups import Bucket, GroupCounts, count_groups, group, name_of
from streamq.selection.inputs import Inputs
from streamq.selection.request import Request
from streamq.selection.rows import (
    Selection,
    apply_diff_and_missing,
    input_warnings,
    put_in_order,
    with_columns,
)
from streamq.selection.table import table_of
from streamq.selection.time_order import summarize
from streamq.sources.indexing import MOST_SERIES
from streamq.sources.series import Series

_MOST_SERIES_A_TASK = 64  # a few tenths of a second at most, so no worker waits long at the end
_FEWEST_TASKS = 8  # so that the workers finish at about the same time
_NOTHING = ArrayColumn(np.empty(0))


@struct
class ScanContext:
    """What the series of a set share. Its `Series` give names and units, and hold no values."""

    options: Options
    request: Request
    labels: list[str]
    season: str | None
    carried: list[Series | None]
    """The times, the groups of --within, the files' numbers, and then any covariates."""
    notes: tuple[str, ...]
    exposure: Exposure | None = None
    """What the rate of each group is judged against."""
    is_sketched: bool = False
    tabulator: Tabulator | None = None

    @property
    def times(self) -> Series | None:
        return self.carried[0]

    def ordered(
        self, values: Column, carried: Sequence[Column], rejected: int, workspace: Workspace
    ) -> Selection:
        """Put the values in time order, with the columns of the `carried` series that there are."""
        times, within, files, *covariates = with_columns(self.carried, carried)
        chosen = Selection(
            Series("", values), times, within, files, rejected=rejected, covariates=covariates
        )
        put_in_order(chosen, self.request, self.labels, self.season, workspace)
        return chosen

    def finished(
        self, series: Series, ordered: Selection, column: Column, workspace: Workspace
    ) -> Selection:
        """The selection of one series, whose `column` is already in the order of `ordered`."""
        notes = input_warnings([*series.notes, *self.notes], self.labels) + ordered.notes
        chosen = replace(ordered, values=replace(series, column=column), notes=notes)
        apply_diff_and_missing(chosen, self.request, self.labels, None, workspace)
        return chosen


@struct
class Batch:
    """Some series in some groups. The bucket has their columns, and then the carried ones."""

    first: int
    series: list[Series]
    bucket: Bucket
    groups: list[Any]
    rejected: list[int]

    def workspace_within(self, workspace: Workspace) -> Workspace:
        """The place to work on it: in memory if it fits, and otherwise with all the workers."""
        return (
            InMemory(workspace.capacity) if self.bucket.fits_in(workspace.capacity) else workspace
        )

    def of_series(self, first: int, stop: int | None = None) -> "Batch":
        """The same groups, with only one of the series, or those from first to stop."""
        part, columns = slice(first, first + 1 if stop is None else stop), self.bucket.columns
        bucket = replace(self.bucket, columns=columns[part] + columns[len(self.series) :])
        return replace(self, first=self.first + first, series=self.series[part], bucket=bucket)


class SeriesSet:
    """Series that share their rows, which have been cut by --where and put into groups."""

    def __init__(self, inputs: Inputs, options: Options, workspace: Workspace) -> None:
        table = table_of(inputs, workspace)
        by = table.by
        carried = [table.times, table.within, table.files, *table.covariates]
        series = [each.ascending() for each in {s.name: s for s in table.series}.values()]
        columns = [each.column for each in (*series, *carried, by) if each]
        length, notes = columns[0].length, table.shared_notes
        uncut = count_groups(by, inputs.label, workspace) if by else None
        if table.test:
            passes = copy_of(Combined(table.tested, bool, table.test), workspace)
            columns = keep_rows(columns, [passes], itemgetter(0), workspace)
        if inputs.request.is_part and not by:  # a monitor makes four passes. Groups are a copy
            columns = [inflated_once(column, workspace) for column in columns]
        groups, rejected = [None], [length - columns[0].length]
        buckets = [Bucket(0, np.array([columns[0].length]), columns, None)]
        self.by = by and replace(by, column=_NOTHING)
        self._cut_away = GroupCounts(np.empty(0), np.empty(0, np.int64))
        if by and uncut:
            by = replace(by, column=columns.pop())
            group_counts = count_groups(by, inputs.label, workspace) if table.test else uncut
            if group_counts.keys.size * len(series) > MOST_SERIES:
                raise InputError(
                    f"{inputs.label}: {len(series):,} series in {group_counts.keys.size:,} groups "
                    f"are over the limit of {MOST_SERIES:,} results. Name fewer series"
                )
            if left_out := by.column.length - int(group_counts.counts.sum()):
                notes += (f"{by.name} is missing in {left_out:,} rows, which are in no group",)
            groups = [name_of(by, key) for key in group_counts.keys]
            places = uncut.keys.searchsorted(group_counts.keys)
            rejected, buckets = (uncut.counts[places] - group_counts.counts).tolist(), []
            self._cut_away = GroupCounts(
                np.delete(uncut.keys, places), np.delete(uncut.counts, places)
            )
            if groups:
                grouping = group(by.column, group_counts, columns, workspace)
                buckets = grouping.buckets(grouping.columns)
        request = replace(inputs.request, sides=())  # which no task needs to be sent
        bare = with_columns(carried, repeat(_NOTHING))
        self.context = ScanContext(options, request, inputs.labels, inputs.season, bare, notes)
        self.series = [replace(each, column=_NOTHING) for each in series]
        self.buckets, self.groups, self._rejected = buckets, groups, rejected

    def rejected_groups(self) -> Iterator[tuple[Any, int]]:
        """The groups of which the cut leaves no row, and how many rows they had."""
        if self.by:
            for key, rows in zip(self._cut_away.keys, self._cut_away.counts.tolist(), strict=True):
                yield name_of(self.by, key), rows

    def batches(self, capacity: int) -> tuple[list[Batch], list[Batch]]:
        """The batches that each fit in one task's memory, and those whose one group does not."""
        series, small, large = len(self.series), list[Batch](), list[Batch]()
        for bucket in self.buckets:
            if not bucket.fits_in(capacity):
                large.append(self.batch(bucket, 0, series))
                continue
            fitting = max(capacity // max(bucket.rows, 1), 1)
            count = min(
                fitting, _MOST_SERIES_A_TASK, -(-series * len(self.buckets) // _FEWEST_TASKS)
            )
            small += (self.batch(bucket, *span) for span in ranges(0, series, count))
        return small, large

    def batch(self, bucket: Bucket, first: int, stop: int) -> Batch:
        """The batch of the series from first to stop, in one bucket's groups."""
        own = slice(bucket.first, bucket.first + bucket.counts.size)
        return Batch(0, self.series, bucket, self.groups[own], self._rejected[own]).of_series(
            first, stop
        )


def selections_in(
    context: ScanContext, batch: Batch, workspace: Workspace
) -> Iterator[Callable[[], Selection]]:
    """Yield a function that selects the rows of each of the batch's series, group by group.

    Each may raise NoResult. A group's rows are put in order once, for all of its series.
    """
    if not batch.bucket.fits_in(workspace.capacity):
        yield from _large_selections(context, batch, workspace)
        return
    count = len(batch.series)
    workspace = InMemory(workspace.capacity)

    def select(order: Callable[[], Selection], series: Series, values: Array) -> Selection:
        ordered = order()
        if ordered.reordered or ordered.untimed:
            values = values[ordered.values.column.read(0, ordered.values.column.length)]
        return context.finished(series, ordered, ArrayColumn(values), workspace)

    for (_, arrays), rejected in zip(batch.bucket.groups(), batch.rejected, strict=True):
        carried = list(map(ArrayColumn, arrays[count:]))
        order = partial(context.ordered, RowNumbers(arrays[0].size), carried, rejected, workspace)
        shared = cache(order) if count > 1 else order
        yield from (
            partial(select, shared, *pair) for pair in zip(batch.series, arrays, strict=False)
        )


def _large_selections(
    context: ScanContext, batch: Batch, workspace: Workspace
) -> Iterator[Callable[[], Selection]]:
    """The same for one group that memory cannot hold. Times that ascend are checked only once."""
    bucket, shared = batch.bucket, None
    carried = bucket.columns[len(batch.series) :]

    def select(series: Series, column: Column) -> Selection:
        ordered = shared or context.ordered(column, carried, batch.rejected[0], workspace)
        column = column if shared else ordered.values.column
        return context.finished(series, ordered, column, workspace)

    if context.times and len(batch.series) > 1:
        times = summarize(carried[0], "checking time order", workspace)
        if times.ascending and not times.not_finite and times.extremes[0] < times.extremes[1]:
            shared = context.ordered(RowNumbers(bucket.rows), carried, batch.rejected[0], workspace)
    return (partial(select, *pair) for pair in zip(batch.series, bucket.columns, strict=False))
