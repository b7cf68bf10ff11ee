"""Products of tall column-major blocks with each other and with small matrices."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import get_blas_funcs

from .. import kernel, threads
from ..kernel import compiled
from ..parallel.collective import Comm, total
from ..parallel.one_process import ONE_PROCESS

_TILE_ROWS = 1024
_FEWEST_KERNEL_ENTRIES = 20_000
_NEARLY = 1e-6
_WIDE_PATHS = "avx2", "avx512", "neon"  # whose vectors are as wide as those of BLAS


def _suits_kernel(bases: Sequence[np.ndarray], W: np.ndarray) -> bool:
    """BLAS spends as long packing a basis as multiplying it when W is this narrow."""
    dtype, itemsize = W.dtype, W.itemsize
    for Q in (*bases, W):
        if Q.size and (Q.dtype != dtype or Q.strides[0] != itemsize):
            return False
    return 0 < W.shape[1] * itemsize <= 128 and dtype.char in "dD" and kernel.path() in _WIDE_PATHS


def suits_one_call(bases: Sequence[np.ndarray], W: np.ndarray) -> bool:
    """Whether the kernel can take all of this rank's rows at once, with no thread to wait for."""
    is_alone = threads.count() == 1 or threads.worth_using(_work(bases, W.shape[1])) == 1
    return is_alone and W.dtype.char == "d" and _suits_kernel(bases, W)


def takes_one_call(comm: Comm) -> bool:
    """Whether every rank does that for any narrow real block. Collective."""
    return all(comm.allgather(threads.count() == 1 and kernel.path() in _WIDE_PATHS))


def _is_small(bases: Sequence[np.ndarray]) -> bool:
    """So that the kernel and the threads would cost more to call than they save."""
    return max([Q.size for Q in bases]) < _FEWEST_KERNEL_ENTRIES


def _work(bases: Sequence[np.ndarray], columns: int) -> float:
    """A dense multiply-add takes a third of the time of a sparse one."""
    return sum([Q.size for Q in bases]) * columns / 3


def _as_real(block: np.ndarray) -> np.ndarray:
    """Complex columns as real ones of twice the length."""
    return block.T.view(float).T


def projections(comm: Comm, bases: Sequence[np.ndarray], W: np.ndarray) -> np.ndarray:
    """QᴴW for the bases Q side by side, in one pass over their rows and one reduction."""
    if _is_small(bases):
        return total(comm, np.concatenate([adjoint(Q) @ W for Q in bases]))
    is_complex, by_kernel = W.dtype.kind == "c", _suits_kernel(bases, W)
    if is_complex and by_kernel:  # Re QᴴW is the real product, and Im QᴴW is Re Qᴴ(−iW)
        both = projections(ONE_PROCESS, [_as_real(Q) for Q in bases], _as_real(join(W, -1j * W)))
        return total(comm, both[:, : W.shape[1]] + 1j * both[:, W.shape[1] :])

    def share(rows: slice) -> np.ndarray:
        if not by_kernel:  # W is as a rule the narrower, and so the cheaper to conjugate
            return np.concatenate([Q[rows].T @ W[rows].conj() for Q in bases]).conj()
        H = np.zeros((sum([Q.shape[1] for Q in bases]), W.shape[1]))
        compiled.sweep("project", kernel.path(), rows, bases, H, W)
        return H

    first, *others = threads.over_rows(len(W), _work(bases, W.shape[1]), share)
    return total(comm, sum(others, first))


def inner(comm: Comm, Q: np.ndarray, W: np.ndarray) -> np.ndarray:
    """QᴴW"""
    if Q.dtype.kind == "c" and Q.size and W.shape[1] > 8:  # BLAS conjugates without a copy
        return total(comm, get_blas_funcs("gemm", (Q, W))(1.0, Q, W, trans_a=2))
    return projections(comm, [Q], W)


def combine(W: np.ndarray, bases: Sequence[np.ndarray], H: np.ndarray) -> None:
    """W = Q H for the bases Q side by side, in one pass over their rows. W may be among them."""
    if _is_small(bases):
        W[:] = times(join(*bases), H)
        return

    def by_blas(rows: slice) -> None:
        image, first = None, 0
        for Q in filter(lambda Q: Q.shape[1], bases):
            term = times(Q[rows], H[first : (first := first + Q.shape[1])])
            image = term if image is None else np.add(image, term, out=image)
        W[rows] = 0 if image is None else image

    work = _work(bases, W.shape[1])
    if not _suits_kernel(bases, W):
        return _by_tiles(len(W), work, by_blas)
    target, small = W, np.ascontiguousarray(H, W.dtype)
    if is_complex := W.dtype.kind == "c":  # Q H is Q·Re H + i Q·Im H
        parts = np.empty((len(W), 2 * W.shape[1]), W.dtype, order="F")
        bases, target, small = [_as_real(Q) for Q in bases], _as_real(parts), small.view(float)
    path = kernel.path()
    threads.over_rows(
        len(target), work, lambda r: compiled.sweep("combine", path, r, bases, small, target)
    )
    if is_complex:
        np.add(parts[:, ::2], np.multiply(parts[:, 1::2], 1j, out=W), out=W)


def subtract(W: np.ndarray, Q: np.ndarray, H: np.ndarray) -> None:
    """W -= Q H"""
    if not (Q.size and W.size):
        return
    work = _work([Q], W.shape[1])
    if not _is_small([Q]) and _suits_kernel([Q], W):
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


def fix_signs(comm: Comm, X: np.ndarray, *partners: np.ndarray) -> None:
    """Make each column's first entry that is as good as the greatest real and positive.

    The same columns of the `partners` turn with it.
    """
    # No entry after a rank's greatest can be the first.
    heads = [x[: abs(x).argmax() + 1] if len(x) else x for x in X.T]
    sizes = np.max(comm.allgather([abs(x[-1:]).sum() for x in heads]), axis=0)
    places = [
        np.flatnonzero(abs(x) >= (1 - _NEARLY) * size)[:1]
        for x, size in zip(heads, sizes, strict=True)
    ]
    ranks = comm.allgather([x[place].tolist() for x, place in zip(X.T, places, strict=True)])
    for j, candidates in enumerate(zip(*ranks, strict=True)):
        entry = next((own[0] for own in candidates if own), 0.0)
        if entry != abs(entry):
            for block in (X, *partners):
                block[:, j] *= abs(entry) / entry
            if not any(candidates[: comm.rank]):  # rounding would leave it slightly complex
                X[places[j], j] = abs(entry)


def join(*blocks: np.ndarray) -> np.ndarray:
    """Blocks side by side, column-major."""
    return np.concatenate([block.T for block in blocks]).T


def take(block: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A column-major copy of some columns."""
    return block.T[columns].T


def adjoint(small: np.ndarray) -> np.ndarray:
    return small.conj().T
