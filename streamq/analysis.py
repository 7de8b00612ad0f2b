"""The one function that joins the parts: from a source to a result."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Literal

from streamq.engine.methods import Method, compute_sums, histogram_obstacle
from streamq.engine.sums import Plan, Sums
from streamq.inference.profiles import picture_of
from streamq.inference.significance import assess
from streamq.inference.slope import Slope, fit_slope
from streamq.inference.verdict import caveats, conclude, slope_caveats
from streamq.job import Job, open_job
from streamq.options import Missing, Options
from streamq.output import figure
from streamq.result import TrendResult
from streamq.runtime.resources import PathLike, Resources
from streamq.selection.markers import suspicions
from streamq.selection.rows import Selection
from streamq.selection.seasons import fold_doubts
from streamq.sources.dates import DateOrder
from streamq.theory.folding import Layout, Ties
from streamq.theory.orders import file_order_matters
from streamq.version import __version__


def analyze(
    source: Any,
    series: str | int | None = None,
    *,
    time: Any = None,
    where: str | None = None,
    diff: bool = False,
    start: int | None = None,
    stop: int | None = None,
    trials: int | None = 1,
    length: int | None = None,
    layout: Layout = "interleaved",
    ties: Ties = "average",
    missing: Missing = "omit",
    method: Method = "pairs",
    slope: bool = False,
    alpha: float = 0.05,
    picture: bool = False,
    plot: PathLike | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
    scratch: PathLike | None = None,
    checkpoint: PathLike | None = None,
    scheduler: Any = None,
    progress: bool = False,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    na: str | float | Iterable[str | float] | None = None,
) -> TrendResult:
    """Test a series for a trend, in O(n log n) time and within `memory`, whatever its length.

    `source` is a path or glob, a list of them, an open h5py dataset, or an array. The other
    arguments are the options of `streamq analyze`, with these additions: `time` may be an array
    when the source is one, `scheduler` may be a Dask client, `picture` puts the figure's arrays
    on the result without drawing it, and `progress` shows a bar.

    Raises InputError for bad input, and ResourceError when disk or memory runs out.
    """
    given = dict(locals())
    times = None if time is None or isinstance(time, str | int) else time
    given |= {"picture": picture or plot is not None, "time": time if times is None else "time"}
    resources = Resources(memory, workers, scratch, checkpoint, scheduler, progress)
    return run_analysis(source, Options.pick(given), resources, times=times, plot=plot)


def run_analysis(
    source: Any,
    options: Options,
    resources: Resources,
    *,
    times: Any = None,
    plot: PathLike | None = None,
    output: PathLike | None = None,
) -> TrendResult:
    """The files are written before the checkpoint goes, so that a failure there loses no work."""
    if plot is not None:
        figure.check_plot(Path(plot))
    outputs = [Path(path) for path in (plot, output) if path is not None]
    reserved = 0 if plot is None else figure.MEMORY
    with open_job(source, options, resources, outputs, times=times, reserved=reserved) as job:
        result = _result_of(job, options)
        job.inputs.check_unchanged()
        if output is not None:
            result.save(output)
        if plot is not None and result.picture:
            figure.draw(result, result.picture, Path(plot))
    return result


def _result_of(job: Job, options: Options) -> TrendResult:
    chosen, workspace = job.chosen, job.workspace
    column, fold = chosen.values.column, job.fold(options)
    plan = Plan(fold, options.ties, options.picture)
    sums, shares_orders = _sums_of(job, plan, options.method)
    found = assess(sums, fold)
    trend, verdict = conclude(found, sums, options.alpha)
    method, method_notes = _method_used(options.method, plan, sums)
    warnings = [*chosen.notes, *fold_doubts(chosen, fold, workspace), *method_notes]
    if not options.diff:
        warnings += suspicions(chosen.values, sums.extremes)
    elif shares_orders:
        warnings.append("many rows share a time, and their differences depend on the file's order")
    warnings += caveats(found, sums, plan)
    slope = {}
    if options.slope:
        times = chosen.times.column if chosen.times else None
        fitted = fit_slope(
            column,
            times,
            plan,
            sums,
            options.method,
            options.alpha,
            workspace,
            shares_orders=shares_orders,
        )
        slope = _in_units(fitted, chosen)
        warnings += slope_caveats(fitted, sums)
    return TrendResult(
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
        alpha=options.alpha,
        **slope,
        length=fold.length,
        trials=fold.trials,
        n_used=int(sums.used),
        n_missing=int(sums.missing + chosen.untimed),
        n_trimmed=column.length - fold.rows,
        n_isolated=int(fold.rows - sums.used - sums.missing),
        n_rejected=chosen.rejected,
        reordered=chosen.reordered,
        method=method,
        warnings=warnings,
        version=__version__,
        inputs=job.inputs.labels,
        series=chosen.values.name,
        units=chosen.values.units,
        options=options.as_dict(),
        picture=picture_of(sums, plan, chosen, workspace) if options.picture else None,
    )


def _sums_of(job: Job, plan: Plan, method: Method) -> tuple[Sums, bool]:
    """The sums, and whether rows with equal times had to share their orders."""
    chosen, fold = job.chosen, plan.fold
    compute = partial(compute_sums, chosen.values.column, plan, method, job.workspace)
    sums = None if file_order_matters(chosen.tied_squares, fold, fold.rows) else compute()
    shares_orders = sums is None or file_order_matters(chosen.tied_squares, fold, sums.used)
    if sums is None or shares_orders:
        sums = compute(chosen.times.column if chosen.times else None)
    if not sums.used:
        raise job.error(
            f"a trend needs at least two usable values{' in a trial' * (fold.trials > 1)}, and "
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


def _in_units(slope: Slope, chosen: Selection) -> dict[str, Any]:
    values, times = chosen.values, chosen.times
    scale = float(values.scale) / float(times.scale if times else 1)
    per = (times.units or f"unit of {times.name}").partition(" since ")[0] if times else "row"
    scaled = {"slope": slope.estimate, "slope_low": slope.low, "slope_high": slope.high}
    change = slope.estimate and float(slope.estimate * slope.span * float(values.scale))
    return {
        name: None if beta is None else float(beta * scale) for name, beta in scaled.items()
    } | {
        "slope_units": f"{values.units}/{per}" if values.units else f"per {per}",
        "total_change": change,
        "intercept": None if slope.intercept is None else values.in_units(slope.intercept),
    }
