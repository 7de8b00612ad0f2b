"""The columns that a request names: joined over the files, computed, and cut to the range."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from posixpath import basename
from posixpath import join as join_path

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Column, Combined, Sliced
from streamq.core.structs import struct
from streamq.errors import InputError
from streamq.runtime.workspace import Workspace
from streamq.selection.expressions.binding import Binder
from streamq.selection.expressions.terms import Stored
from streamq.selection.filtering import Test
from streamq.selection.inputs import Inputs
from streamq.selection.joining import join
from streamq.selection.origins import FileNumbers
from streamq.selection.side_tables.attaching import Attached, RowKeys
from streamq.selection.side_tables.side_table import SideTable
from streamq.selection.time_columns import as_times
from streamq.selection.unfilled import unfilled_warnings
from streamq.sources.series import Series


@struct
class Table:
    """The inputs' columns, joined, and cut to the range."""

    series: list[Series]
    times: Series | None
    by: Series | None
    within: Series | None
    covariates: list[Series]
    tested: list[Column]
    test: Test | None
    """The test of --where, on the `tested` columns."""
    shared_notes: tuple[str, ...]
    file_starts: Array

    @property
    def files(self) -> Series | None:
        """The number of each row's file, if there are several."""
        starts = self.file_starts.clip(0, self.series[0].column.length)
        return Series("file", FileNumbers(starts)) if starts.size > 2 else None


def table_of(inputs: Inputs, workspace: Workspace) -> Table:
    """Read the inputs' columns as one table."""
    request, columns = inputs.request, _Columns(inputs, workspace)
    names = list(dict.fromkeys([inputs.series, *request.more]))
    columns.check_ends([*names, request.time] if request.time is not None else names, workspace)
    series = [columns.named(name, is_precise=request.diff) for name in names]
    covariates = list(map(columns.named, request.covariates))
    if text := next((each for each in series + covariates if each.is_text), None):
        raise InputError(
            f"{inputs.label}: {text.name} holds text, which is not numeric. Choose another"
        )
    times = None if request.time is None else columns.times()
    by, within = ((name and columns.named(name)) or None for name in (request.by, inputs.within))
    for side in request.sides:  # one that nothing uses is checked all the same
        columns.attached(side)
    tested = list(map(columns.named, inputs.where.names if inputs.where else ()))
    notes = [
        note for each in (times, by, within, *covariates, *tested) if each for note in each.notes
    ]
    return Table(
        list(map(_with_warning_if_cut, series, map(columns.shared_with_the_cut, names))),
        times and times.ascending(),
        by,
        within,
        covariates,
        columns.test.columns if columns.test else [],
        columns.test,
        (*notes, *inputs.notes),
        columns.file_starts,
    )


