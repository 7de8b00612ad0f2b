"""From a record's sums to the result: each inference in turn, in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.core.structs import struct
from streamq.engine.sums import Plan, Sums
from streamq.entries import Change
from streamq.inference.change.change_analysis import ChangeAnalysis
from streamq.inference.change.few_times import FewTimesAnalysis
from streamq.inference.counters import is_counter
from streamq.inference.measuring.stretches import QUARTILE_RANGE
from streamq.inference.profiles import Profile
from streamq.inference.rank_profiles import level_profile, mean_rank_shares, mean_ranks
from streamq.inference.rates.exposure import Exposure
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.estimate import Slope
from streamq.inference.trend.sequential import SequentialTest
from streamq.inference.trend.significance import Significance, assess, critical_z
from streamq.inference.trend.verdict import Trend, after_looks, conclude
from streamq.picture import Picture
from streamq.pipeline.caveats import against_the_ends, caveats_of, skipped_tests, slope_caveats
from streamq.pipeline.changes import Changes, FittedLevel, band_of, entry_of
from streamq.pipeline.options import Options
from streamq.pipeline.parts import Part, Plotted, Shapes, SlopeInUnits, Typical, Verdicts
from streamq.pipeline.picturing import DrawnFit, picture_of
from streamq.pipeline.rates import Rates
from streamq.result import TrendResult
from streamq.results.keys import finite
from streamq.results.timeline import Timeline, unit_of
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.theory.folding import FEWEST_BLOCKS, Fold
from streamq.version import __version__
from streamq.wording.finding import Measurements, finding_of


@struct
class SufficientStatistics:
    """What a pass over the rows, or a summary of them, gives to inference."""

    record: SelectedRows
    chosen: Selection
    labels: list[str]
    method: str
    fit_slope: Callable[[Callable[[Sums], float]], Slope]
    """Finds the slope, given the rule for the |z| at its interval's ends."""
    notes: Sequence[str] = ()
    is_pooled: bool = False
    exposure: Exposure | None = None
    """The live time of the whole detector, if the series is one of its channels."""
    first_row: int | None = None
    """Where the rows begin, if they are those of a monitor since an accepted change."""


class Interpretation(NamedTuple):
    """A result, and what its table and its figure are made from."""

    result: TrendResult
    level: FittedLevel | None
    """The fitted level, or None if no change could be tested."""
    picture: Callable[[], Picture | None]
    """Makes the figure's arrays, unless that would take a pass that nobody asked for."""


