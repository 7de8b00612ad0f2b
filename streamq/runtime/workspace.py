"""One mechanism for local workers, checkpoints and clusters.

A run is a fixed sequence of stages, and a stage is a list of pure tasks. Each task is named by its
place in that sequence, so to resume is to repeat the run and find most results already saved.
"""

import logging
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from io import FileIO
from pathlib import Path
from threading import Event
from typing import Any, Generic, TypeVar

from streamq.core.open_files import files_kept_open
from streamq.core.structs import struct
from streamq.errors import Stopped
from streamq.runtime import records
from streamq.runtime.allocation import is_in_ram
from streamq.runtime.blobs import Blob, Spool, memory_files
from streamq.runtime.budget import Budget
from streamq.runtime.files import largest_file
from streamq.runtime.folders import WorkFolder
from streamq.runtime.progress import Progress
from streamq.runtime.workers import Workers

log = logging.getLogger("streamq")

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_LITTLE_BYTES = 4 << 20  # of held data, up to which counting it again in each fork does not matter
_HEAVY = {"pyarrow", "uproot", "astropy"}  # large, and with threads of their own
_HEAVY_BYTES = 64 << 20  # the most that one of them adds to a fork
_MOST_MEMORY_FILES = 256  # in a stage. Each takes a descriptor, of which 1,024 is a usual limit
_DAMAGED = "a piece of the checkpoint in %s is damaged. Redoing it"


class Workspace:
    """Runs a run's tasks.

    Each must pickle, and returns a `kind`: a dataclass of numbers and arrays.
    """

    def __init__(
        self,
        budget: Budget,
        folder: WorkFolder,
        threads: Workers,
        workers: Workers,
        progress: Progress,
        stop: Event,
    ) -> None:
        self.capacity, self.remote = budget.capacity, workers.remote
        self._folder, self._workers, self._progress, self._stop = folder, workers, progress, stop
        self._threads, self._budget, self.worker_count = threads, budget, budget.workers
        self.spare_bytes = budget.spare
        """What the budget leaves for an optional library, beside the engine's tasks."""
        self.is_local = not (folder.resumable or workers.remote)
        """Whether its tasks all run on this machine, and are not to be resumed elsewhere."""
        self._whole_room = self._room = budget.kept if self.is_local else 0
        self._scope, self._stages = "", 0
        self._has_forks, self._memory_files, self._shared = budget.forks, list[FileIO](), 0

    def close(self) -> None:
        """Free what was held for forked workers. A gigabyte takes a core a quarter of a second."""
        list(self._threads.results([file.close for file in self._memory_files], lambda: None))

    def lend_to_tasks(self, unused_bytes: int) -> None:
        """Let the tasks have this much of what was reserved, in place of any earlier loan."""
        if not self._folder.resumable:  # saved work is for tasks of one size
            self.capacity = self._budget.capacity_with(unused_bytes)

    def can_spare(self, size: int) -> bool:
        """Whether there is room to spill so many bytes, which the run could do without.

        A checkpoint has none, as its stages must not depend on the space that happens to be free.
        """
        if not self.is_local:
            return False
        disk = self._folder.path.parent
        with suppress(OSError):
            if not is_in_ram(disk) and 2 * size < min(shutil.disk_usage(disk).free, largest_file()):
                return os.access(disk, os.W_OK)
        return size <= self._room

    def map(
        self,
        stage: str,
        task: Callable[[Item], Outcome],
        items: Sequence[Item],
        kind: type[Outcome],
        *,
        holds_gil: bool = False,
    ) -> Iterator[Outcome]:
        """Yield task(item) for each item, in order, so that sums do not depend on timing.

        A task that `holds_gil` spends its time in Python, so threads would only take turns at it.
        """
        workers = self._workers_for(len(items), holds_gil)
        task_with_spool = partial(_ignore_spool, task)
        outcomes = self._run(stage, self._next_name(), task_with_spool, items, kind, 0, workers)
        return (record for record, _ in outcomes)

    def spill(
        self,
        stage: str,
        task: Callable[[Item, Spool], Outcome],
        items: Sequence[Item],
        kind: type[Outcome],
        size: int | None,
        *,
        here: bool = False,
        for_forks: bool = False,
    ) -> list[tuple[Outcome, Blob]]:
        """Run tasks that also write `size` bytes in all (None if that is unknown), and list their
        blobs.

        `here` keeps them in this process, for input that no other can read. `for_forks` says that
        the tasks which read the blobs will hold the GIL, so that threads would be slow.
        """
        name = self._next_name()
        if size is None:
            allowance = self._room // 2 // len(items)
        else:
            allowance = sys.maxsize if size <= self._room else 0
        if not allowance:
            self._folder.prepare(size or 0, f"{name}.")
        # A fork would have to send what it holds back through a pipe.
        is_held = allowance and (size or 0) > _LITTLE_BYTES
        is_shared = is_held and for_forks and self._has_forks and len(items) <= _MOST_MEMORY_FILES
        is_shared = is_shared and (size or 0) < largest_file()  # which holds in memory too
        if size and is_shared and (files := memory_files(len(items))):
            self._memory_files += files.values()
            workers = self._workers_for(len(items), False)
            self._room, self._shared = self._room - size, self._shared + size
            return list(self._run(stage, name, task, items, kind, 0, workers, list(files)))
        workers = self._threads if here or is_held else self._workers_for(len(items), False)
        outcomes = list(self._run(stage, name, task, items, kind, allowance, workers))
        self._room -= sum(blob.size for _, blob in outcomes if blob.held is not None)
        return outcomes

    def once(self, compute: Callable[[], Outcome], kind: type[Outcome]) -> Outcome:
        """Run some stages, save only what they come to, and free all that they spilled."""
        name = self._next_name()
        path = self._folder.file(f"{name}.0.record")
        try:
            saved = records.load(path, kind, path) if self._folder.resumable else None
            if saved:
                return saved[0]
        except records.Damaged:
            log.warning(_DAMAGED, self._folder.path)
        outer = self._scope, self._stages, self._room, self._shared, self._memory_files
        self._scope, self._stages, self._memory_files = f"{name}.1.", 0, []
        try:
            record = compute()
            if self._folder.resumable:
                records.save(path, record)
            self._folder.discard(self._scope)
        finally:  # a monitor goes on after a file fails
            self.close()
            self._scope, self._stages, self._room, self._shared, self._memory_files = outer
        return record

    def _next_name(self) -> str:
        self._stages += 1
        return f"{self._scope}{self._stages}"

    def _run(
        self,
        stage: str,
        name: str,
        task: Callable[[Item, Spool], Outcome],
        items: Sequence[Item],
        kind: type[Outcome],
        allowance: int,
        workers: Workers,
        files: Sequence[Path] = (),
    ) -> Iterator[tuple[Outcome, Blob]]:
        stop = None if workers.remote else self._stop
        files = files or [self._folder.file(f"{name}.{index}.blob") for index in range(len(items))]
        jobs = [
            _TaskWithFiles(partial(task, item), kind, file, allowance, self._folder.resumable, stop)
            for item, file in zip(items, files, strict=True)
        ]
        done, warned = 0, False

        def tick() -> None:
            if self._stop.is_set():
                raise Stopped
            self._progress.report(stage, done, len(jobs))

        try:
            for record, blob, damaged in workers.results(jobs, tick):
                if damaged and not warned:
                    log.warning(_DAMAGED, self._folder.path)
                    warned = True
                done += 1
                yield record, blob
        finally:
            self._progress.clear()

    def _workers_for(self, tasks: int, holds_gil: bool) -> Workers:
        """The workers for a stage: threads if it has few tasks, or if forks would be too large."""
        held = self._whole_room - self._room - self._shared
        heavy = len(_HEAVY & sys.modules.keys())
        is_cheap = held < _LITTLE_BYTES and not heavy
        has_room = (
            held + heavy * _HEAVY_BYTES
        ) * self.worker_count <= self._room + self.spare_bytes
        is_forked = tasks > 2 and (is_cheap or (holds_gil and has_room))
        return self._workers if self.remote or is_forked else self._threads


