"""The control charts that judge each run, and all that they remember. `CHARTS` lists them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.choices import tolerance_size
from streamq.core.structs import struct
from streamq.inference.control.comparisons import (
    Comparator,
    compare_counts,
    compare_levels,
    compare_spreads,
)
from streamq.inference.control.individuals import FEWEST_RUNS, Chart, Verdict
from streamq.inference.control.windows import median_of
from streamq.inference.measuring.each_stretch import Statistics
from streamq.inference.measuring.stretches import QUARTILE_RANGE, SPREAD_ERROR

# Fewer series are judged as strictly as this many. Real runs stray by 3σ far more often than
# Student's t allows.
_FEWEST_SHARING = 8
# Past that, alpha falls as the number of series to this power. Bonferroni's 1 would give 1,000
# series twice the false alerts of 8.
_STRICTER = 1.2
# With fewer values in a run, the standard error of its median cannot be estimated.
_FEWEST_FOR_A_LEVEL = 8
_FEWEST_FOR_A_SPREAD = 20
# A mid-median of rounded values is off by about this share of their rounding step.
_ROUNDING = 0.1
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


class Reading(NamedTuple):
    """What one run shows a chart."""

    lines: Array
    """The value, the size and the standard error (rows) of each series."""
    compare: Comparator
    reported: Array
    """The value that an alert gives."""
    scale: float = 1.0
    """The factor from the chart's expected value to the one that an alert gives."""
    least: Array | float = 0.0
    """The residual under which there is no alert."""


class ChartRule(NamedTuple):
    """How one chart reads a run, and how strictly it judges."""

    read: Callable[["AlertState", MeasuredRun], Reading]
    alpha: float
    """The chance that a healthy run raises an alert. The chart's series share it."""
    is_of_counts: bool = False
    """Whether it judges the number of rows, and so holds for a counter or a clock too."""
    is_of_the_detector: bool = False
    """Whether it has one column for the whole detector, and not one for each series."""


class Signal(NamedTuple):
    """What one chart says of one series in one run, if its alert begins, goes on or ends."""

    chart: str
    column: int | None
    """The series, or None for the whole detector."""
    event: str
    """'begins', 'goes_on' or 'ends'."""
    value: float
    expected: float
    sigma: float = math.nan

    @property
    def is_of_counts(self) -> bool:
        """Whether it is about the number of rows, and not about their values."""
        return CHARTS[self.chart].is_of_counts if self.chart in CHARTS else self.chart == "empty"


