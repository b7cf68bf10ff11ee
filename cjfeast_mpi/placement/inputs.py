"""The caller's matrix, of any supported kind, as stored rows or as products."""

import math
import os
import zlib
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from .. import kernel
from ..errors import InputError
from ..local_rows import LocalRows
from ..operators.products import Products, ScipyProducts
from ..parallel import launcher, mpi
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.one_process import ONE_PROCESS, OneProcess
from ..parallel.rows import RowMatrix, working_type
from ..petsc import bindings
from ..petsc.complex_mat import ComplexMat
from .arrays import RowArray

Source = RowMatrix | Products
_WRAPPER = type(aslinearoperator(np.ones((1, 1))))
_LEAST_FILL = 0.2  # of an array, from which products with it are faster than with its nonzeros


def _is_mat(matrix: Any) -> bool:
    if not bindings.is_petsc_object(matrix):
        return isinstance(matrix, ComplexMat)
    from ..petsc.library import PETSc

    return isinstance(matrix, PETSc.Mat)


def communicator(comm: Any) -> Comm:
    """`comm` as we use it. None is the world, which on one process needs no MPI."""
    if isinstance(comm, OneProcess):
        return comm
    if not mpi.is_loaded():
        launcher.forget_launcher_if_alone()
    in_use = launcher.is_launched() or mpi.is_loaded() or bindings.is_loaded()
    if comm is None and not (in_use or "PETSC_OPTIONS" in os.environ):
        return ONE_PROCESS
    if not bindings.is_installed():
        world = mpi.library().COMM_WORLD.size if mpi.is_loaded() else launcher.launched_ranks()
        if (world if comm is None else comm.size) <= 1:
            return ONE_PROCESS
    bindings.require("a solve on several ranks")
    from ..petsc.communicators import as_mpi

    return as_mpi(comm)


def communicator_of(matrix: Any, comm: Any) -> Comm:
    """A distributed matrix's own communicator; otherwise `comm`, by default the world."""
    if isinstance(matrix, RowMatrix):
        return matrix.comm
    if not _is_mat(matrix):
        return communicator(comm)
    parts = (matrix.real, matrix.imag) if isinstance(matrix, ComplexMat) else (matrix,)
    if not all(part and part.getType() and part.isAssembled() for part in parts):
        raise InputError("the Mat is not assembled: call its assemble() first")
    own = communicator(matrix.getComm())
    given = own if comm is None or isinstance(comm, OneProcess) else communicator(comm)
    if not mpi.have_same_ranks(own, given):
        raise InputError("comm is not the Mat's communicator: leave comm out")
    return own


def communicator_of_both(A: Any, M: Any, comm: Any) -> Comm:
    """That of whichever is distributed. If both are, they must agree."""
    if not (_is_mat(A) and _is_mat(M)):
        return communicator_of(M if _is_mat(M) else A, comm)
    own = communicator_of(A, comm)
    if not mpi.have_same_ranks(own, communicator_of(M, None)):
        raise InputError("A and M are on different communicators: create both on the same one")
    return own


def as_source(matrix: Any, comm: Comm) -> Source:
    """Collective on `comm`, which has the ranks of `communicator_of(matrix)`."""
    if isinstance(matrix, RowMatrix):
        return _finite(RowMatrix(_canonical(matrix.local), matrix.rows, matrix.columns).on(comm))
    if isinstance(matrix, LocalRows):
        return _finite(RowMatrix.from_rows(comm, _canonical(_local_rows(matrix, comm))))
    if _is_mat(matrix):
        return _from_mat(matrix, comm)
    if hasattr(matrix, "matvec") and hasattr(matrix, "shape"):  # all that SciPy asks of an operator
        matrix = aslinearoperator(matrix)
        _require_same(comm, matrix.shape)
        return ScipyProducts(matrix, comm)
    return _finite(_own_rows(matrix, comm))


