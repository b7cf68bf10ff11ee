"""A matrix from a name: the gallery, or a file of any supported format, told by its content."""

import io
import os
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import gallery
from ..errors import InputError, RefusedError
from ..files.npy import mapped
from ..labels import Labels
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.machine import memory_of_one_reader, memory_per_rank
from ..parallel.messages import broadcast
from ..parallel.one_process import ONE_PROCESS
from ..parallel.rows import RowMatrix, index_type
from . import containers, hdf5, octave, packaging, single_cells, text
from .entries import Entries
from .entry_lists import LIBSVM, read_libsvm
from .harwell_boeing import TYPE_LINE, read_harwell_boeing
from .hints import Hints
from .limits import require_fit
from .matrix_market import BANNER, read_matrix_market
from .petsc_binary import integer_type, read_petsc_binary
from .table_layout import NotATable
from .tables import read_table

HEAD = 4096
NPY = b"\x93NUMPY"
_UNKNOWN = (
    "its content is none of Matrix Market (line 1 starts with %%MatrixMarket), a table or list of "
    "numbers, Harwell- or Rutherford-Boeing, PETSc binary, MATLAB, Octave, HDF5, .npz and .npy: "
    "save it as one of them"
)


@dataclass(frozen=True)
class Loaded:
    matrix: RowMatrix
    labels: Labels = field(default_factory=Labels)
    notes: list[str] = field(default_factory=list)  # on how the file was understood


def read_matrix(comm: Comm, name: str, variable: str | None = None, **hints: Any) -> RowMatrix:
    return load(comm, name, Hints.of(variable=variable, **hints)).matrix


def load(comm: Comm, name: str, hints: Hints) -> Loaded:
    """Collective. Rank 0's view of the file counts; other ranks help where they see it too."""
    memory = memory_per_rank(comm) * comm.size
    if name.startswith(gallery.PREFIX):
        model = gallery.model(name)
        require_fit(model.shape, model.shape[0] * model.entries_per_row, memory, one_reader=False)
        rows = Layout.even(comm, model.shape[0])
        return Loaded(RowMatrix.from_rows(comm, model.rows(rows.start, rows.stop)))
    try:
        if (
            name != "-"
            and is_shared(comm, Path(name), _can_be_read_in_parts)
            and not hints.encoding
        ):
            with open(name, "rb") as file:
                return Loaded(_spread(comm, _read_in_parts(comm, file, hints, memory)))
        found: Entries | None = None
        with agreed(comm, "read it"):
            if comm.rank == 0:
                found = _read_named(name, hints)
        outline = found and (found.shape, found.values.dtype, found.labels, found.notes)
        shape, dtype, labels, notes = broadcast(comm, outline)
        nowhere = np.empty(0, np.int64)
        matrix = _spread(comm, found or Entries(shape, nowhere, nowhere, np.empty(0, dtype)))
        return Loaded(matrix, labels, notes)
    except InputError as error:
        hint = ": check the path" if "No such file" in str(error) else ""
        raise type(error)(f"{'standard input' if name == '-' else name}: {error}{hint}") from None


def _can_be_read_in_parts(head: bytes) -> bool:
    plain = BANNER.match(head) and not packaging.has_bare_returns(head)
    return bool(plain or integer_type(head) or head.startswith(NPY))


