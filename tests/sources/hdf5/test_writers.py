"""What streamq reads is what the library that wrote the file reads back."""

import json
import warnings

import anndata
import astropy.table
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq import TrendResult, analyze
from tests.helpers import assert_analyzed, noisy, run, write_h5

N = 60
X = noisy(N, 5)
GAPS = np.arange(N) % 7 == 3
DATES = pd.date_range("1969-11-01", periods=N, freq="D")
SEEDS = st.integers(0, 9999)


def in_time_order(values, times):
    frame = pd.DataFrame({"x": np.asarray(values, float), "t": times})
    return frame.dropna(subset="t").sort_values("t").x.to_numpy()


def listed(command, path):
    return {entry.pop("name"): entry for entry in json.loads(command("ls", path, "--json").out)}


@given(SEEDS, st.sampled_from(["f4", "f8", "i2", "u2", "i4", "i8"]), st.sets(st.integers(0, 7)))
def test_netcdf4(seed, dtype, traits):
    no_fill, own_fill, packed, ranged, floored, short, renamed, time_last = (
        i in traits for i in range(8)
    )
    rng = np.random.default_rng(seed)
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("time", None), file.createDimension("x" if renamed else "site", 3)
        file.createVariable("time", "f8", "time")[:] = rng.permutation(N)
        fill = 77 if own_fill else False if no_fill and not short else None
        axes = list(file.dimensions)[:: -1 if time_last else 1]
        x = file.createVariable("x", dtype, axes, fill_value=fill, zlib=bool(seed % 2))
        rows = N - 9 * short
        stored = np.ma.array(rng.integers(100, size=(rows, 3)), mask=rng.random((rows, 3)) < 0.1)
        x[np.s_[:, :rows] if time_last else np.s_[:rows]] = stored.T if time_last else stored
        if packed:
            x.setncatts({"scale_factor": rng.choice([-0.5, 0.01]), "add_offset": 3.0})
        if ranged:
            x.valid_range = np.array([5, 90], dtype)
        elif floored:
            x.valid_min = np.array(9, dtype)
    with netCDF4.Dataset("x.nc") as file:
        values = file["x"][1] if time_last else file["x"][:, 1]
        expected = in_time_order(values.astype(float).filled(np.nan), file["time"][:])
    result = analyze("x.nc", "x[1]", time="time")
    assert_analyzed(result, expected)
    assert result.n_used + result.n_missing == N


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(["i8", "f8", None]), st.booleans(), st.booleans())
def test_xarray(seed, dtype, is_packed, is_duration):
    rng = np.random.default_rng(seed)
    times = pd.Series(rng.permutation(DATES)).mask(rng.random(N) < 0.1)
    times = times - DATES[0] if is_duration else times
    data = xr.Dataset(
        {"x": ("row", np.where(GAPS, np.nan, X.clip(-30, 30))), "t": ("row", times.to_numpy())}
    )
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -9999} if is_packed else {}
    data.to_netcdf("x.nc", encoding={"x": packing, "t": {"dtype": dtype} if dtype else {}})
    with xr.open_dataset("x.nc", decode_timedelta=True) as back:
        assert_analyzed(analyze("x.nc", "x", time="t"), in_time_order(back.x, back.t))


INDEXES = {
    "zoned": lambda order: DATES.tz_localize("Asia/Tokyo")[order],
    "seconds": lambda order: DATES.as_unit("s")[order],
    "with NaT": lambda order: DATES.where(~GAPS)[order],
    "durations": lambda order: (DATES - DATES[9]).where(~GAPS)[order],
    "periods": lambda order: pd.period_range("1969-01", periods=N, freq="M").where(~GAPS)[order],
    "dates": lambda order: pd.Index(DATES.date[order]),
    "numbers": lambda order: pd.Index(order),
}


@given(
    SEEDS, st.sampled_from(list(INDEXES)), st.sampled_from(["fixed", "table"]), st.integers(0, 3)
)
def test_pandas(seed, kind, form, place):
    index = INDEXES[kind](np.random.default_rng(seed).permutation(N))
    frame = pd.DataFrame({"n": -np.arange(N), "x": np.where(GAPS, np.nan, X)}, index.rename("when"))
    name = "when"
    if place == 1 and kind not in ("periods", "dates", "zoned"):
        frame = frame.set_index("n", append=True).swaplevel()
    elif place == 2 and kind not in ("periods", "dates"):
        frame, name = frame.rename_axis(None).reset_index(), "index"
    elif place == 3 and form == "table" and kind in ("numbers", "with NaT"):
        frame = frame.reset_index().astype({"when": "category"})
    with warnings.catch_warnings(action="ignore"):
        frame.to_hdf("x.h5", key="df", mode="w", format=form)
    assert_analyzed(analyze("x.h5", "df/x", time=name), in_time_order(frame.x, index))


@pytest.mark.parametrize("form", ["fixed", "table"])
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "frequency", ["Y", "Y-JUN", "Q", "Q-NOV", "M", "W", "W-WED", "B", "D", "h", "s"]
)
def test_a_period_stands_for_its_start(form, frequency):
    periods = pd.period_range("1969-06-01", periods=N, freq=frequency)
    series = pd.Series(X, periods)
    series.to_hdf("x.h5", key="s", format=form)
    where = f"index >= '{periods[20].start_time}' and index <= '{periods[50].start_time}'"
    for source in ("x.h5", series):
        assert_analyzed(analyze(source, where=where), X[20:51])
        assert_analyzed(analyze(source, where=f"index > {periods[20].ordinal}"), X[21:])


