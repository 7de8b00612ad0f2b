"""A monitor's alerts, night by night."""

import importlib.util
import json
import os
import re
import shutil
from contextlib import chdir
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from streamq import InputError, ResourceError, ScanResult, monitor, scan
from streamq.inference.measuring.each_stretch import STATISTICS, SortedStretches
from streamq.monitoring.summary import storage
from streamq.monitoring.summary.strips import Resolution
from tests import helpers
from tests.helpers import DATA, needs_data, write_h5

OPTIONS = {"series": "x", "by": "channel", "time": "t"}
LEARNED = 14


def run(number, rows=1600, *, shift=0.0, noise=1.0, share=1.0, lost=0.0, day=None):
    """Write a run of four channels at 100 ± 1. The keywords are faults of channel 2."""
    rng = np.random.default_rng(number)
    channel = rng.integers(4, size=rows)
    is_bad = channel == 2
    x = rng.normal(100 + shift * is_bad, np.where(is_bad, noise, 1))
    x[is_bad & (rng.random(rows) < lost)] = np.nan
    t = (number if day is None else day) + np.sort(rng.uniform(0, 0.5, rows))
    kept = ~is_bad | (rng.random(rows) < share)
    return write_h5(f"run{number}.h5", x=x[kept], t=t[kept], channel=channel[kept])


def told(result, key="alerts"):
    return [(a.group, a.quantity, a.status, Path(a.since).stem) for a in getattr(result, key)]


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("learned")):
        assert monitor("s", [run(number) for number in range(LEARNED)], **OPTIONS).alerts == []
    return folder / "s"


@pytest.fixture
def night(learned):
    """Add one more run to a summary that has learned what is normal."""
    shutil.copy(learned, "s")
    numbers = iter(range(LEARNED, 1000))
    return lambda options={}, **faults: monitor("s", run(next(numbers), **faults), **options)


@pytest.mark.parametrize(
    ("fault", "quantity", "value", "expected"),
    [
        ({"shift": 1}, "level", 101, 100),
        ({"noise": 2}, "spread", 2, 1),
        ({"noise": 0}, "spread", 0, 1),
        ({"lost": 0.5}, "missing", 0.5, 0),
        ({"share": 0.3}, "rate", 240, 800),
        ({"share": 0}, "rows", 0, 400),
    ],
)
def test_a_fault_is_new_then_ongoing_and_ended_once(night, fault, quantity, value, expected):
    def own(result):
        return [alert for alert in result.alerts if alert.group is not None and not alert.start]

    (alert,) = own(night(**fault))
    assert (alert.series, alert.group, alert.quantity, alert.status) == ("/x", 2, quantity, "new")
    near = 0.002 if quantity == "level" else 0.15
    assert (alert.value, alert.expected) == pytest.approx((value, expected), rel=near)
    later = [own(each) for each in (monitor("s"), night(**fault), night(), night())]
    assert [[a.status for a in each] for each in later] == [["ongoing"], ["ongoing"], ["ended"], []]
    assert {each[0].since for each in later[:3]} == {os.path.abspath("run14.h5")}


def test_a_second_fault_on_top_of_the_first_is_new(night):
    night(shift=1)
    assert told(night(shift=5)) == [(2, "level", "new", "run15")]
    assert told(night(shift=1)) == [(2, "level", "ongoing", "run15")]
    assert told(night(shift=-1)) == [(2, "level", "new", "run17")]


@pytest.mark.parametrize("time", ["t", None])
def test_a_lost_beam_is_the_whole_detectors_alert(time):
    paths = [run(number, 16 if number == LEARNED else 1600) for number in range(LEARNED + 1)]
    (alert,) = monitor("s", paths, **OPTIONS | {"time": time}).alerts
    assert (alert.series, alert.group, alert.quantity) == (None, None, "rate")
    assert alert.value / alert.expected == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("by", ["channel", None])
