"""Whether a file can be added yet: nothing still writes to it, and it does not crash its reader."""

import fcntl
import os
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from streamq.errors import BeingWritten
from streamq.runtime.allocation import file_system_of

# A network file system may refuse a lease although nothing writes to the file.
_LOCAL = ("ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs", "tmpfs", "overlay")
_QUIET_SECONDS = 600  # far longer than a logger keeps its rows in a buffer
_ABANDONED_SECONDS = 86_400  # no run pauses for a day, and one night's delay is all that it costs
_CPU_SECONDS = 20  # to open a file. Waiting for a slow disk or a tape does not count


def check_finished(path: str) -> None:
    """Raise BeingWritten if a file has a writer, or has just changed where none can be seen.

    A file's own structure is no proof: one of HDF5 can look whole while a quarter is written.
    """
    if not os.path.isfile(path):
        return
    is_open = has_a_writer(path)
    if is_open or (is_open is None and _seconds_unchanged(path) < _QUIET_SECONDS):
        raise BeingWritten(path)


def has_a_writer(path: str) -> bool | None:
    """Whether a program has the file open to write, or None if that cannot be asked.

    Linux then refuses a read lease. It answers only the file's owner, and only for this machine.
    """
    if sys.platform != "linux" or file_system_of(Path(path)) not in _LOCAL:
        return None
    try:
        with open(path, "rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # ignored, where SIGIO would kill
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False


def is_abandoned(path: str) -> bool:
    """Whether the file has not changed for so long that its writer must have died."""
    return _seconds_unchanged(path) > _ABANDONED_SECONDS


def _seconds_unchanged(path: str) -> float:
    try:
        return abs(time.time() - os.stat(path).st_mtime)  # a wrong clock must not block it for good
    except OSError:
        return 0.0


def fatal_fault(attempt: Callable[[], object]) -> str | None:
    """What ended the attempt, if it killed its process. Any exception counts as an ordinary end."""
    try:
        with warnings.catch_warnings(action="ignore"):  # our other threads are idle
            child = os.fork()
    except OSError:
        return None
    if not child:
        try:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (_CPU_SECONDS, _CPU_SECONDS))
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            attempt()
        finally:
            os._exit(0)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if code >= 0:
        return None
    return "never returned" if -code in (signal.SIGXCPU, signal.SIGKILL) else "crashed"
