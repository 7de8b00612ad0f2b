"""The work folder: private scratch that always goes, or a checkpoint that outlives a failure."""

import hashlib
import logging
import os
import re
import shutil
from abc import ABC, abstractmethod
from pathlib import Path

from streamq.errors import ResourceError
from streamq.runtime import traces
from streamq.runtime.allocation import is_in_ram
from streamq.runtime.budget import format_size
from streamq.runtime.files import write_failure
from streamq.runtime.locks import Lock

log = logging.getLogger("streamq")

_OWN_FILE = re.compile(r"streamq-([0-9a-f]{16})-(\d+)-[\d.]+\.(record|blob)(\.\w{12}\.partial)?")


class WorkFolder(ABC):
    """The folder in which a run's tasks keep their files."""

    path: Path
    resumable = False
    _prefix = ""
    _examined = False

    def file(self, name: str) -> Path:
        return self.path / f"{self._prefix}{name}"

    def prepare(self, size: int, name: str = "") -> None:
        """Make the folder, with room for `size` bytes, counting those already under `name`."""
        try:
            self.path.mkdir(mode=0o700, exist_ok=True)
            written = sum(file.stat().st_size for file in self._files(name)) if name else 0
            free = shutil.disk_usage(self.path).free
        except OSError as error:
            raise write_failure(self.path, error) from None
        option = "--checkpoint" if self.resumable else "--scratch"
        place = self.path if self.resumable else self.path.parent
        if size - written > free:
            raise ResourceError(
                f"the run needs {format_size(size - written)} of scratch space, and {place} has "
                f"{format_size(free)} free. Free some, or point {option} at a larger disk"
            )
        if size and not self._examined:
            self._examined = True
            if is_in_ram(self.path):
                log.warning(
                    "the scratch folder %s is in RAM (tmpfs), so its files count against the "
                    "job's memory. Point %s at a disk",
                    place,
                    option,
                )

    def discard(self, name: str) -> None:
        """Remove the files whose names begin with `name`."""
        for file in self._files(name):
            file.unlink(missing_ok=True)

    @abstractmethod
    def close(self, succeeded: bool) -> None: ...

    def _files(self, name: str) -> list[Path]:
        found = self.path.glob(f"{self._prefix}{name}*")
        return [file for file in found if file.suffix in (".record", ".blob")]


class Scratch(WorkFolder):
    """A folder of the run's own, made only if something has to be written."""

    def __init__(self, parent: Path) -> None:
        self.path = parent.absolute() / f"streamq-{os.urandom(8).hex()}"
        traces.note_temporary(self.path)

    def close(self, succeeded: bool) -> None:
        traces.remove_temporary(self.path)


class Checkpoint(WorkFolder):
    """A user's folder. Our files there are named for the inputs and options that made them."""

    resumable = True

    def __init__(self, path: Path, identity: str) -> None:
        self.path = path.absolute()
        self._run = hashlib.sha256(identity.encode()).hexdigest()[:16]
        complaint = (
            f"another run is using the checkpoint folder {self.path}. "
            "Wait for it, or give each run its own folder"
        )
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(self.path / "streamq.lock", complaint)
        except OSError as error:
            raise write_failure(path, error) from None

    def saved_capacity(self) -> int | None:
        """The task size of the work saved for this same run."""
        return next((int(own[2]) for own in self._own_files() if own[1] == self._run), None)

    def begin(self, capacity: int) -> None:
        """Adopt the files of this same run, and remove those of any other."""
        self._prefix = f"streamq-{self._run}-{capacity}-"
        found = self._own_files()
        stale = [own for own in found if not own[0].startswith(self._prefix)]
        if stale:
            same_run = stale[0][1] == self._run
            change = "the memory budget" if same_run else "the input, the options or streamq"
            log.warning(
                "%s changed since the checkpoint in %s was made. Starting over", change, self.path
            )
        if len(stale) < len(found):
            log.warning("resuming from the checkpoint in %s", self.path)
        self._remove(stale + [own for own in found if own[4]])

    def close(self, succeeded: bool) -> None:
        if succeeded:
            self._remove([own for own in self._own_files() if own[1] == self._run])
        self._lock.close()

    def _own_files(self) -> list[re.Match[str]]:
        return [own for own in map(_OWN_FILE.fullmatch, sorted(os.listdir(self.path))) if own]

    def _remove(self, files: list[re.Match[str]]) -> None:
        # Records first: a blob without a record is unfinished, but the reverse is damaged.
        for own in sorted(files, key=lambda own: own[3] == "blob"):
            (self.path / own[0]).unlink(missing_ok=True)
