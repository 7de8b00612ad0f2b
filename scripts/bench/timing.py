"""The wall time and the peak memory of a whole process and its children. For Linux."""

import os
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple

_POLL_SECONDS = 0.025


class Run(NamedTuple):
    seconds: float
    mebibytes: float
    output: str


def timed(command: Sequence[str], environment: Mapping[str, str]) -> Run:
    finished, peaks = Event(), [0]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:

        def watch() -> None:
            while not finished.wait(_POLL_SECONDS):
                peaks.append(_peak_kibibytes(process.pid))

        Thread(target=watch, daemon=True).start()
        output = process.communicate()[0]
        seconds = time.perf_counter() - started
        finished.set()
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} exited with code {process.returncode}")
    return Run(seconds, max(peaks) / 1024, output)


def warm_cache(paths: Iterable[str]) -> None:
    """Earlier cases push files out of the page cache, which would time the disk for some only."""
    os.sync()
    for path in paths:
        with open(path, "rb") as file:
            while file.read(1 << 20):
                pass


def _peak_kibibytes(pid: int) -> int:
    """The sum of the living processes' own peaks, which is at least the peak of their sum."""
    total = 0
    with suppress(OSError, IndexError):
        total += int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
        for thread in os.listdir(f"/proc/{pid}/task"):
            children = Path(f"/proc/{pid}/task/{thread}/children").read_text().split()
            total += sum(_peak_kibibytes(int(child)) for child in children)
    return total
