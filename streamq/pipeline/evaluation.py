"""From the selected rows to the result: the engine's pass, and then its interpretation."""

from functools import partial

import numpy as np

from streamq.core.choices import Method
from streamq.engine.methods import compute_sums, histogram_obstacle, is_short
from streamq.engine.sums import Plan, Sums
from streamq.inference.rates.exposure import Exposure
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.estimate import fit_slope
from streamq.inference.trend.pooling import PooledGroups
from streamq.pipeline.caveats import fold_warnings
from streamq.pipeline.interpretation import Interpretation, interpret
from streamq.pipeline.job import Job
from streamq.pipeline.options import Options
from streamq.pipeline.testing import SufficientStatistics
from streamq.results.timeline import Timeline
from streamq.selection.groups import count_groups, how_to_bin
from streamq.theory.orders import file_order_matters


def evaluate(job: Job, options: Options, exposure: Exposure | None = None) -> Interpretation:
    """Rank the job's rows, and interpret their sums. A channel has the `exposure` of them all."""
    return interpret(statistics_of(job, options, exposure), options)


def statistics_of(
    job: Job, options: Options, exposure: Exposure | None = None
) -> SufficientStatistics:
    """Make the engine's pass over the job's rows."""
    chosen, fold = job.chosen, job.fold(options)
    plan = Plan(fold, options.ties, options.picture)
    pool, pool_notes = _pool_of(job, plan)
    sums, shares_orders = _sums_of(job, plan, options.method, pool)
    columns = chosen.values.column, chosen.times.column if chosen.times else None
    record = SelectedRows(
        *columns, fold, sums, job.workspace, shares_orders=shares_orders, origins=chosen.origins
    )
    method, method_notes = _method_used(options.method, plan, sums)
    notes = [*fold_warnings(chosen, fold, job.workspace), *pool_notes, *method_notes]
    slope = partial(fit_slope, record, plan, options.method, pool=pool)
    return SufficientStatistics(
        Timeline(record, chosen, job.labels),
        method,
        slope,
        notes,
        pool is not None,
        exposure,
        job.line,
        job.adjusted,
    )


def _pool_of(job: Job, plan: Plan) -> tuple[PooledGroups | None, list[str]]:
    """The groups of --within, or None if it was not given, and any warning about them."""
    if (by := job.chosen.groups) is None:
        return None, []
    group_counts = count_groups(by, job.label, job.workspace)
    if not group_counts.keys.size:
        raise job.error(f"{by.name} is missing in every row. Choose another column for --within")
    left_out = by.column.length - int(group_counts.counts.sum())
    notes = [f"{by.name} is missing in {left_out:,} rows, which were left out"] if left_out else []
    alone, grouped = np.count_nonzero(group_counts.counts == 1), by.column.length - left_out
    if 2 * alone > grouped > 1:
        cause = f"{alone:,} of the {grouped:,} rows are alone in their value of {by.name}"
        complaint = f"{cause}, so --within cannot rank them. {how_to_bin(by)}"
        if alone == grouped:
            raise job.error(complaint)
        notes.append(complaint)
    return PooledGroups(job.chosen, by.column, group_counts, plan, job.workspace), notes


def _sums_of(job: Job, plan: Plan, method: Method, pool: PooledGroups | None) -> tuple[Sums, bool]:
    """Compute the sums. Also returns whether rows with equal times had to share their orders."""
    chosen, fold = job.chosen, plan.fold
    compute = partial(compute_sums, chosen.values.column, plan, method, job.workspace)
    sums: Sums | None
    if pool:
        sums, shares_orders = pool.sums(method), False
    else:
        sums = None if file_order_matters(chosen.tied_squares, fold, fold.rows) else compute()
        shares_orders = sums is None or file_order_matters(chosen.tied_squares, fold, sums.used)
    if sums is None or shares_orders:
        sums = compute(chosen.times.column if chosen.times else None)
    if not sums.used:
        in_a_trial = " in a trial" if fold.trials > 1 or bool(pool) else ""
        raise job.error(
            f"a trend needs at least two usable values{in_a_trial}, and "
            f"{sums.missing:,} of the {fold.rows:,} are missing. Choose another series or range"
        )
    if not (sums.variance > 0 or sums.constant):
        of_each = " of each trial" if fold.trials > 1 else ""
        raise job.error(
            f"the usable values{of_each} all have the same time. "
            "Name a finer time, or drop --time to use the order in the file"
        )
    return sums, shares_orders


def _method_used(asked: Method, plan: Plan, sums: Sums) -> tuple[Method, list[str]]:
    obstacle = histogram_obstacle(plan)
    if asked == "pairs" or (
        obstacle is None and (is_short(plan) or sums.binned_trials >= sums.trials)
    ):
        return asked, []
    reason = obstacle or "bins could not rank these values closely enough"
    return "pairs", [f"the pairs method was used in place of histogram: {reason}"]
