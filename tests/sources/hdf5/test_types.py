"""Lists, enumerations, times and scales, as the libraries that use them write them."""

import datetime
import json

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pynwb
import pytest
import tables

from streamq import InputError, analyze, scan
from tests.helpers import assert_analyzed, assert_same, noisy, tiny_budget, write_h5

X = noisy(600)
COUNTS = np.arange(400) % 4
LISTS = np.split(X, COUNTS.cumsum()[:-1])


def lengths(command, path):
    return {each["name"]: each["length"] for each in json.loads(command("ls", path, "--json").out)}


@pytest.mark.parametrize("writer", ["h5py", "table", "pytables", "netcdf"])
def test_a_list_of_any_length_for_each_event(command, writer):
    cells, name = np.array(LISTS, object), "/amp"
    if writer == "h5py":
        with h5py.File("x.h5", "w") as file:
            file.create_dataset("amp", data=cells, dtype=h5py.vlen_dtype("f8"))
    elif writer == "table":
        rows, name = np.zeros(400, [("k", "i2"), ("amp", h5py.vlen_dtype("f8"))]), "/hits/amp"
        rows["amp"] = cells
        write_h5("x.h5", hits=rows)
    elif writer == "pytables":
        with tables.open_file("x.h5", "w") as file:
            array = file.create_vlarray("/", "amp", tables.Float64Atom())
            for cell in LISTS:
                array.append(cell)
    else:
        with netCDF4.Dataset("x.h5", "w") as file:
            file.createDimension("event", 400)
            file.createVariable("amp", file.createVLType("f8", "list"), "event")[:] = cells
    with h5py.File("x.h5", "a") as file:
        file["n"] = COUNTS
    assert lengths(command, "x.h5")[name] == 600
    with tiny_budget(64):
        assert_analyzed(analyze("x.h5", name, where="/n > 1"), X[COUNTS.repeat(COUNTS) > 1])
    assert {row.series: row.n_used for row in scan("x.h5")}.items() >= {
        name: 600,
        "/n": 400,
    }.items()
    assert "make a list the series" in command.error("analyze", "x.h5", "-s/n", f"--time={name}")


def test_the_units_of_an_nwb_file():
    start = datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC)
    session = pynwb.NWBFile("a session", "one", start)
    session.add_unit_column("amp", "amplitudes", index=True)
    session.add_unit_column("quality", "of the sorting")
    parts = np.split(X, [100, 350])
    for amp, quality in zip(parts, ["good", "noise", "good"], strict=True):
        session.add_unit(spike_times=np.arange(amp.size) / 10, amp=amp, quality=quality)
    with pynwb.NWBHDF5IO("x.nwb", "w") as file:
        file.write(session)
    rows = scan("x.nwb", "amp", time="spike_times", by="id", where="quality == 'good'")
    assert [row.group for row in rows] == [0, 2]
    assert_same(rows[1], analyze(parts[2]))
    assert "--by id" in analyze("x.nwb", "/units/amp").warnings[0]
    assert not any(row.series.endswith("_index") for row in scan("x.nwb"))


def test_pytables_times_of_64_bits(command):
    times = np.linspace(-3.5, 1.7e9, 600)[np.random.default_rng(0).permutation(600)]
    with tables.open_file("x.h5", "w") as file:
        table = file.create_table("/", "ev", {"t": tables.Time64Col(), "x": tables.Float64Col()})
        table.append(list(zip(times, X, strict=True)))
        file.create_earray("/", "t", tables.Time64Atom(), (0,)).append(times)
    assert "/ev/t" in lengths(command, "x.h5")
    for name in "/ev/t", "/t":
        result = analyze("x.h5", time=name)
        assert_analyzed(result, X[times.argsort()])
        assert (result.time_axis.start, result.time_axis.end) == pytest.approx((-3.5, 1.7e9))
    assert analyze("x.h5", where="t > '2001-09-09 01:46:40'").n_used == (times > 1e9).sum()


