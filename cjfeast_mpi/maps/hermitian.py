"""The Hermitian map: X is ±A itself, scaled, for A = Aᴴ. Then σ = |λ| and u = ±v.

With the eigenvalues λ of sign·A in [lowest, η], the angle is 2·arcsin √((λ − lowest)/(η − lowest)).
If `lowest` is near zero, a small value has the angle 2√(σ/η) where the cross map gives it 2σ/η.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..operators.base import Operator
from ..operators.stored import ROW_WORK
from ..recurrences.base import Recurrence
from ..recurrences.blocks import BlockRecurrence
from ..recurrences.panels import ExplicitRecurrence
from .base import SpectralMap


@dataclass(frozen=True)
class HermitianMap(SpectralMap):
    sign: int
    lowest: float

    name = "hermitian"
    is_signed = True
    stored_as: ClassVar[dict[str, str]] = {"bound": "bound", "sign": "sign", "lowest": "lowest"}

    def angle(self, sigma: Any) -> Any:
        """That of the eigenvalue `sigma`, which may be negative."""
        share = (np.clip(sigma, self.lowest, self.bound) - self.lowest) / (self.bound - self.lowest)
        return 2 * np.arcsin(np.sqrt(share))

    def value(self, theta: Any) -> Any:
        return self.lowest + (self.bound - self.lowest) * np.sin(theta / 2) ** 2

    def window(self, a: float, b: float) -> tuple[float, float]:
        """From −b, unless no negative eigenvalue can be as large as a."""
        return float(self.angle(a if self.is_one_signed(a) else -b)), float(self.angle(b))

    def values(self, low: float, high: float) -> tuple[float, float]:
        first, last = float(self.value(low)), float(self.value(high))
        return max(first, -last, 0.0), max(last, -first)

    def is_one_signed(self, a: float) -> bool:
        return self.lowest >= 0 or a > -self.lowest

    @property
    def power(self) -> int:
        return 1

    @property
    def eigenvalue_sign(self) -> int:
        return self.sign

    @property
    def least_value(self) -> float:
        return self.lowest

    @property
    def affine(self) -> tuple[float, float]:
        span = self.bound - self.lowest
        return 2 * self.sign / span, -(self.bound + self.lowest) / span

    def recurrence(self, operator: Operator) -> Recurrence:
        return recurrence_of(operator)

    def step_work(self, operator: Operator) -> float:
        rows = ROW_WORK * operator.columns.size * operator.is_stored
        return operator.product_work + operator.division_work + rows / 2

    @property
    def products_per_step(self) -> int:
        return 1

    @property
    def side(self) -> int:
        return -1

    def apply(self, operator: Operator, block: np.ndarray) -> np.ndarray:
        """M = η − sign·A, for Lanczos on a semidefinite matrix itself."""
        image = operator.apply(block)
        image *= -self.sign
        image += self.bound * block
        return image

    def gain(self, sigma: Any) -> Any:
        return self.bound - np.minimum(sigma, self.bound)

    def sides(self, gain: Any) -> tuple[Any, Any]:
        return (np.maximum(self.bound - gain, 0.0),) * 2


def recurrence_of(operator: Operator) -> Recurrence:
    """On a Hermitian operator itself."""
    if not (operator.is_stored and operator.column_metric.is_euclidean):
        return BlockRecurrence(operator.apply, operator.column_metric)
    origin = operator.origin
    return operator.kept(
        HermitianMap.name, lambda: ExplicitRecurrence(operator.shifted(-origin), origin)
    )
