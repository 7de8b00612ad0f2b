"""nightly.sbatch, with stand-ins for Slurm's commands and for streamq."""

import os
from pathlib import Path

import pytest

from tests.helpers import ROOT, run

RECORD = """JobId=7 JobName=streamq-nightly
   Priority=1 Nice=0 Account=physics QOS=(null)
   RunTime=00:00:01 TimeLimit=03:00:00 TimeMin=N/A
   Partition=night AllocNode:Sid=login:1
   MinCPUsNode=2 MinMemoryCPU=300M MinTmpDiskNode=0
   StdOut=/logs/the night.log
   MailUser=shift@example.org MailType=END,FAIL
"""
REPORT = "1 new alert, from run 7.h5.\n  new  x  no rows, where about 400 were expected\n"


@pytest.fixture
def night():
    Path("bin").mkdir()
    Path("record").write_text(RECORD)
    Path("report").write_text(REPORT)
    programs = {
        "sbatch": '[ "$SBATCH_CODE" = 0 ] && printf "%s\\n" "$@" >> submitted',
        "scontrol": "cat record",
        "squeue": "exit 1",
        "streamq": 'echo "$@" >> monitored; cat report; exit "$STREAMQ_CODE"',
        "mail": '{ echo "$@"; cat; } > mailed',
    }
    for name, text in programs.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{text}\n")
        Path("bin", name).chmod(0o755)

    def start(**variables):
        defaults = {"SLURM_JOB_ID": 7, "SBATCH_CODE": 0, "STREAMQ_CODE": 0}
        env = {name: str(value) for name, value in (defaults | variables).items()}
        env["PATH"] = f"{Path('bin').resolve()}:{os.environ['PATH']}"
        script = ROOT / "scripts" / "cluster" / "nightly.sbatch"
        return run(script, "gain.summary", "run *.h5", command=["bash"], env=env)

    return start


def successors():
    return Path("submitted").read_text().count("--begin")


def test_the_successor_keeps_the_options_and_the_arguments(night):
    assert night(STREAMQ_CODE=3).returncode == 3
    words = Path("submitted").read_text().splitlines()
    assert words[2:-3] == [
        "--account=physics",
        "--partition=night",
        "--mail-user=shift@example.org",
        "--mail-type=END,FAIL",
        "--time=03:00:00",
        "--output=/logs/the night.log",
        "--mem-per-cpu=300M",
    ]
    assert words[-2:] == ["gain.summary", "run *.h5"]


def test_a_requeued_job_has_one_successor(night):
    night()
    night(SLURM_RESTART_COUNT=1)
    assert successors() == 1
    night(SLURM_JOB_ID=8, SLURM_RESTART_COUNT=1)  # its node failed before the script began
    assert successors() == 2


def test_a_failed_submission_fails_the_job_after_the_monitor_has_run(night):
    done = night(SBATCH_CODE=1)
    assert (done.returncode, "no job will run tomorrow" in done.stderr) == (4, True)
    assert Path("monitored").exists()


@pytest.mark.parametrize("code", [0, 3])
def test_the_log_and_on_an_alert_the_mail_say_what_is_wrong(night, code):
    done = night(STREAMQ_CODE=code)
    assert Path("monitored").read_text() == "monitor --fail-on-alert new gain.summary run *.h5\n"
    assert (done.returncode, done.stdout) == (code, REPORT)
    mailed = Path("mailed").read_text() if Path("mailed").exists() else None
    subject = "-s streamq: 1 new alert, from run 7.h5. shift@example.org\n"
    assert mailed == (subject + REPORT if code else None)