@pytest.mark.parametrize(
    "columns",
    [
        {"x": np.empty(0), "t": np.empty(0), "channel": np.empty(0, int)},
        {"x": [-5.0, -6], "t": [1.0, 1.1], "channel": [0, 1]},
        {"x": [100.0, 99], "t": [np.nan, np.nan], "channel": [0, 1]},
        {"x": [np.nan, np.nan], "t": [1.0, 1.1], "channel": [0, 1]},
    ],
)
def test_a_run_with_no_usable_row_is_an_alert_from_the_start(columns, by):
    monitor("s", run(0), **OPTIONS | {"by": by}, where="not x < 0")
    assert told(monitor("s", write_h5("run1.h5", **columns))) == [(None, "rows", "new", "run1")]
    assert told(monitor("s", run(2))) == [(None, "rows", "ended", "run1")]


def test_runs_of_one_call_are_judged_in_time_order_and_no_alert_is_lost(night):
    paths = [run(16), run(15, shift=1), run(14), run(17, noise=2)]
    result = monitor("s", paths)
    assert told(result) == [(2, "level", "new", "run15"), (2, "spread", "new", "run17")]
    assert result.alerts[0].finding.endswith("but that is over")
    assert told(monitor("s")) == [(2, "spread", "ongoing", "run17"), (2, "level", "ended", "run15")]


def test_a_clock_among_the_series_raises_no_alert_after_a_shutdown():
    paths = [run(number, day=number + 300 * (number >= 12)) for number in range(16)]
    result = monitor("s", paths, ["x", "t"])
    assert ([row.counter for row in result], result.alerts) == ([False, True], [])


def test_a_late_run_does_not_end_an_alert(night):
    monitor("s", run(16, shift=1))
    assert told(monitor("s", run(15))) == [(2, "level", "ongoing", "run16")]


def test_a_run_that_is_dated_a_year_ahead_blinds_nothing(night):
    night(shift=1, day=380)
    monitor("s", accept=True)
    assert not night(shift=1).flagged
    result = night(shift=3)
    assert (told(result), result[2].changed) == ([(2, "level", "new", "run16")], True)
    assert told(night(shift=1)) == [(2, "level", "ended", "run16")]


def test_a_tolerance_ignores_a_small_shift_but_not_a_creep(night):
    options = {"tolerance": "1%"}
    assert night(options, shift=0.6).alerts == []
    alerts = [told(night(options, shift=0.6 + 0.06 * step)) for step in range(14)]
    first = next(step for step, each in enumerate(alerts) if each)
    assert 7 <= first <= 11
    assert [each[0][:3] for each in alerts[first:][:2]] == [
        (2, "drift", "new"),
        (2, "drift", "ongoing"),
    ]
    assert told(monitor("s", accept=True), "accepted")[0][:2] == (2, "drift")
    assert night(options, shift=1.4).alerts == []
    assert told(night(options, shift=3))[0][:3] == (2, "level", "new")


def test_accept_takes_only_what_was_delivered(night):
    night(shift=1)
    result = night({"accept": True}, shift=1, noise=2)
    assert told(result, "accepted") == [(2, "level", "accepted", "run14")]
    assert told(result) == [(2, "spread", "new", "run15")]
    assert told(night(shift=1)) == [(2, "spread", "ended", "run15")]


@pytest.mark.parametrize(("name", "taken"), [(2, 1), ("x [2]", 1), ("x", 1), (1, 0)])
def test_accept_only_takes_one_channel(night, name, taken):
    night(shift=1)
    result = monitor("s", accept_only=[name])
    assert (len(result.accepted), len(result.alerts)) == (taken, 1 - taken)
    assert result[2].changed != bool(taken)
    with pytest.raises(InputError, match="has no group or series '9'"):
        monitor("s", accept_only=9)


@pytest.mark.parametrize("shift", [0, 1])
def test_the_reference_outlives_an_accepted_outage(night, shift):
    night(share=0)
    monitor("s", accept=True)
    for _ in range(12):
        assert night(share=0).alerts == []
    back = [each for each in told(night(shift=shift)) if each[0] == 2]
    assert back == [(2, "level", "new", "run27")] * shift


@pytest.mark.parametrize(
    "failing", ["streamq.monitoring.call.write_outputs", "streamq.cli.monitor._show"]
)
def test_an_alert_stays_new_until_a_call_has_delivered_it(night, command, failing):
    with mock.patch(failing, side_effect=MemoryError):
        command("monitor", "s", run(14, shift=1), code=4)
    result = monitor("s", accept=True)
    assert (told(result), result.accepted) == ([(2, "level", "new", "run14")], [])


