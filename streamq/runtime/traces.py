"""What each of the command's processes is doing, kept where it outlives a crash or a kill.

That is the file that it reads through HDF5, and the temporary files that it would remove.
"""

import json
import mmap
import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SLOTS, _SLOT_BYTES = 1024, 1 << 14  # only the pages that are written take memory
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)

_shared: mmap.mmap | None = None
_state: dict[str, list[str]] = {"reading": [], "temporary": []}
_lock = threading.Lock()


def share() -> None:
    """Keep traces from now on, in memory that forked processes have in common."""
    global _shared
    _shared = mmap.mmap(-1, _SLOTS * _SLOT_BYTES)


def add(kind: str, text: str) -> None:
    with _lock:
        _state[kind].append(text)
        _publish()


def discard(kind: str, text: str) -> None:
    with _lock:
        if text in _state[kind]:
            _state[kind].remove(text)
        _publish()


@contextmanager
def reading(label: str) -> Iterator[None]:
    add("reading", label)
    try:
        yield
    finally:
        discard("reading", label)


def left_by(pid: int, kind: str) -> list[str]:
    """The traces of a process that has ended."""
    text = _shared[_slot(pid) : _slot(pid) + _SLOT_BYTES].partition(b"\0")[0] if _shared else b""
    try:
        owner, state = json.loads(text)
    except ValueError:
        return []
    return list(state[kind]) if owner == pid else []


def crash_in_hdf5(pid: int, number: int) -> str | None:
    """The message for a process that this signal ended, if it crashed while reading a file."""
    files = left_by(pid, "reading")
    if number not in _CRASHES or not files:
        return None
    return (
        f"{files[-1]} is damaged: the HDF5 library crashed on it ({signal.Signals(number).name}). "
        "Copy it again from its source"
    )


def _slot(pid: int) -> int:
    return pid % _SLOTS * _SLOT_BYTES


def _publish() -> None:
    """Write this process's traces to its slot of the shared memory."""
    if _shared is not None:
        text = json.dumps([os.getpid(), _state]).encode()[: _SLOT_BYTES - 1] + b"\0"
        _shared[_slot(os.getpid()) : _slot(os.getpid()) + len(text)] = text


def note_temporary(path: Path) -> Path:
    """Note a temporary path, so that it is removed even if this process is killed."""
    add("temporary", str(path))
    return path


def remove_temporary(path: Path) -> None:
    """Remove a temporary file or folder, if it is there."""
    for _ in range(3):  # a task that is still running may add a file meanwhile
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
    discard("temporary", str(path))


def remove_temporaries_of(pid: int) -> None:
    """Remove the temporary paths of a process that has ended."""
    for path in left_by(pid, "temporary"):
        remove_temporary(Path(path))