@pytest.mark.parametrize("form", ["fixed", "table"])
def test_columns_of_several_levels(form):
    columns = pd.MultiIndex.from_tuples([("a", "x"), ("a", "y"), ("b", "x")])
    pd.DataFrame(np.c_[-X, X, -X], columns=columns).to_hdf("x.h5", key="df", format=form)
    assert_analyzed(analyze("x.h5", "df/a/y"), X)


@pytest.mark.parametrize("library", ["blosc", "blosc:zstd", "blosc2", "bzip2"])
@pytest.mark.parametrize("form", ["fixed", "table"])
def test_a_compressed_store_in_a_fresh_process(library, form):
    x = noisy(600).round()
    frame = pd.DataFrame({f"column{i}": -x for i in range(99)} | {"x": x})
    frame.to_hdf("x.h5", key="df", format=form, complib=library, complevel=5)
    done = run("analyze", "x.h5", "-s", "/df/x", "--json")
    assert_analyzed(TrendResult.from_json(done.stdout or done.stderr), x)


@pytest.mark.parametrize("kind", [astropy.table.Table, astropy.table.QTable])
def test_astropy(kind):
    column = astropy.table.MaskedColumn(X, mask=GAPS, unit="km / s")
    table = kind({"x": column})
    table.write("x.h5", path="t", serialize_meta=True)
    for source in ("x.h5", table):
        result = analyze(source)
        assert_analyzed(result, X[~GAPS])
        assert result.units == "km / s"


def test_anndata():
    counts = np.where(GAPS, np.nan, X.round())
    columns = {
        "n": pd.array(counts, "Int64"),
        "dose": pd.Categorical(counts, np.unique(X.round())[::-1]),
    }
    anndata.AnnData(obs=pd.DataFrame(columns, list(map(str, range(N))))).write_h5ad("x.h5ad")
    for name in ("n", "n/values", "dose"):
        assert_analyzed(analyze("x.h5ad", f"obs/{name}"), counts)
    assert analyze("x.h5ad", "obs/dose/codes").n_missing == GAPS.sum()


def test_nwb():
    with h5py.File("x.nwb", "w") as file:
        series = file.create_group("acquisition/probe")
        series.attrs["neurodata_type"], series["channel_conversion"] = "ElectricalSeries", [1, -2.0]
        series["data"] = np.arange(2 * N, dtype="i2").reshape(N, 2)
        series["data"].attrs.update(conversion=1e-3, offset=5.0, unit="volts")
    result = analyze("x.nwb", "acquisition/probe/data[1]", slope=True)
    assert (result.slope, result.intercept) == pytest.approx((-0.004, 4.998))
    assert result.slope_units == "volts/row"


@pytest.mark.parametrize("prefix", ["CTAFIELD_1_", "peak_"])
def test_ctapipe(prefix):
    stored = np.where(GAPS, -32767, 7 + 25 * np.arange(N)).astype("i2")
    stored[-1] = -32768
    about = {"TRANSFORM_SCALE": 100.0, "TRANSFORM_OFFSET": 7, "UNIT": "ns", "NAN_VALUE": -32767}
    with h5py.File(write_h5("x.h5", t=np.rec.fromarrays([X, stored], names="x,peak")), "a") as file:
        file["t"].attrs.update({prefix + key: value for key, value in about.items()})
        file["t"].attrs[prefix + "NEGINF_VALUE"] = -32768
    result = analyze("x.h5", "t/peak", where="peak > -1e9", slope=True, time="x")
    assert (result.n_rejected, result.units) == (GAPS.sum() + (not GAPS[-1]), "ns")
    assert analyze("x.h5", "t/peak", slope=True).slope == pytest.approx(0.25)


def test_the_axis_of_time(command):
    matrix = np.stack([-X, X, -X])
    xr.Dataset({"x": (("site", "day"), matrix)}, {"day": DATES}).to_netcdf("x.nc")
    with h5py.File(write_h5("x.mat", x=matrix), "a") as file:
        file["x"].attrs["MATLAB_class"] = np.bytes_("double")
    for path in ("x.nc", "x.mat"):
        assert listed(command, path)["/x[1]"]["length"] == N
        assert_analyzed(analyze(path, "x[1]"), X)
    np.save("x.npy", matrix)
    write_h5("x.h5", x=matrix, t=-np.arange(N))
    assert_analyzed(analyze("x.h5", "x[1]", time="t", where="x[0] < 0"), X[X > 0][::-1])
    assert_analyzed(analyze("x.h5", "x[1,:]", where="x[0,:] < 0"), X[X > 0])
    assert_analyzed(analyze("x.npy", "[1,:]"), X)
    assert_analyzed(analyze("x.nc", "x[:,5]"), matrix[:, 5])
    assert "colon" in command.error("analyze", "x.h5", "-s", "x[:,:]")


def test_a_square_grid_follows_the_dimension_of_its_time():
    grid = noisy(N * N).reshape(N, N)
    xr.Dataset({"x": (("a", "b"), grid), "clock": ("b", np.arange(N))}).to_netcdf("x.nc")
    assert_analyzed(analyze("x.nc", "x[2]", time="clock"), grid[2])


@pytest.mark.parametrize("filters", [{}, {"shuffle": True}, {"shuffle": True, "fletcher32": True}])
def test_a_huge_nominal_chunk(filters):
    with h5py.File("x.h5", "w") as file:
        for name, data in ("x", X), ("m", np.stack([-X, X])), ("n", np.stack([-X, X], axis=1)):
            chunks = tuple(1 << 22 if extent == N else extent for extent in data.shape)
            options = {"maxshape": [None] * data.ndim, "compression": 1, **filters}
            file.create_dataset(name, data=data, chunks=chunks, **options)
    for name in ("x", "m[1,:]", "n[1]"):
        assert_analyzed(analyze("x.h5", name, start=3, memory="128MiB"), X[3:])
