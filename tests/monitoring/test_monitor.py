import inspect
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

from streamq import InputError, ScanResult, TrendResult, analyze, monitor, scan
from streamq.inference import tails
from streamq.inference.trend.sequential import SequentialTest
from tests.helpers import assert_same, write_h5
from tests.monitoring.nights import night


def test_each_call_adds_the_new_runs_and_old_ones_may_go(command):
    os.mkdir("tape")
    for number in range(1, 12):
        night(number, 20_000, level=number > 7)
        options = ["-s", "x", "--time", "t", "--where", "x > -2"] if number == 1 else []
        printed = command(
            "monitor", "s", "run*.h5", *options, "--fail-on-change", code=3 * (number > 7)
        )
        shutil.move(f"run{number}.h5", "tape")
    assert "Steps up by" in printed.out
    assert "the summary places steps to within" in printed.out
    before = Path("s").read_bytes()
    words = "--json", "--plot=s.png", "--report=s.html", "-o", "s.json"
    ours = TrendResult.from_json(command("monitor", "s", "run*.h5", *words).out)
    whole = analyze("tape/*.h5", "x", time="t", where="x > -2", slope=True)
    assert Path("s").read_bytes() == before
    assert (ours.n_used, ours.n_rejected) == (whole.n_used, whole.n_rejected)
    assert ours.z == pytest.approx(whole.z, rel=1e-3)
    assert ours.slope == pytest.approx(whole.slope, rel=1e-3)
    assert (ours.trend, ours.slope_units) == (whole.trend, whole.slope_units)
    assert abs(ours.steps[0].row - whole.steps[0].row) <= ours.step_resolution
    assert ours == TrendResult.load("s.json")
    assert "Steps up by" in Path("s.html").read_text()
    assert sorted(os.listdir()) == ["s", "s.html", "s.json", "s.png", "tape"]


def test_a_short_record_is_kept_whole():
    for number in range(6):
        ours = monitor("s", night(number, level=3 * (number > 2)), "x", time="t")
    whole = analyze("run*.h5", "x", time="t", slope=True)
    assert_same(ours, whole)
    assert (ours.steps, ours.step_resolution, ours.p_change) == (whole.steps, 1, whole.p_change)
    assert (ours.slope, ours.intercept) == pytest.approx((whole.slope, whole.intercept))


def test_a_young_record_is_no_error():
    for day in range(1, 5):
        Path(f"{day}.csv").write_text(f"day,x\n2020010{day},{day % 3}\n")
        ours = monitor("s", "*.csv", "x", time="day")
        assert (ours.n_used, ours.p_sequential) == (day, 1)
        assert ("No result yet" in ours.verdict) == (day == 1)
    assert ours.slope == pytest.approx(analyze("*.csv", "x", time="day", slope=True).slope)


def test_runs_with_other_epochs_and_packings_join():
    rng = np.random.default_rng(0)
    for number, (units, scale) in enumerate([("hours", 0.01), ("minutes", 0.02), ("days", 0.01)]):
        times = pd.date_range(f"202{number}-01-01", periods=300, freq="D")
        data = xr.Dataset({"x": ("time", rng.normal(5 * (number > 1), size=300))}, {"time": times})
        packing = {"dtype": "i2", "scale_factor": scale, "_FillValue": -9999}
        encoding = {"time": {"units": f"{units} since 20{number}0-01-01"}, "x": packing}
        data.to_netcdf(f"{number}.nc", encoding=encoding)
        ours = monitor("s", "*.nc", "x", time="time")
    whole = analyze("*.nc", "x", time="time", slope=True)
    assert_same(ours, whole)
    assert (ours.slope, ours.slope_units) == (pytest.approx(whole.slope), "per hours")
    assert (ours.steps[0].date, ours.steps[0].time) == (
        "2022-01-01",
        pytest.approx(whole.steps[0].time),
    )


def test_integers_too_long_for_a_float_stay_distinct():
    for number in range(3):
        x = 2**60 + np.random.default_rng(number).integers(100, size=200)
        ours = monitor("s", write_h5(f"run{number}.h5", x=x))
    assert_same(ours, analyze("run*.h5"))


