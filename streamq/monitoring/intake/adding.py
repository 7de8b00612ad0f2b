"""Adding the new runs to a summary file.

A run that fails is set aside, and the others are added.
"""

import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from streamq.core.structs import struct
from streamq.errors import InputError, NotCovered, Unwritable
from streamq.monitoring.alerts.judging import alert_state_in
from streamq.monitoring.intake.identity import is_in_place
from streamq.monitoring.intake.new_files import NewFiles
from streamq.monitoring.intake.overlaps import Overlaps
from streamq.monitoring.intake.runs import RunList
from streamq.monitoring.settings import MonitorSettings
from streamq.monitoring.summary import storage
from streamq.monitoring.summary.packing import unpacked
from streamq.monitoring.summary.series_summary import AddedFiles
from streamq.monitoring.summary.storage import Run, SummaryFile
from streamq.monitoring.summary.update import Packed, Update
from streamq.runtime.workspace import Workspace
from streamq.scanning.sets import SeriesSet


class _SomeSetAside(Exception):
    """Ends an addition that has just set some of its runs aside."""


@struct
class Adder:
    """Adds a call's new runs. Each addition replaces the file whole, or leaves it as it was."""

    path: Path
    settings: MonitorSettings
    files: NewFiles
    runs: RunList
    runs_after: Callable[[str, Sequence[Run]], list[int]]
    """Where there are no times: the numbers of the known runs that a file comes before."""
    refuses_overlaps: bool = True

    def add_all(self, workspace: Workspace) -> list[str]:
        """Add every run that can be, and return their names."""
        runs, added, held = self.runs, list[str](), len(self.runs.known)
        late = [path for path in runs.new if self._later_runs(path)]  # each has its own place
        waiting = [[path] for path in late] + [[path for path in runs.new if path not in late]]
        while waiting:
            if not (paths := [path for path in waiting.pop(0) if path in runs.new]):
                continue
            try:
                self.rewrite(paths, workspace, held)
            except Unwritable:  # the fault is the summary's, and not a run's
                raise
            except _SomeSetAside:
                waiting.insert(0, paths)
            except NotCovered as lack:
                runs.leave_for_later(lack.paths, str(lack))
                waiting.insert(0, paths)
            except InputError as error:
                if runs.drop_changed():
                    waiting.insert(0, paths)
                elif len(paths) > 1:  # find which of them is at fault
                    waiting[:0] = paths[: len(paths) // 2], paths[len(paths) // 2 :]
                else:
                    self._set_aside(paths[0], str(error))
            else:
                runs.known += [runs.new.pop(path) for path in paths]
                added += paths
        return added

    def rewrite(self, paths: Sequence[str], workspace: Workspace, held: int = 0) -> None:
        """Write the summary again, with these files added and this call's lasting settings.

        It `held` so many runs before this call.
        """
        runs, settings = self.runs, self.settings
        with storage.opened(self.path) as stored:
            later = self._later_runs(paths[0]) if paths else []
            if stored and later and min(later) < settings.runs_without_rows:
                raise InputError(
                    f"{paths[0]} comes earlier than {runs.known[later[0]].path}, whose place in "
                    f"{self.path} an earlier release did not record. Rename the file to come last"
                )
            sets = self.sets_in(paths, workspace)
            numbers = {path: number for number, path in enumerate(paths, len(runs.known))}
            state = alert_state_in(stored)
            state = replace(state, keys=tuple(storage.renamed(state.keys, self.files.renamed)))
            if stored:
                stored.rename(self.files.renamed)
            arrival = AddedFiles(str(self.path), [], before_runs=later, judged=state.judged)
            update = Update(stored, sets, arrival, numbers)
            storage.write(
                self.path,
                self.settings_to_store(stored) | {"spellings": update.spellings},
                [*runs.known, *(runs.new[path] for path in paths)],
                self._then_check(update.series(workspace), paths, held),
                update.still_rejected,
                state,
            )
        runs.warnings += (note for each in sets if not each.groups for note in each.context.notes)

    def sets_in(self, paths: Sequence[str], workspace: Workspace) -> list[SeriesSet]:
        """Read the series of some files that have been examined."""
        options = self.settings.options
        return [SeriesSet(each, options, workspace) for each in self.files.inputs(paths)]

    def settings_to_store(self, stored: SummaryFile | None) -> dict[str, Any]:
        """The first call's settings, and all that later calls have added to them."""
        own = self.settings.to_store(
            stored.settings if stored else None, bool(self.files.is_single)
        )
        return own | {"homes": self.files.homes, "removed": list(map(astuple, self.runs.removed))}

    def _later_runs(self, path: str) -> list[int]:
        return [] if self.settings.options.time else self.runs_after(path, self.runs.known)

    def _set_aside(self, path: str, reason: str) -> None:
        self.runs.set_aside[path] = reason
        del self.runs.new[path]

    def _then_check(self, series: Packed, paths: Sequence[str], held: int) -> Packed:
        """Yield the series, and then raise an error if a file grew or repeats another's rows."""
        overlaps, first = Overlaps(held, len(self.runs.known)), len(self.runs.known)
        for key, data in series:
            if paths and self.settings.options.time and self.refuses_overlaps:
                overlaps.count(unpacked(data, without={"strips", "run_rows", "insides"}).runs)
            yield key, data
        if not all(is_in_place(self.runs.new[path]) for path in paths):
            raise InputError("a file changed while it was being read")
        names = [*(os.path.relpath(run.path) for run in self.runs.known), *paths]
        for run, other in (repeats := overlaps.found()).items():
            self._set_aside(
                paths[run - first],
                f"{names[run]} covers the time of {names[other]}, and may repeat its rows. To put "
                f"it in that one's place, add --remove {shlex.quote(names[other])}. If they are of "
                "different boards, part them with --by. If each run's clock restarts, drop --time",
            )
        if repeats:
            raise _SomeSetAside