def diagonal_source(vector: Any, comm: Comm) -> RowMatrix | None:
    """The diagonal matrix, if this is a vector: whole, a rank's LocalRows, or a PETSc Vec."""
    own = vector.rows if isinstance(vector, LocalRows) else vector
    is_vec = bindings.is_petsc_object(own) and hasattr(own, "array_r")
    if not (is_vec or _is_mat(own) or sp.issparse(own) or hasattr(own, "matvec")):
        own = _as_array(own)
    if not all(comm.allgather(is_vec or (isinstance(own, np.ndarray) and own.ndim == 1))):
        return None
    with agreed(comm):
        entries = _numeric(np.array(own.array_r if is_vec else own)[:, None])[:, 0]
    if is_vec or isinstance(vector, LocalRows):
        layout = Layout.of(comm, len(entries))
    else:
        _require_same(comm, _fingerprint(entries[:, None]))
        layout = Layout.even(comm, len(entries))
        entries = entries[layout.start : layout.stop]
    entries = entries if any(comm.allgather(bool(entries.imag.any()))) else entries.real
    return _finite(RowMatrix.diagonal(layout, entries.astype(working_type(entries.dtype))))


def _from_mat(mat: Any, comm: Comm) -> Source:
    from ..petsc.mats import is_aij, rows_of
    from ..petsc.products import ComplexMatProducts, MatProducts

    if not isinstance(mat, ComplexMat):
        return _finite(rows_of(mat, comm)) if is_aij(mat) else MatProducts(mat, comm)
    if any(comm.allgather(mat.real.getSizes() != mat.imag.getSizes())):
        raise InputError("the two parts of a ComplexMat need the same shape and layout")
    if not (is_aij(mat.real) and is_aij(mat.imag)):
        return ComplexMatProducts(mat, comm)
    real, imag = _finite(rows_of(mat.real, comm)), _finite(rows_of(mat.imag, comm))
    return RowMatrix(real.local + 1j * imag.local, real.rows, real.columns)


def unwrapped(matrix: Any) -> Any:
    """The matrix itself, if this is only SciPy's `aslinearoperator` around it."""
    return matrix.A if type(matrix) is _WRAPPER else matrix


