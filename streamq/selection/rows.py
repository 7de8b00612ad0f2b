"""From named inputs to the column that is analyzed: join, slice, cut, order, difference."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamq.arrays import Array, missing_mask
from streamq.columns import Column, Sliced
from streamq.errors import InputError
from streamq.runtime.copying import copy_of
from streamq.runtime.files import stamp
from streamq.runtime.workspace import Workspace
from streamq.selection.differences import differences
from streamq.selection.filtering import keep_rows
from streamq.selection.time_order import sort_by_time, summarize
from streamq.selection.where import Test, Where
from streamq.sources.series import Series, Source, join
from streamq.sources.text.parsing import Unparsed, parse_texts

_MOST_NOTES = 10


@dataclass(frozen=True)
class Request:
    series: str | None
    time: str | None
    where: Where | None
    rows: slice
    diff: bool
    allow_missing: bool
    keep_times: bool


@dataclass
class Selection:
    values: Series
    times: Series | None = None
    rejected: int = 0
    untimed: int = 0
    reordered: bool = False
    notes: list[str] = field(default_factory=list)


class Inputs:
    """The inputs, with their series found and checked, and none of their values read yet."""

    def __init__(self, sources: Iterable[Source], request: Request) -> None:
        self._request = request
        others = [request.time] if request.time is not None else []
        others += request.where.names if request.where else []
        self.labels, self.found = [], []
        for source in sources:
            self.labels.append(source.label)
            self.found.append(source.find(request.series, others))
        self.stamps = {path: stamp(path) for found in self.found for path in found.files}
        self.reader = max(found.reader for found in self.found)

    @property
    def label(self) -> str:
        more = len(self.labels) - 1
        return self.labels[0] + (f" and {more:,} more file{'s' * (more > 1)}" if more else "")

    @property
    def shared_files(self) -> list[str]:
        """The files that workers will read for themselves."""
        return [path for found in self.found if not found.local for path in found.files]

    def fingerprint(self) -> list[Any]:
        """What changes when the inputs do."""
        marks: list[Any] = []
        for label, found in zip(self.labels, self.found, strict=True):
            if isinstance(found, Unparsed) and found.local:
                raise InputError(
                    f"{label} is a pipe, so a run on it cannot resume. "
                    "Save it to a file, or drop --checkpoint"
                )
            marks += [(s.name, s.column.length, found.local and _digest(s)) for s in found.series]
            marks += [(path, self.stamps[path]) for path in found.files]
        return marks

    def check_unchanged(self) -> None:
        for path in (path for found in self.found if not found.growing for path in found.files):
            # Not the change time, which a chmod or a backup also moves.
            if stamp(path)[:2] != self.stamps[path][:2]:
                raise InputError(
                    f"{path} changed while it was being read. Run again when nothing writes to it"
                )

    def select(self, workspace: Workspace) -> Selection:
        request = self._request
        parts = self._load(workspace)
        series = [join(same, self.labels) for same in zip(*parts, strict=True)]
        start, stop, _ = request.rows.indices(series[0].column.length)
        stop = max(start, stop)
        series = _each_once(series, start, stop)
        values, *tested = series
        times = tested.pop(0).ascending() if request.time is not None else None
        chosen = Selection(values.ascending(), times, notes=self._notes(series))
        if request.where:
            request.where.check_dates([each.is_date for each in tested])
            columns = [_as_compared(each) for each in tested]
            chosen.rejected = _keep(chosen, columns, request.where.test, workspace)
        if chosen.times:
            self._order(chosen, chosen.times, workspace)
        if request.diff:
            column = differences(chosen.values.column, workspace)
            chosen.values = replace(chosen.values, column=column, offset=0.0, is_date=False)
            if chosen.times:  # a difference takes the time of its later row
                later = Sliced(chosen.times.column, 1, column.length + 1)
                chosen.times = replace(chosen.times, column=later)
        if not request.allow_missing:
            as_stored = not (chosen.rejected or chosen.reordered or request.diff)
            starts = np.cumsum([0, *(part[0].column.length for part in parts)]) - start
            labels = self.labels
            if not as_stored:
                labels, starts = [f"the rows selected from {self.label}"], np.zeros(1, int)
            column = _Complete(chosen.values.column, values.name, labels, starts)
            chosen.values = replace(chosen.values, column=column)
        return chosen

    def _load(self, workspace: Workspace) -> list[list[Series]]:
        parts = []
        for label, found in zip(self.labels, parse_texts(self.found, workspace), strict=True):
            first, *others = series = found.series
            for other in others:
                if other.column.length != first.column.length:
                    raise InputError(
                        f"{label}: {first.name} has {first.column.length} rows, but {other.name} "
                        f"has {other.column.length}. Name a column of the same length"
                    )
            if found.local and workspace.remote:
                series = [
                    replace(s, column=copy_of(s.column, workspace, here=True)) for s in series
                ]
            parts.append(series)
        return parts

    def _notes(self, series: Sequence[Series]) -> list[str]:
        notes = list(dict.fromkeys(note for each in series for note in each.notes))
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES} more warnings about the inputs"]
        if repeats := len(self.labels) - len(set(self.labels)):
            notes.append(f"a file is named more than once ({repeats} repeats), and read each time")
        return notes

    def _order(self, chosen: Selection, times: Series, workspace: Workspace) -> None:
        found = summarize(times.column, "checking time order", workspace)
        if found.not_finite:
            gap = f"{times.name} is missing in {found.not_finite:,} rows"
            if not self._request.allow_missing:
                raise InputError(f"{self.label}: {gap}. Leave them out with --missing omit")
            chosen.notes.append(f"{gap}, which were left out")
            chosen.untimed = _keep(chosen, [times.column], _is_finite, workspace)
        if not found.ascending and chosen.times:
            columns = chosen.values.column, chosen.times.column
            values, ordered = sort_by_time(*columns, self._request.keep_times, workspace)
            chosen.values = replace(chosen.values, column=values)
            chosen.times = replace(times, column=ordered) if ordered else None
            chosen.reordered = True
            chosen.notes.append(f"the rows were out of time order, and were sorted by {times.name}")


def _digest(series: Series) -> str:
    digest = hashlib.sha256(series.column.dtype.str.encode())
    for block in series.column.blocks(0, series.column.length):
        digest.update(block.tobytes())
    return digest.hexdigest()


def _each_once(series: list[Series], start: int, stop: int) -> list[Series]:
    """The range of each. A column that is named twice stays one object, and is read once."""
    sliced = {each.name: replace(each, column=Sliced(each.column, start, stop)) for each in series}
    return [sliced[each.name] for each in series]


def _as_compared(series: Series) -> Column:
    """Packed values take the type of their scale, in which the user sees them."""
    return (series if series.is_date else series.unpacked(np.asarray(series.scale).dtype)).column


def _keep(chosen: Selection, tested: list[Column], test: Test, workspace: Workspace) -> int:
    """Keep the rows that pass, and return how many do not."""
    carried = [chosen.values, *([chosen.times] if chosen.times else [])]
    columns = keep_rows([each.column for each in carried], tested, test, workspace)
    chosen.values = replace(chosen.values, column=columns[0])
    chosen.times = chosen.times and replace(chosen.times, column=columns[1])
    return carried[0].column.length - columns[0].length


def _is_finite(blocks: Sequence[Array]) -> Array:
    return np.isfinite(blocks[0])


class _Complete(Column):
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
