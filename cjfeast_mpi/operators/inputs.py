"""The caller's matrix, of any supported kind, as stored rows or as products."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.mats import ComplexMat, as_mpi, is_aij, rows_of
from ..parallel.rows import RowMatrix, working_type
from . import kernel
from .products import ComplexMatProducts, MatProducts, Products, ScipyProducts

Source = RowMatrix | Products


def communicator_of(matrix: Any, comm: Any) -> Comm:
    """A distributed matrix's own communicator; otherwise `comm`, by default the world."""
    if np.finfo(PETSc.RealType).bits != 64:
        raise InputError("this PETSc is not double precision: use one built with the default")
    if isinstance(matrix, RowMatrix):
        return matrix.comm
    if not isinstance(matrix, PETSc.Mat | ComplexMat):
        return as_mpi(comm)
    parts = (matrix.real, matrix.imag) if isinstance(matrix, ComplexMat) else (matrix,)
    if not all(part and part.getType() and part.isAssembled() for part in parts):
        raise InputError("the Mat is not assembled: call its assemble() first")
    own = as_mpi(matrix.getComm())
    if comm is not None and MPI.Comm.Compare(own, as_mpi(comm)) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("comm is not the Mat's communicator: leave comm out")
    return own


def as_source(matrix: Any, comm: Comm) -> Source:
    """Collective on `comm`, which has the ranks of `communicator_of(matrix)`."""
    if isinstance(matrix, RowMatrix):
        return _finite(matrix.on(comm))
    if isinstance(matrix, PETSc.Mat):
        return _finite(rows_of(matrix, comm)) if is_aij(matrix) else MatProducts(matrix, comm)
    if isinstance(matrix, ComplexMat):
        if any(comm.allgather(matrix.real.getSizes() != matrix.imag.getSizes())):
            raise InputError("the two parts of a ComplexMat need the same shape and layout")
        if not (is_aij(matrix.real) and is_aij(matrix.imag)):
            return ComplexMatProducts(matrix, comm)
        real, imag = _finite(rows_of(matrix.real, comm)), _finite(rows_of(matrix.imag, comm))
        return RowMatrix(real.local + 1j * imag.local, real.rows, real.columns)
    if isinstance(matrix, LinearOperator):
        _require_same(comm, matrix.shape)
        return ScipyProducts(matrix, comm)
    return _finite(_own_rows(matrix, comm))


def _own_rows(matrix: Any, comm: Comm) -> RowMatrix:
    with agreed(comm):
        array = matrix if sp.issparse(matrix) else _as_array(matrix)
        if array.ndim != 2 or array.dtype.kind not in "biufc":
            raise InputError(
                "the matrix must be a PETSc Mat, a SciPy sparse matrix, a two-dimensional numeric "
                f"array or a LinearOperator, not this {type(matrix).__name__}; "
                "load_matrix reads a file"
            )
    whole = sp.csr_matrix(array.astype(working_type(array.dtype), copy=False))
    rows, columns = (Layout.even(comm, size) for size in whole.shape)
    if comm.size == 1:
        # A copy wherever SciPy might sort or sum the caller's entries in place.
        return RowMatrix(whole if whole.has_canonical_format else whole.copy(), rows, columns)
    _require_same(comm, (whole.shape, kernel.checksum(whole.indices, whole.data)))
    return RowMatrix(whole[rows.start : rows.stop], rows, columns)


def _as_array(matrix: Any) -> np.ndarray:
    try:
        return np.asarray(matrix)
    except ValueError:
        return np.empty(0)


def _require_same(comm: Comm, description: Any) -> None:
    if len(set(comm.allgather(description))) > 1:
        raise InputError(
            "the ranks were given different matrices: pass the same one on every rank, "
            "a distributed PETSc Mat, or comm=MPI.COMM_SELF to solve each on its own"
        )


def _finite(matrix: RowMatrix) -> RowMatrix:
    with agreed(matrix.comm):
        bad = np.flatnonzero(~np.isfinite(matrix.local.data))
        if len(bad):
            row, column = matrix.entry_rows()[bad[0]], matrix.local.indices[bad[0]]
            raise InputError(
                f"the matrix holds NaN or Inf, first at row {row}, column {column} "
                "(counted from 0): replace or remove such entries"
            )
    return matrix
