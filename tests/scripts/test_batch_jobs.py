import os
import signal
import sys
from pathlib import Path

import pytest

from streamq import TrendResult, analyze, monitor
from tests.helpers import COMMAND, ROOT, assert_same, noisy, run, wait_until, write_h5
from tests.scripts.slurm import IS_AVAILABLE, one_node

pytestmark = [
    pytest.mark.skipif(not IS_AVAILABLE, reason="needs root, and Slurm and munge installed"),
    pytest.mark.xdist_group("slurm"),
]
SCRIPTS = ROOT / "scripts" / "cluster"


@pytest.fixture(scope="module")
def slurm():
    with one_node() as started:
        yield started


def submit_and_hold(slurm, long_file, *options):
    """A job whose streamq is paused midway, as if it had hours to go. Returns both their ids."""
    wrapper = Path("streamq")
    wrapper.write_text(f'#!/bin/sh\necho $$ > pid\nexec "{COMMAND[0]}" "$@"\n')
    wrapper.chmod(0o755)
    options += (f"--export=ALL,PATH={Path.cwd()}:{slurm.environment['PATH']}", "--output=log")
    job = slurm.submit(*options, SCRIPTS / "requeue.sbatch", long_file, "-o", "result.json")
    wait_until(lambda: list(Path().glob("streamq-checkpoint-*/*.blob")))
    pid = int(Path("pid").read_text())
    os.kill(pid, signal.SIGSTOP)
    return job, pid


def test_a_job_near_its_limit_is_signalled_requeued_and_resumed(slurm, long_file, long_result):
    job, pid = submit_and_hold(slurm, long_file, "--time=2")
    wait_until(lambda: "Near the time limit" in Path("log").read_text(), pause=0.1)
    os.kill(pid, signal.SIGCONT)
    slurm.wait_for(job, "PENDING")
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=10")
    slurm.wait_for(job, "COMPLETED")
    assert slurm.job(job)["Restarts"] == "1"
    assert "stopped by SIGUSR1" in Path("log").read_text().partition("resuming")[0]
    assert "resuming" in Path("log").read_text()
    assert_same(TrendResult.load("result.json"), long_result)
    assert not list(Path().glob("streamq-checkpoint-*"))


def test_a_cancelled_job_stays_cancelled(slurm, long_file):
    job, _ = submit_and_hold(slurm, long_file)
    slurm("scancel", job)
    slurm.wait_for(job, "CANCELLED")
    assert slurm.job(job)["Restarts"] == "0"


def test_a_job_array(slurm):
    files = [write_h5(f"run {seed}.h5", x=noisy(500, seed=seed), y=[0, 1]) for seed in range(3)]
    Path("files.txt").write_text("\n".join(files))
    slurm.submit("--array=1-3", SCRIPTS / "array.sbatch", "files.txt", "--series", "x")
    wait_until(lambda: not slurm("squeue", "-h"), pause=0.2)
    results = map(TrendResult.load, sorted(Path("results").iterdir()))
    for result, file in zip(results, files, strict=True):
        assert_same(result, analyze(file, "x"))


def test_a_nightly_job_fails_on_a_new_alert_and_queues_the_next(slurm):
    for night in range(8):
        write_h5(f"run {night}.h5", x=noisy(500, 0, seed=night) + 50 * (night == 7))
    job = slurm.submit(SCRIPTS / "nightly.sbatch", "gain.summary", "run *.h5", "-s", "x")
    slurm.wait_for(job, "FAILED")
    assert slurm.job(job)["ExitCode"] == "3:0"
    write_h5("run 8.h5", x=noisy(500, 0, seed=8) + 50)
    following = slurm("squeue", "-h", "--name=streamq-nightly", "--format=%i").strip()
    slurm("scontrol", "update", f"JobId={following}", "StartTime=now")
    slurm.wait_for(following, "COMPLETED")
    slurm("scancel", "--name=streamq-nightly")
    assert monitor("gain.summary").n_used == 4500
    log = Path("streamq-nightly.log").read_text()
    assert "1 new alert, from 8 runs.\n  new  /x  the median is 50" in log
    assert "No new alert, 1 ongoing, from run 8.h5." in log


def test_a_nightly_job_hands_its_options_on(slurm):
    write_h5("run.h5", x=noisy(500))
    reservation = "ReservationName=night", "StartTime=now", "Duration=infinite", "Users=root"
    slurm("scontrol", "create", "reservation", *reservation, "Nodes=ALL")
    options = "--mem-per-cpu=300M", "--constraint=fast&new", "--reservation=night", "--output=a %j"
    job = slurm.submit(*options, SCRIPTS / "nightly.sbatch", "gain.summary", "run.h5")
    slurm.wait_for(job, "COMPLETED")
    following = slurm("squeue", "-h", "--name=streamq-nightly", "--format=%i").strip()
    record = slurm("scontrol", "show", "job", following)
    slurm("scancel", following)
    slurm("scontrol", "delete", "ReservationName=night")
    for field in "MinMemoryCPU=300M", "Features=fast&new", "Reservation=night":
        assert field in record
    assert f"StdOut={Path.cwd()}/a {following}\n" in record


def test_dask_workers_from_the_queue(slurm, long_file, long_result):
    words = long_file, "--checkpoint", "work", "--jobs", 2, "--cores", 1, "--interface", "lo"
    done = run(SCRIPTS / "jobqueue.py", *words, command=[sys.executable], env=slurm.environment)
    assert done.returncode == 0, done.stderr
    assert_same(TrendResult.from_json(done.stdout), long_result)