def test_a_reader_that_has_gone_was_told_nothing(night):
    read, write = os.pipe()
    os.close(read)
    job = helpers.start("monitor", "s", run(14, shift=1), stdout=write)
    os.close(write)
    job.communicate()
    assert job.returncode == 0
    assert monitor("s").alerts[0].status == "new"


def test_a_full_disk_repeats_an_alert_and_refuses_to_accept(night):
    full = mock.patch(
        "streamq.monitoring.call.store_alert_state", side_effect=ResourceError("no room")
    )
    with full:
        assert night(shift=1).alerts[0].status == "new"
    assert monitor("s").alerts[0].status == "new"
    with full, pytest.raises(ResourceError):
        monitor("s", accept=True)


def test_the_command_leads_with_the_alerts_and_sets_its_exit_code(night, command):
    words = "monitor", "s", run(14, shift=1), "--fail-on-alert"
    lines = command(*words, "new", "--report", "s.html", "-o", "s.json", code=3).out.splitlines()
    assert lines[0] == "1 new alert, from run14.h5."
    assert lines[1].startswith("  new  /x [2]  the median is 10")
    assert "<strong>Alarm</strong><div><p>1 new alert" in Path("s.html").read_text()
    assert told(ScanResult.load("s.json")) == [(2, "level", "new", "run14")]
    command(*words, "new", "--report", "s.html", code=0)
    assert "<strong>Attention" in Path("s.html").read_text()
    assert json.loads(command(*words, "open", "--json", code=3).out)["alerts"][0]["group"] == 2
    assert "accepted  /x [2]  the median is" in command(*words, "open", "--accept").out


@pytest.mark.parametrize("time", ["t", None])
def test_the_table_of_a_monitor_is_that_of_a_scan(time):
    paths = [run(0), run(1, share=0), run(2, lost=0.5), run(3, 8)]
    for given in (paths[:1], paths[2:], paths):
        ours = monitor("s", given, **OPTIONS | {"time": time}, table="runs.csv").table
    theirs = scan(
        [os.path.abspath(each) for each in paths], **OPTIONS | {"time": time}, every="file"
    )
    ours, theirs = (
        pd.DataFrame(each).sort_values(["group", "file"], ignore_index=True)
        for each in (ours, theirs.table)
    )
    pd.testing.assert_frame_equal(ours.drop(columns=["status", "alerts"]), theirs)
    assert len(pd.read_csv("runs.csv")) == 16


def test_the_summary_keeps_the_rows_of_the_last_runs_only():
    paths = [run(number, 40) for number in range(9)]
    with mock.patch.object(Resolution, "runs", 4):
        first = monitor("s", paths, "x", every="file").table
        assert [Path(row.file).name for row in first] == list(map(str, paths))
        assert monitor("s", every="file").table == first[-4:]


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_stored_format_goes_on_to_raise_alerts(version):
    shutil.copy(Path(__file__).parents[1] / "stored" / f"summary-{version}.h5", "s")
    before = sum(row.n_used for row in monitor("s"))
    for day in range(10, 20):
        level = np.random.default_rng(day).normal(size=200) + 50 * (day == 19)
        times = pd.date_range(f"2026-04-{day}", periods=200, freq="min")
        rows = pd.DataFrame({"time": times, "energy [keV]": level, "channel": np.arange(200) % 2})
        rows.to_csv(f"{day}.csv", index=False)
        result = monitor("s", f"{day}.csv")
    assert {(0, "level", "new", "19"), (1, "level", "new", "19")} <= set(told(result))
    assert sum(row.n_used for row in result) == before + 2000


