"""Arrays and tables that the caller holds."""

import datetime

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
import zarr

from streamq import analyze, population_matrix
from tests.helpers import assert_analyzed, assert_same, noisy

X = noisy(100, 5)
GAPS = np.arange(100) % 7 == 3
RANKS = X.argsort().argsort()
DATES = pd.date_range("2021-10-29", periods=100, freq="h", tz="UTC")[::-1]

MASKED = {
    "masked": lambda: np.ma.array(X, mask=GAPS),
    "masked record": lambda: np.ma.array(X, mask=GAPS).view([("x", "f8")]),
    "dask": lambda: da.from_array(np.ma.array(RANKS, mask=GAPS), 30, asarray=False),
    "Int64": lambda: pd.Series(2**62 + RANKS, dtype="Int64").mask(GAPS),
    "Float64": lambda: pd.Series(X, dtype="Float64").mask(GAPS).array,
    "arrow in pandas": lambda: pd.Series(2**62 + RANKS, dtype="int64[pyarrow]").mask(GAPS),
    "arrow": lambda: pa.array(2**62 + RANKS, mask=GAPS),
    "categories": lambda: pd.Series(X).mask(GAPS).astype("category"),
    "None": lambda: [None if gap else 2**62 + int(r) for r, gap in zip(RANKS, GAPS, strict=True)],
    "listed": lambda: list(np.ma.array(X, mask=GAPS)),
}
TIMES = {
    "zoned": lambda: DATES.tz_convert("Europe/Paris").where(~GAPS),
    "zoned series": lambda: pd.Series(DATES.tz_convert("Europe/Paris")).mask(GAPS),
    "masked dates": lambda: np.ma.array(DATES.tz_localize(None).to_numpy(), mask=GAPS),
    "masked numbers": lambda: np.ma.array(-np.arange(100), mask=GAPS),
    "datetimes": lambda: [
        None if gap else date.astimezone(datetime.timezone(datetime.timedelta(hours=i % 9)))
        for i, (date, gap) in enumerate(zip(DATES.to_pydatetime(), GAPS, strict=True))
    ],
    "lazy": lambda: da.from_array(DATES.tz_localize(None).where(~GAPS).to_numpy(), 30),
}


@pytest.mark.parametrize("name", MASKED)
def test_masks_survive(name):
    assert_analyzed(analyze(MASKED[name]()), X[~GAPS])
    if name != "masked record":
        np.testing.assert_array_equal(
            population_matrix(MASKED[name]()), population_matrix(X[~GAPS])
        )


@pytest.mark.parametrize("name", TIMES)
def test_times_of_any_kind(name):
    assert_analyzed(analyze(X, time=TIMES[name]()), X[~GAPS][::-1])


def test_a_data_frame_by_names():
    frame = pd.DataFrame({"when": DATES, "x": X, "ok": ~GAPS, "site": "a"})
    assert_analyzed(analyze(frame, "x", time="when", where="ok == true"), X[~GAPS][::-1])
    assert_analyzed(analyze(frame.set_index(["site", "when"]), "x", time="when"), X[::-1])
    assert_analyzed(analyze(frame.set_index("when").x, time="index"), X[::-1])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_xarray_by_names(calendar):
    days = xr.date_range("2021-01-01", periods=100, calendar=calendar)[::-1]
    data = xr.Dataset({"x": (("site", "day"), [-X, X], {"units": "K"})}, {"day": days})
    result = analyze(data, "x[1]", time="day", where="day < '2021-01-21'")
    assert_analyzed(result, X[::-1][:20])
    assert result.units == "K"
    assert_analyzed(analyze(data.x.chunk(30), "x[1]"), X)
    assert_analyzed(analyze(data.x[1], time="day"), X[::-1])


def test_netcdf_variables():
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("t", 100)
        file.createVariable("t", "i4", "t")[:] = -np.arange(100)
        x = file.createVariable("x", "i2", "t", fill_value=-1)
        x.scale_factor = 0.5
        x[:] = np.ma.array(RANKS, mask=GAPS)
    with netCDF4.Dataset("x.nc") as file:
        for result in analyze(file, time="t"), analyze(file["x"], time=file["t"]):
            assert_analyzed(result, X[~GAPS][::-1])
        assert analyze(file["x"], where="values < 50").n_used == np.sum(RANKS[~GAPS] < 50)


def test_a_lazy_array_is_read_by_slices():
    x, sizes = noisy(1_500_000), []
    stored = zarr.create_array({}, data=x, chunks=(100_000,))

    class Watched:
        shape, dtype, chunks = stored.shape, stored.dtype, stored.chunks

        def __getitem__(self, index):
            sizes.append((part := stored[index]).size)
            return part

    expected = analyze(x)
    for lazy in stored, Watched(), da.from_zarr(stored):
        assert_same(analyze(lazy, memory="160MiB"), expected)
    assert max(sizes) < 300_000
