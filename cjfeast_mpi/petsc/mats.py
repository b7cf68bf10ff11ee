"""To and from PETSc Mats."""

from typing import Any

import numpy as np

from .. import sparse
from ..parallel.collective import Comm, largest
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix, index_type
from .communicators import for_petsc
from .complex_mat import ComplexMat, Mat
from .library import COMPLEX_BUILD, PETSc, require_indexable


def layouts(mat: Mat, comm: Comm) -> tuple[Layout, Layout]:
    rows, columns = mat.getLocalSize()
    return Layout.of(comm, rows), Layout.of(comm, columns)


def sizes(layout: Layout) -> tuple[int, int]:
    require_indexable(layout.size, "rows or columns")
    return layout.local_size, layout.size


def is_aij(mat: Mat) -> bool:
    return mat.getType() in ("seqaij", "mpiaij")


def rows_of(mat: Mat, comm: Comm) -> RowMatrix:
    """A copy of an AIJ Mat's entries."""
    rows, columns = layouts(mat, comm)
    starts, indices, values = mat.getValuesCSR()
    indices = indices.astype(index_type(columns.size), copy=False)
    if COMPLEX_BUILD and not any(comm.allgather(bool(values.imag.any()))):
        values = values.real.copy()
    local = sparse.csr((values, indices, starts), shape=(rows.local_size, columns.size))
    return RowMatrix(local, rows, columns)


def dense_rows_of(mat: Mat, comm: Comm) -> tuple[np.ndarray, Layout, Layout]:
    """A dense Mat's own storage, and its layouts."""
    rows, columns = layouts(mat, comm)
    array = (
        mat.getDenseArray(readonly=True)
        if rows.local_size
        else np.empty((0, columns.size), PETSc.ScalarType)
    )
    if COMPLEX_BUILD and not any(comm.allgather(bool(array.imag.any()))):
        array = array.real
    return array, rows, columns


def sparse_mat(matrix: RowMatrix) -> Mat:
    """An AIJ Mat, or a ComplexMat of two."""
    require_indexable(largest(matrix.comm, matrix.local.nnz), "entries on one rank")
    local = matrix.local.sorted_indices()
    pattern = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType)
    shape = sizes(matrix.rows), sizes(matrix.columns)

    def create(values: np.ndarray) -> Mat:
        csr = *pattern, np.ascontiguousarray(values, PETSc.ScalarType)
        mat = PETSc.Mat().createAIJ(shape, csr=csr, comm=for_petsc(matrix.comm))
        mat.assemble()
        return mat

    return _in_parts(create, local.data)


def dense_mat(block: np.ndarray, rows: Layout) -> Mat:
    """A dense Mat that shares the block's memory where the scalar types agree."""
    require_indexable(
        int(np.diff(rows.bounds).max()) * block.shape[1], "vector entries on one rank"
    )
    shape = sizes(rows), (PETSc.DECIDE, block.shape[1])

    def create(values: np.ndarray) -> Mat:
        array = np.asfortranarray(values, PETSc.ScalarType)
        comm = for_petsc(rows.comm)
        mat = PETSc.Mat().createDense(shape, array=array if array.size else None, comm=comm)
        mat.setUp()
        mat.assemble()
        return mat

    return _in_parts(create, block)


def block_of(mat: Mat) -> np.ndarray:
    """A copy of this rank's rows of a dense Mat or ComplexMat."""
    if isinstance(mat, ComplexMat):
        return block_of(mat.real) + 1j * block_of(mat.imag)
    return np.array(mat.getDenseArray(), order="F")


def _in_parts(create: Any, values: np.ndarray) -> Mat:
    if values.dtype.kind == "c" and not COMPLEX_BUILD:
        return ComplexMat(create(values.real), create(values.imag))
    return create(values)
