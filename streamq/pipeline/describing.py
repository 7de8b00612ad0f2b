"""The second step of an interpretation: what the tests found, as a result in the user's units."""

import re

import numpy as np

from streamq.core.arrays import WIDE
from streamq.engine.sums import Sums
from streamq.inference.counters import is_counter
from streamq.inference.measuring.stretches import QUARTILE_RANGE
from streamq.inference.profiles import Profile
from streamq.inference.rank_profiles import mean_rank_shares, mean_ranks
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.trend.significance import Significance
from streamq.pipeline.caveats import warnings_of
from streamq.pipeline.changes import steady_keys
from streamq.pipeline.options import Options
from streamq.pipeline.picturing import picture_of
from streamq.pipeline.sparklines import level_line, rate_line
from streamq.pipeline.testing import Outcomes, SufficientStatistics
from streamq.result import TrendResult
from streamq.results.keys import Keys, finite
from streamq.results.timeline import Timeline, per_of
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.theory.folding import Fold
from streamq.version import __version__

# Degrees of temperature, and scales of logarithms.
_NO_TRUE_ZERO = re.compile(
    r"(?i:(°|º|deg(rees?)?)[ _]?(c|f|celsius|fahrenheit)|celsius|fahrenheit|(ab |vega )?mag.*|ph)|"
    r"[℃℉CF]|dB.*"
)
_FAR_FROM_ZERO = 2  # interquartile ranges, beyond which only outliers have the other sign


