"""The factorisers: SuperLU from SciPy, CHOLMOD from CVXOPT if installed, and MUMPS from PETSc."""

from enum import Enum
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .. import kernel
from ..errors import FactorFailed
from ..parallel import messages
from ..parallel.rows import RowMatrix
from .cholmod import by_cholmod, has_cholmod
from .dealt import DealtFactor
from .ordering import dissection
from .singular import PseudoInverse, deflated, jittered
from .subtrees import SubtreeFactor
from .triangular import PanelFactor

# Narrower than SuperLU's defaults, which took up to half as long again on meshes.
_SUPERNODES = {"relax": 4, "panel_size": 4}
_LARGEST_INT = 2**31 - 1


class Pivoting(Enum):
    """Threshold pivoting is not offered: on badly scaled rows its fill has no bound."""

    DEFINITE = "none, for a positive definite matrix"
    STATIC = "on the diagonal, in a symmetric order"
    PARTIAL = "by rows, in an order that bounds the fill whatever they are"


class Factor(Protocol):
    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray: ...


def has_parallel_solver() -> bool:
    from ..petsc.library import has_mumps

    return has_mumps()


def library_for(pivoting: Pivoting, is_spread: bool) -> str:
    if is_spread:
        return "MUMPS"
    on_panels = kernel.path() != kernel.SCIPY
    return "CHOLMOD" if pivoting is Pivoting.DEFINITE and on_panels and has_cholmod() else "SuperLU"


def factorise(matrix: RowMatrix, pivoting: Pivoting, holders: int = 1, zero: float = 0.0) -> Factor:
    """Collective. Raises FactorFailed on all ranks if the library gives up.

    So many ranks each hold all of the factors. With no holder, MUMPS spreads them.
    The holders take singular values up to `zero` out of their solves, if there are only a few.
    """
    if matrix.comm.size > 1 and holders:
        dealt = DealtFactor(matrix, holders, lambda whole: factorise(whole, pivoting, zero=zero))
        if holders > 1 and pivoting is Pivoting.DEFINITE:
            return SubtreeFactor.of(matrix.rows, matrix.dtype, holders, dealt.factor) or dealt
        return dealt
    library = library_for(pivoting, matrix.comm.size > 1)
    if library == "MUMPS":
        from ..petsc.mumps import MumpsFactor

        return MumpsFactor(matrix, is_definite=pivoting is Pivoting.DEFINITE)
    try:
        if library == "CHOLMOD":
            return by_cholmod(matrix.local)
        factor = _by_superlu(jittered(matrix.local) if zero else matrix.local, pivoting)
        return deflated(factor, matrix.shape[0], matrix.dtype, zero) if zero else factor
    except (RuntimeError, ArithmeticError, MemoryError) as error:
        reason = "ran out of memory" if isinstance(error, MemoryError) else "met a zero pivot"
        raise FactorFailed(f"{library} {reason}") from None


def null_vectors_of(factor: Factor, matrix: RowMatrix) -> np.ndarray:
    """This rank's rows of the right singular vectors that the solves leave out. Collective."""
    whole = factor.factor if isinstance(factor, DealtFactor) else factor
    none = np.empty((matrix.columns.size, 0), matrix.dtype)
    V = whole.V if isinstance(whole, PseudoInverse) else none
    parts = np.split(V, matrix.columns.bounds[1:-1])
    return np.asfortranarray(messages.scattered(matrix.comm, parts))


def suits_superlu(order: int, entries: float, factor_entries: float = 0.0) -> bool:
    """It counts in 32 bits: 60 bytes of work space for each column, room for 30 times the matrix's
    entries at first, and then room for a factor, which grows by halves.
    """
    return max(60 * order, 30 * entries, 1.5 * factor_entries) <= _LARGEST_INT


def superlu(matrix: sp.csr_array, pivoting: Pivoting, is_in_order: bool = False) -> Any:
    if not suits_superlu(matrix.shape[0], matrix.nnz):
        raise FactorFailed("the matrix is too large for SuperLU's 32-bit sizes")
    if pivoting is Pivoting.PARTIAL:
        return splu(matrix.tocsc(), "COLAMD", **_SUPERNODES)
    options = {"SymmetricMode": True, "Equil": False}
    order = "NATURAL" if is_in_order else "MMD_AT_PLUS_A"
    return splu(matrix.tocsc(), order, 0.0, options=options, **_SUPERNODES)


def dissected(matrix: sp.csr_array) -> tuple[sp.csr_array, np.ndarray | None]:
    """In the order of nested dissection, where that pays; and each unknown's place in it."""
    if (places := dissection(matrix)) is None:
        return matrix, None
    order = np.argsort(places)
    return matrix[order][:, order], places


class _SuperluFactor:
    """SuperLU's own solves, where the kernel is not compiled."""

    def __init__(self, lu: Any) -> None:
        self.lu = lu

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return np.asfortranarray(self.lu.solve(block, "H" if adjoint else "N"))


def _by_superlu(matrix: sp.csr_array, pivoting: Pivoting) -> Factor:
    on_panels, places = kernel.path() != kernel.SCIPY, None
    if on_panels and pivoting is not Pivoting.PARTIAL:
        matrix, places = dissected(matrix)
    lu, pivots = superlu(matrix, pivoting, places is not None), None
    if pivoting is Pivoting.DEFINITE:
        pivots = lu.U.diagonal().real
        if not ((pivots > 0).all() and np.array_equal(lu.perm_r, lu.perm_c)):
            raise FactorFailed("the matrix is not positive definite")
    if not on_panels:
        return _SuperluFactor(lu)
    rows, columns = (x if places is None else x[places] for x in (lu.perm_r, lu.perm_c))
    return PanelFactor.of_lu(lu.L, lu.U if pivots is None else None, pivots, rows, columns)
