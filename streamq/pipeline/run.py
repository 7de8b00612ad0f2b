"""The one place where a run is set up: its budget, workers, scratch, progress and stop signal."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from streamq.errors import InputError, ResourceError
from streamq.pipeline.options import Arguments, Resources
from streamq.runtime.allocation import job_scratch
from streamq.runtime.budget import MIB, Budget, bytes_for_table, memory_limit
from streamq.runtime.cluster import Cluster
from streamq.runtime.files import check_outputs, write_failure
from streamq.runtime.folders import Checkpoint, Scratch, WorkFolder
from streamq.runtime.forks import Forks
from streamq.runtime.progress import Progress
from streamq.runtime.workers import Threads, Workers
from streamq.runtime.workspace import Workspace
from streamq.selection.inputs import Inputs
from streamq.version import __version__

_DASK_CLIENT_BYTES = 48 << 20  # what importing distributed and connecting add

_command_stop = ContextVar[Event | None]("command_stop", default=None)
_command_warnings = ContextVar[Sequence[str]]("command_warnings", default=())
_NOT_JSON = {".csv", ".tsv", ".h5", ".hdf5", ".xlsx", ".fits", ".root"}


@contextmanager
def as_command(stop: Event, warnings: Sequence[str] = ()) -> Iterator[None]:
    """Let the runs in this block fork their workers, and end when a signal sets `stop`.

    Their results get the `warnings`, which are about the command line.
    """
    tokens = _command_stop.set(stop), _command_warnings.set(warnings)
    try:
        yield
    finally:
        _command_stop.reset(tokens[0])
        _command_warnings.reset(tokens[1])


def usage_warnings(arguments: Arguments, own_format: str | None = None) -> list[str]:
    """The warnings about options that do not do what they seem to.

    `own_format` is the ending of an output that is not written as JSON, if there is one.
    """
    warnings = list(_command_warnings.get())
    if Path(arguments.output or "").suffix.lower() in _NOT_JSON - {own_format}:
        warnings.append(
            f"{arguments.output} is written as JSON, whatever its name. For a table of the "
            "record's stretches, use --table FILE.csv"
        )
    if Path(arguments.table or "").suffix.lower() in _NOT_JSON - {".csv"}:
        warnings.append(f"{arguments.table} is written as CSV, whatever its name")
    return warnings


def owns_process() -> bool:
    """Whether this is the command, which may fork. A library must not fork its caller."""
    return _command_stop.get() is not None and sys.platform == "linux"


@contextmanager
def open_run(
    arguments: Arguments,
    inputs: Sequence[Inputs],
    description: Any,
    *,
    reserved: int = 0,
    held: int = 0,
    may_fork: bool = True,
) -> Iterator[Workspace]:
    """Open a workspace for reading the inputs, and clean it up on every way out.

    `description` is all that decides the result besides the inputs, so that a checkpoint of another
    run is never resumed. `reserved` is the memory that the caller needs for itself. It keeps
    `held` bytes while tasks run, which would count again in each forked worker.
    """
    # Links and virtual datasets lead to more files than were named.
    check_outputs(arguments.paths, {path for each in inputs for path in each.stamps})
    reserved += max((each.library for each in inputs), default=0)
    reserved += 0 if arguments.scheduler is None else _DASK_CLIENT_BYTES
    reserved += bytes_for_table(arguments.memory) if arguments.is_tabulated else 0
    plan = partial(_plan, arguments, inputs, reserved, held, may_fork and owns_process())

    def identity() -> str:
        asked = [description, arguments.is_tabulated and str(arguments.every)]
        return json.dumps([__version__, asked, *(each.fingerprint() for each in inputs)])

    budget, folder, succeeded = plan(), _work_folder(arguments, identity), False
    try:
        if isinstance(folder, Checkpoint):
            budget = plan(capacity=folder.saved_capacity())
            folder.begin(budget.capacity)
        with _open_workspace(arguments, inputs, budget, folder) as workspace:
            yield workspace
        succeeded = True
    except MemoryError:
        raise ResourceError("out of memory. Lower --memory, or give the job more") from None
    finally:
        folder.close(succeeded)


def _plan(
    resources: Resources,
    inputs: Sequence[Inputs],
    reserved: int,
    held: int,
    may_fork: bool,
    capacity: int | None = None,
) -> Budget:
    """Divide the budget. A side table is held once, and counts again in each worker."""
    joined = max(inputs, key=lambda each: each.side_bytes, default=None)
    size = joined.side_bytes if joined else 0
    reader = max((each.reader for each in inputs), default=0) + size
    plan = partial(
        Budget.plan, memory_limit(resources.memory), resources.workers, capacity=capacity
    )
    with suppress(InputError):
        return plan(reserved + size + held, reader + held, may_fork=may_fork)
    try:  # with no room for forks, one worker leaves the most for what is held
        return replace(plan(reserved + size, reader), workers=1, kept=0)
    except InputError as error:
        if not (joined and size > MIB):
            raise
        names = " and ".join(table.label for table in joined.sides)
        raise InputError(f"{error}, or join fewer lines than those of {names}") from None


@contextmanager
def _open_workspace(
    resources: Resources, inputs: Sequence[Inputs], budget: Budget, folder: WorkFolder
) -> Iterator[Workspace]:
    """Start the workers, and stop them when the block ends."""
    stop = _command_stop.get() or Event()
    with ExitStack() as stack:
        threads = stack.enter_context(closing(Threads(budget.workers)))
        stack.callback(stop.set)  # ends the tasks that a failure leaves running
        workers: Workers = Forks(threads) if budget.forks else threads
        if resources.scheduler is not None:
            workers = cluster = stack.enter_context(closing(Cluster(resources.scheduler)))
            cluster.check(sorted({path for each in inputs for path in each.shared_files}), folder)
        progress = Progress(resources.progress)
        with closing(Workspace(budget, folder, threads, workers, progress, stop)) as workspace:
            yield workspace


def _work_folder(arguments: Arguments, identity: Callable[[], str]) -> WorkFolder:
    if arguments.checkpoint is not None:
        return Checkpoint(Path(arguments.checkpoint), identity())
    if arguments.scratch is None:
        return Scratch(job_scratch())
    parent = Path(arguments.scratch)
    if parent.exists() and not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(f"the scratch path {parent} is not a writable folder. Name another")
    try:
        parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(parent, error) from None
    return Scratch(parent)
