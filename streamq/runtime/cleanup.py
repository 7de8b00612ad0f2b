"""Temporary files and folders. They are traced, so that a stuck run's can be removed for it."""

import shutil
from contextlib import suppress
from pathlib import Path

from streamq.runtime import traces


def register(path: Path) -> Path:
    traces.add("temporary", str(path))
    return path


def remove(path: Path) -> None:
    for _ in range(3):  # a task that is still running may add a file meanwhile
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
    traces.discard("temporary", str(path))


def remove_left_by(pid: int) -> None:
    for path in traces.left_by(pid, "temporary"):
        remove(Path(path))
