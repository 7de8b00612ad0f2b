"""Tasks in forked processes, which scale where threads would queue for the GIL or for h5py.

The children are forked for one stage, so they inherit its tasks and only results are pickled.
"""

import ctypes
import fcntl
import os
import pickle
import select
import signal
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, NoReturn, TypeVar

from streamq.errors import WORKER_KILLED, InputError, ResourceError, StreamqError
from streamq.runtime import traces
from streamq.runtime.workers import POLL_SECONDS, Workers

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1
_NUMBER_BYTES = 8


class Forks(Workers):
    """Forked worker processes.

    They are for Linux and the command: a library must not fork its caller.
    """

    def __init__(self, spare: Workers) -> None:
        """The `spare` workers take over if the system refuses every fork."""
        self.count, self._spare = spare.count, spare

    def results(self, tasks: Sequence[Callable[[], T]], tick: Callable[[], None]) -> Iterator[T]:
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)  # or memory that is already freed would count again in every child
        with ExitStack() as stack:
            queue, enqueue = _pipe(stack)
            children = dict[int, int]()
            with suppress(OSError):  # the job may have no more processes
                children.update(
                    _fork(tasks, queue, stack) for _ in range(min(self.count, len(tasks)))
                )
            if not children:
                yield from self._spare.results(tasks, tick)
                return
            waiting = select.poll()
            for pipe in children:
                waiting.register(pipe, select.POLLIN)
            finished: dict[int, tuple[Any, BaseException | None]] = {}
            queued = 0
            for index in range(len(tasks)):
                while queued < min(index + 2 * self.count, len(tasks)):
                    os.write(enqueue, queued.to_bytes(_NUMBER_BYTES))
                    queued += 1
                tick()
                while index not in finished:
                    for pipe, _ in waiting.poll(1000 * POLL_SECONDS):
                        try:
                            finished.update(pickle.loads(_read(pipe, _read_number(pipe))))
                        except EOFError:
                            raise _death_of(children[pipe]) from None
                    tick()
                result, error = finished.pop(index)
                if error:
                    raise error
                yield result


def _pipe(stack: ExitStack) -> tuple[int, int]:
    ends = os.pipe()
    for end in ends:
        stack.callback(os.close, end)
    return ends


def _fork(tasks: Sequence[Callable[[], Any]], queue: int, stack: ExitStack) -> tuple[int, int]:
    """Start a child, and return the pipe of its results and its id."""
    parent, (results, out) = os.getpid(), os.pipe()
    stack.callback(os.close, results)
    with suppress(OSError):  # so that a child need not wait for a result to be read
        fcntl.fcntl(out, fcntl.F_SETPIPE_SZ, 1 << 20)
    try:
        with warnings.catch_warnings(action="ignore"):  # our other threads are idle
            child = os.fork()
        if not child:
            _serve(tasks, queue, out, parent)
    finally:
        os.close(out)
    stack.callback(os.waitpid, child, 0)
    stack.callback(os.kill, child, signal.SIGKILL)
    return results, child


def _death_of(child: int) -> StreamqError:
    ending = os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    crash = ending and traces.crash_in_hdf5(child, ending.si_status)
    return InputError(crash) if crash else ResourceError(WORKER_KILLED)


def _serve(tasks: Sequence[Callable[[], Any]], queue: int, out: int, parent: int) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with open(out, "wb") as pipe:
            while os.getppid() == parent:
                index = _read_number(queue)
                message = pickle.dumps({index: _outcome(tasks[index])}, pickle.HIGHEST_PROTOCOL)
                pipe.writelines([len(message).to_bytes(_NUMBER_BYTES), message])
                pipe.flush()
    finally:
        os._exit(1)


def _outcome(task: Callable[[], T]) -> tuple[T | None, BaseException | None]:
    try:
        return task(), None
    except BaseException as error:
        error.add_note(traceback.format_exc())
        return None, error


def _read_number(pipe: int) -> int:
    return int.from_bytes(_read(pipe, _NUMBER_BYTES))


def _read(pipe: int, size: int) -> bytearray:
    data = bytearray(size)
    unfilled = memoryview(data)
    while unfilled:
        if not (count := os.readv(pipe, [unfilled])):
            raise EOFError
        unfilled = unfilled[count:]
    return data
