"""An option that is repeated, or that does not do what it seems to, is applied or warned of."""

import json
from pathlib import Path

import numpy as np
import pytest

from streamq import analyze
from tests.helpers import assert_analyzed, noisy, write_h5

X, N = noisy(600), np.arange(600)


@pytest.fixture
def path():
    return write_h5("x.h5", x=X, n=N, k=N % 3)


def test_every_cut_applies(command, path):
    cuts = ["k == 0 or k == 1", "n > 100"]
    result = command.analyze(path, "-s", "x", "--where", cuts[0], "--where", cuts[1])
    assert_analyzed(result, X[(N % 3 < 2) & (N > 100)])
    assert analyze(path, "x", where=cuts).z == analyze(path, **result.options).z == result.z
    assert "character 6" in command.error("analyze", path, "--where=n > 1) or (k", "--where=k")


@pytest.mark.parametrize("name", ["analyze", "scan", "monitor s.h5"])
def test_a_repeated_option_names_what_was_dropped(command, path, name):
    words = *name.split(), path, "-s", "x", "--time", "k", "--time", "n"
    assert "--time takes one value, so 'k' was dropped for 'n'" in command(*words).err
    assert "'k' was dropped" in command(*words, "--json", "-q").out
    assert "dropped" not in command(*words[:-4], "--time", "n", "--time", "n").err


@pytest.mark.parametrize(
    ("name", "output", "is_warned"),
    [
        ("analyze", "r.csv", True),
        ("analyze", "r.h5", True),
        ("analyze", "r.json", False),
        ("scan", "r.h5", True),
        ("monitor s.h5", "r.csv", True),
    ],
)
def test_json_under_another_name_points_to_the_table(command, path, name, output, is_warned):
    assert ("--table" in command(*name.split(), path, "-s", "x", "-o", output).err) == is_warned
    assert json.loads(Path(output).read_text())["schema_version"] == 1


@pytest.mark.parametrize(("name", "output"), [("scan", "rows.csv"), ("transform", "q.h5")])
def test_an_output_in_its_own_format_gets_no_warning(command, path, name, output):
    assert "JSON" not in command(name, path, "-s", "x", "-o", output).err
