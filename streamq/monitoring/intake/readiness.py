"""Whether a file can be added yet: nothing still writes to it, and it does not crash its reader."""

import fcntl
import os
import resource
import signal
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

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


class Scout:
    """Tries files in a forked process, ahead of this one, so that a crash of HDF5 ends only that.

    One process serves until a file kills it, as a fork costs more than to open a small file.
    """

    def __init__(self, attempt: Callable[[str], object], paths: Sequence[str]) -> None:
        """Any exception of the `attempt` counts as an ordinary end."""
        self._attempt, self._waiting = attempt, deque(paths)
        self._faults: dict[str, str | None] = {}
        self._child: tuple[int, int] | None = None  # its process and its pipe

    def fatal_fault(self, path: str) -> str | None:
        """What ended the attempt on a file, if it killed its process."""
        if path not in self._faults and path not in self._waiting:
            self.close()
            self._waiting.appendleft(path)
        while path not in self._faults:
            if not (child := self._child or self._start()):
                return None
            has_survived = os.read(child[1], 1)
            self._faults[self._waiting.popleft()] = None if has_survived else self._cause_of_death()
        return self._faults[path]

    def close(self) -> None:
        """End the process, if there is one."""
        if self._child:
            os.kill(self._child[0], signal.SIGKILL)
            self._cause_of_death()

    def _start(self) -> tuple[int, int] | None:
        reading, writing = os.pipe()
        with suppress(OSError), warnings.catch_warnings(action="ignore"):  # our threads are idle
            self._child = os.fork(), reading
        if self._child and not self._child[0]:
            self._try_each(reading, writing)
        for end in [writing] if self._child else [reading, writing]:
            os.close(end)
        return self._child

    def _try_each(self, reading: int, writing: int) -> NoReturn:
        try:
            os.close(reading)  # so that it ends with its parent
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            signal.signal(signal.SIGPROF, signal.SIG_DFL)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            for path in self._waiting:
                signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)
                with suppress(Exception):
                    self._attempt(path)
                os.write(writing, b".")
        finally:
            os._exit(0)

    def _cause_of_death(self) -> str | None:
        assert self._child
        (process, pipe), self._child = self._child, None
        os.close(pipe)
        if (code := os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])) >= 0:
            return None
        return "never returned" if -code in (signal.SIGPROF, signal.SIGKILL) else "crashed"
