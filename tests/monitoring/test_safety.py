"""Nothing is lost or counted twice, whatever happens around a monitor."""

import faulthandler
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pandas as pd
import pytest

from streamq import InputError, monitor
from streamq.cli.main import main
from streamq.monitoring.intake import readiness
from streamq.monitoring.summary import series_summary
from streamq.runtime.allocation import file_system_of
from streamq.sources.hdf5.source import Hdf5Source
from tests.helpers import noisy, run, start, wait_until, write_h5
from tests.monitoring.nights import age, night


@pytest.fixture
def summary():
    """Of 1,000 rows, with a run of 3,000,000 waiting."""
    monitor("s", write_h5("run1.h5", x=noisy(1000)))
    write_h5("run2.h5", x=noisy(3_000_000, seed=1))
    return Path("s").read_bytes()


@pytest.mark.parametrize("delay", [0, 0.1, 0.3, 0.6])
def test_after_a_kill_it_is_the_old_one_or_the_new(summary, delay):
    job = start("monitor", "s", "run*.h5", start_new_session=True)
    wait_until(lambda: list(Path().glob("s.*.partial")) or job.poll() is not None)
    time.sleep(delay)
    if job.poll() is None:
        os.killpg(job.pid, signal.SIGKILL)
    job.communicate()
    assert monitor("s").n_used in (1000, 3_001_000)
    assert monitor("s", "run*.h5").n_used == 3_001_000
    assert sorted(os.listdir()) == ["run1.h5", "run2.h5", "s"]


@pytest.mark.parametrize("room", [100, 3 << 20])
def test_a_full_disk_leaves_the_old_one(summary, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    done = run("monitor", "s", "run*.h5", "-q", preexec_fn=limit)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "cannot write s: it would pass the limit" in line) == (4, True)
    assert Path("s").read_bytes() == summary
    assert sorted(os.listdir()) == ["run1.h5", "run2.h5", "s"]


def test_a_second_job_is_turned_away(summary):
    including, others = series_summary.SeriesSummary.including, []

    def meanwhile(*args):
        others.append(run("monitor", "s", "run*.h5"))
        return including(*args)

    with mock.patch.object(series_summary.SeriesSummary, "including", meanwhile):
        assert monitor("s", "run*.h5").n_used == 3_001_000
    assert (others[0].returncode, "another job is using s" in others[0].stderr) == (2, True)


def test_any_damage_is_noticed(summary):
    for place in np.random.default_rng(0).integers(len(summary), size=60).tolist():
        damaged = bytearray(summary)
        damaged[place] ^= 0x10
        Path("s").write_bytes(damaged if place % 4 else summary[:place])
        with pytest.raises(InputError, match=r"s is damaged|Upgrade"):
            monitor("s", "run*.h5")


def test_a_later_format_asks_for_an_upgrade(summary):
    with h5py.File("s", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        monitor("s")


@pytest.mark.parametrize("swmr", [False, True])
@pytest.mark.parametrize("has_leases", [False, True])
def test_a_run_that_is_being_written_waits_and_so_do_later_ones(swmr, has_leases):
    monitor("s", write_h5("run1.h5", x=noisy(100)))
    write_h5("run3.h5", x=noisy(300))
    code = (
        "import h5py; f = h5py.File('run2.h5', 'w', libver='latest'); f['x'] = range(200); "
        f"{'f.swmr_mode = True' if swmr else 'f.flush()'}; print(flush=True); input(); f.close()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        writer.stdout.readline()
        with mock.patch.object(readiness, "_LOCAL", readiness._LOCAL * has_leases):
            early = monitor("s", "run*.h5")
        writer.communicate("\n")
    assert early.n_used == 100
    assert "run2.h5 is still being written" in early.warnings[-1]
    assert monitor("s", "run*.h5").n_used == 600


@pytest.mark.parametrize("name", ["run2.h5", "run2.npy", "run2.csv", "run2.parquet/part.parquet"])
def test_where_no_writer_can_be_seen_every_format_waits_ten_minutes(name):
    monitor("s", first := write_h5("run1.h5", x=noisy(100)))
    frame = pd.DataFrame({"x": noisy(200)})
    Path(name).parent.mkdir(exist_ok=True)
    {
        ".h5": lambda path: write_h5(path, x=frame.x),
        ".npy": lambda path: np.save(path, frame.to_records(index=False)),
        ".csv": lambda path: frame.to_csv(path, index=False),
        ".parquet": frame.to_parquet,
    }[Path(name).suffix](name)
    with mock.patch.object(readiness, "_LOCAL", ()):
        early = monitor("s", [first, Path(name).parts[0]])
        age(name, 0.2)
        late = monitor("s", [first, Path(name).parts[0]])
    assert (early.n_used, late.n_used) == (100, 300)
    assert "is still being written" in early.warnings[-1]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_killed_migration_leaves_the_old_format_whole(version):
    shutil.copy(Path(__file__).parents[1] / "stored" / f"summary-{version}.h5", "s")
    before = Path("s").read_bytes()
    Path("run.csv").write_text("time,energy [keV],channel\n2026-04-13,2,0\n")
    killed = mock.patch.object(Path, "replace", side_effect=KeyboardInterrupt)
    with killed, pytest.raises(KeyboardInterrupt):
        monitor("s", "run.csv")
    assert Path("s").read_bytes() == before
    first, *others = (row.n_used for row in monitor("s"))
    assert [row.n_used for row in monitor("s", "run.csv")] == [first + 1, *others]


def test_text_that_is_open_for_writing_waits():
    if file_system_of(Path()) not in readiness._LOCAL:
        pytest.skip("this file system has no leases")
    with open("run.csv", "w") as file:
        print("x\n1\n2\n3", file=file, flush=True)
        assert "still being written" in monitor("s", "run.csv").warnings[-1]
        print("4", file=file)
    assert monitor("s", "run.csv").n_used == 4


def test_a_run_that_grows_while_it_is_read_waits():
    for number in (1, 2, 3):
        Path(f"run{number}.csv").write_text(f"x\n{number}\n5\n")
    including = series_summary.SeriesSummary.including

    def meanwhile(*args):
        Path("run2.csv").write_text("x\n2\n5\n7\n")
        return including(*args)

    with mock.patch.object(series_summary.SeriesSummary, "including", meanwhile):
        early = monitor("s", "run*.csv")
    assert (early.n_used, "run2.csv is still being written" in early.warnings[-1]) == (2, True)
    assert monitor("s", "run*.csv").n_used == 7


def test_a_checkpoint_changes_nothing(summary):
    shutil.copy("s", "other")
    assert monitor("s", "run*.h5", checkpoint="work") == monitor("other", "run*.h5")
    assert not os.listdir("work")


def test_a_run_that_crashes_its_reader_is_set_aside(monkeypatch, capsys):
    find = Hdf5Source.find

    def crash_on_the_second(source, *names):
        if source.label == "run2.h5":
            faulthandler.disable()  # or pytest prints a traceback
            os.kill(os.getpid(), signal.SIGBUS)
        return find(source, *names)

    night(1), night(2), night(3)
    monkeypatch.setattr(Hdf5Source, "find", crash_on_the_second)
    assert main(["monitor", "s", "run*.h5", "-s", "x"]) == 2
    assert "run2.h5 is damaged: HDF5 crashed on it" in capsys.readouterr().err
    assert monitor("s").n_used == 1000
