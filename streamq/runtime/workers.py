"""Where tasks run. Here are threads; forks.py and cluster.py have the other places."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import islice
from queue import SimpleQueue
from threading import Event, Thread
from typing import TypeVar

import numpy as np

T = TypeVar("T")

POLL_SECONDS = 0.1  # how soon a signal is noticed while tasks run
# just under the 32 MiB up to which glibc raises its mmap threshold
_LARGEST_REUSED_BYTES = 31 << 20


class Workers(ABC):
    """A place where `count` tasks can run at once."""

    count: int
    remote = False

    @abstractmethod
    def results(self, tasks: Sequence[Callable[[], T]], tick: Callable[[], None]) -> Iterator[T]:
        """The tasks' results, in order. `tick` is called often meanwhile, and may raise."""


class FutureWorkers(Workers):
    """Workers that answer each task with a future."""

    @abstractmethod
    def submit(self, task: Callable[[], T]) -> Future[T]: ...

    @abstractmethod
    def close(self) -> None: ...

    def result(self, future: Future[T]) -> T:
        """Wait briefly for a future's result. Raises TimeoutError if it is not ready."""
        return future.result(POLL_SECONDS)

    def results(self, tasks: Sequence[Callable[[], T]], tick: Callable[[], None]) -> Iterator[T]:
        waiting, running = iter(tasks), deque[Future[T]]()
        while True:
            running.extend(map(self.submit, islice(waiting, max(2 * self.count - len(running), 0))))
            if not running:
                return
            tick()
            try:
                result = self.result(running[0])
            except TimeoutError as error:
                if running[0].done() and running[0].exception() is error:
                    raise
            else:
                running.popleft()
                yield result


class Threads(FutureWorkers):
    """As many threads as the system allows, up to `count`. With none, the caller does the work."""

    def __init__(self, count: int) -> None:
        self.count, self._threads = count, list[Thread]()
        self._waiting = SimpleQueue[Callable[[], None] | None]()
        self._is_closed = False
        # Once glibc has freed a block this large, it reuses smaller ones rather than hand each back
        # to the kernel and fault the next one in. No page of this one is ever touched.
        np.empty(_LARGEST_REUSED_BYTES, np.uint8)

    def submit(self, task: Callable[[], T]) -> Future[T]:
        if len(self._threads) < self.count and (thread := started_thread(self._serve)):
            self._threads.append(thread)
        future = Future[T]()
        if self._threads:
            self._waiting.put(partial(_fulfil, future, task))
        else:
            _fulfil(future, task)
        return future

    def close(self) -> None:
        self._is_closed = True
        for _ in self._threads:
            self._waiting.put(None)
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        while (work := self._waiting.get()) and not self._is_closed:
            work()
            del work  # or its result would stay in memory until the next task comes


def started_thread(work: Callable[[], object]) -> Thread | None:
    """A thread that does the work, or None if the system refuses one."""
    thread = Thread(target=work, name="streamq", daemon=True)
    with suppress(RuntimeError):
        thread.start()
    return thread if thread.ident else None


def can_start_threads(count: int) -> bool:
    """Whether the system allows that many more threads at once."""
    release = Event()
    threads = [started_thread(release.wait) for _ in range(count)]
    release.set()
    for thread in filter(None, threads):
        thread.join()
    return all(threads)


def _fulfil(future: Future[T], task: Callable[[], T]) -> None:
    try:
        future.set_result(task())
    except BaseException as error:
        future.set_exception(error)
