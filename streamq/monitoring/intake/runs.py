"""Finding the files that a summary has not seen. Each is added, made to wait, or set aside."""

import fnmatch
import os
import shlex
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

from streamq.errors import BeingWritten, InputError
from streamq.monitoring.intake.identity import (
    Hashed,
    fingerprint_run,
    hashed_ahead,
    is_in_place,
    names_beside,
    oldest_rotations_first,
    sorts_before,
    unrotated,
)
from streamq.monitoring.intake.new_files import NewFiles
from streamq.monitoring.intake.readiness import is_abandoned
from streamq.monitoring.summary.storage import Run
from streamq.runtime.progress import Progress
from streamq.sources.naming import differ_only_in_numbers, natural_order


@dataclass
class RunList:
    """The runs that a summary holds, and what this call found besides."""

    known: list[Run]
    removed: list[Run]
    """The runs that were taken out, and stay out."""
    new: dict[str, Run] = field(default_factory=dict)
    """The runs that are ready to be added, by the names that they were given."""
    set_aside: dict[str, str] = field(default_factory=dict)
    """The reason why each of some files cannot be added."""
    warnings: list[str] = field(default_factory=list)

    def wait_from(self, path: str, later: int) -> None:
        """Note that a file is being written, and that so many later ones wait with it."""
        others = f", and so do the {later:,} new files after it" if later else ""
        self.warnings.append(f"{path} is still being written. It waits for the next call{others}")

    def leave_for_later(self, paths: Sequence[str], reason: str) -> None:
        """Leave some new files for a later call."""
        self.warnings += (f"{path} waits for a later call: {reason}" for path in paths)
        self.new = {path: run for path, run in self.new.items() if path not in paths}

    def drop_changed(self) -> bool:
        """Leave out the first new file that has changed since it was found, and all after it."""
        for index, (path, run) in enumerate(new := list(self.new.items())):
            if not is_in_place(run):
                self.new = dict(new[:index])
                self.wait_from(path, len(new) - index - 1)
                return True
        return False


