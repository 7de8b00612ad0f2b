"""What one call changes in a summary's list of runs: which leave it, which move, which join it."""

import logging
import os
import shlex
from functools import partial
from pathlib import Path
from typing import Any

from streamq.errors import InputError
from streamq.monitoring.intake.adding import Adder
from streamq.monitoring.intake.new_files import NewFiles
from streamq.monitoring.intake.runs import RunFinder, RunList, is_excluded, runs_after
from streamq.monitoring.removal import Removal, runs_named
from streamq.monitoring.settings import MonitorSettings
from streamq.monitoring.summary import storage
from streamq.pipeline.delivery import check_before_reading
from streamq.pipeline.options import MonitorArguments, names_in
from streamq.runtime.allocation import job_cores
from streamq.runtime.progress import Progress
from streamq.runtime.workspace import Workspace
from streamq.selection.inputs import Inputs
from streamq.selection.joining import label_of_all
from streamq.sources.paths import paths_in

log = logging.getLogger("streamq")


class Bookkeeping:
    """Checks a call's options and examines its files. It changes nothing until `update`."""

    def __init__(self, path: Path, arguments: MonitorArguments) -> None:
        with storage.opened(path, is_checked=False) as stored:
            old = stored.settings if stored else None
            self.settings = settings = MonitorSettings.of(arguments, old, str(path))
            self.files = NewFiles(str(path), settings, stored)
            asked = arguments.accept, arguments.accept_only, arguments.remove
            self.description = [stored and stored.checksum, settings.as_dict(), *asked]
            """All that decides the work, besides the inputs."""
            self.series_count = len(stored.keys) if stored else 0
            known, removed = (stored.runs, stored.removed) if stored else ([], [])
        self.runs = runs = RunList(list(known), list(removed))
        paths, self.notes = _paths_in(
            arguments.source,
            path,
            [*settings.exclude, *(settings.options.join or ())],
            may_be_none=bool(old),
        )
        check_before_reading(arguments, [*paths, str(path), *(run.path for run in known)])
        if os.path.realpath(path) in map(os.path.realpath, arguments.paths):
            raise InputError(f"{path} is the summary. Name another file for the output")
        finder = RunFinder(runs, self.files, str(path), Progress(arguments.progress))
        seeks_all = bool(arguments.remove or arguments.good_runs)
        finder.follow_moves(paths, arguments.workers or job_cores(), seeks_all=seeks_all)
        self.leaving = runs_named(names_in(arguments.remove), runs, str(path))
        finder.sort_the_rest(self.leaving)
        self.notes += self._usage_warnings(arguments)
        self._adder = Adder(path, settings, self.files, runs, partial(runs_after, paths))
        self._removal = Removal(self._adder, self.leaving) if self.leaving else None
        has_moves = (known, removed) != (runs.known, runs.removed)
        self._is_outdated = bool(old and not settings.lasting.items() <= old.items()) or (
            has_moves and os.access(os.path.dirname(os.path.realpath(path)), os.W_OK)
        )

    def inputs(self) -> list[Inputs]:
        """All that the update will read."""
        again = self._removal.paths if self._removal else []
        return [*self.files.inputs(again), *self.files.inputs(list(self.runs.new))]

    def update(self, workspace: Workspace) -> list[str]:
        """Take the leaving runs out, add every run that can be, and return the names of those."""
        adder, runs = self._adder, self.runs
        if self._removal:
            self._removal.carry_out(workspace)
        if added := adder.add_all(workspace):
            log.info(
                "added %d of the %d files that %s now holds",
                len(added),
                len(runs.known),
                adder.path,
            )
        elif self._is_outdated and not self._removal:
            adder.rewrite([], workspace)
        if runs.set_aside and not (runs.known or runs.removed):  # more likely a wrong option
            raise InputError(next(iter(runs.set_aside.values())))
        return added

    def _usage_warnings(self, arguments: MonitorArguments) -> list[str]:
        """The warnings about options that do not do what they seem to."""
        globs, notes = names_in(arguments.exclude), []
        staying = (run.path for run in self.runs.known if run not in self.leaving)
        if held := [path for path in staying if is_excluded(path, globs)]:
            notes.append(
                f"{arguments.summary} already holds {label_of_all(held)}, and --exclude takes no "
                f"rows out. For that, use --remove {shlex.quote(held[0])}"
            )
        if arguments.every not in (None, "file"):
            notes.append("a monitor's table has a row for each run. For --every, use streamq scan")
        return notes


def _paths_in(
    source: Any, summary: Path, exclude: list[str], *, may_be_none: bool
) -> tuple[list[str], list[str]]:
    """The files to consider, and a warning for each glob that matches none."""
    items = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("a summary takes only files, which it can know again. Save the values")
    own, paths, notes = os.path.realpath(summary), list[str](), list[str]()
    for item in items:
        try:
            paths += paths_in(item) or []
        except InputError as error:
            if not may_be_none:
                raise
            notes.append(str(error))  # the old runs may all be gone
    paths = [
        path
        for path in dict.fromkeys(paths)
        if os.path.realpath(path) not in (own, f"{own}.lock") and not is_excluded(path, exclude)
    ]
    if not (paths or may_be_none):
        raise InputError(f"there is no summary {summary} yet. Name the files to make it from")
    return paths, notes
