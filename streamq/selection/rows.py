"""From the inputs to the column that is analyzed: join, slice, cut, order, difference."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array, missing_mask
from streamq.core.columns import Column, Sliced
from streamq.core.warnings import first_of_each_kind, warning_kind
from streamq.engine.survey import survey_of
from streamq.errors import InputError, NoResult
from streamq.runtime.workspace import Workspace
from streamq.selection import compact_dates
from streamq.selection.clocks import overlap_warnings, restart_warnings, without_strays
from streamq.selection.differences import differences
from streamq.selection.filtering import Test, keep_rows
from streamq.selection.inputs import Inputs
from streamq.selection.joining import label_of_all
from streamq.selection.markers import marker_warnings
from streamq.selection.origins import Origins
from streamq.selection.request import Request
from streamq.selection.seasons import season_of
from streamq.selection.table import table_of
from streamq.selection.time_order import sort_by_time, summarize
from streamq.sources.series import Series
from streamq.sources.times.formats import format_advice, likely_format, with_rate_unit

_MOST_NOTES = 10  # warnings about the inputs. Thousands of files may each have one


@dataclass
class Selection:
    """The rows that are analyzed, and the counts of those that are not."""

    values: Series
    times: Series | None = None
    groups: Series | None = None
    """Each row's group under --within."""
    files: Series | None = None
    """The number of each row's file, if there are several. It is not sorted with the rows."""
    unsorted_times: Column | None = None
    """The times in the files' order, if the rows had to be sorted."""
    rejected: int = 0
    untimed: int = 0
    reordered: bool = False
    tied_squares: float = 0.0
    """Σ g² over the groups of g > 1 rows that share a time."""
    tied_ends: Array = field(default_factory=lambda: np.ones(2, int))
    """How many rows share the first time, and how many the last."""
    notes: list[str] = field(default_factory=list)
    covariates: list[Series] = field(default_factory=list)
    """The columns of --adjust."""

    @property
    def origins(self) -> Origins | None:
        return Origins(self.files.column, self.unsorted_times) if self.files else None


def select(inputs: Inputs, workspace: Workspace) -> Selection:
    """Join the inputs, and choose and order their rows as the request says."""
    table = table_of(inputs, workspace)
    values = table.series[0]
    notes = input_warnings([*values.notes, *table.shared_notes], inputs.labels)
    chosen = Selection(
        values.ascending(),
        table.times,
        table.within,
        table.files,
        notes=notes,
        covariates=table.covariates,
    )
    if table.test:
        chosen.rejected = _keep_passing_rows(chosen, table.tested, table.test, workspace)
    put_in_order(chosen, inputs.request, inputs.labels, inputs.season, workspace)
    apply_diff_and_missing(chosen, inputs.request, inputs.labels, table.file_starts, workspace)
    return chosen


def put_in_order(
    chosen: Selection, request: Request, labels: list[str], season: str | None, workspace: Workspace
) -> None:
    """Sort the selection by any times, and give it the groups of a calendar season."""
    if chosen.times:
        _sort_by_time(chosen, chosen.times, request, labels, workspace)
    if chosen.values.column.length > 1:
        chosen.times = with_rate_unit(chosen.times, request.per)
    if season and chosen.values.column.length > 1:
        chosen.groups = season_of(chosen.times, season, label_of_all(labels))


def apply_diff_and_missing(
    chosen: Selection,
    request: Request,
    labels: list[str],
    starts: Array | None,
    workspace: Workspace,
) -> None:
    """Take differences, and refuse missing values, if asked. The files begin at `starts`."""
    if request.diff:
        _take_differences(chosen, workspace)
    if not request.allow_missing:
        if starts is None or chosen.rejected or chosen.reordered or request.diff:
            labels, starts = [f"the rows selected from {label_of_all(labels)}"], np.zeros(1, int)
        column = _NoMissingColumn(chosen.values.column, chosen.values.name, labels, starts)
        chosen.values = replace(chosen.values, column=column)


def input_warnings(given: Sequence[str], labels: Sequence[str]) -> list[str]:
    """The warnings about the inputs, each once, and not too many."""
    notes = (
        first_of_each_kind((warning_kind(note), note) for note in dict.fromkeys(given))
        if labels[1:]
        else list(dict.fromkeys(given))
    )
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES} more warnings about the inputs"]
    if repeats := len(labels) - len(set(labels)):
        notes.append(f"a file is named more than once ({repeats} repeats), and read each time")
    return notes


