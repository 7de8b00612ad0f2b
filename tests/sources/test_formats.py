"""Parquet, ROOT, FITS, netCDF-3 and NeXus events, as their own libraries write them."""

import decimal
import os
import random
import sys
from pathlib import Path

import awkward as ak
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from astropy.io import fits
from astropy.table import Table

from streamq import analyze
from tests.helpers import assert_analyzed, assert_same, noisy, tiny_budget, write_h5

N = 300
X = noisy(N, 5).clip(-90, 90).round(2)
RANKS = X.argsort().argsort()
GAPS = np.arange(N) % 7 == 3
BANDS = np.array(["r", "g", "a long name " * 9 + "1", "a long name " * 9 + "2"])[np.arange(N) % 4]
DATES = pd.date_range("2020-01-01", periods=N, freq="D")[::-1]
COUNTS = np.random.default_rng(0).multinomial(N, np.ones(200) / 200)
EVENTS = {
    "x": ak.unflatten(X, COUNTS),
    "charge": ak.unflatten(RANKS % 2, COUNTS),
    "n": COUNTS,
    "t": -np.arange(200.0),
}


def parquet(path, table, **options):
    pq.write_table(pa.table(table), path, row_group_size=70, **options)
    return path


def root(path, table, kind="tree"):
    with uproot.recreate(path) as file:
        rows = len(next(iter(table.values())))
        parts = [
            {name: column[at : at + 70] for name, column in table.items()}
            for at in range(0, rows, 70)
        ]
        (file.mktree if kind == "tree" else file.mkrntuple)("events", parts[0])
        for part in parts[1:]:
            file["events"].extend(part)
    return path


def netcdf3(path, table):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.createDimension("time", None), file.createDimension("letters", 120)
        for name, column in table.items():
            if column.dtype.kind == "U":
                file.createVariable(name, "S1", ("time", "letters"))[:] = column.astype("S120")[
                    :, None
                ].view("S1")
            else:
                file.createVariable(name, "f8", "time")[:] = column
    return path


def saved(write):
    return lambda path, table: write(path, table) or path


def fits_table(path, table):
    fits.BinTableHDU(Table(table), name="EVENTS").writeto(path)


WRITERS = {
    "x.parquet": parquet,
    "x.root": lambda path, table: root(path, {k: ak.Array(v.tolist()) for k, v in table.items()}),
    "ntuple.root": lambda path, table: root(
        path, {k: ak.Array(v.tolist()) for k, v in table.items()}, "ntuple"
    ),
    "x.fits": saved(fits_table),
    "x.fits.gz": saved(fits_table),
    "x.cdf": netcdf3,
    "x.h5": lambda path, table: write_h5(path, **table | {"band": BANDS.astype(object)}),
    "x.csv": saved(lambda path, table: pd.DataFrame(table).to_csv(path, index=False)),
    "x.npy": saved(
        lambda path, table: np.save(
            path, np.rec.fromarrays(list(table.values()), names=list(table))
        )
    ),
    "store.h5": saved(
        lambda path, table: (
            pd.DataFrame(table).astype({"band": "category"}).to_hdf(path, key="df", format="table")
        )
    ),
}
TABLE = {"x": X, "t": -np.arange(N * 1.0), "band": BANDS}


@pytest.mark.parametrize("name", [*WRITERS, "in memory"])
def test_cuts_times_and_text_in_every_format(name):
    source = pd.DataFrame(TABLE) if name == "in memory" else [WRITERS[name](name, TABLE)] * 2
    x, repeats = "df/x" if name == "store.h5" else "x", 1 if name == "in memory" else 2
    with tiny_budget(64):
        result = analyze(
            source, x, start=5, stop=N, time="t", where=f"band != 'g' and band != '{BANDS[2]}'"
        )
        assert analyze(source, x, where="band == 'r'").n_used == repeats * N // 4
    assert_analyzed(result, X[5:][np.isin(np.arange(5, N) % 4, [0, 3])][::-1])


@pytest.mark.parametrize("name", list(WRITERS)[:6])
def test_damage_gets_one_line(command, name):
    content, rng = Path(WRITERS[name](name, TABLE)).read_bytes(), random.Random(0)
    assert " 300 " in command("ls", name).out
    for kept in (0.05, 0.5):
        Path(name).write_bytes(content[: int(kept * len(content))])
        assert name in command.error("analyze", name, "-s", "x")
    for _ in range(15):
        at = rng.randrange(len(content) - 8)
        Path(name).write_bytes(content[:at] + rng.randbytes(8) + content[at + 8 :])
        assert (
            "Traceback" not in command("analyze", name, "-s", "x", "--time", "t", code=(0, 2)).err
        )


@pytest.mark.parametrize(
    ("name", "module"),
    [("x.parquet", "pyarrow.parquet"), ("x.root", "uproot"), ("x.fits", "astropy.io.fits")],
)
def test_a_missing_extra_is_named(command, monkeypatch, name, module):
    WRITERS[name](name, TABLE)
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install {module.partition('.')[0]}" in command.error("ls", name)


@pytest.mark.parametrize(
    "column",
    [
        pa.array(2**62 + RANKS, mask=GAPS),
        pa.array(X.astype("f4"), mask=GAPS).dictionary_encode(),
        pa.array(
            [
                None if gap else 10**12 + decimal.Decimal(int(rank)) / 10**5
                for rank, gap in zip(RANKS, GAPS, strict=True)
            ]
        ),
        pa.array(RANKS.astype("datetime64[D]"), mask=GAPS),
        pa.array(RANKS, pa.timestamp("ms", "Asia/Tokyo"), mask=GAPS),
        pa.array(RANKS, pa.duration("us"), mask=GAPS),
    ],
    ids=lambda column: str(column.type),
)
def test_parquet_types(column):
    nested = pa.StructArray.from_arrays([column, column], ["s", "t"])
    path = parquet("x", {"x": column, "photons": nested}, write_statistics=False)
    for name in ("x", "photons.t"):
        assert_analyzed(
            analyze(path, name), RANKS[~GAPS] if "float" not in str(column.type) else X[~GAPS]
        )


