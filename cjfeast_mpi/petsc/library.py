"""PETSc and SLEPc themselves. Importing this module starts them."""

import numpy as np

from ..errors import InputError
from . import bindings

bindings.require("this")

import petsc4py  # noqa: E402
import slepc4py  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

__all__ = ["COMPLEX_BUILD", "PETSc", "SLEPc", "has_mumps", "require_indexable", "versions"]
COMPLEX_BUILD = np.dtype(PETSc.ScalarType).kind == "c"
LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)


def require_indexable(count: int, what: str) -> None:
    if count > LARGEST_INDEX:
        raise InputError(
            f"{count:,} {what} are more than this PETSc can number: use one built "
            "--with-64-bit-indices, as `scripts/setup --64-bit` gives"
        )


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def versions() -> dict[str, str]:
    return {
        "petsc4py": petsc4py.__version__,
        "slepc4py": slepc4py.__version__,
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "SLEPc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "scalar type": np.dtype(PETSc.ScalarType).name,
        "index type": np.dtype(PETSc.IntType).name,
    }
