"""The pairs method: exact ranks by sorting, in memory or through scratch."""

from functools import partial

from streamq.columns import Column, Span, batches, steps
from streamq.engine.distribution import Load, sort_in_pieces
from streamq.engine.sums import Plan, Sums
from streamq.engine.weighing import Scale
from streamq.runtime.workspace import Workspace

_TASK_ROWS = 1 << 21


def sum_in_memory(
    column: Column, plan: Plan, workspace: Workspace, trial: int | None = None
) -> Sums:
    """For a whole series in either layout, or just one trial, that one task can hold."""
    task = partial(_weigh_column, plan, workspace.capacity, trial)
    (sums,) = workspace.map("ranking", task, [column], Sums)
    return sums


def sum_short_trials(column: Column, plan: Plan, workspace: Workspace) -> Sums:
    """For trials stored one after another, each of which one task can hold."""
    n = plan.fold.length
    batch = max(min(workspace.capacity, _TASK_ROWS) // n, 1)
    # A chunk that straddles two tasks is read by both, so a task spans several chunks.
    per_task = batch * -(-4 * column.grain // (batch * n))
    task = partial(_weigh_trials, column, plan, workspace.capacity, batch)
    sums = Sums.empty(plan)
    for part in workspace.map("ranking", task, list(steps(0, plan.fold.trials, per_task)), Sums):
        sums += part
    return sums


def sum_long_trial(column: Column, trial: int, plan: Plan, workspace: Workspace) -> Sums:
    """For one trial of any length."""
    if column.length <= workspace.capacity:
        return sum_in_memory(column, plan, workspace, trial)
    weigh = partial(_weigh_pieces, plan, workspace.capacity, trial)
    n, rounds = sort_in_pieces(column, None, workspace)
    sums = Sums.empty(plan)
    sums.missing = column.length - n
    for loads in rounds if n > 1 else ():
        for part in workspace.map("ranking", weigh, loads, Sums):
            sums += part
    return sums


def _weigh_column(plan: Plan, capacity: int, trial: int | None, column: Column) -> Sums:
    scale, values = Scale(plan, capacity), column.read(0, column.length)
    scale.add_trials(plan.fold.apply(values) if trial is None else values[None], trial or 0)
    return scale.sums


def _weigh_trials(column: Column, plan: Plan, capacity: int, batch: int, trials: Span) -> Sums:
    scale, n = Scale(plan, capacity), plan.fold.length
    start, stop = trials[0] * n, trials[1] * n
    fits = stop - start <= batch * n
    stream = [column.read(start, stop)] if fits else batches(column.blocks(start, stop), batch * n)
    for first, values in zip(range(*trials, batch), stream, strict=True):
        scale.add_trials(values.reshape(-1, n), first)
    return scale.sums


def _weigh_pieces(plan: Plan, capacity: int, trial: int, pieces: Load) -> Sums:
    scale = Scale(plan, capacity)
    for piece in pieces:
        scale.add_ranked(trial, piece.total, *piece.sorted_payload())
    return scale.sums