# Differences of values near the largest float overflow. What rests on them is then null.
@np.errstate(all="ignore")
def interpret(
    statistics: SufficientStatistics, options: Options, sequential: SequentialTest | None = None
) -> Interpretation:
    """Draw every inference, and make the result.

    With `sequential`, the verdicts allow for a record that is tested again as it grows.
    """
    record, chosen, alpha = statistics.record, statistics.chosen, options.alpha
    fold, sums = record.fold, record.sums
    plan, ranks = Plan(fold, options.ties, options.picture), level_profile(sums)
    analysis = None if statistics.is_pooled or sums.constant else _analysis_of(record, ranks, alpha)
    found = assess(sums, fold, ranks, analysis.inflation_without_the_shape() if analysis else None)
    trend, verdict = conclude(found, sums, options.noise, alpha)
    shapes_p = (analysis.p_level, analysis.p_spread) if analysis else (1.0, 1.0)
    once = deciding = _PValues(found.deciding_p(options.noise), *shapes_p)
    warnings = [*chosen.notes, *statistics.notes, *caveats_of(record, chosen, options, found, plan)]
    if not (analysis or sums.constant):
        warnings += skipped_tests(options, fold)
    slope = None
    if options.slope:
        slope = statistics.fit_slope(partial(critical_z, found, fold, options.noise, alpha))
        warnings += slope_caveats(slope, sums, trend)
    if sequential:
        deciding = once.after(sequential, int(sums.used))
        trend, verdict = after_looks(trend, verdict, deciding.trend, alpha)

    timeline = Timeline(record, chosen, statistics.labels, statistics.first_row or 0)
    changes, band, shapes = None, None, Shapes() if sums.constant else None
    measured = Measurements(unit_of(chosen.times))
    if analysis:
        level = analysis.level if min(deciding.trend, deciding.level) < alpha else None
        spread = analysis.spread if deciding.spread < alpha else None
        direction = 0 if trend == "none" else 1 if found.z > 0 else -1
        changes = Changes(timeline, chosen.values, analysis, level, spread, direction)
        has_changed = deciding.least < alpha
        shapes = changes.shapes(
            options.tolerance, has_changed=has_changed, is_summary=bool(sequential)
        )
        band = band_of(changes, options.tolerance, min(once.trend, once.level))
        measured = changes.measurements()
        warnings += against_the_ends(slope, shapes.net_change, trend)

    deciding_p = partial(_after_looks, sequential, int(sums.used))
    rates = Rates(timeline, statistics.exposure, alpha, deciding_p)
    warnings += rates.warnings(is_asked=options.rate)
    if options.rate:
        measured = replace(measured, movements=[*measured.movements, *rates.movements])
    p_others = min(band.p_value if band else 1.0, rates.p_value if options.rate else 1.0)
    p_alarm = deciding.spread if shapes and shapes.tolerated else deciding.least
    is_tested, is_alarm = bool(shapes or options.rate), min(p_alarm, deciding_p(p_others)) < alpha
    has_band = band and deciding_p(band.p_value) < alpha
    verdicts = Verdicts(
        statistics.method,
        trend,
        verdict,
        warnings,
        changed=bool(is_alarm) if is_tested or is_alarm else None,
        p_change=min(once.least, p_others) if is_tested or once.trend < alpha else None,
        p_sequential=deciding.trend if sequential else None,
        p_change_sequential=min(deciding.least, deciding_p(p_others)) if sequential else None,
        changes=_in_order(measured) if is_tested else None,
        band=entry_of(band, changes) if has_band and band and changes else None,
        p_band=band.p_value if band else None,
        counter=not options.diff and is_counter(record, chosen.values),
    )

    @np.errstate(all="ignore")
    def picture() -> Picture | None:
        if not (plan.picture or record.has_sample):
            return None
        fit = (changes and changes.drawn_fit()) or _line_of(slope, trend, record)
        has_rates = options.rate and not timeline.is_within_trials
        return picture_of(timeline, plan, fit, rates.picture_arrays() if has_rates else {})

    parts: list[Part | None] = [
        verdicts,
        _typical_of(record, chosen.values),
        shapes,
        rates.shapes() if options.rate else None,
        _in_units(slope, chosen) if slope else None,
        Plotted(
            mean_ranks(ranks),
            _mean_rank_edges(timeline, ranks),
            timeline.time_axis(),
            picture() if plan.picture else None,
        ),
    ]
    result = build_result(
        chosen, statistics.labels, options, fold, sums, found, parts, is_pooled=statistics.is_pooled
    )
    lead = "" if statistics.first_row is None else "Since the accepted change: "
    # The result is not yet shared, and a copy with its finding would cost as much as the first.
    object.__setattr__(result, "finding", finding_of(result, measured, lead))
    if changes and changes.level:
        return Interpretation(result, changes.level_between, picture)
    is_steady = shapes and result.median is not None
    return Interpretation(
        result, partial(_steady_level, result.median) if is_steady else None, picture
    )