@pytest.mark.parametrize("step", [None, 2])
@needs_data
@pytest.mark.calibration
def test_a_healthy_detector_is_quiet_and_each_of_its_faults_is_found(step):
    spec = importlib.util.spec_from_file_location("detector", DATA.with_name("detector.py"))
    spec.loader.exec_module(detector := importlib.util.module_from_spec(spec))

    def written(night, fault=None):
        columns = detector.run_of(night, 1, fault)
        if step:
            columns["energy"] = np.round(columns["energy"] / step).astype(np.int16)
        return write_h5(f"night{night}.h5", **columns)

    healthy = [written(night) for night in range(98) if night % 7 < 5]
    assert len(monitor("healthy", healthy, "energy", by="channel", time="time").alerts) <= 1
    for fault in detector.FAULTS:
        shutil.copy("healthy", "s")
        alerts = monitor("s", [written(98, fault), written(99, fault)]).alerts
        assert any(a.status == "new" and a.group in (detector.BAD, None) for a in alerts), fault


@pytest.mark.calibration
@needs_data
def test_the_day_on_which_a_machine_failed():
    rows = pd.read_csv(DATA.with_name("series") / "machine_temp.csv.gz")
    for day, own in rows.groupby(rows.time.str[:10]):
        own.to_csv(f"{day}.csv", index=False)
    assert told(monitor("s", "*.csv", "value", time="time")) == [
        (None, "level", "new", "2014-02-08")
    ]


def test_a_statistic_that_older_runs_lack_is_missing_in_them_alone(monkeypatch):
    monitor("s", run(0), "x")
    measure = SortedStretches._run_statistics
    monkeypatch.setitem(STATISTICS, "twice", "distance")
    monkeypatch.setattr(
        SortedStretches,
        "_run_statistics",
        lambda self: (found := measure(self)) | {"twice": 2 * found["mid_spread"]},
    )
    assert monitor("s", run(1), every="file").table[1].median == pytest.approx(100, abs=0.1)
    with storage.opened(Path("s")) as stored:
        kept = stored.summary(("/x", None)).run_rows.at(np.arange(2))
    assert kept["twice"] == pytest.approx([np.nan, 2], rel=0.1, nan_ok=True)
    assert kept["level"] == pytest.approx([100, 100], abs=0.1)


def many_channels(number, shifts=0.0, dead=None):
    rng = np.random.default_rng(number)
    channel = np.arange(2400) % 12
    x = rng.normal(68 + np.broadcast_to(shifts, 12)[channel])
    t, kept = number + np.arange(2400) / 2400, channel != dead
    return write_h5(f"run{number}.h5", x=x[kept], t=t[kept], channel=channel[kept])


def test_channels_that_alert_together_take_one_line_that_names_the_worst(command):
    monitor("s", [many_channels(number) for number in range(8)], **OPTIONS)
    shifts = [0, 0, 0, -5, -5, -5, -5, -60, -5, -5, -5, -5]
    head, line = command("monitor", "s", many_channels(8, shifts)).out.splitlines()
    assert head == "9 new alerts, from run8.h5."
    assert line.startswith(
        "  new  9 of 12 channels  the level fell, most in /x [7]: the median is 8"
    )
    assert "9 of 12 series changed" in command("monitor", "s", "--fail-on-change", code=3).out


def test_the_page_has_each_alerts_runs_and_limits_and_greys_a_run_with_no_data():
    shifts = 3.0 * (np.arange(12) == 4)
    paths = [many_channels(n, shifts * (n >= 10), dead=4 if n == 7 else None) for n in range(16)]
    monitor("s", paths, **OPTIONS, report="s.html")
    data = json.loads(re.search('"application/json">(.*?)</script>', Path("s.html").read_text())[1])
    _, chart = data["alerts"]
    values, low, high = np.array(chart["lines"], float)
    assert chart["statuses"][9:] == ["good", "new", *["ongoing"] * 3, *["settled"] * 2]
    assert (chart["absent"], chart["runs"][7]) == ([7], "run7.h5")
    assert np.flatnonzero(~((low < values) & (values < high))).tolist() == [7, 10, 11, 12, 13]
    is_grey = np.isnan(np.array(data["overview"]["z"], float))
    assert np.argwhere(is_grey)[:, 0].tolist() == [4] * is_grey.sum()
    assert np.flatnonzero(is_grey[4])[[0, -1]] / is_grey.shape[1] == pytest.approx(
        [7 / 16, 0.5], abs=0.01
    )
