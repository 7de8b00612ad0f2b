"""What a nightly job does: monitors of many channels, of many nights and of many small runs."""

import json
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

import streamq
from bench.cases import FLAGS, PROGRAM, Case

BY_CHANNEL = ["-s=energy", "--by=channel", "--time=time", "--rate"]
_OPTIONS = {"series": "energy", "by": "channel", "time": "time", "rate": True}


def nightly_cases(folder: Path, scale: float) -> Iterator[Case]:
    """Each monitor, with a scan of the same new rows beside it."""
    summary, report = folder / "nightly.summary", f"--report={folder / 'night.html'}"
    monitor = [*PROGRAM, "monitor", *BY_CHANNEL, *FLAGS, str(summary)]
    scan = [*PROGRAM, "scan", *BY_CHANNEL, *FLAGS]
    channels = max(int(1000 * scale), 4)
    runs = write_runs(folder / "nights", 365, 100 * channels, channels)
    yield Case("one night, scan", [*scan, runs[60]], partial(has_rows, 100 * channels))
    for night in 61, 365:
        streamq.monitor(growing := folder / "growing.summary", runs[: night - 1], **_OPTIONS)
        restore = partial(shutil.copy, shutil.copy(growing, folder / f"{night}.summary"), summary)
        check = partial(has_rows, 100 * channels * night)
        yield Case(f"night {night}", [*monitor, *runs[:night], report], check, prepare=restore)
    runs = write_runs(folder / "small", max(int(500 * scale), 8), 2000, 8)
    check, remove = partial(has_rows, 2000 * len(runs)), partial(summary.unlink, missing_ok=True)
    yield Case("small runs, scan", [*scan, *runs], check)
    yield Case("small runs, monitor", [*monitor, *runs], check, prepare=remove)
    runs = write_runs(folder / "wide", 7, 200 * channels, 10 * channels)
    streamq.monitor(before := folder / "wide.summary", runs[:-1], **_OPTIONS)
    yield Case(
        "256MiB, monitor of 10,000 series",
        [*monitor, *runs, "--memory=256MiB"],
        partial(has_rows, 7 * 200 * channels),
        prepare=partial(shutil.copy, before, summary),
    )


def write_runs(folder: Path, count: int, rows: int, channels: int) -> list[str]:
    """Write a run of eight hours for each night, and return their paths."""
    folder.mkdir()
    rng, paths = np.random.default_rng(8), [str(folder / f"run{n:04}.h5") for n in range(count)]
    for night, path in enumerate(paths):
        with h5py.File(path, "w") as file:
            file["energy"] = rng.normal(662, 3, rows).astype("f4")
            file["channel"] = rng.integers(channels, size=rows, dtype="u2")
            file["time"] = 1.7e9 + 86400 * night + np.sort(rng.uniform(0, 8 * 3600, rows))
    return paths


def has_rows(rows: int, output: str) -> bool:
    """Whether every row was used, and no more than chance was flagged in the steady channels."""
    results = json.loads(output)["results"]
    return sum(row["n_used"] for row in results) == rows and sum(e["flagged"] for e in results) < 3
