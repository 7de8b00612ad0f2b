"""Levels that shift and settle, faults that must not blind a chart, and the table's statuses."""

import importlib.util
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamq import monitor
from tests.helpers import DATA, needs_data, write_h5

LEARNED = [0] * 12
_LETTERS = {"unjudged": "u", "good": ".", "new": "N", "ongoing": "o", "settled": "s"}


def write(runs):
    return [write_h5(f"run{number:03}.h5", x=x, number=[number]) for number, x in enumerate(runs)]


def at_levels(levels, noise=1, rows=300):
    """Write a run at each level."""
    noises = np.broadcast_to(noise, len(levels))
    rngs = map(np.random.default_rng, range(len(levels)))
    return write(rng.normal(a, b, rows) for rng, a, b in zip(rngs, levels, noises, strict=True))


def statuses(paths=(), summary="s", **options):
    """A letter for each run."""
    table = monitor(summary, list(paths), "x", every="file", **options).table
    return "".join(_LETTERS[line.status] for line in table)


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([5] * 7, "Nooosss"),
        ([5] * 6 + [0, 0], "Noooss.."),
        ([5] * 6 + [9, 5, 5], "NooossNss"),
        ([5] * 6 + [9] * 6 + [0], "NooossNoooss."),
        ([5] * 6 + [9, 0, 5], "NooossN.N"),
        ([9, 8, 7, 6, 5, 4, 3], "Noooooo"),
    ],
)
def test_a_level_settles_and_is_judged_from_there(levels, expected):
    assert statuses(at_levels(LEARNED + levels)) == "uuuuu......." + expected


def test_a_spread_settles_too():
    noises = [1] * 12 + [2] * 6 + [6, 1]
    paths = at_levels([0] * 20, noises, rows=3000)
    table = monitor("s", paths, "x", every="file", tolerance=1).table
    assert [(e.status, e.alerts) for e in table[16:]] == [
        *[("settled", "spread")] * 2,
        ("new", "spread"),
        ("good", ""),
    ]


def test_a_settled_alert_is_ongoing_until_it_is_accepted(command):
    paths = at_levels(LEARNED + [5] * 7)
    monitor("s", paths[:-1], "x")
    lines = command("monitor", "s", paths[-1], "--fail-on-alert", "open", code=3).out.splitlines()
    assert lines == ["No new alert, from run018.h5. 1 older one has settled: see --report."]
    (alert,) = monitor("s").alerts
    assert (alert.status, alert.settled, Path(alert.since).name) == ("ongoing", True, "run012.h5")
    assert (alert.value, alert.expected) == pytest.approx((5, 0), abs=0.2)
    assert len(monitor("s", accept=True).accepted) == 1
    assert statuses() == "uuuuu" + "." * 14
    assert statuses(at_levels(LEARNED + [5] * 7 + [0])[-1:])[-1] == "N"


def test_a_second_fault_that_is_over_before_the_next_call_is_still_told():
    paths = at_levels(LEARNED + [5] * 6 + [9, 5, 5])
    monitor("s", paths[:-3], "x")
    (alert,) = monitor("s", paths).alerts
    assert (alert.status, Path(alert.since).name) == ("new", "run018.h5")
    assert alert.value == pytest.approx(9, abs=0.2)
    assert alert.finding.endswith("but that is over")


def test_a_second_fault_and_a_return_in_one_call_are_over_only_once():
    paths = at_levels(LEARNED + [5] * 6 + [9, 5, 0])
    monitor("s", paths[:-3], "x")
    (alert,) = monitor("s", paths).alerts
    assert alert.finding.count("but that is over") == 1


def test_a_late_run_from_before_a_settled_shift_neither_ends_nor_renews_it():
    paths = at_levels(LEARNED + [5] * 7)
    monitor("s", paths[:10] + paths[11:-1], "x")
    for path in paths[10], paths[-1]:
        assert [(a.status, a.settled) for a in monitor("s", path).alerts] == [("ongoing", True)]


