"""What many tests share: files to read, a tiny budget, and checks against the reference."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

from streamq.runtime.budget import Budget
from tests import reference

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
AUGER = DATA / "auger_public_2019_12_29.txt"
COMMAND = [str(Path(sys.executable).with_name("streamq"))]

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


def noisy(n, drift=1.0, seed=0):
    return np.random.default_rng(seed).standard_cauchy(n) + np.linspace(0, drift, n)


def write_h5(path, options=None, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file.create_dataset(name, data=values, **options or {})
    return path


@contextmanager
def tiny_budget(capacity, kept=0):
    """Tasks of a few values, so that small data takes the paths of huge data."""
    plan = Budget.plan

    def shrunk(*args, **options):
        return replace(plan(*args, **options), capacity=capacity, kept=kept, forks=False)

    with mock.patch.multiple(Budget, plan=shrunk, capacity_with=lambda *_: capacity):
        yield


def assert_near(result, expected, *, ordinary=True):
    """The accuracy that docs/method.md promises."""
    q_mean, sigma, used = expected
    limit = 1e-4 * sigma + 1e-5 * abs(q_mean) if ordinary else 1e-3 * (sigma + abs(q_mean))
    assert result.n_used == used
    assert abs(result.q_mean - q_mean) <= min(limit, 2e-6) + 1e-13
    assert result.sigma == pytest.approx(sigma, rel=1e-5, abs=1e-13)


def assert_analyzed(result, x, **folding):
    """That the result is that of the values x."""
    assert_near(result, reference.statistic(x, **folding))


def assert_same(result, other):
    assert (result.n_used, result.n_missing) == (other.n_used, other.n_missing)
    assert abs(result.q_mean - other.q_mean) <= 1e-6 * other.sigma
    assert result.sigma == pytest.approx(other.sigma, rel=1e-6)


def start(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, words)], **pipes | options)


def run(*words, command=COMMAND, **options):
    """The installed command, or another, in a process of its own."""
    options = {"capture_output": True, "text": True, "timeout": 240} | options
    return subprocess.run([*command, *map(str, words)], **options)


def wait_until(condition, seconds=90, pause=0.005):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def daemon(*words, **options):
    """A server of the test's own, which ends with the block."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(list(map(str, words)), **quiet | options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
