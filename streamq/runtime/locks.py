"""A lock that holds across the nodes of a cluster, and that ends with its holder.

The kernel's `flock` is not enough. GPFS keeps it to one node, as Lustre does when it is mounted
with localflock, and NFS with local_lock or nolock. Lustre with noflock has none. So the holder also
writes its host and a count into the file, every few seconds. A job that finds another host there
watches for the count to move.
"""

import errno
import fcntl
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from streamq.errors import InputError
from streamq.runtime.workers import started_thread

log = logging.getLogger("streamq")

_BEAT_SECONDS = 2.0  # between the holder's writes
_SILENT_BEATS = 10  # after which a holder is taken to be dead. A busy file server may delay a few
_LONG_DEAD_SECONDS = 600  # a file this old needs no watching, however the nodes' clocks differ


class Lock:
    """An exclusive lock on a file. It raises InputError with the `complaint` if another has it."""

    def __init__(self, path: Path, complaint: str) -> None:
        self._path, self._released = path, threading.Event()
        while True:
            self._descriptor = _open(path)
            try:
                is_ours = self._acquire(complaint)
            except BaseException:
                os.close(self._descriptor)
                raise
            if is_ours:
                break
            os.close(self._descriptor)
        self._beat(0)
        self._heart = started_thread(self._keep_beating)
        if not self._heart:
            log.warning("warning: no thread can be started, so %s guards only this node", path)

    def close(self) -> None:
        self._released.set()
        if self._heart:
            self._heart.join()
        try:
            self._path.unlink()
        except OSError:  # another user's, in a folder with the sticky bit
            with suppress(OSError):
                os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)

    def _acquire(self, complaint: str) -> bool:
        """Take the lock on the open file. False if that file is no longer the one at the path."""
        trusted_host = socket.gethostname().encode()
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(complaint) from None
            trusted_host = b""  # with no lock from the kernel, even this host must be watched
        try:
            status, holder = self._path.stat(), _read(self._path)
        except FileNotFoundError:  # the last holder has just removed it
            return False
        if not os.path.samestat(os.fstat(self._descriptor), status):
            return False
        is_recent = time.time() - status.st_mtime < _LONG_DEAD_SECONDS
        if holder and is_recent and holder.partition(b" ")[0] != trusted_host:
            for _ in range(4 * _SILENT_BEATS):
                time.sleep(_BEAT_SECONDS / 4)
                if not self._path.exists():
                    return False
                if _read(self._path) != holder:
                    raise InputError(complaint)
        return True

    def _keep_beating(self) -> None:
        count = 0
        while not self._released.wait(_BEAT_SECONDS):
            self._beat(count := count + 1)

    def _beat(self, count: int) -> None:
        with suppress(OSError):  # it may be another user's file, or the disk may be full
            line = f"{socket.gethostname()} {os.getpid()} {count}".ljust(100)
            os.pwrite(self._descriptor, line.encode(), 0)
            if count:
                os.fdatasync(self._descriptor)  # so that other nodes see it


def _open(path: Path) -> int:
    """Open the lock's file, so that other members of the group can too."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        try:
            return os.open(path, os.O_RDONLY)
        except PermissionError:
            path.unlink()  # a live holder would have left it readable
            return _open(path)
    with suppress(OSError):
        os.fchmod(descriptor, 0o666)  # whatever the umask
    return descriptor


def _read(path: Path) -> bytes:
    """The file's text, opened afresh: only then does NFS ask its server."""
    with suppress(OSError):
        return path.read_bytes()
    return b""
