"""--remove leaves the summary that the same calls would have made without the run."""

import gzip
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamq import InputError, monitor, scan
from streamq.monitoring.summary import strips
from tests.helpers import write_h5
from tests.monitoring.nights import night

OPTIONS = {"series": "x", "by": "channel", "where": "keep > 0"}


def detector_run(number, rows=400, level=0.0, channels=2):
    rng = np.random.default_rng(number)
    x = rng.normal(level + 0.01 * number, size=rows)
    x[rng.random(rows) < 0.02] = np.nan
    return night(
        number,
        rows,
        x=x,
        channel=rng.integers(channels, size=rows),
        keep=rng.integers(9, size=rows),
    )


def replay(summary, calls, without=(), **options):
    """Make a summary by some calls, each a list of runs or what to accept."""
    for call in calls:
        paths = [f"run{n}.h5" for n in call if n not in without] if isinstance(call, list) else []
        monitor(summary, paths, **OPTIONS | options | (call if isinstance(call, dict) else {}))


def books(summary):
    """All that a summary reports, and its table."""
    result = monitor(summary, every="file", slope=True)
    return result.to_dict(), [dict(line) for line in result.table]


@pytest.fixture
def coarse(monkeypatch):
    monkeypatch.setattr(strips, "_MOST_CELLS", 128)


@pytest.mark.parametrize(("time", "gone", "rows"), [("t", 7, 2000), (None, 4, 400)])
def test_it_is_as_if_the_run_had_never_come(coarse, time, gone, rows):
    for number in range(13):
        detector_run(number, rows, 30 * (number == 7) + 2 * (number > 8), 2 + (number == gone))
    calls = [[0, 1], [2, 4], [5], [3], [6], [7], [8], [9], [10], {"accept_only": 1}, [11, 12]]
    replay("ours", calls, time=time), replay("theirs", calls, [gone], time=time)
    write_h5(f"run{gone}.h5", x=[1])
    monitor("ours", remove=f"run{gone}.h5")
    np.testing.assert_equal(books("ours"), books("theirs"))
    assert sorted(path.name for path in Path().glob("*s*")) == ["ours", "theirs"]


@pytest.mark.parametrize(
    ("time", "rows", "gone", "level"),
    [
        ("t", 200, 6, 100),
        ("t", 9000, 11, 5),
        (None, 9000, 3, 3),
    ],
)
def test_with_the_other_runs_gone_its_rows_are_subtracted(coarse, time, rows, gone, level):
    for number in range(12):
        detector_run(number, rows, level * (number == gone), 2 + (number == gone))
    calls = [[0, 1, 2], [4], [5, 6], [3], [7, 8, 9, 10], [11]]
    replay("ours", calls, time=time), replay("theirs", calls, [gone], time=time)
    for number in set(range(12)) - {gone}:
        os.remove(f"run{number}.h5")
    result = monitor("ours", remove=[Path(f"run{gone}.h5")], rate=bool(time))
    assert "subtracted" in str(result[0].warnings)
    for later in [], [detector_run(12, rows)]:
        ours, theirs = (
            monitor(name, later, every="file", slope=True) for name in ("ours", "theirs")
        )
        assert ours.alerts == theirs.alerts
        for key in "file", "start", "rows", "median", "status":
            assert [line[key] for line in ours.table] == [line[key] for line in theirs.table]
        for one, other in zip(ours, theirs, strict=True):
            for key in "group", "n_used", "n_missing", "n_rejected":
                assert one[key] == other[key]
            assert one.z == pytest.approx(other.z, abs=1e-9 if rows == 200 else 0.1)
            assert abs(one.slope - other.slope) < (other.slope_high - other.slope_low) / 8
            assert one.median == pytest.approx(other.median, abs=0.01)


def test_a_subtraction_keeps_the_alerts_of_runs_whose_moments_are_forgotten():
    for number in range(75):
        x = np.random.default_rng(number).normal(size=100)
        x[: 40 * (number in (9, 70))] = 0.1
        night(number, 100, x=x)
    for stop in 70, 73, 75:
        before = monitor("s", [f"run{n}.h5" for n in range(stop)], "x", every="file").table
    os.remove("run0.h5")
    after = monitor("s", remove="run3.h5", every="file").table
    for table in before, after:
        assert [line.file[-5:] for line in table if "stuck" in line.alerts] == ["n9.h5", "70.h5"]