def dense_array(matrix: Any, comm: Comm) -> RowArray | None:
    """This rank's rows, if the matrix is a dense Mat, an array or a table, and is mostly filled."""
    if isinstance(matrix, LocalRows):
        array = _local_rows(matrix, comm)
        layouts = [Layout.of(comm, array.shape[0]), Layout.even(comm, array.shape[1])]
    elif _is_mat(matrix):
        if isinstance(matrix, ComplexMat) or matrix.getType() not in ("seqdense", "mpidense"):
            return None
        from ..petsc.mats import dense_rows_of

        array, *layouts = dense_rows_of(matrix, comm)
    else:
        is_array = hasattr(matrix, "__array__") and not (
            sp.issparse(matrix) or hasattr(matrix, "matvec")
        )
        if not all(comm.allgather(is_array)):
            return None
        with agreed(comm):
            array = _numeric(matrix)
        _require_same(comm, comm.size > 1 and not sp.issparse(array) and _fingerprint(array))
        layouts = [Layout.even(comm, size) for size in array.shape]
        array = array if comm.size == 1 else array[layouts[0].start : layouts[0].stop]
    if sp.issparse(array) or not (layouts[0].size and layouts[1].size):
        return None
    sample = array[:: len(array) // 50 + 1]
    if comm.allreduce(np.count_nonzero(sample != 0) - _LEAST_FILL * sample.size) < 0:
        return None
    array = np.asarray(array, working_type(array.dtype))
    return RowArray(array if array.flags.forc else np.ascontiguousarray(array), *layouts)


def _fingerprint(array: np.ndarray) -> tuple[Any, ...]:
    """Of each row's sum of bits, which is exact and takes one pass."""
    parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
    sums = sum(part.astype(float, copy=False).view(np.uint64).sum(1) for part in parts)
    return array.shape, len(parts), zlib.crc32(np.asarray(sums).tobytes())


def _local_rows(matrix: LocalRows, comm: Comm) -> Any:
    """The array or sparse matrix, once the ranks are known to agree on all but their rows."""
    with agreed(comm):
        array = _numeric(matrix.rows)
    kind = "sparse" if sp.issparse(array) else "dense"
    first, *others = comm.allgather(f"{array.shape[1]:,} {kind} columns of {array.dtype.name}")
    for rank, other in enumerate(others, 1):
        if other != first:
            raise InputError(
                f"the ranks' rows do not agree: rank 0 has {first}, and rank {rank} has {other}; "
                "pass all the columns on every rank, in one form and type"
            )
    return array


def _numeric(matrix: Any) -> Any:
    if np.ma.is_masked(matrix):
        raise InputError(
            "the matrix has masked entries, and all are needed: fill them first, "
            "as with A.filled(0)"
        )
    array = matrix if sp.issparse(matrix) else _as_array(matrix)
    if array.ndim != 2 or array.dtype.kind not in "biufc":
        raise InputError(
            "the matrix must be a PETSc Mat, a SciPy sparse matrix, a two-dimensional numeric "
            f"array or a LinearOperator, not this {type(matrix).__name__}; "
            "load_matrix reads a file"
        )
    return array


def _canonical(array: Any) -> sp.csr_matrix:
    """In doubles, with one entry in each place. The caller's arrays stay as they are."""
    dtype = working_type(array.dtype)
    if not sp.issparse(array):
        return sp.csr_matrix(array.astype(dtype, copy=False))
    # SciPy's own conversions sum duplicates in place, and in the type that they came in.
    if array.format == "coo":
        return sp.csr_matrix(
            (array.data.astype(dtype, copy=False), (array.row, array.col)), array.shape
        )
    rows = array.tocsr()
    whole = sp.csr_matrix(
        (rows.data.astype(dtype, copy=False), rows.indices, rows.indptr), rows.shape
    )
    if not rows.has_canonical_format:
        whole = whole.copy()
        whole.sum_duplicates()
    return whole


def _own_rows(matrix: Any, comm: Comm) -> RowMatrix:
    with agreed(comm):
        array = _numeric(matrix)
    whole = _canonical(array)
    rows, columns = (Layout.even(comm, size) for size in whole.shape)
    if comm.size == 1:
        return RowMatrix(whole, rows, columns)
    _require_same(comm, (whole.shape, kernel.checksum(whole.indices, whole.data)))
    return RowMatrix(whole[rows.start : rows.stop], rows, columns)


def _from_frame(frame: Any) -> Any:
    """NumPy would make objects of a DataFrame with boolean or nullable columns."""
    kinds = {name: getattr(dtype, "kind", "O") for name, dtype in frame.dtypes.items()}
    if text := [repr(name) for name, kind in kinds.items() if kind not in "biufc"]:
        raise InputError(
            f"the DataFrame's columns {', '.join(text[:10])} are not numeric: drop them, or make "
            "one the index"
        )
    if len(kinds) and all(getattr(dtype, "fill_value", None) == 0 for dtype in frame.dtypes):
        return frame.sparse.to_coo()
    return frame.to_numpy(complex if "c" in kinds.values() else float, na_value=np.nan)


def _as_array(matrix: Any) -> Any:
    if hasattr(matrix, "iloc") and hasattr(matrix, "columns"):
        return _from_frame(matrix)
    try:
        return np.asarray(matrix)
    except ValueError:
        return np.empty(0)


def _require_same(comm: Comm, description: Any) -> None:
    if len(set(comm.allgather(description))) > 1:
        raise InputError(
            "the ranks were given different matrices: pass the same one on every rank, "
            "LocalRows(rows) or a distributed PETSc Mat, or comm=MPI.COMM_SELF to solve each on "
            "its own"
        )


def _finite(matrix: RowMatrix) -> RowMatrix:
    with agreed(matrix.comm):
        if not (math.isfinite(matrix.magnitude) or np.isfinite(matrix.local.data).all()):
            bad = np.flatnonzero(~np.isfinite(matrix.local.data))
            row, column = matrix.entry_rows()[bad[0]], matrix.local.indices[bad[0]]
            raise InputError(
                f"the matrix holds NaN or Inf, first at row {row}, column {column} "
                "(counted from 0): replace or remove such entries"
            )
    return matrix
