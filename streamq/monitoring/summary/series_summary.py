"""All that a summary holds of one series, and how rows are added to it."""

from collections.abc import Sequence
from dataclasses import field, replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import ArrayColumn, Column, Joined, RowNumbers
from streamq.core.structs import struct
from streamq.inference.control import inside_runs
from streamq.inference.measuring.each_stretch import STATISTICS, measure_each
from streamq.inference.residuals import SEED_ROWS, dither_seed
from streamq.inference.trend.sequential import FEWEST_VALUES
from streamq.monitoring.summary.axes import Axis, from_origin
from streamq.monitoring.summary.extending import NewRows, extend_strips
from streamq.monitoring.summary.run_lines import EndSpectra, RunLines
from streamq.monitoring.summary.run_rows import RunRows
from streamq.monitoring.summary.samples import NestedSample
from streamq.monitoring.summary.strips import Resolution, Strips
from streamq.pipeline.following import no_line_in
from streamq.runtime.workspace import InMemory, Workspace
from streamq.selection.joining import label_of_all
from streamq.selection.origins import FileRanges
from streamq.selection.rows import Selection, sorting_note
from streamq.selection.stretch_rows import StretchRows, by_file
from streamq.selection.time_order import ColumnSummary, summarize
from streamq.sources.series import Series
from streamq.theory.folding import FEWEST_BLOCKS

IN_MEMORY = InMemory(1 << 18)
"""A workspace that can sort all the rows that a summary keeps of a series."""

CHARTED_RUNS = 60
"""The last runs, which a control chart on the page shows."""

_MOST_NOTES = 10  # the latest. A year of runs may each bring one
# A run that comes this many times the usual gap after the last has a wrong date.
_FAR_FUTURE = 30


