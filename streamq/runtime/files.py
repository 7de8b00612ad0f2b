"""Writing files whole or not at all, and saying why a write failed."""

import errno
import glob
import math
import os
import resource
import stat
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from streamq.errors import InputError, ResourceError, StreamqError, Unwritable
from streamq.runtime import traces
from streamq.runtime.budget import format_size

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def partial_name(path: Path) -> Path:
    """A unique name beside the path, to write to until the file is whole."""
    return path.with_name(f"{path.name[:200]}.{os.urandom(6).hex()}.partial")


def remove_partials(path: Path) -> None:
    """Remove the partial files that killed runs left for this path.

    No other run may be writing it.
    """
    for partial in path.parent.glob(f"{glob.escape(path.name[:200])}.{'[0-9a-f]' * 12}.partial*"):
        with suppress(OSError):
            partial.unlink()


def largest_file() -> float:
    """The most bytes that this process may write to one file, as `ulimit -f` sets."""
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def write_failure(path: Path, error: OSError) -> StreamqError:
    """The error for a failed write: a ResourceError for a full disk, or else an InputError."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    if error.errno == errno.EFBIG and (limit := largest_file()) < math.inf:
        return ResourceError(
            f"cannot write {path}: it would pass the limit of {format_size(int(limit))} on the "
            "size of a file. Raise that with ulimit -f"
        )
    if error.errno in _DISK_FULL:
        return ResourceError(f"no room to write {path}: {cause}. Free space, or use another disk")
    return Unwritable(f"cannot write {path}: {cause}. Choose a path in a writable folder")


@contextmanager
def atomic(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    partial = traces.note_temporary(partial_name(target))
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(target)
        if durable:
            _sync_folder(target.parent)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        traces.remove_temporary(partial)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Some file systems refuse, and the file is whole anyway."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_is_for_text(path: Path) -> None:
    """Raise InputError if a file that would hold text is named as Parquet or netCDF."""
    if path.suffix.lower() in (".parquet", ".parq", ".pq", ".nc", ".nc4"):
        raise InputError(
            f"{path} would hold text, and not the format of its name. Name a .json or a .csv. In "
            "Python, pandas writes Parquet from the table, and to_xarray gives netCDF"
        )


def check_outputs(paths: Sequence[Path], inputs: Collection[str]) -> None:
    """Fail now, rather than after the work, if a path cannot or must not be written."""
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError(f"{paths[0]} is named for two outputs. Give each its own file")
    for path in paths:
        _check_output(path, inputs)


def _check_output(path: Path, inputs: Collection[str]) -> None:
    try:
        if path.exists():
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"{path} is a folder or a device. Name a file to write")
            if any(_is_same(path, other) for other in inputs):
                raise InputError(f"{path} is an input, and would be overwritten. Name another file")
        probe = partial_name(Path(os.path.realpath(path)))
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise write_failure(path, error) from None


def _is_same(path: Path, other: str) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(0) if other == "-" else os.stat(other))
    except OSError:
        return False


def file_stamp(path: str) -> list[int]:
    """A file's size, modification time and change time, or an empty list if it is absent."""
    try:
        status = os.stat(path)
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