def test_a_folder_of_parquet_parts(command):
    os.mkdir("run")
    Path("run/_SUCCESS").touch()
    for number, rows in enumerate(np.split(np.arange(N), 12)):
        pd.DataFrame({"x": X[rows]}, DATES[rows].rename("day")).to_parquet(
            f"run/part.{number}.parquet"
        )
    assert_analyzed(analyze("run"), X)
    assert_analyzed(analyze("run", time="day", where="day >= '2020-01-11'"), X[::-1][10:])
    assert " 300 " in command("ls", "run").out


def test_a_row_group_larger_than_a_task():
    x = noisy(4_500_000).astype("f4")
    pq.write_table(pa.table({"x": x}), "x", row_group_size=x.size)
    assert_same(analyze("x", memory="200MiB"), analyze(x))


@pytest.mark.parametrize("kind", ["parquet", "structs", "tree", "ntuple"])
def test_a_list_for_each_event(command, kind):
    x, charge = "x", "charge"
    if kind == "structs":
        events = {
            "mu": ak.zip({"x": EVENTS["x"], "charge": EVENTS["charge"]}),
            "n": COUNTS,
            "t": EVENTS["t"],
        }
        x, charge = "mu.x", "mu.charge"
        ak.to_parquet(ak.Array(events), "data", row_group_size=70)
    elif kind == "parquet":
        parquet("data", {name: ak.to_list(column) for name, column in EVENTS.items()})
    else:
        root("data", EVENTS, kind)
    with tiny_budget(64):
        result = analyze("data", x, where=f"n > 1 and {charge} == 1", start=3)
    assert_analyzed(result, X[3:][((COUNTS.repeat(COUNTS) > 1) & (RANKS % 2 == 1))[3:]])
    assert analyze("data", x, time="t").z == pytest.approx(
        analyze(X, time=EVENTS["t"].repeat(COUNTS)).z
    )
    assert "a list for each event" in command.error(
        "analyze", "data", "-s", "n", "--where", f"{x} > 0"
    )
    assert " 300 " in command("ls", "data", x).out


def test_lists_of_different_things_are_refused(command):
    path = parquet("x", {"a": [[1], [2, 3], [4]], "b": [[1, 2], [3], [4]]})
    assert "as many entries" in command.error("analyze", path, "-s", "a", "--where", "b > 0")


def test_fits_columns():
    table = Table(
        {
            "Pha": np.where(GAPS, -1, RANKS).astype("i2"),
            "OK": ~GAPS,
            "PAIR": np.c_[-X, X],
            "U": RANKS.astype("u2"),
        }
    )
    hdu = fits.BinTableHDU(table, name="EVENTS")
    bits = fits.Column("FLAGS", "10X", array=np.arange(10) == np.where(GAPS, 9, 0)[:, None])
    fits.BinTableHDU.from_columns(hdu.columns + bits, name="EVENTS").writeto("x.fits")
    for key, value in {"TNULL1": -1, "TSCAL1": -0.5, "TZERO1": 7, "TUNIT1": "keV"}.items():
        fits.setval("x.fits", key, value=value, ext=1)
    result = analyze("x.fits", "/events/PHA", where="pha < -3")
    assert_analyzed(result, -RANKS[~GAPS & (RANKS > 20)])
    assert result.units == "keV"
    for where in ("ok == true", "FLAGS[9] == 0"):
        assert_analyzed(analyze("x.fits", "EVENTS/PAIR[1]", where=where), X[~GAPS])
    assert analyze("x.fits", "U", where="U < 10").n_used == 10


def test_netcdf3_conventions():
    with netCDF4.Dataset("x.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("site", 2), file.createDimension("day", N)
        file.createVariable("day", "i4", "day")[:] = np.arange(N)
        file["day"].units = "days since 2020-01-01"
        x = file.createVariable("x", "i2", ("site", "day"))
        x.scale_factor = -0.01
        x[1] = np.ma.array(X, mask=GAPS)
    assert_analyzed(analyze("x.nc", "x[1]", where="day >= '2020-01-11'"), X[10:][~GAPS[10:]])


def test_nexus_events_and_even_axes():
    offsets = np.random.default_rng(0).permutation(N).astype("u4")
    with h5py.File("x.nxs", "w") as file:
        events = file.create_group("events")
        events.attrs["NX_class"] = "NXevent_data"
        events.update(
            x=X,
            event_time_offset=offsets,
            event_time_zero=np.arange(200.0),
            event_index=np.cumsum(COUNTS) - COUNTS,
        )
        events["event_time_offset"].attrs["units"], events["event_time_zero"].attrs["units"] = (
            "microsecond",
            "s",
        )
        file["probe/data"], file["probe/starting_time"] = 3.0 * np.arange(N), 5.0
        file["probe/starting_time"].attrs["rate"] = 10.0
    order = np.lexsort((offsets, np.arange(200).repeat(COUNTS)))
    assert_analyzed(analyze("x.nxs", "events/x", time="event_time"), X[order])
    result = analyze("x.nxs", "probe/data", time="time", where="time >= 6", slope=True)
    assert (result.n_used, result.slope) == (N - 10, pytest.approx(30))


def test_zarr_is_named(command):
    os.mkdir("x.zarr")
    Path("x.zarr/zarr.json").touch()
    assert "Zarr" in command.error("analyze", "x.zarr")