def test_an_enumeration_is_cut_by_its_names_whatever_their_codes(command):
    is_pulser = np.arange(600) % 3 == 0
    for path, codes in ("a.h5", {"pulser": 7, "beam": -1}), ("b.h5", {"pulser": -1, "beam": 7}):
        trigger = np.where(is_pulser, codes["pulser"], codes["beam"])
        write_h5(path, x=X, trigger=trigger.astype(h5py.enum_dtype(codes, "i1")))
    result = analyze("?.h5", "x", where="trigger in ('pulser')")
    assert_analyzed(result, np.tile(X[is_pulser], 2))
    assert "other meanings in b.h5" in result.warnings[0]
    assert_analyzed(analyze("a.h5", "x", where="trigger == 7"), X[is_pulser])
    assert "beam, pulser" in command.error("analyze", "a.h5", "-sx", "--where=trigger != 'Beam'")


def test_the_flags_of_cf_are_cut_by_their_meanings():
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("time", 600)
        file.createVariable("x", "f8", "time")[:] = X
        flags = file.createVariable("qc", "i1", "time")
        flags[:], flags.flag_values, flags.flag_meanings = np.arange(600) % 2, [0, 1], "good bad"
    assert_analyzed(analyze("x.nc", "x", where="qc == 'good'"), X[::2])


def test_pickled_text_names_the_format_that_can_be_read(command):
    pd.DataFrame({"x": X, "site": "north"}).to_hdf("x.h5", key="df")
    assert "format='table'" in command.error("scan", "x.h5", "-s", "/df/x", "--by", "site")
    assert list(lengths(command, "x.h5")) == ["/df/x"]


def test_the_columns_of_vaex():
    """The layout is that of vaex-hdf5 0.15, which needs too many packages to be installed here."""
    is_null, words = np.arange(600) % 7 == 0, ["r", "", "green"] * 200
    days = np.datetime64("2024-01-01", "ns") + np.arange(600).astype("m8[D]")
    columns = {
        "masked": {"data": np.where(is_null, 999_999, X), "mask": is_null},
        "nulls": {"data": X, "null_bitmap": np.packbits(~is_null, bitorder="little")},
        "day": {"data": days.view("i8")},
        "band": {
            "data": np.frombuffer("".join(words).encode(), "S1"),
            "indices": np.cumsum([0, *map(len, words)]),
        },
        "coded": {"indices/data": np.arange(600) % 2, "dictionary/data": [10, 20]},
    }
    with h5py.File("x.hdf5", "w") as file:
        group = file.create_group("table/columns")
        group.attrs["column_order"] = ",".join(columns)
        group.update({f"{name}/{k}": v for name, own in columns.items() for k, v in own.items()})
        group["day/data"].attrs["dtype"], group["band/data"].attrs["dtype"] = (
            "datetime64[ns]",
            "str",
        )
        group["coded"].attrs["type"] = "dictionary_encoded"
    for name in "masked", "/table/columns/nulls/data":
        assert_analyzed(analyze("x.hdf5", name, start=3), np.where(is_null, np.nan, X)[3:])
    cut = "day >= '2024-01-05' and band == 'green' and coded == 20"
    assert analyze("x.hdf5", "nulls", where=cut).n_used == (~is_null[5::6]).sum()
    assert len(scan("x.hdf5")) == 2


@pytest.mark.parametrize(
    ("attributes", "has_index", "expected"),
    [
        ({"scale_factor": 100.0}, True, 7.03),
        ({"psm_scale_factor": 10}, False, 70.3),
        ({"scale_factor": 0.01, "add_offset": 1.0}, True, 8.03),
        ({"scale_factor": 0.01}, False, 7.03),
        ({"scale_factor": 0.01}, True, 7.03),
        ({"scale_factor": 100.0}, False, 70_300),
    ],
)
def test_the_scale_factor_of_nrel_divides(attributes, has_index, expected):
    with h5py.File(write_h5("x.h5", wind=np.uint16([701, 703, 709] * 9)), "a") as file:
        file["wind"].attrs.update(attributes)
        if has_index:
            file["time_index"] = np.arange(27).astype("M8[D]").astype("S")
    result = analyze("x.h5", "wind")
    assert result.median == pytest.approx(expected)
    assert any("scale_factor" in each for each in result.warnings) == (expected > 1000)


def test_compressed_waveforms_are_not_taken_for_values():
    write_h5("x.lh5", **{"wf/encoded_data/flattened_data": np.arange(99, dtype="u1")})
    with pytest.raises(InputError, match="compressed waveforms"):
        analyze("x.lh5")
