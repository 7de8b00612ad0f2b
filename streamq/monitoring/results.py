"""The result of a whole summary: one series', or a scan's."""

import logging
from dataclasses import replace
from typing import Any

from streamq.errors import NoResult
from streamq.monitoring.reporting import Reporter
from streamq.monitoring.settings import MonitorSettings
from streamq.monitoring.summary.axes import Axis
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import SummaryFile
from streamq.pipeline.delivery import keep_picture, set_table
from streamq.result import TrendResult
from streamq.results.stretch_table import StretchTable
from streamq.runtime.workspace import Workspace
from streamq.scan_result import ScanResult, severity
from streamq.scanning.packed_rows import PackedRows

log = logging.getLogger("streamq")


def results_of(
    stored: SummaryFile | None,
    settings: MonitorSettings,
    reporter: Reporter,
    notes: list[str],
    common: dict[str, Any],
    workspace: Workspace,
) -> tuple[TrendResult | ScanResult, TrendResult | None]:
    """The result, and the one series among it to draw.

    `common` has the keys that concern the whole call, and `notes` its warnings.
    """
    if stored.is_single if stored else settings.by is None and len(settings.series) < 2:
        result = _of_one(stored, next(iter(settings.series), None), reporter, notes, common)
        return result, result
    if not (stored and stored.keys):
        for note in notes:  # there is no row to carry them
            log.warning("warning: %s", note)
        nothing = PackedRows.of([]).to_result(reporter.options, [], common=common)
        if reporter.tabulated:
            set_table(nothing, PackedRows.of([]).table([]))
        return nothing, None
    reporter = reporter.with_reference_rate_of(stored)
    if reporter.reference_rate and reporter.reference_rate.common:
        common = common | {"common_rate": reporter.reference_rate.common}
    rows = reporter.rows_of(stored, workspace)
    results = rows.to_result(reporter.options, reporter.labels, notes, common)
    if reporter.tabulated:
        set_table(results, rows.table(reporter.labels))
    tested = (row for row in results if not row.error) if reporter.is_sketched else ()
    if (worst := min(tested, key=severity, default=None)) is None:
        return results, None
    reporter = replace(reporter, options=replace(reporter.options, picture=True))
    shown = reporter.result_of(stored.summary((worst.series, worst.group)))
    group = "" if settings.by is None else f", {settings.by} = {worst.group}"
    return results, replace(shown, series=shown.series + group)


def _of_one(
    stored: SummaryFile | None,
    name: str | None,
    reporter: Reporter,
    notes: list[str],
    common: dict[str, Any],
) -> TrendResult:
    options = replace(reporter.options, series=name, slope=True, picture=reporter.is_sketched)
    reporter, level, picture = replace(reporter, options=options), None, None
    summary = (
        stored.summary(next(iter(stored.keys))) if stored else SeriesSummary(Axis(name or "series"))
    )
    try:
        result, level, picture = reporter.interpretation_of(summary)
    except NoResult as error:
        result = reporter.nothing_yet(summary, str(error))
    result = replace(result, warnings=result.warnings + notes, **common)
    if picture:
        keep_picture(result, picture)
    if reporter.tabulated:
        stretches = reporter.stretches_of(summary, level)
        set_table(result, StretchTable(stretches, [(result.series, None)], reporter.labels))
    return result
