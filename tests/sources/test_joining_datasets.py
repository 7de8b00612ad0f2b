"""Files that are joined belong together.

Each is written by the library that users write it with.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
import xarray as xr

from streamq import InputError, analyze, monitor, scan
from tests.helpers import assert_same, noisy, write_h5

X = noisy(600)


def write_part(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"p": [10.0, 20]}, {"p": [20.0, 10]}, "p = 10.0"),
        ({"name": ("p", ["Oslo", "Rome"])}, {"name": ("p", ["Bern", "Rome"])}, "name = Oslo"),
        ({"lat": 45.0}, {"lat": 46.0}, "lat = 45.0"),
        ({"p": np.float32([0.1, 0.2])}, {"p": [0.1, 0.2]}, None),
    ],
)
def test_columns_at_other_places_are_not_joined(form, first, second, cause):
    for name, coordinates, values in (("a.nc", first, X[:300]), ("b.nc", second, X[300:])):
        data = xr.Dataset({"v": (("time", "p"), np.column_stack([values, -values]))}, coordinates)
        data.to_netcdf(name, format=form)
    if cause is None:
        assert_same(analyze("?.nc", "v[0]"), analyze(X))
        return
    monitor("s", "a.nc", "v[0]")
    for run in (analyze, scan, lambda *args: monitor("s", *args)):
        with pytest.raises(InputError, match=cause):
            run("?.nc", "v[0]")


def test_files_with_other_series_are_not_joined_or_passed_over():
    write_h5("a.h5", x=X), write_h5("b.h5", y=X), write_h5("c.h5", x=X, y=X)
    with pytest.raises(InputError, match="not the same series"):
        analyze(["a.h5", "b.h5"])
    x, y = scan(["a.h5", "c.h5"])
    assert (x.series, x.n_used, y.series, y.n_used) == ("/x", 2 * X.size, "/y", X.size)
    assert "a.h5 does not have this series" in y.warnings[0]


def test_partition_keys_are_columns_and_never_pass_for_time():
    table = pa.table({"x": X, "ch": np.arange(600) % 3, "site": ["a b", "c"] * 300})
    ds.write_dataset(
        table, "d", format="parquet", partitioning=["ch", "site"], partitioning_flavor="hive"
    )
    assert "partitions by ch" in analyze("d", "x").warnings[0]
    rows = scan("d", "x", by="ch", where="site == 'a b'")
    assert_same(rows[1], analyze(X[4::6]))
    assert not any("partitions" in text for text in rows[1].warnings)


def test_parts_come_in_the_order_that_their_keys_mean():
    for month, values in zip(["Feb", "Apr", "Dec"], np.split(X, 3), strict=True):
        write_part(f"d/year=2020/month={month}/part-0.parquet", x=values)
    result = analyze("d")
    assert_same(result, analyze(X))
    assert result.warnings == analyze(X).warnings


def test_parts_with_random_names_have_no_order():
    for values in np.split(X, 2):
        pq.write_to_dataset(pa.table({"x": values}), "d")
    assert "random names" in analyze("d").warnings[0]


@pytest.mark.parametrize("first", [{}, {"y": pa.nulls(200)}])
def test_a_column_that_a_part_lacks_is_missing_there(first):
    write_part("d/0.parquet", x=X[:200], **first)
    write_part("d/1.parquet", x=X[200:], y=np.arange(400) // 7)
    _, row = scan("d")
    assert (row.series, row.n_used, row.n_missing) == ("y", 400, 200)
    assert row.z == pytest.approx(analyze(np.arange(400) // 7).z)


def test_a_delta_table_has_the_parts_that_its_log_says():
    for number, values in enumerate([X[:300], X[300:] + 9, X[300:], X]):  # the last was never added
        write_part(f"d/part-{number}.parquet", x=values)
    commits = [[("add", 0), ("add", 1)], [("remove", 1), ("add", 2)]]
    os.mkdir("d/_delta_log")
    for number, actions in enumerate(commits):
        lines = (json.dumps({kind: {"path": f"part-{part}.parquet"}}) for kind, part in actions)
        Path(f"d/_delta_log/{number:020}.json").write_text("\n".join(lines))
    for source in ("d", "d/*.parquet"):
        assert_same(analyze(source), analyze(X))
    os.remove(f"d/_delta_log/{0:020}.json")
    with pytest.raises(InputError, match="Delta"):
        analyze("d")


@pytest.mark.parametrize("bits", [12, 24, 32, 48])
@pytest.mark.parametrize("files", [1, 2])
def test_a_clock_that_wraps(bits, files):
    ticks = (np.arange(600) * 2**bits // 700 + 2**bits * 4 // 7 + 1) % 2**bits
    for number, (x, t) in enumerate(zip(np.split(X, files), np.split(ticks, files), strict=True)):
        write_h5(f"run{number}.h5", x=x, t=t)
    assert any(f"{bits}-bit" in text for text in analyze("run*", "x", time="t").warnings)


def test_dates_as_text_serve_as_the_time():
    dates = pd.date_range("2020-01-01", periods=600, freq="90min", tz="Europe/Oslo")
    texts = [date.isoformat() for date in dates]
    write_part("a.parquet", x=X[::-1], t=texts[::-1])
    np.save("a.npy", np.rec.fromarrays([X[::-1], np.array(texts[::-1])], names="x,t"))
    for path in ("a.parquet", "a.npy"):
        assert_same(analyze(path, "x", time="t", where="t >= '2020-01-01'"), analyze(X[1:]))


@pytest.mark.parametrize(
    ("where", "test"),
    [
        ("flags & 4", lambda f: f & 4 != 0),
        ("not flags & 0b101", lambda f: f & 5 == 0),
        ("(flags & 0x0C) == 8 or flags & 1 != 0", lambda f: (f & 12 == 8) | (f & 1 != 0)),
        ("flags & 0x8000000000000000 == 0", lambda f: f >= 0),
    ],
)
def test_bit_tests(where, test):
    flags = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, 600)
    assert_same(analyze({"x": X, "flags": flags}, "x", where=where), analyze(X[test(flags)]))
    with pytest.raises(InputError, match="fractions"):
        analyze({"x": X, "flags": X}, "x", where=where)
