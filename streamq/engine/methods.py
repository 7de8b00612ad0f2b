"""The one way from a column to its sums: which method suits, trial by trial."""

from functools import partial
from typing import Literal

from streamq.columns import Column, Sliced
from streamq.engine.binning.histogram import sum_by_histogram
from streamq.engine.sorting import pairs
from streamq.engine.sums import Plan, Sums
from streamq.engine.transposition import transpose
from streamq.runtime.workspace import Workspace

Method = Literal["pairs", "histogram"]

# Longer trials try exact bins before a sort. The budget has no say, so it cannot change a result.
_BIN_ONE_TRIAL_FROM = 1 << 20
_BIN_EACH_TRIAL_FROM = 1 << 22


def histogram_obstacle(plan: Plan) -> str | None:
    """Why the histogram method does not suit the plan, if it does not."""
    if plan.ties == "ordinal":
        return "bins cannot break ties by position"
    if plan.fold.interleaves:
        return "interleaved trials would each need bins of their own"
    if plan.fold.trials > 1 and plan.fold.length < _BIN_ONE_TRIAL_FROM:
        return "the trials are short enough to sort in memory"
    return None


def compute_sums(column: Column, plan: Plan, method: Method, workspace: Workspace) -> Sums:
    """The sums over the fold's rows. `pairs` stands in wherever `histogram` does not suit."""
    binned = method == "histogram" and histogram_obstacle(plan) is None
    rows = Sliced(column, 0, plan.fold.rows)
    return workspace.once(partial(_sum_trials, rows, plan, binned, workspace), Sums)


def _sum_trials(column: Column, plan: Plan, binned: bool, workspace: Workspace) -> Sums:
    fold = plan.fold
    bin_from = _BIN_ONE_TRIAL_FROM if fold.trials == 1 else _BIN_EACH_TRIAL_FROM
    tries_bins = binned or (plan.ties == "average" and fold.length >= bin_from)
    if fold.rows <= workspace.capacity and not tries_bins:
        return pairs.sum_in_memory(column, plan, workspace)
    if fold.interleaves:
        column = transpose(column, fold, workspace)
    if fold.length <= workspace.capacity and not tries_bins:
        return pairs.sum_short_trials(column, plan, workspace)

    def sum_trial(trial: int) -> Sums:
        values = Sliced(column, trial * fold.length, (trial + 1) * fold.length)
        if tries_bins and (
            sums := sum_by_histogram(values, trial, plan, workspace, exact=not binned)
        ):
            sums.binned_trials = 1
            return sums
        return pairs.sum_long_trial(values, trial, plan, workspace)

    total = Sums.empty(plan)
    for trial in range(fold.trials):
        total += workspace.once(partial(sum_trial, trial), Sums)
    return total
