"""PETSc binary matrices of any integer width and scalar type. Each rank reads its own rows.

The format records neither. The first word gives away the integer width, and the scalar type is
the one under which the values end at the end of the file or at the next PETSc object.
"""

import io
from dataclasses import dataclass
from typing import IO

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix, working_type
from .limits import require_fit

MAT_ID, VEC_ID, DENSE = 1211216, 1211214, -1
_OBJECT_IDS = range(1211211, 1211226)
_DAMAGED = "the file is damaged, so write it again"


def integer_type(head: bytes) -> np.dtype | None:
    """That of a file which starts with a PETSc Mat or Vec."""
    for width in (4, 8):
        if len(head) >= width and int.from_bytes(head[:width], "big") in (MAT_ID, VEC_ID):
            return np.dtype(f">i{width}")
    return None


@dataclass(frozen=True)
class _File:
    file: IO[bytes]
    size: int
    integer: np.dtype

    def read(self, offset: int, dtype: np.dtype, count: int) -> np.ndarray:
        if offset + count * dtype.itemsize > self.size:
            raise InputError(
                "its header promises more than it holds: it is cut short, copy it again"
            )
        self.file.seek(offset)
        return np.frombuffer(self.file.read(count * dtype.itemsize), dtype)

    def scalar_type(self, offset: int, count: int) -> np.dtype:
        for scalar in map(np.dtype, (">f8", ">f4", ">c16")):
            end = offset + count * scalar.itemsize
            follows = end + self.integer.itemsize <= self.size
            if end == self.size or (
                follows and int(self.read(end, self.integer, 1)[0]) in _OBJECT_IDS
            ):
                single = scalar == ">f8" and _are_pairs(self.read(offset, scalar, min(count, 4096)))
                return np.dtype(">c8") if single else scalar
        raise InputError(
            f"its {count:,} values fit no scalar type: the file is cut short or has stray bytes "
            "at its end, so copy it again"
        )


def _are_pairs(doubles: np.ndarray) -> bool:
    """Whether these are complex singles: their second halves are floats like their first.

    The low bits of doubles would be zero or spread over all exponents.
    """
    first, second = (np.unique(doubles).view(">u4").reshape(-1, 2).T >> 23 & 0xFF).astype(int)
    first, second = first[(first > 0) & (second > 0)], second[(first > 0) & (second > 0)]
    return len(np.unique(second)) >= 4 and len(second) >= 12 and abs(first - second).max() <= 24


def read_petsc_binary(comm: Comm, file: IO[bytes], memory: float) -> RowMatrix:
    """Every rank has the same file open."""
    with agreed(comm, "read it"):
        file.seek(0)
        integer = integer_type(file.read(8))
        assert integer is not None
        source, width = _File(file, file.seek(0, io.SEEK_END), integer), integer.itemsize
        if source.read(0, integer, 1)[0] == VEC_ID:
            raise InputError("it starts with a PETSc Vec: write the Mat first, or alone")
        _, m, n, stated = map(int, source.read(0, integer, 4))
        count = m * n if stated == DENSE else stated
        if min(m, n, count) < 0:
            raise InputError(f"its header has a negative size: {_DAMAGED}")
        values_at = (4 + (0 if stated == DENSE else m + count)) * width
        scalar = source.scalar_type(values_at, count)
        require_fit((m, n), count, memory, one_reader=False)
        rows = Layout.even(comm, m)
        lengths = np.full(rows.local_size, n)
        if stated != DENSE:
            lengths = source.read((4 + rows.start) * width, integer, rows.local_size).astype(
                np.int64
            )
        if ((lengths < 0) | (lengths > count)).any():
            raise InputError(f"a row has an impossible length: {_DAMAGED}")

    entries = Layout.of(comm, int(lengths.sum()))
    with agreed(comm, "read it"):
        if entries.size != count:
            raise InputError(f"its rows have {entries.size:,} entries, not {count:,}: {_DAMAGED}")
        if stated == DENSE:
            columns = np.tile(np.arange(n), rows.local_size)
        else:
            columns = source.read((4 + m + entries.start) * width, integer, entries.local_size)
        if ((columns < 0) | (columns >= n)).any():
            raise InputError(f"a column index lies outside 0 to {n - 1}: {_DAMAGED}")
        values = source.read(
            values_at + entries.start * scalar.itemsize, scalar, entries.local_size
        )
    with np.errstate(invalid="ignore"):  # NaN is reported later, with its place
        values = values.astype(working_type(scalar))
    arrays = (
        values,
        columns.astype(columns.dtype.newbyteorder("=")),
        np.append(0, np.cumsum(lengths)),
    )
    local = sp.csr_matrix(arrays, shape=(rows.local_size, n))
    local.sum_duplicates()
    return RowMatrix(local, rows, Layout.even(comm, n))