@pytest.mark.parametrize("rows", [10, 24, 300])
def test_a_dead_sensor_never_settles_and_is_quiet_once_it_is_repaired(rows):
    runs = np.random.default_rng(0).poisson(800, (30, rows))
    runs[12, rows // 3 :] = runs[13:24] = 0
    found = statuses(write(runs))
    assert (found[12], set(found[13:24]) <= {"N", "o"}, found[24:]) == ("N", True, "......")


def test_a_run_cannot_widen_its_own_limit():
    runs = np.random.default_rng(0).normal(size=(13, 100))
    runs[-1] = 3 + 40 * runs[-1] - np.median(40 * runs[-1])
    assert "level" in monitor("s", write(runs), "x", every="file").table[-1].alerts


@pytest.mark.parametrize("early", range(5))
@pytest.mark.parametrize("fault", [{"levels": 1.5}, {"noise": 3}])
def test_one_bad_run_among_the_first_five_blinds_nothing(early, fault):
    is_bad = np.isin(np.arange(10), [early, 9])
    paths = at_levels(is_bad * fault.get("levels", 0), np.where(is_bad, fault.get("noise", 1), 1))
    assert statuses(paths) == "uuuuu....N"


@pytest.mark.parametrize("noise", [0.6, 1, 3])
def test_a_third_of_a_sigma_is_found_in_integers(noise):
    rng = np.random.default_rng(1)
    levels = 100.2 + 0.35 * noise * (np.arange(15) == 14)
    runs = np.round(rng.normal(levels[:, None], noise, (15, 3000))).astype(int)
    assert statuses(write(runs)) == "uuuuu" + "." * 9 + "N"


@pytest.mark.calibration
def test_a_lasting_shift_of_three_scatters_is_found_and_a_drift_is_not():
    shifts = drifts = 0
    for seed in range(8):
        offsets = np.random.default_rng(seed).normal(size=40)
        shift, drift = 3.0 * (np.arange(40) >= 30), np.arange(40) / 5
        shifts += "N" in statuses(at_levels(offsets + shift), f"shift{seed}")[30:]
        drifts += "N" in statuses(at_levels(offsets + drift), f"drift{seed}")
    assert (shifts >= 7, drifts <= 1) == (True, True)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 0, 5, 5, 5, 9]), min_size=12, max_size=12), st.data())
def test_the_statuses_do_not_depend_on_how_the_runs_were_added(tmp_path_factory, levels, data):
    paths, folder = at_levels([0] * 8 + levels), tmp_path_factory.mktemp("summaries")
    cuts = sorted(data.draw(st.sets(st.integers(1, 19), max_size=4)))
    for start, stop in pairwise([0, *cuts, 20]):
        piecemeal = statuses(paths[start:stop], folder / "pieces")
    assert piecemeal == statuses(paths, folder / "whole")


def test_the_whole_detectors_alert_and_a_new_channel_are_in_the_table():
    for number in range(12):
        rng, rows = np.random.default_rng(number), 0 if number == 9 else 400
        channels = rng.integers(2 if number < 3 else 3, size=rows)
        write_h5(f"run{number:02}.h5", x=rng.normal(size=rows), c=channels)
    monitor("s", "run*.h5", "x", by="c", table="runs.csv")
    table = pd.read_csv("runs.csv").sort_values("file")
    found = table.groupby("group").status.agg(lambda own: "".join(own.map(_LETTERS)))
    assert found.tolist() == ["uuuuu....N..", "uuuuu....N..", "uuuuuuuu.N.."]
    assert set(table.alerts.dropna()) == {"rows"}


@needs_data
@pytest.mark.calibration
def test_real_records_have_few_false_alerts_and_most_of_their_faults_are_found():
    folder = DATA.with_name("runs")
    spec = importlib.util.spec_from_file_location("score", shutil.copy(folder / "score.py", "."))
    spec.loader.exec_module(score := importlib.util.module_from_spec(spec))
    counts = {name: count for name, (count, _) in score.score(folder).items()}
    assert counts.pop("clean nights with a new alert") <= 36
    assert counts.pop("clean nights with an unsettled alert") <= 100
    least = [17, 30, 1, 27, 30, 22, 22]  # the figures are in alphabetical order
    assert all(count >= each for count, each in zip(counts.values(), least, strict=True)), counts
