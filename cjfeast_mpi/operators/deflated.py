"""An operator without some of its largest singular values, whose right vectors are known."""

import numpy as np

from .base import Operator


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
