"""The compiled kernel; everything else is in pyproject.toml."""

from setuptools import Extension, setup

kernel = Extension(
    "cjfeast_mpi.operators._kernel",
    sources=["cjfeast_mpi/operators/kernel.c"],
    depends=["cjfeast_mpi/operators/kernel_simd.h"],
    extra_compile_args=["-O3", "-g0", "-ffp-contract=fast"],
    py_limited_api=True,
)
setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp310"}})
