"""QR of a tall distributed block.

Reference for TSQR: Demmel, Grigori, Hoemmen and Langou, SIAM J. Sci. Comput. 34(1), 2012.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from .. import threads
from ..parallel.collective import Comm, on_root
from ..parallel.messages import broadcast, receive, send
from .blocks import adjoint, inner, rotate, times

Expander = Callable[[np.ndarray], np.ndarray]
_MOST_CHOLESKY_CONDITION = 1e6


def _householder(block: np.ndarray) -> tuple[Expander, np.ndarray]:
    """R with min(rows, columns) rows, and the map Y ↦ QY, which works once."""
    rows, rank = len(block), min(block.shape)
    if rank == 0:
        return lambda Y: np.zeros((rows, Y.shape[1]), block.dtype, "F"), block[:0]
    factors, T, _ = get_lapack_funcs("geqrt", (block,))(rank, block, overwrite_a=True)
    R, W = np.triu(factors[:rank]), factors[:, :rank]
    W[:rank] = np.tril(W[:rank], -1) + np.eye(rank)

    def expand(Y: np.ndarray) -> np.ndarray:
        # Q = I − W T Wᴴ, and QY takes the place of W, so that no second tall block is needed.
        weights = -np.triu(T) @ (adjoint(W[:rank]) @ Y)
        product = rotate(W, weights) if Y.shape[1] <= rank else times(W, weights)
        product[:rank] += Y
        return product

    return expand, R


def implicit_tsqr(comm: Comm, block: np.ndarray) -> tuple[Expander, np.ndarray]:
    """R, and the collective map Y ↦ QY, which works once. Overwrites the block.

    Triangles meet pairwise up a binary tree. A rank may own fewer rows than columns, or none,
    and Q is orthonormal whatever the block's rank.
    """
    expand_leaf, R = _householder(block)
    merges, distance = [], 1
    while distance < comm.size and comm.rank % (2 * distance) == 0:
        if comm.rank + distance < comm.size:
            own_rows, theirs = len(R), receive(comm, comm.rank + distance)
            expand_pair, R = _householder(np.asfortranarray(np.vstack([R, theirs])))
            merges.append((comm.rank + distance, own_rows, expand_pair))
        distance *= 2
    if comm.rank:
        send(comm, R, comm.rank - distance)

    def expand(Y: np.ndarray) -> np.ndarray:
        if comm.rank:
            Y = receive(comm, comm.rank - distance)
        for child, own_rows, expand_pair in reversed(merges):
            Y, for_child = np.vsplit(expand_pair(Y), [own_rows])
            send(comm, for_child, child)
        return expand_leaf(Y)

    return expand, broadcast(comm, R)


def tsqr(comm: Comm, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R with block = QR. Overwrites the block."""
    expand, R = implicit_tsqr(comm, block)
    return expand(np.eye(len(R), dtype=R.dtype)), R


def _cholesky(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """R, its inverse and a bound on its condition; None where Cholesky QR is unsafe."""
    factor, invert = get_lapack_funcs(("potrf", "trtri"), (gram,))
    R, failed = factor(gram)
    if failed or not np.isfinite(R).all():
        return None
    inverse = invert(R)[0]
    scales = np.sqrt(gram.diagonal().real)
    with np.errstate(over="ignore"):
        condition = float(np.linalg.norm(scales[:, None] * inverse))
    if not condition < _MOST_CHOLESKY_CONDITION:
        return None
    return R, inverse, condition**2 - len(R) + 1


def orthonormalise(
    comm: Comm, block: np.ndarray, roughly: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Like `tsqr`, by the several times faster Cholesky QR where the block's condition allows.

    With `roughly`, Q may be orthonormal to 1e-4 only.
    """
    R = np.eye(block.shape[1], dtype=block.dtype)
    for _ in range(2 if block.shape[1] else 0):
        factors = on_root(comm, _cholesky, inner(comm, block, block))
        if factors is None:
            block, step = tsqr(comm, block)
            return block, step @ R
        step, inverse, amplification = factors
        if block.flags.f_contiguous and block.size and threads.worth_using(block.size) == 1:
            multiply = get_blas_funcs("trmm", (block,))
            block = multiply(1.0, inverse, block, side=1, overwrite_b=True)
        else:
            block = rotate(block, inverse)
        R = step @ R
        if roughly or amplification < 2:
            break
    return block, R