@dataclass
class AlertState:
    """All that the alerts remember from one run to the next."""

    first_run: int = 0
    """The number of the first run whose rows the summary keeps."""
    judged: int = 0
    """The number of the first run that has not been judged."""
    keys: tuple[Any, ...] = ()
    """The name and the group of each series, in the order of the charts' columns."""
    latest: tuple[Any, ...] = ()
    """The number and the start time of the last few runs, to recognize one that arrives late."""
    alerts: tuple[Any, ...] = ()
    level: Chart = field(default_factory=Chart)
    spread: Chart = field(default_factory=Chart)
    missing: Chart = field(default_factory=Chart)
    share: Chart = field(default_factory=Chart)
    total: Chart = field(default_factory=lambda: Chart().widened(1))
    anchors: Array = field(default_factory=partial(np.empty, 0))
    """The first or the accepted reference of each level, from which a drift is measured."""
    drifting: Array = field(default_factory=partial(np.empty, 0, bool))
    steps: Array = field(default_factory=partial(np.empty, 0))
    """Each series' rounding step, which a constant run does not show."""
    switched_off: Array = field(default_factory=partial(np.empty, 0, bool))
    """Whether a series is accepted as dead. It keeps its references for when it comes back."""
    is_empty: bool = False
    """Whether the last run had no usable row."""

    @property
    def runs_to_learn(self) -> int:
        """How many more runs must come before one can be judged."""
        seen = np.count_nonzero(~np.isnan(self.total.reference[0]))
        return 0 if self.total.has_learned[0] else FEWEST_RUNS - int(seen)

    def including(self, keys: Sequence[tuple[str, Any]]) -> "AlertState":
        """The state with a column for each of these series too."""
        known = tuple(dict.fromkeys([*map(tuple, self.keys), *keys]))
        more = len(known) - len(self.keys)
        own = (name for name, rule in CHARTS.items() if not rule.is_of_the_detector)
        return replace(
            self,
            keys=known,
            **{name: getattr(self, name).widened(len(known)) for name in own},
            anchors=np.append(self.anchors, np.full(more, np.nan)),
            drifting=np.append(self.drifting, np.zeros(more)).astype(bool),
            steps=np.append(self.steps, np.zeros(more)),
            switched_off=np.append(self.switched_off, np.zeros(more)).astype(bool),
        )

    @np.errstate(all="ignore")
    def judge(self, run: MeasuredRun) -> list[Signal]:
        """Judge the next run, and remember it."""
        usual_rows, used = float(median_of(self.total.reference[2])[0]), run.statistics["size"]
        if not used.any():
            event, self.is_empty = "goes_on" if self.is_empty else "begins", True
            return [Signal("empty", None, event, 0, usual_rows)]
        signals = []
        if self.is_empty and not run.is_late:
            signals, self.is_empty = [Signal("empty", None, "ends", used.sum(), usual_rows)], False
        for name, rule in CHARTS.items():
            lines, compare, reported, scale, least = rule.read(self, run)
            alpha = rule.alpha if rule.is_of_the_detector else self._alpha_of_a_series(rule.alpha)
            verdict = getattr(self, name).judge(compare, lines, alpha, least, is_late=run.is_late)
            for signal in _signals(name, verdict, reported, scale):
                signals.append(signal._replace(column=None) if rule.is_of_the_detector else signal)
        is_due = np.isnan(self.anchors) & self.level.has_learned
        self.anchors[is_due] = median_of(self.level.reference[0])[is_due]
        return signals if run.tolerance is None else [*signals, *self._drifts(run.tolerance)]

    @np.errstate(all="ignore")
    def accept(self, chart: str, column: int) -> None:
        """Take the state that an open alert reports as normal."""
        # A run with no rows is never accepted as normal, so the next one alerts again.
        if chart == "empty":
            self.is_empty = False
        elif chart == "share" and not self.share.alarming[0, -1, column]:
            self.switched_off[column] = True
            self.share.close(column)
        elif chart == "drift":
            self.drifting[column] = False
        else:
            getattr(self, chart).accept(column)
        if chart in ("level", "drift"):
            self.anchors[column] = self._recent_levels()[0][column]

    def _drifts(self, tolerance: float | str) -> Iterator[Signal]:
        """A drift ends at half the tolerance, so that a level at the edge alerts only once."""
        (levels, errors), was_drifting = self._recent_levels(), self.drifting
        far, limit = np.abs(levels - self.anchors), tolerance_size(tolerance, self.anchors)
        self.drifting = np.where(was_drifting, far > limit / 2, (far > limit) & (far > 3 * errors))
        begins, ends = self.drifting & ~was_drifting, was_drifting & ~self.drifting
        verdict = Verdict(begins, self.drifting & was_drifting, ends, self.anchors, errors)
        return _signals("drift", verdict, levels)

    def _recent_levels(self) -> tuple[Array, Array]:
        """The median level of the last few quiet runs, and a run's usual sampling error."""
        levels, _, errors = self.level.reference[:, -FEWEST_RUNS:]
        return median_of(levels), median_of(errors)

    def _alpha_of_a_series(self, alpha: float) -> float:
        """Share a chart's significance level among the series that have had rows."""
        series = int(np.count_nonzero(~np.isnan(self.share.reference[0, -1])))
        return alpha / _FEWEST_SHARING / max(series / _FEWEST_SHARING, 1) ** _STRICTER


