"""The Cayley map, for small values: X = (H − τᵖ)(H + τᵖ)⁻¹ and θ = 2·arctan((σ/τ)^(p/2)).

H is AᴴA with p = 2, or a semidefinite ±A with p = 1. With BᴴB in place of the identity, the same
map would give the generalised SVD (Jia and Zhang, arXiv 2310.10146).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..factors.resolvent import AUGMENTED, GRAM, LU, PIVOTED, SHIFTED
from ..operators.base import Operator
from .base import Correction
from .factored import FactoredMap

_MOST_TERMS = 16
# The least τ/‖A‖ at which refinement of a form's solves contracts well. LU's stands for none.
LEAST_SHIFT = {SHIFTED: 1e-12, LU: 1e-17, GRAM: 2e-7, AUGMENTED: 2e-7, PIVOTED: 1e-12}
END_OVER_SHIFT = 30  # b/τ: nearly as fast as τ = 0, and the gains span but three decades


@dataclass(frozen=True)
class CayleyMap(FactoredMap):
    shift: float  # τ

    name = "cayley"
    stored_as: ClassVar[dict[str, str]] = FactoredMap.stored_as | {"shift": "shift"}

    def angle(self, sigma: Any) -> Any:
        return 2 * np.arctan((np.maximum(sigma, 0.0) / self.shift) ** (self.power / 2))

    def value(self, theta: Any) -> Any:
        return np.minimum(self.shift * np.tan(theta / 2) ** (2 / self.power), self.bound)

    @property
    def side(self) -> int:
        return -1

    @property
    def pole(self) -> complex:
        return -(float(self.shift) ** self.power)

    def apply(self, operator: Operator, block: np.ndarray) -> np.ndarray:
        """M = τᵖ(H + τᵖ)⁻¹"""
        image = self.solve(operator, block)
        image *= -self.pole
        return image

    def gain(self, sigma: Any) -> Any:
        return 1 / (1 + (np.clip(sigma, 0.0, self.bound) / self.shift) ** self.power)

    def sides(self, gain: Any) -> tuple[Any, Any]:
        with np.errstate(divide="ignore", over="ignore"):
            sigma = self.shift * np.maximum(1 / gain - 1, 0.0) ** (1 / self.power)
        return (np.minimum(sigma, self.bound),) * 2

    @property
    def correction(self) -> Correction:
        return Correction.INVERSE if self.power == 2 else Correction.NONE

    def inverse(
        self,
        operator: Operator,
        errors: np.ndarray,
        edges: np.ndarray,
        attenuations: np.ndarray,
        deflate: Callable[[np.ndarray], None],
        watch: Any,
    ) -> np.ndarray:
        """q = (M + M² + … + Mᵈ)/τ², for which 1 − σ²q = Mᵈ."""
        edge = max(edges.min(), self.shift)
        needed = min(attenuations.min(), 0.5)
        terms = min(math.ceil(math.log(needed) / math.log(self.gain(edge))), _MOST_TERMS)
        term, steps, rough = errors, 0 * errors, replace(self, refinements=0)
        for index in range(terms):
            term = (rough if index else self).apply(operator, term)  # later terms add little
            deflate(term)
            steps += term
        steps /= self.shift**2
        return steps
