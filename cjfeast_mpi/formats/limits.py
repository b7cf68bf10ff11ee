"""Refusing a matrix on its header's word, before anything is allocated for it."""

from ..errors import InputError, RefusedError
from ..units import byte_size

_BYTES_PER_ENTRY, _BYTES_PER_ROW = 40, 24  # while entries are parsed, sent and sorted


def require_fit(shape: tuple[int, int], entries: int, memory: float, one_reader: bool) -> None:
    """`memory` is that of all ranks which share the reading."""
    if min(*shape, entries) < 0:
        raise InputError("its header has a negative size: the file is damaged")
    needed = _BYTES_PER_ENTRY * int(entries) + _BYTES_PER_ROW * (int(shape[0]) + int(shape[1]))
    if needed > memory:
        parallel = ", with the matrix as PETSc binary or plain Matrix Market" if one_reader else ""
        raise RefusedError(
            f"a {shape[0]:,} × {shape[1]:,} matrix with {entries:,} entries needs "
            f"{byte_size(min(needed, 10**30))} of memory and {byte_size(memory)} is there: "
            f"check those sizes, or use more nodes{parallel}"
        )
