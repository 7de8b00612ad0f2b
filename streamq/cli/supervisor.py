"""The command's work runs in a child process, so that it can always be stopped or explained.

On a damaged file the HDF5 library can spin without letting Python run, or crash. The parent stays
small, and only waits.
"""

import ctypes
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import NoReturn

from streamq.cli.console import say
from streamq.cli.exit_codes import BAD_INPUT, BUG, NO_RESOURCES, RESUMABLE, SIGNALLED
from streamq.errors import WORKER_KILLED, Stopped
from streamq.runtime import traces

# for the work to stop by itself: far less than a scheduler waits before it kills
_GRACE_SECONDS = 2.0
_POLL_SECONDS = 0.02  # too short for a person to notice
_PR_SET_PDEATHSIG = 1


class _StopRequest(Event):
    """An event that asks the work to stop.

    Checking it also pauses the work while the parent is paused.

    SIGSTOP cannot be caught, and so cannot be passed on.
    """

    def __init__(self, parent: int) -> None:
        super().__init__()
        self._status = Path(f"/proc/{parent}/stat")

    def is_set(self) -> bool:
        with suppress(OSError):
            while self._status.read_bytes().rpartition(b") ")[2].startswith(b"T"):
                time.sleep(_POLL_SECONDS)
        return super().is_set()


def stop_signals() -> list[int]:
    """The signals that ask the run to stop. SIGHUP is not one if it is ignored, as under nohup."""
    signals: list[int] = [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)
    return signals


def supervise(work: Callable[[Event], int], checkpoint: str | None) -> int:
    """Run `work` in a child process, with an event that asks it to stop, and return its exit code.

    It returns in the child, and the parent exits once the child has.
    """
    handled, parent = stop_signals(), os.getpid()
    signal.signal(signal.SIGCHLD, lambda *_: None)  # an ignored one would never arrive
    signal.pthread_sigmask(signal.SIG_BLOCK, [*handled, signal.SIGCHLD])
    traces.share()
    try:
        child = os.fork()
    except OSError:  # the job may have only one process, which a signal then ends at once
        signal.pthread_sigmask(signal.SIG_UNBLOCK, handled)
        return work(Event())
    if child:
        _wait_for(child, handled, checkpoint)
    if prctl := getattr(ctypes.CDLL(None), "prctl", None):
        prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(BUG)
    stop, heard = _StopRequest(parent), [int(signal.SIGTERM)]

    def ask_to_stop(number: int, _: object) -> None:
        heard.append(number)
        stop.set()

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for number in handled:
        signal.signal(number, ask_to_stop)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [*handled, signal.SIGCHLD])
    try:
        code = work(stop)
    except Stopped:
        os._exit(SIGNALLED + heard[-1])
    for number in handled:  # the work is done, and a late signal must not change the exit code
        signal.signal(number, signal.SIG_IGN)
    return code


def _wait_for(child: int, handled: list[int], checkpoint: str | None) -> NoReturn:
    heard, ended, status = 0, 0, 0
    while not (ended or heard):
        number = signal.sigwait([*handled, signal.SIGCHLD])
        heard = 0 if number == signal.SIGCHLD else number
        ended, status = os.waitpid(child, os.WNOHANG)
    deadline = time.monotonic() + _GRACE_SECONDS
    while not ended:
        os.kill(child, heard if time.monotonic() < deadline else signal.SIGKILL)
        time.sleep(_POLL_SECONDS)
        ended, status = os.waitpid(child, os.WNOHANG)
    traces.remove_temporaries_of(child)
    os._exit(_explain(child, os.waitstatus_to_exitcode(status), heard, checkpoint))


def _explain(child: int, code: int, heard: int, checkpoint: str | None) -> int:
    """Say why the child ended, if it could not, and return the exit code."""
    if 0 <= code < SIGNALLED:
        return code
    if heard or code > 0:
        number = heard or code - SIGNALLED
        stopped = f"stopped by {signal.Signals(number).name}"
        if checkpoint is None:
            say(f"{stopped}. With --checkpoint DIR, a stopped analysis can resume")
            return SIGNALLED + number
        say(f"{stopped}. The checkpoint is in {checkpoint}: run the same command to resume")
        return RESUMABLE
    if crash := traces.crash_in_hdf5(child, -code):
        say(crash)
        return BAD_INPUT
    if code == -signal.SIGKILL:
        say(WORKER_KILLED)
        return NO_RESOURCES
    say(f"ended by signal {-code}: {signal.strsignal(-code)}. If none was sent, report this")
    return SIGNALLED - code
