"""The inputs of a run: their series are found and checked before any value is read."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from streamq.errors import InputError
from streamq.runtime.copying import copy_of
from streamq.runtime.files import stamp
from streamq.runtime.workspace import Workspace
from streamq.selection.markers import without_markers
from streamq.selection.where import Where
from streamq.sources.series import Series, Source
from streamq.sources.text.parsing import Unparsed, parse_texts


@dataclass(frozen=True)
class Request:
    series: str | None
    time: str | None
    where: Where | None
    rows: slice
    diff: bool
    allow_missing: bool
    markers: tuple[str, ...]
    """The spellings of a missing value."""


class Inputs:
    def __init__(self, sources: Iterable[Source], request: Request) -> None:
        self.request = request
        others = [request.time] if request.time is not None else []
        others += request.where.names if request.where else []
        self.labels, self.found = [], []
        for source in sources:
            self.labels.append(source.label)
            self.found.append(source.find(request.series, others, request.time))
        self.stamps = {path: stamp(path) for found in self.found for path in found.files}
        self.library = max(found.library for found in self.found)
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

    def load(self, workspace: Workspace) -> list[list[Series]]:
        """For each input: the series, then the time if there is one, then the names in --where."""
        parts = []
        for label, found in zip(self.labels, parse_texts(self.found, workspace), strict=True):
            first, *others = series = found.complete(workspace) if found.complete else found.series
            for each in series[: 1 + (self.request.time is not None)]:
                if each.is_text:
                    raise InputError(
                        f"{label}: {each.name} holds text, which is not numeric, nor a date like "
                        "2020-01-31. Choose another series"
                    )
            for other in others:
                if other.column.length != first.column.length:
                    raise InputError(
                        f"{label}: {first.name} has {first.column.length} rows, but {other.name} "
                        f"has {other.column.length}. Name a column of the same length"
                    )
            if found.costly or (found.local and workspace.remote):
                series = [
                    replace(s, column=copy_of(s.column, workspace, here=found.local))
                    for s in series
                ]
            parts.append([without_markers(each, self.request.markers) for each in series])
        return parts


def _digest(series: Series) -> str:
    digest = hashlib.sha256(series.column.dtype.str.encode())
    for block in series.column.blocks(0, series.column.length):
        digest.update(block.tobytes())
    return digest.hexdigest()
