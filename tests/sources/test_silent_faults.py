"""Ordinary files that could be misread in silence, written by the libraries that users use."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import tables
import xarray as xr

from streamq import InputError, analyze, monitor, scan
from streamq.sources.unit_spellings import is_same_unit
from tests.helpers import noisy, write_h5

X = noisy(600)
Z = pytest.approx(analyze(X).z)
NETCDF = ["NETCDF4_CLASSIC", "NETCDF3_CLASSIC"]


def put(file, name, values, dimensions, **attributes):
    values = np.asarray(values)
    if values.dtype.kind == "S":
        values, dimensions = (
            values.view("S1").reshape(len(values), -1),
            [*dimensions, f"{name}_length"],
        )
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, "i4" if values.dtype == int else values.dtype, dimensions)
    variable.setncatts(attributes)
    variable[:] = values


@pytest.mark.parametrize("link", [h5py.SoftLink("/run3"), "hard"])
def test_a_group_with_a_second_link_counts_once_under_either_name(command, link):
    with h5py.File(
        write_h5("x.h5", **{f"run{n + 1}/x": X[200 * n :][:200] for n in range(3)}), "a"
    ) as file:
        file["latest"] = file["run3"] if link == "hard" else link
        file["run1/up"] = h5py.SoftLink("/")
    assert analyze("x.h5", "/run*/x").z == Z
    assert (analyze("x.h5", "/*/x").n_used, len(scan("x.h5")), len(scan("x.h5", "la*/x"))) == (
        600,
        3,
        1,
    )
    assert {"/latest/x", "/run3/x"} <= set(command("ls", "x.h5").out.split())


def test_a_master_without_its_data_names_the_link(command):
    with h5py.File("x.h5", "w") as file:
        file["data"] = h5py.ExternalLink("part.h5", "/data")
    assert all("part.h5" in command.error(name, "x.h5") for name in ("analyze", "scan"))


@pytest.mark.parametrize("form", NETCDF)
@pytest.mark.parametrize("layout", ["contiguous", "indexed", "profiles"])
def test_ragged_arrays(form, layout):
    stations = (
        np.arange(600) // 10 % 3
        if layout != "contiguous"
        else np.repeat([0, 1, 2], [100, 300, 200])
    )
    with netCDF4.Dataset("x.nc", "w", format=form) as file:
        put(file, "v", X, ["obs"]), put(file, "lat", [5.0, 6.0, 7.0], ["station"])
        put(file, "name", [b"east", b"a b", b"north"], ["station"], cf_role="timeseries_id")
        if layout == "contiguous":
            put(file, "size", np.bincount(stations), ["station"], sample_dimension="obs")
        elif layout == "indexed":
            put(file, "index", stations, ["obs"], instance_dimension="station")
        else:
            put(file, "size", np.full(60, 10), ["profile"], sample_dimension="obs")
            put(file, "index", stations[::10], ["profile"], instance_dimension="station")
    expected = {
        name: analyze(X[stations == n]).z for n, name in enumerate(["east", "a b", "north"])
    }
    for source in "x.nc", xr.load_dataset("x.nc"):
        assert "--by " in analyze(source, "v").warnings[0]
        assert analyze(source, "v").warnings[0].endswith("name")
        assert {row.group: row.z for row in scan(source, "v", by="name")} == pytest.approx(expected)
        one = analyze(source, "v", where="lat > 6")
        assert (one.z, one.warnings) == (pytest.approx(expected["north"]), [])


@pytest.mark.parametrize("form", NETCDF)
def test_times_as_characters_and_flags_with_masks(form):
    codes, times = np.arange(600) % 8, pd.date_range("2024", periods=600, freq="h")
    with netCDF4.Dataset("x.nc", "w", format=form) as file:
        put(file, "v", X[::-1], ["row"])
        put(file, "Times", times[::-1].strftime("%F_%T").to_numpy("S"), ["row"])
        masks = {"flag_masks": np.int32([3, 3, 4]), "flag_meanings": "good dark noisy"}
        put(file, "qc", codes, ["row"], flag_values=np.int32([0, 1, 4]), **masks)
        put(file, "bits", codes, ["row"], **masks)
    assert analyze("x.nc", "v", time="Times").z == Z
    for cut, count in {"qc == 'good'": 150, "qc != 'noisy'": 300, "bits == 'good'": 450}.items():
        assert analyze("x.nc", "v", where=cut).n_used == count
    with pytest.raises(InputError, match="good, dark, noisy"):
        analyze("x.nc", "v", where="qc == 'fine'")


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("atom", [tables.Float32Atom(), tables.Int16Atom()])
def test_lists_of_either_byte_order(order, atom):
    values = (100 * X).astype(atom.dtype)
    with tables.open_file("x.h5", "w") as file:
        lists = file.create_vlarray("/", "x", atom, byteorder=order)
        for part in np.array_split(values, 70):
            lists.append(part)
    assert analyze("x.h5").z == pytest.approx(analyze(values).z)


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ("W/m2", "W m-2", True),
        ("W m**-2", "watt/meter^2", True),
        ("kg/(m2 s)", "kg.m-2.s-1", True),
        ("kg/m²/s", "kg m-2 s-1", True),
        ("1/s", "s-1", True),
        ("degC", "degrees_Celsius", True),
        ("m s-1", "ms-1", False),
        ("mW", "MW", False),
        ("W/m2", "W m2", False),
        ("K", "degC", False),
        ("10 m", "m", False),
    ],
)
def test_spellings_of_a_unit(first, second, is_same):
    assert is_same_unit(first, second) == is_same


def test_files_that_spell_their_unit_and_name_their_time_differently():
    times = pd.date_range("2024", periods=600, freq="h")
    for n, (axis, units) in enumerate([("time", "W/m2"), ("valid_time", "W m-2")]):
        rows = slice(300 * n, 300 * n + 300)
        xr.Dataset({"v": (axis, X[rows], {"units": units})}, {axis: times[rows]}).to_netcdf(
            f"{n}.nc"
        )
        nightly = monitor("s", f"{n}.nc", "v", time="time")
    assert nightly.z == analyze("?.nc", "v", time="valid_time").z == Z
    assert "valid_time, was taken" in str(nightly.warnings)
    with pytest.raises(InputError, match="no series"):
        analyze("0.nc", "v", time="depth")


def test_the_spikes_of_two_sessions_lie_on_their_own_days():
    for day in 0, 1:
        columns = {"units/amp": X[300 * day :][:300], "units/spike_times": np.arange(300.0)}
        start = {"timestamps_reference_time": f"2024-03-0{day + 1}T10:00:00+01:00"}
        with h5py.File(write_h5(f"{day}.nwb", **columns), "a") as file:
            file.attrs["nwb_version"] = "2.7.0"
            file.update(start)
    result = analyze("?.nwb", "amp", time="spike_times")
    assert (result.z, result.time_axis.date_end) == (Z, "2024-03-02 09:04:59")


@pytest.mark.parametrize(
    ("last", "is_whole"),
    [
        ("60", False),
        ("600,", False),
        ("600,2", False),
        ('600,"20.1', False),
        ("600,2.01e+", False),
        ("600,20.125", True),
    ],
)
def test_an_unfinished_last_line_is_left_out(last, is_whole):
    Path("x.csv").write_text(
        "t,v\n" + "".join(f"{t},{20 + v:.3f}\n" for t, v in enumerate(X)) + last
    )
    result = analyze("x.csv", "v", time="t")
    assert (result.n_used, result.n_missing) == (600 + is_whole, 0)
    assert ("line 602: the last line is unfinished" in str(result.warnings)) != is_whole


def test_a_unit_in_every_cell():
    cells = [f"{v!r} °C" for v in X.tolist()]
    pd.DataFrame({"t": range(600), "v": cells}).to_csv("x.csv", index=False)
    assert (analyze("x.csv", "v").z, analyze("x.csv", "v").units) == (Z, "°C")
    pd.DataFrame({"t": range(601), "v": [*cells, "1.5 kW"]}).to_csv("x.csv", index=False)
    with pytest.raises(InputError, match=r"line 602.* is not in °C"):
        analyze("x.csv", "v")


@pytest.mark.parametrize("title", ["Hilltop\n41.20 98.15 812 m", "41.20 98.15", "600"])
def test_a_title_of_numbers(title):
    np.savetxt("x.dat", np.outer(X, np.ones(7)), header=title, comments="")
    result = analyze("x.dat", 3)
    assert (result.z, "was taken for a title" in str(result.warnings)) == (Z, True)


@pytest.mark.parametrize("rows", [600, 300_000])  # the longer goes through pyarrow
@pytest.mark.parametrize(
    ("labels", "groups"),
    [
        (["10", "02", "1.5"], [1.5, 2, 10]),
        (["1.1", "1.10", "7"], ["1.1", "1.10", "7"]),
        (["1", "2", "pulser"], ["1", "2", "pulser"]),
        (["1", "NA", "2"], [1, 2]),
    ],
)
def test_labels_are_numbers_unless_that_would_merge_or_lose_some(rows, labels, groups):
    lines = (
        f"{label},{v}\n" for label, v in zip(labels * (rows // 3), X.tolist() * 500, strict=False)
    )
    Path("x.csv").write_text("ch,v\n" + "".join(lines))
    found = [(row.group, row.n_used) for row in scan("x.csv", "v", by="ch")]
    assert found == [(group, rows // 3) for group in groups]


def test_a_monitor_knows_a_label_by_its_spelling_from_night_to_night():
    for night, labels in enumerate(
        [["1.1", "2"], ["1.10", "2"], ["1.1", "pulser", "2"], ["1.10", "1.1"]]
    ):
        pd.DataFrame({"ch": labels * 50, "v": noisy(50 * len(labels), seed=night)}).to_csv(
            f"{night}.csv"
        )
        result = monitor("s", f"{night}.csv", "v", by="ch")
    assert {row.group: row.n_used for row in result} == {
        1.1: 150,
        2: 150,
        "1.10": 100,
        "pulser": 50,
    }


def test_a_monitor_keeps_long_labels_that_are_one_float_as_numbers():
    labels = [2**60, 2**60 + 1]
    pd.DataFrame({"ch": labels * 300, "v": X}).to_csv("x.csv")
    assert [row.group for row in monitor("s", "x.csv", "v", by="ch")] == labels