def _read_total(state: AlertState, run: MeasuredRun) -> Reading:
    """The whole detector's count of rows, over the live time."""
    has_live_time, usual = run.live > 0, float(median_of(state.total.reference[1])[0])
    if not has_live_time and math.isnan(usual):
        usual = 1.0
    live, least = (run.live, 0.0) if has_live_time else (usual, _SHORT_RUN)
    return Reading(
        _count_lines(total := np.array([run.total]), live), compare_counts, total, live, least
    )


def _read_shares(state: AlertState, run: MeasuredRun) -> Reading:
    """Each series' count of rows, over the run's length as the other series show it."""
    state.switched_off &= (run.rows == 0) | run.is_late
    is_known = ~np.isnan(state.share.reference[0, -1]) | (run.rows > 0)
    rows = np.where(is_known & ~state.switched_off, run.rows, np.nan)
    exposure = _relative_length(state.share, rows)
    return Reading(_count_lines(rows, exposure), compare_counts, rows, exposure)


def _read_missing(_: AlertState, run: MeasuredRun) -> Reading:
    """Each series' count of missing values, over its rows."""
    lines = _count_lines(
        np.where(run.rows > 0, run.rows - run.statistics["size"], np.nan), run.rows
    )
    return Reading(lines, compare_counts, lines[0])


def _read_levels(state: AlertState, run: MeasuredRun) -> Reading:
    """Each series' median."""
    own = run.statistics
    errors = np.fmax(own["mid_error"], _ROUNDING * own["rounding_step"])
    lines = np.array([own["mid_level"], own["size"], errors])
    lines[:, own["size"] < _FEWEST_FOR_A_LEVEL] = np.nan
    least = tolerance_size(run.tolerance or 0.0, median_of(state.level.reference[0]))
    return Reading(lines, compare_levels, own["mid_level"], least=least)


def _read_spreads(state: AlertState, run: MeasuredRun) -> Reading:
    """Each series' spread, which is 0 if rounding alone explains it."""
    own, spreads = run.statistics, run.statistics["mid_spread"]
    state.steps = np.where(spreads > 0, own["rounding_step"], state.steps)
    errors = np.fmax(own["mid_spread_error"] / spreads, SPREAD_ERROR / np.sqrt(own["size"]))
    floor = state.steps / QUARTILE_RANGE  # equal quartiles give mid-quartiles this far apart
    lines = np.array([spreads * (spreads > floor), own["size"], errors])
    lines[:, own["size"] < _FEWEST_FOR_A_SPREAD] = np.nan
    return Reading(lines, partial(compare_spreads, floor, spreads == 0), spreads)


CHARTS = {
    "total": ChartRule(_read_total, 0.002, is_of_counts=True, is_of_the_detector=True),
    "share": ChartRule(_read_shares, 0.001, is_of_counts=True),
    "missing": ChartRule(_read_missing, 0.001, is_of_counts=True),
    "level": ChartRule(_read_levels, 0.006),  # half of all alpha, as its faults are the subtlest
    "spread": ChartRule(_read_spreads, 0.002),
}
"""The charts, in the order in which they judge. Each is stored in that field of `AlertState`."""


def _relative_length(shares: Chart, rows: Array) -> float:
    """Estimate a run's length, relative to the usual, from the channels whose counts agree."""
    usual = compare_counts(_count_lines(rows, 1.0), shares.reference).expected
    if not (is_live := (rows > 0) & (usual > 0)).any():
        return float(np.nan_to_num(np.fmax.reduce(median_of(shares.reference[1])), nan=1))
    rough = float(np.median(rows[is_live] / usual[is_live]))
    _, residual, noise = compare_counts(_count_lines(rows, rough), shares.reference)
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


def _signals(chart: str, verdict: Verdict, values: Array, scale: float = 1) -> Iterator[Signal]:
    """A signal for each series whose alert begins, goes on or ends.

    `scale` converts the expected values to the series' units.
    """
    for event in ("begins", "goes_on", "ends"):
        for at in np.flatnonzero(getattr(verdict, event)).tolist():
            numbers = values[at], verdict.expected[at] * scale, verdict.sigma[at]
            yield Signal(chart, at, event, *map(float, numbers))
