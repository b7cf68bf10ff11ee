"""The two ends of a Hermitian operator's spectrum, from Lanczos on one Gaussian vector g.

After k steps the next vector is p(A)g/‖g‖, with p(t) = Π(t − θⱼ)/Πβⱼ, and has unit length. So an
eigenvector x with the value λ has |xᴴg| ≤ ‖g‖/|p(λ)|. Beyond the Ritz values |p| grows fast, and
the chance that the normal number xᴴg is smaller than δ is below δ.

Reference: van Dorsselaer, Hochstenbach and van der Vorst, SIAM J. Matrix Anal. Appl. 22(3), 2000.
"""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..constants import EPSILON
from ..linalg.small import tridiagonal_eigh
from ..parallel.collective import on_root
from ..petsc.events import phase
from .base import Operator
from .norm import lanczos

CHANCE = 1e-11  # that one of the bounds is wrong
_NEWTON_STEPS = 8


class Bounds(NamedTuple):
    """The spectrum reaches the two Ritz values, and lies between the two bounds."""

    lowest: float
    least_ritz: float
    greatest_ritz: float
    highest: float


class Quadrature(NamedTuple):
    values: np.ndarray  # the Ritz values, ascending
    residuals: np.ndarray
    counts: np.ndarray  # about how many eigenvalues each stands for


class Ends:
    """A run that goes on when it is asked for more steps. The methods are collective.

    The `key` must depend on the operator, and serve no other run.
    """

    def __init__(self, operator: Operator, key: int) -> None:
        self.operator, metric = operator, operator.column_metric
        start = metric.spread_out(operator.gaussian_right(1, key))
        self._length = float(metric.norms(start)[0])
        self._run = lanczos(metric, operator.apply, start)
        self._tridiagonal: tuple[list[float], list[float]] = [], []

    def _after(self, steps: int) -> tuple[list[float], list[float]]:
        with phase("Norm"):
            for tridiagonal in islice(self._run, max(steps - len(self._tridiagonal[0]), 0)):
                self._tridiagonal = tridiagonal
        return self._tridiagonal

    def bounds(self, steps: int) -> Bounds:
        return on_root(self.operator.comm, _bounds, *self._after(steps), self._length)

    def quadrature(self, steps: int) -> Quadrature:
        def solve(diagonal: list[float], beside: list[float]) -> Quadrature:
            values, vectors = tridiagonal_eigh(diagonal, beside[:-1])
            counts = vectors[0] ** 2 * self.operator.columns.size
            return Quadrature(values, abs(beside[-1] * vectors[-1]), counts)

        return on_root(self.operator.comm, solve, *self._after(steps))


def _bounds(diagonal: list[float], beside: list[float], length: float) -> Bounds:
    values = tridiagonal_eigh(diagonal, beside[:-1], with_vectors=False)[0]
    first, last = float(values[0]), float(values[-1])
    if not (rounding := 16 * EPSILON * max(-first, last, *beside)):
        return Bounds(0.0, 0.0, 0.0, 0.0)
    level = np.log(np.maximum(beside, rounding / 16)).sum() + math.log(2 * length / CHANCE)
    below, above = (_reach(gaps, level) + rounding for gaps in (values - first, last - values))
    return Bounds(first - below, first, last, last + above)


def _reach(gaps: np.ndarray, level: float) -> float:
    """A t with Σ log(gap + t) ≥ level. The sum is convex in log t, so Newton stays on that side."""
    t = math.exp(level / len(gaps))
    for _ in range(_NEWTON_STEPS):
        step = (np.log(gaps + t).sum() - level) / (t / (gaps + t)).sum()
        t = max(t * math.exp(-step), EPSILON * gaps.max())
    return t
