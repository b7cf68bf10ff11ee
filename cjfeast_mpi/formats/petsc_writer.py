"""Writing PETSc binary files, with this PETSc's integers, from any scalar type."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.folders import drafted
from ..files.shared_file import writing
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from ..petsc import bindings
from .petsc_binary import DENSE, MAT_ID, VEC_ID


def require_new(comm: Comm, path: Path) -> None:
    with agreed(comm):
        if comm.rank == 0 and os.path.lexists(path):
            raise InputError(f"{path} exists already: remove it, or name a new file")


def _types(dtype: np.dtype, largest: int) -> tuple[np.dtype, np.dtype]:
    """The narrowest types, from this PETSc's own up, that hold the data."""
    integer, scalar = np.int32, np.float64  # PETSc's defaults
    if bindings.is_installed():
        from ..petsc.library import PETSc

        integer, scalar = PETSc.IntType, PETSc.ScalarType
    index = np.dtype(integer if largest < 2**31 else np.int64)
    return index.newbyteorder(">"), np.result_type(dtype, scalar).newbyteorder(">")


@contextmanager
def _new_file(
    comm: Comm, path: Path, header: bytes, size: int
) -> Iterator[Callable[[int, np.ndarray], None]]:
    require_new(comm, path)
    with drafted(comm, path, folder=False) as draft, writing(comm, draft, header, size) as write:
        yield write


def write_matrix(path: Path, matrix: RowMatrix) -> None:
    (m, n), local = matrix.shape, matrix.local.sorted_indices()
    entries = Layout.of(matrix.comm, local.nnz)
    integer, scalar = _types(matrix.dtype, max(m, n, entries.size))
    width, header = integer.itemsize, np.array([MAT_ID, m, n, entries.size], integer).tobytes()
    values_at = (4 + m + entries.size) * width
    with _new_file(matrix.comm, path, header, values_at + entries.size * scalar.itemsize) as write:
        write((4 + matrix.rows.start) * width, np.diff(local.indptr).astype(integer))
        write((4 + m + entries.start) * width, local.indices.astype(integer))
        write(values_at + entries.start * scalar.itemsize, local.data.astype(scalar))


def write_triplets(
    path: Path, s: np.ndarray, blocks: list[np.ndarray], layouts: list[Layout]
) -> None:
    comm, count = layouts[0].comm, len(s)
    integer, scalar = _types(blocks[0].dtype, max(layout.size for layout in layouts))
    vec = np.array([VEC_ID, count], integer).tobytes() + s.astype(scalar).tobytes()
    head, row = 4 * integer.itemsize, count * scalar.itemsize
    offsets = np.cumsum([len(vec), *(head + layout.size * row for layout in layouts)]).tolist()
    with _new_file(comm, path, vec, offsets[-1]) as write:
        for offset, block, layout in zip(offsets, blocks, layouts, strict=False):
            header = np.array([MAT_ID, layout.size, count, DENSE], integer)
            write(offset, header[: 4 if comm.rank == 0 else 0])
            write(offset + head + layout.start * row, block.astype(scalar, order="C"))
