"""From the selected rows to the result: the engine's pass, and then each inference in turn."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamq.arrays import Array
from streamq.columns import ArrayColumn
from streamq.engine.methods import Method, compute_sums, histogram_obstacle
from streamq.engine.sums import Plan, Sums
from streamq.inference.change import Change, Level
from streamq.inference.picturing import picture_of
from streamq.inference.pooling import Pool
from streamq.inference.rank_profiles import level_profile, mean_ranks
from streamq.inference.record import Record
from streamq.inference.significance import assess, critical_z
from streamq.inference.slope import Slope, fit_slope
from streamq.inference.tolerance import size_of
from streamq.inference.verdict import caveats, conclude, slope_caveats
from streamq.job import Job
from streamq.options import Options
from streamq.output.finding import finding_of
from streamq.result import Step, TrendResult
from streamq.selection.groups import census_of
from streamq.selection.markers import suspicions
from streamq.selection.rows import Selection
from streamq.selection.seasons import fold_doubts
from streamq.sources.series import Series
from streamq.theory.orders import file_order_matters
from streamq.version import __version__


def evaluate(job: Job, options: Options) -> TrendResult:
    chosen, fold, alpha = job.chosen, job.fold(options), options.alpha
    plan = Plan(fold, options.ties, options.picture)
    pool, pool_notes = _pool_of(job, plan)
    sums, shares_orders = _sums_of(job, plan, options.method, pool)
    columns = chosen.values.column, chosen.times.column if chosen.times else None
    record = Record(*columns, fold, sums, job.workspace, shares_orders=shares_orders)
    ranks = level_profile(sums)
    change = None if pool or sums.constant else Change.of(record, ranks, alpha)
    found = assess(sums, fold, ranks, change.inflation_without_the_shape() if change else None)
    trend, verdict = conclude(found, sums, options.noise, alpha)
    level = change.level(has_trend=trend != "none") if change else None
    method, method_notes = _method_used(options.method, plan, sums)

    warnings = [
        *chosen.notes,
        *fold_doubts(chosen, fold, job.workspace),
        *pool_notes,
        *method_notes,
    ]
    if not options.diff:
        warnings += suspicions(chosen.values, sums.extremes)
    elif shares_orders:
        warnings.append("many rows share a time, and their differences depend on the file's order")
    warnings += caveats(found, sums, plan)
    if options.noise == "long" and not (found.wandering or sums.constant):
        warnings.append("there is too little data to allow for wandering noise")
    slope = None
    if options.slope:
        critical = partial(critical_z, found, fold, options.noise, alpha)
        slope = fit_slope(record, plan, options.method, critical, pool)
        warnings += slope_caveats(slope, sums, trend)
        if level and level.shape == "linear" and slope.estimate is not None:
            level = replace(level, change=abs(slope.estimate * slope.span))

    result = TrendResult(
        trend=trend,
        verdict=verdict,
        q_mean=found.q_mean,
        sigma=found.sigma,
        z=found.z,
        p_value=found.p_value,
        log10_p=found.log10_p,
        p_method=found.p_method,
        variance_inflation=found.inflation.factor if found.inflation else None,
        p_robust=found.p_robust,
        correlated=bool(found.inflation and found.inflation.is_clear),
        p_long_memory=found.wandering.p_value
        if found.wandering
        else 1.0
        if sums.constant
        else None,
        wandering=found.wandering.wanders if found.wandering else None,
        alpha=alpha,
        **_change_keys(record, chosen, options, change, level, found.deciding_p(options.noise)),
        **(_slope_keys(slope, chosen) if slope else {}),
        length=int(sums.used // sums.trials) if pool else fold.length,
        trials=int(sums.trials) if pool else fold.trials,
        n_used=int(sums.used),
        n_missing=int(sums.missing + chosen.untimed),
        n_trimmed=chosen.values.column.length - fold.rows,
        n_isolated=int(fold.rows - sums.used - sums.missing),
        n_rejected=chosen.rejected,
        reordered=chosen.reordered,
        method=method,
        mean_ranks=mean_ranks(ranks),
        warnings=warnings,
        version=__version__,
        inputs=job.labels,
        series=chosen.values.name,
        units=chosen.values.units,
        options=options.as_dict(),
        picture=picture_of(record, plan, chosen, _curve(record, level, slope))
        if plan.picture
        else None,
    )
    return replace(result, finding=finding_of(result))


def _pool_of(job: Job, plan: Plan) -> tuple[Pool | None, list[str]]:
    """The groups of --within, if it was given, and any warning about them."""
    if (by := job.chosen.groups) is None:
        return None, []
    census = census_of(by, job.label, job.workspace)
    if not census.keys.size:
        raise job.error(f"{by.name} is missing in every row. Choose another column for --within")
    left_out = by.column.length - int(census.counts.sum())
    notes = [f"{by.name} is missing in {left_out:,} rows, which were left out"] * bool(left_out)
    return Pool(job.chosen, by.column, census, plan, job.workspace), notes


def _sums_of(job: Job, plan: Plan, method: Method, pool: Pool | None) -> tuple[Sums, bool]:
    """The sums, and whether rows with equal times had to share their orders."""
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
        in_a_trial = " in a trial" * (fold.trials > 1 or bool(pool))
        raise job.error(
            f"a trend needs at least two usable values{in_a_trial}, and "
            f"{sums.missing:,} of the {fold.rows:,} are missing. Choose another series or range"
        )
    if not (sums.variance > 0 or sums.constant):
        raise job.error(
            f"the usable values{' of each trial' * (fold.trials > 1)} all have the same time. "
            "Name a finer time, or drop --time to use the order in the file"
        )
    return sums, shares_orders


def _method_used(asked: Method, plan: Plan, sums: Sums) -> tuple[Method, list[str]]:
    obstacle = histogram_obstacle(plan)
    if asked == "pairs" or (obstacle is None and sums.binned_trials >= sums.trials):
        return asked, []
    reason = obstacle or "bins could not rank these values closely enough"
    return "pairs", [f"the pairs method was used in place of histogram: {reason}"]


def _slope_keys(slope: Slope, chosen: Selection) -> dict[str, Any]:
    values, times = chosen.values, chosen.times
    scale = float(values.scale) / float(times.scale if times else 1)
    per = _unit_of(times)
    scaled = {"slope": slope.estimate, "slope_low": slope.low, "slope_high": slope.high}
    change = slope.estimate and float(slope.estimate * slope.span * float(values.scale))
    return {
        name: None if beta is None else float(beta * scale) for name, beta in scaled.items()
    } | {
        "slope_units": f"{values.units}/{per}" if values.units else f"per {per}",
        "total_change": change,
        "intercept": None if slope.intercept is None else values.in_units(slope.intercept),
    }


def _change_keys(
    record: Record,
    chosen: Selection,
    options: Options,
    change: Change | None,
    level: Level | None,
    p_trend: float,
) -> dict[str, Any]:
    values, times, alpha = chosen.values, chosen.times, options.alpha
    if record.sums.constant:
        steady = {"shape": "steady", "spread_shape": "steady", "steps": [], "level_change": 0.0}
        return {"changed": False, "p_change": 1.0, **steady}
    if change is None or level is None:
        return {"changed": True, "p_change": p_trend} if p_trend < alpha else {}
    size = None if level.change is None else level.change * float(values.scale)
    size = size if size is None or np.isfinite(size) else None
    is_tolerated = False
    if options.tolerance is not None and level.shape != "steady" and size is not None:
        is_tolerated = size < size_of(
            options.tolerance, lambda: values.in_units(float(record.centre))
        )
    p_change = min(p_trend, change.p_level, change.p_spread)
    return {
        "changed": bool((change.p_spread if is_tolerated else p_change) < alpha),
        "p_change": float(p_change),
        "shape": level.shape,
        "spread_shape": change.spread_shape(),
        "steps": _steps(record, chosen, level),
        "period": level.period and float(level.period * (times.scale if times else 1)),
        "period_units": _unit_of(times) if level.period else None,
        "level_change": size,
        "tolerated": bool(is_tolerated),
    }


def _steps(record: Record, chosen: Selection, level: Level) -> list[Step]:
    if not level.rows:
        return []
    times, medians = chosen.times, chosen.values.in_units(np.array(level.medians)).tolist()
    stored = record.times_at([row + side for row in level.rows for side in (-1, 0)])
    numbers = [times.in_units(float(time)) if times else None for time in stored]
    dates: list[str | None] = [None] * stored.size
    if times and times.clock:
        instants = replace(times, column=ArrayColumn(stored)).instants().read(0, stored.size)
        dates = [times.clock.spelled(int(instant)) for instant in instants]
    return [
        Step(
            row=row,
            time=numbers[2 * index + 1],
            before=medians[index][0],
            after=medians[index][1],
            time_before=numbers[2 * index],
            date=dates[2 * index + 1],
            date_before=dates[2 * index],
        )
        for index, row in enumerate(level.rows)
    ]


def _curve(record: Record, level: Level | None, slope: Slope | None) -> tuple[Array, Array] | None:
    """The fitted level at some rows, less the record's centre."""
    last, centre = record.fold.rows - 1, float(record.centre)
    is_straight = level is None or level.shape in ("steady", "linear")
    if is_straight and slope and slope.estimate is not None and slope.intercept is not None:
        return np.array([0, last]), slope.intercept - centre + np.array(
            [0, slope.estimate * slope.span]
        )
    return level.curve if level else None


def _unit_of(times: Series | None) -> str:
    return (times.units or f"unit of {times.name}").partition(" since ")[0] if times else "row"
