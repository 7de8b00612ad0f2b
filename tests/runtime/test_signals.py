"""Real processes, stopped and killed."""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from streamq import TrendResult
from tests.helpers import assert_same, run, start, wait_until


@pytest.fixture
def words(long_file):
    return "analyze", long_file, "--json", "--memory", "300MiB", "--workers", 2


def begin(*words):
    """A run in a process group of its own, once it has written something."""
    process = start(*words, start_new_session=True)
    wait_until(lambda: any(".blob" in name for _, _, names in os.walk("work") for name in names))
    return process


def members(group):
    """The living processes of a group."""
    found = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getpgid(pid) == group and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                found.append(pid)
    return found


@pytest.mark.calibration
@pytest.mark.parametrize("seed", range(2))
def test_kills_at_random_moments(words, seed):
    words += ("--checkpoint", "work", "--trials", 1 + seed)
    unbroken, rng = run(*words).stdout, random.Random(seed)
    for _ in range(6):
        before = set(os.listdir("work"))
        process = start(*words, start_new_session=True)
        wait_until(lambda: set(os.listdir("work")) - before or process.poll() is not None)  # noqa: B023
        time.sleep(rng.uniform(0, 0.25))
        process.kill()
        assert process.communicate()[0] in ("", unbroken)
        wait_until(lambda: not members(process.pid))  # noqa: B023
    assert run(*words).stdout == unbroken != ""
    assert not os.listdir("work")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_repeated_signal_keeps_the_checkpoint(words, long_result, number):
    words += ("--checkpoint", "work")
    process = begin(*words)
    for send in (os.killpg, os.kill, os.killpg):
        send(process.pid, number)
    out, err = process.communicate()
    assert (process.returncode, out) == (85, "")
    assert "run the same command" in err.splitlines()[-1]
    assert "Traceback" not in err
    wait_until(lambda: not members(process.pid))
    resumed = run(*words)
    assert "resuming" in resumed.stderr
    assert_same(TrendResult.from_json(resumed.stdout), long_result)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_removes_the_scratch(words, number):
    process = begin(*words, "--scratch", "work", "-o", "out.json")
    process.send_signal(number)
    process.communicate()
    assert process.returncode == 128 + number
    wait_until(lambda: not members(process.pid))
    assert (os.listdir(), os.listdir("work")) == (["work"], [])


def test_a_run_that_is_stuck_on_its_input_still_stops():
    with start("analyze", "-", stdin=subprocess.PIPE) as process:
        process.stdin.write("1\n2\n" * 100_000)  # more than a pipe holds, so it has begun to read
        process.stdin.flush()
        process.terminate()
        assert process.wait(60) == 128 + signal.SIGTERM


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the workers are threads")
def test_a_killed_worker_is_an_error(words):
    process = begin(*words, "--scratch", "work")
    os.kill(min(wait_until(lambda: set(members(process.pid)) - {process.pid})), signal.SIGKILL)
    assert "worker process was killed" in process.communicate()[1]
    assert (process.returncode, os.listdir("work")) == (4, [])


def test_a_second_run_is_refused_while_the_first_lives(words, long_result):
    words += ("--checkpoint", "work")
    first = begin(*words)
    os.killpg(first.pid, signal.SIGSTOP)
    second = run(*words)
    os.killpg(first.pid, signal.SIGCONT)
    assert (second.returncode, "another run" in second.stderr) == (2, True)
    assert_same(TrendResult.from_json(first.communicate()[0]), long_result)
