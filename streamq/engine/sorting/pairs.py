"""The pairs method: exact ranks by sorting, in memory or through scratch.

`columns` are the values, and then their times if rows with equal ones are to share their orders.
"""

from collections.abc import Sequence
from functools import partial

from streamq.core.columns import Column, Span, batches, ranges
from streamq.engine.quartiles import quartiles_in_run
from streamq.engine.sorting.accumulator import PairAccumulator
from streamq.engine.sorting.external_sort import SortTask, partition
from streamq.engine.sums import Plan, Sums
from streamq.runtime.workspace import Workspace
from streamq.theory.orders import Orders

_TASK_ROWS = 1 << 21  # of short trials: a few tens of milliseconds of sorting


def sum_in_memory(
    columns: Sequence[Column], plan: Plan, workspace: Workspace, trial: int | None = None
) -> Sums:
    """The sums of a whole series in either layout, or of just one trial, that one task can hold."""
    task = partial(_sum_whole, plan, workspace.capacity, trial)
    (sums,) = workspace.map("ranking", task, [columns], Sums)
    return sums


def sum_short_trials(columns: Sequence[Column], plan: Plan, workspace: Workspace) -> Sums:
    """The sums of trials that are stored one after another, and each fit in a task."""
    n = plan.fold.length
    batch = max(min(workspace.capacity, _TASK_ROWS) // n, 1)
    # A chunk that straddles two tasks is read by both, so a task spans several chunks.
    per_task = batch * -(-4 * columns[0].chunk_rows // (batch * n))
    task = partial(_sum_trials, columns, plan, workspace.capacity, batch)
    sums = Sums.empty(plan)
    for part in workspace.map("ranking", task, list(ranges(0, plan.fold.trials, per_task)), Sums):
        sums += part
    return sums


def sum_long_trial(
    column: Column, trial: int, places: Orders | None, plan: Plan, workspace: Workspace
) -> Sums:
    """The sums of one trial that no task can hold. `places` is given if some times are equal."""
    weigh = partial(_sum_runs, plan, workspace.capacity, trial, places)
    buckets = partition(column, None, workspace, plan.sample_stride(column.length))
    sums = Sums.empty(plan)
    for tasks in buckets.rounds(workspace) if buckets.total > 1 else ():
        for part in workspace.map("ranking", weigh, tasks, Sums):
            sums += part
    sums.missing = column.length - buckets.total
    sums.extremes, sums.sample = buckets.extremes, buckets.sample
    return sums


def _sum_whole(plan: Plan, capacity: int, trial: int | None, columns: Sequence[Column]) -> Sums:
    accumulator = PairAccumulator(plan, capacity)
    arrays = (column.read(0, column.length) for column in columns)
    values, *times = (plan.fold.apply(each) if trial is None else each[None] for each in arrays)
    accumulator.add_trials(
        values, trial or 0, next(iter(times), None), plan.sample_stride(values.size)
    )
    return accumulator.sums


def _sum_trials(
    columns: Sequence[Column], plan: Plan, capacity: int, batch: int, trials: Span
) -> Sums:
    accumulator, n = PairAccumulator(plan, capacity), plan.fold.length
    start, stop = trials[0] * n, trials[1] * n
    fits = stop - start <= batch * n
    streams = [
        [column.read(start, stop)] if fits else batches(column.blocks(start, stop), batch * n)
        for column in columns
    ]
    for first, arrays in zip(range(*trials, batch), zip(*streams, strict=True), strict=True):
        values, *times = (each.reshape(-1, n) for each in arrays)
        accumulator.add_trials(values, first, next(iter(times), None))
    return accumulator.sums


def _sum_runs(plan: Plan, capacity: int, trial: int, places: Orders | None, runs: SortTask) -> Sums:
    accumulator = PairAccumulator(plan, capacity)
    for run in runs:
        values, order, groups = run.sort()
        accumulator.add_ranked(trial, places or Orders(run.total), order, groups)
        if plan.fold.trials == 1:
            accumulator.sums.by_quartiles += quartiles_in_run(values, run.first_rank, run.total)
    return accumulator.sums
