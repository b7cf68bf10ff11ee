"""‖A‖₂ from a few Lanczos steps.

The extreme Ritz values need no reorthogonalisation, so three vectors are enough.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from ..errors import InputError
from ..linalg.metric import Metric
from ..linalg.small import tridiagonal_eigh
from ..parallel.collective import on_root, total
from ..petsc.events import phase
from .base import Operator

STEPS = 30
_MARGIN = 1.002
_BREAKDOWN = 1e-12
_MOST_RAISES = 5
# Residuals over the value at which to stop: from halfway on, and sooner, where σ₁ stands alone.
_CONVERGED, _ISOLATED = 1e-3, 1e-4
Tridiagonal = tuple[list[float], list[float]]


def lanczos(
    metric: Metric, multiply: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> Iterator[Tridiagonal]:
    """After each step, the diagonal and what lies below it, which ends in the residual's norm."""

    def dot(x: np.ndarray, y: np.ndarray) -> float:
        return float(total(metric.comm, np.array([np.vdot(x, metric.weighed(y)).real]))[0])

    current = start / dot(start, start) ** 0.5
    previous, diagonal, beside = current, [], [0.0]
    while True:
        image = multiply(current)
        image -= beside[-1] * previous
        diagonal.append(dot(current, image))
        image -= diagonal[-1] * current
        beside.append(max(dot(image, image), 0.0) ** 0.5)
        yield diagonal, beside[1:]
        if beside[-1] <= _BREAKDOWN * max(map(abs, diagonal)):
            return
        image /= beside[-1]
        previous, current = current, image


def _quadrature(diagonal: list[float], beside: list[float]) -> tuple[np.ndarray, np.ndarray, float]:
    """The Ritz values, the share of the spectrum that each stands for, and the top residual."""
    values, vectors = tridiagonal_eigh(diagonal, beside[:-1])
    return np.maximum(values, 0.0), vectors[0] ** 2, abs(beside[-1] * vectors[-1, -1])


@dataclass
class Norm:
    """What is known of ‖A‖₂. Its run is made, collectively, when it is first needed."""

    operator: Operator
    seed: int
    steps: int = STEPS
    given: tuple[float, float] | None = None  # in place of the run's estimate and bound
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def _run(self) -> tuple[np.ndarray, np.ndarray, float]:
        operator, steps = self.operator, self.steps
        tests = {steps // 4: _ISOLATED, steps // 2: _CONVERGED, 3 * steps // 4: _CONVERGED}
        with phase("Norm"):
            start = operator.random_right(1, self.seed, steps)
            run = lanczos(operator.column_metric, operator.cross, start)
            for diagonal, beside in islice(run, steps):
                if len(diagonal) in tests:
                    values, _, residual = on_root(operator.comm, _quadrature, diagonal, beside)
                    if residual < tests[len(diagonal)] * values[-1]:
                        break
        return on_root(operator.comm, _quadrature, diagonal, beside)

    @property
    def estimate(self) -> float:
        """Just below ‖A‖₂."""
        return self.given[0] if self.given else float(self._run[0][-1] ** 0.5)

    @property
    def bound(self) -> float:
        """Almost surely above ‖A‖₂. If it is not, the filters grow, which they report."""
        if self.given:
            return self.given[1]
        return float(_MARGIN * (self._run[0][-1] + self._run[2]) ** 0.5 or 1.0)

    def fewest_above(self, sigma: float) -> float:
        """A bound from Gauss quadrature, which holds but for the noise of one random vector."""
        values, shares, _ = self._run
        return float(shares[values > sigma**2][1:].sum() * self.operator.columns.size)

    def counts_from_the_top(self) -> tuple[np.ndarray, np.ndarray]:
        """The run's Ritz values from the top down, and about how many values lie above each."""
        values, shares = (part[::-1] for part in self._run[:2])
        return values**0.5, (np.cumsum(shares) - shares / 2) * self.operator.columns.size

    def raise_bound(self) -> None:
        if self.steps >= STEPS * 2**_MOST_RAISES:
            raise InputError(
                "the filters grow under every bound on ‖A‖: the matrix's products must be linear"
            )
        self.warnings.append("the bound on ‖A‖ proved too low; starting again with a higher one")
        self.steps *= 2
        longer = Norm(self.operator, self.seed, self.steps)
        self.given = (
            longer.estimate,
            max(longer.bound, self.bound * (1 + 0.01 * self.steps / STEPS)),
        )
