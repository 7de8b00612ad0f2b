"""--join and --on, against NumPy, pandas and a slow definition."""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError, analyze, monitor, scan
from streamq.core.columns import ArrayColumn
from streamq.selection.side_tables.lookup import RepeatedKey, SideRows, looked_up
from tests.helpers import assert_same, write_h5

START = 1_772_409_600  # 2026-03-02
RNG = np.random.default_rng(0)
T = START + np.sort(RNG.uniform(0, 6000, 400))
EVENTS = {"t": T, "x": RNG.normal(size=T.size), "channel": RNG.integers(3, size=T.size)}
STAMPS = START + 60.0 * np.arange(101)
HEAT = RNG.normal(20, 1, STAMPS.size)
DATES = pd.to_datetime(STAMPS, unit="s")


def joined(source, name, **options):
    """The values that a column has in each row, which a table of single rows lists."""
    table = analyze(source, name, every=1, **options).table
    return np.array([row.median for row in table], float)


def assert_is_the_heat(source, **options):
    found = analyze(source, "heat", **options)
    expected = analyze(np.interp(T, STAMPS, HEAT))
    assert (found.n_used, found.z) == (T.size, pytest.approx(expected.z, abs=1e-3))
    assert found.median == pytest.approx(expected.median, abs=1e-5)
    return found


def slow_lookup(code, time, lines, is_interval):
    own = sorted(line[1:] for line in lines if line[0] == code)
    if is_interval:
        return next((v for start, end, v in reversed(own) if start <= time <= end), np.nan)
    times, values = [line[0] for line in own], [line[2] for line in own]
    return np.interp(time, times, values, np.nan, np.nan) if own else np.nan


LINES = st.tuples(st.integers(1, 2), st.integers(0, 9), st.integers(0, 2), st.integers(-9, 9))


@given(st.lists(LINES, max_size=6), st.booleans(), st.booleans())
def test_each_row_gets_the_value_of_its_line(drawn, is_interval, has_codes):
    lines = [(c if has_codes else 1, at, at + n * is_interval, v) for c, at, n, v in drawn]
    codes, starts, ends, values = np.array(lines, float).reshape(-1, 4).T
    rows = np.array([(code, t / 2) for code in range(3) for t in range(-1, 25)])
    rows[:, 0] = rows[:, 0] if has_codes else 1
    keys = ArrayColumn(rows[:, 0].astype(int)) if has_codes else None, ArrayColumn(rows[:, 1])
    pairs = [(a, b) for n, a in enumerate(lines) for b in lines[:n] if a[0] == b[0]]
    clash = any(a[1:3] == b[1:3] or (a[1] < b[2] and b[1] < a[2]) for a, b in pairs)
    try:
        bounds = [starts, ends][: 1 + is_interval]
        side = SideRows.of(codes.astype(int), bounds, values, is_held=False)
    except RepeatedKey:
        assert clash
        return
    assert not clash
    expected = [slow_lookup(*row, lines, is_interval) for row in rows]
    np.testing.assert_allclose(
        looked_up(*keys, side, has_dates=False).read(0, len(rows)), expected, atol=1e-12
    )


@pytest.mark.parametrize("kind", ["csv", "parquet", "h5", "frame", "glob", "unsorted"])
def test_a_side_table_may_have_any_format(kind):
    frame = pd.DataFrame({"stamp": DATES, "heat": HEAT})
    side = f"slow.{kind}"
    if kind == "csv":
        frame.to_csv(side, index=False)
    elif kind == "parquet":
        frame.to_parquet(side)
    elif kind == "h5":
        write_h5(side, **{"log/stamp": STAMPS, "log/heat": HEAT, "other/heat": [1.0]})
    elif kind == "glob":
        frame[:50].to_csv("slow1.csv"), frame[50:].to_csv("slow2.csv")
        side = "slow*.csv"
    else:
        side = frame if kind == "frame" else frame.sample(frac=1, random_state=0)
    options = {"time": "t", "time_format": "unix", "join": side, "on": "time=stamp"}
    assert not assert_is_the_heat(write_h5("run.h5", **EVENTS), **options).warnings[1:]


