"""The inputs of a run: their series are found and checked before any value is read."""

import hashlib
import logging
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from streamq.core.structs import struct
from streamq.errors import InputError
from streamq.runtime.copying import copy_of
from streamq.runtime.files import stamp
from streamq.runtime.workspace import Workspace
from streamq.selection.calendar_groups import SEASONS
from streamq.selection.joining import names_conflict, plain_name
from streamq.selection.markers import without_markers
from streamq.selection.sharing import read_together
from streamq.selection.where import Where
from streamq.sources.dates import dates_in_text
from streamq.sources.parquet.datasets import order_warnings
from streamq.sources.series import Found, Series, Source
from streamq.sources.text.parsing import Unparsed, parse_texts

log = logging.getLogger("streamq")

_TIME_NAMES = ("t", "time", "timestamp", "date", "datetime", "year", "mjd", "utc", "eventtime")


@struct
class Request:
    """The columns and the rows that a run asks of its inputs."""

    series: str | None
    time: str | None
    where: Where | None
    rows: slice
    diff: bool
    allow_missing: bool
    markers: tuple[str, ...]
    """The spellings of a missing value."""
    within: str | None = None
    more: tuple[str, ...] = ()
    """Other columns to carry along."""
    is_part: bool = False
    """Whether the rows are only a part of the record, and so may all have one time."""


class Inputs:
    """The requested series, found in each input and not yet read."""

    def __init__(self, sources: Iterable[Source], request: Request) -> None:
        self.request = request
        self.labels, self.found = [], []
        self.season: str | None = None
        """The calendar word of --within, if no column has that name."""
        self._first: Source | None = None
        for source in sources:
            self._first = self._first or source
            self.labels.append(source.label)
            self.found.append(self._find(source))
        mains = [
            (each.series[0].name, label)
            for each, label in zip(self.found, self.labels, strict=True)
        ]
        if request.series is None and (conflict := names_conflict(mains)):
            raise InputError(f"{conflict}. Analyze the files apart, or give them one name")
        self.stamps = {path: stamp(path) for found in self.found for path in found.files}
        self.library = max(found.library for found in self.found)
        self.reader = max(found.reader for found in self.found)

    @property
    def label(self) -> str:
        return label_of_all(self.labels)

    @property
    def shared_files(self) -> list[str]:
        """The files that workers will read for themselves."""
        return [path for found in self.found if not found.local for path in found.files]

    @property
    def order_warnings(self) -> list[str]:
        """Why the order of the files may not be one of time, when it has to serve as that."""
        request = self.request
        if request.time is not None or len(self.found) < 2:
            return []
        chosen = [
            request.within,
            *request.more[:1],
            *(request.where.names if request.where else ()),
        ]
        return order_warnings(self.labels, [found.partition for found in self.found], chosen)

    def suggest_time(self) -> None:
        """Tell whoever listens that the input has a column of times, if it was not named."""
        if self.request.time is not None or not self._first or not log.isEnabledFor(logging.INFO):
            return
        with suppress(InputError):
            catalog, own = self._first.catalog(), self.found[0].series[0].name.partition("[")[0]
            keys = [key for entry, key in catalog if own in (entry.name, entry.family)]
            for entry, key in catalog:
                is_time = entry.type == "date" or plain_name(entry.name) in _TIME_NAMES
                if is_time and key in keys and entry.name != own:
                    name = shlex.quote(entry.name)
                    log.info(
                        "the rows were taken in the file's order. For its times, add --time %s",
                        name,
                    )
                    return

    def _find(self, source: Source) -> Found:
        request = self.request
        others = [request.time] if request.time is not None else []
        others += [*(request.where.names if request.where else []), *request.more]
        if request.within is not None and self.season is None:
            try:
                return source.find(request.series, [*others, request.within], request.time)
            except InputError:
                if request.within not in SEASONS or self.found:
                    raise
                self.season = request.within
        return source.find(request.series, others, request.time)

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
        return marks

    def check_lengths(self) -> None:
        """Raise InputError now if columns differ in length, where that is known before they are
        read.
        """
        for label, found in zip(self.labels, self.found, strict=True):
            if not found.complete:
                _check_lengths(label, found.series)

    def check_unchanged(self) -> None:
        """Raise InputError if a file has changed since its series were found."""
        for path in (path for found in self.found if not found.growing for path in found.files):
            # Not the change time, which a chmod or a backup also moves.
            if stamp(path)[:2] != self.stamps[path][:2]:
                raise InputError(
                    f"{path} changed while it was being read. Run again when nothing writes to it"
                )

    def load(self, workspace: Workspace) -> list[list[Series]]:
        """Make the series readable. Each input gets a list: the series, the time if there is one,
        the names in --where, `more`, and the column of --within.
        """
        parts = []
        for label, found in zip(self.labels, parse_texts(self.found, workspace), strict=True):
            series = found.complete(workspace) if found.complete else found.series
            if series[0].is_text:
                raise InputError(
                    f"{label}: {series[0].name} holds text, which is not numeric. Choose another"
                )
            if self.request.time is not None and series[1].is_text:
                dates = dates_in_text(series[1], label)
                dates = replace(dates, column=copy_of(dates.column, workspace, here=found.local))
                series = [dates if each.name == dates.name else each for each in series]
            _check_lengths(label, series)
            if found.costly or (found.local and workspace.remote):
                series = [
                    replace(s, column=copy_of(s.column, workspace, here=found.local))
                    for s in series
                ]
            elif self.request.more:
                series = read_together(series, workspace)
            parts.append([without_markers(each, self.request.markers) for each in series])
        return parts


def _check_lengths(label: str, series: Sequence[Series]) -> None:
    first, *others = series
    for other in others:
        if other.column.length != first.column.length:
            raise InputError(
                f"{label}: {first.name} has {first.column.length} rows, but {other.name} "
                f"has {other.column.length}. Name a column of the same length"
            )


def label_of_all(labels: Sequence[str]) -> str:
    """One name for several inputs, such as "a.h5 and 2 more files"."""
    more = len(labels) - 1
    return labels[0] + (f" and {more:,} more file{('s' if more > 1 else '')}" if more else "")


def _digest(series: Series) -> str:
    digest = hashlib.sha256(series.column.dtype.str.encode())
    for block in series.column.blocks(0, series.column.length):
        digest.update(block.tobytes())
    return digest.hexdigest()
