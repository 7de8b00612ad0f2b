"""The results of a summary's series, whose verdicts rest on the rows since any accepted change."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from streamq.core.structs import struct
from streamq.engine.sums import Plan, Sums
from streamq.errors import NoResult
from streamq.inference.trend.sequential import FEWEST_VALUES, SequentialTest, neighbour_correlation
from streamq.inference.trend.significance import NO_EVIDENCE
from streamq.monitoring.summary.packing import unpacked
from streamq.monitoring.summary.rounds import Task, rounds_of, tasks_of
from streamq.monitoring.summary.run_origins import RunOrigins, time_knots
from streamq.monitoring.summary.run_times import RunTimes, in_time_order, ranges_in
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import Key, SummaryFile
from streamq.monitoring.summary.summarized_rows import selection_of, statistics_in
from streamq.pipeline.changes import FittedLevel
from streamq.pipeline.interpretation import Interpretation, build_result, interpret
from streamq.pipeline.options import Options
from streamq.pipeline.parts import Verdicts
from streamq.pipeline.rates import ReferenceRate, arrivals_of
from streamq.pipeline.tabulating import MeasuredStretches
from streamq.result import TrendResult
from streamq.results.keys import RECENT, keys_with
from streamq.results.stretch_table import Stretches
from streamq.runtime.workspace import Workspace
from streamq.scanning.packed_rows import PackedRows, row_of
from streamq.scanning.reference_rate import chosen_channels
from streamq.scanning.running import no_result
from streamq.selection.clocks import overlap_warnings
from streamq.theory.folding import Fold


@struct
class Reporter:
    """Makes results from summarized series."""

    labels: list[str]
    options: Options
    reference_rate: ReferenceRate | None = None
    is_sketched: bool = False
    tabulated: RunTimes | None = None
    """The runs to list in the table, if one is wanted."""

    def with_reference_rate_of(self, stored: SummaryFile) -> "Reporter":
        """The reporter for a file's series, with their reference rate if they are channels."""
        options = self.options
        keys = list(
            {group: (name, group) for name, group in stored.keys if group is not None}.values()
        )
        sampled, times = [], None
        sizes = np.array([stored.size_of(key) for key in keys] if options.time else [])
        for key in compress(keys, chosen_channels(sizes, options.rate) if sizes.size else ()):
            if (summary := stored.summary(key)).rows > 1:
                times = selection_of(summary).times
                assert times
                runs = RunOrigins(summary).time_ranges(None, None)
                sampled.append(arrivals_of(time_knots(summary), runs, times))
        alpha = options.alpha if options.rate else None
        return replace(
            self, reference_rate=ReferenceRate.of(sampled, times, alpha) if times else None
        )

    def result_of(self, summary: SeriesSummary) -> TrendResult:
        """The whole record's result, with the verdicts on the rows since any accepted change.

        Raises NoResult if there is too little for a test.
        """
        return self.interpretation_of(summary).result

    def interpretation_of(self, summary: SeriesSummary) -> Interpretation:
        """The same result, with what its table and its figure are made from."""
        result, level, picture = self.test(summary, sequential=summary.accepted_time is None)
        if summary.accepted_time is not None:
            result = self._with_alarm_of(summary, result)
        warnings = result.warnings
        if summary.times:
            warnings = warnings + overlap_warnings(summary.times.name, self.labels, summary.runs)
        if not summary.first_look:
            warnings = [
                *warnings,
                f"no alarm is raised before there are {FEWEST_VALUES} values to judge",
            ]
        result = replace(result, warnings=warnings, accepted_row=summary.accepted_row)
        return Interpretation(result, level, picture)

    def stretches_of(self, summary: SeriesSummary, level: FittedLevel | None) -> Stretches:
        """A series' rows of the table, in time order."""
        assert self.tabulated
        runs, chosen = self.tabulated, selection_of(summary)
        lines = ranges_in(summary, runs.numbers)
        order = in_time_order(lines[1])
        (counts, *ends), numbers = lines[:, order], runs.numbers[order]
        found = summary.run_rows.at(numbers[counts > 0])
        measured = MeasuredStretches.of(
            chosen.values, chosen.times, counts, np.array(ends)[:, counts > 0], found
        )
        measured.cells["file"], measured.cells["live"] = numbers, runs.live[order]
        return measured.with_fit(level)

    def test(
        self, summary: SeriesSummary, *, sequential: bool = True, first_row: int | None = None
    ) -> Interpretation:
        """Test all the summary's rows. With `sequential`, correct the p-values for repeated looks.

        `first_row` is where they begin, if they are those since an accepted change.
        """
        statistics = replace(statistics_in(summary, self.labels, self.options), first_row=first_row)
        if self.reference_rate and (times := statistics.chosen.times):
            exposure, start = self.reference_rate.exposure, summary.order.ends[0]
            if summary.accepted_time is not None and start >= summary.accepted_time:
                exposure = exposure.since(float(times.absolute(start)))
            statistics = replace(statistics, exposure=exposure)
        # Values that share a time may be in any order, which tells nothing of the noise.
        correlation = (
            0 if statistics.record.shares_orders else neighbour_correlation(summary.latest_values)
        )
        return interpret(
            statistics,
            self.options,
            SequentialTest(summary.first_look, correlation) if sequential else None,
        )

    def nothing_yet(self, summary: SeriesSummary, reason: str) -> TrendResult:
        """The result of a record that is too young to test, which is no fault."""
        sums = replace(
            Sums.empty(Plan(Fold(2))), used=summary.used, missing=summary.rows - summary.used
        )
        verdicts = Verdicts(
            "summary",
            "none",
            f"No result yet: {reason}.",
            list(summary.notes),
            p_sequential=1.0,
            p_change_sequential=1.0,
            accepted_row=summary.accepted_row,
        )
        return build_result(
            selection_of(summary),
            self.labels,
            self.options,
            Fold(summary.rows),
            sums,
            NO_EVIDENCE,
            [verdicts],
        )

    def rows_of(self, stored: SummaryFile, workspace: Workspace) -> PackedRows:
        """A scan's row for each series of the file."""
        series = ((key, stored.packed(key)) for key in sorted(stored.keys, key=_scan_order(stored)))
        parts = list[PackedRows]()
        for tasks in rounds_of(((self, task) for task in tasks_of(series)), workspace.capacity):
            parts += workspace.map("testing", _rows_of, tasks, PackedRows, holds_gil=True)
        return PackedRows.joined(parts)

    def _with_alarm_of(self, summary: SeriesSummary, whole: TrendResult) -> TrendResult:
        part, plain = (
            summary.judged(),
            replace(self, options=replace(self.options, slope=False, picture=False)),
        )
        try:
            recent = plain.test(part, first_row=summary.rows - part.rows).result
        except NoResult as error:
            recent = replace(plain.nothing_yet(part, str(error)), changed=False)
        earlier = [change for change in whole.changes or [] if change.row <= summary.accepted_row]
        steps = [step for step in whole.steps or [] if step.row <= summary.accepted_row]
        alarm = {key: getattr(recent, key) for key in keys_with(RECENT, TrendResult)}
        alarm["changed"] = bool(recent.changed)
        return replace(
            whole,
            **alarm,
            changes=earlier + (recent.changes or []),
            steps=steps + (recent.steps or []),
            finding=recent.finding or "Since the accepted change: too few rows to judge.",
        )


def _rows_of(task: tuple[Reporter, Task]) -> PackedRows:
    (reporter, series), rows = task, []
    for (name, group), data in series.items():
        summary, level = unpacked(data), None
        try:
            result, level, _ = reporter.interpretation_of(summary)
            drawn = (
                statistics_in(summary, [name], reporter.options) if reporter.is_sketched else None
            )
            row = row_of(result, drawn)
        except NoResult as error:
            row = no_result(selection_of(summary).values, error) | {"series": name}
        if reporter.tabulated:
            row["stretches"] = reporter.stretches_of(summary, level)
        rows.append(((0, 0), row | {"group": group}))
    return PackedRows.of(rows)


def _scan_order(stored: SummaryFile) -> Callable[[Key], Any]:
    """The key that sorts by group and then by series, as a scan lists them."""
    names = {name: number for number, name in enumerate(dict.fromkeys(k[0] for k in stored.keys))}
    return lambda key: (isinstance(key[1], str), 0 if key[1] is None else key[1], names[key[0]])
