"""Operators in which some known vectors have had their values moved out of a filter's way."""

import numpy as np

from ..linalg.blocks import subtract
from .base import CALL_WORK, Operator

_ROW_WORK = 45  # of a step of the recurrence in NumPy, in the time of a sparse multiply-add


def deflation_work(operator: Operator, count: int) -> float:
    """What deflating so many vectors adds to a step of a filter, in multiply-adds."""
    parts = operator.dtype.itemsize // 8
    return operator.columns.size * parts * (_ROW_WORK + parts * count) + CALL_WORK


class DeflatedOperator(Operator):
    """A(I − ZZᴴ), for right vectors that are orthogonal to Z but for rounding.

    The inner operator counts the products.
    """

    def __init__(self, inner: Operator, Z: np.ndarray) -> None:
        super().__init__(inner.rows, inner.columns, inner.dtype)
        self.inner, self.Z, self.column_metric = inner, Z, inner.column_metric
        self.panel_columns, self.product_work = inner.panel_columns, inner.product_work

    def _projected(self, V: np.ndarray) -> np.ndarray:
        self.column_metric.project_out(V, self.Z)
        return V

    def apply(self, V: np.ndarray) -> np.ndarray:
        return self.inner.apply(V)

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._projected(self.inner.adjoint(U))

    def cross(self, V: np.ndarray) -> np.ndarray:
        return self._projected(self.inner.cross(V))


class LiftedOperator(DeflatedOperator):
    """A Hermitian operator whose eigenvectors Z all have one new `value`."""

    def __init__(self, inner: Operator, Z: np.ndarray, value: float) -> None:
        super().__init__(inner, Z)
        self.value = value

    def apply(self, V: np.ndarray) -> np.ndarray:
        image = self.inner.apply(V)
        subtract(image, self.Z, self.column_metric.inner(self.Z, image - self.value * V))
        return image

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self.apply(U)

    def cross(self, V: np.ndarray) -> np.ndarray:
        return self.apply(self.apply(V))