def _sort_by_time(
    chosen: Selection, times: Series, request: Request, labels: list[str], workspace: Workspace
) -> None:
    """Drop the rows that have no time, sort the rest, and note any faults of the clock."""
    label = label_of_all(labels)
    found = summarize(times.column, "checking time order", workspace)
    if found.not_finite:
        gap = f"{times.name} is missing in {found.not_finite:,} rows"
        if not request.allow_missing:
            raise InputError(f"{label}: {gap}. Leave them out with --missing omit")
        chosen.notes.append(f"{gap}, which were left out")
        chosen.untimed = _keep_passing_rows(chosen, [times.column], _is_finite, workspace)
        times = chosen.times or times
    if found.count < (1 if request.is_part else 2):
        return
    if found.extremes[0] == found.extremes[1] and not request.is_part:
        raise NoResult(
            f"{label}: all {found.count:,} rows have the same {times.name}, so they have no "
            "order in time. Name a finer time, or drop --time to use the order in the file"
        )
    if not found.ascending:
        chosen.unsorted_times = times.column
        chosen.notes += _clock_warnings(chosen, times, request, labels, workspace)
        chosen.groups = chosen.groups and _sorted(chosen.groups, times, workspace)
        chosen.covariates = [_sorted(each, times, workspace) for each in chosen.covariates]
        values, ordered = sort_by_time(chosen.values.column, times.column, workspace)
        chosen.values, times = replace(chosen.values, column=values), replace(times, column=ordered)
        chosen.reordered = True
        chosen.notes.append(sorting_note(times.name))
        found = summarize(ordered, "checking time order", workspace)
    if found.end_runs.max() > 1:
        extremes = survey_of(times.column, workspace).extremes
        chosen.notes += marker_warnings(times, extremes, only_usual=True)
    # Dates come first: as numbers, those of a new year would seem to be strays.
    chosen.times = compact_dates.as_dates_if_all_are(times, found.extremes, workspace)
    if not request.time_format and likely_format(chosen.times):
        chosen.notes.append(format_advice(chosen.times))
    column, notes = without_strays(chosen.times.column, times.name, workspace)
    chosen.notes += [*chosen.times.notes[len(times.notes) :], *notes]
    if notes:
        chosen.times = replace(chosen.times, column=column)
        found = summarize(column, "checking time order", workspace)
    chosen.tied_squares, chosen.tied_ends = found.tied_squares, found.end_runs


def _sorted(series: Series, times: Series, workspace: Workspace) -> Series:
    return replace(series, column=sort_by_time(series.column, times.column, workspace)[0])


def sorting_note(time: str) -> str:
    """The warning that rows had to be sorted."""
    return f"the rows were out of time order, and were sorted by {time}"


def _clock_warnings(
    chosen: Selection, times: Series, request: Request, labels: list[str], workspace: Workspace
) -> list[str]:
    """The faults of the clock that may be why the `times` do not ascend."""
    notes, file_rows = [], np.empty(0)
    if origins := chosen.origins:
        files = origins.ranges(times.column, workspace)
        file_rows = files.counts.cumsum()
        if not request.is_part:  # a monitor compares all its runs, whenever they came
            notes = overlap_warnings(times.name, labels, files)
    return notes + restart_warnings(times.column, times.name, file_rows, workspace)


def _take_differences(chosen: Selection, workspace: Workspace) -> None:
    values = chosen.values
    chosen.notes += marker_warnings(values, survey_of(values.column, workspace).extremes)
    column = differences(values.column, workspace)
    units = values.units and values.units.partition(" since ")[0]
    chosen.values = Series(
        values.name,
        column,
        units,
        values.scale,
        coordinates=values.coordinates,
        is_cut=values.is_cut,
    )
    if chosen.times:  # a difference takes the time of its later row
        later = Sliced(chosen.times.column, 1, column.length + 1)
        chosen.times = replace(chosen.times, column=later)
    if chosen.files and not chosen.reordered:
        chosen.files = replace(
            chosen.files, column=Sliced(chosen.files.column, 1, column.length + 1)
        )


def _keep_passing_rows(
    chosen: Selection, tested: list[Column], test: Test, workspace: Workspace
) -> int:
    """Keep the rows that pass, and return how many do not."""
    carried = [chosen.values, chosen.times, chosen.groups, chosen.files, *chosen.covariates]
    columns = keep_rows([each.column for each in carried if each], tested, test, workspace)
    left_out = chosen.values.column.length - columns[0].length
    chosen.values = replace(chosen.values, column=columns[0])
    chosen.times, chosen.groups, chosen.files, *chosen.covariates = with_columns(
        carried[1:], columns[1:]
    )
    return int(left_out)


def with_columns(series: Sequence[Series | None], columns: Iterable[Column]) -> list[Any]:
    """Each of the series that there are, with the next of the columns in place of its own."""
    new = iter(columns)
    return [each and replace(each, column=next(new)) for each in series]


def _is_finite(blocks: Sequence[Array]) -> Array:
    return np.isfinite(blocks[0])


class _NoMissingColumn(Column):
    """A column in which a missing value is an error. labels[i] holds the rows from starts[i]."""

    def __init__(self, source: Column, name: str, labels: list[str], starts: Array) -> None:
        self._source, self._name, self._labels, self._starts = source, name, labels, starts
        self.dtype, self.length, self.chunk_rows = source.dtype, source.length, source.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for block in self._source.blocks(start, stop):
            if (missing := missing_mask(block)) is not None:
                row = start + int(missing.argmax())
                part = int(self._starts.searchsorted(row, "right")) - 1
                raise InputError(
                    f"{self._name} is missing (NaN) at row {row - self._starts[part]}, counted "
                    f"from 0, of {self._labels[part]}. Leave such rows out with --missing omit"
                )
            start += block.size
            yield block

    def split_points(self, size: int) -> Array:
        return self._source.split_points(size)
