"""Store the text, JSON, table, figure and page of many calls, to show that a change moves none.

    python scripts/store_outputs.py before    # and again after the change
    diff -r before after

The calls on real files are made only where ../shared holds them.
"""

import io
import os
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import h5py
import numpy as np

import streamq
from streamq.cli.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared"
RUNS, START = 16, 1_767_225_600  # from the first of January 2026
SIMULATED = """
analyze run*.h5 -s x
analyze run*.h5 -s x --time t --slope --rate --where 'channel == 1'
analyze run*.h5 -s x --time t --rate --where 'channel == 2' --every 1d
analyze run*.h5 -s x --time t --rate --where 'channel == 3' --tolerance 50
analyze run*.h5 -s x --time t --rate --where 'channel == 4' --noise long --slope
analyze run*.h5 -s x --time t --within channel --slope
analyze run*.h5 -s x --time t --diff --method histogram --every 500
analyze run*.h5 --define 'r = x / (1 + channel)' --time t --start 100 --stop 9000
analyze run09.h5 run08.h5 run10.h5 -s counts --time t --slope
analyze run01.h5 -s x --trials 10 --layout contiguous --slope
analyze run01.h5 -s counts --trials 7 --ties ordinal
analyze run01.h5 -s x --stop 9
analyze run01.h5 -s channel --where 'channel == 0'
analyze long.npy --slope --memory 256MiB
scan run*.h5
scan run*.h5 -s x -s counts --time t --by channel --rate --slope
scan run*.h5 -s x --time t --by channel --every 2d --tolerance 1%
scan run*.h5 -s x --by channel --where 'x > 103' --alpha 0.01
scan run*.h5 -s x -s counts --time t --within channel
scan long.npy --memory 320MiB
monitor one run01.h5 -s x --time t --where 'channel == 1'
monitor one run0*.h5 --rate
monitor one run*.h5
monitor one --accept
monitor all run0[1-7].h5 -s x -s counts --time t --by channel --rate --tolerance 2
monitor all run0*.h5 run1[0-2].h5
monitor all run1[3-4].h5 --slope
monitor all --accept-only 1
monitor all run*.h5 --accept --fail-on-alert open
monitor untimed run0*.h5 -s x -s counts --exclude run03.h5
monitor untimed run1*.h5 --stale-after 9999w
monitor none run01.h5 -s x --by channel --where 'x > 1e9'
monitor young run01.h5 -s x --where 'x > 1e9'
monitor long long.npy
"""
REAL = """
analyze data/auger_public_2019_12_29.txt -s 5 --time 6 --slope --rate
analyze data/nile.csv -s volume --time year --slope
analyze data/quakes_swiss_1972_2021.csv -s magnitude --time time --rate --every 365d
analyze data/netcdf4_stations_ahccd.nc -s tasmax[0] --time time --slope --rate
analyze data/netcdf4_ooi_pco2.nc -s pco2_seawater --time time --rate
analyze data/fits_fermi_j0030.fits -s ENERGY --time TIME --rate
analyze data/root_ttree_hzz_jagged.root -s Muon_E --where 'NJet > 0'
analyze data/parquet_lsdb_sources.parquet -s mag --time mjd --where 'band == "r"'
scan data/fits_nicer_sgr1830.evt -s PI --by DET_ID --time TIME --rate
scan data/netcdf4_grid_tg_mean.nc -s tg_mean[1?,?] --time time --slope
scan data/netcdf3_arm_met.cdf --time time
scan data/legend_l200_cal_dsp.lh5
monitor auger data/auger_public_2019_12_29.txt -s 5 --time 6 --rate
"""


def write_runs() -> None:
    """Write a detector's daily runs. Channel 1 steps, 2 dies, 3 widens, 4 drifts, 5 loses data."""
    rng = np.random.default_rng(0)
    for run in range(1, RUNS + 1):
        rows, is_late = 6000 // (4 if run == 14 else 1), run > 10
        channel, t = rng.integers(8, size=rows), np.sort(rng.uniform(0, 80_000, rows))
        x = 100 + rng.normal(size=rows) * np.where(is_late & (channel == 3), 3, 1)
        x += 4 * (channel == 1) * (10 < run < 15) + 0.3 * run * (channel == 4)
        x[is_late & (channel == 5) & (rng.random(rows) < 0.3)] = np.nan
        columns = {"x": x, "counts": rng.poisson(3 + is_late, rows), "channel": channel}
        with h5py.File(path := f"run{run:02}.h5", "w") as file:
            for name, values in (columns | {"t": t + 86_400 * run}).items():
                file[name] = values[~(is_late & (channel == 2))]
            file["t"].attrs["units"], file["x"].attrs["units"] = "seconds since 2026-01-01", "keV"
        os.utime(path, (START + 86_400 * run,) * 2)
    np.save("long.npy", rng.normal(np.arange(3_000_000) // 2_000_000 * 0.1))
    os.utime("long.npy", (START,) * 2)


def calls() -> Iterator[str]:
    yield from SIMULATED.strip().splitlines()
    if SHARED.is_dir():
        os.symlink(SHARED / "data", "data")
        os.symlink(SHARED / "series", "series")
        yield from REAL.strip().splitlines()
        for path in sorted(Path("series").glob("*.csv.gz")):
            yield f"analyze {path} -s value --time time --slope --rate"


def store(call: str, files: str, folder: Path) -> None:
    """Make one call, and keep all that it prints and writes, less what differs from run to run."""
    with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
        code = main(shlex.split(f"{call} -q -o out.json {files}"))
    Path("out.txt").write_text(f"{call}\n{printed.getvalue()}exit code {code}\n")
    folder.mkdir(parents=True)
    for path in Path().glob("out.*"):
        content = path.read_bytes().replace(os.getcwdb(), b".")
        for ending in b'"', b".<":
            content = content.replace(streamq.__version__.encode() + ending, b"VERSION" + ending)
        (folder / path.name).write_bytes(content)
        path.unlink()


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    if target.exists():
        sys.exit(f"{target} exists. Name a new folder")
    # A figure or a table changes what is computed, so each call is made without them too.
    for name, files in ("plain", ""), ("full", "--table out.csv --plot out.png --report out.html"):
        with tempfile.TemporaryDirectory() as work, chdir(work):
            write_runs()
            for number, call in enumerate(calls(), 1):
                store(call, files, target / f"{number:02}-{name}")
