"""Exit code 0 means that the newest data was judged, and no accident needs a new summary."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamq import InputError, analyze, monitor
from streamq.monitoring.summary import strips
from tests.helpers import assert_same, write_h5
from tests.monitoring.nights import age, night


@pytest.fixture(params=["whole", "in strips"])
def rows(request, monkeypatch):
    """The rows of a night, such that a few nights are kept whole or are summarized."""
    if request.param == "whole":
        return 500
    monkeypatch.setattr(strips, "_MOST_CELLS", 256)
    return 6000


def assert_close(ours, whole):
    assert ours.n_used == whole.n_used
    assert abs(ours.z - whole.z) < 0.05 + 2e-3 * abs(whole.z)


def warned(result, words):
    return [text for text in result.warnings if words in text]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda: night(3, 501), "run3.h5 has changed"),
        (lambda: Path("run5.h5").write_bytes(Path("run3.h5").read_bytes()[:3000]), "run5.h5"),
        (lambda: write_h5("run5.h5", y=[1, 2], t=[8, 9]), "run5.h5 has no series"),
        (lambda: Path("run5.h5").write_text("x,t\n1,2020-01-31\n"), "dates"),
        (lambda: (Path("run5.h5").touch(), age("run5.h5", 25)), "empty or unfinished"),
    ],
)
def test_a_bad_run_is_set_aside_until_it_is_excluded(command, spoil, cause):
    monitor("s", [night(3), night(4)], "x", time="t")
    spoil()
    night(6)
    printed = command("monitor", "s", "run*.h5", "--json", "--fail-on-change", code=2)
    result = json.loads(printed.out)
    ((path, reason),) = (each.values() for each in result["set_aside"])
    assert result["n_used"] == 1500
    assert cause in reason
    assert reason in printed.err
    with pytest.raises(InputError, match="set aside") as raised:
        monitor("s", "run*.h5")
    assert raised.value.result.set_aside[0].path == path
    night(7, level=3)
    command("monitor", "s", "run*.h5", "--fail-on-change", code=3)
    command("monitor", "s", "run*.h5", "--exclude", path)
    assert monitor("s", "run*.h5").set_aside == []


def test_a_run_that_may_still_be_written_holds_the_later_ones_back():
    night(1), Path("run2.h5").touch(), night(3)
    result = monitor("s", "run*.h5", "x", time="t")
    assert (result.n_used, len(warned(result, "run2.h5 is still being written"))) == (500, 1)
    night(2)
    assert monitor("s", "run*.h5").n_used == 1500


def test_no_new_run_is_noticed(command):
    age(night(1), 40)
    monitor("s", "run*.h5", "x")
    assert warned(monitor("s", "rnu*.h5"), "rnu*.h5")
    assert "stale" in command("monitor", "s", "run*.h5", "--stale-after", "36h", code=2).err
    command("monitor", "s", "run*.h5", "--stale-after", "2d")
    night(2)
    command("monitor", "s", "run*.h5", "--stale-after", "36h")


def test_a_copy_is_named():
    shutil.copy(night(1), "run2.h5")
    assert warned(monitor("s", "run*.h5", "x"), "run2.h5 is a copy")


@pytest.mark.parametrize("time", ["t", None])
def test_late_runs_are_merged(rows, time):
    for number in (4, 6, 7, 2, 9, 5, 8, 3):
        night(number, rows, level=0.02 * number)
        ours = monitor("s", "run*.h5", "x", time=time)
    whole = analyze("run*.h5", "x", time=time, slope=True)
    assert_close(ours, whole)
    assert abs(ours.slope - whole.slope) < (whole.slope_high - whole.slope_low) / 5


def test_overlapping_runs_are_merged_with_a_warning(rows):
    for number in range(6):
        night(number, rows, level=0.05 * number, t=number + np.linspace(0, 1.7, rows))
        ours = monitor("s", "run*.h5", "x", time="t")
    assert_close(ours, analyze("run*.h5", "x", time="t"))
    assert warned(ours, "overlap")


def test_restarting_clocks_get_a_warning_at_once_and_are_set_aside_night_by_night():
    paths = [night(number, t=np.linspace(0, 1, 500)) for number in range(4)]
    assert warned(monitor("at once", paths, "x", time="t"), "restart")
    monitor("s", paths[0], "x", time="t")
    with pytest.raises(InputError, match="clock restarts, drop --time"):
        monitor("s", paths[1])


def test_a_glitched_time_hides_no_later_run(rows):
    t = 2 + np.arange(rows) / rows
    t[100] = 4e9
    for number in range(8):
        night(number, rows, level=number > 5, **({"t": t} if number == 2 else {}))
        ours = monitor("s", "run*.h5", "x", time="t")
    assert_close(ours, analyze("run*.h5", "x", time="t"))
    assert ours.changed
    assert not warned(ours, "overlap")


@pytest.mark.parametrize("marker", [2**63 - 1, -(2**63)])
def test_a_marker_in_the_first_row_leaves_the_scale_alone(rows, marker):
    for number in range(4):
        x = np.random.default_rng(number).integers(100, size=rows) + number
        x[: number == 0] = marker
        ours = monitor("s", night(number, rows, x=x), "x")
    assert_close(ours, analyze("run*.h5", "x"))


@pytest.mark.parametrize("drift", [0, 0.3])
def test_an_accepted_change_is_normal_until_the_next(command, rows, drift):
    def tonight(number, level, *words, code=0):
        night(number, rows, level)
        words = "monitor", "s", "run*", "-s=x", "--time=t", "--fail-on-change", "--json", *words
        return json.loads(command(*words, code=code).out)

    for number in range(4):
        assert tonight(number, 0)["accepted_row"] == 0
    for number in (4, 5, 6):
        tonight(number, level := 1 + drift * number, code=3)
    accepted = tonight(7, level, "--accept")["accepted_row"]
    assert 4 * rows - 20 <= accepted <= 7 * rows
    for number in (8, 9, 10):
        assert tonight(number, level)["accepted_row"] == accepted
    assert "Since the accepted change" in tonight(11, 0, code=3)["finding"]


def test_a_name_from_a_file_cannot_drive_the_terminal(command):
    write_h5("run1.h5", **{"x\x1b[2J": np.arange(200.0)})
    printed = command("monitor", "s", "run1.h5")
    assert "\x1b" not in printed.out + printed.err + command.error("analyze", "run1.h5", "-s", "y")
    assert_same(monitor("s"), analyze("run1.h5"))
