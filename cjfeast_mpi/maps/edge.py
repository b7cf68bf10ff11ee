"""The edge map, for values that crowd at an end of the spectrum away from zero: M = |H − cᵖ|⁻¹.

c lies just beyond that end, so the matrix that is factorised is definite. Its factorisation
fails otherwise, and so proves that no value lies beyond c. M has no bound, and the map no angles.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..operators.base import Operator
from .base import Correction
from .factored import FactoredMap


@dataclass(frozen=True)
class EdgeMap(FactoredMap):
    """At the top, H is −AᴴA and `sign` is −1."""

    centre: float
    is_top: bool

    name = "edge"
    stored_as: ClassVar[dict[str, str]] = FactoredMap.stored_as | {
        "centre": "centre",
        "top": "is_top",
    }

    @property
    def side(self) -> int:
        return 1 if self.is_top else -1

    @property
    def highest_threshold(self) -> float:
        return math.inf

    @property
    def pole(self) -> complex:
        return -self.side * float(self.centre) ** self.power

    def refinements_for(self, operator: Operator, sigma: float, tol: float) -> int:
        """An error E in AᴴA costs a triplet E/σ, and near ‖A‖ a residual has as large an error."""
        resolvent = self.resolvent(operator)
        return int(resolvent.backward_error * (self.bound / self.centre) ** (self.power - 1) > tol)

    def apply(self, operator: Operator, block: np.ndarray) -> np.ndarray:
        return self.solve(operator, block)

    def gain(self, sigma: Any) -> Any:
        distance = self.side * (self.centre**self.power - np.asarray(sigma, float) ** self.power)
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(distance, 0.0)

    def sides(self, gain: Any) -> tuple[Any, Any]:
        with np.errstate(divide="ignore", over="ignore"):
            powers = np.maximum(self.centre**self.power - self.side / gain, 0.0)
        return (np.minimum(powers ** (1 / self.power), self.bound),) * 2

    @property
    def correction(self) -> Correction:
        return Correction.NONE if self.is_top else super().correction
