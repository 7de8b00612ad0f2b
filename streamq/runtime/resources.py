"""What a run is given, and the workspace that is opened on it."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from streamq.errors import InputError, ResourceError, whole_number
from streamq.runtime.allocation import job_scratch
from streamq.runtime.budget import Budget, memory_limit
from streamq.runtime.cluster import Cluster
from streamq.runtime.files import write_failure
from streamq.runtime.folders import Checkpoint, Scratch, WorkFolder
from streamq.runtime.forks import Forks
from streamq.runtime.progress import Progress
from streamq.runtime.workers import Threads, Workers
from streamq.runtime.workspace import Workspace

PathLike = str | os.PathLike[str]

_DASK_CLIENT_BYTES = 48 << 20


@dataclass(frozen=True)
class Resources:
    """The settings that decide how a result is reached, and never what it is."""

    memory: int | str | None = None
    workers: int | None = None
    scratch: PathLike | None = None
    checkpoint: PathLike | None = None
    scheduler: Any = None
    progress: bool = False
    stop: Event = field(default_factory=Event)
    may_fork: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("workers", self.workers, 1)
        if self.memory is not None:
            memory_limit(self.memory)

    @classmethod
    def pick(cls, given: dict[str, Any]) -> "Resources":
        """From the keywords of a front door. Others among them are ignored."""
        return cls(
            **{each.name: given[each.name] for each in fields(cls)[:6] if each.name in given}
        )

    @contextmanager
    def open(
        self, inputs: Sequence[str], identity: Callable[[], str], reserved: int, reader: int
    ) -> Iterator[Workspace]:
        """A workspace that is cleaned up on every way out.

        `identity` describes the run, to match it with a checkpoint. `reserved` and `reader` are
        the bytes needed once, and by each worker, besides the engine's own.
        """
        memory = memory_limit(self.memory)
        reserved += 0 if self.scheduler is None else _DASK_CLIENT_BYTES
        may_fork = self.may_fork and sys.platform == "linux"
        plan = partial(Budget.plan, memory, self.workers, reserved, reader, may_fork=may_fork)
        budget = plan()
        folder = self._folder(identity)
        succeeded = False
        try:
            if isinstance(folder, Checkpoint):
                budget = plan(capacity=folder.saved_capacity())
                folder.begin(budget.capacity)
            with ExitStack() as stack:
                threads = stack.enter_context(closing(Threads(budget.workers)))
                stack.callback(self.stop.set)  # ends the tasks that a failure leaves running
                workers: Workers = Forks(budget.workers) if budget.forks else threads
                if self.scheduler is not None:
                    workers = cluster = stack.enter_context(closing(Cluster(self.scheduler)))
                    cluster.check(inputs, folder)
                yield Workspace(
                    budget, folder, threads, workers, Progress(self.progress), self.stop
                )
            succeeded = True
        except MemoryError:
            raise ResourceError("out of memory. Lower --memory, or give the job more") from None
        finally:
            folder.close(succeeded)

    def _folder(self, identity: Callable[[], str]) -> WorkFolder:
        if self.checkpoint is not None:
            return Checkpoint(Path(self.checkpoint), identity())
        if self.scratch is None:
            return Scratch(job_scratch())
        parent = Path(self.scratch)
        if parent.exists() and not (parent.is_dir() and os.access(parent, os.W_OK)):
            raise InputError(f"the scratch path {parent} is not a writable folder. Name another")
        try:
            parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_failure(parent, error) from None
        return Scratch(parent)
