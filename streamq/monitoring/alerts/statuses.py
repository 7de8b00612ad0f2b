"""The table's `status` and `alerts`: how each run left each series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.monitoring.alerts.charts import AlertState
from streamq.monitoring.summary.storage import Key
from streamq.results.stretch_table import QUANTITIES, STATUSES


@struct
class RunStatuses:
    """The history of all the alerts, by the turn at which each run was judged."""

    turns: Array
    """The turn of each run, by its number."""
    first_turns: dict[Key, float]
    alerts: dict[Key | None, list[Any]]
    """The `statuses` of each alert of a series, and under None those of the whole detector."""

    @classmethod
    def of(cls, state: AlertState, alerts: Iterable[Any]) -> "RunStatuses":
        """From the column and the `statuses` of each alert."""
        by_key = defaultdict[Key | None, list[Any]](list)
        for column, statuses in alerts:
            by_key[None if column is None else state.keys[column]].append(statuses)
        first_turns = dict(zip(state.keys, state.first_turns.tolist(), strict=True))
        return cls(state.order.argsort(), first_turns, dict(by_key))

    def fill(self, cells: Array, key: Key) -> None:
        """Give each of a series' lines of the table the worst status of any alert in its run."""
        turns, worst = self.turns[cells["file"]], cells["status"]
        worst[:] = STATUSES.index("unjudged") + (turns >= self.first_turns[key])
        alerts = (*self.alerts.get(key, ()), *self.alerts.get(None, ()))
        for is_within, status, quantity in _spans(alerts, turns):
            worst[is_within] = worst[is_within].clip(STATUSES.index(status), None)
            cells["alerts"][is_within] |= 1 << QUANTITIES.index(quantity)

    def runs_with_alerts(self) -> Array:
        """Whether each run left any series, or the whole detector, with an alert."""
        found = np.zeros(self.turns.size, bool)
        for is_within, _, _ in _spans(chain(*self.alerts.values()), self.turns):
            found |= is_within
        return found

    def unjudged_runs(self) -> int:
        """How many runs came before any series could be judged."""
        return int(np.fmin.reduce([self.turns.size, *self.first_turns.values()]))


def _spans(alerts: Iterable[Any], turns: Array) -> Iterator[tuple[Array, str, str]]:
    """Yield each status that an alert had but "good": which turns had it, it, and its quantity."""
    for statuses in alerts:
        stops = [*(each[0] for each in statuses[1:]), np.inf]
        for (start, status, quantity), stop in zip(statuses, stops, strict=True):
            if status != "good":
                yield (turns >= start) & (turns < stop), status, quantity
