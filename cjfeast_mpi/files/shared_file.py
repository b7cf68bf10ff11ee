"""One file to which ranks write their own parts."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..parallel.collective import Comm, agreed
from ..parallel.messages import receive, send
from .folders import is_shared

_LONGEST_WRITE = 1 << 26


def create(path: Path, header: bytes, size: int) -> None:
    with path.open("w+b") as file:
        file.write(header)
        file.truncate(size)
        file.flush()
        # Reserve the space here, where a full disk is an error that Python can report.
        # Where the file system cannot, the C library does it by reading and writing.
        try:
            getattr(os, "posix_fallocate", lambda *_: None)(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.EBADF, errno.ENOSYS):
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
            create(path, header, size)
    shared, failures, file = is_shared(comm, path), [], -1
    if shared or comm.rank == 0:
        try:
            file = os.open(path, os.O_WRONLY)
        except OSError as error:
            failures.append(error)

    def write_here(offset: int, array: np.ndarray) -> None:
        data, done = np.ascontiguousarray(array).reshape(-1).view(np.uint8), 0
        try:
            while done < len(data) and not failures:
                done += os.pwrite(file, data[done : done + _LONGEST_WRITE].data, offset + done)
        except OSError as error:
            failures.append(error)

    def write(offset: int, array: np.ndarray) -> None:
        if shared or comm.rank == 0:
            write_here(offset, array)
        for rank in range(1, 1 if shared else comm.size):
            if comm.rank == rank:
                send(comm, (offset, array), 0)
            elif comm.rank == 0:
                write_here(*receive(comm, rank))

    try:
        yield write
        with agreed(comm, doing):
            if failures:
                raise failures[0]
            if file >= 0:
                os.fsync(file)
    finally:
        if file >= 0:
            os.close(file)
