import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError
from streamq.cli.startup import tune_numpy
from streamq.runtime import allocation, budget
from streamq.runtime.budget import MIB, Budget, memory_limit


@pytest.fixture(autouse=True)
def _large_host(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "_CONDOR"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)


def proc(groups, mounts, files=None):
    """A made-up /proc, whose mounts lie in the current folder."""
    lines = (
        f"1 0 0:1 {root} {Path(point).absolute()} rw - {kind} none {options}\n"
        for root, point, kind, options in mounts
    )
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": "".join(lines), **(files or {})}
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(str(text))
    return Path("proc")


def limits(folder):
    return allocation.job_cores(folder), allocation.job_memory(folder) // MIB


def test_cgroup_v2_takes_the_smallest_limit_on_the_way_up():
    files = {"cg/job/step/memory.max": "max", "cg/job/memory.max": 300 * MIB}
    files |= {"cg/memory.max": 900 * MIB, "cg/other/memory.max": MIB}
    files |= {"cg/job/step/cpu.max": "max 100000", "cg/job/cpu.max": "250000 100000"}
    assert limits(proc("0::/job/step\n", [("/", "cg", "cgroup2", "rw")], files)) == (3, 300)


def test_cgroup_v1_in_a_container_that_mounts_its_own_group():
    mounts = [("/box", "mem", "cgroup", "rw,memory"), ("/", "cpu", "cgroup", "rw,cpu,cpuacct")]
    files = {"mem/memory.limit_in_bytes": 400 * MIB, "mem/job/memory.limit_in_bytes": 2**63 - 4096}
    files |= {"cpu/box/cpu.cfs_quota_us": 500, "cpu/box/cpu.cfs_period_us": 100}
    files |= {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}
    assert limits(proc("4:memory:/box/job\n2:cpu,cpuacct:/box\n", mounts, files)) == (5, 400)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": 700}, (64, 700)),
        ({"MEM_PER_CPU": 200, "CPUS_PER_TASK": 3, "CPUS_ON_NODE": 12}, (3, 600)),
        ({"MEM_PER_NODE": 0, "MEM_PER_CPU": 100, "CPUS_ON_NODE": 8}, (8, 800)),
    ],
)
def test_slurm(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert limits(proc("", [])) == expected


def test_scratch_is_the_jobs_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_TMPDIR", str(tmp_path / "absent"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    assert allocation.job_scratch() == tmp_path


def test_the_innermost_mount_tells_whether_a_folder_is_in_ram():
    folder = proc("", [("/", "ram/disk", "ext4", "rw"), ("/", "ram", "tmpfs", "rw")])
    in_ram = [allocation.is_in_ram(Path(path), folder) for path in ("ram/a", "ram/disk/a", "ramp")]
    assert in_ram == [True, False, False]


@pytest.mark.parametrize(("job", "default"), [(1000, 500), (64_000, 2048)])
def test_the_default_budget(monkeypatch, job, default):
    monkeypatch.setattr(budget, "job_memory", lambda: job * MIB)
    assert memory_limit(None) == default * MIB


def test_sizes():
    sizes = ["512MiB", "1.5 gb", "4G", "1000", 77]
    assert list(map(memory_limit, sizes)) == [2**29, 15 * 10**8, 2**32, 1000, 77]


@given(st.integers(0, 60 * MIB), st.integers(0, 500 * MIB), st.integers(1, 64), st.booleans())
def test_the_stated_minimum_is_the_least_that_works(memory, reader, workers, may_fork):
    with pytest.raises(InputError, match="minimum") as refusal:
        Budget.plan(memory, workers, reader=reader)
    least = int(str(refusal.value).partition("run is ")[2].partition("MiB")[0]) * MIB
    assert Budget.plan(least, workers, reader=reader, may_fork=may_fork).workers >= 1
    with pytest.raises(InputError):
        Budget.plan(least - MIB, workers, reader=reader)


@pytest.mark.parametrize(
    "variables",
    [
        {"_CONDOR_MACHINE_AD": "slot.ad"},
        {"_CONDOR_JOB_AD": "job.ad"},
        {"_CONDOR_SCRATCH_DIR": ".", "OMP_NUM_THREADS": "3"},
    ],
    ids=lambda variables: next(iter(variables)),
)
def test_the_cores_that_htcondor_gives(variables, tmp_path, monkeypatch):
    (tmp_path / "slot.ad").write_text("TotalCpus = 64.0\nCpus = 3\n")
    (tmp_path / "job.ad").write_text("RequestCpus = 3\n")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("os.environ", environment := dict(variables))
    tune_numpy(environment)
    assert allocation.job_cores(tmp_path) == 3
