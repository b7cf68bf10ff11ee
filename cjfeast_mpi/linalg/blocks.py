"""Products of tall column-major blocks with each other and with small matrices."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_blas_funcs

from .. import kernel, threads
from ..parallel.collective import Comm, total

_TILE_ROWS = 4096


def _suits_kernel(Q: np.ndarray, W: np.ndarray) -> bool:
    """BLAS spends as long packing Q as multiplying it when W is this narrow."""
    contiguous = Q.strides[0] == W.strides[0] == 8 and Q.dtype == W.dtype == np.float64
    return contiguous and W.shape[1] <= 8 and kernel.path().startswith("avx")


def _work(Q: np.ndarray, columns: int) -> float:
    """A dense multiply-add takes a third of the time of a sparse one."""
    return Q.size * columns / 3


def inner(comm: Comm, Q: np.ndarray, W: np.ndarray) -> np.ndarray:
    """QᴴW"""
    if not (Q.size and W.size):
        return total(comm, np.zeros((Q.shape[1], W.shape[1]), W.dtype))

    def share(rows: slice) -> np.ndarray:
        if _suits_kernel(Q, W):
            local = np.zeros((Q.shape[1], 8))
            kernel.project(Q[rows], W[rows], local, subtract=False)
            return local[:, : W.shape[1]]
        return Q[rows].T @ W[rows]

    if Q.dtype.kind == "c":
        return total(comm, get_blas_funcs("gemm", (Q, W))(1.0, Q, W, trans_a=2))
    first, *others = threads.over_rows(len(Q), _work(Q, W.shape[1]), share)
    return total(comm, sum(others, first))


def subtract(W: np.ndarray, Q: np.ndarray, H: np.ndarray) -> None:
    """W -= Q H"""
    if not (Q.size and W.size):
        return
    work = _work(Q, W.shape[1])
    if _suits_kernel(Q, W):
        padded = np.zeros((len(H), 8))
        padded[:, : H.shape[1]] = H
        threads.over_rows(len(Q), work, lambda rows: kernel.project(Q[rows], W[rows], padded, True))
    elif W.flags.f_contiguous and threads.worth_using(work) == 1:
        get_blas_funcs("gemm", (W,))(-1.0, Q, H, 1.0, W, overwrite_c=True)
    else:
        _by_tiles(len(Q), work, lambda rows: np.subtract(W[rows], times(Q[rows], H), out=W[rows]))


def _by_tiles(rows: int, work: float, function: Callable[[slice], object]) -> None:
    def share(own: slice) -> None:
        for first in range(own.start, own.stop, _TILE_ROWS):
            function(slice(first, min(first + _TILE_ROWS, own.stop)))

    threads.over_rows(rows, work, share)


def project_out(comm: Comm, W: np.ndarray, *bases: np.ndarray) -> None:
    """One pass of block Gram–Schmidt against orthonormal bases, in place."""
    for Q in bases:
        if Q.shape[1]:
            subtract(W, Q, inner(comm, Q, W))


def times(Q: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Q Y, column-major."""
    return (Y.T @ Q.T).T


def rotate(Q: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Q Y, written over the first columns of Q."""
    front = Q[:, : Y.shape[1]]
    _by_tiles(len(Q), _work(Q, Y.shape[1]), lambda rows: np.copyto(front[rows], times(Q[rows], Y)))
    return front


def permute(Q: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Q with its columns in that order, in place."""
    moved = np.flatnonzero(order != np.arange(len(order)))
    for first in range(0, len(Q), _TILE_ROWS):
        tile = Q[first : first + _TILE_ROWS]
        tile[:, moved] = tile[:, order[moved]]
    return Q


def column_dots(comm: Comm, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return total(comm, np.array([np.vdot(x, y).real for x, y in zip(X.T, Y.T, strict=True)]))


def column_norms(comm: Comm, X: np.ndarray) -> np.ndarray:
    return np.sqrt(column_dots(comm, X, X))


def join(*blocks: np.ndarray) -> np.ndarray:
    """Blocks side by side, column-major."""
    return np.concatenate([block.T for block in blocks]).T


def take(block: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A column-major copy of some columns."""
    return block.T[columns].T


def adjoint(small: np.ndarray) -> np.ndarray:
    return small.conj().T
