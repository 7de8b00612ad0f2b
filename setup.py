"""Only the compiled kernels are declared here. Without a compiler, the install goes on."""

from setuptools import Extension, setup

kernels = Extension(
    "streamq.engine.kernels._loops",
    ["streamq/engine/kernels/loops.c"],
    # No fused multiply-adds: every node, and the NumPy twins, must put a value in the same bin.
    extra_compile_args=["-O3", "-ffp-contract=off", "-fno-trapping-math", "-fno-strict-aliasing"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
    optional=True,
)
setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp311"}})
