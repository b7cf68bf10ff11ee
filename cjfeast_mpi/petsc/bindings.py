"""Finding and starting petsc4py and slepc4py, which a solve on one process does not need.

Importing petsc4py.PETSc starts PETSc, and a script's later petsc4py.init(sys.argv) would then be
ignored without a word. So nothing here imports it before it is asked to.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel import mpi

_PACKAGES = "petsc", "slepc"


def _debian_folder(package: str) -> Path | None:
    """Where Debian keeps the bindings for this Python; it leaves them off the path."""
    build = f"{package}[0-9].*/*-real"  # not the one with 64-bit indices
    modules = f"{build}/lib/python3/dist-packages/{package}4py/lib/*{EXTENSION_SUFFIXES[0]}"
    found = sorted(Path(f"/usr/lib/{package}dir").glob(modules))
    return found[-1].parents[2] if found else None


@cache
def is_installed() -> bool:
    if not mpi.is_installed():
        return False
    if not find_spec("petsc4py"):
        sys.path += [str(folder) for folder in map(_debian_folder, _PACKAGES) if folder]
    return all(find_spec(f"{package}4py") for package in _PACKAGES)


def is_loaded() -> bool:
    return "petsc4py.PETSc" in sys.modules


def is_petsc_object(value: Any) -> bool:
    return is_loaded() and isinstance(value, sys.modules["petsc4py.PETSc"].Object)


def require(what: str) -> None:
    """Load PETSc's library without starting it, or say in one sentence how to get it."""
    if not is_installed():
        raise InputError(
            f"{what} needs PETSc and MPI, which this installation lacks: run scripts/setup in a "
            "checkout of cjfeast-mpi, or pip install 'PATH[petsc]' with that checkout's path"
        )
    try:
        import_module("petsc4py.lib").ImportPETSc()
    except ValueError as error:
        raise InputError(
            f"petsc4py was built for an older NumPy ({error}): pip install 'numpy<2'"
        ) from None


def start(options: list[str]) -> Any:
    """Start MPI and PETSc for the command, and return the world."""
    if is_installed():
        mpi.load_without_starting()
    require("a PETSc option" if options else "a run on several ranks")
    world = mpi.start()  # after PETSc is loaded, to notice two MPI libraries before they crash
    # PETSc's handler would turn a closed pipe or a termination into pages of crash report.
    import_module("petsc4py").init(["cjfeast", "-no_signal_handler", *options])
    return world
