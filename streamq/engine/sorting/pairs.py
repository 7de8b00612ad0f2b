"""The pairs method: exact ranks by sorting, in memory or through scratch."""

from functools import partial

from streamq.columns import Column, Span, batches, ranges
from streamq.engine.sorting.accumulator import PairAccumulator
from streamq.engine.sorting.external_sort import SortTask, sort_in_runs
from streamq.engine.sums import Plan, Sums
from streamq.runtime.workspace import Workspace

_TASK_ROWS = 1 << 21


def sum_in_memory(
    column: Column, plan: Plan, workspace: Workspace, trial: int | None = None
) -> Sums:
    """For a whole series in either layout, or just one trial, that one task can hold."""
    task = partial(_sum_column, plan, workspace.capacity, trial)
    (sums,) = workspace.map("ranking", task, [column], Sums)
    return sums


def sum_short_trials(column: Column, plan: Plan, workspace: Workspace) -> Sums:
    """For trials stored one after another, each of which one task can hold."""
    n = plan.fold.length
    batch = max(min(workspace.capacity, _TASK_ROWS) // n, 1)
    # A chunk that straddles two tasks is read by both, so a task spans several chunks.
    per_task = batch * -(-4 * column.chunk_rows // (batch * n))
    task = partial(_sum_trials, column, plan, workspace.capacity, batch)
    sums = Sums.empty(plan)
    for part in workspace.map("ranking", task, list(ranges(0, plan.fold.trials, per_task)), Sums):
        sums += part
    return sums


def sum_long_trial(column: Column, trial: int, plan: Plan, workspace: Workspace) -> Sums:
    """For one trial of any length."""
    if column.length <= workspace.capacity:
        return sum_in_memory(column, plan, workspace, trial)
    weigh = partial(_sum_runs, plan, workspace.capacity, trial)
    n, rounds = sort_in_runs(column, None, workspace)
    sums = Sums.empty(plan)
    sums.missing = column.length - n
    for tasks in rounds if n > 1 else ():
        for part in workspace.map("ranking", weigh, tasks, Sums):
            sums += part
    return sums


def _sum_column(plan: Plan, capacity: int, trial: int | None, column: Column) -> Sums:
    accumulator, values = PairAccumulator(plan, capacity), column.read(0, column.length)
    accumulator.add_trials(plan.fold.apply(values) if trial is None else values[None], trial or 0)
    return accumulator.sums


def _sum_trials(column: Column, plan: Plan, capacity: int, batch: int, trials: Span) -> Sums:
    accumulator, n = PairAccumulator(plan, capacity), plan.fold.length
    start, stop = trials[0] * n, trials[1] * n
    fits = stop - start <= batch * n
    stream = [column.read(start, stop)] if fits else batches(column.blocks(start, stop), batch * n)
    for first, values in zip(range(*trials, batch), stream, strict=True):
        accumulator.add_trials(values.reshape(-1, n), first)
    return accumulator.sums


def _sum_runs(plan: Plan, capacity: int, trial: int, runs: SortTask) -> Sums:
    accumulator = PairAccumulator(plan, capacity)
    for run in runs:
        accumulator.add_ranked(trial, run.total, *run.sorted_payload())
    return accumulator.sums
