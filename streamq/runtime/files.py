"""Writing files whole or not at all, and saying why a write failed."""

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamq.errors import InputError, ResourceError, StreamqError

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def partial_name(path: Path) -> Path:
    return path.with_name(f"{path.name[:200]}.{os.urandom(6).hex()}.partial")


def write_failure(path: Path, error: OSError) -> StreamqError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    if error.errno in _DISK_FULL:
        return ResourceError(f"no room to write {path}: {cause}. Free space, or use another disk")
    return InputError(f"cannot write {path}: {cause}. Choose a path in a writable folder")


@contextmanager
def atomic(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """A path to write to, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    partial = partial_name(target)
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def check_output(path: Path, inputs: Iterable[str | Path]) -> None:
    """Fail now, rather than after the work, if the path cannot or must not be written."""
    try:
        if path.exists():
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"{path} is a folder or a device. Name a file to write")
            if any(os.path.exists(other) and path.samefile(other) for other in inputs):
                raise InputError(f"{path} is an input, and would be overwritten. Name another file")
        probe = partial_name(Path(os.path.realpath(path)))
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise write_failure(path, error) from None


def stamp(path: str) -> list[int]:
    """Numbers that change when the file does. The change time also betrays a restored mtime."""
    try:
        status = os.stat(path)
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
