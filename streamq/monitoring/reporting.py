"""The results of a summary's series, whose verdicts rest on the rows since any accepted change."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.engine.sums import Plan, Sums
from streamq.errors import NoResult
from streamq.inference.trend.sequential import (
    FEWEST_VALUES,
    MOST_CORRELATION,
    SequentialTest,
    neighbour_correlation,
)
from streamq.inference.trend.significance import NO_EVIDENCE
from streamq.monitoring.alerts.statuses import RunStatuses
from streamq.monitoring.summary.packing import unpacked
from streamq.monitoring.summary.rounds import Task, rounds_of, tasks_of
from streamq.monitoring.summary.run_origins import RunOrigins, time_knots
from streamq.monitoring.summary.run_times import RunTimes
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import Key, SummaryFile
from streamq.monitoring.summary.summarized_rows import selection_of, statistics_in
from streamq.pipeline.describing import run_keys, significance_keys
from streamq.pipeline.interpretation import Interpretation, finished_result, interpret
from streamq.pipeline.options import Options
from streamq.pipeline.rates import arrivals_of
from streamq.pipeline.tabulating import MeasuredStretches
from streamq.result import TrendResult, with_keys
from streamq.results.keys import RECENT, Keys, keys_with
from streamq.runtime.workspace import Workspace
from streamq.scan_result import ScanResult, severity
from streamq.scanning.packed_rows import PackedRows, finished_row, with_its_group
from streamq.scanning.reference_rate import ReferenceRate, SampledChannels, reference_rate
from streamq.selection.clocks import overlap_warnings
from streamq.theory.folding import Fold

log = logging.getLogger("streamq")

_SINCE = "Since the accepted change: "
_RECENT_KEYS = keys_with(RECENT, TrendResult)


@struct
class Reporter:
    """Makes results from summarized series."""

    labels: list[str]
    options: Options
    reference_rate: ReferenceRate | None = None
    is_sketched: bool = False
    tabulated: RunTimes | None = None
    """The runs to list in the table, if one is wanted."""
    statuses: RunStatuses | None = None

    def stretches_of(self, key: Key | None, summary: SeriesSummary) -> MeasuredStretches | None:
        """A series' lines of the table, if one is wanted."""
        found = (
            self.tabulated.stretches_of(summary, has_lines=bool(self.options.peak))
            if self.tabulated
            else None
        )
        if found and key and self.statuses:
            self.statuses.fill(found.cells, key)
        return found

    def with_options(self, **changed: Any) -> "Reporter":
        return replace(self, options=replace(self.options, **changed))

    def with_reference_rate_of(self, stored: SummaryFile) -> "Reporter":
        """The reporter for a file's series, with their reference rate if they are channels."""
        by_group = {group: (name, group) for name, group in stored.keys if group is not None}
        keys = list(by_group.values()) if self.options.time and not self.options.peak else []
        sizes, read = (
            np.array(list(map(stored.size_of, keys))),
            partial(_read_channels, stored, keys, self.options.per),
        )
        return replace(self, reference_rate=reference_rate(sizes, read, self.options))

    def single_result(self, summary: SeriesSummary, notes: list[str], common: Keys) -> TrendResult:
        """The result of a summary of one series, with the call's `notes` and `common` keys."""
        try:
            tested: Interpretation | TrendResult = self.interpretation_of(summary, notes)
        except NoResult as error:
            tested = self._no_result_yet(summary, str(error), notes)
        key = next(iter(self.statuses.first_turns), None) if self.statuses else None
        return finished_result(tested, self.stretches_of(key, summary), self.labels, **common)

    def scan_result(
        self, stored: SummaryFile | None, notes: list[str], common: Keys, workspace: Workspace
    ) -> ScanResult:
        """The result of a summary of several series, with a row for each."""
        parts = list[PackedRows]()
        if stored and stored.keys:
            keys = sorted(stored.keys, key=_scan_order(stored))
            series = ((key, stored.for_a_task(key, is_local=workspace.is_local)) for key in keys)
            for tasks in rounds_of(((self, task) for task in tasks_of(series)), workspace.capacity):
                parts += workspace.map("testing", _rows_of, tasks, PackedRows, holds_gil=True)
        for note in () if parts else notes:  # there is no row to carry them
            log.warning("warning: %s", note)
        if self.reference_rate and self.reference_rate.common:
            common = common | {"common_rate": self.reference_rate.common}
        rows, is_tabulated = PackedRows.joined(parts), bool(self.tabulated)
        return rows.to_result(self.options, self.labels, notes, common, is_tabulated=is_tabulated)

    def worst_with_picture(
        self, stored: SummaryFile, scan: ScanResult, by: str | None
    ) -> TrendResult | None:
        """Test the worst of a scan's series again, and gather its picture."""
        tested = (row for row in scan if not row.error)
        if not (worst := min(tested, key=severity, default=None)):
            return None
        summary = stored.summary((worst.series, worst.group))
        result = self.with_options(picture=True).interpretation_of(summary).result
        return with_its_group(result, by, worst.group)

    def interpretation_of(
        self, summary: SeriesSummary, notes: Sequence[str] = ()
    ) -> Interpretation:
        """Test the whole record, and take the verdicts from the rows since any accepted change.

        Raises NoResult if there is too little for a test.
        """
        whole = self.test(summary, is_sequential=summary.accepted_time is None)
        keys = {} if summary.accepted_time is None else self._recent_keys(summary, whole.result)
        warnings = list(whole.result.warnings)
        if summary.times:
            warnings += overlap_warnings(summary.times.name, self.labels, summary.runs)
        if not summary.first_look:
            warnings.append(f"no alarm is raised before there are {FEWEST_VALUES} values to judge")
        keys |= {"warnings": [*warnings, *notes], "accepted_row": summary.accepted_row}
        return replace(whole, result=with_keys(whole.result, **keys))

    def test(
        self, summary: SeriesSummary, *, is_sequential: bool = True, first_row: int | None = None
    ) -> Interpretation:
        """Test all the summary's rows. If it `is_sequential`, allow for repeated looks.

        `first_row` is where they begin, if they are those since an accepted change.
        """
        statistics = statistics_in(summary, self.labels, self.options)
        timeline, exposure, sequential = statistics.timeline, None, None
        if self.reference_rate and timeline.times:
            exposure, start = self.reference_rate.exposure, summary.order.ends[0]
            if summary.accepted_time is not None and start >= summary.accepted_time:
                exposure = exposure.since(float(timeline.times.absolute(start)))
        if is_sequential:
            # Values that share a time may be in any order, which tells nothing of the noise.
            is_unordered = timeline.record.shares_orders
            correlation = 0 if is_unordered else neighbour_correlation(summary.latest_values)
            is_known = summary.latest_values.size  # unless the latest run was just subtracted
            sequential = SequentialTest(
                summary.first_look, correlation if is_known else MOST_CORRELATION
            )
        timeline = replace(timeline, first_row=first_row or 0)
        statistics = replace(
            statistics, timeline=timeline, exposure=exposure, sequential=sequential
        )
        return interpret(statistics, self.options, "" if first_row is None else _SINCE)

    def _no_result_yet(
        self, summary: SeriesSummary, reason: str, notes: Sequence[str] = ()
    ) -> TrendResult:
        """The result of a record that is too young to test, which is no fault."""
        missing = summary.rows - summary.used
        sums = replace(Sums.empty(Plan(Fold(2))), used=summary.used, missing=missing)
        return TrendResult(
            method="summary",
            trend="none",
            verdict=f"No result yet: {reason}.",
            warnings=[*summary.notes, *notes],
            p_sequential=1.0,
            p_change_sequential=1.0,
            accepted_row=summary.accepted_row,
            **run_keys(selection_of(summary), self.labels, self.options, Fold(summary.rows), sums),
            **significance_keys(NO_EVIDENCE, sums),
        )

    def _recent_keys(self, summary: SeriesSummary, whole: TrendResult) -> Keys:
        """The keys that come from the rows since the accepted change, and the earlier changes."""
        part, plain = summary.judged(), self.with_options(slope=False, picture=False)
        try:
            recent = plain.test(part, first_row=summary.rows - part.rows).result
        except NoResult as error:
            recent = plain._no_result_yet(part, str(error))
        keys = {key: getattr(recent, key) for key in _RECENT_KEYS}
        for key in ("changes", "steps", "excursions"):
            earlier = (
                each for each in getattr(whole, key) or () if each.row <= summary.accepted_row
            )
            keys[key] = [*earlier, *(getattr(recent, key) or ())]
        finding = recent.finding or f"{_SINCE}too few rows to judge."
        return keys | {"changed": bool(recent.changed), "finding": finding}


