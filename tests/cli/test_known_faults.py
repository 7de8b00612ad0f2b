"""Small files, each of which once gave a confident wrong answer, or was refused."""

import json
import shutil

import pytest

from tests.helpers import COMMAND, DATA, needs_data, run

pytestmark = needs_data
FAULTS = DATA.with_name("faults")
TOLERANCES = {"z": {"abs": 0.002}, "n_used": {}, "changed": {}, "total_change": {"rel": 0.01}}


def cases():
    for folder in map(DATA.with_name, ("faults", "field", "inputs", "reports")):
        for case in json.loads((folder / "cases.json").read_text()) if folder.is_dir() else ():
            words = ["analyze"] * (folder == FAULTS) + case["args"]
            yield pytest.param(folder, words, case, id=case["why"])


@pytest.mark.parametrize(("folder", "words", "case"), list(cases()))
def test_a_case(command, monkeypatch, folder, words, case):
    if words[0] == "monitor":  # it writes its summary beside the runs
        folder = shutil.copytree(folder, "copy")
    monkeypatch.chdir(folder)
    printed = command(*words, "--json", "-q", code=(0, 2))
    if "error" in case or not printed.out:
        assert (printed.out, printed.err.count("\n")) == ("", 1)
        assert case.get("error", case.get("or_error")) in printed.err
        return
    assert printed.err == ""
    result = json.loads(printed.out)
    chosen = {key: case[key] for key in ("series", "group") if key in case}
    result = next(row for row in result.get("results", [result]) if chosen.items() <= row.items())
    is_excused = case.get("or_warning", "\0") in " ".join(result["warnings"])
    for key in () if is_excused else TOLERANCES.keys() & case:
        assert result[key] == pytest.approx(case[key], **TOLERANCES[key])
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
