"""From a memory limit to the number of workers and the size of their tasks."""

import re
from dataclasses import dataclass

from streamq.errors import InputError, whole_number
from streamq.runtime.allocation import job_cores, job_memory

MIB = 1 << 20
BASELINE = 88 * MIB  # two Pythons, NumPy and h5py, and the samples and tables that guide the tasks
# a larger budget makes tasks no faster, and a shared node has other users
_LARGEST_DEFAULT = 2048 * MIB
_LEAST_BUDGET = 120 * MIB  # refining bins takes this much, however small the tasks
_WORKER_FIXED = 8 * MIB  # read blocks and tables
_FORK_BYTES = 40 * MIB  # shared with the parent, but counted again in each resident size
_BYTES_A_VALUE = 96  # the peak of a sort in which all the shortened keys collide
_USUAL_BYTES_A_VALUE = 48  # the peak of a sort in which no keys collide
# the sizes of task to try, from 2²² values down. There are few, so that a checkpoint's size mostly
# fits again
_CAPACITIES = [quarters << power for power in range(20, 14, -1) for quarters in (6, 5, 4)][2:]
_WORTH_A_WORKER = 1 << 17  # values a task. With fewer, one worker with larger tasks is faster
_WORTH_A_FORK = 5 << 16  # the same for a forked worker, which costs more to start
_AMPLE_CAPACITY = 1 << 21  # larger tasks are no faster, and only help past 10⁹ rows
_TASKS_SHARE = 0.3  # of the budget, beyond which it does more good by holding data
# at least a tenth of the budget holds intermediate data, so that small runs write no scratch
_KEPT_SHARE = 10


@dataclass(frozen=True)
class Budget:
    """How a run's memory is divided."""

    memory: int
    workers: int
    capacity: int
    """The most values that one task sorts."""
    kept: int
    """The bytes of intermediate data that may stay in memory rather than go to scratch."""
    forks: bool = False
    spare: int = 0
    """The bytes that nothing was planned for."""

    @classmethod
    def plan(
        cls,
        memory: int,
        workers: int | None,
        reserved: int = 0,
        reader: int = 0,
        *,
        may_fork: bool = False,
        capacity: int | None = None,
    ) -> "Budget":
        """Divide `memory`, less the `reserved` bytes, among workers that each need `reader` more.

        A preferred `capacity` is kept if it fits, with fewer workers if need be.
        """
        usable, least = memory - BASELINE - reserved, _LEAST_BUDGET + reserved + reader
        if memory < least:
            why = f", of which {format_size(reader)} is for reading" if reader >= 4 * MIB else ""
            raise InputError(
                f"a memory budget of {format_size(memory)} is too small. The minimum for this "
                f"run is {-(-least // MIB)}MiB{why}: raise --memory"
            )
        kept = (memory - least) // _KEPT_SHARE

        def fit(size: int, forks: bool = False) -> int:
            each = _WORKER_FIXED + reader + size * _BYTES_A_VALUE + forks * _FORK_BYTES
            return (usable - kept) // each

        wanted = min(workers or job_cores(), max(1, fit(_WORTH_A_WORKER)))
        forks = may_fork and min(wanted, fit(_WORTH_A_FORK, True)) > 1
        if forks:
            wanted = min(wanted, fit(_WORTH_A_FORK, True))
        if capacity is None or not fit(capacity):
            most = max(_TASKS_SHARE * usable / wanted / _BYTES_A_VALUE, _AMPLE_CAPACITY)
            capacity = next(
                size for size in _CAPACITIES if size <= most and fit(size, forks) >= wanted
            )
        forks = forks and fit(capacity, True) > 1
        count = min(wanted, fit(capacity, forks))
        each = _WORKER_FIXED + reader + capacity * _BYTES_A_VALUE + forks * _FORK_BYTES
        kept = max(usable - count * each, kept)
        spare = count * capacity * (_BYTES_A_VALUE - _USUAL_BYTES_A_VALUE)
        return cls(memory, count, capacity, kept, forks, spare)

    def capacity_with(self, more_bytes: int) -> int:
        """The size of a task, if the workers share some more bytes."""
        more = more_bytes // (self.workers * _BYTES_A_VALUE)
        return self.capacity + max(min(more, _AMPLE_CAPACITY - self.capacity), 0)


def memory_limit(memory: int | str | None) -> int:
    """The budget in bytes, from a number, a size such as "512MiB", or the job's allocation."""
    if memory is None:
        return min(job_memory() // 2, _LARGEST_DEFAULT)
    if not isinstance(memory, str):
        return whole_number("memory", memory, 0)
    size = re.fullmatch(r"(\d{1,20}(?:\.\d{0,20})?) *(?:([KMGT])(I?))?(B?)", memory.strip().upper())
    if not size:
        raise InputError(f"memory must be a size such as 512MiB or 2GB, not {memory!r}")
    number, prefix, binary, byte = size.groups()
    base = 1000 if byte and not binary else 1024  # a bare "4G" is binary, as in Slurm
    return int(float(number) * base ** " KMGT".index(prefix or " "))


def bytes_for_table(memory: int | str | None) -> int:
    """The bytes of a budget that are set aside for the table of stretches, if one is wanted."""
    budget = memory_limit(memory)
    return min(budget // 4, max(budget - _LEAST_BUDGET - 56 * MIB, MIB))  # a scan reserves less


def format_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} PiB"
