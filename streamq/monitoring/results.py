"""The result of a whole summary: one series', or a scan's."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamq.errors import NoResult
from streamq.monitoring import storage
from streamq.monitoring.axes import Axis
from streamq.monitoring.reporting import Reporter
from streamq.monitoring.runs import RunList
from streamq.monitoring.series_summary import SeriesSummary
from streamq.monitoring.settings import Settings
from streamq.result import Row, TrendResult
from streamq.runtime.workspace import Workspace
from streamq.scan_result import ScanResult, severity

log = logging.getLogger("streamq")


def results_of(
    path: Path,
    settings: Settings,
    notes: list[str],
    runs: RunList,
    is_pictured: bool,
    workspace: Workspace,
) -> tuple[TrendResult | ScanResult, TrendResult | None]:
    """The result, and the one series among it to draw."""
    set_aside = [Row(path=file, reason=reason) for file, reason in runs.set_aside.items()]
    labels, options = [run.path for run in runs.known] or [str(path)], settings.options
    with storage.opened(path) as stored:
        if stored.is_single if stored else settings.by is None and len(settings.series) < 2:
            name = next(iter(settings.series), None)
            reporter = Reporter(
                labels, replace(options, series=name, slope=True, picture=is_pictured)
            )
            summary = (
                stored.summary(next(iter(stored.keys)))
                if stored
                else SeriesSummary(Axis(name or "series"))
            )
            try:
                result = reporter.result_of(summary)
            except NoResult as error:
                result = reporter.nothing_yet(summary, str(error))
            result = replace(result, warnings=result.warnings + notes, set_aside=set_aside)
            return result, result
        if not (stored and stored.keys):
            for note in notes:  # there is no row to carry them
                log.warning("warning: %s", note)
            return ScanResult(lambda: iter(()), 0, {"set_aside": set_aside}), None
        reporter = replace(Reporter.of(stored, labels, options), is_sketched=is_pictured)
        common: dict[str, Any] = {"set_aside": set_aside}
        if reporter.beam and reporter.beam.common:
            common["common_rate"] = reporter.beam.common
        results = reporter.rows_of(stored, workspace).with_discoveries(
            options, labels, notes, common
        )
        worst = (
            min((row for row in results if not row.error), key=severity, default=None)
            if is_pictured
            else None
        )
        if worst is None:
            return results, None
        reporter = replace(reporter, options=replace(options, picture=True))
        shown = reporter.result_of(stored.summary((worst.series, worst.group)))
    group = "" if settings.by is None else f", {settings.by} = {worst.group}"
    return results, replace(shown, series=shown.series + group)