def describe(statistics: SufficientStatistics, options: Options, found: Outcomes) -> TrendResult:
    """Measure what the tests found. The result has every key but its finding."""
    timeline = statistics.timeline
    record, sums = timeline.record, timeline.record.sums
    shapes = steady_keys() if sums.constant else {}
    if found.changes:
        has_changed = found.deciding.of_level_or_spread < options.alpha
        is_summary = bool(statistics.sequential)
        shapes = found.changes.keys(
            options.tolerance, has_changed=has_changed, is_summary=is_summary
        )
    shapes |= {"spread_shape": None} if found.line else {}
    keys = run_keys(timeline.chosen, timeline.labels, options, record.fold, sums)
    if statistics.is_pooled:
        keys |= {"length": int(sums.used // sums.trials), "trials": int(sums.trials)}
    return TrendResult(
        method=statistics.method,
        adjustments=found.adjusted.entries if found.adjusted else None,
        warnings=warnings_of(statistics, options, found, shapes.get("net_change")),
        picture=picture_of(timeline, options, found) if options.picture else None,
        **keys,
        **shapes,
        **significance_keys(found.significance, sums),
        **_verdict_keys(statistics, options, found, shapes),
        **(whole := _whole_record_keys(timeline, options, found)),
        **found.rates.keys(),
        **_slope_keys(found, timeline, options, whole["median"]),
    )


def run_keys(
    chosen: Selection, labels: list[str], options: Options, fold: Fold, sums: Sums
) -> Keys:
    """The keys that say what was run, and on how many rows."""
    return {
        "alpha": options.alpha,
        "length": fold.length,
        "trials": fold.trials,
        "n_used": int(sums.used),
        "n_missing": int(sums.missing + chosen.untimed),
        "n_trimmed": chosen.values.column.length - fold.rows,
        "n_isolated": int(fold.rows - sums.used - sums.missing),
        "n_rejected": chosen.rejected,
        "reordered": chosen.reordered,
        "version": __version__,
        "inputs": labels,
        "series": chosen.values.name,
        "units": chosen.values.units,
        "coordinates": dict(chosen.values.coordinates) or None,
        "options": options.as_dict(),
    }


def significance_keys(found: Significance, sums: Sums) -> Keys:
    """The keys of ⟨Q⟩, and of its p-value under each kind of noise."""
    wandering, is_constant = found.wandering, sums.constant and sums.trials > 0
    return {
        "q_mean": found.q_mean,
        "sigma": found.sigma,
        "z": found.z,
        "p_value": found.p_value,
        "log10_p": found.log10_p,
        "p_method": found.p_method,
        "variance_inflation": found.inflation.factor if found.inflation else None,
        "p_robust": found.p_robust,
        "correlated": bool(found.inflation and found.inflation.is_clear),
        "p_long_memory": 1.0 if is_constant else wandering.p_value if wandering else None,
        "wandering": wandering.wanders if wandering else None,
    }


def _verdict_keys(
    statistics: SufficientStatistics, options: Options, found: Outcomes, shapes: Keys
) -> Keys:
    """The keys that say whether anything changed, and list the changes."""
    alpha, once, deciding = options.alpha, found.single_look, found.deciding
    p_beyond_level = min(deciding.spread, deciding.band_or_rate)
    is_alarm = (p_beyond_level if shapes.get("tolerated") else deciding.of_any_change) < alpha
    is_tested = bool(shapes or options.rate)
    changes = (change for movement in found.movements for change in movement.changes)
    excursions = (entry for movement in found.movements for _, entry in movement.excursions)
    keys: Keys = {
        "trend": found.trend,
        "verdict": found.verdict,
        "changed": bool(is_alarm) if is_tested or is_alarm else None,
        "p_change": once.of_any_change if is_tested or once.trend < alpha else None,
        "changes": sorted(changes, key=lambda change: change.row) if is_tested else None,
        "excursions": sorted(excursions, key=lambda each: each.row) if is_tested else None,
    }
    if statistics.sequential:
        keys |= {"p_sequential": deciding.trend, "p_change_sequential": deciding.of_any_change}
    if found.changes and (band := found.band):
        is_significant = statistics.after_looks(band.p_value) < alpha
        keys["p_band"] = band.p_value
        keys["band"] = found.changes.band_entry(band) if is_significant else None
    return keys


def _whole_record_keys(timeline: Timeline, options: Options, found: Outcomes) -> Keys:
    """The keys that describe the record whether or not it changed."""
    record, values, ranks = timeline.record, timeline.chosen.values, found.ranks
    origin, (lower, median, upper) = record.quartiles()
    return {
        "median": finite(values.in_units(WIDE.type(origin) + median)),
        "spread": finite((upper - lower) / QUARTILE_RANGE * float(values.scale)),
        "counter": not (options.diff or options.peak) and is_counter(record, values),
        "mean_ranks": mean_ranks(ranks),
        "mean_rank_edges": _mean_rank_edges(timeline, ranks),
        "level_line": level_line(timeline, found, WIDE.type(origin) + median),
        "rate_line": rate_line(found),
        "time_axis": timeline.time_axis(),
    }


def _mean_rank_edges(timeline: Timeline, ranks: Profile) -> list[float] | None:
    """The edges of the blocks of `mean_ranks`, as shares of the record's time."""
    record = timeline.record
    has_times = timeline.times and not record.sums.constant and record.has_sample
    if not (has_times and 0 < record.span < np.inf):
        return None
    # An edge lies at a whole row, so a quarter more keeps rounding errors from moving it.
    places = (mean_rank_shares(ranks) * record.elapsed.size + 0.25).astype(np.intp)
    return (record.elapsed.take(places, mode="clip") / record.span).round(4).tolist()


def _slope_keys(
    found: Outcomes, timeline: Timeline, options: Options, median: float | None
) -> Keys:
    if not (slope := found.slope):
        return {}
    span = found.line.span if found.line else slope.span  # a position is its stretch's middle's
    values, times = timeline.chosen.values, timeline.times
    per, length = per_of(times)
    scale = float(values.scale) / float(times.scale if times else 1) * length
    ends = [finite(each and each * scale) for each in (slope.low, slope.high)]
    has_limit = None not in ends and not values.is_cut
    relative = None
    if (
        median
        and slope.estimate is not None
        and not options.diff
        and _is_a_size(timeline.record, values)
    ):
        relative = finite(slope.estimate * scale / abs(median))
    return {
        "drift_limit": max(abs(each or 0) for each in ends) if has_limit else None,
        "relative_slope": relative,
        "slope": finite(slope.estimate and slope.estimate * scale),
        "slope_low": ends[0],
        "slope_high": ends[1],
        "slope_units": f"{values.units}/{per}" if values.units else f"per {per}",
        "total_change": finite(slope.estimate and slope.estimate * span * float(values.scale)),
        "intercept": None if slope.intercept is None else finite(values.in_units(slope.intercept)),
    }


def _is_a_size(record: SelectedRows, values: Series) -> bool:
    """Whether the values count from a true zero, so that a share of their median has a meaning."""
    if values.clock or _NO_TRUE_ZERO.fullmatch((values.units or "").strip()):
        return False
    lowest, highest = record.sums.extremes.lowest[:1], record.sums.extremes.highest[-1:]
    origin, quartiles = record.quartiles()
    lower, median, upper = values.in_units(WIDE.type(origin) + np.array(quartiles))
    has_one_sign = (values.in_units(lowest) >= 0).all() or (values.in_units(highest) <= 0).all()
    return bool(has_one_sign or abs(median) > _FAR_FROM_ZERO * (upper - lower))
