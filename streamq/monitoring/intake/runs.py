"""Finding the files that a summary has not seen. Each is added, made to wait, or set aside."""

import fnmatch
import hashlib
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from streamq.errors import BeingWritten, InputError, unreadable
from streamq.monitoring.intake.readiness import is_abandoned
from streamq.monitoring.summary.storage import Run
from streamq.runtime.files import file_stamp
from streamq.sources.naming import differ_only_in_numbers, natural_order


@dataclass
class RunList:
    """The runs that a summary holds, and what this call found besides."""

    known: list[Run]
    new: dict[str, Run] = field(default_factory=dict)
    """The runs that are ready to be added, by the names that they were given."""
    set_aside: dict[str, str] = field(default_factory=dict)
    """The reason why each of some files cannot be added."""
    warnings: list[str] = field(default_factory=list)

    def wait_from(self, path: str, later: int) -> None:
        """Note that a file is being written, and that so many later ones wait with it."""
        others = f", and so do the {later:,} new files after it" if later else ""
        self.warnings.append(f"{path} is still being written. It waits for the next call{others}")

    def is_unchanged(self, path: str) -> bool:
        """Whether a new file is as it was when it was found."""
        return file_stamp(path)[:2] == [self.new[path].size, self.new[path].modified]

    def drop_changed(self) -> bool:
        """Leave out the first new file that has changed since it was found, and all after it."""
        for index, (path, _) in enumerate(new := list(self.new.items())):
            if not self.is_unchanged(path):
                self.new = dict(new[:index])
                self.wait_from(path, len(new) - index - 1)
                return True
        return False


def find_new_runs(
    paths: Sequence[str], known: list[Run], files_of: Callable[[str], Collection[str]], summary: str
) -> RunList:
    """Examine the files that are not known. `files_of` lists all that hold one file's series."""
    found, by_path = RunList(list(known)), {run.path: run for run in known}
    by_content = {run.sha256: run for run in known}
    unseen = [
        path
        for path in paths
        if not _is_unchanged_or_gone(path, by_path.get(os.path.abspath(path)))
    ]
    for index, path in enumerate(unseen):
        _refuse_a_pipe(path)
        try:
            run = fingerprint_run(path, files_of)
        except BeingWritten:
            if not is_abandoned(path):
                found.wait_from(path, len(unseen) - index - 1)
                break
            found.set_aside[path] = (
                f"{path} is empty or unfinished, and has not changed for over a day. Its writer "
                "may have crashed. Repair the file (for HDF5, with h5clear -s), or remove it"
            )
            continue
        except InputError as error:
            found.set_aside[path] = str(error)
            continue
        before, same = by_path.get(run.path), by_content.get(run.sha256)
        if before and before.sha256 != run.sha256:
            found.set_aside[path] = (
                f"{path} has changed since it was added to {summary}, which cannot take its old "
                "rows out. Restore the file, or put its new rows in a file of their own"
            )
        elif same is None:
            by_content[run.sha256] = found.new[path] = run
        elif same in found.known and (before or not os.path.exists(same.path)):
            by_content[run.sha256] = found.known[found.known.index(same)] = run  # touched or moved
        else:
            found.warnings.append(
                f"{path} is a copy of {same.path}, byte for byte, and is not added"
            )
    return found


def is_excluded(path: str, globs: Sequence[str]) -> bool:
    """Whether a glob matches the file's whole path, or its end."""
    whole = os.path.abspath(path)
    patterns = (
        pattern
        for glob in map(os.path.normpath, globs)
        for pattern in (os.path.abspath(glob), f"*/{glob}")
    )
    return any(whole == pattern or fnmatch.fnmatchcase(whole, pattern) for pattern in patterns)


def runs_after(path: str, given: Sequence[str], known: Sequence[Run]) -> list[int]:
    """The known runs that a file comes before, where names are all that there is to go by.

    It comes before a run whose name sorts later, if it is also named before that one, or if the
    two names differ only in their numbers.
    """
    places, own = (
        {os.path.abspath(each): place for place, each in enumerate(given)},
        os.path.abspath(path),
    )

    def is_later(other: str) -> bool:
        is_named_later = (
            places[other] > places[own] if other in places else differ_only_in_numbers(other, own)
        )
        return is_named_later and natural_order(other) > natural_order(own)

    if not (known and is_later(max((run.path for run in known), key=natural_order))):
        return []
    return [
        number for number, run in enumerate(known) if natural_order(run.path) > natural_order(own)
    ]


def _refuse_a_pipe(path: str) -> None:
    if path == "-" or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))):
        raise InputError(
            f"{path} is a pipe, which a summary could not know again. Save it to a file"
        )


def _is_unchanged_or_gone(path: str, run: Run | None) -> bool:
    return run is not None and file_stamp(path)[:2] in ([], [run.size, run.modified])


def fingerprint_run(path: str, files_of: Callable[[str], Collection[str]]) -> Run:
    """Return the file's size, time and SHA-256.

    Raises BeingWritten if it is not finished, and InputError if it cannot be added.
    """
    before, digest = file_stamp(path)[:2], hashlib.sha256()
    if before[:1] == [0]:
        raise BeingWritten(path)
    try:
        linked = sorted(set(map(os.path.realpath, files_of(path))) - {os.path.realpath(path)})
        for file in (path, *linked):
            with open(file, "rb") as stream:
                while data := stream.read(1 << 20):
                    digest.update(data)
    except OSError as error:
        raise unreadable(path, error) from None
    except InputError:
        if file_stamp(path)[:2] == before:
            raise
    if file_stamp(path)[:2] != before:
        raise BeingWritten(path)
    return Run(os.path.abspath(path), before[0], before[1], digest.hexdigest())
