"""The operator for a dense array."""

import numpy as np

from ..linalg.blocks import combine, cross_in_one_pass, projections
from ..parallel.collective import from_root, total_on_root
from ..parallel.layout import Layout
from ..parallel.one_process import ONE_PROCESS
from .base import Operator

_ENTRY_WORK = 0.5  # a dense multiply-add, in the time of a sparse one


class DenseOperator(Operator):
    """`array` holds this rank's rows, and is read where it lies. Rank 0 has the right vectors."""

    def __init__(self, array: np.ndarray, rows: Layout) -> None:
        super().__init__(rows, Layout.on_root(rows.comm, array.shape[1]), array.dtype)
        entries = rows.size * array.shape[1]
        self.array, self.bytes = array, entries * array.itemsize
        self.product_work = _ENTRY_WORK * entries * (4 if self.dtype.kind == "c" else 1)
        self.halo_rows, self.neighbours = (array.shape[1], 1) if self.comm.size > 1 else (0, 0)

    def _multiply(self, matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
        if matrix.strides[0] == matrix.itemsize:
            image = np.empty((len(matrix), block.shape[1]), self.dtype, order="F")
            combine(image, [matrix], block)
            return image
        return np.asfortranarray(projections(ONE_PROCESS, [matrix.T], block.conj()).conj())

    def _fetched(self, V: np.ndarray) -> np.ndarray:
        if self.comm.size == 1:
            return V
        whole = np.empty(V.shape[1:] + self.array.shape[1:], self.dtype) if self.comm.rank else V.T
        return from_root(self.comm, np.ascontiguousarray(whole)).T

    def _summed(self, own: np.ndarray) -> np.ndarray:
        return total_on_root(self.comm, own.T).T[: self.columns.local_size]

    def _own_adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._multiply(self.array.T, U.conj()).conj()

    def apply(self, V: np.ndarray) -> np.ndarray:
        self.matvecs += V.shape[1]
        return self._multiply(self.array, self._fetched(V))

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        self.matvecs += U.shape[1]
        return self._summed(self._own_adjoint(U))

    def cross(self, V: np.ndarray) -> np.ndarray:
        self.matvecs += 2 * V.shape[1]
        if (own := cross_in_one_pass(self.array, V := self._fetched(V))) is None:
            own = self._own_adjoint(self._multiply(self.array, V))
        return self._summed(own)
