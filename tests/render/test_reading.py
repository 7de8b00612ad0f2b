"""What a person sees of a result, in a terminal and in a notebook."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from streamq import analyze, scan
from streamq.render.overview import overview_of
from tests.helpers import assert_same, noisy, write_h5


def test_one_p_value_follows_the_finding(command):
    path = write_h5("x.h5", x=noisy(2000))
    out, result = command("analyze", path).out, analyze(path)
    assert out.splitlines()[0] == result.finding
    assert float(out.splitlines()[1].split()[1]) == pytest.approx(result.p_change, rel=0.05)
    assert len(re.findall(r"\bp\b", out)) == 1


@pytest.mark.parametrize(("step", "unit", "hours"), [("30D", "year", 8766), ("20s", "hour", 1)])
def test_a_slope_is_in_a_unit_that_suits_the_record(command, step, unit, hours):
    times = pd.date_range("1920-01-01", periods=1200, freq=step)
    elapsed = (times - times[0]) / pd.Timedelta(hours=hours)
    pd.DataFrame({"t": times, "x [K]": 3 * elapsed + noisy(1200, 0) / 100}).to_csv(
        "x.csv", index=False
    )
    out = command("analyze", "x.csv", "--time=t", "--slope").out
    assert float(re.search(rf"slope +(\S+) K per {unit}", out)[1]) == pytest.approx(3, rel=0.01)


def test_a_warning_about_many_files_is_said_once(command):
    for number in range(30):
        Path(f"run{number}.csv").write_text("" if number else "x\n1\n3\n2\n")
    assert re.findall("is empty.*", command("analyze", "run*.csv").err) == [
        "is empty (and 28 like it)"
    ]


def test_a_time_column_is_pointed_out(command):
    path = write_h5("x.h5", **{"events/x": noisy(50), "events/time": np.arange(50), "t": [1, 2]})
    for name in ("analyze", "scan"):
        assert "add --time /events/time" in command(name, path, "-s=events/x").err
        assert "--time" not in command(name, path, "-s=events/x", "--time=time").err


@pytest.mark.parametrize("rows", [3000, 300_000])
def test_counters_are_listed_apart_and_set_no_exit_code(command, rows):
    order, rng = np.arange(rows), np.random.default_rng(1)
    columns = {"n": order % (rows // 3), "stamp": rng.exponential(size=rows).cumsum()}
    path = write_h5("x.h5", x=rng.normal(size=rows), run=order // 1000, **columns)
    out = command("scan", path, "--fail-on-change").out
    assert out.startswith("0 of 1 series changed")
    assert "not flagged: /n, /run, /stamp" in out


def test_a_measurement_that_only_rises_is_no_counter():
    table = {"co2": 315 + np.arange(60.0) ** 1.2, "alarm": np.arange(60) > 40}
    assert len(scan(table).flagged) == 2


def test_the_overview_shows_when_a_channel_moved(command):
    t, channel = np.arange(9000), np.arange(9000) % 3
    x = np.random.default_rng(0).normal(2.0 * (channel == 1) * (t > 6000))
    is_seen = (channel != 2) | (t < 4500)
    path = write_h5("x.h5", x=x[is_seen], t=t[is_seen], channel=channel[is_seen])
    _, z, _, marks, *_ = overview_of(scan(path, "x", time="t", by="channel"))
    assert marks == [(1, pytest.approx(2 / 3, abs=0.01))]
    assert np.abs(z[0]).max() < 4 < z[1, -50:].min()
    assert np.isnan(z[2]).mean() == pytest.approx(0.5, abs=0.02)
    command("scan", path, "-s=x", "--time=t", "--by=channel", "--plot=x.png")
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


def test_results_in_a_notebook():
    table = {"<b>" + 500 * "x": noisy(500, 5)}
    for result in (analyze(table), analyze(table, picture=True), scan(table)):
        assert len(repr(result)) < 600
        assert "<b>" not in result._repr_html_()
        assert "Rises steadily" in result._repr_html_()
        assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert analyze(table).finding in repr(analyze(table))


@pytest.mark.parametrize("form", [None, "NETCDF4", "NETCDF3_CLASSIC"])
def test_a_scan_as_xarray_has_the_inputs_coordinates(form):
    values = np.random.default_rng(0).normal(size=(40, 2, 3))
    coordinates = {"lat": [50.0, 45.0], "lon": [1.5, 2.5, 3.5], "name": ("lat", ["n", "s"])}
    data = xr.Dataset({"v": (("time", "lat", "lon"), values)}, coordinates)
    if form:
        data.to_netcdf("x.nc", format=form)
    result = scan("x.nc" if form else data, "v")
    assert result[5].coordinates == {"lat": 45.0, "lon": 3.5, "name": "s"}
    found = result.to_xarray()
    assert (found.z.dims, found["name"].values.tolist()) == (("lat", "lon"), ["n", "s"])
    assert found.z.sel(lat=45, lon=2.5) == pytest.approx(analyze(values[:, 1, 1]).z)


def test_a_lazy_frame():
    frame = pl.LazyFrame({"x": noisy(200), "n": range(200)}).filter(pl.col("n") < 100)
    assert_same(analyze(frame, "x"), analyze(noisy(200)[:100]))
