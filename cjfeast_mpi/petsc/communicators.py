"""Between PETSc's communicators and ours."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.collective import Comm
from ..parallel.launcher import check_loaded_libraries
from ..parallel.one_process import OneProcess
from .library import PETSc


def as_mpi(comm: Any) -> Comm:
    """An mpi4py communicator from either kind; PETSc's world for None."""
    check_loaded_libraries()
    if np.finfo(PETSc.RealType).bits != 64:
        raise InputError("this PETSc is not double precision: use one built with the default")
    comm = for_petsc(PETSc.COMM_WORLD if comm is None else comm)
    return comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm


def for_petsc(comm: Comm) -> Any:
    """What PETSc takes in place of any of our communicators."""
    if isinstance(comm, OneProcess):
        return PETSc.COMM_WORLD if PETSc.COMM_WORLD.size == 1 else PETSc.COMM_SELF
    return comm


def collect_garbage(comm: Comm) -> None:
    """PETSc frees the parallel objects that Python has dropped only when all ranks ask."""
    PETSc.garbage_cleanup(PETSc.Comm(for_petsc(comm)))


class HeldCommunicator:
    """A PETSc object keeps a communicator alive when the Mat that it came from is destroyed."""

    def __init__(self, comm: Comm) -> None:
        self._holder = PETSc.IS().createStride(0, comm=comm)

    @property
    def comm(self) -> Comm:
        return self._holder.getComm().tompi4py()

    def release(self) -> None:
        self._holder.destroy()
