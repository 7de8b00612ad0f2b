"""A real `dask scheduler` and two workers, on loopback."""

import os
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client

from streamq import InputError, TrendResult, analyze
from streamq.runtime import cluster as cluster_module
from tests.helpers import (
    assert_same,
    daemon,
    free_port,
    noisy,
    start,
    tiny_budget,
    wait_until,
    write_h5,
)

pytestmark = pytest.mark.xdist_group("dask")
DASK = Path(sys.executable).with_name("dask")


@contextmanager
def dask_cluster(folder, workers=2):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = DASK, "worker", address, *loopback, "--no-nanny", "--nthreads", 1
    with ExitStack() as stack:
        scheduler = stack.enter_context(daemon(DASK, "scheduler", *loopback, "--port", port))
        started = [
            stack.enter_context(daemon(*worker, "--local-directory", folder, cwd=folder))
            for _ in range(workers)
        ]
        client = stack.enter_context(Client(address, timeout=90, set_as_default=False))
        if workers:
            client.wait_for_workers(workers, timeout=90)
        yield SimpleNamespace(address=address, client=client, scheduler=scheduler, workers=started)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as started:
        yield started


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trials": 3, "checkpoint": "work"},
        {"method": "histogram", "slope": True},
        {"time": "t", "where": "x < 9", "diff": True, "picture": True},
        {"define": {"u": "t * 2", "k": "abs(x) < 9"}, "time": "u", "where": "k"},
    ],
)
def test_the_result_equals_the_local_one(cluster, options):
    x, t = noisy(4000), noisy(4000, seed=1)
    write_h5("run1.h5", {"compression": "gzip"}, x=x, t=t)
    np.savetxt("run2.csv", np.column_stack([x, t]), delimiter=",", header="x,t")
    with tiny_budget(1500):
        remote = analyze("run*", "x", scheduler=cluster.client, scratch="work", **options)
        assert remote == analyze("run*", "x", **options)
    assert not os.listdir("work")
    assert cluster.client.status == "running"


def test_an_array_reaches_the_workers_through_scratch(cluster):
    x = noisy(5000)
    assert analyze(x, scheduler=cluster.address, scratch="work") == analyze(x)


def test_the_client_reads_no_values(cluster, long_file, long_result, monkeypatch):
    monkeypatch.setattr(os, "preadv", pytest.fail)
    assert_same(analyze(long_file, scheduler=cluster.client, scratch="work"), long_result)


def test_workers_must_see_the_input_and_the_scratch(cluster):
    # This link leads each process to its own folder, as /tmp does on each node of a cluster.
    write_h5("x.h5", x=noisy(100))
    with pytest.raises(InputError, match="does not see the input"):
        analyze("/proc/self/cwd/x.h5", scheduler=cluster.client, scratch="work")
    with pytest.raises(InputError, match="shared file system"):
        analyze("x.h5", scheduler=cluster.client, scratch="/proc/self/cwd/work")


def midway(long_file, cluster):
    words = "--scheduler", cluster.address, "--scratch", "work", "--memory", "256MiB"
    process = start("analyze", long_file, "--json", "-q", *words)
    wait_until(lambda: sum(len(names) for _, _, names in os.walk("work")) > 4)
    return process


def test_a_worker_and_then_the_scheduler_are_killed(long_file, long_result, tmp_path):
    with dask_cluster(tmp_path) as cluster:
        process = midway(long_file, cluster)
        cluster.workers[0].kill()
        out, err = process.communicate()
        assert (process.returncode, err, os.listdir("work")) == (0, "", [])
        assert_same(TrendResult.from_json(out), long_result)

        process = midway(long_file, cluster)
        cluster.client.close()
        cluster.scheduler.kill()
        error = f"streamq: lost the Dask scheduler {cluster.address}. Restart it, and run again\n"
        assert (process.communicate()[1], process.returncode) == (error, 4)


def test_no_scheduler_or_no_workers(command, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 2)
    monkeypatch.setattr(cluster_module, "_WORKER_WAIT_SECONDS", 0.5)
    words = "analyze", write_h5("x.h5", x=noisy(100)), "--scheduler"
    assert "cannot reach" in command.error(*words, f"tcp://127.0.0.1:{free_port()}", code=4)
    assert "tcp://HOST:PORT" in command.error(*words, "nonsense://127.0.0.1:1")
    with dask_cluster(tmp_path, workers=0) as cluster:
        assert "no workers" in command.error(*words, cluster.address, code=4)


def test_losing_the_last_worker_ends_the_run_which_can_resume(
    tmp_path, long_file, long_result, monkeypatch, command
):
    monkeypatch.setattr(cluster_module, "_WORKER_WAIT_SECONDS", 1)
    with dask_cluster(tmp_path, workers=1) as cluster:

        def kill_the_worker():
            wait_until(lambda: list(Path("work").rglob("*.record")))
            cluster.workers[0].kill()

        threading.Thread(target=kill_the_worker).start()
        words = "analyze", long_file, "--checkpoint=work", "--memory=300MiB", "--json"
        assert "no workers" in command(*words, "--scheduler", cluster.address, code=4).err
    printed = command(*words)
    assert "resuming" in printed.err
    assert_same(TrendResult.from_json(printed.out), long_result)
