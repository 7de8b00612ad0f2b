"""A program written against a release keeps working. Each release's surface is in stored/."""

import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

import pytest

import streamq
from scripts.store_surface import commands, json_keys, parameters_of
from streamq.cli import exit_codes
from tests.helpers import noisy, write_h5

STORED = Path(__file__).with_name("stored")
SURFACES = {path.stem: json.loads(path.read_text()) for path in sorted(STORED.glob("surface-*"))}


def each_released(part):
    """Run a test on each entry of that part of each release's surface."""
    cases = [
        pytest.param(name, released, id=f"{release} {name}")
        for release, surface in SURFACES.items()
        for name, released in surface.get(part, {}).items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


@pytest.mark.parametrize("release", SURFACES)
def test_the_names(release):
    assert set(SURFACES[release]["names"]) <= set(streamq.__all__)
    assert issubclass(streamq.InputError, ValueError)
    assert {streamq.InputError, streamq.ResourceError} <= {*streamq.StreamqError.__subclasses__()}


@each_released("functions")
def test_a_function_keeps_its_path_and_its_arguments(name, released):
    current = parameters_of(pkgutil.resolve_name(name))
    positional = [argument for argument in released if argument[1] != "KEYWORD_ONLY"]
    assert current[: len(positional)] == positional
    assert [argument for argument in released if argument not in current] == []
    assert all(default for *_, default in (each for each in current if each not in released))


@each_released("classes")
def test_a_class_keeps_its_path_and_its_attributes(name, released):
    kind = pkgutil.resolve_name(name)
    if dataclasses.is_dataclass(kind):
        inspect.signature(kind).bind(**dict.fromkeys(released))  # raises unless it still fits
    else:
        assert list(getattr(kind, "_fields", [])) == released


@each_released("commands")
def test_a_command_keeps_its_flags(name, released):
    current = commands()[name]
    for flag, (nargs, default, choices) in released.items():
        assert current[flag][:2] == [nargs, default], flag
        assert set(choices or ()) <= set(current[flag][2] or ()), flag


@each_released("keys")
def test_each_part_of_the_json_keeps_its_keys(name, released):
    assert set(json_keys()[name]) >= set(released)


def test_the_json_keeps_its_keys(command):
    released = json.loads((STORED / "result-1.json").read_text())
    words = write_h5("x.h5", x=noisy(500)), "--json"
    printed = json.loads(command("analyze", *words, "--plot", "x.png").out)
    assert printed["schema_version"] == released["schema_version"]
    assert printed.keys() >= released.keys()
    for key in ("options", "picture"):
        assert printed[key].keys() >= released[key].keys()
    assert json.loads(command("ls", *words).out)[0].keys() >= {"name", "length", "type", "units"}


def test_the_exit_codes(command, monkeypatch):
    words = "analyze", write_h5("x.h5", x=noisy(5000))
    command(*words, code=0)
    command(*words, "--series", "y", code=2)
    command(*words, "--fail-on-trend", code=3)
    for error, code in (ZeroDivisionError, 1), (MemoryError, 4):

        def fail(*_, error=error):
            raise error

        monkeypatch.setattr("streamq.pipeline.evaluation.compute_sums", fail)
        command(*words, code=code)
    assert exit_codes.RESUMABLE == 85  # runtime/test_signals.py sees it, and 128 + n, in real runs
