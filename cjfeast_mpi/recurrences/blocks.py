"""The Chebyshev recurrence in NumPy, for any operator that multiplies blocks."""

from collections.abc import Callable

import numpy as np

from ..linalg.metric import Metric


class BlockRecurrence:
    flops = 0.0

    def __init__(
        self, multiply: Callable[[np.ndarray], np.ndarray], metric: Metric | None = None
    ) -> None:
        self.multiply, self.metric = multiply, metric

    def begin(self, steps: np.ndarray, at: int, blocks: list[np.ndarray], dots: bool) -> None:
        zeros = [np.zeros_like(blocks[0])] * (3 - len(blocks))
        self.current, self.previous, self.total = *blocks, *zeros
        self.steps, self.wants_dots = steps, dots
        self._dots = np.zeros((len(steps) if dots else 0, 2, blocks[0].shape[1]))

    def advance(self, first: int, last: int) -> None:
        for j in range(first, last):
            alpha, beta, *weights = self.steps[j]
            previous, current = self.previous, self.current
            with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for growth
                new = self.multiply(current)
                new *= alpha
                new += beta * current
                new -= previous
                for weight, term in zip(weights, (previous, current, new), strict=True):
                    if weight:
                        self.total = self.total + weight * term
                if self.wants_dots:
                    dual = (self.metric.weighed(new) if self.metric else new).conj()
                    self._dots[j] = [(dual * term).real.sum(0) for term in (new, current)]
            self.previous, self.current = current, new

    def snapshot(self, at: int) -> list[np.ndarray]:
        return [self.current, self.previous, self.total]

    def write_total(self, block: np.ndarray) -> None:
        block[:] = self.total

    def dots(self) -> np.ndarray:
        return self._dots

    def close(self) -> None:
        """It holds NumPy arrays alone."""
