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
                shared: dict[int, int] = {}
                peaks.append(_peak_kibibytes(process.pid, shared) + sum(shared.values()))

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
    for path in (each for named in map(Path, paths) for each in [*named.glob("*")] or [named]):
        with open(path, "rb") as file:
            while file.read(1 << 20):
                pass


def _peak_kibibytes(pid: int, shared: dict[int, int]) -> int:
    """The sum of the living processes' own peaks, which is at least the peak of their sum.

    `shared` gets the size of each file that they keep in memory, which no resident size counts.
    """
    total = 0
    with suppress(OSError, IndexError):
        total += int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
        for thread in os.listdir(f"/proc/{pid}/task"):
            children = Path(f"/proc/{pid}/task/{thread}/children").read_text().split()
            for child in children:
                total += _peak_kibibytes(int(child), shared)
        for link in os.scandir(f"/proc/{pid}/fd") if not shared else ():
            if os.readlink(link).startswith("/memfd:"):
                shared[link.stat().st_ino] = link.stat().st_size >> 10
    return total
