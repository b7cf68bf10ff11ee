"""The operator for a dense array on one process."""

import numpy as np

from ..linalg.blocks import combine, projections
from ..parallel.collective import Comm
from ..parallel.layout import Layout
from .base import Operator

_ENTRY_WORK = 0.5  # a dense multiply-add, in the time of a sparse one


class DenseOperator(Operator):
    """`array` is contiguous, in either order, and is read where it lies."""

    def __init__(self, array: np.ndarray, comm: Comm) -> None:
        rows, columns = (Layout.even(comm, size) for size in array.shape)
        super().__init__(rows, columns, array.dtype)
        self.array, self.bytes = array, array.nbytes
        self.product_work = _ENTRY_WORK * array.size * (4 if self.dtype.kind == "c" else 1)

    def _multiply(self, matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
        self.matvecs += block.shape[1]
        if matrix.flags.f_contiguous:
            image = np.empty((len(matrix), block.shape[1]), self.dtype, order="F")
            combine(image, [matrix], block)
            return image
        return np.asfortranarray(projections(self.comm, [matrix.T], block.conj()).conj())

    def apply(self, V: np.ndarray) -> np.ndarray:
        return self._multiply(self.array, V)

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._multiply(self.array.T, U.conj()).conj()
