"""The operator sign·W⁻¹B − origin, which is Hermitian in the inner product of W."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .. import sparse
from ..linalg.metric import Metric
from ..operators.base import Operator
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from .weight import Weight


class FramedOperator(Operator):
    """An eigenproblem has no left vectors, so this has no rows for them.

    The origin is never added to B, whose small eigenvalues it could drown.
    """

    def __init__(self, B: Operator, metric: Metric, sign: int = 1, origin: float = 0.0) -> None:
        super().__init__(Layout.even(B.comm, 0), B.columns, B.dtype)
        self.B, self.column_metric, self.sign, self.origin = B, metric, sign, origin
        self.parts = [B, metric.operator] if isinstance(metric, Weight) else [B]
        self.column_numbers, self.panel_columns = B.column_numbers, B.panel_columns
        self.halo_rows, self.neighbours = B.halo_rows, B.neighbours
        self.pass_overhead = B.pass_overhead
        self.is_hermitian, self.entries = True, B.entries
        self.is_stored = all(part.is_stored for part in self.parts)
        self.product_work = sum(part.product_work for part in self.parts)
        self.division_work = metric.division_work
        self.bytes = sum(part.bytes for part in self.parts)

    def paired(self, V: np.ndarray) -> np.ndarray:
        self.matvecs += V.shape[1]
        image = self.B.apply(V)
        return image if self.sign > 0 else np.negative(image, out=image)

    def apply(self, V: np.ndarray) -> np.ndarray:
        image = self.column_metric.divided(self.paired(V))
        if self.origin:
            image -= self.origin * V
        return image

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self.apply(U)

    def cross(self, V: np.ndarray) -> np.ndarray:
        if self.origin or not self.column_metric.is_euclidean:
            return super().cross(V)
        self.matvecs += 2 * V.shape[1]
        return self.B.cross(V)

    def shifted(self, z: complex, sign: int = 1) -> RowMatrix:
        shift, sign = z + sign * self.origin, sign * self.sign
        if len(self.parts) == 1:
            return self.B.shifted(shift, sign)
        B, W = (part.shifted(0.0).local for part in self.parts)
        local = B - shift * W if sign > 0 else -shift * W - B
        return RowMatrix(sparse.csr(local), self.columns, self.columns)

    def pattern(self) -> sp.csr_array:
        first, *others = (part.pattern() for part in self.parts)
        return sum(others, first)

    def copied(self, copy: Callable[[Operator], Operator | None]) -> Operator | None:
        B, *W = map(copy, self.parts)
        if B is None:
            return None
        metric = self.column_metric
        own = metric.on(W[0]) if isinstance(metric, Weight) and W[0] else Metric(B.comm)
        return FramedOperator(B, own, self.sign, self.origin)

    def close(self) -> None:
        self.B.close()
        self.column_metric.close()
        super().close()
