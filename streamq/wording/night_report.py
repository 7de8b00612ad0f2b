"""The head of a monitor's report: its alerts, and what the call added or set aside."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

from streamq.core.arrays import Array
from streamq.entries import Alert
from streamq.results.alert_chart import AlertChart
from streamq.wording.alerts import alert_counts, alert_rows, has_settled
from streamq.wording.scan_sentences import title_of

WHOLE_RECORD = "Over the whole record:"
_MOST_LISTED = 10  # names in one line


class NightReport(NamedTuple):
    """What one call of a monitor did."""

    added: list[str]
    set_aside: dict[str, str]
    faults: list[str]
    newest_file: float | None
    """When the newest run was last modified, in seconds since 1970."""
    alerts: list[Alert]
    accepted: list[Alert] | None
    runs_to_learn: int
    severities: Sequence[float] = ()
    """How far out each of the alerts is."""
    series: int = 0
    removed: Sequence[str] = ()
    charts: Sequence[AlertChart] = ()
    absences: Mapping[tuple[str, Any], Array] | None = None
    """For each series that lacks some runs: when each begins and ends (rows), in absolute time."""

    def headline(self, advice: str = "") -> str:
        """How many alerts there are, and what was added. `advice` says where the settled are."""
        names = [os.path.basename(path) for path in self.added]
        source = f"{len(names):,} runs" if names[1:] else "".join(names)
        text = f"{alert_counts(self.alerts)}, {f'from {source}' if names else 'and no new run'}."
        if self.removed:
            text += f" Removed {_listed([os.path.basename(path) for path in self.removed])}."
        if settled := sum(map(has_settled, self.alerts)):
            ones = "ones have" if settled > 1 else "one has"
            text += f" {settled:,} older {ones} settled{advice}."
        if more := self.runs_to_learn:
            text += f" Runs are judged after {more} more {'have' if more > 1 else 'has'} come."
        if self.accepted is not None:
            text += (
                f" {len(self.accepted):,} accepted."
                if self.accepted
                else " None was ongoing, to accept."
            )
        return text

    def alert_lines(self) -> list[tuple[str, str, str]]:
        """The status, the subject and the finding of the unsettled alerts, and of the accepted."""
        newest = self.added[0] if len(self.added) == 1 else None
        is_told = [not has_settled(alert) for alert in self.alerts]
        told, severities = [*compress(self.alerts, is_told)], [*compress(self.severities, is_told)]
        accepted = alert_rows(self.accepted or [], of=self.series)
        return alert_rows(told, newest, severities, self.series) + accepted

    def state(self, rows: Iterable[dict[str, Any]]) -> str:
        """One word. Until runs can be judged, a change of the whole record is the alarm."""
        statuses = {alert.status for alert in self.alerts}
        flags = (row.get("flagged", row["changed"]) for row in rows)
        if "new" in statuses or (self.runs_to_learn and any(flags)):
            return "Alarm"
        return "Attention" if self.faults or "ongoing" in statuses else "OK"

    def facts(self, rows: Sequence[dict[str, Any]]) -> list[tuple[str, str]]:
        """What the page lists under the alerts, each with its title."""
        added = set(self.added)
        moved = [
            title_of(row)
            for row in rows
            if row.get("flagged", True) and any(c["file"] in added for c in row["changes"] or ())
        ]
        news = f"{len(added):,} run{'' if len(added) == 1 else 's'} added"
        news += f": {_listed([os.path.basename(path) for path in self.added])}." if added else "."
        news += f" Changes lie in them for {_listed(moved)}." if moved else ""
        lines = [("Newest data", self._newest(rows)), ("Since the last call", news)]
        lines += [("Set aside", reason) for reason in self.set_aside.values()] or [
            ("Set aside", "none")
        ]
        return lines + [("Stale", fault) for fault in self.faults[bool(self.set_aside) :]]

    def _newest(self, rows: Iterable[dict[str, Any]]) -> str:
        if self.newest_file is None:
            return "none yet"
        written = datetime.datetime.fromtimestamp(self.newest_file, datetime.UTC)
        text = f"written {written:%Y-%m-%d %H:%M} UTC"
        axes = (row["time_axis"] for row in rows if row.get("time_axis"))
        if last := max(axes, key=lambda axis: axis["end"] or 0, default=None):
            time = last["date_end"] or f"{last['end'] or 0:.10g} {last['units'] or ''}"
            return f"{time.partition('.')[0] if last['date_end'] else time.strip()}, {text}"
        return text


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
