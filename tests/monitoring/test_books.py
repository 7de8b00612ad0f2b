"""No row counts twice, whatever happens to a run's file, and the good runs are listed."""

import gzip
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from streamq import InputError, analyze, monitor, scan
from tests.helpers import write_h5
from tests.monitoring.nights import night

LOGROTATE = shutil.which("logrotate", path=f"{os.environ['PATH']}:/usr/sbin")


def log_text(number, rows=100):
    values = np.random.default_rng(number).normal(0.05 * number, size=rows)
    return "t,x\n" + "".join(f"{number + row / 100},{x}\n" for row, x in enumerate(values))


def gzipped(path):
    Path(f"{path}.gz").write_bytes(gzip.compress(Path(path).read_bytes()))


def z_of_logs(numbers):
    return analyze(
        [float(line.split(",")[1]) for n in numbers for line in log_text(n).split()[1:]]
    ).z


@pytest.mark.parametrize("name", ["run.csv", "run.h5"])
@pytest.mark.parametrize("is_kept", [True, False])
def test_a_gzipped_copy_is_that_run(name, is_kept):
    Path(name).write_text(log_text(1)) if "csv" in name else os.rename(night(1, 100), name)
    monitor("s", name, "x")
    gzipped(name)
    if not is_kept:
        os.remove(name)
    result = monitor("s", "run*")
    assert (result.n_used, "is a copy" in str(result.warnings)) == (100, is_kept)
    assert result.inputs == monitor("s").inputs == [os.path.abspath(name + ".gz" * (not is_kept))]


def test_a_run_and_its_gzipped_copy_in_one_call_count_once():
    Path("run.csv").write_text(log_text(1)), gzipped("run.csv")
    assert monitor("s", ["run.csv.gz", "run.csv"], "x").n_used == 100


@pytest.mark.skipif(not LOGROTATE, reason="logrotate is not installed")
@pytest.mark.parametrize(
    ("rules", "pattern"),
    [
        ("create", "app.log"),
        ("create,compress,delaycompress", "app.log*"),
        ("copytruncate,compress", "app.log"),
        ("create,dateext,dateformat -%s", "app.log*"),
    ],
)
def test_logs_that_logrotate_renames_count_once_and_in_their_order(rules, pattern):
    Path("rules").write_text(
        "\n".join([f"{Path.cwd()}/app.log {{", "rotate 2", *rules.split(","), "}"])
    )
    for number in range(2 if "dateext" in rules else 5):  # a second has one date
        if number:
            subprocess.run([LOGROTATE, "--force", "--state=state", "rules"], check=True)
        Path("app.log").write_text(log_text(number))
        result = monitor("s", pattern, "x")
    assert (result.z, result.set_aside) == (pytest.approx(z_of_logs(range(number + 1))), [])


def test_a_log_that_is_open_holds_back_none_that_was_rotated_from_it():
    for number, name in enumerate(["app.log.3", "app.log.2", "app.log.1"]):
        Path(name).write_text(log_text(number))
    Path("app.log").touch()
    assert monitor("s", "app.log*", "x").z == pytest.approx(z_of_logs(range(3)))


def test_a_log_that_grew_before_it_was_rotated_does_not_count_twice(command):
    Path("app.log").write_text(log_text(0, 60))
    monitor("s", "app.log*", "x")
    Path("app.log.1").write_text(log_text(0)), Path("app.log").write_text(log_text(1))
    printed = command("monitor", "s", "app.log*", "--json", code=2)
    assert (json.loads(printed.out)["n_used"], "--remove app.log" in printed.err) == (60, True)
    assert monitor("s", "app.log*", remove="app.log").z == pytest.approx(z_of_logs(range(2)))