def _read_channels(
    stored: SummaryFile, keys: list[Key], per: str | None, is_chosen: Array
) -> SampledChannels:
    sampled, times = [], None
    for summary in map(stored.summary, compress(keys, is_chosen)):
        if summary.rows > 1 and (times := selection_of(summary, per).times):
            runs = RunOrigins(summary).time_ranges(None, None)
            sampled.append(arrivals_of(time_knots(summary), runs, times))
    return sampled, times


def _rows_of(task: tuple[Reporter, Task]) -> PackedRows:
    (reporter, packed), rows = task, []
    for (name, group), data in packed.items():
        summary = unpacked(bytes(data))
        try:
            test: Interpretation | NoResult = reporter.interpretation_of(summary)
        except NoResult as error:
            test = error.with_traceback(None)
        series = replace(selection_of(summary).values, name=name)
        stretches = reporter.stretches_of((name, group), summary)
        rows.append(
            ((0, 0), finished_row(test, series, group, stretches, is_sketched=reporter.is_sketched))
        )
    return PackedRows.of(rows)


def _scan_order(stored: SummaryFile) -> Callable[[Key], Any]:
    """The key that sorts by group and then by series, as a scan lists them."""
    names = {name: number for number, name in enumerate(dict.fromkeys(k[0] for k in stored.keys))}
    return lambda key: (isinstance(key[1], str), 0 if key[1] is None else key[1], names[key[0]])