def test_channels_and_columns_come_and_go(command):
    for number, channels in enumerate([(1, 2), (2, 3), (3, 1), (0, 1, 2)]):
        channel = np.resize(channels, 600)
        more = {"y": np.random.default_rng(9 + number).normal(size=600)} if number != 1 else {}
        night(number, 600, level=5.0 * (channel == 2) * (number == 3), channel=channel, **more)
        words = ["-s", "x", "-s", "y", "--by", "channel", "--time", "t"] * (number == 0)
        if number != 1:  # two runs arrive at once
            out = command(
                "monitor", "s", "run*", *words, "--json", "--fail-on-change", code=3 * (number == 3)
            )
    ours = ScanResult.from_json(out.out)
    assert [(row.series, row.group) for row in ours.flagged] == [("/x", 2)]
    for name, runs in (("x", "run*.h5"), ("y", "run[023].h5")):
        rows, wholes = (
            [r for r in ours if r.series == f"/{name}"],
            scan(runs, name, by="channel", time="t"),
        )
        assert [row.group for row in rows] == [0, 1, 2, 3]
        for row, whole in zip(rows, wholes, strict=True):
            assert_same(row, whole)
    command("monitor", "s", "--report", "s.html")
    assert "channel = 2" in Path("s.html").read_text()


@pytest.mark.parametrize("seed", range(4))
def test_rejected_rows_count_when_a_channel_loses_a_whole_night(seed):
    """Channel 3 never passes, and channel 2 not at first. No row of the third night passes."""
    rng, expected = np.random.default_rng(seed), np.zeros(4, int)
    for number in range(6):
        channel, is_on = rng.integers(4, size=500), rng.random(4) < 0.5
        is_on[2:] = number > 3, False
        is_on[:2] = (is_on[:2] | (number == 5)) & (number != 2)
        good = is_on[channel] & (rng.random(500) < 0.8)
        expected += np.bincount(channel[~good])
        path = night(number, channel=channel, good=good.astype(int), y=rng.normal(size=500))
        ours = monitor("s", path, ["x", "y"], by="channel", where="good > 0")
    assert [(row.group, row.n_rejected) for row in ours] == [
        (group, expected[group]) for group in range(3) for _ in "xy"
    ]


def test_a_night_without_channel_numbers_is_not_lost_in_silence():
    monitor("s", night(0, channel=np.zeros(500)), "x", by="channel")
    (row,) = monitor("s", night(1, channel=np.full(500, np.nan)))
    assert row.n_used == 500
    assert any("missing in 500 rows, which are in no group" in text for text in row.warnings)


