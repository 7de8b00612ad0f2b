"""What a measured run shows each control chart, in the light of the runs before it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.choices import tolerance_size
from streamq.core.structs import struct
from streamq.inference.control.comparisons import (
    Reading,
    compare_counts,
    compare_levels,
    compare_spreads,
)
from streamq.inference.control.individuals import Chart
from streamq.inference.control.inside_runs import Worst
from streamq.inference.control.record_chart import RecordChart
from streamq.inference.control.windows import median_of
from streamq.inference.measuring.each_stretch import Statistics
from streamq.inference.measuring.stretches import QUARTILE_RANGE, SPREAD_ERROR

# With fewer values in a run, the standard error of its median cannot be estimated.
_FEWEST_FOR_A_LEVEL = 8
_FEWEST_FOR_A_SPREAD = 20
_ROUNDING = 0.5  # steps: the most that the values' standard deviation is, between two neighbours
_FLICKER = 2.5  # steps. Rounded values move by one or two for no reason
_SHORT_RUN = math.log(10)  # without a live time, only a tenfold change of the count is a fault
# A channel helps to estimate a run's length if its count is within this many σ of its usual share.
_USUAL_SHARE = 4


@struct
class MeasuredRun:
    """One run. The arrays have a number for each series, in the user's units."""

    statistics: Statistics
    rows: Array
    total: float
    """The rows of the whole detector."""
    live: float
    """The live time, or NaN if it is not known."""
    is_late: bool = False
    """Whether a later run has been judged already. It then neither ends nor renews an alert."""
    tolerance: float | str | None = None


@dataclass
class References:
    """The part of the alerts' state that a reading depends on."""

    level: Chart = field(default_factory=Chart)
    spread: Chart = field(default_factory=Chart)
    missing: Chart = field(default_factory=Chart)
    share: Chart = field(default_factory=Chart)
    total: Chart = field(default_factory=lambda: Chart().widened(1))
    stuck: RecordChart = field(default_factory=partial(RecordChart.of, 1))
    steps: Array = field(default_factory=partial(np.empty, 0))
    """Each series' rounding step, which a constant run does not show."""
    switched_off: Array = field(default_factory=partial(np.empty, 0, bool))
    """Whether a series is accepted as dead. It keeps its references for when it comes back."""

    def learn_steps(self, run: MeasuredRun) -> None:
        """Take the rounding steps from a run. A dying sensor's jump to 0 would pass for one."""
        own = run.statistics
        is_sound = (own["mid_spread"] > 0) & ~self.level.is_open & ~self.stuck.is_open
        self.steps = np.where(is_sound, own["rounding_step"], self.steps)

    def is_alive(self, run: MeasuredRun) -> Array:
        """Whether each series still varies, if it used to. Only then may its alerts settle."""
        own, varied = run.statistics, median_of(self.level.usual[2]) > 0
        is_flat = (own["spread"] == 0) & (median_of(self.spread.usual[0]) > 0)
        is_flat |= (own["mid_spread"] == 0) & varied  # in runs too short for a spread
        return np.asarray(~is_flat & ~self.stuck.is_open)


def of_the_total(state: References, run: MeasuredRun) -> Reading:
    """The whole detector's count of rows, over the live time."""
    has_live_time, usual = run.live > 0, float(median_of(state.total.usual[1])[0])
    if not has_live_time and math.isnan(usual):
        usual = 1.0
    live, least = (run.live, 0.0) if has_live_time else (usual, _SHORT_RUN)
    return Reading(_count_lines(np.array([run.total]), live), compare_counts, least)


def of_shares(state: References, run: MeasuredRun) -> Reading:
    """Each series' count of rows, over the run's length as the other series show it."""
    state.switched_off &= (run.rows == 0) | run.is_late
    is_known = ~np.isnan(state.share.reference[0, -1]) | (run.rows > 0)
    rows = np.where(is_known & ~state.switched_off, run.rows, np.nan)
    return Reading(_count_lines(rows, _relative_length(state.share, rows)), compare_counts)


def of_missing_values(_: References, run: MeasuredRun) -> Reading:
    """Each series' count of missing values, over its rows."""
    counts = np.where(run.rows > 0, run.rows - run.statistics["size"], np.nan)
    return Reading(_count_lines(counts, run.rows), compare_counts)


def of_levels(state: References, run: MeasuredRun) -> Reading:
    """Each series' median."""
    own = run.statistics
    errors = np.fmax(own["mid_error"], _ROUNDING * own["rounding_step"] / np.sqrt(own["size"]))
    lines = np.array([own["mid_level"], own["size"], errors])
    lines[:, own["size"] < _FEWEST_FOR_A_LEVEL] = np.nan
    least = tolerance_size(run.tolerance or 0.0, median_of(state.level.usual[0]))
    return Reading(lines, compare_levels, least, state.is_alive(run), sees_shifts=True)


def of_spreads(state: References, run: MeasuredRun) -> Reading:
    """Each series' spread, which is 0 if rounding alone explains it."""
    own, spreads = run.statistics, run.statistics["mid_spread"]
    errors = np.fmax(own["mid_spread_error"] / spreads, SPREAD_ERROR / np.sqrt(own["size"]))
    floor = state.steps / QUARTILE_RANGE  # equal quartiles give mid-quartiles this far apart
    lines = np.array([spreads * (spreads > floor), own["size"], errors])
    lines[:, own["size"] < _FEWEST_FOR_A_SPREAD] = np.nan
    compare = partial(compare_spreads, floor, spreads == 0)
    return Reading(lines, compare, may_settle=state.is_alive(run))


def of_moments(state: References, run: MeasuredRun, measures: Sequence[str]) -> Worst:
    """Each series' worst moments. Each field has a row for each of the measures."""
    fields = ([run.statistics[f"{each}_{name}"] for each in measures] for name in Worst._fields)
    size, least, *rest = map(np.array, fields)
    if "jump" in measures:
        least = np.fmax(least, _FLICKER * state.steps)
    elif "stuck" in measures:  # where one value is the rule, a longer run only repeats it more
        is_flat = (median_of(state.spread.usual[0]) == 0) | (median_of(state.level.usual[2]) == 0)
        least[:, is_flat] = np.inf
    return Worst._make([size, least, *rest])


def _relative_length(shares: Chart, rows: Array) -> float:
    """Estimate a run's length, relative to the usual, from the channels whose counts agree."""
    usual = compare_counts(_count_lines(rows, 1.0), shares.usual).expected
    if not (is_live := (rows > 0) & (usual > 0)).any():
        return float(np.nan_to_num(np.fmax.reduce(median_of(shares.usual[1])), nan=1))
    rough = float(np.median(rows[is_live] / usual[is_live]))
    _, residual, noise = compare_counts(_count_lines(rows, rough), shares.usual)
    scatter = shares.scatter()
    agrees = residual**2 < _USUAL_SHARE**2 * (noise + scatter)
    if not (agrees & is_live).any():
        return rough
    # Where shares scatter, a busy channel tells no more than a modest one.
    weights = 1 / (1 + np.median(scatter[is_live]) * rough * usual[agrees])
    return float(weights @ rows[agrees] / (weights @ usual[agrees]))


def _count_lines(counts: Array, exposure: Array | float) -> Array:
    """Counts as the lines of a reading. The counts stand in for the error, which is not needed."""
    return np.array([counts / exposure, exposure + 0 * counts, counts])
