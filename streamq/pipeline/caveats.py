"""The warnings on a result that concern its options: what they distort, and what they leave out."""

from streamq.engine.sums import Plan
from streamq.inference.angles import wrap_warnings
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.estimate import Slope
from streamq.inference.trend.significance import Significance
from streamq.inference.trend.verdict import Trend, caveats
from streamq.pipeline.options import Options
from streamq.selection.markers import marker_warnings
from streamq.selection.rows import Selection
from streamq.theory.folding import FEWEST_BLOCKS, Fold
from streamq.wording.numbers import spelled


def caveats_of(
    record: SelectedRows, chosen: Selection, options: Options, found: Significance, plan: Plan
) -> list[str]:
    """The warnings on the values and on the trend's significance."""
    sums = record.sums
    notes = [] if options.diff else marker_warnings(chosen.values, sums.extremes)
    notes += wrap_warnings(chosen.values, record)
    if options.diff and record.shares_orders:
        notes.append("many rows share a time, and their differences depend on the file's order")
    if record.fold.has_time_profile and not record.has_sample:
        notes.append(
            "in long interleaved trials, no band of values is tested. Use one trial for that"
        )
    notes += caveats(found, sums, plan, options.noise)
    if options.noise == "long" and not (found.wandering or sums.constant):
        notes.append("there is too little data to allow for wandering noise")
    return notes


def skipped_tests(options: Options, fold: Fold) -> list[str]:
    """The warning for a series whose level and spread could not be tested."""
    if options.within is not None:
        cause = "under --within"
    elif fold.trials > 1 and not fold.interleaves:
        cause = "for contiguous trials"
    else:
        cause = f"with under {FEWEST_BLOCKS} values{' a trial' if fold.trials > 1 else ''}"
    note = f"{cause} only a trend is tested, and not steps, cycles or the spread"
    return [note + ". So --tolerance was not applied" * (options.tolerance is not None)]


def against_the_ends(slope: Slope | None, net_change: float | None, trend: Trend) -> list[str]:
    """The warning for a slope that goes against the net change, if no trend explains that."""
    if not (slope and net_change) or trend != "none" or (slope.estimate or 0) * net_change >= 0:
        return []
    way, end = ("rises", "lower") if net_change < 0 else ("falls", "higher")
    return [
        f"the slope's line {way}, though the record ends {spelled(abs(net_change))} {end} than it "
        "began: the line goes through all the rows, and not just the two ends"
    ]
