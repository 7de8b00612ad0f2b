"""The cores, memory and temporary folder that the job may use, as opposed to the host's."""

import math
import os
import re
import tempfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath

_MIB = 1 << 20
_SCRATCH_VARIABLES = ("SLURM_TMPDIR", "_CONDOR_SCRATCH_DIR", "TMPDIR")


def job_cores(proc: Path = Path("/proc")) -> int:
    """The fewest cores that the affinity, the control groups, Slurm or HTCondor allow."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1, *_slurm_cores()]
    limits += _condor_slot("Cpus") or _condor_threads()
    for group in _control_groups(proc, "cpu"):
        quota = _numbers(group / "cpu.max")
        quota += _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def job_memory(proc: Path = Path("/proc")) -> int:
    """The fewest bytes that the host, the control groups, Slurm or HTCondor allow."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for group in _control_groups(proc, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    limits += [mib * _MIB for mib in _variable("SLURM_MEM_PER_NODE")]
    limits += [mib * _MIB for mib in _condor_slot("Memory")]
    cores = next(iter(_slurm_cores()), 1)
    limits += [mib * _MIB * cores for mib in _variable("SLURM_MEM_PER_CPU")]
    return min(limits)


def job_scratch() -> Path:
    """The job's own temporary folder, or else the system's."""
    folders = (os.environ.get(name, "") for name in _SCRATCH_VARIABLES)
    # gettempdir writes a probe file, which a small run should not do.
    usable = (f for f in (*folders, "/tmp") if os.path.isdir(f) and os.access(f, os.W_OK))
    return Path(next(usable, None) or tempfile.gettempdir())


def is_in_ram(folder: Path, proc: Path = Path("/proc")) -> bool:
    return file_system_of(folder, proc) in ("tmpfs", "ramfs")


def file_system_of(path: Path, proc: Path = Path("/proc")) -> str | None:
    """The type of the file system that holds a path, as Linux names it."""
    path = path.resolve()
    holders = [(point, kind) for _, point, kind, _ in _mounts(proc) if path.is_relative_to(point)]
    holders.sort(key=lambda holder: len(holder[0].parts))
    return holders[-1][1] if holders else None


def _slurm_cores() -> list[int]:
    return _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")


def _condor_slot(attribute: str) -> list[int]:
    """What HTCondor gave the job, from the slot's ClassAd or else the job's."""
    ads = {"_CONDOR_MACHINE_AD": attribute, "_CONDOR_JOB_AD": f"{attribute}Provisioned"}
    for variable, name in [*ads.items(), ("_CONDOR_JOB_AD", f"Request{attribute}")]:
        ad = _read(Path(os.environ.get(variable, "")))
        if found := re.search(
            rf"^{name} *= *(\d{{1,12}})(\.0*)? *$", ad, re.IGNORECASE | re.MULTILINE
        ):
            return _limits(found[1])
    return []


def _condor_threads() -> list[int]:
    """The job's cores by HTCondor's thread limits, since a container may hide its ClassAds."""
    in_condor = any(name.startswith("_CONDOR_") for name in os.environ)
    return (_variable("PYTHON_CPU_COUNT") or _variable("OMP_NUM_THREADS")) if in_condor else []


def _control_groups(proc: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's groups, v1 and v2, and of all their ancestors."""
    for line in _read(proc / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        for root, point, kind, options in _mounts(proc):
            v1 = controllers and kind == "cgroup" and controller in options
            if v1 or (not controllers and kind == "cgroup2"):
                # A container may mount its own group as the top of the tree.
                own = PurePosixPath(group)
                below = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
                yield from (point / level for level in (below, *below.parents))


def _mounts(proc: Path) -> list[tuple[str, Path, str, list[str]]]:
    """Each mount's root, its place, its type and its options."""
    return _parse_mounts(_read(proc / "self/mountinfo"))


@lru_cache(1)  # each analysis asks four times, which would add a tenth to a short one
def _parse_mounts(text: str) -> list[tuple[str, Path, str, list[str]]]:
    lines = ([part.split(" ") for part in line.partition(" - ")] for line in text.splitlines())
    return [
        (mount[3], Path(mount[4].replace("\\040", " ")), system[0], system[-1].split(","))
        for mount, _, system in lines
    ]


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    return _limits(_read(path))


def _variable(name: str) -> list[int]:
    return _limits(os.environ.get(name, ""))[:1]


def _limits(text: str) -> list[int]:
    """The positive numbers in the text. "max", −1 and Slurm's 0 all mean no limit."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]
