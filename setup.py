"""Only the compiled loops are declared here. Without a compiler, the install goes on."""

import sysconfig
from glob import glob

from setuptools import Extension, setup

SOURCES = {
    "streamq.engine.kernels._loops": [
        "streamq/engine/kernels/loops.c",
        "streamq/engine/kernels/bindings.c",
    ],
    "streamq.inference.kernels._loops": [
        "streamq/inference/kernels/loops.c",
        "streamq/inference/kernels/bindings.c",
    ],
    "streamq.sources.hdf5._interleave": ["streamq/sources/hdf5/interleave.c"],
}
# No fused multiply-adds: every node, and the NumPy fallbacks, must put a value in the same bin.
FLAGS = [
    "-O3",
    "-ffp-contract=off",
    "-fno-trapping-math",
    "-fno-math-errno",
    "-fno-strict-aliasing",
]
# One build then serves every later Python, but free-threaded ones have no such stable interface.
IS_LIMITED = not sysconfig.get_config_var("Py_GIL_DISABLED")

extensions = [
    Extension(
        name,
        sources,
        depends=sorted(glob("streamq/**/loops.h", recursive=True)),
        extra_compile_args=FLAGS,
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_LIMITED else [],
        py_limited_api=IS_LIMITED,
        optional=True,
    )
    for name, sources in SOURCES.items()
]
setup(
    ext_modules=extensions,
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if IS_LIMITED else {},
)
