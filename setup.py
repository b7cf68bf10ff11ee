"""The compiled kernel; everything else is in pyproject.toml.

The kernel is a plain C library that ctypes loads. It needs none of Python's headers, and one build
serves every Python of its platform, the free-threaded ones too.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from glob import glob

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext


class BuildKernel(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        suffix = ".dll" if sys.platform == "win32" else ".so"
        return f"{os.path.join(*fullname.split('.'))}.native{suffix}"

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []

    def get_libraries(self, ext: Extension) -> list[str]:
        return [] if sys.platform == "win32" else ["m"]

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/std:c11"]
        else:
            with open("cjfeast_mpi/kernel/gcc_flags.txt", encoding="ascii") as file:
                ext.extra_compile_args = file.read().split()
            if sys.platform == "win32":  # MinGW does not align the stack for AVX
                ext.extra_compile_args.append("-Wa,-muse-unaligned-vector-move")
            else:
                ext.extra_link_args = ["-pthread"]
            self._compile_side_by_side()
        super().build_extension(ext)

    def _compile_side_by_side(self) -> None:
        one_by_one = self.compiler.compile

        def compile_all(sources: list[str], **options: object) -> list[str]:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(lambda source: one_by_one([source], **options)[0], sources))

        self.compiler.compile = compile_all


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


kernel = Extension(
    "cjfeast_mpi.kernel._kernel",
    sources=sorted(glob("cjfeast_mpi/kernel/*.c")),
    depends=sorted(glob("cjfeast_mpi/kernel/*.h")),
    optional=True,  # without a C compiler, SciPy's products stand in
)
setup(ext_modules=[kernel], cmdclass={"build_ext": BuildKernel, "bdist_wheel": WheelForAnyPython})
