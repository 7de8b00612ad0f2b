import os
import resource
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from streamq import InputError, ScanResult, TrendResult, analyze
from tests.helpers import assert_same, noisy, run, tiny_budget, write_h5


def test_small_inputs_touch_no_disk(monkeypatch):
    Path("x.csv").write_text("t,x\n" + "".join(f"{-n},{x}\n" for n, x in enumerate(noisy(5000))))
    monkeypatch.setattr(os, "mkdir", pytest.fail)
    assert analyze("x.csv", "x", time="t", trials=3, slope=True).reordered


@pytest.mark.parametrize("has_memory_files", [True, False])
def test_groups_that_fit_the_budget_touch_no_disk(command, monkeypatch, has_memory_files):
    x, groups = noisy(3_300_000), np.arange(3_300_000) % 4
    path, descriptors = write_h5("x.h5", x=x, g=groups), set(os.listdir("/proc/self/fd"))
    monkeypatch.setattr(os, "mkdir", pytest.fail)
    if not has_memory_files:
        monkeypatch.delattr(os, "memfd_create")
    printed = command(
        "scan", path, "-s", "x", "--by", "g", "--json", "--memory=1GiB", "--workers=2"
    )
    assert_same(ScanResult.from_json(printed.out)[3], analyze(x[3::4]))
    assert set(os.listdir("/proc/self/fd")) <= descriptors


def test_scratch_goes_after_success_and_after_failure():
    x = noisy(5000)
    with tiny_budget(500):
        analyze(x, scratch="scratch")
        assert not os.listdir("scratch")
        x[-1] = np.nan
        with pytest.raises(InputError):
            analyze(x, trials=2, missing="raise", scratch="scratch")
    assert not os.listdir("scratch")


def test_too_little_space_is_found_before_the_work(command, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    monkeypatch.setattr("streamq.engine.sorting.external_sort._partition_span", pytest.fail)
    with tiny_budget(500):
        error = command.error("analyze", write_h5("x.h5", x=noisy(5000)), "--scratch", ".", code=4)
    assert "58.59 KiB of scratch space" in error


def test_scratch_in_ram_gets_a_warning(command, monkeypatch):
    monkeypatch.setattr("streamq.runtime.folders.is_in_ram", lambda _: True)
    with tiny_budget(500):
        assert command("analyze", write_h5("x.h5", x=noisy(5000))).err.count("tmpfs") == 1


def test_a_disk_that_fills_keeps_the_checkpoint_and_not_the_scratch(long_file, long_result):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4 << 20, 4 << 20))

    words = "analyze", long_file, "--json", "--memory", "300MiB"
    for option in ("--scratch", "--checkpoint"):
        failed = run(*words, option, "work", "-q", preexec_fn=limit_files)
        assert (failed.returncode, failed.stderr.count("\n")) == (4, 1)
        assert "the limit of 4 MiB on the size of a file. Raise that with ulimit" in failed.stderr
        assert bool(os.listdir("work")) == (option == "--checkpoint")
    resumed = run(*words, "--checkpoint", "work")
    assert "resuming" in resumed.stderr
    assert_same(TrendResult.from_json(resumed.stdout), long_result)
