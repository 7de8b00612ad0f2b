"""Times as files give them: clocks, calendars, dates written as numbers, and uneven seasons."""

import cftime
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError, analyze
from streamq.core import arrays
from streamq.core.columns import ArrayColumn
from streamq.pipeline import caveats
from streamq.sources.times.calendars import SECOND, Clock
from tests.helpers import assert_analyzed, noisy, write_h5

X = noisy(200, 5)
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def write_nc(path, rows, units, calendar="standard", dtype="f8"):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", len(X[rows]))
        time = file.createVariable("time", dtype, "time")
        time.setncatts({"units": units, "calendar": calendar})
        first = cftime.date2num(
            cftime.datetime(2021, 2, 25, calendar=calendar), "hours since 2000-1-1"
        )
        dates = cftime.num2date(first + np.arange(200)[rows], "hours since 2000-1-1", calendar)
        time[:] = cftime.date2num(dates, units, calendar)
        file.createVariable("x", "f8", "time")[:] = X[rows]
    return path


@given(st.sampled_from(CALENDARS), st.integers(1, 3000), st.integers(1, 12), st.integers(15, 28))
def test_epochs_against_cftime(calendar, year, month, day):
    clock = Clock.parse("seconds", f"{year}-{month}-{day} 6:30:01 -01:30", calendar)
    date = cftime.datetime(year, month, day, 8, 0, 1, calendar=calendar)
    expected = cftime.date2num(date, "seconds since 1970-01-01", calendar)
    assert clock.epoch == (int(expected) + 13 * 86400 * (calendar == "julian")) * SECOND


@pytest.mark.parametrize("calendar", CALENDARS)
def test_files_with_their_own_units_and_epochs(calendar):
    paths = [
        write_nc("a.nc", np.s_[100:], "days since 2021-03-01", calendar),
        write_nc("b.nc", np.s_[:100], "minutes since 1500-1-1 12:00", calendar, "i8"),
    ]
    result = analyze(paths, time="time", slope=True)
    assert_analyzed(result, X)
    assert result.slope == pytest.approx(24 * analyze(X, slope=True).slope, rel=1e-3)
    assert result.slope_units == "per days"
    first = 24 * {"all_leap": 6, "360_day": 7}.get(calendar, 5) + 7
    assert_analyzed(analyze(paths, time="time", where="time >= '2021-03-02 07:00'"), X[first:])


def test_real_calendars_convert_and_others_are_refused():
    standard = write_nc("a.nc", np.s_[100:], "hours since 2021-01-01")
    julian = write_nc("b.nc", np.s_[:100], "hours since 2021-01-01", "julian")  # 13 days later
    assert_analyzed(analyze([julian, standard], time="time"), np.roll(X, 100))
    noleap = write_nc("c.nc", np.s_[:100], "hours since 2021-01-01", "noleap")
    with pytest.raises(InputError, match=r"calendar standard in a.nc, but noleap in c.nc"):
        analyze([standard, noleap], time="time")


def test_a_time_compares_with_numbers_too():
    path = write_nc("a.nc", np.s_[:], "days since 2021-02-25", dtype="f4")
    assert_analyzed(analyze(path, where="time >= 1 and time <= '2021-03-01 01:00'"), X[24:98])


def test_logs_count_from_their_own_starts():
    for path, rows, start, unit, step in (
        ("a.nxs", np.s_[100:], "2024-05-01T02:01:40+02:00", "ms", 1000),
        ("b.nxs", np.s_[:100], "2024-05-01T00:00:00Z", "s", 1),
    ):
        with h5py.File(
            write_h5(path, **{"log/value": X[rows], "log/time": step * np.arange(100)}), "a"
        ) as file:
            file["log"].attrs["NX_class"] = "NXlog"
            file["log/time"].attrs.update(start=start, units=unit)
    assert_analyzed(analyze("*.nxs", time="time", where="time > '2024-05-01 00:00:09'"), X[10:])


@pytest.mark.parametrize(
    ("spelling", "step"), [("%Y%m%d", "D"), ("%Y%m%d%H", "h"), ("%Y%m%d%H%M", "30min")]
)
def test_dates_written_as_numbers(spelling, step):
    dates = pd.date_range("2020-12-28", periods=200, freq=step)
    numbers = dates.strftime(spelling).astype(int)
    path = write_h5("x.h5", x=X, t=numbers)
    result = analyze(path, time="t", slope=True)
    assert result.total_change == pytest.approx(analyze(X, slope=True).total_change, rel=1e-3)
    assert_analyzed(analyze(path, where=f"t >= '{dates[50]}' and t < {numbers[150]}"), X[50:150])


@pytest.mark.parametrize("first", [20210301, 1601010100, 5])
def test_a_counter_is_no_date(first):
    path = write_h5("x.h5", x=X, t=first + np.arange(200))
    assert analyze(path, time="t", slope=True).slope == pytest.approx(analyze(X, slope=True).slope)
    with pytest.raises(InputError, match="date with a number"):
        analyze(path, where="t > '2021-03-03'")


@pytest.mark.parametrize(("step", "trials"), [("MS", 12), ("B", 5), ("h", 24)])
def test_absent_rows_shift_the_seasons(step, trials):
    dates, x = pd.date_range("2000-01-03", periods=241, freq=step), noisy(241)
    for absent in (240, 100):
        result = analyze(np.delete(x, absent), time=dates.delete(absent), trials=trials)
        assert any("--within" in warning for warning in result.warnings) == (absent == 100)


def test_seasons_are_not_checked_on_rounded_times(monkeypatch):
    monkeypatch.setattr(arrays, "_WIDE_HOLDS_INT64", False)
    lags = caveats._lags(ArrayColumn(2**60 + np.arange(24)), 12, 24)
    with pytest.raises(InputError, match="would be rounded"):
        lags.read(0, 12)


def test_trimming_over_a_hundredth():
    assert any("trimmed" in warning for warning in analyze(X, length=49).warnings)
    assert not any("trimmed" in warning for warning in analyze(X, length=66).warnings)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y %I:%M %p", "%d %b %Y %I:%M:%S%p"])
def test_the_hours_of_a_twelve_hour_clock(spelling):
    times = pd.date_range("2026-03-13 00:30", periods=24, freq="h")
    pd.DataFrame({"when": times.strftime(spelling), "x": noisy(24)}).to_csv("x.csv", index=False)
    table = analyze("x.csv", "x", time="when", every="1h").table
    assert [row.start for row in table] == [time.isoformat() for time in times]
