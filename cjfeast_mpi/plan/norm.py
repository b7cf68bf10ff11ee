"""‖A‖₂, and the ends of a Hermitian A's spectrum, from a few Lanczos steps.

The extreme Ritz values need no reorthogonalisation, so three vectors are enough.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..operators.base import Operator
from ..parallel.collective import on_root
from ..petsc.events import phase

STEPS = 30
_MARGIN = 1.002
_BREAKDOWN = 1e-12
# Residuals over the value at which to stop: from halfway on, and sooner, where σ₁ stands alone.
_CONVERGED, _ISOLATED = 1e-3, 1e-4
Tridiagonal = tuple[list[float], list[float]]


def _lanczos(
    operator: Operator, multiply: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> Iterator[Tridiagonal]:
    """After each step, the diagonal and what lies below it, which ends in the residual's norm."""

    def dot(x: np.ndarray, y: np.ndarray) -> float:
        return float(operator.comm.allreduce(np.vdot(x, y).real))

    current = start / dot(start, start) ** 0.5
    previous, diagonal, beside = current, [], [0.0]
    while True:
        image = multiply(current)
        image -= beside[-1] * previous
        diagonal.append(dot(current, image))
        image -= diagonal[-1] * current
        beside.append(dot(image, image) ** 0.5)
        yield diagonal, beside[1:]
        if beside[-1] <= _BREAKDOWN * max(map(abs, diagonal)):
            return
        image /= beside[-1]
        previous, current = current, image


def _top_ritz_pair(diagonal: list[float], beside: list[float]) -> tuple[float, float]:
    """The value, and its residual."""
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    return max(values[-1], 0.0), abs(beside[-1] * vectors[-1, -1])


def estimate_norm(operator: Operator, seed: int, steps: int = STEPS) -> tuple[float, float]:
    """A value just below ‖A‖₂, and one that is almost surely above it.

    A bound that is too low after all makes the filters grow, which they report.
    """
    tests = {
        steps // 4: _ISOLATED,
        steps // 3: _ISOLATED,
        steps // 2: _CONVERGED,
        3 * steps // 4: _CONVERGED,
    }
    with phase("Norm"):
        run = _lanczos(operator, operator.cross, operator.random_right(1, seed, steps))
        for diagonal, beside in islice(run, steps):
            if len(diagonal) in tests:
                top, residual = on_root(operator.comm, _top_ritz_pair, diagonal, beside)
                if residual < tests[len(diagonal)] * top:
                    break
    top, residual = on_root(operator.comm, _top_ritz_pair, diagonal, beside)
    return float(top**0.5), float(_MARGIN * (top + residual) ** 0.5 or 1.0)


def extreme_ritz_values(operator: Operator, seed: int, steps: int) -> tuple[float, float]:
    """The least and the greatest, of a Hermitian A itself."""
    with phase("Norm"):
        run = _lanczos(operator, operator.apply, operator.random_right(1, seed, steps))
        *_, (diagonal, beside) = islice(run, steps)
    values = on_root(operator.comm, eigh_tridiagonal, diagonal, beside[:-1], True)
    return float(values[0]), float(values[-1])
