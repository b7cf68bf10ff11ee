"""The pseudo-inverse of a singular matrix, from LU factors on one process.

Rounding leaves such factors a tiny pivot for each null vector. A solve then magnifies the null
space by about 1/ε, so a few solves find the left one, U, and the right one, V. With both known,

    A⁺ = (I − VVᴴ) A⁻¹ (I − UUᴴ)

is as accurate as the inverse of a matrix whose least value is A's least positive one.

Reference: Chan, SIAM J. Numer. Anal. 21(4), 1984.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..constants import EPSILON
from ..errors import FactorFailed
from ..linalg.blocks import project_out, times
from ..linalg.small import small_svd
from ..linalg.tsqr import orthonormalise
from ..parallel.one_process import ONE_PROCESS

_WIDTHS = 2, 8, 16, 32  # the last must fit in the room that is planned for a basis
_MOST_GROWTH = 1e30


@dataclass
class PseudoInverse:
    factor: Any
    U: np.ndarray
    V: np.ndarray

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        before, after = (self.V, self.U) if adjoint else (self.U, self.V)
        project_out(ONE_PROCESS, block := block.astype(before.dtype, order="F"), before)
        project_out(ONE_PROCESS, solution := self.factor.solve(block, adjoint), after)
        return solution


def jittered(matrix: sp.csr_array) -> sp.csr_array:
    """With each entry moved at random by about its rounding, as factorising will do anyway.

    Otherwise dependent rows may cancel exactly, and leave a pivot that is zero or far below ε.
    """
    moved = matrix.copy()
    moved.data *= 1 + np.random.default_rng(0).uniform(-2 * EPSILON, 2 * EPSILON, len(moved.data))
    return moved


def deflated(factor: Any, order: int, dtype: np.dtype, zero: float) -> Any:
    """Without the singular values up to `zero`; as it is, if there are none."""

    def step(block: np.ndarray, adjoint: bool) -> tuple[np.ndarray, np.ndarray]:
        """Of inverse iteration: the singular vectors of the solution, and which are null."""
        solution = factor.solve(block, adjoint)
        if not abs(solution).max() * zero < _MOST_GROWTH:
            raise FactorFailed("its solves overflow")
        Q, R = orthonormalise(ONE_PROCESS, solution)
        X, gains, _ = small_svd(R)
        return times(Q, X), gains * zero > 1

    random = np.random.default_rng(0)
    for width in _WIDTHS:
        start = random.standard_normal((min(width, order), order)).T.astype(dtype)
        V, is_null = step(step(start, True)[0], False)
        if not is_null.any():
            return factor
        if not is_null.all():
            # Each column now meets a value of its own, so the least no longer drowns the rest.
            U = step(V[:, is_null], True)[0]
            return PseudoInverse(factor, U, step(U, False)[0])
    raise FactorFailed("the null space is too large")
