import pickle
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest

from streamq import analyze
from streamq.sources.hdf5.conventions.pandas import pickled_names
from streamq.sources.hdf5.inflating import inflater
from tests.helpers import assert_analyzed, assert_same, noisy, tiny_budget, write_h5

pytestmark = pytest.mark.usefixtures("binning_short_series")
X, Y = noisy(300), noisy(300, -2, seed=1)
STORAGES = {
    "plain": {},
    "chunked": {"chunks": True},
    "gzip": {"compression": "gzip"},
    "shuffled": {"compression": "gzip", "shuffle": True},
    "checked": {"compression": "gzip", "fletcher32": True},
    "lzf": {"compression": "lzf"},
    "zstd": dict(hdf5plugin.Zstd()),
}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("rows", [300, 40_000])
def test_every_shape_under_every_storage(command, storage, rows):
    x, y = noisy(rows), noisy(rows, -2, seed=1)
    inner = [("flag", "?"), ("x", ">f8")]
    table = np.zeros(rows, [("id", "u1"), ("hit", inner), ("pulses", "f8", (2, 3)), ("y", "f8")])
    table["hit"]["x"], table["pulses"][:, 1, 2], table["y"] = x, x, y
    matrix = np.column_stack([y, y, x])
    datasets = {"table": table, "matrix": matrix, "row": x[None], "column": x[:, None]}
    write_h5("x.h5", STORAGES[storage], **datasets, cube=np.stack([0 * matrix, matrix], axis=1))
    expected = analyze(x[7:])
    for name in ("table/hit/x", "table/pulses[1,2]", "matrix[2]", "row", "column", "cube[1,2]"):
        assert_same(command.analyze("x.h5", "-s", f"/{name}", "--start", 7), expected)


@pytest.mark.parametrize("chunks", [(1, 3), (5000, 1), (1500, 2), (4096, 3)])
def test_any_chunk_shape(chunks):
    matrix = noisy(15_000).reshape(-1, 3)
    write_h5("x.h5", {"chunks": chunks, "compression": "gzip", "shuffle": True}, m=matrix)
    with tiny_budget(700):
        assert_same(analyze("x.h5", "m[2]"), analyze(matrix[:, 2]))


@pytest.mark.parametrize("options", [{}, {"trials": 7}, {"method": "histogram"}])
def test_a_pass_inflates_each_chunk_once(options, monkeypatch):
    write_h5("x.h5", {"chunks": (30_000,), "compression": 1}, x=noisy(3_000_000, 0).astype("f4"))
    calls, inflate = [], inflater().decompress
    monkeypatch.setattr(
        inflater(), "decompress", lambda *a, **k: calls.append(1) or inflate(*a, **k)
    )
    with tiny_budget(50_000):
        analyze("x.h5", **options)
    assert 100 <= len(calls) <= 135  # the rest are for the samples


@pytest.mark.parametrize("storage", ["plain", "shuffled"])
def test_a_field_beside_variable_length_ones(storage):
    kinds = [("note", h5py.string_dtype()), ("wave", h5py.vlen_dtype("i2")), ("x", "f8")]
    table = np.array([("text", np.arange(3, dtype="i2"), x) for x in X], kinds)
    assert_analyzed(analyze(write_h5("x.h5", STORAGES[storage], table=table)), X)


def test_booleans_and_enumerations():
    write_h5("x.h5", flag=X > 0, level=(X > 0).astype(h5py.enum_dtype({"low": 0, "high": 1})))
    for name in ("flag", "level"):
        assert_analyzed(analyze("x.h5", name), X > 0)


def test_matlab_with_its_user_block(command):
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        file["x"], file["#refs#/a"], file["label"] = X[None], Y, np.arange(65, 70, dtype="u2")
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
    with open("x.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_analyzed(command.analyze("x.mat"), X)


@pytest.mark.parametrize(
    "options",
    [{}, {"complevel": 5}, {"format": "table"}, {"format": "table", "data_columns": True}],
    ids=str,
)
def test_pandas_stores_by_column_name(command, options):
    index = pd.date_range("2020-01-01", periods=300, freq="h")[::-1]
    frame = pd.DataFrame({"y": Y, "count": np.arange(300), "x": X, "label": "a"}, index)
    frame.to_hdf("x.h5", key="runs/one", **options)
    assert_analyzed(command.analyze("x.h5", "-s", "/runs/one/x"), X)
    words = "-s", "/runs/one/y", "--time", "index", "--where", "count >= 10"
    assert_analyzed(command.analyze("x.h5", *words), Y[10:][::-1])
    listed = {line.split()[0] for line in command("ls", "x.h5").out.splitlines()[1:]}
    assert listed == {f"/runs/one/{name}" for name in ("index", "x", "y", "count")}


@pytest.mark.parametrize("form", ["fixed", "table"])
def test_a_pandas_series(form):
    pd.Series(X, name="x").to_hdf("x.h5", key="s", format=form)
    assert_analyzed(analyze("x.h5"), X)


@pytest.mark.parametrize("protocol", range(6))
def test_pickled_names_are_read_and_never_run(protocol):
    class Touch:
        def __reduce__(self):
            return Path("ran").touch, ()

    assert pickled_names(pickle.dumps(["a", "énergie", 3], protocol)) == ["a", "énergie", "3"]
    assert pickled_names(pickle.dumps([Touch()], protocol)) is None
    assert not Path("ran").exists()


def test_open_datasets_even_in_a_file_that_is_being_written():
    with h5py.File("x.h5", "w") as file:
        file["events/x"], file["events/t"] = X, -np.arange(300)
        file["table"] = np.rec.fromarrays([X, Y], names="x,y")
        assert_analyzed(analyze(file["events/x"], time="t"), X[::-1])
        assert_analyzed(analyze(file["table"], "y"), Y)
        assert_analyzed(analyze("x.h5", "events/x"), X)
        assert file["events/x"][0] == X[0]


def test_times_as_text():
    days = np.datetime64("2020-01-01") + np.arange(300)[::-1]
    assert_analyzed(analyze(write_h5("x.h5", x=X, t=days.astype("S10")), time="t"), X[::-1])
