"""Products of tall column-major blocks with each other and with small matrices."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import get_blas_funcs

from .. import kernel, threads
from ..kernel import compiled
from ..parallel.collective import Comm, total

_TILE_ROWS = 4096
_FEWEST_KERNEL_ENTRIES = 30_000  # on fewer, calling it costs more than it saves


def _suits_kernel(bases: Sequence[np.ndarray], W: np.ndarray) -> bool:
    """BLAS spends as long packing a basis as multiplying it when W is this narrow."""
    return (
        sum(Q.size for Q in bases) >= _FEWEST_KERNEL_ENTRIES
        and 0 < W.shape[1] <= 8
        and all(Q.dtype == np.float64 and Q.strides[0] == 8 for Q in (*bases, W))
        and kernel.path().startswith("avx")
    )


def _work(bases: Sequence[np.ndarray], columns: int) -> float:
    """A dense multiply-add takes a third of the time of a sparse one."""
    return sum(Q.size for Q in bases) * columns / 3


def projections(comm: Comm, bases: Sequence[np.ndarray], W: np.ndarray) -> np.ndarray:
    """QᴴW for the bases Q side by side, in one pass over their rows and one reduction."""

    def share(rows: slice) -> np.ndarray:
        if not _suits_kernel(bases, W):
            if W.dtype.kind == "c":  # W is the narrower, and so the cheaper to conjugate
                return np.concatenate([Q[rows].T @ W[rows].conj() for Q in bases]).conj()
            return np.concatenate([Q[rows].T @ W[rows] for Q in bases])
        terms = [(Q, np.zeros((Q.shape[1], W.shape[1]))) for Q in bases]
        compiled.sweep("project", kernel.path(), rows, terms, W)
        return np.concatenate([H for _, H in terms])

    first, *others = threads.over_rows(len(W), _work(bases, W.shape[1]), share)
    return total(comm, sum(others, first))


def inner(comm: Comm, Q: np.ndarray, W: np.ndarray) -> np.ndarray:
    """QᴴW"""
    if Q.dtype.kind == "c" and Q.size and W.size:  # BLAS conjugates without a copy
        return total(comm, get_blas_funcs("gemm", (Q, W))(1.0, Q, W, trans_a=2))
    return projections(comm, [Q], W)


def combine(W: np.ndarray, bases: Sequence[np.ndarray], H: np.ndarray) -> None:
    """W = Q H for the bases Q side by side, in one pass over their rows. W may be among them."""
    H, terms, first = np.ascontiguousarray(H), [], 0
    for Q in bases:
        terms.append((Q, H[first : (first := first + Q.shape[1])]))

    def by_blas(rows: slice) -> None:
        head, *others = (times(Q[rows], part) for Q, part in terms)
        W[rows] = sum(others, head)

    work = _work(bases, W.shape[1])
    if _suits_kernel(bases, W):
        path = kernel.path()
        threads.over_rows(len(W), work, lambda r: compiled.sweep("combine", path, r, terms, W))
    else:
        _by_tiles(len(W), work, by_blas)


def subtract(W: np.ndarray, Q: np.ndarray, H: np.ndarray) -> None:
    """W -= Q H"""
    if not (Q.size and W.size):
        return
    work = _work([Q], W.shape[1])
    if _suits_kernel([Q], W):
        combine(W, [Q, W], np.vstack([-H, np.eye(W.shape[1])]))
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
    combine(front, [Q], Y)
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
