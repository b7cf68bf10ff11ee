"""The augmented map: X = [0 Aᴴ; A 0]/η, whose eigenvalues are ±σ/η, for a bound η on ‖A‖.

σ has the angle π/2 + arcsin(σ/η), on half the range that the cross map gives it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.base import Operator
from ..operators.stored import ROW_WORK, StoredOperator
from ..parallel.assembled import augmented_matrix
from ..recurrences.base import Recurrence
from ..recurrences.blocks import BlockRecurrence
from ..recurrences.panels import ExplicitRecurrence
from .base import SpectralMap


@dataclass(frozen=True)
class AugmentedMap(SpectralMap):
    name = "augmented"
    is_stacked = True

    def angle(self, sigma: Any) -> Any:
        return math.pi / 2 + np.arcsin(np.clip(sigma, 0.0, self.bound) / self.bound)

    def value(self, theta: Any) -> Any:
        return self.bound * np.sin(np.maximum(theta - math.pi / 2, 0.0))

    @property
    def affine(self) -> tuple[float, float]:
        return 1 / self.bound, 0.0

    def recurrence(self, operator: Operator) -> Recurrence:
        if not isinstance(operator, StoredOperator):
            return BlockRecurrence(operator.augmented)
        return operator.kept(
            self.name, lambda: ExplicitRecurrence(augmented_matrix(operator.matrix))
        )

    def step_work(self, operator: Operator) -> float:
        rows = ROW_WORK * operator.columns.size * isinstance(operator, StoredOperator)
        return 2 * operator.product_work + rows
