"""PETSc binary matrices of any integer width and scalar type. Each rank reads its own rows.

The format records neither. The first word gives away the integer width, and the scalar type is
the one under which the values end at the end of the file or at the next PETSc object.
"""

import io
from dataclasses import dataclass
from typing import IO

import numpy as np

from .. import sparse
from ..errors import InputError
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from ..spelling import option
from . import petsc_scalars as scalars
from .limits import require_fit

MAT_ID, VEC_ID, DENSE = 1211216, 1211214, -1
_TOO_MANY_TO_STATE = 2**31 - 1  # a 32-bit PETSc's count of entries, when it has more
_BYTE, _SAMPLED_VALUES = np.dtype(np.uint8), 4096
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

    def scalar_type(self, offset: int, count: int, given: str | None) -> str:
        for scalar in [given] if given else scalars.SIZES:
            size = scalars.SIZES[scalar]
            end = offset + count * size
            follows = end + self.integer.itemsize <= self.size
            if end == self.size or (
                follows and int(self.read(end, self.integer, 1)[0]) in _OBJECT_IDS
            ):
                sample = self.read(offset, _BYTE, size * min(count, _SAMPLED_VALUES))
                return given or scalars.told_apart(sample, scalar)
        if given:
            raise InputError(
                f"its {count:,} values do not have the size of {given}: check {option('scalar')}"
            )
        raise InputError(
            f"its {count:,} values fit no scalar type: the file is cut short or has stray bytes "
            "at its end, so copy it again"
        )


def mapped_dense(file: IO[bytes], scalar: str | None) -> np.ndarray | None:
    """The matrix, if it is stored densely in a type that NumPy has."""
    file.seek(0)
    integer = integer_type(file.read(8))
    assert integer is not None
    source, start = _File(file, file.seek(0, io.SEEK_END), integer), 4 * integer.itemsize
    kind, m, n, stated = map(int, source.read(0, integer, 4))
    if (kind, stated) != (MAT_ID, DENSE) or min(m, n) <= 0:
        return None
    if (scalar := source.scalar_type(start, m * n, scalar)) in scalars.QUADRUPLE:
        return None
    return np.memmap(file.name, np.dtype(scalar).newbyteorder(">"), "r", start, (m, n))


def read_petsc_binary(comm: Comm, file: IO[bytes], memory: float, scalar: str | None) -> RowMatrix:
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
        require_fit((m, n), 0, memory, one_reader=False)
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
        count = entries.size if stated == _TOO_MANY_TO_STATE else count
        if entries.size != count:
            raise InputError(f"its rows have {entries.size:,} entries, not {count:,}: {_DAMAGED}")
        values_at = (4 + (0 if stated == DENSE else m + count)) * width
        scalar = source.scalar_type(values_at, count, scalar)
        require_fit((m, n), count, memory, one_reader=False)
        if stated == DENSE:
            columns = np.tile(np.arange(n), rows.local_size)
        else:
            columns = source.read((4 + m + entries.start) * width, integer, entries.local_size)
        if ((columns < 0) | (columns >= n)).any():
            raise InputError(f"a column index lies outside 0 to {n - 1}: {_DAMAGED}")
        size = scalars.SIZES[scalar]
        raw = source.read(values_at + entries.start * size, _BYTE, entries.local_size * size)
    arrays = (
        scalars.decoded(raw, scalar),
        columns.astype(columns.dtype.newbyteorder("=")),
        np.append(0, np.cumsum(lengths)),
    )
    local = sparse.csr(arrays, shape=(rows.local_size, n))
    local.sum_duplicates()
    return RowMatrix(local, rows, Layout.even(comm, n))
