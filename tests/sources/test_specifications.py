"""What each format's specification allows, in files from the libraries that write them."""

import gzip
from decimal import Decimal
from pathlib import Path

import awkward as ak
import cftime
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time

from streamq import InputError, analyze, scan
from streamq.sources.times.calendars import Clock
from tests.helpers import assert_same, noisy, write_h5

X = noisy(600)
ROWS = np.arange(600)


def assert_is(result, values):
    assert_same(result, analyze(values))


def write_fits(path, columns, *more, **keywords):
    table = fits.table_to_hdu(Table(columns))
    table.header.update(keywords)
    fits.HDUList([fits.PrimaryHDU(), table, *more]).writeto(path)
    return path


@pytest.mark.parametrize(
    "keywords",
    [
        {"MJDREFI": 58850, "MJDREFF": 0.5},
        {"JDREF": 2458851.0},
        {"BJDREFI": 2458851, "BJDREFF": 0.0},
        {"DATEREF": "2020-01-02T12:00:00"},
        {"MJDREF": 58849, "TIMEZERI": 1, "TIMEZERF": 0.5, "TIMEUNIT": "d", "TUNIT1": "s"},
        {"MJDREF": 58849, "TIMEOFFS": 129_600},
        {"MJDREF": 58849, "TCRVL1": 129_600},
    ],
)
def test_fits_times_count_from_their_reference(keywords):
    write_fits("a.fits", {"TIME": ROWS[:300] * 432.0, "x": X[:300]}, MJDREF=58849)
    write_fits("b.fits", {"TIME": ROWS[:300] * 432.0, "x": X[300:]}, **keywords)
    assert_is(analyze(["b.fits", "a.fits"], "x", time="TIME"), X)
    assert_is(analyze("b.fits", "x", where="TIME >= '2020-01-03'"), X[400:])


@pytest.mark.parametrize(
    ("name", "unit", "zero"),
    [
        ("TIME", "s", 300),
        ("TIME", "MET", 300),
        ("TIME", "s", "300.0"),
        ("T", "s", 300),
        ("MET", None, 300),
    ],
)
def test_fits_times_count_from_timezero_with_no_reference(name, unit, zero):
    units = {"TUNIT1": unit} if unit else {}
    write_fits("a.fits", {name: ROWS[:300], "x": X[:300]}, TIMEZERO=0, **units)
    write_fits("b.fits", {name: ROWS[:300], "x": X[300:]}, TIMEZERO=zero, **units)
    result = analyze(["a.fits", "b.fits"], "x", time=name)
    assert_is(result, X)
    assert (result.reordered, result.time_axis.end) == (False, 599)


def test_fits_time_scales_do_not_mix():
    for scale in ("TT", "UTC"):
        write_fits(f"{scale}.fits", {"TIME": ROWS * 1.0, "x": X}, MJDREF=5e4, TIMESYS=scale)
    with pytest.raises(InputError, match="TIMESYS"):
        analyze("*.fits", "x", time="TIME")


def test_good_time_intervals():
    good = fits.table_to_hdu(Table({"START": [0.0, 800], "STOP": [299.5, 1100]}))
    good.name, times = "GTI", ROWS + 500.0 * (ROWS >= 300)
    write_fits("a.fits", {"TIME": times, "x": X}, good, MJDREF=5e4)
    result = analyze("a.fits", "x", time="TIME", rate=True)
    assert (result.rate_shape, any("GTI" in text for text in result.warnings)) == ("steady", False)
    write_fits("b.fits", {"TIME": ROWS * 1.0, "x": X}, good, MJDREF=5e4)
    assert "GTI" in analyze("b.fits", "x").warnings[0]
    assert_is(analyze("b.fits", "x", where="IN_GTI == true"), X[:300])


@pytest.mark.parametrize("path", ["a.fits", "a.parquet", "a.h5"])
def test_astropys_masks_and_times(path):
    times = Time(60_000 + ROWS[::-1] / 1e7, format="mjd")
    table = Table({"x": MaskedColumn(X[::-1], mask=ROWS % 3 == 0), "time": times})
    options = {"path": "t", "serialize_meta": True} if path == "a.h5" else {}
    table.write(path, serialize_method={"x": "data_mask", "time": "jd1_jd2"}, **options)
    assert_is(
        analyze(path, "t/x" if options else "x", time="time"), np.where(ROWS % 3 == 2, np.nan, X)
    )


def test_unsigned_64_bit_integers_in_fits():
    values = np.where(ROWS % 5, X.argsort().argsort() + 8, 7).astype(np.uint64)
    assert_is(analyze(write_fits("a.fits", {"x": values}), na="7"), np.where(ROWS % 5, X, np.nan))


def test_ascii_tables_and_what_fits_cannot_give():
    columns = [fits.Column("n", "I5", array=ROWS), fits.Column("x", "D25.17", array=X)]
    fits.TableHDU.from_columns(columns).writeto("a.fits")
    assert_is(analyze("a.fits", "x", where="n < 100"), X[:100])
    lists = fits.Column("x", "PJ()", array=[[1], [2, 3]])
    fits.BinTableHDU.from_columns([lists]).writeto("b.fits")
    fits.PrimaryHDU(np.zeros((3, 3))).writeto("c.fits")
    for path, thing in (("b.fits", "variable-length"), ("c.fits", "an image")):
        with pytest.raises(InputError, match=f"not supported: {thing}"):
            analyze(path, "x")


