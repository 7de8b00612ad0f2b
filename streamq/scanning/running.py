"""The results of one set of series, whose cut and time order are dealt with once.

Series and groups that fit in memory are tested whole inside tasks, many to a task. A larger one
gets all the workers in turn.
"""

import json
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.errors import NoResult
from streamq.pipeline.evaluation import evaluate, statistics_of
from streamq.pipeline.interpretation import interpret_all
from streamq.pipeline.job import Job
from streamq.pipeline.options import Options
from streamq.pipeline.tabulating import MeasuredStretches, Tabulator, set_live_times
from streamq.pipeline.testing import SufficientStatistics
from streamq.result import TrendResult, values_of
from streamq.runtime.workspace import InMemory, Workspace
from streamq.scan_result import severity
from streamq.scanning.packed_rows import PackedRows, Place, finished_row, with_its_group
from streamq.scanning.reference_rate import reference_rate_of
from streamq.scanning.sets import Batch, ScanContext, SeriesSet, selections_in
from streamq.selection.inputs import Inputs
from streamq.selection.rows import Selection
from streamq.sources.series import Series

# under this, a series costs more in Python than in the loops that release the GIL
_SHORT_ROWS = 1 << 15
# Short series go through each step together, while their arrays fit in the cache with its code.
_ROWS_AT_ONCE, _SERIES_AT_ONCE = 1 << 13, 32
_ONE_THREAD = threading.Lock()


@struct
class ScannedSet:
    """The results of one set of series, as a checkpoint keeps them."""

    rows: PackedRows
    others: Array
    """The bytes of the JSON that `extras` reads."""

    @classmethod
    def of(cls, rows: PackedRows, **extras: Any) -> "ScannedSet":
        return cls(rows, np.frombuffer(json.dumps(extras).encode(), np.uint8))

    @property
    def extras(self) -> dict[str, Any]:
        """Its `common_rate`, and its `worst` result with a picture, if it has them."""
        return json.loads(self.others.tobytes())


def scan_set(
    inputs: Inputs,
    options: Options,
    tabulator: Tabulator | None,
    workspace: Workspace,
    *,
    has_page: bool,
) -> ScannedSet:
    """Test every series of a set, in every group."""
    series_set = SeriesSet(inputs, options, workspace)
    if series_set.by and not series_set.groups:
        error = NoResult(f"{inputs.label}: no selected row has a value of {series_set.by.name}")
        names = [inputs.request.series or "", *inputs.request.more]
        return ScannedSet.of(PackedRows.of_errors((name, error) for name in names))
    count = len(series_set.series) * len(series_set.groups)
    workspace.lend_to_tasks(tabulator.unused_bytes(count) if tabulator else 0)
    reference = reference_rate_of(series_set, workspace)
    shared = reference.shared if reference else None
    context = series_set.context = replace(
        series_set.context,
        exposure=reference.exposure if reference else None,
        is_sketched=has_page,
        tabulator=tabulator and tabulator.shared_among(count, shared),
    )
    small, large = series_set.batches(workspace.capacity)
    task = partial(_test_in_memory, context, workspace.capacity)
    parts = list(
        workspace.map("testing", task, small, PackedRows, holds_gil=any(map(_is_short, small)))
    )
    for test in (test for batch in large for test in _tests_of(context, batch, workspace)):
        parts.append(workspace.once(partial(_packed, context, [test], 1), PackedRows))
    rows = PackedRows.joined(parts)
    if reference and tabulator and tabulator.every == "file":
        set_live_times(rows.stretches, reference.dead_times)
    worst = _worst_with_picture(series_set, rows, workspace) if has_page else None
    common_rate = reference.common if reference else None
    workspace.lend_to_tasks(0)  # the next set's table may need it
    return ScannedSet.of(rows, common_rate=common_rate, worst=worst and values_of(worst))


def _worst_with_picture(
    series_set: SeriesSet, rows: PackedRows, workspace: Workspace
) -> TrendResult | None:
    """Test the worst series again, and gather its picture."""
    tested = ((severity(row), at) for at, row in enumerate(rows.briefs()) if not row["error"])
    if not (worst := min(tested, default=None)):
        return None
    series, group = rows.places[worst[1]].tolist()
    bucket = next(each for each in reversed(series_set.buckets) if each.first <= group)
    context, batch = series_set.context, series_set.batch(bucket, series, series + 1)
    select = next(islice(selections_in(context, batch, workspace), group - bucket.first, None))
    job = Job(context.labels, select(), batch.workspace_within(workspace)).derived(context.options)
    result = evaluate(job, replace(context.options, picture=True), context.exposure).result
    return with_its_group(result, context.request.by, series_set.groups[group])


def _is_short(batch: Batch) -> bool:
    return batch.bucket.rows < _SHORT_ROWS * batch.bucket.counts.size


def _test_in_memory(context: ScanContext, capacity: int, batch: Batch) -> PackedRows:
    """Test a batch. Threads take turns at short series, as they would only slow each other."""
    with _ONE_THREAD if _is_short(batch) else nullcontext():
        at_once = min(_ROWS_AT_ONCE // (int(batch.bucket.counts.max()) + 1) + 1, _SERIES_AT_ONCE)
        return _packed(context, _tests_of(context, batch, InMemory(capacity)), at_once)


class _Ranked(NamedTuple):
    """A series that has been ranked, or else with the reason why it cannot be tested."""

    statistics: SufficientStatistics | NoResult
    series: Series
    group: Any
    stretches: MeasuredStretches | None


_Test = tuple[Place, Callable[[], _Ranked]]  # a series' place, and what ranks it


def _tests_of(context: ScanContext, batch: Batch, workspace: Workspace) -> Iterator[_Test]:
    """Yield the test of each of the batch's series, group by group."""
    pairs = product(
        enumerate(batch.groups, batch.bucket.first), enumerate(batch.series, batch.first)
    )
    selections = selections_in(context, batch, workspace)
    for ((group_number, group), (number, series)), select in zip(pairs, selections, strict=True):
        yield (number, group_number), partial(_rank, context, series, group, select, workspace)


def _packed(context: ScanContext, tests: Iterable[_Test], at_once: int) -> PackedRows:
    """Run some tests, so many at once, and pack their rows by series and then by group."""
    waiting, rows = iter(tests), list[tuple[Place, dict[str, Any]]]()
    while some := dict(islice(waiting, at_once)):
        rows += zip(some, _rows_of(context, [rank() for rank in some.values()]), strict=True)
    return PackedRows.of(sorted(rows))


def _rows_of(context: ScanContext, ranked: list[_Ranked]) -> Iterator[dict[str, Any]]:
    records = [own for own, *_ in ranked if not isinstance(own, NoResult)]
    results = iter(interpret_all(records, context.options))
    for own, series, group, stretches in ranked:
        tested = own if isinstance(own, NoResult) else next(results)
        yield finished_row(tested, series, group, stretches, is_sketched=context.is_sketched)


def _rank(
    context: ScanContext,
    series: Series,
    group: Any,
    select: Callable[[], Selection],
    workspace: Workspace,
) -> _Ranked:
    stretches = None
    try:
        job = Job(context.labels, select(), workspace).derived(context.options)
        stretches = context.tabulator.measure(job) if context.tabulator else None
        found = statistics_of(job, context.options, context.exposure)
    except NoResult as error:  # with its traceback, it would hold a cycle of references
        return _Ranked(error.with_traceback(None), series, group, stretches)
    return _Ranked(found, series, group, stretches)