@pytest.mark.parametrize("ending", ["h5", "csv"])
def test_each_empty_run_raises_its_own_alert(ending):
    for number, rows in enumerate([100, 0, 100, 0, 100, 0]):
        if ending == "csv":
            Path(f"run{number}.csv").write_text(log_text(number, rows))
        else:
            night(number, rows)
        if number == 5:
            os.remove(f"run1.{ending}")
        alerts = monitor("s", "run*", "x", time="t").alerts
        assert [a.quantity for a in alerts if a.status == "new"] == ["rows"] * (not rows)
    os.utime(f"run3.{ending}"), os.rename(f"run5.{ending}", f"run5b.{ending}")
    assert len(monitor("s", "run*").inputs) == 6


@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize("rows", [slice(None), slice(100, 300), slice(None, None, 7)])
def test_a_reprocessed_run_is_set_aside_until_it_replaces_the_old(command, rows, is_held):
    paths = [night(number) for number in range(4)]
    if is_held or rows != slice(None):
        monitor("s", paths, "x", time="t")
    times = (2 + np.arange(500) / 500)[rows]
    write_h5("run2_v2.h5", x=np.cos(99 * times), t=times), night(4)
    printed = command("monitor", "s", "run*", "-s", "x", "--time", "t", "--json", code=2)
    assert json.loads(printed.out)["n_used"] == 2500
    assert "run2_v2.h5 covers the time of run2.h5" in printed.err
    assert "--remove run2.h5" in printed.err
    assert monitor("s", "run*", remove="run2.h5").n_used == 2000 + times.size


@pytest.mark.parametrize("by", ["channel", None])
@pytest.mark.parametrize("has_one_clock", [True, False])
def test_files_of_boards_share_their_time(by, has_one_clock):
    def board(number, index, name="run"):
        rng = np.random.default_rng([number, index, len(name)])
        t = np.arange(200) / 200 if has_one_clock else np.sort(rng.random(200))
        columns = {"x": rng.normal(size=200), "t": number + t, "channel": np.full(200, index)}
        return write_h5(f"{name}{number}_{index}.h5", **columns)

    for number, boards in enumerate([[0, 1, 2], [0, 1, 2], [0, 2], [0, 1, 2]]):
        monitor("s", [board(number, index) for index in boards], "x", by=by, time="t")
    board(2, 1)
    assert len(monitor("s", "run*", every="file").table) == 12 * (3 if by else 1)
    with pytest.raises(InputError, match=r"again1_2\.h5 covers the time of run1_"):
        monitor("s", board(1, 2, "again"))


def test_the_good_runs_are_those_with_no_alert_that_stands(command):
    for number in range(16):
        channel = np.arange(1000) % 2
        shift = 9 * (number == 7) + 4 * (number >= 12) * channel
        x = np.random.default_rng(number).normal(shift, size=1000)
        night(number, 1000, x=x, channel=channel)
    os.rename("run2.h5", "late")
    words = "monitor", "s", "run*.h5", "-s=x", "--by=channel", "--time=t", "--good-runs=good"

    def listed(*more):
        command(*words, *more)
        return [int(Path(line).stem[3:]) for line in Path("good").read_text().splitlines()]

    assert listed() == [0, 1, 3, 4, 5, 6, 8, 9, 10, 11]
    assert listed("--accept") == [0, 1, 3, 4, 5, 6, *range(8, 16)]
    assert listed("--remove=run9.h5") == [0, 1, 3, 4, 5, 6, 8, *range(10, 16)]
    assert [row.n_used for row in scan("@good", "x", by="channel")] == [6500, 6500]
    night(0, 7, channel=np.zeros(7))
    assert listed("--exclude=run0.h5")[0] == 1
    assert "is an input" in command.error("monitor", "s", "--good-runs", "run1.h5")


def test_a_copy_of_a_run_that_was_written_again_waits_with_it():
    monitor("s", [night(1), night(2)], "x")
    shutil.copy(night(1, 300), "run1b.h5")
    with pytest.raises(InputError, match="has changed") as raised:
        monitor("s", ["run1.h5", "run1b.h5"])
    assert raised.value.result.n_used == 1000