def build_result(
    chosen: Selection,
    labels: list[str],
    options: Options,
    fold: Fold,
    sums: Sums,
    found: Significance,
    parts: Sequence[Part | None],
    *,
    is_pooled: bool = False,
) -> TrendResult:
    """Make a result. Every command's results, and every row of a scan, are made here."""
    wandering = found.wandering
    is_constant = sums.constant and sums.trials > 0
    return TrendResult(
        q_mean=found.q_mean,
        sigma=found.sigma,
        z=found.z,
        p_value=found.p_value,
        log10_p=found.log10_p,
        p_method=found.p_method,
        variance_inflation=found.inflation.factor if found.inflation else None,
        p_robust=found.p_robust,
        correlated=bool(found.inflation and found.inflation.is_clear),
        p_long_memory=1.0 if is_constant else wandering.p_value if wandering else None,
        wandering=wandering.wanders if wandering else None,
        alpha=options.alpha,
        length=int(sums.used // sums.trials) if is_pooled else fold.length,
        trials=int(sums.trials) if is_pooled else fold.trials,
        n_used=int(sums.used),
        n_missing=int(sums.missing + chosen.untimed),
        n_trimmed=chosen.values.column.length - fold.rows,
        n_isolated=int(fold.rows - sums.used - sums.missing),
        n_rejected=chosen.rejected,
        reordered=chosen.reordered,
        version=__version__,
        inputs=labels,
        series=chosen.values.name,
        units=chosen.values.units,
        coordinates=dict(chosen.values.coordinates) or None,
        options=options.as_dict(),
        **{key: value for part in parts if part for key, value in vars(part).items()},
    )


@struct
class _PValues:
    trend: float
    level: float
    spread: float

    @property
    def least(self) -> float:
        return float(min(self.trend, self.level, self.spread))

    def after(self, sequential: SequentialTest, n: int) -> "_PValues":
        level, spread = (sequential.change_p(p, n) for p in (self.level, self.spread))
        return _PValues(sequential.trend_p(self.trend, n), level, spread)


def _analysis_of(record: SelectedRows, ranks: Profile, alpha: float) -> ChangeAnalysis | None:
    """The tests of the level and the spread, or None if the trials or the length allow none."""
    if not record.fold.has_time_profile:
        return None
    if ranks.size >= FEWEST_BLOCKS:
        return ChangeAnalysis(record, ranks, alpha)
    has_rows = record.shares_orders and record.sums.used >= FEWEST_BLOCKS * record.fold.trials
    return FewTimesAnalysis(record, ranks, alpha) if has_rows else None


def _after_looks(sequential: SequentialTest | None, n: int, p: float) -> float:
    """The deciding p-value of a band or a rate, whose tests allow for correlated values."""
    return SequentialTest(sequential.first).change_p(p, n) if sequential else p


def _in_order(measured: Measurements) -> list[Change]:
    changes = (change for movement in measured.movements for change in movement.changes)
    return sorted(changes, key=lambda change: change.row)


def _steady_level(median: float | None, starts: Array, _: Array) -> Array:
    return np.full(starts.size, median)


def _typical_of(record: SelectedRows, values: Series) -> Typical:
    origin, (lower, median, upper) = record.quartiles()
    spread = (upper - lower) / QUARTILE_RANGE * float(values.scale)
    return Typical(finite(values.in_units(WIDE.type(origin) + median)), finite(spread))


def _in_units(slope: Slope, chosen: Selection) -> SlopeInUnits:
    values, times = chosen.values, chosen.times
    scale, per = float(values.scale) / float(times.scale if times else 1), unit_of(times)
    return SlopeInUnits(
        slope=finite(slope.estimate and slope.estimate * scale),
        slope_low=finite(slope.low and slope.low * scale),
        slope_high=finite(slope.high and slope.high * scale),
        slope_units=f"{values.units}/{per}" if values.units else f"per {per}",
        total_change=finite(slope.estimate and slope.estimate * slope.span * float(values.scale)),
        intercept=None if slope.intercept is None else finite(values.in_units(slope.intercept)),
    )


def _line_of(slope: Slope | None, trend: Trend, record: SelectedRows) -> DrawnFit | None:
    """The slope's line, or a level one at the median if there is no significant trend."""
    if not slope or slope.estimate is None or slope.intercept is None:
        return None
    ends = np.array([0, record.fold.rows - 1])
    if trend == "none":
        return DrawnFit(ends, np.zeros(2))
    start = slope.intercept - float(record.centre)
    return DrawnFit(ends, start + np.array([0, slope.estimate * slope.span]))


def _mean_rank_edges(timeline: Timeline, ranks: Profile) -> list[float] | None:
    """The edges of the blocks of `mean_ranks`, as shares of the record's time."""
    record = timeline.record
    if (
        not timeline.times
        or record.sums.constant
        or not (record.has_sample and 0 < record.span < np.inf)
    ):
        return None
    # An edge lies at a whole row, so a quarter more keeps rounding errors from moving it.
    places = (mean_rank_shares(ranks) * record.elapsed.size + 0.25).astype(np.intp)
    return (record.elapsed.take(places, mode="clip") / record.span).round(4).tolist()
