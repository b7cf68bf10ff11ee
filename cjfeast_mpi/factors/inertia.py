"""Exact counts of singular values from the signs of pivots, by Sylvester's law of inertia."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..constants import EPSILON
from ..errors import FactorFailed
from ..operators.base import Operator
from ..parallel.collective import on_root
from ..petsc.events import phase
from .dealt import whole_on
from .libraries import Pivoting, dissected, superlu
from .resolvent import GRAM, PIVOTED, SHIFTED, shifted_matrix

_PIVOTED_ERROR = 1e4 * EPSILON  # allows MUMPS's threshold pivoting that much growth
_SAFETY = 10  # on the Frobenius norm of the error, which four random vectors estimate


class Inertia(NamedTuple):
    """`below` is at least the number of values below `lowest`, and at most that below `highest`."""

    below: int
    lowest: float
    highest: float
    error: float  # of the matrix that was factorised


def inertia_at(operator: Operator, sigma: float, form: str, sign: int, norm: float) -> Inertia:
    """From ±A − σ, AᴴA − σ² or [−σ Aᴴ; A −σ], as `form` says. The last needs MUMPS's pivoting.

    Collective; may raise FactorFailed.
    """
    power, error = 2 if form == GRAM else 1, 0.0
    with phase("Factor"):
        matrix = shifted_matrix(operator, form, sigma if form == SHIFTED else sigma**2, sign)
        if by_mumps := not operator.factor_holders or form == PIVOTED:
            from ..petsc.mumps import positive_eigenvalues

            count = operator.columns.size - positive_eigenvalues(matrix)
        else:
            whole = whole_on(matrix, 1) if operator.comm.size > 1 else matrix
            count, error = on_root(operator.comm, _negative_pivots, whole and whole.local)
    error += (_PIVOTED_ERROR if by_mumps else 100 * EPSILON) * norm**power
    ends = (max(sigma**power + side * error, 0.0) ** (1 / power) for side in (-1, 1))
    return Inertia(count, next(ends), next(ends), error)


def _negative_pivots(matrix: sp.csr_array) -> tuple[int, float]:
    """They count exactly for L D Lᴴ. Also returns how far that is from the matrix."""
    matrix, places = dissected(matrix)
    try:
        lu = superlu(matrix, Pivoting.STATIC, places is not None)
    except (RuntimeError, MemoryError):
        raise FactorFailed("SuperLU could not factorise the shifted matrix") from None
    lower, pivots = lu.L, lu.U.diagonal().real
    x = np.random.default_rng(0).normal(size=(len(pivots), 4))
    with np.errstate(all="ignore"):
        product = lower @ (pivots[:, None] * (lower.T @ x).conj())
        error = float(np.linalg.norm(product[lu.perm_c] - matrix @ x[lu.perm_c])) / 2
    if not math.isfinite(error):
        raise FactorFailed("the pivots overflowed")
    return int((pivots < 0).sum()), _SAFETY * error
