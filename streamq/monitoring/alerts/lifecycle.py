"""The life of an alert: new until a call has delivered it, then ongoing, and ended once."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from streamq.entries import Alert
from streamq.monitoring.alerts.charts import AlertState, Signal
from streamq.wording.alerts import IS_OVER

_STATUSES = ("new", "ongoing", "ended")


@dataclass
class Episode:
    """The consecutive runs in which a chart found a series unlike its reference: one alert."""

    chart: str
    column: int | None
    since: int
    """The number of the first run that showed it."""
    quantity: str
    state: dict[str, Any]
    """The `value`, `expected` and `finding` of the newest run that showed it."""
    ending: dict[str, Any] | None = None
    """The same of the run that ended it, if one has."""
    status: str = "new"


class AlertLifecycle:
    """A call's alerts and their statuses. Those in the stored state have all been delivered."""

    def __init__(self, alert_state: AlertState) -> None:
        self._alert_state = alert_state
        self._alerts = [
            Episode(**each, status="ended" if each["ending"] else "ongoing")
            for each in alert_state.alerts
        ]
        self._open = {(each.chart, each.column): each for each in self._alerts if not each.ending}

    def is_open(self, signal: Signal) -> bool:
        """Whether the signal's chart has an open alert for its series."""
        return (signal.chart, signal.column) in self._open

    def note(self, signal: Signal, run: int, quantity: str, state: dict[str, Any]) -> None:
        """Open, update or end an alert, by a chart's signal on the run with that number."""
        key = signal.chart, signal.column
        alert = self._open.get(key)
        if alert is None:
            self._open[key] = Episode(*key, run, quantity, state)
            self._alerts.append(self._open[key])
        elif signal.event == "ends":
            alert.ending, alert.status = state, "new" if alert.status == "new" else "ended"
            del self._open[key]
        else:
            if signal.event == "begins" and alert.status == "ongoing":  # a new fault on top of it
                alert.since, alert.status = run, "new"
            alert.quantity, alert.state = quantity, state

    def accept(self, is_chosen: Callable[[int | None], bool]) -> list[Episode]:
        """Take the ongoing alerts of the chosen columns as normal, and return them."""
        taken = [
            each for each in self._alerts if each.status == "ongoing" and is_chosen(each.column)
        ]
        for alert in taken:
            self._alert_state.accept(alert.chart, alert.column or 0)
            alert.status = "accepted"
            del self._open[alert.chart, alert.column]
        return taken

    def to_list(self) -> list[Episode]:
        """The alerts to deliver: the new first, and in each status the whole detector's first."""
        listed = (each for each in self._alerts if each.status in _STATUSES)
        return sorted(
            listed, key=lambda each: (_STATUSES.index(each.status), each.column is not None)
        )

    def to_store(self) -> tuple[dict[str, Any], ...]:
        """The alerts that the next call has to know of, once these are delivered."""
        kept = (asdict(each) for each in self._alerts if each.status in ("new", "ongoing"))
        return tuple(
            {key: value for key, value in each.items() if key != "status"} for each in kept
        )

    def entry(self, alert: Episode, runs: Sequence[str]) -> Alert:
        """An alert as a result has it."""
        series, group = (
            (None, None) if alert.column is None else self._alert_state.keys[alert.column]
        )
        state = alert.state
        if alert.ending and alert.status == "ended":
            state = alert.ending
        elif alert.ending:
            state = state | {"finding": state["finding"] + IS_OVER}
        return Alert(
            series=series,
            group=group,
            quantity=alert.quantity,
            status=alert.status,
            since=runs[alert.since],
            **state,
        )
