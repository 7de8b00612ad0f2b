"""A job whose threads, processes or files are limited goes on with less."""

import os
import resource
import sys
import threading
from itertools import count

import numpy as np
import pandas as pd
import pytest

from streamq import TrendResult, analyze, monitor
from streamq.runtime.forks import Forks
from streamq.runtime.workers import Threads
from tests.helpers import assert_same, noisy, run, tiny_budget, write_h5


def refusing(function, allowed, error):
    calls = count()

    def limited(*given):
        if next(calls) >= allowed:
            raise error
        return function(*given)

    return limited


@pytest.mark.parametrize("allowed", [0, 1, 2])
def test_with_fewer_threads_the_result_is_the_same(monkeypatch, allowed):
    path = write_h5("x.h5", x=noisy(5000))
    with tiny_budget(500):
        expected = analyze(path, workers=3)
        start = refusing(threading.Thread.start, allowed, RuntimeError("can't start new thread"))
        monkeypatch.setattr(threading.Thread, "start", start)
        assert_same(analyze(path, workers=3), expected)
    assert monitor("s", path).n_used == 5000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("allowed", [0, 1])
def test_with_fewer_forks_every_task_is_done(monkeypatch, allowed):
    monkeypatch.setattr(os, "fork", refusing(os.fork, allowed, BlockingIOError()))
    threads = Threads(2)
    done = list(Forks(threads).results([os.getpid] * 5, lambda: None))
    threads.close()
    assert (len(done), len(set(done)), os.getpid() in done) == (5, 1, not allowed)


@pytest.mark.skipif(sys.platform != "linux", reason="it rests on how glibc sizes a stack")
def test_a_large_table_is_read_where_the_system_refuses_every_thread():
    def limit():  # a thread's stack then exceeds the address space
        resource.setrlimit(resource.RLIMIT_STACK, (32 << 30, resource.RLIM_INFINITY))
        resource.setrlimit(resource.RLIMIT_AS, (16 << 30, 16 << 30))

    pd.DataFrame({"x": (x := noisy(300_000))}).to_csv("x.csv", index=False)
    done = run("analyze", "x.csv", "--json", preexec_fn=limit)
    assert done.returncode == 0, done.stderr
    assert_same(TrendResult.from_json(done.stdout), analyze(x))


def test_groups_that_fit_in_memory_need_no_large_file():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 16, 1 << 16))

    write_h5("x.h5", x=noisy(1_000_000), channel=np.arange(1_000_000) % 3)
    done = run("scan", "x.h5", "--by", "channel", "--workers", 2, preexec_fn=limit)
    assert done.returncode == 0, done.stderr