def _no_runs() -> FileRanges:
    return FileRanges(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


@struct
class AddedFiles:
    """Some files that are being added together."""

    summary: str
    """The summary's path, for messages."""
    labels: list[str]
    runs: Sequence[int] = (0,)
    """The number of each among the summary's runs."""
    before_runs: Sequence[int] = ()
    """If there are no times: the runs that these files come before."""
    judged: int = 0
    """The number of the first run that has not been judged."""
    peak: Sequence[float] = ()
    """The limits of --peak, if it was given."""


@struct
class SeriesSummary:
    """One series in a summary. With no column of times, the time is the row's number."""

    values: Axis
    times: Axis | None = None
    order: ColumnSummary = field(
        default_factory=lambda: ColumnSummary(np.empty(0), np.empty(0), np.zeros(2, int))
    )
    """The count and the range of the times."""
    latest_values: Array = field(default_factory=partial(np.empty, 0))
    latest_times: Array = field(default_factory=partial(np.empty, 0))
    strips: Strips | None = None
    """The older rows' histograms, or None while the latest rows are all the rows."""
    runs: FileRanges = field(default_factory=_no_runs)
    """The rows that each run gave, and their range of times."""
    run_rows: RunRows = field(default_factory=RunRows)
    insides: RunRows = field(default_factory=RunRows)
    """The worst moments of the last runs."""
    dead_times: Array = field(default_factory=partial(np.empty, (0, 2)))
    """The gaps between the runs' good-time intervals."""
    first_look: int = 0
    """The number of values at the first look that counted, which the sequential test needs."""
    accepted_row: int = 0
    accepted_time: float | None = None
    """The time from which the alarm judges the rows, if a change has been accepted."""
    rejected: int = 0
    untimed: int = 0
    reordered: bool = False
    notes: tuple[str, ...] = ()
    spectra: EndSpectra | None = None
    """Only under --peak. A row is then a stretch of a run, and its value the line's position."""

    @property
    def rows(self) -> int:
        return self.order.count

    @property
    def used(self) -> int:
        """The number of values that are not missing."""
        if self.strips:
            return int(self.strips.sizes.sum())
        return int(np.count_nonzero(~np.isnan(self.latest_values)))

    def including(
        self, chosen: Selection, arrival: AddedFiles, size: Resolution, workspace: Workspace
    ) -> "SeriesSummary":
        """The summary with the selected rows of some files added."""
        summary = replace(
            self._with_notes(chosen.notes),
            rejected=self.rejected + chosen.rejected,
            untimed=self.untimed + chosen.untimed,
            reordered=self.reordered or chosen.reordered,
        )
        if not (count := chosen.values.column.length):
            return summary.within(size)
        labels = [arrival.summary, label_of_all(arrival.labels)]
        summary = summary._with_axes_for(chosen, labels[1])
        later = self.runs.earliest[np.isin(self.runs.numbers, arrival.before_runs)]
        after = (
            self.runs.latest.max(initial=-1) + 1 if self.spectra and not self.times else self.rows
        )
        first_row = int(later.min(initial=after))
        values, times = summary.columns_of(chosen, labels, first_row)
        if later.size:
            summary = summary.with_rows_shifted_from(first_row, count)
        if chosen.times and (dead_times := chosen.times.dead_times) is not None:
            summary = replace(summary, dead_times=np.r_[summary.dead_times, dead_times])
        kept = replace(chosen, values=Series("", values), times=Series("", times))
        stretches = by_file(kept, len(arrival.runs), workspace)
        lines = summary._lines_in(stretches, arrival, workspace) if arrival.peak else None
        summary, ends = summary._with_runs(stretches, lines, arrival, workspace)
        order = ColumnSummary(ends, ends, chosen.tied_ends, count, tied_squares=chosen.tied_squares)
        if lines:
            axis = summary.values.series(values)
            values = ArrayColumn((lines.positions - axis.offset) / axis.scale)
            order = summarize(times := ArrayColumn(lines.times), "", IN_MEMORY)
        summary = summary._with_rows(values, times, order, size, workspace)
        return summary.with_first_look()

    def columns_of(self, chosen: Selection, labels: list[str], first_row: int) -> list[Column]:
        """A file's values and times, as they are kept. With no times, rows count from that one."""
        values = self.values.kept(chosen.values, labels)
        if self.times and chosen.times:
            return [values, self.times.kept(chosen.times, labels)]
        return [values, from_origin(RowNumbers(values.length), -first_row)]

    def within(self, size: Resolution) -> "SeriesSummary":
        """The summary made smaller if need be, as when its file has gained many series."""
        if self.latest_values.size <= size.rows:
            return self
        nothing = ArrayColumn(np.empty(0))
        return self._with_rows(nothing, nothing, summarize(nothing, "", IN_MEMORY), size, IN_MEMORY)

    def with_first_look(self) -> "SeriesSummary":
        """The summary with `first_look` set, if it now has enough values to be tested."""
        if self.first_look or (used := self.judged().used) < FEWEST_VALUES:
            return self
        return replace(self, first_look=used)

    def judged(self) -> "SeriesSummary":
        """The part of the record since any accepted change, with its rows counted from 0.

        Once the accepted row is no longer among the latest, the part begins with the next strip.
        """
        if self.accepted_time is None:
            return self
        strips, start = self.strips, int(self.latest_times.searchsorted(self.accepted_time))
        values, times = self.latest_values[start:], self.latest_times[start:]
        first = int(strips.first_times.searchsorted(self.accepted_time)) if strips else 0
        if strips and not start and first + FEWEST_BLOCKS <= strips.first_rows.size:
            rows = self.rows - int(strips.first_rows[first])
            ends = np.array([strips.first_times[first], self.order.ends[1]])
            squares = self.order.tied_squares * rows / self.rows
            order = replace(self.order, ends=ends, extremes=ends, count=rows, tied_squares=squares)
            strips, values, times = strips.from_strip(first), values[-rows:], times[-rows:]
        else:
            strips, order = None, summarize(ArrayColumn(times), "", IN_MEMORY)
        return replace(self, order=order, latest_values=values, latest_times=times, strips=strips)

    def _with_runs(
        self,
        stretches: StretchRows,
        lines: RunLines | None,
        arrival: AddedFiles,
        workspace: Workspace,
    ) -> tuple["SeriesSummary", Array]:
        """The summary with each new run measured, and the first and the last of their times."""
        files, edges = stretches.filled()
        found = measure_each(stretches.values, edges, workspace, stretches.times)
        numbers, ranges = np.take(arrival.runs, files), (found["earliest"], found["latest"])
        summary, counts, names = self, np.diff(edges), list(STATISTICS)
        if lines:
            lacking = [arrival.labels[n] for n in files[np.isnan(lines.statistics["peak"])]]
            notes = lines.notes + (
                [no_line_in(label_of_all(lacking), arrival.peak)] if lacking else []
            )
            summary, counts = replace(self._with_notes(notes), spectra=lines.spectra), lines.counts
            found, names = {**found, **lines.statistics}, [*names, *lines.statistics]
        runs = FileRanges(*(each[files.argsort()] for each in (numbers, counts, *ranges)))
        ends = np.array([runs.earliest.min(), runs.latest.max()])
        insides = self.insides.since(arrival.judged - CHARTED_RUNS)
        return replace(
            summary._without_future_acceptance(*ends),
            runs=self.runs + runs,
            run_rows=self.run_rows.including(numbers, found, names),
            insides=insides.including(numbers, found, inside_runs.NAMES),
        ), ends

    def _lines_in(self, runs: StretchRows, arrival: AddedFiles, workspace: Workspace) -> RunLines:
        assert runs.times
        columns = self.values.series(runs.values).unpacked().column, runs.times
        spectra = self.spectra or EndSpectra()
        return RunLines.of(columns, runs.filled()[1], arrival.peak, spectra, workspace)

    def _with_notes(self, notes: Sequence[str]) -> "SeriesSummary":
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes]))[-_MOST_NOTES:])

    def _with_axes_for(self, chosen: Selection, label: str) -> "SeriesSummary":
        """The summary with the axes of its first rows, any new units, and warnings on the names."""
        values, times = self.values, self.times
        if not self.rows:
            values, times = Axis.of(chosen.values), Axis.of(chosen.times) if chosen.times else None
        values = replace(
            values, units=values.units or chosen.values.units, is_cut=chosen.values.is_cut
        )
        notes = values.case_warnings(chosen.values, label)
        notes += times.case_warnings(chosen.times, label) if times and chosen.times else []
        return replace(self._with_notes(notes), values=values, times=times)

    def _without_future_acceptance(self, start: float, end: float) -> "SeriesSummary":
        """The summary, judged from `start` if the accepted time lies in a run of the far future.

        The new rows last until `end`. One run with a wrong date would otherwise hide them all.
        """
        if self.accepted_time is None or self.accepted_time <= end:
            return self
        starts = np.sort(self.runs.earliest)
        later = starts[starts > end]
        if not 0 < later.size < starts.size - 1:
            return self
        if later[0] - end <= _FAR_FUTURE * np.median(np.diff(starts[starts <= end])):
            return self
        row = self.rows - int(self.runs.counts[self.runs.earliest > end].sum())
        return replace(self, accepted_row=row, accepted_time=float(start))

    def with_rows_shifted_from(self, row: float, count: int) -> "SeriesSummary":
        """A record without times, with `count` added to its rows' numbers from that one on."""

        def moved(times: Array) -> Array:
            return times + count * (times >= row)

        accepted = self.accepted_time
        return replace(
            self,
            order=replace(
                self.order, ends=moved(self.order.ends), extremes=moved(self.order.extremes)
            ),
            latest_times=moved(self.latest_times),
            strips=self.strips and self.strips.delayed(row, count, float(self.order.ends[1])),
            runs=replace(
                self.runs, earliest=moved(self.runs.earliest), latest=moved(self.runs.latest)
            ),
            accepted_time=accepted and accepted + (count if row < accepted else 0),
        )

    def _with_rows(
        self,
        values: Column,
        times: Column,
        new: ColumnSummary,
        size: Resolution,
        workspace: Workspace,
    ) -> "SeriesSummary":
        """The summary with more rows, whose times ascend and are described by `new`."""
        order, summary = self.order + new, self
        is_late = not order.ascending
        tails = [
            each.read(max(each.length - size.rows, 0), each.length) for each in (values, times)
        ]
        latest_times = np.append(self.latest_times, tails[1])
        kept = latest_times.argsort(kind="stable")[-size.rows :]
        latest_values, latest_times = (
            np.append(self.latest_values, tails[0])[kept],
            latest_times[kept],
        )
        if is_late:
            order = replace(order, ends=order.extremes, ascending=True)
            summary = self._with_late_rows_noted(times)
        strips = self.strips
        if strips or order.count > size.rows:
            strips = self._strips_with(values, times, is_late, size, workspace)
        elif is_late:
            order = summarize(ArrayColumn(latest_times), "", IN_MEMORY)
        return replace(
            summary,
            order=order,
            latest_values=latest_values,
            latest_times=latest_times,
            strips=strips,
        )

    def _with_late_rows_noted(self, times: Column) -> "SeriesSummary":
        """The summary with its notes and its accepted row put right for rows that came late."""
        summary = self
        if self.times:
            summary = replace(self._with_notes([sorting_note(self.times.name)]), reordered=True)
        if self.accepted_time is None:
            return summary
        blocks = times.blocks(0, times.length)
        unjudged = sum(int(block.searchsorted(self.accepted_time)) for block in blocks)
        if unjudged:
            note = "some rows came late, from before the accepted change, and are not judged"
            summary = replace(
                summary._with_notes([note]), accepted_row=self.accepted_row + unjudged
            )
        return summary

    def _strips_with(
        self, values: Column, times: Column, is_late: bool, size: Resolution, workspace: Workspace
    ) -> Strips:
        old = ArrayColumn(self.latest_values), ArrayColumn(self.latest_times)
        strips, rows = self.strips, partial(NewRows, kept_cut=self.accepted_time)
        if strips is None:
            if self.rows and not is_late:
                values, times = Joined([old[0], values]), Joined([old[1], times])
            first = rows(*old) if is_late else rows(values, times)
            seed, origin = (
                dither_seed(first.values.read(0, min(SEED_ROWS, first.values.length))),
                first.times.read(0, 1),
            )
            strips = extend_strips(
                Strips(origin=float(origin[0]), seed=seed), first, size, workspace
            )
            if not is_late:
                return strips
        kept = np.flatnonzero(~np.isnan(self.latest_values))
        numbers = kept + (self.rows - self.latest_values.size)
        latest = NestedSample(
            1, numbers, self.latest_values[kept], self.latest_times[kept], numbers
        )
        new = rows(values, times, self.rows, float(self.order.ends[1]), latest)
        return extend_strips(strips, new, size, workspace)
