"""Slopes and rates per a chosen unit, the limit on a drift, and outputs that other tools read."""

import os

import cftime
import numpy as np
import pandas as pd
import pytest

from streamq import InputError, analyze, monitor, scan
from streamq.render.text import result_report
from tests.helpers import noisy, write_h5

HOURS = np.cumsum(np.where(np.arange(4000) < 2000, 1.0, 2.0))
CLOCK = {"time": "t", "time_format": "hours since 2024-01-31"}


def slope_line(values, **options):
    report = result_report(analyze({"x": values, "t": HOURS}, "x", slope=True, **CLOCK | options))
    return next(line for line in report.splitlines() if line.startswith("  slope"))


@pytest.mark.parametrize(("per", "hours"), [("second", 1 / 3600), ("day", 24), ("year", 8766)])
def test_every_slope_and_rate_is_per_the_unit(per, hours):
    path, options = (
        write_h5("x.h5", x=noisy(4000), t=HOURS),
        CLOCK | {"slope": True, "rate": True, "every": "file"},
    )
    own = analyze(path, "x", **options)
    for result in (
        analyze(path, "x", per=per, **options),
        monitor("s", path, "x", per=per, **options),
    ):
        for key in "slope", "slope_low", "drift_limit", "rate_ends":
            assert getattr(result, key) == pytest.approx(np.multiply(getattr(own, key), hours))
        assert result.table[0].rate == pytest.approx(own.table[0].rate * hours)
        assert (result.slope_units, result.rate_units) == (f"per {per}",) * 2
        assert result.total_change == pytest.approx(own.total_change)
        assert result_report(result).count(f"per {per}") == 3


def test_an_alert_on_the_rate_is_per_the_unit():
    for run in range(8):
        rows = 200 if run == 7 else 1000
        write_h5(f"{run}.h5", x=noisy(rows, 0, seed=run), t=run + np.arange(rows) / rows)
    (alert,) = monitor("s", "?.h5", "x", per="day", **CLOCK).alerts
    assert (alert.expected, "per day" in alert.finding) == (pytest.approx(24_000, rel=0.02), True)


def test_per_needs_a_unit_of_time():
    with pytest.raises(InputError, match="add --time-format unix"):
        analyze(noisy(50), time=1.7e9 + np.arange(50), per="year")


def test_the_limit_is_the_larger_end_and_is_never_rounded_down():
    values = 662 + noisy(4000, 0)
    result = analyze({"x": values, "t": HOURS}, "x", slope=True, per="year", **CLOCK)
    assert result.drift_limit == max(-result.slope_low, result.slope_high)
    shown = slope_line(values, per="year").partition("no drift above ")[2].removesuffix("% a year")
    assert 1 <= float(shown) / (100 * result.drift_limit / result.median) < 1.1


def test_a_share_of_the_median_only_where_zero_means_something():
    assert slope_line(50 + noisy(4000)).endswith("% of the median a day")
    assert "%" not in slope_line(noisy(4000, 0)).partition("no drift above")[2]
    frame = pd.DataFrame({"x [°C]": 20 + noisy(500), "y [K]": 293 + noisy(500)})
    frame.to_csv("x.csv", index=False)
    assert [row.relative_slope is None for row in scan("x.csv", slope=True)] == [True, False]


@pytest.mark.parametrize(
    ("series", "where", "is_cut"),
    [
        ("x", "x > 0", True),
        ("x", "y > 0", True),
        ("y", "x > 0", True),
        ("z", "t > 9", False),
        ("x", "a > 0", False),
    ],
)
def test_a_cut_on_the_series_gives_a_warning_and_no_limit(series, where, is_cut):
    path = write_h5("x.h5", x=noisy(500), a=noisy(500, 0, seed=1), t=np.arange(500))
    options = {
        "define": {"y": "2 * x", "z": "y - t / 500"},
        "where": where,
        "time": "t",
        "slope": True,
    }
    for result in (
        analyze(path, series, **options),
        monitor("s", path, series, **options),
        scan(path, series, **options)[0],
    ):
        assert ("itself" in str(result.warnings), result.drift_limit is None) == (is_cut, is_cut)


@pytest.mark.parametrize(("every", "period"), [("1mo", "M"), ("3mo", "Q"), ("1y", "Y")])
def test_calendar_months_and_years(every, period):
    when = pd.date_range("2023-11-20", periods=4000, freq="4h")
    table = analyze(noisy(4000), time=when, every=every).table
    assert [line.rows for line in table] == when.to_period(
        period
    ).value_counts().sort_index().tolist()
    with pytest.raises(InputError, match="holds no dates"):
        analyze(noisy(50), time=np.arange(50), every=every)


def test_months_of_a_model_calendar():
    when = cftime.num2date(np.arange(400), "days since 2000-01-21", "360_day")
    assert [line.rows for line in analyze(noisy(400), time=when, every="1mo").table] == [
        10,
        *[30] * 13,
    ]


def test_pandas_parses_the_dates_of_the_table():
    when = pd.date_range("2024", periods=640, freq="250ms")
    analyze(noisy(640), time=when, table="t.csv")
    table = pd.read_csv("t.csv", parse_dates=["start", "end"])
    assert (table.start.tolist(), table.end.tolist()) == (list(when[::10]), list(when[9::10]))


@pytest.mark.parametrize("words", [["analyze"], ["scan"], ["monitor", "s"]])
@pytest.mark.parametrize("output", ["-o=r.parquet", "--table=r.NC"])
def test_an_output_named_for_another_format_is_refused_before_the_work(command, words, output):
    assert "would hold text" in command.error(*words, write_h5("x.h5", x=noisy(50)), output)
    assert os.listdir() == ["x.h5"]
    with pytest.raises(InputError, match="would hold text"):
        analyze("x.h5").save("r.nc")


def test_xarray_tells_what_was_not_tested_from_false():
    columns = {"steady": noisy(500, 0), "drifts": noisy(500, 5), "none": np.full(500, np.nan)}
    found = scan(columns).to_xarray()
    np.testing.assert_array_equal(found.changed, [0, 1, np.nan])
    assert found.where(found.flagged, drop=True).series.values.tolist() == ["drifts"]
    assert scan(columns, ["steady", "drifts"]).to_xarray().changed.dtype == bool
