"""The alert state: the control charts that judge each run, and all else that they need."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.choices import tolerance_size
from streamq.core.structs import struct
from streamq.inference.control_charts import (
    FEWEST_RUNS,
    Chart,
    Verdict,
    compare_counts,
    compare_levels,
    compare_spreads,
    median_of,
)
from streamq.inference.measuring.each_stretch import MidStretch
from streamq.inference.measuring.stretches import QUARTILE_RANGE, SPREAD_ERROR

# The chance that a healthy run raises an alert, by chart. A chart's series share it. Half goes to
# the level, whose faults are the subtlest.
_ALPHAS = {"level": 0.006, "spread": 0.002, "missing": 0.001, "share": 0.001, "total": 0.002}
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

    rows: Array
    used: Array
    mid: MidStretch
    total: float
    """The rows of the whole detector."""
    live: float
    """The live time, or NaN if it is not known."""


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
        return replace(
            self,
            keys=known,
            level=self.level.widened(len(known)),
            spread=self.spread.widened(len(known)),
            missing=self.missing.widened(len(known)),
            share=self.share.widened(len(known)),
            anchors=np.append(self.anchors, np.full(more, np.nan)),
            drifting=np.append(self.drifting, np.zeros(more)).astype(bool),
            steps=np.append(self.steps, np.zeros(more)),
            switched_off=np.append(self.switched_off, np.zeros(more)).astype(bool),
        )

    @np.errstate(all="ignore")
    def judge(
        self, run: MeasuredRun, tolerance: float | str | None = None, *, is_late: bool = False
    ) -> list[Signal]:
        """Judge the next run, and remember it."""
        usual_rows = float(median_of(self.total.reference[2])[0])
        if not run.used.any():
            event, self.is_empty = "goes_on" if self.is_empty else "begins", True
            return [Signal("empty", None, event, 0, usual_rows)]
        signals = []
        if self.is_empty and not is_late:
            signals, self.is_empty = (
                [Signal("empty", None, "ends", run.used.sum(), usual_rows)],
                False,
            )
        return [
            *signals,
            *self._total(run, is_late),
            *self._shares(run, is_late),
            *self._missing(run, is_late),
            *self._levels(run, tolerance, is_late),
            *self._spreads(run, is_late),
            *([] if tolerance is None else self._drifts(tolerance)),
        ]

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

    def _total(self, run: MeasuredRun, is_late: bool) -> Iterator[Signal]:
        has_live_time, usual = run.live > 0, float(median_of(self.total.reference[1])[0])
        if not has_live_time and math.isnan(usual):
            usual = 1.0
        live, least = (run.live, 0.0) if has_live_time else (usual, _SHORT_RUN)
        reading = np.array([[run.total / live], [live], [run.total]])  # its error is not needed
        verdict = self.total.judge(
            compare_counts, reading, _ALPHAS["total"], least, is_late=is_late
        )
        for signal in _signals("total", verdict, np.array([run.total]), live):
            yield signal._replace(column=None)

    def _shares(self, run: MeasuredRun, is_late: bool) -> Iterator[Signal]:
        self.switched_off &= (run.rows == 0) | is_late
        is_known = ~np.isnan(self.share.reference[0, -1]) | (run.rows > 0)
        rows = np.where(is_known & ~self.switched_off, run.rows, np.nan)
        exposure = self._exposure(rows)
        reading = _counted(rows, exposure)
        verdict = self.share.judge(compare_counts, reading, self._alpha("share"), is_late=is_late)
        return _signals("share", verdict, rows, exposure)

    def _exposure(self, rows: Array) -> float:
        """The run's relative length, estimated from the channels whose counts agree."""
        chart = self.share
        usual = compare_counts(_counted(rows, 1.0), chart.reference).expected
        if not (is_live := (rows > 0) & (usual > 0)).any():
            return float(np.nan_to_num(np.fmax.reduce(median_of(chart.reference[1])), nan=1))
        rough = float(np.median(rows[is_live] / usual[is_live]))
        _, residual, noise = compare_counts(_counted(rows, rough), chart.reference)
        scatter = chart.scatter()
        agrees = residual**2 < _USUAL_SHARE**2 * (noise + scatter)
        if not (agrees & is_live).any():
            return rough
        # Where shares scatter, a busy channel tells no more than a modest one.
        weights = 1 / (1 + np.median(scatter[is_live]) * rough * usual[agrees])
        return float(weights @ rows[agrees] / (weights @ usual[agrees]))

    def _missing(self, run: MeasuredRun, is_late: bool) -> Iterator[Signal]:
        reading = _counted(np.where(run.rows > 0, run.rows - run.used, np.nan), run.rows)
        verdict = self.missing.judge(
            compare_counts, reading, self._alpha("missing"), is_late=is_late
        )
        return _signals("missing", verdict, reading[0])

    def _levels(
        self, run: MeasuredRun, tolerance: float | str | None, is_late: bool
    ) -> Iterator[Signal]:
        mid, chart = run.mid, self.level
        reading = np.array([mid.level, run.used, np.fmax(mid.error, _ROUNDING * mid.step)])
        reading[:, run.used < _FEWEST_FOR_A_LEVEL] = np.nan
        least = tolerance_size(tolerance or 0.0, median_of(chart.reference[0]))
        verdict = chart.judge(compare_levels, reading, self._alpha("level"), least, is_late=is_late)
        is_due = np.isnan(self.anchors) & chart.has_learned
        self.anchors[is_due] = median_of(chart.reference[0])[is_due]
        return _signals("level", verdict, mid.level)

    def _spreads(self, run: MeasuredRun, is_late: bool) -> Iterator[Signal]:
        mid = run.mid
        self.steps = np.where(mid.spread > 0, mid.step, self.steps)
        errors = np.fmax(mid.spread_error / mid.spread, SPREAD_ERROR / np.sqrt(run.used))
        floor = self.steps / QUARTILE_RANGE  # equal quartiles give mid-quartiles this far apart
        reading = np.array([mid.spread * (mid.spread > floor), run.used, errors])
        reading[:, run.used < _FEWEST_FOR_A_SPREAD] = np.nan
        compare = partial(compare_spreads, floor, mid.spread == 0)
        verdict = self.spread.judge(compare, reading, self._alpha("spread"), is_late=is_late)
        return _signals("spread", verdict, mid.spread)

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

    def _alpha(self, chart: str) -> float:
        """The level for each of the series that have had rows."""
        series = int(np.count_nonzero(~np.isnan(self.share.reference[0, -1])))
        return _ALPHAS[chart] / _FEWEST_SHARING / max(series / _FEWEST_SHARING, 1) ** _STRICTER


def _counted(counts: Array, exposure: Array | float) -> Array:
    """Counts as a chart's reading."""
    return np.array([counts / exposure, exposure + 0 * counts, counts])


def _signals(chart: str, verdict: Verdict, values: Array, scale: float = 1) -> Iterator[Signal]:
    """A signal for each series whose alert begins, goes on or ends.

    `scale` converts the expected values to the series' units.
    """
    for event in ("begins", "goes_on", "ends"):
        for at in np.flatnonzero(getattr(verdict, event)).tolist():
            numbers = values[at], verdict.expected[at] * scale, verdict.sigma[at]
            yield Signal(chart, at, event, *map(float, numbers))
