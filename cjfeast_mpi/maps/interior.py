"""The interior map, for a narrow window around a centre c: θ = 2·arctan(|σᵖ − cᵖ|/w).

    M = w²((H − cᵖ)² + w²)⁻¹ = w·Im (H − cᵖ − iw)⁻¹

H is AᴴA with p = 2, or a semidefinite ±A with p = 1. A real shift would be singular on a value and
would need pivoting, whose fill cannot be predicted. This one is bounded, and needs none.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..operators.base import Operator
from .cayley import END_OVER_SHIFT, LEAST_SHIFT, CayleyMap
from .factored import FactoredMap


@dataclass(frozen=True)
class InteriorMap(FactoredMap):
    centre: float
    width: float  # w

    name = "interior"
    stored_as: ClassVar[dict[str, str]] = FactoredMap.stored_as | {
        "centre": "centre",
        "width": "width",
    }

    def _offset(self, sigma: Any) -> Any:
        return (
            np.clip(sigma, 0.0, self.bound) ** self.power - self.centre**self.power
        ) / self.width

    def _value(self, offset: Any) -> Any:
        shifted = np.maximum(self.centre**self.power + self.width * offset, 0.0)
        return np.minimum(shifted ** (1 / self.power), self.bound)

    def angle(self, sigma: Any) -> Any:
        return 2 * np.arctan(abs(self._offset(sigma)))

    def value(self, theta: Any) -> Any:
        """The greater of the two."""
        return self._value(np.tan(theta / 2))

    def window(self, a: float, b: float) -> tuple[float, float]:
        low, high = sorted(float(self.angle(end)) for end in (a, b))
        return 0.0 if a <= self.centre <= b else low, high

    def values(self, low: float, high: float) -> tuple[float, float]:
        return float(self._value(-np.tan(high / 2))), float(self.value(high))

    @property
    def side(self) -> int:
        return 0

    def from_zero(self, end: float) -> CayleyMap:
        """The same form of factorisation, for the values up to `end`."""
        shift = max(end / END_OVER_SHIFT, LEAST_SHIFT[self.form] * self.bound)
        return CayleyMap(self.bound, self.form, self.sign, self.solve_work, self.refinements, shift)

    def balanced_on(self, a: float, b: float) -> "InteriorMap":
        """With one gain at a and at b."""
        return replace(self, centre=((a**self.power + b**self.power) / 2) ** (1 / self.power))

    @property
    def pole(self) -> complex:
        return complex(self.centre**self.power, self.width)

    def apply(self, operator: Operator, block: np.ndarray) -> np.ndarray:
        image = self.solve(operator, block)
        if operator.dtype.kind != "c":
            return np.multiply(image.imag, self.width, order="F")
        return np.multiply(self.solve(operator, image, adjoint=True), self.width**2, order="F")

    def gain(self, sigma: Any) -> Any:
        return 1 / (1 + self._offset(sigma) ** 2)

    def sides(self, gain: Any) -> tuple[Any, Any]:
        with np.errstate(divide="ignore", over="ignore"):
            offset = np.sqrt(np.maximum(1 / gain - 1, 0.0))
        return self._value(-offset), self._value(offset)
