"""Distributed blocks as .npy files, which any number of ranks can read back."""

import io
from pathlib import Path
from tokenize import TokenError

import numpy as np

from .. import kernel
from ..errors import InputError
from ..parallel.collective import agreed
from ..parallel.layout import Layout, Route
from ..system import maps_past_the_end
from .shared_file import writing


def _checksum(home: Layout, column: int, values: np.ndarray) -> int:
    return kernel.checksum(home.numbers() + column * home.size, values)


def write_block(path: Path, block: np.ndarray, route: Route) -> int:
    """Write the rows that `route` delivers, column after column. Returns their checksum."""
    home, count = route.home, block.shape[1]
    header = io.BytesIO()
    description = {"descr": block.dtype.str, "fortran_order": True, "shape": (home.size, count)}
    np.lib.format.write_array_header_1_0(header, description)
    start, checksum = header.tell(), 0
    size = start + home.size * count * block.itemsize
    with writing(home.comm, path, header.getvalue(), size) as write:
        for j in range(count):
            column = route.deliver(block[:, j : j + 1])[:, 0]
            write(start + (j * home.size + home.start) * block.itemsize, column)
            checksum += _checksum(home, j, column)
    return home.comm.allreduce(checksum) % 2**64


def mapped(path: Path) -> np.ndarray:
    """A numeric .npy file, not yet read."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        if isinstance(error, OSError) and not maps_past_the_end(error):
            raise
        raise InputError(
            f"{path} is cut short, damaged or not a plain numeric array ({error}): "
            "write it again with numpy.save"
        ) from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
        raise InputError(f"{path} holds no numeric array: write it again with numpy.save")
    return array


def read_block(
    path: Path, route: Route, count: int, dtype: np.dtype, shared: bool
) -> tuple[np.ndarray, int]:
    """The rows that `route` fetches, and the checksum of the whole. Unshared, rank 0 reads."""
    home, comm = route.home, route.home.comm
    source = home if shared else Layout.on_root(comm, home.size)
    to_home, checksum = Route(home, source.numbers()), 0
    stored = np.empty((0, count), dtype)
    with agreed(comm, f"read {path}"):
        if shared or comm.rank == 0:
            stored = mapped(path)
            if stored.shape != (home.size, count) or not np.can_cast(stored.dtype, dtype):
                raise InputError(
                    f"{path} holds {stored.dtype} of shape {stored.shape}, where {dtype} of "
                    f"shape {(home.size, count)} belongs: it is damaged or from another solve"
                )
    block = np.empty((route.count, count), dtype, order="F")
    for j in range(count):
        column = to_home.deliver(np.array(stored[source.start : source.stop, j : j + 1], dtype))
        checksum += _checksum(home, j, column[:, 0])
        block[:, j : j + 1] = route.fetch(column)
    return block, comm.allreduce(checksum) % 2**64
