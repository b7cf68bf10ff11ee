"""When a Lanczos block must be orthogonalised against the whole basis: partial reorthogonalisation.

The loss Wⱼ = VᴴQⱼ obeys the Lanczos recurrence itself, with the rounding errors as its source:

    Wⱼ₊₁ Bⱼ₊₁ = T Wⱼ − Wⱼ Aⱼ − Wⱼ₋₁ Bⱼᴴ + noise

So it can be followed in small matrices, and is reset by two full steps in a row. What those take
off is kept in T, so that φV = VT holds to rounding although V is not quite orthonormal.

Reference: Simon, Math. Comp. 42(165), 1984.
"""

import numpy as np

from ..constants import EPSILON
from ..linalg.blocks import adjoint, take
from .state import Krylov

_LARGEST_LOSS = 1e-9  # its square, over a gap between gains, must stay below ε
_FIRST_ORDER = 1e-4  # the largest mixing of two Ritz vectors that is corrected
_RESET = 1e3  # the fall of the loss by which the first of two full steps is known
_TILE = 128


def _banded_product(T: np.ndarray, block: np.ndarray) -> np.ndarray:
    """For a T that is block tridiagonal, with blocks as wide as this one."""
    product, reach = np.empty((len(T), block.shape[1]), block.dtype), 2 * block.shape[1]
    for first in range(0, len(T), _TILE):
        band = slice(max(first - reach, 0), first + _TILE + reach)
        product[first : first + _TILE] = T[first : first + _TILE, band] @ block[band]
    return product


def numerator(krylov: Krylov, projection: np.ndarray) -> np.ndarray | None:
    """The right side above, for the vectors before the last two blocks; None if a full step is due.

    The losses are Wⱼ₋₁ and Wⱼ, and `projection` is that of φQⱼ on those two blocks.
    """
    T, losses, size, width = krylov.T, krylov.losses, krylov.size, projection.shape[1]
    if losses.shape != (2, size, width) or len(projection) != 2 * width:
        return None
    old = size - width
    (previous, current), B, A = losses, T[size:, old:], projection[width:]
    # The operator's errors show in how far the projection is from Hermitian.
    asymmetry = max(abs(projection[:width] - adjoint(B)).max(), abs(A - adjoint(A)).max())
    noise = max(asymmetry, EPSILON * abs(T.diagonal()).max() / 2)
    right = _banded_product(T[:old], current) if krylov.is_banded else T[:old] @ current
    right -= current[:old] @ A + previous[:old] @ adjoint(B)
    right += noise * np.random.default_rng(size).normal(size=right.shape)
    is_half_reset = abs(previous).max() > _RESET * abs(current).max()
    return None if is_half_reset or next_loss(right, B) is None else right


def next_loss(right: np.ndarray, B: np.ndarray) -> np.ndarray | None:
    """Wⱼ₊₁; None if it is too large."""
    if not np.linalg.svd(B, compute_uv=False)[-1] * _LARGEST_LOSS > abs(right).max():
        return None
    return np.linalg.solve(B.T, right.T).T


def advanced(losses: np.ndarray, new: np.ndarray | None, size: int, width: int) -> np.ndarray:
    """For a basis of `size` vectors, after a step that left the `new` loss or was a full one."""
    both = np.full((2, size, width), EPSILON / 4, losses.dtype)
    if losses.shape == (2, size - width, width):
        both[0, : size - width] = losses[1]
    else:  # unknown, as after a restart, so the next step is a full one too
        both[0] = _LARGEST_LOSS
    if new is not None:
        both[1, : len(new)] = new
    return both


def _first_order(mixing: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    is_small = abs(mixing) < _FIRST_ORDER * abs(gaps)
    return np.divide(mixing, gaps, np.zeros_like(mixing), where=is_small)


def invariant_basis(
    T: np.ndarray, values: np.ndarray, vectors: np.ndarray, is_kept: np.ndarray
) -> np.ndarray:
    """A basis of the invariant subspace of T near the kept eigenvectors of its lower triangle.

    With E the rest of T, vector j gains yᵢ (yᵢᴴ E yⱼ)/(γⱼ − γᵢ) for each i that is not kept.
    Without that it would hold as much of those as orthogonality was lost.
    """
    kept, E = take(vectors, np.flatnonzero(is_kept)), np.triu(T - adjoint(T))
    if not E.any():
        return kept
    others, gaps = vectors[:, ~is_kept], values[is_kept] - values[~is_kept, None]
    return kept + others @ _first_order(adjoint(others) @ (E @ kept), gaps)


def schur_form(
    T: np.ndarray, values: np.ndarray, vectors: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Y and an upper triangular S with TY = YS: the same correction, for each i > j."""
    leading, S = vectors[:, :count], np.diag(values[:count]).astype(T.dtype)
    E = np.triu(T - adjoint(T))
    if not E.any():
        return leading, S
    mixing = adjoint(vectors) @ (E @ leading)
    shares = np.tril(_first_order(mixing, values[:count] - values[:, None]), -1)
    return leading + vectors @ shares, S + np.triu(mixing[:count], 1)