class _Columns:
    """Gives each column of a table by its name. One that is named twice is read once."""

    def __init__(self, inputs: Inputs, workspace: Workspace) -> None:
        self._inputs, self._parts = inputs, inputs.load(workspace)
        lengths = [part[None].column.length for part in self._parts]
        self._start, stop, _ = inputs.request.rows.indices(sum(lengths))
        self._stop, self.file_starts = (
            max(self._start, stop),
            np.cumsum([0, *lengths]) - self._start,
        )
        self._known: dict[tuple[object, ...], Stored] = {}
        self._workspace, self._attached = workspace, dict[SideTable, Attached]()
        self._unfilled: dict[Series, list[str]] = {}
        self.test = self._binder("").test(inputs.where) if inputs.where else None

    def named(self, name: str | None, *, is_precise: bool = False) -> Series:
        """A stored or a computed column. None names the series, if it is stored."""
        if name is None or not (defined := self._inputs.definitions.split(name)):
            return self._with_unfilled_warnings(self._stored(name).series)
        folder, definition = defined
        series = self._binder(folder, is_precise=is_precise).series(definition, name)
        operands = list(map(self._with_unfilled_warnings, self._stored_for(name)))
        places = dict.fromkeys(pair for each in operands for pair in each.coordinates)
        # A monitor compares coordinates from run to run, and so notices a change of unit.
        units = [(f"units of {basename(e.name)}", e.units) for e in operands if e.units]
        return replace(
            series,
            notes=tuple(note for each in operands for note in each.notes),
            coordinates=(*places, *(() if series.clock else units)),
        )

    def times(self) -> Series:
        """The column of --time. One that is stored has been read as times already."""
        inputs = self._inputs
        times = self.named(inputs.request.time, is_precise=True)
        return (
            times if inputs.is_time_stored else as_times([times], [inputs.label], inputs.request)[0]
        )

    def shared_with_the_cut(self, name: str | None) -> list[str]:
        """The stored columns under both a series and the cut, but for the time and the groups."""
        request, where = self._inputs.request, self._inputs.where

        def stored(names: Iterable[str | None]) -> set[str]:
            return {each.name for name in names for each in self._stored_for(name)}

        tested = stored(where.names if where and not request.follows_a_line else ())
        own = stored([name]) if tested else tested
        given = stored(filter(None, (request.time, request.by))) if len(own) > 1 else set()
        return sorted((own & tested) - given)

    def check_ends(self, names: Sequence[str | None], workspace: Workspace) -> None:
        """Look for rows that were never filled, in the stored columns behind those names."""
        stored = list(dict.fromkeys(each for name in names for each in self._stored_for(name)))
        passing = Combined(self.test.columns, bool, self.test) if self.test else None
        labels = self._inputs.labels
        self._unfilled = unfilled_warnings(stored, passing, labels, self.file_starts, workspace)

    def _with_unfilled_warnings(self, series: Series) -> Series:
        notes = self._unfilled.get(series)
        return replace(series, notes=(*series.notes, *notes)) if notes else series

    def _binder(self, folder: str, *, is_precise: bool = False) -> Binder:
        def stored(name: str) -> Stored:
            return self._stored(join_path(folder, name))

        return Binder(self._inputs.definitions, stored, self._inputs.label, is_precise=is_precise)

    def _stored_for(self, name: str | None) -> list[Series]:
        names = [None] if name is None else self._inputs.definitions.stored_for(name)
        return [self._stored(each).series for each in names]

    def _stored(self, name: str | None) -> Stored:
        if joined := self._inputs.joins.column(name):
            if joined not in self._known:
                self._known[joined] = Stored.of(self.attached(joined[0]).series(joined[1]))
            return self._known[joined]
        parts = [part[name] for part in self._parts]
        key = tuple(each.name for each in parts)
        if key not in self._known:
            self._known[key] = Stored(parts, self._joined)
        return self._known[key]

    def attached(self, table: SideTable) -> Attached:
        """A side table, read and matched to the rows."""
        if table not in self._attached:
            inputs, side = self._inputs, self._inputs.sides[table]
            columns = _Columns(side, self._workspace)
            theirs = {each: columns._stored(each) for each in side.request.more}
            names = {key: inputs.joins.key_column(table, key) for key in table.our_keys}
            keys = {key: self._key(each) if each else None for key, each in names.items()}
            starts = self.file_starts.clip(0, self._stop - self._start)
            rows = RowKeys(keys, inputs.labels, starts, inputs.request)
            self._attached[table] = Attached(table, theirs, rows, self._workspace)
        return self._attached[table]

    def _key(self, name: str) -> Stored:
        """A column that a side table is matched on."""
        if not self._inputs.definitions.split(name):
            return self._stored(name)
        return Stored.of(self.times() if name == self._inputs.request.time else self.named(name))

    def _joined(self, parts: Sequence[Series]) -> Series:
        whole = join(parts, self._inputs.labels)
        return replace(whole, column=Sliced(whole.column, self._start, self._stop))


def _with_warning_if_cut(series: Series, shared: Sequence[str]) -> Series:
    """The series, marked and with a warning if --where tests the `shared` stored columns of it."""
    if not shared:
        return series
    through = "" if series.name in shared else f" (through {shared[0]})"
    note = (
        f"--where cuts on {series.name} itself{through}, which shrinks any change of it. The "
        "slope's interval does not allow for that, and there is no limit. Cut on another column, "
        "or follow a line with --peak"
    )
    return replace(series, notes=(*series.notes, note), is_cut=True)
