"""Writing a matrix in the format that a file's name says."""

import gzip
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io
import scipy.sparse as sp

from .. import sparse
from ..errors import InputError
from ..files import folders, spreadsheet
from ..labels import Labels
from ..parallel import messages
from ..parallel.collective import Comm, agreed
from ..parallel.machine import memory_of_one_reader
from ..parallel.rows import RowMatrix
from .limits import require_fit
from .petsc_writer import require_new, write_matrix

Writer = Callable[[IO[bytes], sp.csr_array, Labels], object]


def _matrix_market(file: IO[bytes], matrix: sp.csr_array, _: Labels) -> None:
    scipy.io.mmwrite(file, matrix, precision=17, symmetry="general")


def _gzipped(file: IO[bytes], matrix: sp.csr_array, labels: Labels) -> None:
    with gzip.GzipFile("", "wb", 6, file) as packed:
        _matrix_market(packed, matrix, labels)  # type: ignore[arg-type]


def _table(separator: str) -> Writer:
    def write(file: IO[bytes], matrix: sp.csr_array, labels: Labels) -> None:
        if matrix.dtype.kind == "c":
            raise InputError("a table cannot hold complex entries: name a .mtx or .npz file")
        header = labels.columns and [*[""] * bool(labels.rows), *labels.columns]
        rows = (matrix[first : first + 256].toarray() for first in range(0, matrix.shape[0], 256))
        spreadsheet.write_table(file, header, labels.rows, rows, separator)

    return write


_WRITERS: dict[str, Writer] = {
    ".mtx": _matrix_market,
    ".mm": _matrix_market,
    ".mtx.gz": _gzipped,
    ".npz": lambda file, matrix, _: sp.save_npz(file, sparse.for_the_caller(matrix)),
    ".npy": lambda file, matrix, _: np.save(file, matrix.toarray()),
    ".mat": lambda file, matrix, _: scipy.io.savemat(file, {"A": matrix}),
    ".csv": _table(","),
    ".tsv": _table("\t"),
}
_DENSE = ".npy", ".csv", ".tsv"
_NOT_WRITTEN = ".h5 .h5ad .hdf5 .rb .hb .rua .txt .svm .libsvm .xlsx .gz .bz2 .xz .zip .tar"


def format_for(comm: Comm, path: Path) -> str | None:
    """The ending that names it; None for PETSc binary, which has no ending of its own."""
    require_new(comm, path)
    ending = next((ending for ending in _WRITERS if path.name.lower().endswith(ending)), None)
    if ending is None and path.suffix.lower() in _NOT_WRITTEN.split():
        raise InputError(
            f"{path.suffix} files are not written: end the name in .petsc, {', '.join(_WRITERS)}"
        )
    return ending


def write_as_named(path: Path, matrix: RowMatrix, labels: Labels) -> None:
    comm, (m, n) = matrix.comm, matrix.shape
    if (ending := format_for(comm, path)) is None:
        return write_matrix(path, matrix)
    entries = m * n // 5 if ending in _DENSE else comm.allreduce(matrix.local.nnz)
    with agreed(comm):
        require_fit((m, n), entries * (comm.rank == 0), memory_of_one_reader(), one_reader=True)
    parts = messages.gathered(comm, matrix.local)
    with folders.drafted(comm, path, folder=False) as draft, agreed(comm, f"write {path}"):
        if comm.rank == 0:
            with draft.open("wb") as file:
                _WRITERS[ending](file, sparse.stacked(parts), labels)
