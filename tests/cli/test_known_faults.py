"""Small files, each of which once gave a confident wrong answer."""

import json

import pytest

from tests.helpers import COMMAND, DATA, needs_data, run

pytestmark = needs_data
FAULTS = DATA.with_name("faults")
CASES = json.loads((FAULTS / "cases.json").read_text()) if FAULTS.is_dir() else []


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["why"])
def test_a_fault(case):
    done = run("analyze", *case["args"], "--json", "-q", cwd=FAULTS)
    if "error" in case:
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert case["error"] in done.stderr
        return
    assert (done.returncode, done.stderr) == (0, "")
    result = json.loads(done.stdout)
    for key, tolerance in {
        "z": {"abs": 0.002},
        "n_used": {"abs": 0},
        "total_change": {"rel": 0.01},
    }.items():
        if key in case:
            assert result[key] == pytest.approx(case[key], **tolerance)
    if "warning" in case:
        assert case["warning"] in " ".join(result["warnings"])
    if "warning_or_n_used" in case:
        assert result["n_used"] == case["warning_or_n_used"]


def test_a_crash_in_hdf5_is_one_line():
    for words in (["analyze"], ["ls"], ["transform", "-o", "out.h5"]):
        done = run(*words, FAULTS / "crash.h5")
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert "crash.h5 is damaged" in done.stderr


def test_hdf5_can_be_stopped_while_it_spins():
    timeout = ["timeout", "--preserve-status", "--kill-after=30", "2"]
    done = run("analyze", FAULTS / "hang.h5", command=timeout + COMMAND)
    assert done.returncode == 143
    assert "stopped by SIGTERM" in done.stderr