@pytest.mark.parametrize("kept", [0.5, 0.999])
def test_a_truncated_gzip_is_an_error(kept):
    second = fits.table_to_hdu(Table({"y": noisy(5000)}))
    data = gzip.compress(Path(write_fits("a.fits", {"x": X}, second)).read_bytes())
    Path("a.fits.gz").write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match="truncated"):
        analyze("a.fits.gz", "x")


def test_int96_dates_beyond_the_range_of_nanoseconds():
    dates = np.datetime64("1400-01-01", "us") + ROWS * np.timedelta64(700, "D")
    pq.write_table(pa.table({"x": X, "t": dates}), "a", use_deprecated_int96_timestamps=True)
    assert_is(analyze("a", "x", time="t", where="t > '1400-01-01'"), X[1:])


@pytest.mark.parametrize("digits", [5, 30])
def test_decimals_are_exact_at_a_bound(digits):
    tenths = pa.array([Decimal(int(n % 10)) / 10 for n in ROWS], pa.decimal128(digits, 1))
    pq.write_table(pa.table({"x": X, "d": tenths}), "a")
    assert_is(analyze("a", "x", where="d <= 0.3"), X[ROWS % 10 <= 3])


@pytest.mark.parametrize("frequency", ["M", "Q-NOV", "W-WED", "D"])
def test_pandas_periods_in_parquet(frequency):
    periods = pd.period_range("1990-01-01", periods=600, freq=frequency)
    pd.DataFrame({"x": X, "p": periods}).to_parquet("a")
    assert_is(analyze("a", "x", where=f"p >= '{periods[100].start_time.date()}'"), X[100:])


def test_each_place_in_a_fixed_array_is_a_series():
    pairs = np.column_stack([X, -X])
    pq.write_table(pa.table({"adc": pa.FixedSizeListArray.from_arrays(pairs.ravel(), 2)}), "a")
    with uproot.recreate("b") as file:
        file.mktree("events", {"adc": (np.float64, (2,))}).extend({"adc": pairs})
    for path in "ab":
        assert_is(analyze(path, "adc[1]"), -X)
        assert_is(analyze(path), pairs.ravel())
        assert [row.z for row in scan(path)] == pytest.approx([analyze(X).z, -analyze(X).z])


def test_root_records_and_lists_of_them():
    records = ak.zip({"e": X, "n": ROWS})
    with uproot.recreate("a") as file:
        file.mkrntuple("events", {"one": records, "many": ak.unflatten(records, [1] * 600)})
    assert [row.z for row in scan("a", "*e")] == pytest.approx([analyze(X).z] * 2)
    with pytest.raises(InputError, match=r"such as /events/one\.e"):
        analyze("a", "one")


def test_legends_cuts_apply_to_each_entry_of_an_event():
    counts = np.resize([0, 5, 1], 300)
    columns = {"e/flattened_data": X, "e/cumulative_length": counts.cumsum(), "n": ROWS[:300]}
    assert_is(analyze(write_h5("a", **columns), "e", where="n >= 100", start=250), X[250:])
    assert_is(analyze("a", "e", where="n >= 100"), X[ROWS[:300].repeat(counts) >= 100])


def test_gwpy_files_have_a_time():
    for name, start in (("a", 300), ("b", 0)):
        with h5py.File(name, "w") as file:
            file["x"] = X[start : start + 300]
            file["x"].attrs.update({"x0": 1.2e9 + start, "dx": 1.0, "xunit": "s"})
    assert_is(analyze(["a", "b"], "x", time="time"), X)


@pytest.mark.parametrize("prefix", ["", "counts_"])
def test_nxdata_adds_its_offset_and_then_scales(prefix):
    with h5py.File("a", "w") as file:
        data = file.create_group("data")
        data.attrs.update({"NX_class": "NXdata", "signal": "counts"})
        data["counts"], data[f"{prefix}scaling_factor"], data[f"{prefix}offset"] = X, -2.0, 5.0
    ours, expected = analyze("a", "data/counts", slope=True), analyze((X + 5) * -2, slope=True)
    assert (ours.z, ours.intercept) == pytest.approx((expected.z, expected.intercept))


@pytest.mark.parametrize(
    "epoch",
    ["20200102T0330", "20200102 033000", "2020-1-2T0330Z", "20200102T0430+01", "20200102T03:30"],
)
def test_packed_epochs(epoch):
    seconds = cftime.date2num(cftime.datetime(2020, 1, 2, 3, 30), "seconds since 1970-01-01")
    assert Clock.parse("s", epoch).epoch == seconds * 10**9


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("is_lone", [False, True])
def test_classic_netcdf_that_scipy_cannot_read(form, is_lone):
    values = np.round(100 * X[:599]).astype("i2")
    with netCDF4.Dataset("a", "w", format=f"NETCDF3_{form}") as file:
        file.setncatts({"mode": "survey", "variables": "v"})
        file.createDimension("time", None)
        file.createVariable("v", "i2", "time")[:] = values
        if not is_lone:
            file.createVariable("time", "f8", "time")[:] = ROWS[:599]
            file["time"].units = "days after 20200101"
    assert_is(analyze("a", "v"), values)
    if not is_lone:
        assert_is(analyze("a", "v", where="time >= '2020-01-11'"), values[10:])
    Path("a").write_bytes(Path("a").read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        analyze("a", "v")
