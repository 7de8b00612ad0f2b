"""Stopping on a signal: ask the run to unwind, and exit without it if it is stuck."""

import os
import signal
import time
from threading import Event, Lock, Thread
from typing import NoReturn

from streamq.cli.console import say
from streamq.runtime import cleanup

RESUMABLE = 85
_GRACE_SECONDS = 2.0


class Signals:
    """The handlers do nothing. A thread hears the signal, even while the main one is blocked."""

    def __init__(self) -> None:
        self.stop = Event()
        self._number, self._exiting = 0, Lock()
        self._checkpoint: str | None = None
        self._heard, write_end = os.pipe()
        os.set_blocking(write_end, False)
        signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
        self._handled = [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            self._handled.append(signal.SIGHUP)
        for number in self._handled:
            signal.signal(number, lambda *_: None)

    def watch(self, checkpoint: str | None) -> None:
        self._checkpoint = checkpoint
        Thread(target=self._wait, name="streamq-signals", daemon=True).start()

    def ignore(self) -> None:
        """The work is done, and a late signal must not change the exit code."""
        self._exiting.acquire()
        for number in self._handled:
            signal.signal(number, signal.SIG_IGN)

    def exit(self) -> NoReturn:
        self._exiting.acquire()
        cleanup.remove_all()
        stopped = f"stopped by {signal.Signals(self._number).name}"
        if self._checkpoint is None:
            say(f"{stopped}. With --checkpoint DIR, a stopped analysis can resume")
            os._exit(128 + self._number)
        say(f"{stopped}. The checkpoint is in {self._checkpoint}: run the same command to resume")
        os._exit(RESUMABLE)

    def _wait(self) -> None:
        while self._number not in self._handled:
            self._number = os.read(self._heard, 1)[0]
        self.stop.set()
        time.sleep(_GRACE_SECONDS)
        self.exit()
