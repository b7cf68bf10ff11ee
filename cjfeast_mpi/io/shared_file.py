"""One file to which ranks write their own parts, through MPI-IO."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..parallel.collective import Comm, agreed
from .folders import is_shared

_LONGEST_WRITE = 1 << 26


def _create(path: Path, header: bytes, size: int) -> None:
    with path.open("wb") as file:
        file.write(header)
        file.truncate(size)
        # Reserve the space here, where a full disk is an error that Python can report.
        try:
            getattr(os, "posix_fallocate", lambda *_: None)(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise


@contextmanager
def writing(
    comm: Comm, path: Path, header: bytes, size: int
) -> Iterator[Callable[[int, np.ndarray], None]]:
    """Yields the collective write(offset, array). `path` lies in or is a fresh draft.

    Where the ranks share no file system, rank 0 writes for them, one part at a time.
    """
    doing = f"write in {path.parent.parent if path.name[0] != '.' else path.parent}"
    with agreed(comm, doing):
        if comm.rank == 0:
            _create(path, header, size)
    shared, failures, file = is_shared(comm, path), [], None
    if shared or comm.rank == 0:
        try:
            file = MPI.File.Open(MPI.COMM_SELF, str(path), MPI.MODE_WRONLY)
        except MPI.Exception as error:
            failures.append(str(error))

    def write_here(offset: int, array: np.ndarray) -> None:
        data, status = np.ascontiguousarray(array).reshape(-1).view(np.uint8), MPI.Status()
        for first in range(0, len(data), _LONGEST_WRITE):
            part = data[first : first + _LONGEST_WRITE]
            try:
                if file is not None and not failures:
                    file.Write_at(offset + first, part, status)
                    if status.Get_count(MPI.BYTE) != len(part):
                        failures.append("a write fell short; is the disk full?")
            except MPI.Exception as error:
                failures.append(str(error))

    def write(offset: int, array: np.ndarray) -> None:
        if shared or comm.rank == 0:
            write_here(offset, array)
        for rank in range(1, 1 if shared else comm.size):
            if comm.rank == rank:
                comm.ssend((offset, array), dest=0)
            elif comm.rank == 0:
                write_here(*comm.recv(source=rank))

    yield write
    with agreed(comm, doing):
        try:
            if file is not None:
                file.Sync()
                file.Close()
        except MPI.Exception as error:
            failures.append(str(error))
        if failures:
            raise OSError(failures[0])
