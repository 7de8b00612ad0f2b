"""--table and --every, against pandas on the same rows."""

import csv
import json
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq import InputError, analyze, monitor, scan
from streamq.scanning.sets import SeriesSet
from streamq.selection.origins import FileRanges
from tests.helpers import write_h5

QUARTILES = {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}


def assert_measures(table, groups, within=0.0):
    """Each stretch has the counts and the quartiles of its group of values."""
    assert len(table) == len(groups)
    for row, values in zip(table, groups, strict=True):
        values = np.asarray(values, float)
        kept = values[~np.isnan(values)]
        assert (row["rows"], row["missing"]) == (kept.size, values.size - kept.size)
        for name, share in QUARTILES.items():
            expected = np.quantile(kept, share) if kept.size else None
            allowed = within * (row["median_error"] or 0) + 1e-9
            assert row[name] == pytest.approx(expected, abs=allowed), name


def runs(count=4, rows=300, hours=lambda run: 24 * run):
    """Write runs of 8 hours, and return their rows."""
    frames = []
    for run in range(count):
        rng = np.random.default_rng(run)
        columns = {
            "x": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(run, size=rows)),
            "t": hours(run) + np.sort(rng.uniform(0, 8, rows)),
            "channel": rng.integers(3, size=rows),
        }
        frames.append(pd.DataFrame(columns | {"file": write_h5(f"run{run}.h5", **columns)}))
    return pd.concat(frames, ignore_index=True)


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([np.nan, 0, 1, 1, 2.5, -7]), min_size=3, max_size=60),
    st.integers(1, 70),
)
def test_stretches_of_so_many_rows(values, every):
    values = np.array([1, 2, *values])
    table = analyze(values, every=every).table
    firsts = range(0, values.size, every)
    assert_measures(table, [values[first : first + every] for first in firsts])
    assert [(row.start, row.end) for row in table] == [
        (first, min(first + every, values.size) - 1) for first in firsts
    ]


@pytest.mark.parametrize(
    "make",
    [
        lambda rng, n: rng.normal(662, 3, n).astype(np.float32),
        lambda rng, n: rng.poisson(40, n).astype(np.uint16),
        lambda rng, n: np.where(rng.random(n) < 0.999, np.nan, rng.exponential(size=n)),
    ],
)
def test_the_median_of_a_long_stretch_is_right_to_a_quarter_of_its_error(make):
    x = make(np.random.default_rng(0), 1_000_000)
    assert_measures(analyze(x, every=400_000).table, np.split(x, [400_000, 800_000]), 0.25)


def test_the_error_is_the_scatter_of_the_medians():
    x = np.random.default_rng(0).standard_cauchy(400_000)
    table = pd.DataFrame(analyze(x, every=400).table)
    assert table["median"].std() == pytest.approx(table.median_error.mean(), rel=0.07)


@pytest.mark.parametrize(
    "hours", [lambda run: 24 * run, lambda run: -24 * run, lambda run: 3 * run]
)
def test_files_in_order_out_of_order_and_overlapping(hours):
    rows = runs(hours=hours)
    table = analyze("run*.h5", "x", time="t", table="runs.csv").table
    files = [each for _, each in rows.groupby("file")]
    assert_measures(table, [each.x for each in files])
    for row, each in zip(table, files, strict=True):
        assert (row.file, row.start, row.end) == (each.file.iloc[0], each.t.min(), each.t.max())
        assert row.rate == pytest.approx(300 / 8, rel=0.03)
    pd.testing.assert_frame_equal(
        pd.read_csv("runs.csv").drop(columns="group"), pd.DataFrame(table).drop(columns="group")
    )


def test_differences_belong_to_the_file_of_their_later_row():
    rows = runs(hours=lambda run: -24 * run).sort_values("t")
    rows["x"] = rows.x.diff()
    table = analyze("run*.h5", "x", time="t", diff=True, every="file").table
    assert_measures(table, [each.x for _, each in rows[1:].groupby("file")])


