"""The cross map below a few far greater values, which would drown the rest in a sharp filter.

The outliers' vectors are locked, and a filter must be given the operator `without` them.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..operators.base import Operator
from ..operators.deflated import DeflatedOperator, deflation_work
from .cross import CrossMap


@dataclass(frozen=True)
class DeflatedMap(CrossMap):
    border: float  # between the outliers and the other values
    outliers: int

    name, deflates = "deflated", True
    stored_as: ClassVar[dict[str, str]] = CrossMap.stored_as | {
        "border": "border",
        "outliers": "outliers",
    }

    def is_outlier(self, sigma: Any) -> Any:
        return sigma > self.border

    def without(self, operator: Operator, outliers: np.ndarray) -> Operator:
        return DeflatedOperator(operator, outliers)

    def step_work(self, operator: Operator) -> float:
        products = 2 * (operator.product_work + operator.division_work)
        return products + deflation_work(operator, self.outliers)
