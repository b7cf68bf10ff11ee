"""Exact counts of singular values, from the inertia of S_A − tI as MUMPS factorises it."""

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, RefusedError
from ..parallel.assembled import augmented_matrix
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from .communicators import for_petsc
from .library import COMPLEX_BUILD, PETSc
from .mats import sparse_mat

_PREFIX = "inertia_"
_MUMPS_DEFAULTS = {
    "icntl_13": 1,  # ScaLAPACK on the last front would lose its signs
    "icntl_24": 1,  # PETSc counts signs only where null pivots are looked for
    "cntl_3": 1e-20,  # but a pivot as small as the shift is none
    "cntl_1": 0.1,  # stricter pivoting, for shifts near zero
    "icntl_14": 400,  # and room for the pivots that it delays
}


def require_mumps() -> None:
    if COMPLEX_BUILD or not PETSc.Sys.hasExternalPackage("mumps"):
        raise InputError(
            "--exact-count needs a real PETSc built with MUMPS (--download-mumps), "
            "and this is not one: leave the option out"
        )


def _as_real(matrix: RowMatrix) -> RowMatrix:
    """Each entry as a 2 × 2 block, which doubles every singular value's multiplicity."""
    local = sp.kron(matrix.local.real, np.eye(2)) + sp.kron(matrix.local.imag, [[0, -1], [1, 0]])
    sides = (Layout(matrix.comm, 2 * side.bounds) for side in (matrix.rows, matrix.columns))
    return RowMatrix(sp.csr_matrix(local), *sides)


def counts_above(matrix: RowMatrix, shifts: list[float]) -> list[int]:
    """How many singular values exceed each positive shift."""
    copies = 2 if matrix.dtype.kind == "c" else 1
    augmented = augmented_matrix(_as_real(matrix) if copies == 2 else matrix)
    identity = sp.eye(*augmented.local.shape, k=augmented.rows.start, format="csr")
    options = PETSc.Options(f"{_PREFIX}mat_mumps_")
    unset = [name for name in _MUMPS_DEFAULTS if name not in options]
    for name in unset:
        options[name] = _MUMPS_DEFAULTS[name]
    shifted = (
        RowMatrix(augmented.local - shift * identity, augmented.rows, augmented.columns)
        for shift in shifts
    )
    try:
        return [_positive_eigenvalues(symmetric) // copies for symmetric in shifted]
    finally:
        for name in unset:
            del options[name]


def _positive_eigenvalues(symmetric: RowMatrix) -> int:
    mat = sparse_mat(symmetric)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    factorisation = PETSc.PC().create(for_petsc(symmetric.comm))
    try:
        factorisation.setOptionsPrefix(_PREFIX)
        factorisation.setOperators(mat)
        factorisation.setType("cholesky")
        factorisation.setFactorSolverType("mumps")
        factorisation.setUp()
        factor = factorisation.getFactorMatrix()
        if code := min(factor.getMumpsInfog(1), 0):
            raise RefusedError(
                f"MUMPS could not factorise the matrix (INFOG(1) = {code}): give it more room with "
                f"-{_PREFIX}mat_mumps_icntl_14 2000, or leave out --exact-count"
            )
        return int(factor.getInertia()[2])
    finally:
        factorisation.destroy()
        mat.destroy()
