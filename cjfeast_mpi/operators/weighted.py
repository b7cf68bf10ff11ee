"""An operator between two spaces that have inner products of their own."""

import numpy as np

from ..linalg.metric import Metric
from .base import Operator


class WeightedOperator(Operator):
    """v ↦ ACv, whose adjoint in the products of R and C is u ↦ AᴴRu."""

    def __init__(self, inner: Operator, R: Metric, C: Metric) -> None:
        super().__init__(inner.rows, inner.columns, inner.dtype)
        self.inner, self.row_metric, self.column_metric = inner, R, C
        self.row_numbers, self.column_numbers = inner.row_numbers, inner.column_numbers
        self.halo_rows, self.neighbours, self.bytes = inner.halo_rows, inner.neighbours, inner.bytes
        self.pass_overhead, self.rounding = inner.pass_overhead, inner.rounding
        self.product_work = inner.product_work + (R.product_work + C.product_work) / 2

    def apply(self, V: np.ndarray) -> np.ndarray:
        self.matvecs += V.shape[1]
        return self.inner.apply(self.column_metric.weighed(V))

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        self.matvecs += U.shape[1]
        return self.inner.adjoint(self.row_metric.weighed(U))

    def close(self) -> None:
        self.inner.close()
        self.row_metric.close()
        self.column_metric.close()
        super().close()
