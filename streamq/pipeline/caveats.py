"""The warnings on a result: what its options distort or leave out, and the limits of its slope."""

import numpy as np

from streamq.core.arrays import convert, float_dtype_for
from streamq.core.columns import Column, Combined, Mapped, Sliced
from streamq.engine.sums import Plan, Sums
from streamq.inference.angles import wrap_warnings
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.estimate import Slope
from streamq.inference.trend.significance import Significance
from streamq.inference.trend.verdict import Trend, trend_warnings
from streamq.pipeline.options import Options
from streamq.pipeline.testing import Outcomes, SufficientStatistics
from streamq.runtime.workspace import Workspace
from streamq.selection.markers import marker_warnings
from streamq.selection.rows import Selection
from streamq.selection.time_order import summarize
from streamq.theory.folding import FEWEST_BLOCKS, Fold
from streamq.wording.numbers import spelled

_MOST_TRIMMED = 0.01  # the share of rows that folding may drop without a warning
_PILED_UP = 0.25  # as the zeros of counts with a mean under 1.4


def warnings_of(
    statistics: SufficientStatistics, options: Options, found: Outcomes, net_change: float | None
) -> list[str]:
    """All the warnings on a result, from those on its inputs to those on its rate."""
    record, chosen = statistics.timeline.record, statistics.timeline.chosen
    notes = [*chosen.notes, *statistics.notes]
    notes += _on_the_trend(record, chosen, options, found.significance)
    if not (found.changes or record.sums.constant):
        notes += _on_skipped_tests(options, record.fold)
    if found.slope and not (found.adjusted and found.adjusted.is_confounded):
        notes += _on_the_slope(found.slope, record.sums, found.single_look_trend)
        notes += _on_slope_against_ends(found.slope, net_change, found.trend)
    return notes + found.rates.warnings()


def _on_the_trend(
    record: SelectedRows, chosen: Selection, options: Options, found: Significance
) -> list[str]:
    """The warnings on the values and on the trend's significance."""
    sums, plan = record.sums, Plan(record.fold, options.ties)
    notes = [] if options.diff else marker_warnings(chosen.values, sums.extremes)
    notes += wrap_warnings(chosen.values, record)
    if options.diff and record.shares_orders:
        notes.append("many rows share a time, and their differences depend on the file's order")
    if record.fold.has_time_profile and not record.has_sample:
        notes.append(
            "in long interleaved trials, no band of values is tested. Use one trial for that"
        )
    notes += trend_warnings(found, sums, plan, options.noise)
    if options.noise == "long" and not (found.wandering or sums.constant):
        notes.append("there is too little data to allow for wandering noise")
    return notes


def _on_skipped_tests(options: Options, fold: Fold) -> list[str]:
    """The warning for a series whose level and spread could not be tested."""
    if options.within is not None:
        cause = "under --within"
    elif fold.trials > 1 and not fold.interleaves:
        cause = "for contiguous trials"
    else:
        cause = f"with under {FEWEST_BLOCKS} values{' a trial' if fold.trials > 1 else ''}"
    note = f"{cause} only a trend is tested, and not steps, cycles or the spread"
    return [note + ". So --tolerance was not applied" * (options.tolerance is not None)]


def _on_slope_against_ends(slope: Slope, net_change: float | None, trend: Trend) -> list[str]:
    """The warning for a slope that goes against the net change, if no trend explains that."""
    if not net_change or trend != "none" or (slope.estimate or 0) * net_change >= 0:
        return []
    way, end = ("rises", "lower") if net_change < 0 else ("falls", "higher")
    return [
        f"the slope's line {way}, though the record ends {spelled(abs(net_change))} {end} than it "
        "began: the line goes through all the rows, and not just the two ends"
    ]


def fold_warnings(chosen: Selection, fold: Fold, workspace: Workspace) -> list[str]:
    """Warn of a fold that drops many rows, or whose trials do not keep to their seasons."""
    notes, rows = [], chosen.values.column.length
    if rows - fold.rows > _MOST_TRIMMED * rows:
        notes.append(
            f"the last {rows - fold.rows:,} of the {rows:,} rows ({1 - fold.rows / rows:.1%}) were "
            "trimmed, as they fill no whole trial. Choose --trials or --length to leave fewer"
        )
    if fold.interleaves and chosen.times:
        # If each trial keeps to its season, every row comes one period after the one before it.
        periods = _lags(chosen.times.column, fold.trials, fold.rows)
        shortest, longest = summarize(periods, "checking the seasons", workspace).extremes
        if longest - shortest > longest / (fold.trials + 1) / 2:
            notes.append(
                f"{chosen.times.name} is uneven, so a trial does not keep to one season: an absent "
                "row shifts all that follow. For a seasonal test, use --within"
            )
    return notes


def _lags(times: Column, lag: int, rows: int) -> Column:
    """The time from each row to the one `lag` rows later."""
    dtype = np.result_type(float_dtype_for(times.dtype), np.float64)
    wide = Mapped(times, dtype, convert, dtype)
    later, earlier = Sliced(wide, lag, rows), Sliced(wide, 0, rows - lag)
    return Combined([later, earlier], dtype, np.subtract.reduce)


def _on_the_slope(slope: Slope, sums: Sums, trend: Trend) -> list[str]:
    """The warnings that go with a slope."""
    if slope.estimate is None:
        return ["there is no slope: too many values are infinite, or too extreme for a float"]
    if slope.low is None or slope.high is None:
        return ["the slope's interval is unbounded: there are too few values for this alpha"]
    if sums.constant:
        return []
    notes = _on_ties(slope, sums)
    if slope.is_rough:
        notes.append(
            "the summary is too coarse for this series' slope, which may be off by more than its "
            "interval. For the slope, run analyze --slope on the files"
        )
    shown = "increasing" if slope.low > 0 else "decreasing" if slope.high < 0 else "none"
    if shown != trend:
        inside = "includes" if shown == "none" else "excludes"
        notes.append(
            f"the slope's interval {inside} 0, and so disagrees with the verdict. It is found less "
            "directly, so rely on the verdict for whether there is a trend"
        )
    return notes


def _on_ties(slope: Slope, sums: Sums) -> list[str]:
    counts = sums.extremes.lowest_counts[0], sums.extremes.highest_counts[-1]
    is_tied = sums.distinct < sums.used
    if is_tied and max(counts) > _PILED_UP * sums.used:
        return [
            f"{max(counts) / sums.used:.0%} of the values are the same extreme, so the slope is "
            "that of the typical value, and may be far from that of the mean"
        ]
    if is_tied and slope.estimate == 0:
        return [
            "the slope is exactly 0 because many values are tied: it cannot resolve a weak "
            "trend in the others. Rely on the verdict"
        ]
    return []
