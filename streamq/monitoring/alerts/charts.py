"""The control charts that judge each run, and all that they remember. `CHARTS` lists them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.choices import tolerance_size
from streamq.inference.control.comparisons import Reading
from streamq.inference.control.record_chart import RecordChart
from streamq.inference.control.windows import FEWEST_RUNS, Verdict, median_of
from streamq.monitoring.alerts import readings
from streamq.monitoring.alerts.readings import MeasuredRun, References

# Fewer series are judged as strictly as this many. Real runs stray by 3σ far more often than
# Student's t allows.
_FEWEST_SHARING = 8
# Past that, alpha falls as the number of series to this power. Bonferroni's 1 would give 1,000
# series twice the false alerts of 8.
_STRICTER = 1.2
_RECORD_ALPHA = 0.004  # for each measure of a run's worst moments


class ChartRule(NamedTuple):
    """How one chart reads a run, and how strictly it judges."""

    read: Callable[[References, MeasuredRun], Reading]
    alpha: float
    """The chance that a healthy run raises an alert. The chart's series share it."""


CHARTS = {
    "total": ChartRule(readings.of_the_total, 0.002),
    "share": ChartRule(readings.of_shares, 0.001),
    "missing": ChartRule(readings.of_missing_values, 0.001),
    "level": ChartRule(readings.of_levels, 0.005),  # the most, as its faults are the subtlest
    "spread": ChartRule(readings.of_spreads, 0.004),
}
"""The charts, in the order in which they judge. Each is stored in that field of `AlertState`."""

RECORDS = {"stuck": ("stuck",), "gap": ("gap",), "excursion": ("rise", "fall", "jump")}
"""The charts of a run's worst moments, which are stored likewise, and the measures of each."""


class Signal(NamedTuple):
    """What one chart says of one series in one run, if it has an alert or has just had one."""

    chart: str
    column: int | None
    """The series, or None for the whole detector."""
    event: str
    """'begins', 'goes_on', 'is_settled' or 'ends'."""
    value: float
    expected: float
    sigma: float = math.nan
    severity: float = 0.0
    """How far out it is, to compare with other series in that chart."""
    runs: int = 1
    measure: str = ""
    """Which of a run's worst moments it is about, if any."""

    @property
    def is_of_counts(self) -> bool:
        """Whether it is about the rows and not their values, and so holds for a counter too."""
        return self.chart in ("empty", "total", "share", "missing", "gap")


