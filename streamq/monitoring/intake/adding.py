"""Adding the new runs to a summary file.

A run that fails is set aside, and the others are added.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamq.core.structs import struct
from streamq.errors import InputError, Unwritable
from streamq.monitoring.alerts.judging import alert_state_in
from streamq.monitoring.intake.new_files import NewFiles
from streamq.monitoring.intake.runs import RunList, runs_after
from streamq.monitoring.settings import MonitorSettings
from streamq.monitoring.summary import storage
from streamq.monitoring.summary.packing import packed
from streamq.monitoring.summary.series_summary import AddedFiles
from streamq.monitoring.summary.update import Packed, Update
from streamq.runtime.workspace import Workspace
from streamq.scanning.sets import SeriesSet

log = logging.getLogger("streamq")


@struct
class Adder:
    """Adds a call's new runs. Each addition replaces the file whole, or leaves it as it was."""

    path: Path
    settings: MonitorSettings
    files: NewFiles
    runs: RunList
    given: Sequence[str]
    """All the files that were named, in their order."""
    checksum: str | None
    """That of the summary before this call, if there is one."""
    has_new_settings: bool
    """Whether the call gives a lasting setting that the summary has yet to store."""

    def add_all(self, workspace: Workspace) -> list[str]:
        """Add every run that can be, and return their names."""
        runs, added = self.runs, list[str]()
        if self.settings.options.time is None:  # each late one has its own place
            late = [path for path in runs.new if runs_after(path, self.given, runs.known)]
            waiting = [[path] for path in late] + [[path for path in runs.new if path not in late]]
        else:
            waiting = [list(runs.new)]
        while waiting:
            if not (paths := [path for path in waiting.pop(0) if path in runs.new]):
                continue
            try:
                self.rewrite(paths, workspace)
            except Unwritable:  # the fault is the summary's, and not a run's
                raise
            except InputError as error:
                if runs.drop_changed():
                    waiting.insert(0, paths)
                elif len(paths) > 1:  # find which of them is at fault
                    waiting[:0] = paths[: len(paths) // 2], paths[len(paths) // 2 :]
                else:
                    runs.set_aside[paths[0]] = str(error)
                    del runs.new[paths[0]]
            else:
                runs.known += [runs.new.pop(path) for path in paths]
                added += paths
        if added:
            log.info(
                "added %d of the %d files that %s now holds", len(added), len(runs.known), self.path
            )
        elif self.has_new_settings:
            self.rewrite([], workspace)
        if runs.set_aside and not runs.known:  # more likely a wrong option than a bad run
            raise InputError(next(iter(runs.set_aside.values())))
        return added

    def rewrite(self, paths: Sequence[str], workspace: Workspace) -> None:
        """Write the summary again, with these files added and this call's lasting settings."""
        runs, settings = self.runs, self.settings
        with storage.opened(self.path) as stored:
            later = (
                runs_after(paths[0], self.given, runs.known)
                if paths and not settings.options.time
                else []
            )
            if stored and later and min(later) < settings.runs_without_rows:
                raise InputError(
                    f"{paths[0]} comes earlier than {runs.known[later[0]].path}, whose place in "
                    f"{self.path} an earlier release did not record. Rename the file to come last"
                )
            sets = [
                SeriesSet(each, settings.options, workspace) for each in self.files.inputs(paths)
            ]
            numbers = {path: number for number, path in enumerate(paths, len(runs.known))}
            state = alert_state_in(stored)
            if stored:
                stored.rename(self.files.renamed)
            arrival = AddedFiles(str(self.path), [], before_runs=later, judged=state.judged)
            update = Update(stored, sets, arrival, numbers)
            storage.write(
                self.path,
                settings.to_store(stored.settings if stored else None, bool(self.files.is_single))
                | {"homes": self.files.homes},
                [*runs.known, *(runs.new[path] for path in paths)],
                self._then_check_unchanged(update.series(workspace), paths),
                update.still_rejected,
                lambda: packed(
                    replace(state, keys=tuple(storage.renamed(state.keys, self.files.renamed)))
                ),
            )
        runs.warnings += (note for each in sets if not each.groups for note in each.context.notes)

    def _then_check_unchanged(self, series: Packed, paths: Sequence[str]) -> Packed:
        """Yield the series, and then raise an error if a file grew while they were made."""
        yield from series
        if not all(self.runs.is_unchanged(path) for path in paths):
            raise InputError("a file changed while it was being read")
