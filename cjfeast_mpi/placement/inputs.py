"""The caller's matrix, of any supported kind, as stored rows or as products."""

import math
import os
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from .. import kernel
from ..constants import MODEST_BYTES
from ..errors import InputError, not_finite
from ..lazy_arrays import Array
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
from .containers import as_array, canonical, fingerprint, numeric, sample_of

Source = RowMatrix | Products
_WRAPPER = type(aslinearoperator(np.ones((1, 1))))
_LEAST_FILL = 0.2  # of an array, from which products with it are faster than with its nonzeros
_SPARSE_BYTES = 24  # for a nonzero, while the sparse form is made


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


def as_source(matrix: Any, comm: Comm, keeps_singles: bool = False) -> Source:
    """Collective on `comm`, which has the ranks of `communicator_of(matrix)`."""
    if isinstance(matrix, RowMatrix):
        return _finite(RowMatrix(canonical(matrix.local), matrix.rows, matrix.columns).on(comm))
    if isinstance(matrix, LocalRows):
        local = _in_one_precision(canonical(_local_rows(matrix, comm), keeps_singles), comm)
        return _finite(RowMatrix.from_rows(comm, local))
    if _is_mat(matrix):
        return _from_mat(matrix, comm)
    if hasattr(matrix, "matvec") and hasattr(matrix, "shape"):  # all that SciPy asks of an operator
        matrix = aslinearoperator(matrix)
        with agreed(comm):
            if sp.issparse(unwrapped(matrix)):
                numeric(matrix.A)
        _require_same(comm, matrix.shape)
        return ScipyProducts(matrix, comm)
    return _finite(_own_rows(matrix, comm, keeps_singles))


def diagonal_source(vector: Any, comm: Comm) -> RowMatrix | None:
    """The diagonal matrix, if this is a vector: whole, a rank's LocalRows, or a PETSc Vec."""
    own = vector.rows if isinstance(vector, LocalRows) else vector
    is_vec = bindings.is_petsc_object(own) and hasattr(own, "array_r")
    if not (is_vec or _is_mat(own) or sp.issparse(own) or hasattr(own, "matvec")):
        own = as_array(own)
    if not all(comm.allgather(is_vec or (isinstance(own, np.ndarray) and own.ndim == 1))):
        return None
    with agreed(comm):
        entries = numeric(np.array(own.array_r if is_vec else own)[:, None])[:, 0]
    if is_vec or isinstance(vector, LocalRows):
        layout = Layout.of(comm, len(entries))
    else:
        _require_same(comm, fingerprint(entries[:, None]))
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


def dense_array(matrix: Any, comm: Comm, memory: float, is_top: bool) -> RowArray | None:
    """This rank's rows, if it is a dense Mat, an array or a table, and is best left so."""
    whole = None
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
            array = whole = numeric(matrix)
        _require_same(comm, comm.size > 1 and not sp.issparse(array) and fingerprint(array))
        layouts = [Layout.even(comm, size) for size in array.shape]
    if sp.issparse(array) or not (layouts[0].size and layouts[1].size):
        return None
    if all(comm.allgather(_is_better_sparse(array, whole is not None, memory, is_top))):
        return None
    array = array if whole is None else whole[layouts[0].start : layouts[0].stop]
    return RowArray(array, layouts[0], layouts[1], memory, whole)


def _is_better_sparse(array: Array, is_whole: bool, memory: float, is_top: bool) -> bool:
    """That form can be factorised. For values at the top it must also take little room."""
    if not (sample := sample_of(array)).size:
        return True
    fill = np.count_nonzero(sample != 0) / sample.size
    room = max(MODEST_BYTES, array.nbytes / 10) if is_top else math.inf
    if _SPARSE_BYTES * fill * array.shape[0] * array.shape[1] > min(room, memory / 2):
        return False
    if is_top or not is_whole or array.shape[0] != array.shape[1]:
        return bool(fill < _LEAST_FILL)
    may_be_hermitian = np.array_equal(np.asarray(array[:1]), np.asarray(array[:, :1]).conj().T)
    return bool(fill < _LEAST_FILL or may_be_hermitian)


def _local_rows(matrix: LocalRows, comm: Comm) -> Any:
    """The array or sparse matrix, once the ranks are known to agree on all but their rows."""
    with agreed(comm):
        array = numeric(matrix.rows)
    kind = "sparse" if sp.issparse(array) else "dense"
    first, *others = comm.allgather(f"{array.shape[1]:,} {kind} columns of {array.dtype.name}")
    for rank, other in enumerate(others, 1):
        if other != first:
            raise InputError(
                f"the ranks' rows do not agree: rank 0 has {first}, and rank {rank} has {other}; "
                "pass all the columns on every rank, in one form and type"
            )
    return array


def _own_rows(matrix: Any, comm: Comm, keeps_singles: bool) -> RowMatrix:
    with agreed(comm):
        array = numeric(matrix)
    rows, columns = (Layout.even(comm, size) for size in array.shape)
    if comm.size == 1:
        return RowMatrix(canonical(array, keeps_singles), rows, columns)
    if not all(comm.allgather(sp.issparse(array))):
        _require_same(comm, sp.issparse(array) or fingerprint(array))
        with agreed(comm):
            local = canonical(array[rows.start : rows.stop])
        return RowMatrix(local, rows, columns)
    whole = _in_one_precision(canonical(array, keeps_singles), comm)
    _require_same(comm, (whole.shape, kernel.checksum(whole.indices, whole.data)))
    return RowMatrix(whole[rows.start : rows.stop], rows, columns)


def _in_one_precision(local: sp.csr_array, comm: Comm) -> sp.csr_array:
    return local if len(set(comm.allgather(local.dtype.char))) == 1 else canonical(local)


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
            raise not_finite(matrix.entry_rows()[bad[0]], matrix.local.indices[bad[0]])
    return matrix
