"""The cross map below a few far greater values, which would drown the rest in a sharp filter.

Their vectors are locked, and whoever applies a filter must hand it a `DeflatedOperator`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from ..operators.base import CALL_WORK, Operator
from .cross import CrossMap

_ROW_WORK = 45  # of a step of the recurrence in NumPy, in the time of a sparse multiply-add


@dataclass(frozen=True)
class DeflatedMap(CrossMap):
    ceiling: float  # between the outliers and the other values
    outliers: int

    name = "deflated"
    stored_as: ClassVar[dict[str, str]] = CrossMap.stored_as | {
        "ceiling": "ceiling",
        "outliers": "outliers",
    }

    def is_outlier(self, sigma: Any) -> Any:
        return sigma > self.ceiling

    def step_work(self, operator: Operator) -> float:
        parts = operator.dtype.itemsize // 8
        projection = operator.columns.size * parts * (_ROW_WORK + parts * self.outliers)
        return 2 * (operator.product_work + operator.division_work) + projection + CALL_WORK
