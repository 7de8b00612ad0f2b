"""Knowing a run again by its content, after it was moved, gzipped or rotated."""

import glob
import gzip
import hashlib
import os
import re
import zlib
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple

from streamq.errors import BeingWritten, InputError, unreadable
from streamq.monitoring.summary.storage import Run
from streamq.runtime.files import file_stamp
from streamq.runtime.progress import Progress
from streamq.runtime.workers import Threads
from streamq.sources.naming import natural_order

# What logrotate adds to a name: a count, or with `dateext` a date.
_ROTATION = re.compile(r"(?:\.(\d{1,3})|[-._]\d{8,10}|[-._]\d{4}-\d\d-\d\d)(?:\.gz)?$")


class Hashed(NamedTuple):
    """A file's size and time, and the digests of what it then held."""

    stamp: list[int]
    digests: list[Any]


def hashed_ahead(paths: Sequence[str], workers: int, progress: Progress) -> dict[str, Hashed]:
    """Hash some files at once. One that cannot be read is left out, and fails in its turn."""

    def attempt(path: str) -> None:
        with suppress(OSError):
            found[path] = Hashed(file_stamp(path)[:2], _digests_of(path))

    found, tasks = dict[str, Hashed](), [partial(attempt, path) for path in paths]
    with closing(Threads(workers)) as threads:
        list(threads.results(tasks, lambda: progress.report("hashing", len(found), len(paths))))
    return found


def fingerprint_run(
    path: str,
    known: Collection[str],
    files_of: Callable[[str], Collection[str]],
    hashed: Hashed | None = None,
) -> Run:
    """Return the file's size, time and SHA-256. One with a `known` digest is not opened as a table.

    `files_of` lists all that hold a file's series. Raises BeingWritten if it is not finished, and
    InputError if it cannot be added.
    """
    before = hashed.stamp if hashed else file_stamp(path)[:2]
    if before[:1] == [0]:
        raise BeingWritten(path)
    try:
        digests = hashed.digests if hashed else _digests_of(path)
        digest = next((each for each in digests if each.hexdigest() in known), digests[0])
        files = () if digest.hexdigest() in known else files_of(path)
        for file in sorted(set(map(os.path.realpath, files)) - {os.path.realpath(path)}):
            with open(file, "rb") as stream:
                hashlib.file_digest(stream, lambda: digest)
    except OSError as error:
        raise unreadable(path, error) from None
    except InputError:
        if file_stamp(path)[:2] == before:
            raise
    if file_stamp(path)[:2] != before:
        raise BeingWritten(path)
    return Run(os.path.abspath(path), before[0], before[1], digest.hexdigest())


def _digests_of(path: str) -> list[Any]:
    """The digest of a file's content. If it is gzipped, also that of its bytes, as of format 4."""
    if not os.path.isfile(path):
        return [hashlib.sha256()]
    with open(path, "rb") as stream:
        digests = [hashlib.file_digest(stream, "sha256")]
    with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.GzipFile(path) as inflated:
        digests.insert(0, hashlib.file_digest(inflated, "sha256"))
    return digests


def is_in_place(run: Run) -> bool:
    """Whether a run's file is where and as it was, by its size and its time."""
    return file_stamp(run.path)[:2] == [run.size, run.modified]


def names_beside(path: str) -> list[str]:
    """The files that a file may have become: itself, or one that gzip or logrotate named for it."""
    log = unrotated(path)
    found = glob.glob(f"{glob.escape(log)}[-._]*")
    return [path, *(each for each in found if log in (unrotated(each), each.removesuffix(".gz")))]


def unrotated(path: str) -> str:
    """The name of the log that a file was rotated from, as app.log for app.log.2.gz, or its own."""
    log = _ROTATION.sub("", path)
    return log if log != path and os.path.isfile(log) else path


def sorts_before(path: str, other: str) -> bool:
    """Whether a name comes before another. Those of one log pass from run to run, so none does."""
    return natural_order(path) < natural_order(other) and unrotated(path) != unrotated(other)


def oldest_rotations_first(paths: Sequence[str]) -> list[str]:
    """The paths in their order, but with the files of each log in the order of their writing."""
    logs = {path: unrotated(path) for path in paths}
    places = {log: place for place, log in enumerate(dict.fromkeys(logs.values()))}

    def age(path: str) -> tuple[int, bool, list[int], int]:
        count = (found := _ROTATION.search(path)) and found[1]
        return places[logs[path]], logs[path] == path, file_stamp(path)[1:2], -int(count or 0)

    return sorted(paths, key=age)
