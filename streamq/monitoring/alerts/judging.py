"""Judging the runs of a summary that no earlier call has reported on, in time order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.entries import Alert
from streamq.errors import NoResult
from streamq.inference.counters import is_counter
from streamq.monitoring.alerts.charts import AlertState, Signal
from streamq.monitoring.alerts.lifecycle import AlertLifecycle
from streamq.monitoring.alerts.measured_runs import measured_runs
from streamq.monitoring.alerts.plotting import Plotter
from streamq.monitoring.alerts.readings import MeasuredRun
from streamq.monitoring.alerts.statuses import RunStatuses
from streamq.monitoring.intake.identity import sorts_before
from streamq.monitoring.summary import storage
from streamq.monitoring.summary.packing import packed
from streamq.monitoring.summary.run_times import RunTimes, in_time_order
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import Key, SummaryFile
from streamq.monitoring.summary.strips import resolution_for
from streamq.monitoring.summary.summarized_rows import statistics_in
from streamq.pipeline.options import Options
from streamq.results.alert_chart import AlertChart
from streamq.results.keys import finite
from streamq.results.timeline import Moment, per_of, unit_of
from streamq.sources.naming import differ_only_in_numbers
from streamq.sources.series import Series
from streamq.wording import alerts as wording
from streamq.wording.phrases import span_of

_MOST_CHARTS = 200  # a browser draws them in a second
_LATEST_RUNS = 10  # that a late run is compared with. One with a wrong date is soon forgotten


Accepted = bool | list[list[Any]]
"""What a call accepts: all, nothing, or the series with these names and groups."""


def is_accepted(key: Key | None, accepted: Accepted) -> bool:
    """Whether a call accepts a series, or for None the whole detector."""
    return list(key or ()) in accepted if isinstance(accepted, list) else bool(accepted)


class Judge:
    """Feeds a summary's new runs to a copy of an alert state. It stores nothing."""

    def __init__(
        self, stored: SummaryFile, options: Options, state: AlertState, numbers: Array | None = None
    ) -> None:
        """Judge every run that the `state` has not, or only the next `numbers`, in that order."""
        self._paths, self._units = [run.path for run in stored.runs], dict[int, str]()
        self.alert_state = state = state.including(list(stored.keys))
        stop = len(self._paths) if numbers is None else state.judged + numbers.size
        self._lifecycle, self._has_judged = AlertLifecycle(state), state.judged < stop
        self._tolerance = options.tolerance
        self._reworded = wording.of_a_line if options.peak else str
        self._accepted: Accepted = False
        self._times = times = RunTimes.of(stored, state.judged, stop, options.per)
        order = in_time_order(times.starts) if numbers is None else numbers - state.judged
        is_a_counter = cache(lambda at: _is_a_counter(stored.summary(state.keys[at]), options))
        runs = measured_runs(stored, state.keys, times, order, self._units)
        for place, measured in zip(order.tolist(), runs, strict=True):
            number, start = int(times.numbers[place]), finite(times.starts[place])
            run = replace(
                measured, is_late=self._is_late(number, start), tolerance=options.tolerance
            )
            for signal in state.judge(run):
                # A counter's values raise no alert, but one that is open must be able to end.
                is_exempt = signal.is_of_counts or self._lifecycle.is_open(signal)
                if is_exempt or (signal.event != "ends" and not is_a_counter(signal.column)):
                    self._lifecycle.note(signal, number, *self._alert_fields(signal, run))
            state.latest = (*state.latest, (number, start))[-_LATEST_RUNS:]
            state.order = np.append(state.order, number)
        state.judged = stop

    def accept(self, accepted: Accepted) -> list[Alert]:
        """Accept the ongoing alerts of some series, or all of them and the whole detector's."""
        keys, self._accepted = self.alert_state.keys, accepted
        taken = self._lifecycle.accept(
            lambda column: is_accepted(None if column is None else keys[column], accepted)
        )
        return [self._lifecycle.entry(alert, self._paths) for alert in taken]

    def alerts(self) -> list[Alert]:
        """The alerts to deliver."""
        return [self._lifecycle.entry(alert, self._paths) for alert in self._lifecycle.to_list()]

    def severities(self) -> list[float]:
        """How far out each of the `alerts` is, to tell the worst among those of one quantity."""
        return [alert.severity for alert in self._lifecycle.to_list()]

    def charts(self, stored: SummaryFile, times: RunTimes) -> list[AlertChart]:
        """The control charts of the first `alerts`. The `times` are of all the kept runs."""
        alerts = list(zip(self._lifecycle.to_list(), self.alerts(), strict=True))[:_MOST_CHARTS]
        charts = Plotter(self.alert_state, times, self._tolerance).charts(stored, alerts)
        return [chart._replace(label=self._reworded(chart.label)) for chart in charts]

    def statuses(self) -> RunStatuses:
        """The status that each run has left each series in."""
        return RunStatuses.of(self.alert_state, self._lifecycle.statuses())

    def mark_delivered(self) -> bool:
        """Record the alerts as delivered.

        Returns whether the alert state has to be stored again.
        """
        state, is_logged = self.alert_state, self._has_judged or bool(self._accepted)
        before, state.alerts = state.alerts, self._lifecycle.to_store()
        state.calls += ([state.judged, self._accepted, self._tolerance],) * is_logged
        return is_logged or before != state.alerts

    def _is_late(self, number: int, start: float | None) -> bool:
        """Whether a run comes before a recent one, both by its name and by its times."""
        path = self._paths[number]

        def is_before(other: str, other_start: float | None) -> bool:
            if start is None or other_start is None:  # only a numbered name tells the order
                is_earlier = differ_only_in_numbers(path, other)
            else:
                is_earlier = start < other_start
            return is_earlier and sorts_before(path, other)

        return any(is_before(self._paths[other], at) for other, at in self.alert_state.latest)

    def _alert_fields(self, signal: Signal, run: MeasuredRun) -> tuple[str, dict[str, Any]]:
        """A signal's quantity, and the keys of its alert that depend on the run."""
        chart, column, event, value, expected, sigma, *_ = signal
        quantity, units, times = chart, self._units.get(column or 0), self._times.times
        keys: dict[str, Any] = {"settled": event == "is_settled"}
        if chart in ("empty", "share", "total"):
            quantity = "rate" if value and chart != "empty" else "rows"
            finding = wording.row_count_finding(value, expected, are_usable=chart == "empty")
            if quantity == "rate" and run.live > 0:
                value, expected = (each / run.live * per_of(times)[1] for each in (value, expected))
                if chart == "total":
                    finding = wording.rate_finding(value, expected, times)
        elif signal.measure and column is not None:
            ends = [run.statistics[f"{signal.measure}_{e}"].item(column) for e in ("start", "end")]
            first, last = (at.time if times else at.row for at in _moments(times, ends))
            keys |= {"start": first, "end": last}
            when = span_of(ends[0], ends[1], partial(_moments, times))
            unit = unit_of(times) if chart == "gap" else units
            finding = f"{wording.moment_finding(chart, value, expected, unit)} {when}"
        else:
            finding = wording.measure_finding(quantity, value, expected, sigma, units, signal.runs)
        keys |= {
            "value": finite(value),
            "expected": finite(expected),
            "finding": self._reworded(finding),
        }
        return quantity, keys


