"""Tasks on a dask.distributed cluster."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from typing import Any, TypeVar

from streamq.core import extras
from streamq.errors import InputError, ResourceError
from streamq.runtime.files import file_stamp, write_failure
from streamq.runtime.folders import WorkFolder
from streamq.runtime.workers import FutureWorkers
from streamq.version import __version__

T = TypeVar("T")

_COUNT_SECONDS = 1.0  # between counts of the workers, each of which is one message
_CONNECT_SECONDS = 10  # a scheduler that runs answers at once
# enough for workers that are starting, and short for a cluster that has none
_WORKER_WAIT_SECONDS = 15


class Cluster(FutureWorkers):
    """The workers of a dask.distributed scheduler, given by its address or by a client."""

    remote = True

    def __init__(self, scheduler: Any) -> None:
        self._distributed = extras.required("distributed", "--scheduler")
        self._owns_client = isinstance(scheduler, str)
        if not self._owns_client and not isinstance(scheduler, self._distributed.Client):
            raise InputError(f"scheduler must be an address or a Dask client, not {scheduler!r}")
        self._client = self._connect(scheduler) if self._owns_client else scheduler
        self._address = scheduler if self._owns_client else "that the client uses"
        self._executor: Executor = self._client.get_executor(pure=False)
        self.count, self._last_worker_seen, self._last_count = 1, time.monotonic(), 0.0

    def check(self, inputs: Sequence[str], folder: WorkFolder) -> None:
        """Fail now unless every worker has our version, and sees the inputs and the folder."""
        folder.prepare(0)
        token = folder.file("0.blob")
        try:
            token.touch()
        except OSError as error:
            raise write_failure(token, error) from None
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            sizes = {path: file_stamp(path)[:1] for path in inputs}
            faults = self._client.run(_fault, __version__, sizes, str(token), on_error="return")
            self.count = max(1, sum(self._client.nthreads().values()))
        except TimeoutError:
            raise self._no_workers() from None
        except OSError:
            raise self._lost() from None
        finally:
            token.unlink(missing_ok=True)
        for worker, fault in faults.items():
            if fault and not isinstance(fault, OSError):  # Dask replaces a worker that just died
                raise InputError(f"the Dask worker {worker} cannot take part: {fault}")

    def submit(self, task: Callable[[], T]) -> Future[T]:
        try:
            return self._executor.submit(task)
        except Exception:
            if self._client.status == "running":
                raise
            raise self._lost() from None

    def result(self, future: Future[T]) -> T:
        if self._client.status != "running":
            raise self._lost()
        self._count_workers()
        try:
            return super().result(future)
        except self._distributed.KilledWorker:
            raise ResourceError(
                "one task outlived several Dask workers, which may be short of memory. "
                "Lower --memory, or give the workers more"
            ) from None
        except (CancelledError, self._distributed.comm.CommClosedError):
            raise self._lost() from None

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone, and that is already reported
            self._executor.shutdown(wait=False)
        if self._owns_client:
            with suppress(Exception):
                self._client.close(timeout=2)

    def _count_workers(self) -> None:
        """Keep workers that arrive late busy too, and give up if there are none for too long."""
        if (now := time.monotonic()) < self._last_count + _COUNT_SECONDS:
            return
        try:
            threads = sum(self._client.nthreads().values())
        except OSError:
            raise self._lost() from None
        was_idle = now > self._last_count + _WORKER_WAIT_SECONDS + _COUNT_SECONDS
        self.count, self._last_count = max(threads, 1), now
        if threads or was_idle:
            self._last_worker_seen = now
        elif now > self._last_worker_seen + 2 * _WORKER_WAIT_SECONDS:
            raise self._no_workers()

    def _no_workers(self) -> ResourceError:
        return ResourceError(
            f"the scheduler {self._address} has no workers. Start some, and run again. "
            "With --checkpoint, the run then resumes"
        )

    def _connect(self, address: str) -> Any:
        try:
            return self._distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise ResourceError(
                f"cannot reach the Dask scheduler at {address}. Check the address, and that it runs"
            ) from None
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot use the scheduler address {address!r}: {error}. Write tcp://HOST:PORT"
            ) from None

    def _lost(self) -> ResourceError:
        return ResourceError(f"lost the Dask scheduler {self._address}. Restart it, and run again")


def _fault(version: str, sizes: dict[str, list[int]], token: str) -> str:
    if version != __version__:
        return f"it has streamq {__version__}, not {version}. Install the same version everywhere"
    for path, size in sizes.items():
        if file_stamp(path)[:1] != size or not os.access(path, os.R_OK):
            return f"it does not see the input {path}. Put it on a shared file system"
    folder = os.path.dirname(token)
    if not (os.path.exists(token) and os.access(folder, os.W_OK)):
        return f"it cannot write in {folder}. Put --scratch or --checkpoint on a shared file system"
    return ""
