"""How many Ritz values lie above a threshold t, without solving the projected problem.

For a block tridiagonal T with the diagonal blocks Aⱼ and Bⱼ below them, T − t has the inertia of

    D₁ = A₁ − t,      Dⱼ = Aⱼ − t − Bⱼ Dⱼ₋₁⁻¹ Bⱼᴴ.

While the count rises, values are still crossing t, and a test of convergence would fail.
"""

import numpy as np

from ..constants import EPSILON
from ..linalg.blocks import adjoint
from .state import Krylov


class SturmCount:
    """Follows one Krylov space until its first restart. It can start at any step."""

    def __init__(self, threshold: float) -> None:
        self.threshold, self.size, self.above, self.quiet_steps = threshold, 0, 0, 0
        self._update: np.ndarray | float = 0.0  # B D⁻¹ Bᴴ

    def follow(self, space: Krylov) -> tuple[int, int]:
        """The count, and for how many steps it has stood still."""
        width = space.next_block.shape[1]
        while self.size < space.size:
            own, self.size = slice(self.size, self.size + width), self.size + width
            pivot = space.T[own, own] - self.threshold * np.eye(width) - self._update
            values, vectors = np.linalg.eigh(pivot)
            coupling = space.T[self.size : self.size + width, own] @ vectors
            values[abs(values) < EPSILON] = EPSILON
            self._update = (coupling / values) @ adjoint(coupling)
            crossed = int((values > 0).sum())
            self.above += crossed
            self.quiet_steps = 0 if crossed else self.quiet_steps + 1
        return self.above, self.quiet_steps
