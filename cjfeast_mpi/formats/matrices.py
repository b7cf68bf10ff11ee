"""A matrix from a name: the gallery, or a file of any supported format, told by its content."""

import io
import os
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from .. import gallery
from ..errors import InputError
from ..files.npy import mapped
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.machine import memory_per_rank, node_memory
from ..parallel.one_process import ONE_PROCESS
from ..parallel.rows import RowMatrix, index_type
from . import containers, packaging
from .entries import Entries
from .harwell_boeing import TYPE_LINE, read_harwell_boeing
from .limits import require_fit
from .matrix_market import BANNER, read_matrix_market
from .petsc_binary import integer_type, read_petsc_binary

_HEAD = 4096
_MOST_LAYERS = 4
_NPY = b"\x93NUMPY"


def read_matrix(comm: Comm, name: str, variable: str | None = None) -> RowMatrix:
    """Collective. Rank 0's view of the file counts; other ranks help where they see it too."""
    memory = memory_per_rank(comm) * comm.size
    if name.startswith(gallery.PREFIX):
        model = gallery.model(name)
        require_fit(model.shape, model.shape[0] * model.entries_per_row, memory, one_reader=False)
        rows = Layout.even(comm, model.shape[0])
        return RowMatrix.from_rows(comm, model.rows(rows.start, rows.stop))
    try:
        if _all_can_read_parts(comm, Path(name)) and variable is None:
            with open(name, "rb") as file:
                return _spread(comm, _read_in_parts(comm, file, memory))
        found: Entries | None = None
        with agreed(comm, "read it"):
            if comm.rank == 0:
                with open(name, "rb") as file:
                    found = _read_whole(
                        file if file.seekable() else io.BytesIO(file.read()), variable
                    )
        outline = None if found is None else (found.shape, found.values.dtype)
        shape, dtype = comm.bcast(outline)
        nowhere = np.empty(0, np.int64)
        return _spread(comm, found or Entries(shape, nowhere, nowhere, np.empty(0, dtype)))
    except InputError as error:
        hint = ": check the path" if "No such file" in str(error) else ""
        raise type(error)(f"{name}: {error}{hint}") from None


def _all_can_read_parts(comm: Comm, path: Path) -> bool:
    view = None
    if os.path.isfile(path) and os.access(path, os.R_OK):
        with path.open("rb") as file:
            head, size = file.read(_HEAD), file.seek(0, io.SEEK_END)
            plain = BANNER.match(head) and not packaging.has_bare_returns(head)
            if plain or integer_type(head) or head.startswith(_NPY):
                # Samples from all over tell a copy of the file from another of the same name.
                samples = [os.pread(file.fileno(), _HEAD, size * k // 64) for k in range(64)]
                view = size, zlib.crc32(b"".join(samples))
    views = set(comm.allgather(view))
    return len(views) == 1 and None not in views


def _read_in_parts(comm: Comm, file: IO[bytes], memory: float) -> Entries | RowMatrix:
    file.seek(0)
    head = file.read(_HEAD)
    if integer_type(head):
        return read_petsc_binary(comm, file, memory)
    if not head.startswith(_NPY):
        return read_matrix_market(comm, file, memory)
    with agreed(comm, "read it"):
        if isinstance(file, io.BytesIO):
            file.seek(0)
            with containers.library_errors(".npy file"):
                array = np.load(file, allow_pickle=False)
        else:
            array = mapped(Path(file.name))
        if array.ndim != 2:
            raise InputError(f"it holds an array of shape {array.shape}: a matrix has two axes")
        require_fit(array.shape, array.size, memory, one_reader=False)
        rows = Layout.even(comm, len(array))
        part = Entries.of(array[rows.start : rows.stop])
    return Entries(array.shape, part.i + rows.start, part.j, part.values)


def _read_whole(file: IO[bytes], variable: str | None) -> Entries:
    """On one rank, which may use its node's memory while the others wait."""
    memory = node_memory()
    for _ in range(_MOST_LAYERS + 1):
        file.seek(0)
        head = file.read(_HEAD)
        file.seek(0)
        inner = packaging.unwrapped(file, head, variable, memory)
        if inner is None:
            break
        file, variable = inner
    file.seek(0)
    if head.startswith(b"MATLAB 7.3"):
        return containers.read_matlab_hdf5(file, variable, memory)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return containers.read_matlab(file, variable, memory)
    if head.startswith(packaging.ZIP):
        return containers.read_npz(file, variable, memory)
    if variable is not None:
        raise InputError("this format has no named matrices: leave out --variable (variable=)")
    if packaging.has_bare_returns(head):
        file, head = io.BytesIO(file.read().replace(b"\r", b"\n")), head.replace(b"\r", b"\n")
    if BANNER.match(head) or integer_type(head) or head.startswith(_NPY):
        found = _read_in_parts(ONE_PROCESS, file, memory)
        return found if isinstance(found, Entries) else Entries.of(found.local)
    lines = head.split(b"\n")
    if len(lines) > 2 and TYPE_LINE.match(lines[2]):
        return read_harwell_boeing(file.read(), memory)
    if not head:
        raise InputError("the file is empty: copy it again")
    raise InputError(
        "its content is none of Matrix Market (line 1 starts with %%MatrixMarket), Harwell- or "
        "Rutherford-Boeing, PETSc binary, MATLAB v5 or v7.3, .npz and .npy: save it as one of them"
    )


def _spread(comm: Comm, found: Entries | RowMatrix) -> RowMatrix:
    if isinstance(found, RowMatrix):
        return found
    rows, columns = (Layout.even(comm, size) for size in found.shape)
    index = index_type(max(found.shape))
    i, j = found.i.astype(index, copy=False), found.j.astype(index, copy=False)
    return RowMatrix.assemble(rows, columns, i, j, found.values)
