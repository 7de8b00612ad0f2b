"""The life of an alert: new until a call has delivered it, then ongoing, and ended once."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamq.entries import Alert
from streamq.monitoring.alerts.charts import AlertState, Signal
from streamq.wording.alerts import IS_OVER

_STATUSES = ("new", "ongoing", "ended")
_PLAIN_KEYS = dict.fromkeys(("value", "expected", "finding", "start", "end")) | {"settled": False}
_IN_THE_TABLE = {"begins": "new", "goes_on": "ongoing", "is_settled": "settled"}


@dataclass
class Episode:
    """The consecutive runs in which a chart found a series unlike its reference: one alert."""

    chart: str
    column: int | None
    since: int
    """The number of the first run that showed it."""
    quantity: str
    state: dict[str, Any]
    """The alert's keys from the newest run that showed it, such as `value` and `finding`."""
    ending: dict[str, Any] | None = None
    """The same of the run that ended it, if one has."""
    statuses: list[list[Any]] = field(default_factory=list)
    """Each turn from which the table gives it another status, with that status and its quantity."""
    severity: float = 0.0
    measure: str = ""
    """Which of its chart's measures it rests on, if that has several."""
    status: str = "new"

    def status_at(self, turn: int) -> str:
        """Its status in the table, as the run of that turn left it."""
        return ["good", *(status for start, status, _ in self.statuses if start <= turn)][-1]

    def note(self, turn: int, status: str) -> None:
        """Record how a run left it. What is new in one run is ongoing in the next."""
        if self.statuses and self.statuses[-1][0] == turn:
            self.statuses.pop()
        if not self.statuses or self.statuses[-1][1:] != [status, self.quantity]:
            self.statuses.append([turn, status, self.quantity])
        if status == "new":
            self.statuses.append([turn + 1, "ongoing", self.quantity])


class AlertLifecycle:
    """A call's alerts and their statuses. Those that were stored with none have been delivered."""

    def __init__(self, alert_state: AlertState) -> None:
        self._alert_state = alert_state
        self._alerts = [
            Episode(**{"status": "ended" if each["ending"] else "ongoing"} | deepcopy(each))
            for each in alert_state.alerts
        ]
        self._open = {(each.chart, each.column): each for each in self._alerts if not each.ending}
        for alert in self._open.values():
            if not alert.statuses:  # format 3 kept none
                alert.note(alert.since, "new")

    def is_open(self, signal: Signal) -> bool:
        """Whether the signal's chart has an open alert for its series."""
        return (signal.chart, signal.column) in self._open

    def note(self, signal: Signal, run: int, quantity: str, state: dict[str, Any]) -> None:
        """Open, update or end an alert, by a chart's signal on the run with that number."""
        key, turn = (signal.chart, signal.column), self._alert_state.order.size
        if is_first := key not in self._open:
            self._open[key] = Episode(*key, run, quantity, state)
            self._alerts.append(self._open[key])
        alert = self._open[key]
        if signal.event == "ends":
            # A run that has no such moment has no numbers to give for it.
            over = alert.state | {"finding": alert.state["finding"] + IS_OVER}
            alert.ending = over if signal.measure else state
            alert.status = "new" if alert.status == "new" else "ended"
            alert.note(turn, "good")
            self._alert_state.past += ([alert.column, alert.statuses],)
            del self._open[key]
            return
        self._update(alert, signal, run, quantity, state)
        alert.note(turn, "new" if is_first else _IN_THE_TABLE[signal.event])

    def _update(
        self, alert: Episode, signal: Signal, run: int, quantity: str, state: dict[str, Any]
    ) -> None:
        """Give an open alert a run's numbers. Until it is delivered, it keeps its worst run's."""
        told, is_settled = alert.state, signal.event == "is_settled"
        is_milder = signal.severity < alert.severity
        if signal.event == "begins" and (alert.status == "ongoing" or told.get("settled")):
            alert.since, alert.status = run, "new"  # a new fault on top of it
        elif alert.status == "new" and is_settled:
            # It has settled where it is, or is back from a second fault to where it had settled.
            before, worst = (abs(signal.value - (told[key] or 0)) for key in ("expected", "value"))
            is_over = before < worst and not told.get("settled")
            alert.state = told | {"settled": True, "finding": told["finding"] + IS_OVER * is_over}
            return
        elif alert.status == "new" and signal.event == "goes_on" and is_milder:
            return
        elif is_settled:
            alert.since = int(self._alert_state.order[alert.statuses[0][0]])
        alert.quantity, alert.state = quantity, state
        alert.severity, alert.measure = float(np.nan_to_num(signal.severity)), signal.measure

    def statuses(self) -> list[Any]:
        """The column and the `statuses` of every alert, open or ended, that was not accepted."""
        return [*self._alert_state.past, *((e.column, e.statuses) for e in self._open.values())]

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
            state = state | {"finding": state["finding"].removesuffix(IS_OVER) + IS_OVER}
        return Alert(
            series=series,
            group=group,
            quantity=alert.quantity,
            status=alert.status,
            since=runs[alert.since],
            **_PLAIN_KEYS | state,
        )
