import json
import logging
import os
import pty
import re
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest

import streamq
from streamq import TrendResult, analyze
from streamq.cli.startup import tune_numpy
from tests.helpers import noisy, run, write_h5

KEYS = """schema_version q_mean sigma z p_value log10_p variance_inflation p_robust trend slope
slope_low slope_high length trials n_used n_missing n_trimmed warnings version inputs options"""


@pytest.fixture
def events():
    return write_h5("events.h5", energy=noisy(5000), names=[b"a", b"b"])


def python(code, **options):
    return run("-c", code, command=[sys.executable], **options)


def test_the_json_is_strict_even_when_p_underflows(command):
    write_h5("x.h5", x=np.append(np.arange(100_000.0), np.nan))
    printed = json.loads(command("analyze", "x.h5", "--json").out, parse_constant=pytest.fail)
    assert printed.keys() >= set(KEYS.split())
    assert (printed["p_value"], printed["slope"], printed["n_missing"]) == (0, None, 1)
    assert printed["log10_p"] == pytest.approx(-(printed["z"] ** 2) / 2 / np.log(10), rel=1e-3)
    assert "below 1e-" in command("analyze", "x.h5").out


def test_the_text_gives_the_verdict_and_the_counts(command, events):
    text = command("analyze", events, "--trials", 3).out
    assert text.splitlines()[2].startswith("Increasing trend")
    assert "4,998 used, 0 missing, 2 trimmed" in text
    assert f"{analyze(events, trials=3).q_mean:.6g}" in text


def test_the_text_says_when_z_overstates_and_when_white_noise_is_assumed(command):
    write_h5("x.h5", walk=np.cumsum(np.random.default_rng(0).normal(size=5000)), short=noisy(60))
    assert "z overstates the evidence" in command("analyze", "x.h5", "-s", "walk").out
    assert "white noise was assumed" in command("analyze", "x.h5", "-s", "short").out
    short = command.analyze("x.h5", "-s", "short")
    assert (short.variance_inflation, short.p_robust) == (None, None)


def test_a_result_holds_what_is_needed_to_repeat_it(command, events):
    result = command.analyze(events, "--length", 70, "--start", 9, "--slope", "--alpha", 0.01)
    assert analyze(result.inputs, **result.options) == result


def test_fail_on_trend(command, events):
    assert "Increasing" in command("analyze", events, "--fail-on-trend", code=3).out
    assert "No significant" in command("analyze", events, "--fail-on-trend", "--stop", 300).out


def test_the_output_file_loads_back(command, events):
    printed = command.analyze(events, "-o", "out.json")
    assert TrendResult.load("out.json") == printed == analyze(events, trials=None)
    assert sorted(os.listdir()) == ["events.h5", "out.json"]


@pytest.mark.parametrize("option", ["-o", "--plot"])
@pytest.mark.parametrize("path", ["hard.png", "soft.png", "absent/out.png", "folder.png"])
def test_a_bad_output_is_refused_before_the_work(command, events, monkeypatch, option, path):
    os.link(events, "hard.png")
    os.symlink(events, "soft.png")
    os.mkdir("folder.png")
    before = Path(events).read_bytes()
    monkeypatch.setattr("streamq.pipeline.evaluation.compute_sums", pytest.fail)
    assert path in command.error("analyze", events, option, path)
    assert Path(events).read_bytes() == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.h5", "cannot read absent.h5"),
        ("'*.hdf'", "no file matches"),
        (".", "is a folder"),
        ("events.h5 -s enrgy", "Did you mean '/energy'"),
        ("events.h5 -s names", "not numeric"),
        ("events.h5 --stop 1", "at least two"),
        ("events.h5 --trials 3000", "at most 2500 trials"),
        ("events.h5 --trials 0", "at least 1"),
        ("events.h5 --trials 1.5", "whole number"),
        ("events.h5 --length 5001", "more than the 5000 rows"),
        ("events.h5 --length 5 --trials 2", "not allowed"),
        ("events.h5 --alpha nan", "alpha"),
        ("events.h5 --memory lots", "512MiB"),
        ("events.h5 --memory 10MiB", "minimum"),
        ("events.h5 --workers 0", "workers"),
        ("events.h5 --scratch events.h5", "not a writable folder"),
        ("events.h5 --checkpoint events.h5", "cannot write"),
        ("events.h5 --plot figure.bmp", ".png"),
        ("events.h5 --ties first", "invalid choice"),
        ("events.h5 --slop", "unrecognized"),
    ],
)
def test_bad_usage_gets_one_line(command, events, words, cause):
    assert cause in command.error("analyze", *words.replace("'", "").split())


@pytest.mark.parametrize(
    ("package", "words"),
    [("matplotlib", ["--plot", "x.png"]), ("distributed", ["--scheduler", "tcp://127.0.0.1:1"])],
)
def test_a_missing_extra_is_named(command, events, monkeypatch, package, words):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in command.error("analyze", events, *words)


def test_a_closed_pipe_is_no_error(events):
    reader, writer = os.pipe()
    os.close(reader)
    done = run("analyze", events, stdout=writer, stderr=subprocess.PIPE, capture_output=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, "")


def test_progress_is_a_bar_only_on_a_terminal(events):
    code = f"""
from streamq.runtime import progress
progress._FIRST_LINE_SECONDS = progress._BAR_DELAY_SECONDS = 0
from streamq.cli.main import main
main(["analyze", "{events}"])"""
    line = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d streamq: [a-z ]+: 0 of 1 tasks done, 0 s in\n"
    assert re.fullmatch(line, python(code).stderr)
    assert not python(code.replace('"])', '", "--quiet"])')).stderr
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    python(code, stdout=subprocess.PIPE, stderr=terminal, capture_output=False)
    os.close(terminal)
    assert b"\r" in os.read(screen, 4096).replace(b"\r\n", b"")
    os.close(screen)


def test_the_library_is_silent_and_leaves_its_process_alone(events):
    done = python(f"""
import os, signal, sys
before = dict(os.environ), [signal.getsignal(number) for number in signal.valid_signals()]
import streamq
assert "numpy" not in sys.modules
from streamq.runtime import progress
progress._FIRST_LINE_SECONDS = 0
streamq.analyze("{events}", checkpoint="work", slope=True)
assert not {{"scipy", "matplotlib", "distributed"}} & set(sys.modules)
assert before == (dict(os.environ), [signal.getsignal(n) for n in signal.valid_signals()])""")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("family", "flags", "is_avoided"),
    [(25, "avx512f", True), (25, "", False), (26, "avx512f", False)],
)
def test_the_slow_sort_is_avoided_on_zen_4_alone(family, flags, is_avoided):
    cpuinfo = Path("cpuinfo")
    cpuinfo.write_text(f"vendor_id\t: AuthenticAMD\ncpu family\t: {family}\nflags\t: {flags}\n")
    tune_numpy(environment := {}, cpuinfo)
    assert ("NPY_DISABLE_CPU_FEATURES" in environment) == is_avoided
    assert environment["OPENBLAS_NUM_THREADS"] == "1"


def test_the_command_restores_the_loggers(command, events):
    command("analyze", events)
    assert not logging.getLogger("distributed.client").disabled
    assert logging.getLogger("streamq").level == logging.NOTSET


def test_every_public_name_is_there():
    assert all(getattr(streamq, name) for name in streamq.__all__)
