"""One reader of times serves every format, and --time-format is the way out."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError, analyze, monitor
from streamq.sources.times.spellings import read_date, read_duration, respelled
from tests.helpers import noisy, write_h5

X = noisy(300)
WHEN = pd.date_range("2024-10-13", periods=300, freq="173min")
FORMS = ["csv", "h5", "parquet", "npy", "frame"]


def stored(form, times, name="x"):
    frame = pd.DataFrame({"t": list(times), "v": X})
    if form == "h5":
        return write_h5(
            name, t=np.array(list(times), "S" if frame.t.dtype.kind == "O" else None), v=X
        )
    if form == "npy":
        np.save(name, np.rec.fromarrays([np.array(list(times)), X], names="t,v"))
        return f"{name}.npy"
    if form != "frame":
        getattr(frame, f"to_{form}")(name, index=False)
    return frame if form == "frame" else name


def assert_dated(result, when=WHEN):
    axis = result.time_axis
    assert abs(pd.Timestamp(axis.date_start) - when[0]) < pd.Timedelta("1ms")
    assert abs(pd.Timestamp(axis.date_end) - when[-1]) < pd.Timedelta("1ms")
    assert (result.z, result.reordered) == (pytest.approx(analyze(X).z), False)


def advised(message):
    return shlex.split(message.partition("add --time-format ")[2].partition(". If not")[0])[0]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("pattern", ["%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%a %b %e %T UTC %Y"])
def test_every_format_reads_the_same_spellings(form, pattern):
    assert_dated(analyze(stored(form, WHEN.strftime(pattern)), "v", time="t"))


@given(
    st.datetimes(pd.Timestamp("1700"), pd.Timestamp("2200")),
    st.sampled_from(
        [
            "%c",
            "%a %b %d %T GMT %Y",
            "%d/%b/%Y:%T +0000",
            "%Y-%jT%T",
            "%Y%jT%H%M%SZ",
            "%Y:%j:%T",
            "%G-W%V-%uT%T",
            "%Y%m%d_%H%M%S",
            "%Y%m%d-%H%M%S",
            "%Y%m%d %T",
            "%F_%H-%M-%S",
            "%Y_%m_%d_%H_%M_%S",
            "%Y:%m:%d %T",
            "%F %H.%M.%S",
            "%FT%T+00:00[UTC]",
            "%F %T +0000 UTC",
        ]
    ),
)
def test_a_rarer_spelling_gives_the_instant_that_was_written(when, pattern):
    text = when.strftime(pattern)
    found = read_date(text)[0] or read_date(respelled(text))[0] or 0
    assert found == pd.Timestamp(when.replace(microsecond=0)).value


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "America/Chicago"])
def test_zones_by_name(zone):
    local = WHEN.tz_localize("UTC").tz_convert(zone).strftime("%F %T %Z")
    result = analyze(stored("csv", local), "v", time="t")
    assert_dated(result)
    assert ("--time-format" in str(result.warnings)) == (zone == "America/Chicago")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("pattern", ["%y/%m/%d %H:%M", "%Hh%M on %d %B %Y", "day %j of %Y, %H:%M"])
def test_a_refusal_prints_an_option_and_a_pattern_reads_it(form, pattern):
    source = stored(form, WHEN.strftime(pattern))
    with pytest.raises(InputError, match="--time-format") as raised:
        analyze(source, "v", time="t")
    assert_dated(analyze(source, "v", time="t", time_format=pattern))
    assert pattern[1] != "y" or advised(str(raised.value)) == pattern


@pytest.mark.parametrize(
    "pattern",
    ["%d|%m|%Y %H:%M", "%Y年%m月%d日 %H:%M", "%H:%M:%S %d.%m.%Y", "%d%b%Y:%H:%M:%S", "%Y %j %H%M"],
)
def test_the_advised_pattern_is_the_right_one(command, pattern):
    path = stored("parquet", WHEN.strftime(pattern))
    assert advised(command.error("analyze", path, "-s", "v", "--time", "t")) == pattern


def test_one_file_proves_the_order_of_day_and_month_for_another():
    late = pd.date_range("2024-12-01", periods=300, freq="min")
    paths = [stored("h5", w.strftime("%m/%d/%Y %T"), n) for w, n in ((late, "a"), (WHEN, "b"))]
    with pytest.raises(InputError, match="--date-order"):
        analyze(paths[0], "v", time="t")
    assert analyze(paths, "v", time="t").time_axis.date_end == str(late[-1])


@pytest.mark.parametrize("form", ["csv", "h5"])
@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("unix", Time(WHEN).unix),
        ("unix-ms", WHEN.as_unit("ms").asi8),
        ("unix-us", WHEN.as_unit("us").asi8),
        ("unix-ns", WHEN.as_unit("ns").asi8),
        ("mjd", Time(WHEN).mjd),
        ("jd", Time(WHEN).jd),
        ("gps", Time(WHEN).gps),
        ("year", Time(WHEN).decimalyear),
        ("hours since 2024-10-12", 24 + np.arange(300) * 173 / 60),
        ("%y%j%H%M", WHEN.strftime("%y%j%H%M").astype(int)),
    ],
)
def test_numbers_as_dates(form, name, numbers):
    source = stored(form, numbers)
    assert_dated(analyze(source, "v", time="t", time_format=name))
    assert_dated(analyze(source, "v", define={"u": "t + 0"}, time="u", time_format=name))
    if name.startswith("unix"):
        assert advised(*analyze(source, "v", time="t").warnings) == name


def test_gps_time_across_a_leap_second():
    when = pd.date_range("2016-12-31 23:58", periods=300, freq="s")
    assert_dated(analyze(X, time=Time(when).gps, time_format="gps"), when)


@pytest.mark.parametrize(("pattern", "step"), [("%Y%m", "MS"), ("%Y%j", "D"), ("%y%m%d", "D")])
def test_dates_packed_in_digits_get_the_option_that_makes_their_rate_steady(pattern, step):
    when = pd.date_range("2012-11-01", periods=300, freq=step)
    path = stored("csv", when.strftime(pattern))
    assert advised(analyze(path, "v", time="t").warnings[0]) == pattern
    assert analyze(path, "v", time="t", time_format=pattern, rate=True).rate_shape == "steady"
    assert analyze(X, time=np.arange(300) + 197_001).warnings == []


@given(st.timedeltas(pd.Timedelta("-9d"), pd.Timedelta("400d")))
def test_a_duration_as_python_and_pandas_print_it(length):
    for text in str(length), str(pd.Timedelta(length)), pd.Timedelta(abs(length)).isoformat():
        expected = abs(length) if text[0] == "P" else length
        assert read_duration(text) == pytest.approx(expected.total_seconds(), abs=1e-6)


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: f"{t // 3600}:{t // 60 % 60:02}:00",
        lambda t: f"{(t // 3600 + 9) % 24:02}:{t // 60 % 60:02}:00",
    ],
)
def test_hours_past_24_and_times_of_day_past_midnight(spell):
    result = analyze(
        stored("csv", map(spell, range(0, 300 * 1200, 1200))), "v", time="t", slope=True
    )
    assert result.slope == pytest.approx(analyze(X, slope=True).slope / 1200)


def test_times_of_day_that_are_out_of_order_ask_for_their_date():
    path = stored("csv", np.random.default_rng(0).permutation(WHEN.strftime("%T")))
    with pytest.raises(InputError, match="no date"):
        analyze(path, "v", time="t")
    assert analyze(path, "v", time="t", time_format="s").reordered


def test_an_index_out_of_order_names_the_keyword():
    series = pd.Series(X, WHEN)
    assert "time='index'" in analyze(series[::-1]).warnings[0]
    assert "time='t'" in analyze(series[::-1].rename_axis("t").to_frame("v")).warnings[0]
    assert analyze(series).warnings == []
    assert "time=" not in str(analyze(series[::-1], time="index").warnings)


def test_a_summary_keeps_its_format(command):
    path = stored("csv", Time(WHEN).mjd)
    monitor("s", path, "v", time="t", time_format="mjd")
    assert_dated(monitor("s"))
    assert "--time-format 'mjd'" in command.error("monitor", "s", "--time-format", "jd")
    assert "unix-ms" in command.error("analyze", path, "--time", "t", "--time-format", "posix")
    assert "Add --time" in command.error("analyze", path, "-s", "v", "--time-format", "s")
    assert Path("s").exists()