def test_a_file_or_a_period_with_no_rows_is_listed():
    rows = runs()
    rows = rows[(rows.t < 24) | (rows.t > 48)]
    options = {"time": "t", "where": "t < 24 or t > 48"}
    files = analyze("run*.h5", "x", every="file", **options).table
    assert (files[1].file, files[1].rows, files[1].median) == ("run1.h5", 0, None)
    periods = analyze("run*.h5", "x", every=12, **options).table
    assert_measures(periods, [rows.x[rows.t // 12 == period] for period in range(7)])
    assert (periods[1].start, periods[1].end, periods[1].rate) == (12, 24, None)
    assert periods[0].rate == pytest.approx(300 / 8, rel=0.03)  # between runs, no time is live


@pytest.mark.parametrize(("every", "rule"), [("1d", "D"), ("6h", "6h"), ("1w", "W-SUN")])
def test_dates_are_cut_at_midnight_and_weeks_on_monday(every, rule):
    dates = pd.date_range("1969-12-20 05:00", periods=900, freq="h")
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=900), "t": dates})
    table = analyze(frame, "x", time="t", every=every).table
    groups = [
        each
        for _, each in frame.groupby(
            frame.t.dt.to_period(rule) if "W" in rule else frame.t.dt.floor(rule)
        )
    ]
    assert_measures(table, [each.x for each in groups])
    assert [row.start for row in table] == [each.t.iloc[0].isoformat() for each in groups]
    assert [row.rate for row in table] == pytest.approx([1 / 3600] * len(table), rel=0.01)


@pytest.mark.parametrize("times", [np.arange(300) / 100, np.float32(np.arange(300) / 100)])
def test_a_row_at_a_bound_begins_its_period(times):
    table = analyze(np.sin(np.arange(300)), time=times, every=0.1).table
    assert [row.rows for row in table] == [10] * 30


def test_the_fit_follows_a_step_and_is_the_median_of_a_steady_series():
    x = np.random.default_rng(0).normal(size=6400)
    steady = analyze(x, table="t.csv")
    assert [row.fit for row in steady.table] == [steady.median] * 64
    step = 5.0 * (np.arange(6400) >= 3200)
    fits = [row.fit for row in analyze(x + step, table="t.csv").table]
    assert fits == pytest.approx(step[::100], abs=0.1)


@pytest.mark.parametrize("every", [20, 364, 550, 3650])
def test_the_fit_of_a_cycle_is_its_median_in_the_stretch(every):
    level = 8 * np.sin(np.arange(11_000) * 2 * np.pi / 365) + np.linspace(0, 1, 11_000)
    table = analyze(np.random.default_rng(0).normal(level, 0.5), every=every).table
    truth = [np.median(level[row.start : row.end + 1]) for row in table]
    assert [row.fit for row in table] == pytest.approx(truth, abs=0.25)


