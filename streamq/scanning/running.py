"""The results of one set of series, whose cut and time order are dealt with once.

Series and groups that fit in memory are tested whole inside tasks, many to a task. A larger one
gets all the workers in turn.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from streamq.arrays import Array, missing_mask
from streamq.columns import ArrayColumn, Column, RowNumbers, ranges
from streamq.errors import InputError, NoResult
from streamq.evaluation import evaluate
from streamq.job import Job
from streamq.options import Options
from streamq.result import TrendResult
from streamq.runtime.copying import copy_of
from streamq.runtime.workspace import InMemory, Workspace
from streamq.scanning import quiet
from streamq.scanning.rows import Rows
from streamq.selection.filtering import Passing, keep_rows
from streamq.selection.groups import Bucket, census_of, group, name_of
from streamq.selection.inputs import Inputs, Request, label_of_all
from streamq.selection.rows import Selection, finish, notes_of, put_in_order, table_of
from streamq.selection.time_order import summarize
from streamq.sources.indexing import MOST_SERIES
from streamq.sources.series import Series
from streamq.theory.folding import Fold
from streamq.theory.orders import file_order_matters

_MOST_SERIES_A_TASK = 256
_SERIES_AT_ONCE = 128
_SHORT_ROWS = 1 << 15
_ONE_THREAD = threading.Lock()
_NOTHING = ArrayColumn(np.empty(0))


@dataclass(frozen=True)
class Setting:
    """What the series of a set have in common. Its own series have no values."""

    options: Options
    request: Request
    labels: list[str]
    season: str | None
    times: Series | None
    within: Series | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Batch:
    """Some series in some groups. The bucket has their columns, the time's and --within's."""

    first: int
    series: list[Series]
    bucket: Bucket
    groups: list[Any]
    rejected: list[int]


class SeriesSet:
    def __init__(
        self, inputs: Inputs, options: Options, is_grouped: bool, workspace: Workspace
    ) -> None:
        table, self._workspace = table_of(inputs, workspace), workspace
        by = table.more.pop(0) if is_grouped else None
        carried = [each for each in (table.times, table.within) if each]
        series = [
            each.ascending() for each in {s.name: s for s in (table.values, *table.more)}.values()
        ]
        columns = [each.column for each in (*series, *carried, *([by] if by else []))]
        length, notes = columns[0].length, table.shared_notes + (by.notes if by else ())
        uncut = census_of(by, inputs.label, workspace) if by else None
        if table.test:
            passes = copy_of(Passing(table.tested, table.test), workspace)
            columns = keep_rows(columns, [passes], _first, workspace)
        groups, rejected = [None], [length - columns[0].length]
        buckets = [Bucket(0, np.array([columns[0].length]), columns, None)]
        if by and uncut:
            by = replace(by, column=columns.pop())
            census = census_of(by, inputs.label, workspace) if table.test else uncut
            if not census.keys.size:
                raise NoResult(f"{inputs.label}: no selected row has a value of {by.name}")
            if census.keys.size * len(series) > MOST_SERIES:
                raise InputError(
                    f"{inputs.label}: {len(series):,} series in {census.keys.size:,} groups are "
                    f"over the limit of {MOST_SERIES:,} results. Name fewer series"
                )
            if left_out := by.column.length - int(census.counts.sum()):
                notes += (f"{by.name} is missing in {left_out:,} rows, which are in no group",)
            groups = [name_of(by, key) for key in census.keys]
            rejected = (uncut.counts[uncut.keys.searchsorted(census.keys)] - census.counts).tolist()
            grouping = group(by.column, census, columns, workspace)
            buckets = grouping.buckets(grouping.columns)
        times, within = (
            each and replace(each, column=_NOTHING) for each in (table.times, table.within)
        )
        self._setting = Setting(
            options, inputs.request, inputs.labels, inputs.season, times, within, notes
        )
        self._series = [replace(each, column=_NOTHING) for each in series]
        self._buckets, self._groups, self._rejected = buckets, groups, rejected

    def results(self) -> Rows:
        workspace, small, large = self._workspace, list[Batch](), list[Batch]()
        for bucket in self._buckets:
            count = min(max(workspace.capacity // max(bucket.rows, 1), 1), _MOST_SERIES_A_TASK)
            if fits := bucket.rows <= workspace.capacity or bucket.codes:
                count = min(count, -(-len(self._series) * len(self._buckets) // 8))
            spans = ranges(0, len(self._series), count if fits else len(self._series))
            (small if fits else large).extend(self._batch(bucket, *span) for span in spans)
        task = partial(_in_turn, self._setting, workspace.capacity)
        parts = list(workspace.map("testing", task, small, Rows))
        for batch in large:
            parts += self._large_results(batch)
        return Rows.joined(parts)

    def pictured(self, series: int, number: int) -> TrendResult:
        """One result again, with its picture."""
        setting = replace(self._setting, options=replace(self._setting.options, picture=True))
        bucket = next(each for each in reversed(self._buckets) if each.first <= number)
        batch = self._batch(bucket, series, series + 1)
        columns: Sequence[Column] = batch.bucket.columns
        if bucket.codes:
            columns = list(map(ArrayColumn, dict(batch.bucket.groups())[number]))
        chosen = _ordered(
            setting, columns[0], columns[1:], batch.rejected[number - bucket.first], self._workspace
        )
        return _result(setting, batch.series[0], chosen, chosen.values.column, self._workspace)

    def _batch(self, bucket: Bucket, first: int, stop: int) -> Batch:
        columns = bucket.columns[first:stop] + bucket.columns[len(self._series) :]
        own = slice(bucket.first, bucket.first + bucket.counts.size)
        return Batch(
            first,
            self._series[first:stop],
            replace(bucket, columns=columns),
            self._groups[own],
            self._rejected[own],
        )

    def _large_results(self, batch: Batch) -> Iterator[Rows]:
        setting, workspace, bucket = self._setting, self._workspace, batch.bucket
        order = partial(
            _ordered,
            setting,
            carried=bucket.columns[len(batch.series) :],
            rejected=batch.rejected[0],
            workspace=workspace,
        )
        shared: Selection | None = None

        def rows_of(number: int, series: Series, column: Column) -> Rows:
            try:
                chosen = shared or order(column)
                row = _result(
                    setting, series, chosen, column if shared else chosen.values.column, workspace
                ).to_dict()
            except NoResult as error:
                row = no_result(series.name, error)
            return Rows.of([((number, bucket.first), row | {"group": batch.groups[0]})])

        if setting.times and len(batch.series) > 1:
            times = bucket.columns[len(batch.series)]
            summary = summarize(times, "checking time order", workspace)
            is_in_order = (
                summary.ascending
                and not summary.not_finite
                and summary.extremes[0] < summary.extremes[1]
            )
            shared = order(RowNumbers(bucket.rows)) if is_in_order else None
        for number, (series, column) in enumerate(zip(batch.series, bucket.columns, strict=False)):
            yield workspace.once(partial(rows_of, number, series, column), Rows)


def no_result(name: str, error: InputError) -> dict[str, Any]:
    return {"series": name, "error": str(error), "warnings": [str(error)]}


def _first(blocks: Sequence[Array]) -> Array:
    return blocks[0].view(bool)


def _in_turn(setting: Setting, capacity: int, batch: Batch) -> Rows:
    """Short series are mostly Python's work, which threads only slow each other at."""
    is_short = batch.bucket.rows < _SHORT_ROWS * batch.bucket.counts.size
    with _ONE_THREAD if is_short else nullcontext():
        return _results_in_memory(setting, capacity, batch)


