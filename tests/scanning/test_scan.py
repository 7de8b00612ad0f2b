"""A scan gives each series the result that `analyze` gives it alone."""

import csv
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from streamq import ScanResult, analyze, scan
from streamq.sources.hdf5 import reading
from tests.helpers import DATA, needs_data, tiny_budget, write_h5

CASES = json.loads((DATA / "scans.json").read_text()) if DATA.is_dir() else []


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_as_alone(row, result, ignored=()):
    for key, value in result.to_dict().items():
        if key not in ("options", "inputs", *ignored):
            is_number = isinstance(value, float) or key == "mean_ranks"
            assert row[key] == (pytest.approx(value, rel=1e-5, abs=1e-6) if is_number else value), (
                key
            )


@needs_data
@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case["args"]))
def test_a_real_file(command, case):
    name, file, *words = case["args"]
    printed = json.loads(command(name, DATA / file, *words, "--json").out)
    if name == "analyze":
        assert printed["z"] == pytest.approx(case["z"], abs=0.002)
        return
    found = {
        r["series"] if r["group"] is None else str(r["group"]): r["z"] for r in printed["results"]
    }
    assert len(found) == case["results"]
    assert {key: found[key] for key in case["z"]} == pytest.approx(case["z"], abs=0.002)


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.sampled_from([64, 5000]),
    st.sampled_from(
        [
            {},
            {"time": "t"},
            {"time": "t", "diff": True},
            {"trials": 2},
            {"slope": True},
            {"within": "run"},
        ]
    ),
    st.booleans(),
)
def test_groups(seed, capacity, options, is_text):
    rng = np.random.default_rng(seed)
    channel = rng.choice(5, 900, p=[0.6, 0.25, 0.1, 0.049, 0.001])
    frame = pd.DataFrame(
        {"t": rng.permutation(900) // 2, "run": np.arange(900) % 3, "cut": rng.random(900)}
    )
    frame = frame.assign(
        x=rng.normal(size=900).round(1) + (channel == 1) * frame.t / 200, y=rng.poisson(3, 900)
    )
    frame.loc[rng.random(900) < 0.05, "x"] = np.nan
    frame["channel"] = [f"ch {each}" for each in channel] if is_text else channel
    with tiny_budget(capacity):
        rows = scan(frame, ["x", "y"], by="channel", where="cut > 0.1", **options)
    assert len(rows) == 2 * frame[frame.cut > 0.1].channel.nunique()
    for row in rows:
        own = frame[frame.channel == row.group]
        if row.error:
            assert (len(own) < 8, row.flagged, row.q_value) == (True, False, None)
        else:
            alone = analyze(own, row.series, where="cut > 0.1", **options)
            assert_as_alone(
                row,
                alone,
                ["slope", "slope_low", "slope_high", "total_change", "intercept"][
                    : 5 * (capacity == 64)
                ],
            )


@pytest.mark.parametrize("rows", [30, 151, 1000, 1500])
@pytest.mark.parametrize("storage", [{}, {"compression": 1}])
@pytest.mark.parametrize("is_time_last", [False, True])
def test_channels(rows, storage, is_time_last, rng):
    x = rng.normal(size=(rows, 4, 6))
    x[:, 0, 0] += np.linspace(0, 2, rows)
    x[:, 0, 1], x[:3, 0, 2], x[:2, 0, 3], x[:, 1] = 5, np.nan, -999, x[:, 1].round()
    path = write_h5(
        "x.h5", storage, x=np.moveaxis(x, 0, -1) if is_time_last else x, t=np.arange(rows)
    )
    result = scan(path, time="t")
    assert [row.series for row in result] == [f"/x[{i},{j}]" for i in range(4) for j in range(6)]
    for row in result:
        assert_as_alone(row, analyze(path, row.series, time="t"))


@pytest.mark.parametrize("capacity", [100, 10_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_fields_of_a_table_are_read_together(capacity, sign, monkeypatch, rng):
    table = np.rec.fromarrays(
        [sign * np.arange(2000), *rng.normal(size=(6, 2000)).astype("f4")], names="t,a,b,c,d,e,f"
    )
    path = write_h5("x.h5", {"compression": 1}, table=table)
    alone = [analyze(path, f"table/{name}", time="t", where="a < 1") for name in "abcdef"]
    for kind in (reading._LibraryColumn, reading._InflatedColumn):
        monkeypatch.delattr(kind, "_read")
    with tiny_budget(capacity):
        for row, result in zip(scan(path, time="t", where="a < 1"), alone, strict=True):
            assert_as_alone(row, result)


def test_which_series_are_taken(command, rng):
    x = rng.normal(size=50)
    columns = {
        "a/time": np.arange(50),
        "a/e": x,
        "a/m": np.c_[x, x],
        "b/time": [1],
        "b/e": [2],
        "c/e": x,
    }
    path = write_h5("x.h5", **columns)

    def names(*series, **options):
        return [row.series + "!" * bool(row.error) for row in scan(path, list(series), **options)]

    assert names(time="time") == ["/a/e", "/a/m[0]", "/a/m[1]", "/b/e!", "/c/e!"]
    assert names("*/e") == names("e") == ["/a/e", "/b/e!", "/c/e"]
    assert names("a/m[1]", "/c") == ["/a/m[1]", "/c/e"]
    assert "no series" in command.error("scan", path, "-s", "nothing")


def test_arrays_and_grids_in_memory(rng):
    x = rng.normal(size=(200, 3))
    grid = xr.DataArray(x.T, dims=("site", "time"))
    for result in scan(x), scan(grid):
        assert [row.z for row in result] == pytest.approx([analyze(column).z for column in x.T])


def test_flags_control_the_false_discovery_rate_and_respect_the_tolerance(command, rng):
    x = rng.normal(size=(400, 60))
    x[200:, 7] += 3
    x[200:, 9] += 1
    result = scan(x)
    frame = pd.DataFrame(result)
    np.testing.assert_allclose(frame.q_value, false_discovery_control(frame.p_change))
    assert [row.series for row in result.flagged] == ["values[7]", "values[9]"]
    np.save("x.npy", x)
    lines = command("scan", "x.npy", "--tolerance", 2, "--fail-on-change", code=3).out.splitlines()
    assert lines[0].startswith("1 of 60 series changed")
    assert "values[7]" in lines[-1]
    command("scan", "x.npy", "--tolerance", 9, "--fail-on-change", "--fail-on-trend")


def test_the_outputs(command, rng):
    names = np.array(["=cmd()", "@x", "-1", "+2", "ok"] * 40, object)
    words = "scan", write_h5("x.h5", x=rng.normal(size=200), site=names), "--by", "site", "-o"
    command(*words, "out.csv")
    with open("out.csv") as file:
        assert {row["group"] for row in csv.DictReader(file)} == {
            "'=cmd()",
            "'@x",
            "'-1",
            "'+2",
            "ok",
        }
    printed = command(*words, "out.json", "--json", "--checkpoint", "work").out
    assert ScanResult.load("out.json") == ScanResult.from_json(printed) == scan("x.h5", by="site")
    assert not os.listdir("work")


def test_a_stored_scan_opens_whole():
    path = Path(__file__).parents[1] / "stored" / "scan-1.json"
    assert ScanResult.load(path).to_dict() == json.loads(path.read_text())


def test_a_continuous_column_is_refused(command, rng):
    with h5py.File("x.h5", "w") as file:
        file["x"] = file["e"] = rng.normal(size=300_000)
    assert "distinct values" in command.error("scan", "x.h5", "-s", "x", "--by", "e")


def test_the_demo(command):
    out = command("demo", "--scan").out
    assert "6 of 64 series changed" in out
    assert all(f"[{channel}]" in out for channel in (7, 12, 23, 29, 41, 58))


def test_channels_that_were_always_different_are_named_and_not_flagged(command, rng):
    channel = rng.choice(8, 8000, p=np.array([10, 10, 10, 10, 10, 10, 1, 10]) / 71)
    x = rng.normal(662, 3, 8000) * np.where(channel == 3, 2, 1 + channel / 1000)
    words = "scan", write_h5("x.h5", x=x, channel=channel), "--by", "channel", "--fail-on-change"
    first, second = command(*words).out.splitlines()
    assert first.startswith("0 of 8 series changed")
    assert second.startswith("Unlike their peers: /x [3] has a median of 1320 against 66")
    assert f"; /x [6] has {np.sum(channel == 6)} values against 1," in second
    assert len(command(*words, "--where", "channel != 3 and channel != 6").out.splitlines()) == 1


def test_six_odd_channels_are_named_and_the_rest_counted(command, rng):
    channel = np.arange(8000) % 40
    path = write_h5("x.h5", x=rng.normal(50 * (channel < 8)), channel=channel)
    line = command("scan", path, "--by", "channel").out.splitlines()[1]
    assert (line.count("has a median"), line.endswith("; and 2 more.")) == (6, True)
