"""‖A‖₂ from a few Lanczos steps on AᴴA."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..operators.base import Operator
from ..parallel.collective import on_root
from ..petsc.events import phase

STEPS = 30
_MARGIN = 1.002


def _top_ritz_pair(diagonal: list[float], beside: list[float]) -> tuple[float, float]:
    """The value, and its residual."""
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    return max(values[-1], 0.0), abs(beside[-1] * vectors[-1, -1])


def estimate_norm(operator: Operator, seed: int, steps: int = STEPS) -> tuple[float, float]:
    """A value just below ‖A‖₂, and one that is almost surely above it.

    The largest Ritz value needs no reorthogonalisation, so three vectors are enough.
    A bound that is too low after all makes the filters grow, which they report.
    """

    def dot(x: np.ndarray, y: np.ndarray) -> float:
        return float(operator.comm.allreduce(np.vdot(x, y).real))

    with phase("Norm"):
        current = operator.random_right(1, seed, steps)
        current /= dot(current, current) ** 0.5
        previous, diagonal, beside = current, [], [0.0]
        for _ in range(steps):
            image = operator.cross(current)
            image -= beside[-1] * previous
            diagonal.append(dot(current, image))
            image -= diagonal[-1] * current
            beside.append(dot(image, image) ** 0.5)
            if beside[-1] <= 1e-12 * max(diagonal):
                break
            if len(diagonal) in (steps // 2, 3 * steps // 4):
                top, residual = on_root(operator.comm, _top_ritz_pair, diagonal, beside[1:])
                if residual < 1e-3 * top:
                    break
            image /= beside[-1]
            previous, current = current, image
    top, residual = on_root(operator.comm, _top_ritz_pair, diagonal, beside[1:])
    return float(top**0.5), float(_MARGIN * (top + residual) ** 0.5 or 1.0)