def _results_in_memory(setting: Setting, capacity: int, batch: Batch) -> Rows:
    workspace, count = InMemory(capacity), len(batch.series)
    rows: dict[tuple[int, int], dict[str, Any]] = {}
    waiting: dict[tuple[int, int], tuple[Series, Selection, Array]] = {}
    for (number, arrays), rejected in zip(batch.bucket.groups(), batch.rejected, strict=True):
        places = [(batch.first + offset, number) for offset in range(count)]
        try:
            carried = list(map(ArrayColumn, arrays[count:]))
            chosen = _ordered(setting, RowNumbers(arrays[0].size), carried, rejected, workspace)
        except NoResult as error:
            rows |= {
                place: no_result(s.name, error)
                for place, s in zip(places, batch.series, strict=True)
            }
            continue
        is_moved, order = chosen.reordered or chosen.untimed, chosen.values.column
        picked = order.read(0, order.length) if is_moved else slice(None)
        for place, series, values in zip(places, batch.series, arrays, strict=False):
            waiting[place] = series, chosen, values[picked]

    def evaluated(place: tuple[int, int]) -> dict[str, Any]:
        series, chosen, values = waiting[place]
        try:
            return _result(setting, series, chosen, ArrayColumn(values), workspace).to_dict()
        except NoResult as error:
            return no_result(series.name, error)

    for alike in _alike(waiting) if quiet.suits(setting.options) else ():
        stacked = np.stack([waiting[place][2] for place in alike])
        for number, row in quiet.quiet_results(
            stacked, setting.options.alpha, partial(_at, evaluated, alike)
        ):
            series, chosen, _ = waiting[alike[number]]
            rows[alike[number]] = row | {
                "series": series.name,
                "units": series.units,
                "n_rejected": chosen.rejected,
            }
    rows |= {place: evaluated(place) for place in waiting if place not in rows}
    first = batch.bucket.first
    return Rows.of(
        (place, rows[place] | {"group": batch.groups[place[1] - first]}) for place in sorted(rows)
    )


def _at(function: Callable[[Any], Any], items: Sequence[Any], number: int) -> Any:
    return function(items[number])


def _alike(
    waiting: dict[tuple[int, int], tuple[Series, Selection, Array]],
) -> Iterator[list[tuple[int, int]]]:
    """The places of short, whole series whose results can differ only in their numbers."""
    kinds = defaultdict(list)
    for place, (series, chosen, values) in waiting.items():
        n = values.size
        if (
            n in quiet.LENGTHS
            and missing_mask(values) is None
            and not file_order_matters(chosen.tied_squares, Fold(n), n)
        ):
            kinds[n, values.dtype, series.notes, *chosen.notes].append(place)
    for places in kinds.values():
        yield from (
            places[low:high]
            for low, high in ranges(0, len(places), _SERIES_AT_ONCE)
            if high - low > 2
        )


def _ordered(
    setting: Setting, values: Column, carried: Sequence[Column], rejected: int, workspace: Workspace
) -> Selection:
    columns = iter(carried)
    times, within = (
        each and replace(each, column=next(columns)) for each in (setting.times, setting.within)
    )
    chosen = Selection(Series("", values), times, within, rejected)
    put_in_order(chosen, setting.request, label_of_all(setting.labels), setting.season, workspace)
    return chosen


def _result(
    setting: Setting, series: Series, ordered: Selection, column: Column, workspace: Workspace
) -> TrendResult:
    notes = notes_of([*series.notes, *setting.notes], setting.labels) + ordered.notes
    chosen = replace(ordered, values=replace(series, column=column), notes=notes)
    finish(chosen, setting.request, setting.labels, None, workspace)
    return evaluate(Job(setting.labels, chosen, workspace), setting.options)
