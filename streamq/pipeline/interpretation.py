"""From a record's sums to the result: each inference in turn, in the user's units."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from streamq.core.structs import struct
from streamq.engine.sums import Plan, Sums
from streamq.inference.band import Band
from streamq.inference.change.analysis import ChangeAnalysis
from streamq.inference.counters import is_counter
from streamq.inference.picturing import picture_of
from streamq.inference.rank_profiles import level_profile, mean_rank_shares, mean_ranks
from streamq.inference.rates.exposure import Exposure
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.caveats import slope_caveats
from streamq.inference.slope.estimate import Slope
from streamq.inference.trend.sequential import SequentialTest
from streamq.inference.trend.significance import Significance, assess, critical_z
from streamq.inference.trend.verdict import after_looks, caveats, conclude
from streamq.output.finding import finding_of
from streamq.pipeline.changes import Described, along_slope, finite, unit_of
from streamq.pipeline.options import Options
from streamq.pipeline.rates import Rates
from streamq.result import TrendResult
from streamq.selection.markers import marker_warnings
from streamq.selection.rows import Selection
from streamq.theory.folding import Fold
from streamq.version import __version__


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
    """That of all the channels, if the series is one of them."""


# Differences of values near the largest float overflow. What rests on them is then null.
@np.errstate(all="ignore")
def interpret(
    statistics: SufficientStatistics, options: Options, sequential: SequentialTest | None = None
) -> TrendResult:
    """Draw every inference, and make the result.

    With `sequential`, the verdicts allow for a record that is tested again as it grows.
    """
    record, chosen, alpha = statistics.record, statistics.chosen, options.alpha
    fold, sums = record.fold, record.sums
    plan, ranks = Plan(fold, options.ties, options.picture), level_profile(sums)
    has_shape = not (statistics.is_pooled or sums.constant) and ChangeAnalysis.applies_to(
        record, ranks
    )
    change = ChangeAnalysis(record, ranks, alpha) if has_shape else None
    found = assess(sums, fold, ranks, change.inflation_without_the_shape() if change else None)
    trend, verdict = conclude(found, sums, options.noise, alpha)
    once = deciding = _PValues(
        found.deciding_p(options.noise),
        *((change.p_level, change.p_spread) if change else (1.0, 1.0)),
    )
    warnings = [*chosen.notes, *statistics.notes, *_warnings(statistics, options, found, plan)]
    slope = None
    if options.slope:
        slope = statistics.fit_slope(partial(critical_z, found, fold, options.noise, alpha))
        warnings += slope_caveats(slope, sums, trend)
    if sequential:
        deciding = once.after(sequential, int(sums.used))
        trend, verdict = after_looks(trend, verdict, deciding.trend, alpha)
    level = change.level if change and min(deciding.trend, deciding.level) < alpha else None
    spread = change.spread if change and deciding.spread < alpha else None
    if change and level and level.shape == "linear" and slope:
        level = along_slope(level, slope, record, change.quantities.unit)
    described = Described(record, chosen, statistics.labels, change, level, spread)
    rates = Rates(record, chosen.times, statistics.labels, statistics.exposure, alpha)
    warnings += rates.warnings(is_asked=options.rate)
    band = described.band(options.tolerance, min(once.trend, once.level))
    further = _Further(described, band, rates if options.rate else None, sequential, alpha)
    is_tested = change or sums.constant or options.rate or once.trend < alpha
    curve, more = described.curve, rates.pictured if options.rate else None

    result = build_result(
        chosen,
        statistics.labels,
        options,
        fold,
        sums,
        found,
        is_pooled=statistics.is_pooled,
        method=statistics.method,
        trend=trend,
        verdict=verdict,
        warnings=warnings,
        p_change=min(once.least, further.p_once) if is_tested else None,
        p_sequential=deciding.trend if sequential else None,
        p_change_sequential=min(deciding.least, further.p_deciding) if sequential else None,
        step_resolution=described.step_resolution() if sequential else None,
        **further.added_to(described.keys(options, has_changed=deciding.least < alpha)),
        **(_slope_keys(slope, chosen) if slope else {}),
        mean_ranks=mean_ranks(ranks),
        **described.time_keys(mean_rank_shares(ranks)),
        counter=not options.diff and is_counter(record, chosen.values),
        picture=picture_of(record, plan, chosen, curve(slope), more) if plan.picture else None,
    )
    # The result is not yet shared, and a copy with its finding would cost as much as the first.
    object.__setattr__(result, "finding", finding_of(result))
    return result


def build_result(
    chosen: Selection,
    labels: list[str],
    options: Options,
    fold: Fold,
    sums: Sums,
    found: Significance,
    *,
    is_pooled: bool = False,
    **inferred: Any,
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
        **inferred,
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


@struct
class _Further:
    """The tests beyond the level and the spread: of a band of values, and of the rates."""

    described: Described
    band: Band | None
    rates: Rates | None
    sequential: SequentialTest | None
    alpha: float

    @property
    def p_once(self) -> float:
        return min((each.p_value for each in (self.band, self.rates) if each), default=1.0)

    @property
    def p_deciding(self) -> float:
        return self._deciding(self.p_once)

    def added_to(self, keys: dict[str, Any]) -> dict[str, Any]:
        """The keys of the level and the spread, with these tests' own."""
        if self.band:
            is_found = self._deciding(self.band.p_value) < self.alpha
            band = self.described.band_keys(self.band) if is_found else None
            keys = keys | {"band": band, "p_band": self.band.p_value}
        if self.rates:
            own, changes = self.rates.keys(lambda p: self._deciding(p) < self.alpha)
            changes = sorted(keys.get("changes", []) + changes, key=lambda change: change.row)
            keys = {"changed": False} | keys | own | {"changes": changes}
        return keys | {"changed": True} if self.p_deciding < self.alpha else keys

    def _deciding(self, p: float) -> float:
        # These tests allow for correlated values by themselves.
        looks = self.sequential and SequentialTest(self.sequential.first)
        return looks.change_p(p, int(self.described.record.sums.used)) if looks else p


def _warnings(
    statistics: SufficientStatistics, options: Options, found: Significance, plan: Plan
) -> list[str]:
    sums = statistics.record.sums
    notes = [] if options.diff else marker_warnings(statistics.chosen.values, sums.extremes)
    if options.diff and statistics.record.shares_orders:
        notes.append("many rows share a time, and their differences depend on the file's order")
    notes += caveats(found, sums, plan, options.noise)
    if options.noise == "long" and not (found.wandering or sums.constant):
        notes.append("there is too little data to allow for wandering noise")
    return notes


def _slope_keys(slope: Slope, chosen: Selection) -> dict[str, Any]:
    values, times = chosen.values, chosen.times
    scale = float(values.scale) / float(times.scale if times else 1)
    per = unit_of(times)
    scaled = {"slope": slope.estimate, "slope_low": slope.low, "slope_high": slope.high}
    numbers = {name: beta and beta * scale for name, beta in scaled.items()} | {
        "total_change": slope.estimate and slope.estimate * slope.span * float(values.scale),
        "intercept": None if slope.intercept is None else values.in_units(slope.intercept),
    }
    units = f"{values.units}/{per}" if values.units else f"per {per}"
    return {name: finite(number) for name, number in numbers.items()} | {"slope_units": units}