def test_a_removed_run_stays_out_under_any_name(command):
    monitor("s", [night(1), night(2), night(3)], "x", time="t")
    assert "Removed run2.h5." in command("monitor", "s", "run*", "--remove", "run2.h5").out
    assert monitor("s", "run*", remove="run2.h5").n_used == 1000
    os.rename("run2.h5", "run9.h5")
    Path("run9.h5.gz").write_bytes(gzip.compress(Path("run9.h5").read_bytes()))
    assert monitor("s", "run*").n_used == 1000


def test_a_run_that_was_written_again_takes_the_place_of_the_old(command):
    monitor("s", [night(1), night(2), night(3)], "x", time="t")
    night(2, 700, level=1)
    assert "--remove run2.h5" in command("monitor", "s", "run*", code=2).err
    assert monitor("s", "run*", remove="run2.h5").z == pytest.approx(
        scan("run*", "x", time="t")[0].z
    )


def test_the_other_runs_are_found_where_they_now_are():
    for number in range(3):
        np.savetxt(f"run{number}.csv", np.random.default_rng(number).normal(size=50))
    monitor("s", "run*.csv")
    os.mkdir("old"), os.rename("run0.csv", "old/first.csv"), os.remove("run2.csv")
    Path("run1.csv.gz").write_bytes(gzip.compress(Path("run1.csv").read_bytes()))
    os.remove("run1.csv")
    result = monitor("s", "old/*", remove="run2.csv")
    assert (result.n_used, [Path(each).name for each in result.inputs]) == (
        100,
        ["first.csv", "run1.csv.gz"],
    )


@pytest.mark.parametrize("by", [None, "channel"])
def test_every_run_can_be_removed(by):
    monitor("s", [detector_run(1), detector_run(2)], "x", by=by, time="t")
    monitor("s", "run*", remove="run?.h5", table="t.csv", good_runs="good", report="page.html")
    detector_run(3)
    assert sum(line.rows + line.missing for line in monitor("s", "run*", every="file").table) == 400


def test_an_alert_that_only_the_removal_brings_out_is_new_until_it_is_delivered():
    levels = [9, -9, 6, -6, 3, -3, 0, 0, 0, 0, 0, 0, 2]
    paths = [night(number, level=level) for number, level in enumerate(levels)]
    assert monitor("s", paths, "x").alerts == []
    for status in "new", "ongoing":
        (alert,) = monitor("s", remove=paths[:6]).alerts
        assert (alert.quantity, alert.status, Path(alert.since).name) == (
            "level",
            status,
            paths[-1],
        )


@pytest.mark.parametrize(
    ("spoil", "name", "cause"),
    [
        (lambda: None, "run7.h5", "holds no run run7.h5"),
        (lambda: (os.remove("run1.h5"), os.remove("run2.h5")), "run2.h5", "run1.h5 is gone"),
        (lambda: (night(1, 9), night(2, 9)), "run2.h5", "run1.h5 has changed"),
        (lambda: os.remove("run1.h5"), "run2.h5", "among those of another run"),
    ],
)
def test_where_it_cannot_it_says_why_and_changes_nothing(command, spoil, name, cause):
    monitor("s", [night(1), night(2, t=np.linspace(1.8, 3, 500))], "x", time="t")
    before = Path("s").read_bytes()
    spoil(), night(4)
    assert cause in command.error("monitor", "s", "run4.h5", "--remove", name)
    assert (Path("s").read_bytes(), list(Path().glob("s.*"))) == (before, [])


def test_a_name_that_fits_two_runs_removes_neither():
    for number, folder in enumerate("ab"):
        os.mkdir(folder), shutil.move(night(number), f"{folder}/run.h5")
    monitor("s", "*/run.h5", "x")
    with pytest.raises(InputError, match="Name one in full"):
        monitor("s", remove="run.h5")
    assert monitor("s", remove="b/run.h5").n_used == 500


def test_exclude_on_a_held_run_names_remove(command):
    monitor("s", [night(1), night(2)], "x")
    assert "use --remove" in command("monitor", "s", "run*", "--exclude", "run2.h5").err
    assert "--remove" not in command("monitor", "s", "run*", "--exclude", "run3.h5").err


def test_a_subtraction_keeps_the_warnings_that_hold_for_the_other_runs():
    for number in range(3):
        rows = (f"{x}\n" for x in np.random.default_rng(number).normal(size=100))
        Path(f"run{number}.csv").write_text("x\n" + "".join(rows) + "1" * (number == 1))
    assert "run1.csv, line 102" in str(monitor("s", "run*", "x", where="x > -1").warnings)
    os.remove("run0.csv")
    monitor("s", remove="run1.csv")
    warnings = str(monitor("s").warnings)
    assert ("cuts on x itself" in warnings, "run1.csv" in warnings) == (True, False)
