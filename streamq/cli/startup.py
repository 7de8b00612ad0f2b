"""Settings of the whole process, made before NumPy loads. Only the command may make them."""

import ctypes
import gc
import logging
import os
import re
import sys
from collections.abc import MutableMapping
from pathlib import Path

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "BLOSC_NTHREADS",
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_AVX512 = "X86_V4 AVX512_ICL AVX512_SPR"
_AVX512_BEFORE_NUMPY_2_4 = "AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL AVX512_ICL AVX512_SPR"


def tune_process() -> None:
    """Set up NumPy, the allocator, the collector and the logs for a process that is all ours."""
    tune_numpy(os.environ)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own keeps what it frees
    reuse_freed_memory()
    gc.set_threshold(100_000)  # imports make many objects, and no garbage
    for name in ("distributed.client", "tornado.application"):  # tracebacks, even as Python exits
        logging.getLogger(name).disabled = True


def tune_numpy(
    environment: MutableMapping[str, str], cpuinfo: Path = Path("/proc/cpuinfo")
) -> None:
    """Give BLAS one thread. On Zen 4, choose the AVX2 sort, as the AVX-512 one is far slower."""
    cores = environment.get("OMP_NUM_THREADS", "")
    if (
        cores.isdecimal()
        and int(cores)
        and any(name.startswith("_CONDOR_") for name in environment)
    ):
        environment.setdefault("PYTHON_CPU_COUNT", cores)  # HTCondor's count, which we overwrite
    environment.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    is_chosen = {"NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"} & environment.keys()
    if not is_chosen and _is_zen4(cpuinfo):
        names = _AVX512 if _numpy_version() >= (2, 4) else _AVX512_BEFORE_NUMPY_2_4
        environment["NPY_DISABLE_CPU_FEATURES"] = names


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays, in one pool for all the threads.

    By default it returns each to the kernel, and faults the next in.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    settings = {_M_MMAP_THRESHOLD: 32 << 20, _M_TRIM_THRESHOLD: 64 << 20, _M_ARENA_MAX: 1}
    for parameter, size in settings.items():
        if mallopt:
            mallopt(parameter, size)


def _is_zen4(cpuinfo: Path) -> bool:
    """Whether the processor is AMD's Zen 4. Zen 3 shares its family, 25, but has no AVX-512."""
    try:
        with cpuinfo.open() as file:
            first_core = file.read(8192).partition("\n\n")[0]
    except OSError:
        return False
    is_family = "AuthenticAMD" in first_core and re.search(r"cpu family\s*: 25\b", first_core)
    return bool(is_family) and "avx512f" in first_core


def _numpy_version() -> tuple[int, ...]:
    """NumPy's version, from its metadata folder's name, as importlib.metadata loads slowly."""
    found = (path for folder in sys.path for path in Path(folder).glob("numpy-[0-9]*-info"))
    name = next((path.name for path in found), "numpy-2.4")
    return tuple(map(int, re.findall(r"\d+", name)[:2]))
