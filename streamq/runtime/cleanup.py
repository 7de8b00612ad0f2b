"""The temporary files and folders that now exist, for a process that has to exit at once."""

import shutil
from contextlib import suppress
from pathlib import Path

_paths: set[Path] = set()


def register(path: Path) -> Path:
    _paths.add(path)
    return path


def remove(path: Path) -> None:
    for _ in range(3):  # a task that is still running may add a file meanwhile
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
    _paths.discard(path)


def remove_all() -> None:
    for path in list(_paths):
        remove(path)
