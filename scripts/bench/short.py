"""Many short series, monitors of compressed files, and files that try the memory budget."""

import os
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

import streamq
from bench.cases import FLAGS, PROGRAM, Case, has_z
from bench.timing import timed
from streamq.sources.indexing import MOST_SERIES

_BY_GROUP = ["-s=x", "--by=g"]


def short_cases(
    folder: Path, scale: float, grid: Path | None, releases: dict[str, str], suffix: str = ""
) -> Iterator[Case]:
    """Scans and monitors of many short series, beside those of some checked-out `releases`."""
    programs, scans = {suffix: PROGRAM}, {}
    for name, root in releases.items():
        programs[f", {name}"] = ["env", f"PYTHONPATH={root}", sys.executable, "-P", *PROGRAM[1:]]
    for name, groups, rows in ("tied groups", 4000, 500), ("tiny groups", 100_000, 20):
        if groups * scale <= MOST_SERIES:
            path = folder / f"{name}{suffix}.h5"
            first = write_groups(path, int(groups * scale) + 2, rows, is_tied=rows > 20)
            scans[name] = [str(path), *_BY_GROUP], first
    if grid:
        with h5py.File(grid) as file, h5py.File(path := folder / f"grid{suffix}.h5", "w") as copies:
            copies["tg_mean"] = cells = np.tile(file["tg_mean"], (1, max(int(scale), 1), 1))
        scans["grid"] = [str(path if scale > 1 else grid), "-s=tg_mean"], cells[:, 0, 0]
    for name, (words, first) in scans.items():
        check = partial(has_z, streamq.analyze(first).z)
        for end, program in programs.items():
            is_slow = scale > 1 or (name == "tiny groups" and end != suffix)
            yield Case(name + end, [*program, "scan", *words, *FLAGS], check, is_slow=is_slow)
    # A summary of so many series keeps 2,048 rows of each, and only histograms of any more.
    for name, held in ("monitor, channels", 1000), ("monitor, long channels", 10_000):
        old, new, summary = (
            folder / f"{name}{suffix}.{end}" for end in ("0.h5", "1.h5", "summary")
        )
        parts = [
            write_groups(path, int(1000 * scale) + 2, rows, night=rows)
            for path, rows in ((old, held), (new, 100))
        ]
        z = streamq.analyze(np.concatenate(parts)).z
        check = partial(has_z, z, tolerance=0.1 if held > 2048 else 0.02)
        for end, program in programs.items():
            before = folder / f"{name}{end}.before"
            timed([*program, "monitor", str(before), str(old), *_BY_GROUP, "-q"], os.environ)
            command = [*program, "monitor", str(summary), str(new), *FLAGS]
            restore = partial(shutil.copy, before, summary)
            yield Case(name + end, command, check, prepare=restore, is_slow=scale > 1)


def gzip_cases(folder: Path, rows: int) -> Iterator[Case]:
    """A compressed file that is added to a new summary, and the test of the file alone."""
    rng, path, summary = np.random.default_rng(0), folder / "events.gz.h5", folder / "gzip.summary"
    x, group = rng.standard_normal(rows, "f4"), rng.integers(16, size=rows, dtype="u1")
    counts = (1000 + 30 * x).astype("u2")
    with h5py.File(path, "w") as file:
        for name, values in {"x": x, "counts": counts, "g": group}.items():
            file.create_dataset(name, data=values, compression="gzip", shuffle=True)
    for name, command, words, first in (
        ("gzip floats", "analyze", ["-s=x"], x),
        ("gzip counts", "analyze", ["-s=counts"], counts),
        ("gzip channels", "scan", _BY_GROUP, x[group == 0]),
    ):
        check, words = partial(has_z, streamq.analyze(first).z), [str(path), *words, *FLAGS]
        yield Case(name, [*PROGRAM, command, *words], check)
        remove = partial(summary.unlink, missing_ok=True)
        command = [*PROGRAM, "monitor", str(summary), *words]
        yield Case(f"monitor, {name}", command, check, prepare=remove)


def tight_cases(folder: Path, rows: int) -> Iterator[Case]:
    """Files that try a budget of 256 MiB."""
    groups, more, parquet, fits = (
        folder / f"tight.{e}" for e in ("h5", "10.h5", "parquet", "fits")
    )
    x = write_wide_rows(parquet, fits)
    for name, words, first in (
        ("unequal groups", ["scan", groups, "--by=g"], write_unequal_groups(groups, rows // 5)),
        ("unequal groups × 10", ["scan", more, "--by=g"], write_unequal_groups(more, 2 * rows)),
        ("long strings", ["analyze", parquet, "--where=s != ''"], x),
        ("huge cells", ["analyze", fits], x[:40]),
    ):
        command = [*PROGRAM, *map(str, words), "-s=x", *FLAGS, "--memory=256MiB"]
        yield Case(f"256MiB, {name}", command, partial(has_z, streamq.analyze(first).z))


def write_groups(
    path: Path, groups: int, rows: int, *, night: int = 0, is_tied: bool = False
) -> np.ndarray:
    """Interleaved groups of that many rows each. Returns the values of the first."""
    rng, size = np.random.default_rng(night), groups * rows
    x = rng.poisson(20, size) if is_tied else rng.normal(size=size)
    with h5py.File(path, "w") as file:
        file["x"], file["g"] = x, np.arange(size) % groups
    return x[::groups]


def write_unequal_groups(path: Path, rows: int) -> np.ndarray:
    """Groups whose sizes fall off as a power. Returns the values of the first."""
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=rows), np.minimum(rng.zipf(1.5, rows), 300)
    with h5py.File(path, "w") as file:
        file["x"], file["g"] = x, group
    return x[group == 1]


def write_wide_rows(parquet: Path, fits_path: Path) -> np.ndarray:
    """The same values x, beside strings of 4 kB in one file and arrays of 8 MB in the other."""
    import pyarrow
    import pyarrow.parquet
    from astropy.io import fits

    x = np.random.default_rng(0).normal(size=100_000)
    pyarrow.parquet.write_table(pyarrow.table({"x": x, "s": ["a" * 4000] * x.size}), parquet)
    cells = fits.Column("w", "2000000E", array=np.zeros((40, 2_000_000), "f4"))
    fits.BinTableHDU.from_columns([fits.Column("x", "D", array=x[:40]), cells]).writeto(fits_path)
    return x
