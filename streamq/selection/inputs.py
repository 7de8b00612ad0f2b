"""The inputs of a run: their series are found and checked before any value is read."""

import hashlib
import logging
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from posixpath import basename
from typing import Any

from streamq.errors import InputError, UnknownSeries
from streamq.runtime.copying import copy_of
from streamq.runtime.files import file_stamp
from streamq.runtime.workspace import Workspace
from streamq.selection.expressions.syntax import quoted_if_needed
from streamq.selection.joining import (
    folder_warnings,
    is_named_as_a_time,
    label_of_all,
    names_conflict,
)
from streamq.selection.markers import without_markers
from streamq.selection.record_parts import (
    Part,
    check_lengths,
    empty_like,
    find_in,
    joining_note,
    lacks_all,
    mistaken_columns,
    runs_in,
)
from streamq.selection.request import Request
from streamq.selection.seasons import SEASONS
from streamq.selection.sharing import read_together
from streamq.selection.side_tables.side_table import Joins, SideTable
from streamq.selection.time_columns import as_times, begins_with_a_date, check_has_its_date
from streamq.sources.naming import is_pattern
from streamq.sources.parquet.datasets import order_warnings
from streamq.sources.series import MOST_READ_AT_ONCE, Found, Series, Source
from streamq.sources.text.header_words import case_folded
from streamq.sources.text.parsing import Unparsed, parse_texts
from streamq.sources.times.patterns import is_pattern_of_times

log = logging.getLogger("streamq")

# What a cell of a side table takes, with the arrays by which its line is found. So much again
# passes while it is read and sorted.
_NUMBER_BYTES, _TEXT_BYTES = 56, 152