def test_a_summary_shrinks_its_tracks_as_channels_come():
    monitor("s", night(0, 300_000, channel=np.zeros(300_000, int)), "x", by="channel")
    before = os.path.getsize("s")
    assert before < 16 << 20
    ours = monitor("s", night(1, 900, channel=1 + np.arange(900) // 3))
    assert os.path.getsize("s") < before * 0.75
    assert len(ours) == 301
    assert ours[0].z == pytest.approx(analyze("run0.h5", "x").z, abs=0.05)


def test_a_moved_copied_or_touched_run_is_not_added_again():
    monitor("s", [night(1), night(2)], "x")
    shutil.copy("run1.h5", "run7.h5")
    shutil.move("run2.h5", "run8.h5")
    os.utime("run1.h5", (0, 0))
    assert monitor("s", "run*.h5").n_used == 1000
    shutil.copy(night(9), "run10.h5")
    ours = monitor("s", "run*.h5")
    assert [Path(path).name for path in ours.inputs] == ["run1.h5", "run8.h5", "run9.h5"]
    assert ours.n_used == 1500


def test_virtual_files_that_are_alike_but_for_their_sources_are_both_added():
    for number in range(2):
        os.mkdir(f"night{number}")
        shutil.move(night(number), f"night{number}/data.h5")
        layout = h5py.VirtualLayout((500,), float)
        layout[:] = h5py.VirtualSource("data.h5", "x", (500,))
        with h5py.File(f"night{number}/all.h5", "w") as file:
            file.create_virtual_dataset("x", layout)
    shutil.copy("night0/all.h5", "night1/all.h5")
    assert monitor("s", "night*/all.h5").n_used == 1000


@pytest.mark.parametrize(
    ("words", "causes"),
    [
        (["-"], ["pipe"]),
        (["-s", "t"], ["made with --series 'x'", "new summary"]),
        (["--where", "x > 0"], ["made with no --where"]),
        (["--by", "t"], ["made with no --by"]),
        (["--na", "9"], ["made with no --na"]),
        (["-o", "s"], ["s is an input"]),
        (["--trials", "2"], ["cannot serve --trials", "one trial"]),
        (["--within", "month"], ["cannot serve --within"]),
        (["--ties", "ordinal"], ["cannot serve --ties"]),
        (["--method", "pairs"], ["cannot serve --method", "histograms"]),
        (["--stop", "5"], ["cannot serve --stop"]),
        (["--diff"], ["cannot serve --diff"]),
    ],
)
def test_what_cannot_be_added_leaves_the_summary_as_it_was(command, words, causes):
    monitor("s", [night(3), night(4)], "x", time="t")
    before = Path("s").read_bytes()
    line = command.error("monitor", "s", "run*.h5", *words)
    assert all(cause in line for cause in causes), line
    assert Path("s").read_bytes() == before
    assert not list(Path().glob("s.*"))


def test_with_no_times_runs_are_in_the_order_of_their_numbers():
    monitor("s", [night(1), night(3), night(9)], "x")
    night(10)
    assert_same(monitor("s", sorted(Path().glob("run*"))), analyze("run*", "x"))  # a shell's order


def test_other_units_are_refused():
    for name, unit in (("a.csv", "keV"), ("b.csv", "MeV")):
        Path(name).write_text(f"x [{unit}]\n1\n2\n")
    monitor("s", "a.csv")
    with pytest.raises(InputError, match=r"keV.* in s, but in 'MeV' in b.csv"):
        monitor("s", "b.csv")


def test_the_first_options_are_defaults_and_a_run_is_never_taken_for_a_summary(command):
    monitor("s.h5", [night(0), night(1, level=1), night(2, level=1)], "x", tolerance=5, alpha=0.01)
    stored = json.loads(
        command("monitor", "s.h5", "*.h5", "-s", "/x", "--json", "--fail-on-change").out
    )
    assert (stored["alpha"], stored["tolerated"], stored["n_used"]) == (0.01, True, 1500)
    command("monitor", "s.h5", "--tolerance", "0.1", "--fail-on-change", code=3)
    before = Path("run0.h5").read_bytes()
    assert "not a streamq summary" in command.error("monitor", "run0.h5", "run1.h5")
    assert Path("run0.h5").read_bytes() == before


def test_one_look_is_not_enough_for_an_alarm():
    x = np.random.default_rng(3).normal(size=5000)
    x -= np.polyval(np.polyfit(np.arange(5000), x, 1), np.arange(5000)) - np.linspace(
        0, 0.125, 5000
    )
    ours = monitor("s", write_h5("run.h5", x=x))
    assert analyze(x).trend == "increasing"
    assert ours.p_value < 0.05 < ours.p_sequential
    assert (ours.trend, ours.changed, ours.shape) == ("none", False, "steady")
    assert "repeated looks" in ours.verdict


def test_the_trends_p_value_holds_over_a_year_of_looks():
    """On the exact law of z under white noise, where single looks would raise an alarm mostly."""
    nights = np.arange(1, 366)
    steps = np.random.default_rng(0).normal(size=(2000, 365)) * np.diff(nights**3, prepend=0) ** 0.5
    z, looks = np.abs(steps.cumsum(axis=1)) / nights**1.5, SequentialTest(1000)
    bounds = [
        tails.critical_value(lambda z, n=n: looks.trend_p(tails.normal_p(z), 1000 * n), 0.05)
        for n in nights.tolist()
    ]
    assert (z > 1.96).any(axis=1).mean() > 0.6
    assert 0.005 < (z > bounds).any(axis=1).mean() < 0.05


@pytest.mark.calibration
def test_a_young_record_of_correlated_noise_raises_no_alarm():
    single = []
    for seed in range(10):
        x = signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=500))
        for number, part in enumerate(np.split(x, 5)):
            ours = monitor(f"s{seed}", write_h5(f"run{number}.h5", x=part))
            single.append(ours.p_change < 0.05)
            assert not ours.changed
    assert sum(single) > 3


def test_the_defaults_of_the_signature_can_be_passed():
    night(1), night(2)
    parameters = list(inspect.signature(monitor).parameters.values())[3:]
    defaults = {each.name: each.default for each in parameters}
    assert defaults["method"] == "pairs"
    assert monitor("given", "run*.h5", "x", **defaults) == monitor("left", "run*.h5", "x")
