"""The series in a monitor's new files. Not every file need have them all."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

from streamq.errors import BeingWritten, InputError, UnknownSeries
from streamq.monitoring.intake.readiness import Scout, check_finished
from streamq.monitoring.settings import MonitorSettings
from streamq.monitoring.summary.storage import SummaryFile
from streamq.pipeline.job import request_of
from streamq.pipeline.run import owns_process
from streamq.scanning.choice import open_sets, series_sets
from streamq.selection.inputs import Inputs
from streamq.sources.hdf5.source import Hdf5Source
from streamq.sources.naming import is_pattern
from streamq.sources.opening import open_file
from streamq.sources.series import Source
from streamq.sources.text.parsing import Unparsed


class NewFiles:
    """The files that a call has examined, and the series that each one holds."""

    def __init__(self, summary: str, settings: MonitorSettings, stored: SummaryFile | None) -> None:
        self._summary, self._settings = summary, settings
        paths = {name for name, _ in (stored.keys if stored else ()) if "/" in name}
        grouped = frozenset(map(posixpath.basename, paths)).intersection(settings.options.formulas)
        self._request = replace(
            request_of(settings.options, settings.tables),
            by=settings.by,
            is_part=True,
            grouped=grouped,
        )
        self.homes: dict[str, str] = stored.settings.get("homes", {}) if stored else {}
        """The group in which each computed column was first made."""
        self._files: dict[str, tuple[Source, list[list[str]]]] = {}
        self.warnings: list[str] = []
        self._scout: Scout | None = None
        self.is_single = stored.is_single if stored else None
        """Whether the summary follows one series, as `analyze` would.

        Its first file settles that.
        """

    @contextmanager
    def scouting(self, paths: Sequence[str]) -> Iterator[None]:
        """Let one process try all these files, while the block examines them in that order."""
        self._scout = Scout(self._attempt, paths)
        with closing(self._scout):
            yield
        self._scout = None

    def files_of(self, path: str) -> set[str]:
        """Find the series of a file, and list the files that hold them."""
        check_finished(path)
        source = open_file(path, self._settings.options)
        if fault := self._fatal_fault(source):
            raise InputError(
                f"{path} is damaged: HDF5 {fault} on it. Copy it again from its source"
            )
        self._note_homes(source)
        sets = self._series_in(source)
        if any(found.growing for inputs in sets for found in inputs.found):
            raise BeingWritten(path)
        names = [[each.request.series or "", *each.request.more] for each in sets]
        count, wanted = sum(map(len, names)), self._settings.series
        if self.is_single is None:
            is_open_ended = self._settings.by is not None or any(map(is_pattern, wanted))
            self.is_single = count == 1 and len(wanted) <= 1 and not is_open_ended
        if self.is_single and count > 1:
            raise InputError(f"{path} has {count} series where {self._summary} follows one")
        files = {file for inputs in sets for found in inputs.found for file in found.files}
        for file in files - {path}:  # the members of a dataset, and the targets of links
            check_finished(file)
        self._files[path] = source, names
        return files

    def is_empty(self, path: str) -> bool:
        """Whether a file can be added, and has no rows at all."""
        try:
            self.files_of(path)
        except InputError:
            return False
        found = [each for inputs in self.inputs([path]) for each in inputs.found]
        if any(each.complete or isinstance(each, Unparsed) for each in found):  # not yet counted
            return not any(entry.length for entry in self._files[path][0].entries())
        return not any(each.series[0].column.length for each in found)

    def inputs(self, paths: Sequence[str]) -> list[Inputs]:
        """The inputs of each set of series that share their rows in the same files."""
        if self.is_single and paths:
            request = replace(self._request, series=self._files[paths[0]][1][0][0])
            return [Inputs([self._files[path][0] for path in paths], request)]
        places, together = defaultdict(list), defaultdict(list)
        for path in paths:
            for number, names in enumerate(self._files[path][1]):
                for name in names:
                    places[name].append((path, number))
        for name, found in places.items():
            together[tuple(found)].append(name)
        return [
            Inputs(
                [self._files[path][0] for path, _ in found],
                replace(self._request, series=first, more=tuple(rest)),
            )
            for found, (first, *rest) in together.items()
        ]

    @property
    def renamed(self) -> dict[str, str]:
        """The full name of each computed column that had one group at first, and now has more."""
        names = self._request.grouped & self.homes.keys()
        return {name: posixpath.join(self.homes[name], name) for name in names}

    def _fatal_fault(self, source: Source) -> str | None:
        if not (isinstance(source, Hdf5Source) and owns_process()):
            return None
        if self._scout:
            return self._scout.fatal_fault(source.label)
        with closing(Scout(self._attempt, [])) as scout:
            return scout.fatal_fault(source.label)

    def _attempt(self, path: str) -> None:
        check_finished(path)
        if isinstance(source := open_file(path, self._settings.options), Hdf5Source):
            self._series_in(source)

    def _note_homes(self, source: Source) -> None:
        """Note where a file's computed columns lie. One in several groups is named with each."""
        homes, grouped = self._request.homes_in(source), self._request.grouped
        self.homes = {name: own[0] for name, own in homes.items() if len(own) == 1} | self.homes
        if self.is_single or not (new := {name for name in homes if homes[name][1:]} - grouped):
            return
        self._request = replace(self._request, grouped=grouped | new)
        for path in list(self._files):
            self.files_of(path)

    def _series_in(self, source: Source) -> list[Inputs]:
        wanted = self._wanted_series_in(source)
        names = series_sets([source], wanted, self._request)
        sets, refused = open_sets([source], names, wanted, self._request)
        self.warnings += (f"{name} was left out: {error}" for name, error in refused)
        return sets

    def _wanted_series_in(self, source: Source) -> list[str]:
        """The wanted series that the file has. Of several, it may lack some."""
        wanted, found = self._settings.series, []
        for name in wanted if len(wanted) > 1 else ():
            try:
                first = series_sets([source], [name], self._request)[0][0]
                alone = replace(self._request, series=first, time=None, where=None, by=None)
                Inputs([source], alone)
                found.append(name)
            except UnknownSeries as error:
                self.warnings.append(str(error))
            except InputError:
                found.append(name)  # it is there, and its error comes when it is opened
        return found or wanted
