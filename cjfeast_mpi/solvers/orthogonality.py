"""When a Lanczos block must be orthogonalised against the whole basis: partial reorthogonalisation.

The loss Wⱼ = VᴴQⱼ obeys the Lanczos recurrence itself, with the rounding errors as its source:

    Wⱼ₊₁ Bⱼ₊₁ = T Wⱼ − Wⱼ Aⱼ − Wⱼ₋₁ Bⱼᴴ + noise

So it can be followed in small matrices, and is reset by two full steps in a row. It grows along
converged Ritz vectors alone, so the errors that it leaves in the wanted vectors lie within their
span, and the Rayleigh–Ritz step that follows removes them.

Reference: Simon, Math. Comp. 42(165), 1984.
"""

import numpy as np

from ..constants import EPSILON
from ..linalg.blocks import adjoint

_LARGEST_LOSS = 1e-11  # well below √ε, at which T would suffer
_RESET = 1e3  # the fall of the loss by which the first of two full steps is known


def numerator(T: np.ndarray, losses: np.ndarray, projection: np.ndarray) -> np.ndarray | None:
    """The right side above, for the vectors before the last two blocks; None if a full step is due.

    `losses` holds Wⱼ₋₁ and Wⱼ, and `projection` is that of φQⱼ on those two blocks.
    """
    size, width = T.shape[1], projection.shape[1]
    if losses.shape != (2, size, width) or len(projection) != 2 * width:
        return None
    old = size - width
    (previous, current), B, A = losses, T[size:, old:], projection[width:]
    # The operator's errors show in how far the projection is from Hermitian.
    asymmetry = max(abs(projection[:width] - adjoint(B)).max(), abs(A - adjoint(A)).max())
    noise = max(asymmetry, EPSILON * abs(T).max() / 4)
    right = T[:old] @ current - current[:old] @ A - previous[:old] @ adjoint(B)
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