class RunFinder:
    """Sorts a call's files into runs that were moved, copies, changed runs and new ones."""

    def __init__(self, runs: RunList, files: NewFiles, summary: str, progress: Progress) -> None:
        self._runs, self._files, self._summary, self._progress = runs, files, summary, progress
        self._found = dict[str, Run | InputError]()
        """Each file that is not yet accounted for, or why it cannot be read."""

    def follow_moves(self, paths: Sequence[str], workers: int, *, seeks_all: bool) -> None:
        """Examine the files, and give each run that has moved its present name.

        A run is also sought beside its old name, if another file has that, or if it `seeks_all`.
        """
        seen = [*self._runs.known, *self._runs.removed]
        lost = {run for run in seen if not is_in_place(run)}
        in_place, old_names = {run.path for run in set(seen) - lost}, {run.path for run in seen}
        digests = {run.sha256 for run in seen}
        unseen = oldest_rotations_first([p for p in paths if os.path.abspath(p) not in in_place])
        for path in unseen:
            _refuse_a_pipe(path)
        hashed = hashed_ahead(unseen, workers, self._progress)
        with self._files.scouting(unseen):
            for done, path in enumerate(unseen):
                self._progress.report("examining the files", done, len(unseen))
                if os.path.exists(path) or old_names.isdisjoint(_with_gz(os.path.abspath(path))):
                    self._found[path] = self._examined(path, digests, hashed.get(path))
        self._progress.clear()
        given = set(map(os.path.abspath, self._found))
        sought = {run.path for run in lost if seeks_all or run.path in given}
        others = {each: run for each, run in self._found.items() if isinstance(run, Run)}
        for path in sorted(
            {each for old in sought for each in names_beside(old)} - given - in_place
        ):
            with suppress(InputError):
                if os.path.isfile(path):
                    others[path] = fingerprint_run(path, digests, self._files.files_of)
        # Empty runs have the same content, and only their times tell which is which.
        for by_time, held in product((True, False), (self._runs.known, self._runs.removed)):
            for number, old in ((n, run) for n, run in enumerate(held) if run in lost):
                alike = (path for path, run in others.items() if self._is_moved(old, run, by_time))
                if moved := next(alike, None):
                    held[number] = others.pop(moved)
                    self._found.pop(moved, None)

    def sort_the_rest(self, leaving: Collection[Run]) -> None:
        """List each other file as new, or say why not. The `leaving` runs are being removed."""
        runs = self._runs
        by_content = {run.sha256: run for run in (*runs.removed, *runs.known)}
        changed = {run.path for run in runs.known if run not in leaving and not is_in_place(run)}
        changed &= set(map(os.path.abspath, self._found))
        for index, (path, run) in enumerate(self._found.items()):
            if isinstance(run, BeingWritten) and not is_abandoned(path):
                runs.wait_from(path, len(self._found) - index - 1)
                break
            if isinstance(run, InputError):
                runs.set_aside[path] = str(run)
            elif changed & {run.path, unrotated(run.path)}:  # it may have grown, and been rotated
                by_content.setdefault(run.sha256, run)
                name = path if run.path in changed else unrotated(path)
                runs.set_aside[path] = (
                    f"{name} has changed since it was added to {self._summary}. Restore it, or put "
                    f"its new rows in the place of the old with --remove {shlex.quote(name)}"
                )
            elif (same := by_content.setdefault(run.sha256, run)) is run or self._is_empty(path):
                runs.new[path] = run
            else:
                runs.warnings.append(f"{path} is a copy of {same.path}, and is not added")

    def _examined(self, path: str, digests: set[str], hashed: Hashed | None) -> Run | InputError:
        """A file's fingerprint, whose digest joins the others, or else why it has none."""
        try:
            run = fingerprint_run(path, digests, self._files.files_of, hashed)
        except BeingWritten:
            return BeingWritten(
                f"{path} is empty or unfinished, and has not changed for over a day. Its writer "
                "may have crashed. Repair the file (for HDF5, with h5clear -s), or remove it"
            )
        except InputError as error:
            return error
        digests.add(run.sha256)
        return run

    def _is_moved(self, old: Run, found: Run, by_time: bool) -> bool:
        """Whether a file is a run that is no longer in its place."""
        if old.sha256 != found.sha256 or by_time:
            return (old.sha256, old.modified) == (found.sha256, found.modified)
        has_its_name = os.path.basename(found.path) in _with_gz(os.path.basename(old.path))
        return has_its_name or not self._files.is_empty(found.path)

    def _is_empty(self, path: str) -> bool:
        """Whether a file is an empty run of its own, and not a gzipped copy of one."""
        is_a_copy = path.endswith(".gz") and os.path.exists(path.removesuffix(".gz"))
        return not is_a_copy and self._files.is_empty(path)


def is_excluded(path: str, globs: Sequence[str]) -> bool:
    """Whether a glob matches the file's whole path, or its end."""
    whole = os.path.abspath(path)
    patterns = (
        pattern
        for glob in map(os.path.normpath, globs)
        for pattern in (os.path.abspath(glob), f"*/{glob}")
    )
    return any(whole == pattern or fnmatch.fnmatchcase(whole, pattern) for pattern in patterns)


def runs_after(given: Sequence[str], path: str, known: Sequence[Run]) -> list[int]:
    """The known runs that a file comes before, where names are all that there is to go by.

    It comes before a run whose name sorts later, if it is also `given` before that one, or if the
    two names differ only in their numbers.
    """
    places = {os.path.abspath(each): place for place, each in enumerate(given)}
    own, last = (
        os.path.abspath(path),
        max((run.path for run in known), key=natural_order, default=""),
    )
    is_named_earlier = (
        places[last] > places[own] if last in places else differ_only_in_numbers(last, own)
    )
    if not (is_named_earlier and sorts_before(own, last)):
        return []
    return [number for number, run in enumerate(known) if sorts_before(own, run.path)]


def _with_gz(name: str) -> tuple[str, str]:
    """A name as it is plain, and as it is gzipped."""
    return name.removesuffix(".gz"), f"{name.removesuffix('.gz')}.gz"


def _refuse_a_pipe(path: str) -> None:
    if path == "-" or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))):
        raise InputError(
            f"{path} is a pipe, which a summary could not know again. Save it to a file"
        )
