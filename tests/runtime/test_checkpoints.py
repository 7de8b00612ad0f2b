"""Runs that fail after a chosen number of tasks, in this process."""

import itertools
import os
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from streamq import InputError, analyze
from streamq.runtime import records
from streamq.runtime.folders import Checkpoint
from tests.helpers import noisy, tiny_budget, write_h5

pytestmark = pytest.mark.usefixtures("binning_short_series")
X = noisy(4000)
RUNS = {
    "one trial": {},
    "interleaved": {"trials": 3},
    "short trials": {"length": 10, "layout": "contiguous"},
    "histogram": {"method": "histogram", "picture": True},
    "every step": {"time": "t", "where": "x < 9", "diff": True, "picture": True},
    "computed": {"define": {"u": "-t", "k": "abs(x) < 9"}, "time": "u", "where": "k"},
    "slope": {"slope": True, "stop": 1200},
}


class Crash(Exception):
    pass


@pytest.fixture(autouse=True)
def _many_tasks(_in_own_folder):
    write_h5("x.h5", x=X, t=noisy(X.size, seed=1))
    with tiny_budget(500):
        yield


@contextmanager
def saving(limit=None):
    """The names of the records that get saved, with a crash in place of any past the limit."""
    save, names = records.save, []

    def counted(path, *rest):
        if len(names) == limit:
            raise Crash
        save(path, *rest)
        names.append(path.name)

    with mock.patch.object(records, "save", counted):
        yield names


def resume(**options):
    return analyze("x.h5", "x", checkpoint="work", workers=1, **options)


def crash(after=12, **options):
    with saving(after) as names, pytest.raises(Crash):
        resume(**options)
    return names


@pytest.mark.parametrize("name", RUNS)
def test_a_resumed_run_is_identical_and_repeats_no_task(name):
    with saving() as every:
        unbroken = resume(**RUNS[name])
    assert unbroken == analyze("x.h5", "x", **RUNS[name])
    for after in np.linspace(1, len(every) - 1, 4, dtype=int):
        before = crash(after, **RUNS[name])
        with saving() as rest:
            assert resume(**RUNS[name]) == unbroken
        assert before + rest == every
        assert not os.listdir("work")


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("suffix", ["blob", "record"])
@pytest.mark.parametrize("damage", [flip, lambda path: os.truncate(path, 5)])
def test_a_damaged_piece_is_redone(caplog, suffix, damage):
    unbroken = resume()
    crash()
    damage(sorted(Path("work").glob(f"*.{suffix}"))[2])
    assert resume() == unbroken
    assert "damaged" in caplog.text


def test_a_piece_that_is_gone_or_is_another(caplog):
    unbroken = resume()
    crash()
    first, second, *_ = sorted(Path("work").glob("*.record"))
    first.write_bytes(second.read_bytes())
    sorted(Path("work").glob("*.blob"))[-1].unlink()
    assert resume() == unbroken
    assert "damaged" in caplog.text


def test_a_changed_input_starts_over_even_with_its_old_size_and_time(caplog):
    crash()
    old = os.stat("x.h5")
    write_h5("x.h5", x=-X, t=X)
    os.utime("x.h5", ns=(old.st_atime_ns, old.st_mtime_ns))
    assert resume().q_mean == pytest.approx(-analyze(X).q_mean)
    assert "Starting over" in caplog.text
    assert not os.listdir("work")


def test_changed_options_start_over(caplog):
    crash()
    assert resume(start=1) == analyze("x.h5", "x", start=1)
    assert "Starting over" in caplog.text


def test_a_changed_formula_starts_over():
    crash(define={"u": "t"}, time="u")
    options = {"define": {"u": "-t"}, "time": "u"}
    assert resume(**options) == analyze("x.h5", "x", **options)


def test_a_changed_array_starts_over():
    with saving(12), pytest.raises(Crash):
        analyze(X, checkpoint="work", workers=1)
    assert analyze(-X, checkpoint="work") == analyze(-X)


def test_only_its_own_files_are_removed():
    mine = [f"{a}.{b}" for a, b in itertools.product(["notes", "streamq-1"], ["blob", "record"])]
    os.mkdir("work")
    for name in mine:
        Path("work", name).touch()
    crash()
    resume(start=1)
    assert sorted(os.listdir("work")) == mine


def test_a_folder_that_is_in_use():
    other = Checkpoint(Path("work"), "another run")
    with pytest.raises(InputError, match="another run is using"):
        resume()
    other.close(succeeded=False)
    assert resume().n_used == X.size


def test_a_failed_output_keeps_the_finished_work(command, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    words = "analyze", "x.h5", "-s", "x", "--checkpoint", "work", "-o", "out.json"
    with mock.patch.object(os, "fsync", full):
        command(*words, code=4)
    with saving(0):
        command(*words)
    assert not os.listdir("work")
