"""The compiled kernel; everything else is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

kernel = Extension(
    "cjfeast_mpi.kernel._kernel",
    sources=["cjfeast_mpi/kernel/kernel.c", "cjfeast_mpi/kernel/table.c"],
    depends=sorted(glob("cjfeast_mpi/kernel/*.h")),
    extra_compile_args=["-O3", "-g0", "-ffp-contract=fast", "-pthread"],
    libraries=["m"],
    extra_link_args=["-pthread"],
    py_limited_api=True,
    optional=True,  # without a C compiler, SciPy's products stand in
)
setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp310"}})
