"""Products of tall column-major blocks with each other and with small matrices."""

import numpy as np
from scipy.linalg import get_blas_funcs

from .. import kernel
from ..parallel.collective import Comm, total

_TILE_ROWS = 4096


def _suits_kernel(Q: np.ndarray, W: np.ndarray) -> bool:
    """BLAS spends as long packing Q as multiplying it when W is this narrow."""
    contiguous = Q.strides[0] == W.strides[0] == 8 and Q.dtype == W.dtype == np.float64
    return contiguous and W.shape[1] <= 8 and kernel.path().startswith("avx")


def inner(comm: Comm, Q: np.ndarray, W: np.ndarray) -> np.ndarray:
    """QᴴW"""
    if not (Q.size and W.size):
        local = np.zeros((Q.shape[1], W.shape[1]), W.dtype)
    elif _suits_kernel(Q, W):
        local = np.zeros((Q.shape[1], 8))
        kernel.project(Q, W, local, subtract=False)
        local = local[:, : W.shape[1]]
    elif Q.dtype.kind == "c":
        local = get_blas_funcs("gemm", (Q, W))(1.0, Q, W, trans_a=2)
    else:
        local = Q.T @ W
    return total(comm, local)


def subtract(W: np.ndarray, Q: np.ndarray, H: np.ndarray) -> None:
    """W -= Q H"""
    if not (Q.size and W.size):
        return
    if _suits_kernel(Q, W):
        padded = np.zeros((len(H), 8))
        padded[:, : H.shape[1]] = H
        kernel.project(Q, W, padded, subtract=True)
    elif W.flags.f_contiguous:
        get_blas_funcs("gemm", (W,))(-1.0, Q, H, 1.0, W, overwrite_c=True)
    else:
        W -= times(Q, H)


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
    for first in range(0, len(Q), _TILE_ROWS):
        tile = Q[first : first + _TILE_ROWS]
        tile[:, : Y.shape[1]] = times(tile, Y)
    return Q[:, : Y.shape[1]]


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