def test_rows_that_share_their_times_have_their_rate():
    table = analyze(np.sin(np.arange(1000)), time=np.arange(1000) // 40, table="t.csv").table
    assert [row.rate for row in table] == pytest.approx([40] * 64)


@pytest.mark.parametrize("every", ["file", 24])
def test_a_scan_lists_every_channel_in_every_stretch(every):
    rows = runs()
    result = scan(
        "run*.h5", "x", by="channel", time="t", where="channel < 2 or t < 48", every=every
    )
    rows = rows[(rows.channel < 2) | (rows.t < 48)]
    cells = [(channel, run) for channel in range(3) for run in range(4)]
    assert_measures(
        result.table, [rows.x[(rows.channel == c) & (rows.t // 24 == run)] for c, run in cells]
    )
    assert [row.group for row in result.table] == [channel for channel, _ in cells]
    for row in result.table:
        assert row.rate == pytest.approx((row.rows + row.missing) / 8, rel=0.04)


def test_a_series_that_cannot_be_tested_is_listed_too():
    result = scan({"a": [1.0, 2, 3], "b": [np.nan, 5, np.nan]}, every=3)
    assert result[1].error
    assert [(row.series, row.rows, row.median) for row in result.table] == [
        ("a", 3, 2),
        ("b", 1, 5),
    ]


def test_the_table_is_not_in_the_json_and_survives_a_pickle():
    result = analyze(range(100), every=10)
    assert json.loads(result.to_json()) == json.loads(analyze(range(100)).to_json())
    assert pickle.loads(pickle.dumps(result)).table == list(result.table)
    assert result.table[-2:] == list(result.table)[-2:]
    assert analyze(range(100)).table is None


def test_text_stays_text_in_a_spreadsheet(command):
    pd.DataFrame({"=x()": [-1.0, -2, -3], "by": "@sum(1)"}).to_csv("+in.csv", index=False)
    command("scan", "+in.csv", "--by", "by", "--table", "t.csv", "--every", "file")
    with open("t.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert [row[key] for key in ("series", "group", "file", "median")] == [
        "'=x()",
        "'@sum(1)",
        "'+in.csv",
        "-2.0",
    ]


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"every": "soon"}, "must be file, a duration"),
        ({"every": 0}, "must be file, a duration"),
        ({"every": "1d"}, "Add --time"),
        ({"every": 2.5}, "whole number of rows"),
        ({"every": "1d", "time": "t"}, "Give a plain number"),
        ({"every": 1e-9, "time": "t"}, "give a longer --every"),
        ({"table": "run0.h5"}, "is an input"),
    ],
)
@pytest.mark.parametrize("door", [analyze, scan])
def test_what_cannot_be_tabulated_is_refused(door, options, remedy):
    runs(1)
    with pytest.raises(InputError, match=remedy):
        door("run0.h5", "x", **options)


def test_a_run_lasts_for_one_more_gap_after_its_last_row():
    paths = [write_h5(f"{n}.h5", x=np.arange(n), t=100 * n + np.arange(n) / 4) for n in (3, 9)]
    for result in (
        analyze(paths, "x", time="t", every="file"),
        monitor("s", paths, "x", time="t", every="file"),
    ):
        assert [row.rate for row in result.table] == pytest.approx([4, 4])


@pytest.mark.parametrize("order", [1, -1])
def test_files_that_meet_at_one_time_keep_their_rows_and_do_not_overlap(order):
    times = [0, 1, 2, 5, 5, 5], [5, 5, 5, 7, 8, 9]
    values = [np.arange(6.0), 100 + np.arange(6.0)]
    paths = [write_h5(f"{n}.h5", x=values[n], t=times[n]) for n in (0, 1)][::order]
    result = analyze(paths, "x", time="t", every="file")
    assert_measures(result.table, values[::order])
    for each in result, monitor("s", paths, "x", time="t"):
        assert "overlap" not in str(each.warnings)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3)), min_size=1, max_size=5))
def test_files_overlap_if_one_begins_strictly_within_another(spans):
    earliest, latest = np.cumsum(spans, axis=1).T
    files = FileRanges(np.arange(len(spans)), np.full(len(spans), 2), earliest, latest)
    pairs = combinations(zip(earliest, latest, strict=True), 2)
    overlap = any(a[0] < b[1] and b[0] < a[1] for a, b in pairs)
    assert bool(files.overlapping().size) == overlap
    rows = 2 * len(spans)
    assert files.first_rows(rows).tolist() == ([] if overlap else list(range(2, rows, 2)))


@pytest.mark.parametrize(
    ("options", "is_lent"),
    [
        ({"every": "file"}, True),
        ({"every": 50}, False),
        ({"every": "file", "checkpoint": "c"}, False),
    ],
)
def test_a_short_table_leaves_its_memory_to_a_scan_s_tasks(options, is_lent, monkeypatch):
    write_h5("run.h5", x=np.random.default_rng(0).normal(size=400), g=np.arange(400) % 2)
    sizes, batches = [], SeriesSet.batches
    monkeypatch.setattr(
        SeriesSet, "batches", lambda s, size: sizes.append(size) or batches(s, size)
    )
    for asked in ({}, options):
        scan("run.h5", "x", by="g", memory="256MiB", workers=2, **asked)
    assert sizes[1] / sizes[0] == pytest.approx(1 if is_lent else 0.5, abs=0.15)
