"""The record of a whole detector: 20 runs of events, each with an energy, a channel and a time."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.stats import rankdata

import streamq
from bench import peers, series
from bench.cases import PROGRAM, Case, begins_with, has_z, is_first_near, is_near
from streamq.theory.folding import Fold

RUNS, CHANNELS = 20, 256
_FLAGS = ["-s=energy", "--time=time", "--json", "-q", "--memory=2GiB"]
_SCAN = ["--by=channel", "--rate"]


def record_cases(folder: Path, rows: int) -> Iterator[Case]:
    """Scans and analyses of the record, with Polars beside them."""
    paths, first, rho = write_record(folder / "record", rows)
    scan, analyze = ([*PROGRAM, command, *paths, *_FLAGS] for command in ("scan", "analyze"))
    is_right, table = partial(is_first_near, first), f"--table={folder / 'table.csv'}"
    command = [sys.executable, peers.__file__, "polars_record", str(folder / "record")]
    yield Case("polars, record", command, partial(begins_with, rho))
    yield Case("record", [*scan, *_SCAN], is_right)
    yield Case("record, histogram", [*scan, *_SCAN, "--method=histogram"], is_right)
    yield Case("record, --table", [*scan, *_SCAN, table], is_right)
    yield Case("record, 256MiB", [*scan, *_SCAN, "--memory=256MiB"], is_right)
    is_right = partial(is_near, _q_mean_of(_joined(paths, "energy"), folder), rise=0)
    yield Case("record as one series", analyze, is_right)
    options = ["--slope", "--rate", f"--plot={folder / 'record.png'}"]
    yield Case("record as one series, three options", analyze + options, is_right)
    yield Case("record as one series, --table", [*analyze, table], is_right)
    paths, first, _ = write_record(folder / "tenth", rows // 10)
    command = [*PROGRAM, "scan", *paths, *_FLAGS, *_SCAN]
    yield Case("record / 10", command, partial(is_first_near, first))


def gzip_record_cases(folder: Path, rows: int) -> Iterator[Case]:
    """The record as a detector writes it: its scan, its first monitor, and Polars."""
    paths, first, rho = write_record(folder / "gzip", rows, compression="gzip", shuffle=True)
    summary, is_right = folder / "record.summary", partial(is_first_near, first)
    command = [sys.executable, peers.__file__, "polars_record", str(folder / "gzip")]
    yield Case("polars, gzip record", command, partial(begins_with, rho))
    yield Case("gzip record", [*PROGRAM, "scan", *paths, *_FLAGS, *_SCAN], is_right)
    yield Case(
        "gzip record, monitor",
        [*PROGRAM, "monitor", str(summary), *paths, *_FLAGS, *_SCAN],
        partial(has_z, streamq.analyze(paths, "energy", where="channel == 0").z, tolerance=0.05),
        prepare=partial(summary.unlink, missing_ok=True),
    )


def write_record(folder: Path, rows: int, **filters: object) -> tuple[list[str], float, float]:
    """Write the runs: a line on a continuum, for an hour each, with a pause after it.

    Returns their paths, and the first channel's ⟨Q⟩ and correlation of rank with time.
    """
    folder.mkdir()
    rng, size = np.random.default_rng(6), rows // RUNS
    paths = [str(folder / f"run{run:02}.h5") for run in range(RUNS)]
    for run, path in enumerate(paths):
        line, continuum = rng.normal(662, 3, size), rng.exponential(400, size)
        columns = {
            "energy": np.where(rng.random(size) < 0.3, line, continuum).astype("f4"),
            "channel": rng.integers(CHANNELS, size=size, dtype="u2"),
            "time": 1.7e9 + 4000 * run + rng.exponential(3600 / size, size).cumsum(),
        }
        with h5py.File(path, "w") as file:
            for name, values in columns.items():
                file.create_dataset(name, data=values, **filters)
    is_first = _joined(paths, "channel") == 0
    energy, time = (_joined(paths, name)[is_first] for name in ("energy", "time"))
    return paths, _q_mean_of(energy, folder.parent), np.corrcoef(time, rankdata(energy))[0, 1]


def _joined(paths: list[str], name: str) -> np.ndarray:
    parts = []
    for path in paths:
        with h5py.File(path) as file:
            parts.append(file[name][:])
    return np.concatenate(parts)


def _q_mean_of(values: np.ndarray, folder: Path) -> float:
    with h5py.File(path := folder / f"alone-{values.size}.h5", "w") as file:
        file["x"] = values
    return series.truth(path, Fold(values.size))[0]
