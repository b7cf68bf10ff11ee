"""Dense arrays that stay in their files: .npy, HDF5 and PETSc binary."""

from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..files.npy import mapped
from ..labels import Labels
from ..lazy_arrays import Array
from ..parallel.collective import Comm, agreed
from . import hdf5
from .hints import Hints
from .matrices import HEAD, NPY, is_shared
from .petsc_binary import integer_type, mapped_dense


def open_array(comm: Comm, name: str, hints: Hints) -> tuple[Array, Labels] | None:
    """Collective. None unless every rank finds one; `load` then reads the file, or says why not."""
    found = None
    if name != "-" and is_shared(comm, Path(name), _may_hold_an_array):
        with agreed(comm), suppress(InputError, OSError):
            found = _opened(Path(name), hints)
    is_matrix = found is not None and found[0].ndim == 2 and min(found[0].shape) > 0
    return found if all(comm.allgather(is_matrix)) else None


def _may_hold_an_array(head: bytes) -> bool:
    return bool(head.startswith(NPY) or integer_type(head) or hdf5.is_hdf5(head))


def _opened(path: Path, hints: Hints) -> tuple[Array, Labels] | None:
    with path.open("rb") as file:
        head = file.read(HEAD)
        if head.startswith(NPY):
            hints.require_only("this format")
            return mapped(path), Labels()
        if integer_type(head):
            hints.require_only("PETSc binary", "scalar")
            array = mapped_dense(file, hints.scalar)
            return None if array is None else (array, Labels())
    hints.require_only("this format", "variable")
    return hdf5.open_dense(path, hints.variable, head.startswith(b"MATLAB"))
