"""--accept: which series it applies to, and the row from which each is tested afresh."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamq.entries import Change
from streamq.errors import InputError, NoResult
from streamq.inference.trend.sequential import FEWEST_VALUES
from streamq.monitoring.alerts.judging import Accepted, alert_state_in, is_accepted
from streamq.monitoring.reporting import Reporter
from streamq.monitoring.summary.packing import packed
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import Key, SummaryFile, rewrite
from streamq.pipeline.options import MonitorArguments, Options, names_in
from streamq.sources.naming import best_fits

# Rows are dropped until a single look's p-value is above this, so that no new alarm is imminent.
_QUIET = 0.005


def accepted_by(arguments: MonitorArguments, keys: Collection[Key]) -> Accepted:
    """What a call accepts, of a summary with those series."""
    chosen = list[list[Any]]()
    for name in names_in(arguments.accept_only):
        if not (named := _keys_named(name, keys)):
            raise InputError(
                f"{arguments.summary} has no group or series {name!r}, so nothing was accepted. "
                "Name one as the alert does"
            )
        chosen += map(list, named)
    return chosen or arguments.accept


def accept_records(path: Path, stored: SummaryFile, options: Options, accepted: Accepted) -> None:
    """Store the present state of some series as normal, for the test of the whole record."""
    labels = [run.path for run in stored.runs]
    reporter = Reporter(labels, replace(options, slope=False)).with_reference_rate_of(stored)
    series = (
        (
            key,
            packed(with_state_accepted(stored.summary(key), reporter))
            if is_accepted(key, accepted)
            else stored.packed(key),
        )
        for key in stored.keys
    )
    rewrite(path, stored, series, alert_state_in(stored))


def _keys_named(name: str, keys: Collection[Key]) -> list[Key]:
    """The series that a name fits. It names a group, a series, or both as in "energy [5]"."""
    series, _, group = name.removesuffix("]").rpartition(" [")
    known = {each for each, _ in keys}
    alone, with_group = best_fits(name, known), best_fits(series, known) if series else []

    def is_group(text: str, value: Any) -> bool:
        return value is not None and text in (str(value), str(value).removesuffix(".0"))

    return [
        (own, value)
        for own, value in keys
        if own in alone or is_group(name, value) or (own in with_group and is_group(group, value))
    ]


def with_state_accepted(summary: SeriesSummary, reporter: Reporter) -> SeriesSummary:
    """The summary with its present state taken as normal.

    Testing then starts after the last change. A drift has no such place, so the earlier half of the
    rows is dropped, again and again, until the rest shows no change.
    """
    is_first = True
    while summary.accepted_row < summary.rows:
        part = summary.judged()
        try:
            result = reporter.test(part, is_sequential=is_first).result
        except NoResult:
            break
        is_alarm = result.changed or result.trend != "none"
        if not is_alarm or not (is_first or (result.p_change or 0) < _QUIET):
            break
        if not is_first and result.tolerated and not result.changed:
            break
        row = max((change.row_high for change in result.changes or []), default=0)
        row = max(row, result.band.row if result.band else 0)
        if any(_is_a_last_silence(change, part) for change in result.changes or []):
            row = part.rows
        if not row:
            row = part.rows // 2 if part.rows >= 2 * FEWEST_VALUES else part.rows
        summary, is_first = _with_alarm_restarted_at(summary, summary.rows - part.rows + row), False
    return summary.with_first_look()


def _is_a_last_silence(change: Change, part: SeriesSummary) -> bool:
    return bool(change.quantity == "rate" and not change.after and change.row_high >= part.rows - 1)


def _with_alarm_restarted_at(summary: SeriesSummary, row: int) -> SeriesSummary:
    """The summary with the alarm starting afresh, at that row or as soon after it as can be."""
    strips, first_latest = summary.strips, summary.rows - summary.latest_times.size
    rows, times = np.arange(first_latest, summary.rows), summary.latest_times
    if strips and row < first_latest:
        older = strips.first_rows < first_latest
        rows, times = np.r_[strips.first_rows[older], rows], np.r_[strips.first_times[older], times]
    # Rows that share a time are judged together, or not at all.
    is_possible = (rows >= row) & np.append(True, times[1:] > times[:-1])
    row, time = summary.rows, np.nextafter(summary.order.ends[1], np.inf)
    if is_possible.any():
        row, time = rows[is_possible][0], times[is_possible][0]
    return replace(summary, accepted_row=int(row), accepted_time=float(time), first_look=0)