def is_shared(comm: Comm, path: Path, is_of_its_kind: Callable[[bytes], bool]) -> bool:
    """Whether every rank sees the same file there, and its first bytes are of that kind."""
    view = None
    if os.path.isfile(path) and os.access(path, os.R_OK):
        with path.open("rb") as file:
            head, size = file.read(HEAD), file.seek(0, io.SEEK_END)
            if is_of_its_kind(head):
                # Samples from all over tell a copy of the file from another of the same name.
                digest = 0
                for k in range(64):
                    file.seek(size * k // 64)
                    digest = zlib.crc32(file.read(HEAD), digest)
                view = size, digest
    views = set(comm.allgather(view))
    return len(views) == 1 and None not in views


def _read_in_parts(comm: Comm, file: IO[bytes], hints: Hints, memory: float) -> Entries | RowMatrix:
    file.seek(0)
    head = file.read(HEAD)
    if integer_type(head):
        hints.require_only("PETSc binary", "scalar")
        return read_petsc_binary(comm, file, memory, hints.scalar)
    hints.require_only("this format")
    if not head.startswith(NPY):
        return read_matrix_market(comm, file, memory)
    with agreed(comm, "read it"):
        if isinstance(file, io.BytesIO):
            file.seek(0)
            with containers.library_errors(".npy file"):
                array = np.load(file, allow_pickle=False)
        else:
            array = mapped(Path(file.name))
        array = array[:, None] if hints.takes_a_vector and array.ndim == 1 else array
        if array.ndim != 2:
            raise InputError(f"it holds an array of shape {array.shape}: a matrix has two axes")
        require_fit(array.shape, array.size, memory, one_reader=False)
        rows = Layout.even(comm, len(array))
        part = Entries.of(array[rows.start : rows.stop])
    return Entries(array.shape, part.i + rows.start, part.j, part.values)


def _read_named(name: str, hints: Hints) -> Entries:
    """On one rank, which may use its node's memory while the others wait."""
    memory = memory_of_one_reader()
    try:
        if name == "-":
            return _read_whole(packaging.all_of(sys.stdin.buffer, memory), hints, memory)
        if os.path.isdir(name):
            files = single_cells.files_of_a_folder(os.listdir(name))
            return _read_10x(files, lambda x: Path(name, x).open("rb"), hints, memory)
        with open(name, "rb") as file:
            whole = file if file.seekable() else packaging.all_of(file, memory)
            return _read_whole(whole, hints, memory)
    except MemoryError:
        raise RefusedError("it does not fit in the memory: check its size, or allow more") from None


def _read_10x(
    files: list[str], opened: Callable[[str], IO[bytes]], hints: Hints, memory: float
) -> Entries:
    def unwrapped(name: str) -> IO[bytes]:
        with opened(name) as file:
            return packaging.unwrapped(io.BytesIO(file.read()), Hints(), memory)[0]

    with opened(files[0]) as file:
        stored = _read_whole(file, replace(hints, features=None), memory)
    return single_cells.joined(stored, files, unwrapped, hints.features)


def _read_whole(file: IO[bytes], hints: Hints, memory: float) -> Entries:
    file, hints = packaging.unwrapped(file, hints, memory)
    if archive := packaging.archive_of_cells(file, hints, memory):
        return _read_10x(*archive, replace(hints, variable=None), memory)
    head = file.read(HEAD)
    file.seek(0)
    if hdf5.is_hdf5(head):
        hints.require_only("this format", "variable", "features")
        return hdf5.read_hdf5(file, hints, memory)
    for is_of_its_kind, read in (
        (containers.is_matlab(head), containers.read_matlab),
        (head.startswith(packaging.ZIP), containers.read_npz),
        (octave.START.search(head), octave.read_octave),
    ):
        if is_of_its_kind:
            hints.require_only("this format", "variable")
            return read(file, hints.variable, memory)
    if packaging.has_bare_returns(head):
        file, head = io.BytesIO(file.read().replace(b"\r", b"\n")), head.replace(b"\r", b"\n")
    if BANNER.match(head) or integer_type(head) or head.startswith(NPY):
        found = _read_in_parts(ONE_PROCESS, file, hints, memory)
        return found if isinstance(found, Entries) else Entries.of(found.local)
    return _read_other_text(file, head, hints, memory)


def _read_other_text(file: IO[bytes], head: bytes, hints: Hints, memory: float) -> Entries:
    lines = head.split(b"\n")
    if len(lines) > 2 and TYPE_LINE.match(lines[2]) and not hints.format:
        hints.require_only("this format")
        return read_harwell_boeing("".join(text.lines_of(file)), memory)
    if not head:
        raise InputError("the file is empty: copy it again")
    # Read as a table, it would lose its shape and its symmetry.
    if b"matrixmarket" in head.lower():
        raise InputError("the Matrix Market banner is not on line 1: remove what stands before it")
    if sum(byte < 9 for byte in head) > len(head) / 20:
        raise InputError(_UNKNOWN)
    if hints.format == "libsvm" or (not hints.format and LIBSVM.search(head.replace(b"\r", b""))):
        hints.require_only("libsvm's format", "format", "index_base")
        return read_libsvm(file, hints, memory)
    hints.require_only("a table", *set(Hints.names()) - {"variable", "scalar", "features"})
    try:
        return read_table(file, hints, memory)
    except NotATable:
        raise InputError(f"it has no row of numbers, and {_UNKNOWN}") from None


def _spread(comm: Comm, found: Entries | RowMatrix) -> RowMatrix:
    if isinstance(found, RowMatrix):
        return found
    rows, columns = (Layout.even(comm, size) for size in found.shape)
    index = index_type(max(found.shape))
    i, j = found.i.astype(index, copy=False), found.j.astype(index, copy=False)
    return RowMatrix.assemble(rows, columns, i, j, found.values)