@dataclass
class AlertState(References):
    """All that the alerts remember from one run to the next."""

    first_run: int = 0
    """The number of the first run whose rows the summary keeps."""
    judged: int = 0
    """The number of the first run that has not been judged."""
    keys: tuple[Any, ...] = ()
    """The name and the group of each series, in the order of the charts' columns."""
    latest: tuple[Any, ...] = ()
    """The number and the start time of the last few runs, to recognize one that arrives late."""
    order: Array = field(default_factory=partial(np.empty, 0, np.int64))
    """The runs' numbers, in the order in which they were judged. An index of it is a `turn`."""
    first_turns: Array = field(default_factory=partial(np.empty, 0))
    """The turn at which each series had enough runs to be judged, or NaN."""
    calls: tuple[Any, ...] = ()
    """For each call: the count of runs after it, what it `Accepted`, and its tolerance.

    The calls of format 4 and before stand as one, which has None for what it accepted.
    """
    alerts: tuple[Any, ...] = ()
    past: tuple[Any, ...] = ()
    """The column and the `statuses` of each alert that has ended."""
    gap: RecordChart = field(default_factory=partial(RecordChart.of, len(RECORDS["gap"])))
    excursion: RecordChart = field(
        default_factory=partial(RecordChart.of, len(RECORDS["excursion"]))
    )
    anchors: Array = field(default_factory=partial(np.empty, 0))
    """The first or the accepted reference of each level, from which a drift is measured."""
    drifting: Array = field(default_factory=partial(np.empty, 0, bool))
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

        def padded(array: Array, filling: float) -> Array:
            return np.append(array, np.full(len(known) - array.size, filling))

        sizes = dict.fromkeys([*CHARTS, *RECORDS], len(known)) | {"total": 1}
        return replace(
            self,
            keys=known,
            calls=self.calls or ([self.judged, None, None],) * bool(self.judged),
            **{name: getattr(self, name).widened(size) for name, size in sizes.items()},
            order=np.append(self.order, np.arange(self.order.size, self.judged)),
            first_turns=padded(self.first_turns, np.nan),
            anchors=padded(self.anchors, np.nan),
            drifting=padded(self.drifting, 0).astype(bool),
            steps=padded(self.steps, 0),
            switched_off=padded(self.switched_off, 0).astype(bool),
        )

    def subject_of(self, alert: dict[str, Any]) -> tuple[str, Any]:
        """The chart and the series of one of the `alerts`."""
        return alert["chart"], None if alert["column"] is None else self.keys[alert["column"]]

    @np.errstate(all="ignore")
    def judge(self, run: MeasuredRun) -> list[Signal]:
        """Judge the next run, and remember it."""
        self.first_turns[np.isnan(self.first_turns) & self.share.has_learned] = self.order.size
        usual_rows, used = float(median_of(self.total.usual[2])[0]), run.statistics["size"]
        if not used.any():
            event, self.is_empty = "goes_on" if self.is_empty else "begins", True
            return [Signal("empty", None, event, 0, usual_rows)]
        signals = []
        if self.is_empty and not run.is_late:
            signals, self.is_empty = [Signal("empty", None, "ends", used.sum(), usual_rows)], False
        # These judge first, since a stuck series must not settle. They are listed last.
        moments = [signal for name in RECORDS for signal in self._judge_moments(name, run)]
        signals += (signal for name in CHARTS for signal in self._judge_whole(name, run))
        is_due = np.isnan(self.anchors) & self.level.has_learned
        self.anchors[is_due] = median_of(self.level.usual[0])[is_due]
        return [*signals, *(() if run.tolerance is None else self._drifts(run.tolerance)), *moments]

    def alpha_of(self, chart: str) -> float:
        """A chart's significance level for one series. Those that have had rows share it."""
        alpha = CHARTS[chart].alpha if chart in CHARTS else _RECORD_ALPHA
        series = int(np.count_nonzero(~np.isnan(self.share.reference[0, -1])))
        shares = _FEWEST_SHARING * max(series / _FEWEST_SHARING, 1) ** _STRICTER
        return alpha if chart == "total" else alpha / shares

    def _judge_whole(self, name: str, run: MeasuredRun) -> Iterator[Signal]:
        """Yield the signals of one of the `CHARTS`."""
        reading = CHARTS[name].read(self, run)
        verdict = getattr(self, name).judge(reading, self.alpha_of(name), is_late=run.is_late)
        if name == "level":
            self.learn_steps(run)
        elif name in ("total", "share"):  # as counts
            value, expected = reading.lines[2], verdict.expected * reading.lines[1]
            verdict = verdict._replace(value=value, expected=expected)
        for signal in _signals(name, verdict):
            yield signal._replace(column=None) if name == "total" else signal

    def _judge_moments(self, name: str, run: MeasuredRun) -> Iterator[Signal]:
        """Yield the signals of one of the `RECORDS`."""
        worst, alpha = readings.of_moments(self, run, RECORDS[name]), self.alpha_of(name)
        verdict, measures = getattr(self, name).judge(worst, alpha, is_late=run.is_late)
        for signal in _signals(name, verdict):
            yield signal._replace(measure=RECORDS[name][measures[signal.column]])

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
        events = begins, self.drifting & was_drifting, np.zeros_like(ends), ends
        return _signals("drift", Verdict(*events, levels, self.anchors, errors, far / limit))

    def _recent_levels(self) -> tuple[Array, Array]:
        """The median level of the last few quiet runs, and a run's usual sampling error."""
        levels, _, errors = self.level.reference[:, -FEWEST_RUNS:]
        # A shift that has settled has an alert of its own, and is no drift.
        return np.where(self.level.has_settled, np.nan, median_of(levels)), median_of(errors)


def _signals(chart: str, verdict: Verdict) -> Iterator[Signal]:
    """A signal for each series that has an alert, or whose alert ends."""
    for event in ("begins", "goes_on", "is_settled", "ends"):
        for at in np.flatnonzero(getattr(verdict, event)).tolist():
            value, expected, sigma, severity = (float(each[at]) for each in verdict[4:8])
            runs = int(np.broadcast_to(verdict.runs, verdict.value.shape)[at])
            yield Signal(chart, at, event, value, expected, sigma, severity, runs)
