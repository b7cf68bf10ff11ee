"""MUMPS through PETSc: solves on several ranks, and inertia."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import sparse
from ..errors import FactorFailed
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from .communicators import for_petsc
from .library import COMPLEX_BUILD, PETSc
from .mats import block_of, dense_mat, sparse_mat

_FOR_SOLVES = {
    "icntl_13": 1,  # as below
    "icntl_14": 200,  # room for delayed pivots
    "icntl_20": 0,  # right-hand sides by way of one rank: distributed ones hang under some MPIs
}
_FOR_INERTIA = {
    "icntl_13": 1,  # ScaLAPACK on the last front would lose its signs
    "icntl_24": 1,  # PETSc counts signs only where null pivots are looked for
    "cntl_3": 1e-20,  # but a pivot as small as the shift is none
    "cntl_1": 0.1,  # stricter pivoting, for shifts near zero
    "icntl_14": 400,  # and room for the pivots that it delays
}
_ADVICE = {  # by the codes in the section "Error diagnostics" of MUMPS's manual
    (-8, -9, -11, -12, -14, -15, -17, -20): "-{}mat_mumps_icntl_14 2000 gives it more room",
    (-5, -7, -13): "it ran out of memory, so use more nodes",
    (-6, -10): "the shifted matrix is singular, so move the end or the target a little",
    (-19,): "-{}mat_mumps_icntl_23 allows it too little memory",
    (-40,): "the matrix is not positive definite",
    (-51,): "its ordering has 32-bit sizes, so use a PETSc with 64-bit indices",
    (-90,): "its files on disk failed, so check the folder that MUMPS_OOC_TMPDIR names",
}


def advice_on(code: int, prefix: str) -> str:
    fitting = (advice.format(prefix) for codes, advice in _ADVICE.items() if code in codes)
    return next(fitting, f"-{prefix}mat_mumps_icntl_4 2 makes it say why")


def _as_real(matrix: RowMatrix) -> RowMatrix:
    """Each entry as a 2 × 2 block, which acts on interleaved real and imaginary parts."""
    local = sp.kron(matrix.local.real, np.eye(2)) + sp.kron(matrix.local.imag, [[0, -1], [1, 0]])
    sides = (Layout(matrix.comm, 2 * side.bounds) for side in (matrix.rows, matrix.columns))
    return RowMatrix(sparse.csr(local), *sides)


@contextmanager
def _defaults(prefix: str, values: dict[str, Any]) -> Iterator[None]:
    """The user's own -PREFIX_mat_mumps_ options win."""
    options = PETSc.Options(f"{prefix}mat_mumps_")
    unset = [name for name in values if name not in options]
    for name in unset:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in unset:
            del options[name]


def _factorised(matrix: RowMatrix, is_symmetric: bool, prefix: str, values: dict[str, Any]) -> Any:
    """A PC that holds the factors."""
    mat, factors = sparse_mat(matrix), PETSc.PC().create(for_petsc(matrix.comm))
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, is_symmetric)
    factors.setOptionsPrefix(prefix)
    factors.setOperators(mat)
    factors.setType("cholesky" if is_symmetric else "lu")
    factors.setFactorSolverType("mumps")
    try:
        with _defaults(prefix, values):
            factors.setUp()
        code = 0
    except PETSc.Error:
        code = -1
    with suppress(PETSc.Error):
        code = min(factors.getFactorMatrix().getMumpsInfog(1), 0) or code
    mat.destroy()
    if code < 0:
        factors.destroy()
        raise FactorFailed(
            f"MUMPS could not factorise the matrix (INFOG(1) = {code}); {advice_on(code, prefix)}"
        )
    return factors


class MumpsFactor:
    def __init__(self, matrix: RowMatrix, is_definite: bool) -> None:
        self.dtype, self.is_definite = matrix.dtype, is_definite
        self.is_split = self.dtype.kind == "c" and not COMPLEX_BUILD
        self.matrix = _as_real(matrix) if self.is_split else matrix
        self._factors: dict[bool, Any] = {}
        self._factor(adjoint=False)

    def _factor(self, adjoint: bool) -> Any:
        """petsc4py solves a block with the matrix alone, so the adjoint has its own factors."""
        if adjoint not in self._factors:
            matrix = self.matrix.adjoint() if adjoint else self.matrix
            symmetric = self.is_definite and matrix.dtype.kind != "c"
            factors = self._factors[adjoint] = _factorised(
                matrix, symmetric, "factor_", _FOR_SOLVES
            )
            if symmetric and factors.getFactorMatrix().getMumpsInfog(12):  # negative pivots
                self.close()
                raise FactorFailed("the matrix is not positive definite")
        return self._factors[adjoint].getFactorMatrix()

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if not block.shape[1]:
            return block.astype(self.dtype)
        block = np.asfortranarray(block, self.dtype)
        right = dense_mat(block.T.view(float).T if self.is_split else block, self.matrix.rows)
        left, factor = right.duplicate(), self._factor(adjoint and not self.is_definite)
        factor.matSolve(right, left)
        solution = block_of(left)
        for finished in (right, left, factor):
            finished.destroy()
        if self.is_split:
            return np.ascontiguousarray(solution.T).view(complex).T
        return solution if self.dtype.kind == "c" else np.asfortranarray(solution.real)

    def close(self) -> None:
        for factors in self._factors.values():
            factors.destroy()
        self._factors = {}


def positive_eigenvalues(hermitian: RowMatrix) -> int:
    if COMPLEX_BUILD:
        raise FactorFailed("a PETSc with complex scalars gives no inertia")
    copies = 2 if hermitian.dtype.kind == "c" else 1
    real = _as_real(hermitian) if copies == 2 else hermitian
    factors = _factorised(real, True, "inertia_", _FOR_INERTIA)
    try:
        return int(factors.getFactorMatrix().getInertia()[2]) // copies
    finally:
        factors.destroy()
