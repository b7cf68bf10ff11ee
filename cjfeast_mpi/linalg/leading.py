"""The greatest eigenpairs of a small Hermitian matrix, in the steps of LAPACK's xSYEVX.

Reduce it to a real tridiagonal T = QᴴGQ, bisect for the values, find T's vectors by inverse
iteration, and multiply them by Q. MRRR would be faster, but it can take the wrong members of a
cluster.
"""

import math

import numpy as np
from scipy.linalg import lapack

from .. import kernel
from ..constants import EPSILON
from ..kernel import compiled

_PANEL = 12  # columns that the reduction takes at a time; LAPACK's own 32 are too many here
_ALL, _BY_INDEX = 0, 2  # the ranges of xSTEBZ


def leading_eigh(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """So many values, descending, and their vectors. None if the vectors do not converge.

    The matrix has at least two rows, and only its lower triangle is read.
    """
    size, is_complex = len(matrix), matrix.dtype.kind == "c"
    reduce = lapack.zhetrd if is_complex else lapack.dsytrd
    reflectors, diagonal, beside, factors, _ = reduce(matrix, lower=True, lwork=_PANEL * size)

    # Bisection squares the entries, which must neither overflow nor vanish.
    _, exponent = math.frexp(max(abs(diagonal).max(), abs(beside).max()))
    diagonal, beside = np.ldexp(diagonal, -exponent), np.ldexp(beside, -exponent)
    values, blocks, ends = _bisected(diagonal, beside, count)
    if len(values) != count:
        return None
    vectors, failed = lapack.dstein(diagonal, beside, values, blocks, ends)
    if failed:
        return None

    order = np.argsort(-values, kind="stable")
    vectors = np.asfortranarray(vectors[:, order], matrix.dtype)
    reflect = lapack.zunmqr if is_complex else lapack.dormqr
    vectors[1:] = reflect("L", "N", reflectors[1:, :-1], factors, vectors[1:], count)[0]
    return np.ldexp(values[order], exponent), vectors


def _bisected(
    diagonal: np.ndarray, beside: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, the block of T that has each, and the blocks' last rows, as xSTEIN takes them.

    The kernel is several times as fast as LAPACK, but does not split T into blocks.
    """
    size = len(diagonal)
    splits = beside**2 <= EPSILON**2 * abs(diagonal[1:] * diagonal[:-1])
    if kernel.path() != kernel.SCIPY and not splits.any():
        return compiled.bisect(diagonal, beside, count)[::-1], np.ones(size), np.full(size, size)
    # By index, LAPACK can lose values that agree to rounding. Its advice is to ask for all then.
    for which in _BY_INDEX, _ALL:
        wanted = which, 0.0, 0.0, size - count + 1, size
        found, values, blocks, ends, failed = lapack.dstebz(diagonal, beside, *wanted, 0.0, "B")
        if found >= count and not failed:
            break
    greatest = np.sort(np.argsort(values[: 0 if failed else found])[-count:])
    return values[greatest], np.resize(blocks[greatest], size), ends
