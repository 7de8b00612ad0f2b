"""HDF5 as data acquisition leaves it: linked, preallocated, growing, and in groups of runs."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest

from streamq import InputError, analyze, monitor, scan
from tests.helpers import assert_analyzed, assert_same, noisy, write_h5

X, T = noisy(600), np.arange(600.0)


def linked(path, **targets):
    with h5py.File(path, "a") as file:
        for name, target in targets.items():
            file[name] = h5py.ExternalLink(*target.split(":"))
    return path


def test_a_master_file_reads_through_its_links():
    write_h5("part.h5", **{"entry/data/x": X, "entry/data/t": -T})
    path = linked("master.h5", **{"det": "part.h5:/entry/data", "a/b/x": "part.h5:/entry/data/x"})
    assert_analyzed(analyze(path, "/det/x", time="t"), X[::-1])
    assert_analyzed(analyze(path, "/a/b/x"), X)
    assert [row.error for row in scan(path)] == [None] * 3


def test_the_conventions_of_a_link_are_those_of_both_its_groups():
    with h5py.File(write_h5("part.h5", raw=X), "a") as file:
        file["raw"].attrs["conversion"] = 2.0
    with h5py.File(linked("master.nwb", **{"series/data": "part.h5:/raw"}), "a") as file:
        file["series"].attrs["neurodata_type"] = "TimeSeries"
        file.create_dataset("series/starting_time", data=5.0).attrs["rate"] = 10.0
    result = analyze("master.nwb", "/series/data", time="time")
    assert (result.median, result.time_axis.start) == (pytest.approx(2 * np.median(X)), 5)


def test_a_broken_link_is_reported_wherever_it_could_hide_a_series(command):
    path = linked(write_h5("master.h5", x=X, y=X), lost="gone.h5:/x")
    assert "broken link to /x in gone.h5" in command("ls", path, "--json").err
    assert all("gone.h5" in row.warnings[0] for row in scan(path))
    assert "gone.h5" in command("monitor", "s.h5", path).err
    assert "gone.h5" in command.error("analyze", path, "-s", "lost")
    assert not any("gone.h5" in each for each in analyze(path, "/x").warnings)


def unfilled(result):
    return [each for each in result.warnings if "never filled" in each]


@pytest.mark.parametrize("layout", [{}, {"chunks": (700,), "fillvalue": -1.5}])
@pytest.mark.parametrize("dtype", ["f4", [("x", "f4"), ("n", "i2")]])
def test_rows_that_were_never_filled(layout, dtype):
    is_table = dtype != "f4"
    if is_table and layout:
        layout = layout | {"fillvalue": np.array((-1.5, 0), dtype)}
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", (700,), dtype, **layout)[*["x"] * is_table, :600] = X
    name = "/x/x" if is_table else "x"
    assert "--stop 600" in unfilled(analyze("x.h5", name, start=5))[0]
    assert unfilled(analyze("x.h5", define={"y": f"2 * {name}"}))
    for remedy in {"stop": 600}, {"na": [0, -1.5]}, {"where": f"{name} not in (0, -1.5)"}:
        result = analyze("x.h5", name, **remedy)
        assert not unfilled(result)
        assert_analyzed(result, X.astype("f4"))


def test_each_file_may_end_in_them():
    for number, filled in enumerate([600, 500, 600]):
        np.save(f"run{number}.npy", np.where(filled > T, X, 0))
    for result in analyze("run*.npy"), scan("run*.npy")[0], monitor("s.h5", "run*.npy"):
        assert "run1.npy: the last 100 values" in unfilled(result)[0]


@pytest.mark.calibration
def test_sparse_counts_and_dry_spells_are_not_taken_for_them():
    rng = np.random.default_rng(0)
    rain = np.repeat(rng.random((60, 40)) < 0.3, 10, axis=0) * rng.random((600, 40))
    rows = scan(write_h5("x.h5", counts=rng.poisson(0.1, (600, 40)), rain=rain, none=0 * T))
    assert not any(map(unfilled, rows))


def test_columns_under_a_swmr_writer_end_with_the_shortest():
    writer = (
        "import h5py, numpy as np, os; f = h5py.File('x.h5', 'w', libver='latest')\n"
        "for name, rows in ('x', 600), ('t', 590), ('slow', 20):\n"
        "    f.create_dataset(name, data=np.load('x.npy')[:rows], maxshape=(None,))\n"
        "f.swmr_mode = True; f.flush(); os._exit(0)"
    )
    np.save("x.npy", X)
    subprocess.run([sys.executable, "-c", writer], check=True)
    assert_analyzed(analyze("x.h5", "x", where="t > 0"), X[:590][X[:590] > 0])
    assert analyze("x.h5", "t", time="x").n_used == 590
    with pytest.raises(InputError, match="same length"):
        analyze("x.h5", "x", time="slow")


def test_stop_cuts_columns_that_a_writer_left_unequal(command):
    path = write_h5("x.h5", x=X, t=-T[:590])
    assert "--stop 590" in command.error("analyze", path, "-s", "x", "--time", "t")
    assert_analyzed(analyze(path, "x", time="t", stop=590), X[589::-1])
    assert_analyzed(analyze(path, "t", where="x > 0", start=5, stop=590), -T[5:590][X[5:590] > 0])
    for options in {"stop": 591}, {"stop": -10}, {"start": -100, "stop": 590}:
        with pytest.raises(InputError, match="same length"):
            analyze(path, "x", time="t", **options)


@pytest.fixture
def runs():
    parts = zip(np.split(X, 12), np.split(T[::-1], 12), strict=True)
    columns = {
        f"{number}.1/measurement/{key}": values
        for number, part in enumerate(parts, 1)
        for key, values in zip(("diode", "epoch"), part, strict=True)
    }
    return write_h5("scans.h5", **columns)


def test_a_pattern_joins_the_groups_of_a_file_as_runs(command, runs):
    result = command.analyze(runs, "-s", "/*/measurement/diode", "--table", "runs.csv")
    assert_analyzed(result, X)
    assert "from scans.h5:1.1 to scans.h5:12.1" in result.warnings[0]
    assert_same(analyze(result.inputs, **result.options), result)
    assert analyze(runs, "*/diode", every="file").table[9]["file"] == "scans.h5:10.1"
    for time in "epoch", "/*/measurement/epoch":
        assert_analyzed(analyze(runs, "*/diode", time=time), X[::-1])
    assert_analyzed(analyze(runs, "*/y", define={"y": "diode - epoch"}), X - T[::-1])
    assert "not runs of one series" in command.error("analyze", runs, "-s", "/*/measurement/*")


def test_a_unique_short_name_is_enough(command, runs):
    path = write_h5("x.h5", **{"ch1/dsp/e": X, "ch1/dsp/m": np.c_[T, X]})
    assert analyze(path, "e").series == "/ch1/dsp/e"
    assert_analyzed(analyze(path, "m[1]"), X)
    other = write_h5("y.h5", **{"ch2/dsp/e": X})
    assert "/ch2/dsp/e in y.h5 were joined" in analyze([path, other], "e").warnings[0]
    assert "/1.1/measurement/diode" in command.error("analyze", runs, "-s", "diode")


@pytest.mark.parametrize("names", [[], ["-s", "e"], ["-s", "*/e"], ["-s", "/ch1/e"]])
@pytest.mark.parametrize("off", range(3))
def test_a_scan_tests_a_series_that_one_run_lacks(command, names, off):
    parts = list(zip(np.split(X, 3), np.split(T, 3), strict=True))
    for number, (x, t) in enumerate(parts):
        channels = [0] if number == off else [0, 1]
        columns = {f"ch{n}/{key}": v for n in channels for key, v in (("e", x), ("t", t))}
        write_h5(f"run{number}.h5", **columns)
    printed = command("scan", "run*.h5", *names, "--time", "t", "--rate", "--json").out
    (row,) = (row for row in json.loads(printed)["results"] if row["series"] == "/ch1/e")
    assert row["z"] == pytest.approx(analyze(X[off != T // 200]).z)
    assert f"run{off}.h5 does not have this series" in row["warnings"][0]
    table = scan("run*.h5", "/ch1/e", every="file").table
    assert [line["rows"] for line in table] == [200 * (number != off) for number in range(3)]
