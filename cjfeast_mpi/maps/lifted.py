"""The Hermitian map above a few far lower values, such as deep bound states; see deflated.py.

Zero is the peak of a filter here, so the outliers are lifted to the top of the spectrum.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..operators.base import Operator
from ..operators.deflated import LiftedOperator, deflation_work
from .hermitian import HermitianMap


@dataclass(frozen=True)
class LiftedMap(HermitianMap):
    border: float  # between the outliers and the other values
    outliers: int

    name, deflates = "lifted", True
    stored_as: ClassVar[dict[str, str]] = HermitianMap.stored_as | {
        "border": "border",
        "outliers": "outliers",
    }

    def is_outlier(self, sigma: Any) -> Any:
        return sigma < self.border

    def without(self, operator: Operator, outliers: np.ndarray) -> Operator:
        return LiftedOperator(operator, outliers, self.sign * self.bound)

    def step_work(self, operator: Operator) -> float:
        return super().step_work(operator) + deflation_work(operator, self.outliers)