@pytest.mark.parametrize(
    ("ours", "time_format", "theirs"),
    [
        (T, None, DATES),
        (pd.to_datetime(T, unit="s"), None, STAMPS * 1000),
        ((T * 1e9).astype(np.int64), None, STAMPS),
        (T / 86400 + 40587, "mjd", STAMPS / 86400 + 40587),
        (T / 86400 + 40587, "mjd", STAMPS),
        (T - 315964800 + 18, "gps", DATES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        (T, "unix", DATES.strftime("%Y%m%d%H%M").astype(int)),
        (T - START, "seconds since 2026-03-02", DATES.strftime("%Y-%m-%d %H:%M")),
    ],
)
def test_the_two_clocks_may_differ(ours, time_format, theirs):
    side = pd.DataFrame({"time": theirs, "heat": HEAT})
    events = pd.DataFrame(EVENTS | {"t": ours})
    assert_is_the_heat(events, time="t", time_format=time_format, join=side)


def test_a_log_may_lie_in_the_file_of_the_events():
    path = write_h5("run.h5", **{"e/t": T, "e/x": T, "log/t": STAMPS, "log/heat": HEAT})
    options = {"time": "/e/t", "join": path, "on": "time=/log/t"}
    assert_same(
        analyze(path, "/e/x", where="heat > 20", **options),
        analyze(T[np.interp(T, STAMPS, HEAT) > 20]),
    )


def test_a_joined_column_cuts_groups_and_computes_and_text_holds(command):
    state = np.where(np.arange(STAMPS.size) // 7 % 2, "on", "off")
    pd.DataFrame({"t": STAMPS, "state": state, "heat": HEAT}).to_csv("slow.csv", index=False)
    held, heat = state[STAMPS.searchsorted(T) - 1], np.interp(T, STAMPS, HEAT)
    words = write_h5("run.h5", **EVENTS), "--time=t", "--join=slow.csv"
    found = command.analyze(*words, "--define=y = x/heat", "--where=state == 'on' and t > 0")
    assert_same(found, analyze((EVENTS["x"] / heat)[held == "on"]))
    assert not any("cuts on" in warning for warning in found.warnings)
    assert analyze(found.inputs, **found.options) == found
    rows = scan("run.h5", ["x", "heat"], by="state", time="t", join="slow.csv")
    assert {(row.series, row.group): row.n_used for row in rows} == {
        (name, each): np.count_nonzero(held == each) for name in ("/x", "heat") for each in state
    }


def test_rows_outside_the_table_or_in_a_long_gap_are_missing_and_counted():
    heat = HEAT.copy()
    heat[[20, 21, 22]] = heat[50:70] = np.nan
    side = {"t": STAMPS[5:95], "heat": heat[5:95]}
    is_lost = (STAMPS[5] > T) | (STAMPS[94] < T) | ((STAMPS[49] < T) & (STAMPS[70] > T))
    found = analyze(EVENTS, "heat", time="t", join=side)
    known = ~np.isnan(heat)
    assert_same(found, analyze(np.where(is_lost, np.nan, np.interp(T, STAMPS[known], heat[known]))))
    cut = analyze(EVENTS, "x", time="t", join=side, where="heat > 0")
    count = f"heat is missing in {is_lost.sum()} of the 400 rows"
    assert cut.n_rejected == is_lost.sum()
    inside = analyze(EVENTS, "heat", time="t", join={"t": STAMPS, "heat": heat})
    assert f"heat is missing in {inside.n_missing} of" in " ".join(inside.warnings)
    assert all(any(count in each for each in result.warnings) for result in (found, cut))


def test_exact_keys_match_numbers_text_and_another_table_s_column():
    big = 2**60 + np.array([0, 1, 2])
    events = {"id": big[[2, 0, 1, 2]], "name": ["01", "b", "2", "2"], "f": np.float32([0.1, 1] * 2)}
    crates, gains = {"id": big[1:], "crate": [7, 8]}, {"slot": [8, 7], "gain": [0.8, 0.7]}
    found = joined(events, "gain", join=[crates, gains], on=["id", "crate=slot"])
    np.testing.assert_array_equal(found, [0.8, np.nan, 0.7, 0.8])
    side = {"name": [1, 2, 2], "f": [0.1, 0.1, 1], "gain": [5, 6, 7]}
    np.testing.assert_array_equal(joined(events, "gain", join=side, on="name,f"), [5, np.nan, 6, 7])
    side = {"a": [1, 2], "b": [2, 1], "gain": [12, 21]}
    found = joined({"a": [2, 1, 1], "b": [1, 1, 2]}, "gain", join=side, on="a,b")
    np.testing.assert_array_equal(found, [21, np.nan, 12])


def runs_with_gains(rows=300):
    os.mkdir(folder := "a folder with a name that is longer than a label can be")
    rng, paths = np.random.default_rng(1), [f"{folder}/run{n}.h5" for n in range(3)]
    for number, path in enumerate(paths):
        channel, t = rng.integers(2, size=rows), number + np.sort(rng.random(rows))
        x = rng.normal(100, 0.01, rows) * (1 + number + channel)
        write_h5(path, x=x, channel=channel, t=START + 86400 * t)
    return paths


@pytest.mark.parametrize(
    ("every", "on", "time_format"),
    [
        ("file", "file,channel=group", None),
        ("file", "time,channel=group", "unix"),
        ("6h", "channel=group", "unix"),
        (7200, "channel=group,time", None),
    ],
)
def test_our_own_table_joins_back_and_corrects_each_run_and_channel(every, on, time_format):
    paths, options = runs_with_gains(), {"by": "channel", "time": "t", "time_format": time_format}
    assert len(scan(paths, "x", table="gains.csv", every=every, **options).flagged) == 2
    paths = list(map(os.path.abspath, paths))
    rows = scan(paths, "y", join="gains.csv", on=on, define="y = x / median", **options)
    assert (sum(row.n_used for row in rows), rows.flagged) == (900, [])
    assert [row.median for row in rows] == pytest.approx([1, 1], abs=1e-5)


def test_a_file_is_known_by_its_name_alone_and_a_run_number_by_its_interval():
    paths, side = runs_with_gains(2), {"file": ["run2.h5", "run0.h5"], "gain": [3, 1]}
    found = joined(paths, "gain", join=side, on="file", define="y = x", where="y > 0")
    np.testing.assert_array_equal(found, [1, 1, np.nan, np.nan, 3, 3])
    valid = {"start": [1, 5], "end": [3, 6], "gain": [10, 20]}
    found = joined({"run": [1, 3, 4, 6]}, "gain", join=valid, on="run")
    np.testing.assert_array_equal(found, [10, 10, np.nan, 20])


@pytest.mark.parametrize(
    ("side", "words", "expected"),
    [
        (
            "t,heat\n1,5\n2,6\n2,7\n3,1",
            [],
            "slow.csv has a duplicate key, in its rows 2 and 3: t = 2",
        ),
        ("c,heat\n1,5\n1,6", ["--on=c"], "a duplicate key, in its rows 1 and 2: c = 1"),
        ("start,end,heat\n0,2,5\n1,3,6", [], "intervals that overlap"),
        ("t,x,heat\n1,5,5\n3,6,6", [], "'x' is both x in slow.csv and /x in run.h5"),
        ("t,heat\n1,5\n3,6", ["--join=slow.csv"], "'heat' is both"),
        (
            "t,heat\n50,5\n60,6",
            [],
            "clocks do not overlap: /t goes from 1 to 3 in run.h5, and t from",
        ),
        ("t,heat\n2026-03-02,5\n2026-03-03,6", [], "--time-format"),
        ("c,heat\n7,5\n8,6", ["--on=c"], "no row of run.h5 has the c of any line of slow.csv"),
        ("when,heat\n1,5\n3,6", [], "as in --on time=NAME. It has: when, heat"),
        ("t,heat\n", [], "slow.csv"),
        ("t,hot\n1,5\n3,6", [], "slow.csv has: hot"),
        ("t,heat\n1,5\n3,6", ["--on=t", "--on=c"], "each --on gives the keys of one --join"),
        ("t,heat\n1,5\n3,6", ["--on=t="], "takes keys as in"),
        ("t,heat\n1,5\n3,6", ["--on=u=t", "--define=u = heat"], "needs its own column heat"),
        ("t,heat\n1,5\n3,6", ["--table=slow.csv"], "slow.csv is an input"),
    ],
)
def test_a_bad_join_gets_one_clear_error(command, side, words, expected):
    with open("slow.csv", "w") as file:
        file.write(side + "\n")
    path = write_h5("run.h5", t=[1, 2, 3], x=[3, 1, 2], c=[1, 1, 2])
    usual = "--time=t", "--join=slow.csv", "-s=x", "--where=heat > 0"
    assert expected in command.error("analyze", path, *usual, *words)


def test_a_side_table_counts_within_the_memory_and_one_that_is_unused_is_named():
    write_h5("slow.h5", t=np.arange(10**6), heat=np.zeros(10**6, "i1"))
    with pytest.raises(InputError, match=r"raise --memory, or join fewer lines than .* slow.h5"):
        analyze(EVENTS, "heat", time="t", join="slow.h5", memory="200MiB")
    unused = analyze(EVENTS, "x", time="t", join={"t": STAMPS, "heat": HEAT})
    assert "no option names a column of it" in " ".join(unused.warnings)
    with pytest.raises(InputError, match="duplicate key"):
        analyze(EVENTS, "x", time="t", join={"t": [START, *STAMPS], "heat": [0, *HEAT]})


@pytest.mark.parametrize("on", ["time", "file"])
def test_a_monitor_waits_until_the_side_table_covers_a_run(on, monkeypatch):
    def log(runs):
        times = np.arange(0, runs + 0.3, 0.125)
        lines = {"t": times} if on == "time" else {"file": [f"run{n}.h5" for n in range(runs)]}
        pd.DataFrame(lines).assign(gain=2).to_csv("run_log.csv", index=False)

    for n in range(4):
        write_h5(f"run{n}.h5", t=n + np.arange(50) / 50, x=RNG.normal(10, 1, 50))
    log(2)
    first = monitor("s", "run*", time="t", join="run_log.csv", on=on, series="y", define="y=x/gain")
    assert (first.n_used, first.n_missing, first.set_aside) == (100, 0, [])
    assert "run2.h5 waits for a later call: run_log.csv does not cover" in " ".join(first.warnings)
    log(4)
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    later = monitor("../s", "../run*")
    assert (later.n_used, later.n_missing, round(later.median)) == (200, 0, 5)
    with pytest.raises(InputError, match="was made with --join"):
        monitor("../s", join="other.csv")
