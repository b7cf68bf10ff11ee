"""One file to which ranks write their own parts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .. import system
from ..parallel.collective import Comm, agreed
from ..parallel.messages import receive, send
from .folders import is_shared

_LONGEST_WRITE = 1 << 26


def create(path: Path, header: bytes, size: int) -> None:
    with path.open("w+b") as file:
        file.write(header)
        file.truncate(size)
        file.flush()
        system.reserve(file.fileno(), size)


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
    shared, failures, file = is_shared(comm, path), [], None
    if shared or comm.rank == 0:
        try:
            file = path.open("r+b", buffering=0)
        except OSError as error:
            failures.append(error)

    def write_here(offset: int, array: np.ndarray) -> None:
        data, done = np.ascontiguousarray(array).reshape(-1).view(np.uint8), 0
        try:
            while file and done < len(data) and not failures:
                file.seek(offset + done)
                done += file.write(data[done : done + _LONGEST_WRITE].data)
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
            if file:
                system.flush_to_disk(file.fileno())
    finally:
        if file:
            file.close()
