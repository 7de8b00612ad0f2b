"""The one way from a column to its sums: which method suits, trial by trial."""

from functools import partial

from streamq.core.choices import Method
from streamq.core.columns import Column, Sliced
from streamq.engine.binning.histogram import sum_by_histogram
from streamq.engine.equal_times import find_orders
from streamq.engine.kernels import mention_fallback
from streamq.engine.quartiles import quartiles_by_counting
from streamq.engine.sorting import pairs
from streamq.engine.sums import Plan, Sums
from streamq.engine.transposition import transpose
from streamq.runtime.workspace import Workspace

# Longer trials try exact bins before a sort. The budget has no say, so it cannot change a result.
_BIN_ONE_TRIAL_FROM = 1 << 20
_BIN_EACH_TRIAL_FROM = 1 << 22  # higher, since each trial pays again for its sample and its bins


def histogram_obstacle(plan: Plan) -> str | None:
    """Why the histogram method does not suit the plan, if it does not."""
    if plan.ties == "ordinal":
        return "bins cannot break ties by position"
    if plan.fold.interleaves:
        return "interleaved trials would each need bins of their own"
    if plan.fold.trials > 1 and is_short(plan):
        return "the trials are short enough to sort in memory"
    return None


def is_short(plan: Plan) -> bool:
    """Whether sorting a trial is quicker than fitting bins to it, and so serves both methods."""
    return plan.fold.length < _BIN_ONE_TRIAL_FROM


def compute_sums(
    column: Column, plan: Plan, method: Method, workspace: Workspace, times: Column | None = None
) -> Sums:
    """Rank the fold's rows, and return their sums.

    `pairs` stands in where `histogram` does not suit.

    If the ascending `times` are given, rows with equal ones share their orders.
    """
    mention_fallback(plan.fold.rows)
    binned = method == "histogram" and histogram_obstacle(plan) is None and not is_short(plan)
    columns: list[Column] = [Sliced(each, 0, plan.fold.rows) for each in (column, times) if each]
    return workspace.once(partial(_sum_trials, columns, plan, binned, workspace), Sums)


def _sum_trials(columns: list[Column], plan: Plan, binned: bool, workspace: Workspace) -> Sums:
    fold = plan.fold
    bin_from = _BIN_ONE_TRIAL_FROM if fold.trials == 1 else _BIN_EACH_TRIAL_FROM
    tries_bins = binned or (plan.ties == "average" and fold.length >= bin_from)
    if fold.rows <= workspace.capacity and not tries_bins:
        return pairs.sum_in_memory(columns, plan, workspace)
    if not fold.interleaves:
        return _sum_in_turn(columns, plan, binned, tries_bins, workspace)
    columns = [transpose(column, fold, workspace) for column in columns]
    sums = _sum_in_turn(columns, plan, binned, tries_bins, workspace)
    sums.by_quartiles = quartiles_by_counting(columns[0], workspace)  # the copy is quick to read
    return sums


def _sum_in_turn(
    columns: list[Column], plan: Plan, binned: bool, tries_bins: bool, workspace: Workspace
) -> Sums:
    """The sums of trials that are stored one after another."""
    fold = plan.fold
    if fold.length <= workspace.capacity and not tries_bins:
        return pairs.sum_short_trials(columns, plan, workspace)

    def sum_trial(trial: int) -> Sums:
        rows = trial * fold.length, (trial + 1) * fold.length
        values, *times = sliced = [Sliced(column, *rows) for column in columns]
        places = find_orders(values, times[0], workspace) if times else None
        if tries_bins and (
            sums := sum_by_histogram(values, trial, places, plan, workspace, exact=not binned)
        ):
            sums.binned_trials = 1
            return sums
        if fold.length <= workspace.capacity:
            return pairs.sum_in_memory(sliced, plan, workspace, trial)
        return pairs.sum_long_trial(values, trial, places, plan, workspace)

    total = Sums.empty(plan)
    for trial in range(fold.trials):
        total += workspace.once(partial(sum_trial, trial), Sums)
    return total
