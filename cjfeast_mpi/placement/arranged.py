"""A matrix whose rows and columns may have moved."""

from dataclasses import dataclass

import numpy as np

from .. import kernel
from ..parallel.rows import RowMatrix

_ENTRIES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Arranged:
    """A matrix with the caller's numbers for this rank's rows and columns."""

    matrix: RowMatrix
    row_numbers: np.ndarray
    column_numbers: np.ndarray

    @classmethod
    def as_it_is(cls, matrix: RowMatrix) -> "Arranged":
        return cls(matrix, matrix.rows.numbers(), matrix.columns.numbers())

    def adjoint(self) -> "Arranged":
        return Arranged(self.matrix.adjoint(), self.column_numbers, self.row_numbers)

    def has_full_diagonal(self) -> bool:
        matrix = self.matrix
        is_full = not matrix.rows.local_size or matrix.local.diagonal(matrix.rows.start).all()
        return all(matrix.comm.allgather(bool(is_full)))

    def is_hermitian(self) -> bool:
        """Exactly, by a checksum of the entries in their places and in the mirrored ones."""
        matrix, (m, n) = self.matrix, self.matrix.shape
        if m != n or m >= 2**31:
            return False
        # A first row that differs from the first column settles it in one pass over the indices.
        if m and _first_row_is_unlike_its_column(matrix):
            return False
        numbers = (
            kernel.checksum(x, np.zeros(len(x))) for x in (self.row_numbers, self.column_numbers)
        )
        if matrix.comm.allreduce(next(numbers) - next(numbers)) % 2**64:
            return False  # it was trimmed to other rows than columns
        local, rows, difference = matrix.local, matrix.entry_rows(), 0
        for first in range(0, local.nnz, _ENTRIES_AT_ONCE):
            part = slice(first, first + _ENTRIES_AT_ONCE)
            stored = local.data[part] != 0
            i, j = (index[part][stored].astype(np.int64) for index in (rows, local.indices))
            values = local.data[part][stored]
            # Adding zero turns the −0 that a conjugation may leave into 0.
            difference += kernel.checksum(i * n + j, values + 0.0)
            difference -= kernel.checksum(j * n + i, values.conj() + 0.0)
        return matrix.comm.allreduce(difference) % 2**64 == 0


def _first_row_is_unlike_its_column(matrix: RowMatrix) -> bool:
    local = matrix.local
    row = local.data[: local.indptr[1] if matrix.rows.start == 0 < matrix.rows.stop else 0]
    column = local.data[local.indices == 0].conj() + 0.0
    mine, theirs = (
        kernel.checksum(np.zeros(len(x)), x) for x in (row[row != 0] + 0.0, column[column != 0])
    )
    return matrix.comm.allreduce(mine - theirs) % 2**64 != 0