class InMemory(Workspace):
    """A workspace for the work within one task. Nothing is shared out, saved or written to disk."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.remote, self.worker_count, self.spare_bytes = capacity, False, 1, 0

    def map(
        self,
        stage: str,
        task: Callable[[Item], Outcome],
        items: Sequence[Item],
        kind: type[Outcome],
        *,
        holds_gil: bool = False,
    ) -> Iterator[Outcome]:
        return map(task, items)

    def spill(
        self,
        stage: str,
        task: Callable[[Item, Spool], Outcome],
        items: Sequence[Item],
        kind: type[Outcome],
        size: int | None,
        *,
        here: bool = False,
        for_forks: bool = False,
    ) -> list[tuple[Outcome, Blob]]:
        spools = (Spool(Path("unused"), sys.maxsize, False, lambda: None) for _ in items)
        return [(task(item, out), out.finish()) for item, out in zip(items, spools, strict=True)]

    def once(self, compute: Callable[[], Outcome], kind: type[Outcome]) -> Outcome:
        return compute()


@struct
class _TaskWithFiles(Generic[Outcome]):
    """A task with its files. It runs on the worker, so saved work is verified in parallel too."""

    task: Callable[[Spool], Outcome]
    kind: type[Outcome]
    blob_path: Path
    allowance: int
    resumable: bool
    stop: Event | None

    def __call__(self) -> tuple[Outcome, Blob, bool]:
        self._poll()
        record_path = self.blob_path.with_suffix(".record")
        damaged = False
        try:
            if self.resumable and (saved := records.load(record_path, self.kind, self.blob_path)):
                return *saved, False
        except records.Damaged:
            damaged = True
        spool = Spool(self.blob_path, self.allowance, self.resumable, self._poll)
        try:
            with files_kept_open():
                record = self.task(spool)
            blob = spool.finish()
        except BaseException:
            spool.abandon()
            raise
        if self.resumable:
            records.save(record_path, record, spool.size, spool.checksum)
        return record, blob, damaged

    def _poll(self) -> None:
        if self.stop is not None and self.stop.is_set():
            raise Stopped


def _ignore_spool(task: Callable[[Any], Outcome], item: Any, _: Spool) -> Outcome:
    return task(item)
