"""Gathering a control chart for each alert, from the runs that the summary keeps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from streamq.core.arrays import Array
from streamq.core.choices import tolerance_size
from streamq.entries import Alert
from streamq.inference.control.windows import median_of
from streamq.monitoring.alerts.charts import CHARTS, RECORDS, AlertState
from streamq.monitoring.alerts.lifecycle import Episode
from streamq.monitoring.alerts.measured_runs import measured_runs
from streamq.monitoring.alerts.readings import MeasuredRun
from streamq.monitoring.summary.run_times import RunTimes
from streamq.monitoring.summary.series_summary import CHARTED_RUNS
from streamq.monitoring.summary.storage import SummaryFile
from streamq.results.alert_chart import AlertChart
from streamq.results.timeline import per_of, unit_of
from streamq.wording.alerts import chart_label

_AFTER_ITS_END = 10  # runs, which show that an alert is over
_PLOTTED_AS = {"drift": "level", "empty": "total"}


class Plotter:
    """Reads the runs once for all the alerts."""

    def __init__(self, state: AlertState, times: RunTimes, tolerance: float | str | None) -> None:
        # A reading may switch a series on again, which must not reach the real state.
        self._state = replace(state, switched_off=np.zeros_like(state.switched_off))
        self._times, self._tolerance = times, tolerance

    @np.errstate(all="ignore")
    def charts(
        self, stored: SummaryFile, alerts: Sequence[tuple[Episode, Alert]]
    ) -> list[AlertChart]:
        """The chart of each alert."""
        alerts = [each for each in alerts if self._turns_of(each[0]).size]  # or its runs are gone
        state, times, units = self._state, self._times, dict[int, str]()
        shown = [self._turns_of(episode) for episode, _ in alerts]
        turns = np.unique(np.concatenate([np.empty(0, int), *shown]))
        places = times.numbers.searchsorted(state.order[turns])
        table, limits = np.empty((2, len(alerts), turns.size)), dict[str, Array]()
        for at, run in enumerate(measured_runs(stored, state.keys, times, places, units)):
            values_of = cache(lambda chart, measure, run=run: self._values_in(run, chart, measure))
            for number, (episode, _) in enumerate(alerts):
                chart, column = _PLOTTED_AS.get(episode.chart, episode.chart), episode.column
                sizes = run.statistics["size"][slice(None) if column is None else column]
                table[:, number, at] = values_of(chart, episode.measure)[column or 0], sizes.any()
                if chart in CHARTS and chart not in limits:
                    reading = CHARTS[chart].read(state, replace(run, tolerance=self._tolerance))
                    limits[chart] = getattr(state, chart).limits(reading, state.alpha_of(chart))
        found = []
        for (episode, alert), own, both in zip(alerts, shown, table.swapaxes(0, 1), strict=True):
            values, has_data = both[:, turns.searchsorted(own)]
            values[has_data == 0] = np.nan
            statuses = [episode.status_at(turn) for turn in own]
            unit = units.get(episode.column or 0, "")
            is_a_rate = _PLOTTED_AS.get(episode.chart, episode.chart) == "total"
            per, length = per_of(times.times) if is_a_rate else (unit_of(times.times), 1)
            label = chart_label(episode.measure or episode.chart, unit, per)
            runs = [stored.runs[number].path for number in state.order[own]]
            band = self._limits_of(episode, limits, np.equal(statuses, "settled")) * length
            found.append(
                AlertChart(alert, label, runs, values * length, band, statuses, has_data == 0)
            )
        return found

    def _turns_of(self, alert: Episode) -> Array:
        """The turns of the runs that an alert's chart shows."""
        turns = np.flatnonzero(self._state.order >= self._state.first_run)
        if alert.ending and alert.statuses:
            turns = turns[turns < alert.statuses[-1][0] + _AFTER_ITS_END]
        return turns[-CHARTED_RUNS:]

    def _values_in(self, run: MeasuredRun, chart: str, measure: str) -> Array:
        if measure:
            return run.statistics[f"{measure}_size"]
        return np.asarray(CHARTS[chart].read(self._state, run).lines[0])

    def _limits_of(self, alert: Episode, limits: dict[str, Array], is_settled: Array) -> Array:
        """An alert's limits in each run: about what it expected, or else where it has settled."""
        state, column, chart = self._state, alert.column or 0, alert.chart
        if chart in RECORDS:
            highest = getattr(state, chart).limits(state.alpha_of(chart))
            now = then = np.array([np.nan, highest[RECORDS[chart].index(alert.measure), column]])
        elif chart == "drift":
            reach = tolerance_size(self._tolerance or np.nan, state.anchors[column])
            now = then = state.anchors[column] + np.array([-reach, reach])
        else:
            now = then = limits[_PLOTTED_AS.get(chart, chart)][:, column]
        if chart in ("level", "spread") and (expected := alert.state["expected"]) is not None:
            usual = median_of(getattr(state, chart).usual[0])[column]
            then = now + expected - usual if chart == "level" else now * expected / usual
        return np.where(is_settled, now[:, None], then[:, None])
