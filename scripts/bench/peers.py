"""The programs that streamq is timed against. Usage: peers.py NAME FILE

Each reads /x and prints Spearman's ρ of it with the row number, which is the nearest statistic
that they offer, and is not ⟨Q⟩. None ranks the row numbers, which are ranks already, unless its
interface forces that.
"""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np


def polars(dataset: h5py.Dataset) -> float:
    import polars as pl

    frame = pl.DataFrame({"x": dataset[:]}).with_row_index("row")
    return frame.select(pl.corr("row", pl.col("x").rank())).item()


def duckdb(dataset: h5py.Dataset) -> float:
    import duckdb

    connection = duckdb.connect(config={"preserve_insertion_order": False})
    connection.execute("set enable_progress_bar = false")
    connection.register("events", {"x": dataset[:], "i": np.arange(len(dataset), dtype=np.uint32)})
    query = "select corr(i, r) from (select i, rank() over (order by x) as r from events)"
    return connection.sql(query).fetchall()[0][0]


def scipy(dataset: h5py.Dataset) -> float:
    from scipy.stats import spearmanr

    return spearmanr(np.arange(len(dataset)), dataset[:]).statistic


def read(dataset: h5py.Dataset) -> float:
    """Only reads, in whole chunks, and prints the last value."""
    chunk = dataset.chunks[0] if dataset.chunks else 1
    buffer = np.empty(chunk * max((1 << 20) // chunk, 1), dataset.dtype)
    for start in range(0, len(dataset), buffer.size):
        count = min(buffer.size, len(dataset) - start)
        dataset.read_direct(buffer, np.s_[start : start + count], np.s_[:count])
    return float(buffer[count - 1])


def polars_csv(path: str) -> float:
    import polars as pl

    frame = pl.read_csv(path, try_parse_dates=True)
    return frame.select(pl.corr(pl.col("time").rank(), pl.col("x").rank())).item()


def duckdb_parquet(path: str) -> float:
    import duckdb

    connection = duckdb.connect(config={"preserve_insertion_order": False})
    connection.execute("set enable_progress_bar = false")
    rows = "read_parquet(?, file_row_number = true)"
    ranks = f"select file_row_number as i, rank() over (order by x) as r from {rows}"
    return connection.execute(f"select corr(i, r) from ({ranks})", [path]).fetchall()[0][0]


def read_root(path: str) -> float:
    import uproot

    for batch in uproot.iterate({path: "events"}, step_size="50 MB", library="np"):
        last = batch["x"][-1]
    return float(last)


def read_fits(path: str) -> float:
    from astropy.io import fits

    return float(fits.getdata(path)["x"].astype(float)[-1])


def polars_groups(path: str) -> float:
    """ρ in the first channel."""
    import polars as pl

    with h5py.File(path) as file:
        frame = pl.DataFrame({name: file[name][:] for name in ("x", "channel")})
    rho = pl.corr(pl.int_range(pl.len()), pl.col("x").rank())
    return frame.group_by("channel").agg(rho=rho).sort("channel")["rho"][0]


def polars_record(folder: str) -> float:
    """The correlation of time with rank in the first channel of a folder of runs."""
    import polars as pl

    frames = []
    for path in sorted(Path(folder).glob("*.h5")):
        with h5py.File(path) as file:
            frames.append(pl.DataFrame({name: file[name][:] for name in file}))
    rho = pl.corr("time", pl.col("energy").rank())
    return pl.concat(frames).group_by("channel").agg(rho=rho).sort("channel")["rho"][0]


def loop(path: str) -> list[float]:
    """z of each column, from `analyze` on it in memory."""
    import streamq

    with h5py.File(path) as file:
        return [streamq.analyze(column).z for column in file["x"][:].T.copy()]


def commands(path: str) -> list[float]:
    """z of each field, from a command for each."""
    with h5py.File(path) as file:
        names = file["table"].dtype.names
    words = [sys.executable, "-m", "streamq", "analyze", path, "--json", "-q", "--memory=512MiB"]
    return [
        json.loads(subprocess.check_output([*words, f"--series=table/{name}"]))["z"]
        for name in names
    ]


if __name__ == "__main__":
    name, path = sys.argv[1:]
    if name in (
        on_files := {
            each.__name__: each
            for each in (
                polars_csv,
                duckdb_parquet,
                read_root,
                read_fits,
                polars_groups,
                polars_record,
                loop,
                commands,
            )
        }
    ):
        print(on_files[name](path))
    else:
        with h5py.File(path) as file:
            print({each.__name__: each for each in (polars, duckdb, scipy, read)}[name](file["x"]))
