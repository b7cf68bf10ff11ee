"""When a Lanczos block must be orthogonalised against the whole basis: partial reorthogonalisation.

The loss Wⱼ = VᴴQⱼ obeys the Lanczos recurrence itself, with the rounding errors as its source:

    Wⱼ₊₁ Bⱼ₊₁ = T Wⱼ − Wⱼ Aⱼ − Wⱼ₋₁ Bⱼᴴ + noise

So it can be followed in small matrices, and is reset by two full steps in a row. While it stays
below √ε, T is to rounding the projection of H on the basis that Gram–Schmidt would make of V. What
the full steps take off is kept above T's diagonal, and shows how far V is from that basis.

Reference: Simon, Math. Comp. 42(165), 1984.
"""

import numpy as np

from ..linalg.blocks import adjoint

_LARGEST_LOSS = 0.07  # times √ε
_RESET = 1e3  # the fall of the loss by which the first of two full steps is known
_FIRST_ORDER = 1e-4  # the largest mixing of two Ritz vectors that is corrected
_TILE = 128


def _banded_product(T: np.ndarray, block: np.ndarray) -> np.ndarray:
    """For a T that is block tridiagonal, as it is until the first restart."""
    product, reach = np.empty((len(T), block.shape[1]), block.dtype), 2 * block.shape[1]
    for first in range(0, len(T), _TILE):
        band = slice(max(first - reach, 0), first + _TILE + reach)
        product[first : first + _TILE] = T[first : first + _TILE, band] @ block[band]
    return product


def next_loss(
    T: np.ndarray, losses: np.ndarray, A: np.ndarray, inverse: np.ndarray, noise: float
) -> np.ndarray | None:
    """Wⱼ₊₁ for the vectors before the last two blocks; None if a full step is due.

    The `losses` are Wⱼ₋₁ and Wⱼ, and `inverse` is that of Bⱼ₊₁.
    """
    size, width = T.shape[1], len(A)
    if losses.shape != (2, size, width) or abs(losses[0]).max() > _RESET * abs(losses[1]).max():
        return None
    (previous, current), old = losses, size - width
    right = _banded_product(T[:old], current)
    right -= current[:old] @ A + previous[:old] @ adjoint(T[size:, old:])
    right += noise * np.random.default_rng(size).normal(size=right.shape)
    loss = right @ inverse
    return loss if abs(loss).max() < _LARGEST_LOSS * np.finfo(T.dtype).eps ** 0.5 else None


def advanced(losses: np.ndarray, new: np.ndarray | None, size: int, Q: np.ndarray) -> np.ndarray:
    """For a basis of `size` vectors, after a step that left Q with the `new` loss or was full."""
    width = Q.shape[1]
    both = np.full((2, size, width), np.finfo(Q.dtype).eps / 4, Q.dtype)
    if losses.shape == (2, size - width, width):
        both[0, : size - width] = losses[1]
    else:  # unknown, so the next step is a full one too
        both[0] = 1
    if new is not None:
        both[1, : len(new)] = new
    return both


def invariant_basis(
    T: np.ndarray, values: np.ndarray, Y: np.ndarray, count: int, wanted: int
) -> np.ndarray:
    """That of the whole T which lies near the leading eigenvectors Y of its lower triangle.

    With E the rest of T, vector j gains yᵢ (yᵢᴴ E yⱼ)/(θⱼ − θᵢ) for each i that is left out.
    Without that it would hold as much of those as orthogonality was lost. The `wanted` ones may be
    taken without the others, so they leave those out too.
    """
    leading, gaps = Y[:, :count], values[:count] - values[:, None]
    mixing = adjoint(Y) @ (np.triu(T - adjoint(T)) @ leading)
    is_left_out = np.arange(len(Y))[:, None] >= np.where(np.arange(count) < wanted, wanted, count)
    is_corrected = is_left_out & (abs(mixing) < _FIRST_ORDER * gaps)
    return leading + Y @ np.divide(mixing, gaps, np.zeros_like(mixing), where=is_corrected)
