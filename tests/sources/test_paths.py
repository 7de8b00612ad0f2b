"""Lists of files, and hints for runs that lie in subfolders."""

import json
import shlex
from pathlib import Path

import pytest

from streamq import analyze
from tests.helpers import noisy, write_h5


@pytest.fixture
def runs():
    paths = ["runs/2026/b 2.h5", "runs/2026/03/a[1].h5", "runs/2025/#é.h5"]
    Path("runs/2026/03").mkdir(parents=True), Path("runs/2025").mkdir()
    Path("runs/notes.txt").touch()
    return [write_h5(path, x=noisy(100, seed=seed)) for seed, path in enumerate(paths)]


@pytest.mark.parametrize("words", [["analyze"], ["scan"], ["monitor", "s"]])
def test_a_list_gives_its_files_in_its_order(command, runs, words):
    Path("list").write_text("\ufeff# good\r\n" + " \r\n\r\n".join(runs))
    result = json.loads(command(*words, "@list", "--json").out)
    assert result.get("results", [result])[0]["z"] == pytest.approx(analyze(runs).z)
    assert "is an input" in command.error(*words, "@list", "-o", "list")


def test_ls_and_transform_take_a_list(command, runs):
    Path("list").write_text("\n".join(runs))
    assert json.loads(command("ls", "@list", "--json").out)[0]["length"] == 300
    command("transform", "@list", "--trials", 3, "-o", "q.h5")
    Path("list").write_text("q.h5")
    command("transform", "@list", "--inverse", "-o", "p.h5")
    assert "is an input" in command.error("transform", "@list", "--inverse", "-o", "list")


def test_a_file_whose_name_begins_with_the_sign_is_no_list():
    assert analyze(write_h5("@a.h5", x=noisy(100))).n_used == analyze("@*.h5").n_used == 100


@pytest.mark.parametrize(
    ("text", "cause"), [(b"\n", "list lists no file"), (b"\x89\0", "not a text"), (b"a.h5", "a.h5")]
)
def test_a_bad_list_is_refused(command, text, cause):
    assert "cannot read list" in command.error("analyze", "@list")
    Path("list").write_bytes(text)
    assert cause in command.error("analyze", "@list")


@pytest.mark.parametrize("words", [["analyze"], ["scan"], ["monitor", "s"]])
@pytest.mark.parametrize("given", ["runs", "runs/*.h5"])
def test_the_hint_for_runs_in_subfolders_finds_them(command, runs, words, given):
    pattern = shlex.split(command.error(*words, given))[-1]
    assert sorted(analyze(pattern).inputs) == sorted(runs)
