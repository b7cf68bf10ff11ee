"""The operator for a dense array."""

import math

import numpy as np

from .. import kernel
from ..constants import BLOCK, DWARFING, LEAST_SINGLE_TOL
from ..linalg.small import length_of
from ..parallel.collective import from_root, largest, total_on_root
from ..parallel.keys import key_of_sums
from ..parallel.layout import Layout
from .base import Operator
from .table import Table

# For one entry, in the time of a sparse multiply-add: a dense one; and bringing the entry from the
# memory, through a conversion by NumPy, or from a disk of 500 MB/s. The last two are for a byte.
_ENTRY_WORK, _CONVERSION_WORK = 0.35, 7.0
_MEMORY_WORK, _DISK_WORK = 0.15, 14.0
_WIDEST_PANEL = 64
_FEWEST_FOR_RANK_ONE = 300  # columns; a shorter row takes less to centre than its image does


class DenseOperator(Operator):
    """`table` holds this rank's rows. Rank 0 has the right vectors."""

    passes: int

    def __init__(self, table: Table, rows: Layout, frobenius: float = 0.0) -> None:
        columns, itemsize = table.array.shape[1], table.array.dtype.itemsize
        super().__init__(rows, Layout.on_root(rows.comm, columns), table.dtype)
        self.table, self.frobenius, self.passes = table, frobenius, 1  # the moments took the first
        self._multiplied, self._mean_norm = table, math.inf  # finite while `_consider_mean` may act
        if table.mean is not None and table.suits_kernel and columns >= _FEWEST_FOR_RANK_ONE:
            self._mean_norm = table.mean_norm()
        self.halo_rows, self.neighbours = (columns, 1) if self.comm.size > 1 else (0, 0)
        self.panel_columns, entries = _WIDEST_PANEL, rows.size * columns
        self.bytes = 0 if table.piece_bytes else entries * itemsize
        if not largest(self.comm, int(table.single_type is None)):
            self.single_from = LEAST_SINGLE_TOL

        reading = itemsize * (_DISK_WORK if table.piece_bytes else _MEMORY_WORK)
        reading = largest(self.comm, reading + _CONVERSION_WORK * (not table.suits_kernel))
        work = _ENTRY_WORK * (4 if self.dtype.kind == "c" else 1)
        self.pass_overhead = reading / (2 * work)
        self.product_work = entries * (work + reading / (2 * BLOCK))  # in a whole block

    def _multiply(
        self,
        V: np.ndarray | None,
        image: np.ndarray | None,
        adds: bool,
        dtype: np.dtype | None = None,
    ) -> np.ndarray:
        width = next(block for block in (V, image) if block is not None).shape[1]
        if not width:
            return self.new_right(0)
        self.matvecs += width * ((V is not None) + adds)
        self.passes += 1
        if V is not None and self.comm.size > 1:
            whole = np.empty((width, self.columns.size), self.dtype) if self.comm.rank else V.T
            V = from_root(self.comm, np.ascontiguousarray(whole)).T
        with self.table.reading(self.comm):
            own = self._multiplied.multiply(V, image, adds, dtype or self.dtype)
        if self._mean_norm < math.inf and V is not None and adds:
            self._consider_mean(V, own)
        return total_on_root(self.comm, own.T).T[: self.columns.local_size] if adds else own

    def _consider_mean(self, V: np.ndarray, cross: np.ndarray) -> None:
        """Take it off the products, not the entries, once they show that little would cancel.

        For this rank's rows T and any v, ‖T‖² ≥ ‖TᴴTv‖/‖v‖.
        """
        pairs = zip(map(length_of, V.T), map(length_of, cross.T), strict=True)
        if any(DWARFING * math.sqrt(z) > self._mean_norm * math.sqrt(v) for v, z in pairs):
            self._multiplied, self._mean_norm = self.table.centred_by_rank_one(), math.inf

    def apply(self, V: np.ndarray) -> np.ndarray:
        self._multiply(V, U := self.new_left(V.shape[1]), False)
        return U

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._multiply(None, kernel.column_major(U), True)

    def cross(self, V: np.ndarray) -> np.ndarray:
        return self._multiply(V, None, True)

    def single_cross(self, V: np.ndarray) -> np.ndarray:
        return self._multiply(V, None, True, self.table.single_type)

    def image_and_cross(self, V: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        image = self.new_left(V.shape[1])
        return image, self._multiply(V, image, True)

    def entries_key(self) -> int:
        self.passes += 1
        with self.table.reading(self.comm):
            own = self.table.sums_of_bits()
        return key_of_sums(self.comm, own)

    def gram(self, is_single: bool) -> np.ndarray:
        """The lower triangle of AᴴA, of which rank 0 gets the sum."""
        self.passes += 1
        dtype = self.table.single_type if is_single else None
        with self.table.reading(self.comm):
            own = self.table.gram(dtype or self.dtype)
        return total_on_root(self.comm, own.T).T
