"""An operator less a matrix of rank one, which is never formed."""

import numpy as np

from .. import kernel
from ..linalg.blocks import subtract
from ..parallel.collective import total
from .base import CALL_WORK, Operator
from .stored import StoredOperator


class CentredOperator(Operator):
    """B − left·rightᴴ. The two vectors are laid out like the rows and the columns of B."""

    def __init__(self, inner: Operator, left: np.ndarray, right: np.ndarray) -> None:
        super().__init__(inner.rows, inner.columns, inner.dtype)
        self.inner, self.left, self.right = inner, left.astype(self.dtype), right.astype(self.dtype)
        self.row_numbers, self.column_numbers = inner.row_numbers, inner.column_numbers
        self.halo_rows, self.neighbours, self.bytes = inner.halo_rows, inner.neighbours, inner.bytes
        self.pass_overhead, self.single_from = inner.pass_overhead, inner.single_from
        self._on_panel: np.ndarray | None = None
        own_work = 4 * (self.rows.size + self.columns.size) + CALL_WORK
        self.product_work = inner.product_work + own_work

    def _less(self, image: np.ndarray, along: np.ndarray, weights: np.ndarray) -> np.ndarray:
        self.matvecs += image.shape[1]
        subtract(image, along[:, None], total(self.comm, weights)[None])
        return image

    def apply(self, V: np.ndarray) -> np.ndarray:
        return self._less(self.inner.apply(V), self.left, self.right.conj() @ V)

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._less(self.inner.adjoint(U), self.right, self.left.conj() @ U)

    def cross(self, V: np.ndarray, mode: int = kernel.NORMAL) -> np.ndarray:
        if not isinstance(self.inner, StoredOperator) or self.dtype.kind == "c":
            return super().cross(V)
        if self._on_panel is None:
            self._on_panel = self.inner.on_panel(self.right)
        self.matvecs += 2 * V.shape[1]
        return self.inner.centred_cross(V, self.left, self._on_panel, mode)

    def single_cross(self, V: np.ndarray) -> np.ndarray:
        return self.cross(V, kernel.SINGLE_NORMAL)

    def close(self) -> None:
        self.inner.close()
        super().close()