class Inputs:
    """The requested series, found in each input and not yet read."""

    def __init__(self, sources: Iterable[Source], request: Request) -> None:
        self.request, self._sources = request, list(sources)
        self.paths = [source.label for source in self._sources]
        self.definitions = request.definitions_for(self._sources)
        self.joins = Joins(request.sides, self._sources, self.definitions)
        self.where = self.definitions.parse(request.where, "--where") if request.where else None
        self.within, self.season = request.within, None
        """The column of --within, or its calendar word if no column has that name."""
        self._notes = list(request.notes)
        self._parts = self._parts_of(request.series or self._computed_by_default())
        self.labels = [part.label for part in self._parts]
        chosen = self._parts[0].series
        self.series = chosen if chosen and self._is_derived(chosen) else None
        """The name of the series, if it is computed or joined."""
        self.found = self._find_all()
        mains = [
            (each.series[0].name, label)
            for each, label in zip(self.found, self.labels, strict=True)
        ]
        if chosen is None and (conflict := names_conflict(mains)):
            raise InputError(f"{conflict}. Analyze the files apart, or give them one name")
        if chosen and self.labels == self.paths:
            self._notes += folder_warnings(mains)
        self.stamps = {path: file_stamp(path) for found in self.found for path in found.files}
        self.library = max(found.library for found in self.found)
        # A formula reads all its operands at once, and they may be more than a source allows for.
        operands = max(map(len, map(self.definitions.stored_for, request.formulas)), default=0)
        at_once = max(operands, len(self._columns_of_the_cut), MOST_READ_AT_ONCE)
        self.reader = max(found.reader for found in self.found) * at_once // MOST_READ_AT_ONCE
        self.sides: dict[SideTable, Inputs] = {}
        """The keys and the columns in use of each side table."""
        self.side_bytes = 0
        for table in request.sides:
            self._open_side(table)

    @property
    def label(self) -> str:
        return label_of_all(self.labels)

    @property
    def shared_files(self) -> list[str]:
        """The files that workers will read for themselves."""
        return [path for found in self.found if not found.local for path in found.files]

    @property
    def notes(self) -> list[str]:
        """The warnings that concern all the series, such as that the files may be out of order."""
        notes = [*self._notes, *(note for found in self.found for note in found.notes)]
        if self.request.time is not None or len(self.found) < 2:
            return notes
        chosen = [self.within, self.request.by, *self._columns_of_the_cut]
        return notes + order_warnings(self.labels, [each.partition for each in self.found], chosen)

    def full_name(self, name: str) -> str:
        """The name that the inputs have for a column which an option names."""
        if self._is_derived(name):
            return name
        return self.found[0].series[1 + self._columns_beside(self._parts[0]).index(name)].name

    def suggest_time(self) -> None:
        """Tell whoever listens that the input has a column of times, if it was not named."""
        if self.request.time is not None or not log.isEnabledFor(logging.INFO):
            return
        with suppress(InputError):
            catalog = self._sources[0].catalog()
            own = self.found[0].series[0].name.partition("[")[0]
            keys = [key for entry, key in catalog if own in (entry.name, entry.family)]
            for entry, key in catalog:
                is_time = entry.type == "date" or is_named_as_a_time(entry.name)
                if is_time and key in keys and entry.name != own:
                    name = shlex.quote(entry.name)
                    log.info(
                        "the rows were taken in the file's order. For its times, add --time %s",
                        name,
                    )
                    return

    def fingerprint(self) -> list[Any]:
        """A list for JSON that changes when the inputs do."""
        marks: list[Any] = []
        for label, found in zip(self.labels, self.found, strict=True):
            if isinstance(found, Unparsed) and found.local:
                raise InputError(
                    f"{label} is a pipe, so a run on it cannot resume. "
                    "Save it to a file, or drop --checkpoint"
                )
            marks += [(s.name, s.column.length, found.local and _digest(s)) for s in found.series]
            marks += [(path, self.stamps[path]) for path in found.files]
        return marks + [side.fingerprint() for side in self.sides.values()]

    def check_lengths(self) -> None:
        """Raise InputError if columns differ in length, where that is known before reading."""
        for label, found in zip(self.labels, self.found, strict=True):
            if not found.complete:
                check_lengths(label, found.series, self._rows_needed)

    def check_unchanged(self) -> None:
        """Raise InputError if a file has changed since its series were found."""
        for path in (path for found in self.found if not found.growing for path in found.files):
            # Not the change time, which a chmod or a backup also moves.
            if file_stamp(path)[:2] != self.stamps[path][:2]:
                raise InputError(
                    f"{path} changed while it was being read. Run again when nothing writes to it"
                )

    def load(self, workspace: Workspace) -> list[dict[str | None, Series]]:
        """Make the stored columns of each input readable, by the names that they were asked under.

        The series is under None. If that is computed, one of its operands stands there.
        """
        beside, grouping = self._columns_beside(self._parts[0]), self.request.by or self.within
        group = 1 + beside.index(grouping) if grouping in beside else None
        has_pattern = self.is_time_stored and is_pattern_of_times(self.request.time_format)
        inputs = [
            each.read_for(group, has_pattern=has_pattern) if isinstance(each, Unparsed) else each
            for each in self.found
        ]
        parsed = parse_texts(inputs, workspace)
        table = [each.complete(workspace) if each.complete else each.series for each in parsed]
        table, loaded = self._with_times(table, parsed, workspace), []
        for part, found, listed in zip(self._parts, parsed, table, strict=True):
            check_lengths(part.label, listed, self._rows_needed)
            names = dict(
                zip([None, *self._columns_beside(part)], (s.name for s in listed), strict=True)
            )
            series = list({each.name: each for each in reversed(listed)}.values())[::-1]
            if found.costly or (found.local and workspace.remote):
                series = [
                    replace(s, column=copy_of(s.column, workspace, here=found.local))
                    for s in series
                ]
            elif self.request.more or self.request.by:
                series = read_together(series, workspace)
            by_name = {each.name: without_markers(each, self.request.markers) for each in series}
            columns = {asked: by_name[name] for asked, name in names.items()}
            # The runs of a pattern each have their own operands, under the first one's names.
            operands = (self._operands(each) for each in (self._parts[0], part))
            loaded.append(columns | {a: columns[b] for a, b in zip(*operands, strict=True)})
        return loaded

    @property
    def is_time_stored(self) -> bool:
        return self.request.time is not None and not self._is_derived(self.request.time)

    @property
    def _rows_needed(self) -> int | None:
        """How many rows --stop asks of the only input. Past those, its columns may differ."""
        rows = self.request.rows
        is_from_the_start = (rows.start or 0) >= 0 and (rows.stop or 0) > 0
        return rows.stop if is_from_the_start and len(self._parts) == 1 else None

    @property
    def _columns_of_the_cut(self) -> list[str]:
        """The stored columns that --where tests."""
        return self._stored_for(self.where.names if self.where else ())

    def _is_derived(self, name: str) -> bool:
        """Whether a name is that of a computed or a joined column."""
        return bool(self.definitions.split(name) or self.joins.column(name))

    def _stored_for(self, names: Iterable[str | None]) -> list[str]:
        """The inputs' own columns that some names need. A joined column needs its keys."""
        needed = (each for name in filter(None, names) for each in self.joins.needed_for(name))
        return [each for each in dict.fromkeys(needed) if not self.joins.column(each)]

    def _open_side(self, table: SideTable) -> None:
        """Find the columns that are asked of a side table, and allow for their memory."""
        asked = self.series, *self._named, *(self.where.names if self.where else ())
        needed = (each for name in filter(None, asked) for each in self.joins.needed_for(name))
        used = [name for own, name in filter(None, map(self.joins.column, needed)) if own is table]
        if not used:
            self._notes.append(f"{table.label} is joined, but no option names a column of it")
        names = list(dict.fromkeys([*table.keys, *used]))
        time, pattern = next(iter(table.bounds), None), self.request.time_format
        is_spelled = time and table.is_text(time) and is_pattern_of_times(pattern)
        request = Request(
            series=names[0],
            more=tuple(names),
            time=time,
            time_format=pattern if is_spelled else None,
            markers=self.request.markers,
            date_order=self.request.date_order,
        )
        side = self.sides[table] = Inputs(table.sources, request)
        size = table.most_rows * sum(
            _TEXT_BYTES if table.is_text(name) else _NUMBER_BYTES for name in names
        )
        self.stamps |= side.stamps
        self.side_bytes += size
        self.library, self.reader = max(self.library, side.library), max(self.reader, side.reader)

    @property
    def _named(self) -> list[str | None]:
        """The columns that options name, besides the series and those of the cut."""
        request = self.request
        keys = (self.joins.key_column(side, key) for side in request.sides for key in side.our_keys)
        return [request.time, request.by, *request.more, self.within, *request.covariates, *keys]

    def _computed_by_default(self) -> str | None:
        """The computed column that nothing else uses, which must be meant as the series."""
        request, keys = self.request, (key for side in self.request.sides for key in side.our_keys)
        others = filter(None, (request.time, request.within, *request.covariates, *keys))
        unused = self.definitions.unused([*others, *(self.where.names if self.where else ())])
        if unused[1:]:
            raise InputError(f"--define makes {', '.join(unused)}. Choose one with --series")
        return next(iter(unused), None)

    def _parts_of(self, series: str | None) -> list[Part]:
        """The inputs, or the runs within them if the series is a pattern."""
        is_stored = (case_folded(series or "") in each.known_names for each in self._sources)
        if not series or not is_pattern(series) or any(is_stored):
            return [Part(source.label, source, series) for source in self._sources]
        parts = [
            part
            for source in self._sources
            for part in runs_in(source, self.definitions.added_to(source.catalog()), series)
        ]
        self._notes += [joining_note(parts)] * (len(parts) > len(self._sources))
        return parts

    def _operands(self, part: Part) -> list[str]:
        """The stored columns from which the part's series is computed, if it is."""
        return self._stored_for([part.series]) if self.series else []

    def _columns_beside(self, part: Part) -> list[str]:
        """All the stored columns to find beside the part's series."""
        stored = self._stored_for(self._named)
        return list(dict.fromkeys([*self._operands(part), *stored, *self._columns_of_the_cut]))

    def _find_all(self) -> list[Found]:
        found: dict[Part, Found] = {}
        for part in self._parts:
            try:
                found[part] = self._find(part, is_first=not found)
            except UnknownSeries as error:
                is_hopeless = not found and part is self._parts[-1]
                if is_hopeless or not (self.request.may_be_absent and self._is_absent(part)):
                    raise self._with_side_columns(self._with_backtick_hint(error, part)) from None
        # Runs that are groups of one file each have names of their own.
        for part, name in mistaken_columns(found).items() if self.labels == self.paths else ():
            if not (
                self.request.may_be_absent
                and any(name == each.series[0].name for each in found.values())
            ):
                raise UnknownSeries(f"{part.label} has no series {name!r}. Leave that file out")
            del found[part]
        model = next(iter(found.values()))
        note = "{} does not have this series, which was tested on the other files"
        return [found.get(p) or empty_like(model, note.format(p.label)) for p in self._parts]

    def _with_side_columns(self, error: UnknownSeries) -> UnknownSeries:
        """The error, with what the side tables offer in place of the name."""
        offers = (f". {t.label} has: {', '.join(t.names[:12])}" for t in self.request.sides)
        error.args = (str(error) + "".join(offers),)
        return error

    def _with_backtick_hint(self, error: UnknownSeries, part: Part) -> UnknownSeries:
        """A better error, if an expression meant a column whose name holds spaces or signs."""
        name, used = basename(error.name), self.definitions.stored_in(self.request.formulas)
        if name not in map(basename, (*self._columns_of_the_cut, *used)):
            return error
        written = " ".join([self.request.where or "", *self.request.formulas.values()])
        split = (each for each in map(basename, error.choices) if name in each and each in written)
        meant = max(split, key=len, default=basename(error.nearest or name))
        if quoted_if_needed(meant) == meant or quoted_if_needed(meant) in written or meant == name:
            return error
        return UnknownSeries(
            f"{part.label} has no series {name!r}. If you mean {meant!r}, write it in backticks, "
            f"as {quoted_if_needed(meant)}. In a shell, put the expression in single quotes"
        )

    def _is_absent(self, part: Part) -> bool:
        return lacks_all(part, self._operands(part) or [part.series])

    def _find(self, part: Part, *, is_first: bool) -> Found:
        time = next(iter(self._stored_for([self.request.time])), None)
        # A series that is joined on the file alone has as many rows as any other.
        others = self._columns_beside(part)[:1] if self.series else []
        candidates: Sequence[str | None] = (
            self._operands(part) or others or [None if self.series else part.series]
        )
        try:
            return find_in(part, candidates, self._columns_beside(part), time)
        except InputError:
            if not is_first or self.within not in SEASONS or self._is_derived(self.within):
                raise
        self.within, self.season = None, self.within
        try:
            return find_in(part, candidates, self._columns_beside(part), time)
        except InputError:  # the fault lay elsewhere
            self.within, self.season = self.season, None
            raise

    def _with_times(
        self, table: list[list[Series]], inputs: Sequence[Found], workspace: Workspace
    ) -> list[list[Series]]:
        """Each input's columns, with its time and any text that spells dates read as times."""
        asked, table = [None, *self._columns_beside(self._parts[0])], list(map(list, table))
        time = asked.index(self.request.time) if self.is_time_stored else None
        for place, parts in enumerate(zip(*table, strict=True)):
            is_time = time is not None and parts[0].name == table[0][time].name
            pairs = zip(parts, inputs, strict=True)
            if not (is_time or any(f.spells_dates and begins_with_a_date(s) for s, f in pairs)):
                continue
            if is_time and not self.request.time_format:
                check_has_its_date(parts[0], self._parts[0].source)
            parts = tuple(without_markers(each, self.request.markers) for each in parts)
            read = as_times(parts, self.labels, self.request, is_time=is_time)
            for own, old, new, found in zip(table, parts, read, inputs, strict=True):
                is_slow = old.is_text or is_pattern_of_times(self.request.time_format)
                column = copy_of(new.column, workspace, here=found.local) if is_slow else new.column
                own[place] = replace(new, column=column)
        return table


def _digest(series: Series) -> str:
    digest = hashlib.sha256(series.column.dtype.str.encode())
    for block in series.column.blocks(0, series.column.length):
        digest.update(block.tobytes())
    return digest.hexdigest()