def _moments(times: Series | None, places: Sequence[float]) -> list[Moment]:
    """The moments at some absolute times, or with no times at some rows of a run."""
    return [Moment.at(0, at, times) if times else Moment(int(at)) for at in places]


def _is_a_counter(summary: SeriesSummary, options: Options) -> bool:
    """Whether a series is a counter or a clock, whose level moves by construction."""
    try:
        timeline = statistics_in(summary, [summary.values.name], options).timeline
    except NoResult:
        return False
    return is_counter(timeline.record, timeline.chosen.values)


def alert_state_in(stored: SummaryFile | None) -> AlertState:
    """A summary's alert state. One of an earlier format has none, and starts at its next run."""
    if stored and (state := stored.alert_state(AlertState)):
        return state
    runs = len(stored.runs) if stored else 0
    return AlertState(first_run=runs, judged=runs)


def store_alert_state(path: Path, alert_state: AlertState) -> None:
    """Store the alert state once its alerts are delivered, and drop the oldest runs' measures."""
    with storage.opened(path) as stored:
        assert stored
        first = len(stored.runs) - resolution_for(len(stored.keys)).runs

        def kept(key: Key) -> bytes:
            if first <= alert_state.first_run:
                return stored.packed(key)
            summary = stored.summary(key)
            return packed(replace(summary, run_rows=summary.run_rows.since(first)))

        series = ((key, kept(key)) for key in stored.keys)
        state = replace(alert_state, first_run=max(first, alert_state.first_run))
        storage.rewrite(path, stored, series, state)
