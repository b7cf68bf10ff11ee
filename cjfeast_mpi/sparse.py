"""Every sparse matrix inside the package is one of SciPy's sparse arrays, and is made here.

SciPy's arrays keep 64-bit indices if they are given them. The kernel, SuperLU and the graph
routines want 32 bits, which also take less memory.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

_GREATEST_INT32 = np.iinfo(np.int32).max


def csr(source: Any, shape: Sequence[int] | None = None) -> sp.csr_array:
    """`scipy.sparse.csr_array`, with 32-bit indices where they suffice."""
    return _narrowed(sp.csr_array(source, shape))


def csc(source: Any, shape: Sequence[int] | None = None) -> sp.csc_array:
    """`scipy.sparse.csc_array`, with 32-bit indices where they suffice."""
    return _narrowed(sp.csc_array(source, shape))


def diagonal(entries: np.ndarray) -> sp.csr_array:
    places = np.arange(len(entries) + 1)
    return csr((entries, places[:-1], places), (len(entries), len(entries)))


def stacked(parts: Sequence[sp.csr_array]) -> sp.csr_array:
    """The rows of all parts, one part below the other."""
    return csr(sp.vstack(parts, "csr"))


def for_the_caller(matrix: sp.csr_array) -> Any:
    """As a `csr_matrix` while SciPy has one, since programs rely on its `*` being a product."""
    return getattr(sp, "csr_matrix", sp.csr_array)(matrix)


def flaw_of(matrix: Any) -> str | None:
    """What would make a product read outside its arrays. SciPy checks little of that by itself."""
    if matrix.format == "coo":
        axes = list(zip((matrix.row, matrix.col), matrix.shape, strict=True))
    elif matrix.format in ("csr", "csc", "bsr"):
        blocks = np.floor_divide(matrix.shape, getattr(matrix, "blocksize", 1))
        (lines, length), starts = blocks[:: -1 if matrix.format == "csc" else 1], matrix.indptr
        stored = min(len(matrix.indices), len(matrix.data))
        is_framed = len(starts) == lines + 1 and starts[0] == 0 and starts[-1] <= stored
        if not is_framed or (starts[1:] < starts[:-1]).any():
            return f"its indptr must be {lines + 1:,} numbers that rise from 0 to {stored:,}"
        axes = [(matrix.indices[: starts[-1]], length)]
    else:
        return None
    for indices, size in axes:
        # Without its sign a negative index is a huge one, so one pass finds both.
        if len(indices) and indices.view(f"u{indices.itemsize}").max() >= size:
            return (
                f"its indices run from {indices.min():,} to {indices.max():,}, but must count from "
                f"0 to at most {size - 1:,}; if they count from 1, subtract 1"
            )
    return None


def _narrowed(matrix: Any) -> Any:
    if matrix.indices.itemsize > 4 and max(*matrix.shape, matrix.nnz) <= _GREATEST_INT32:
        # An index from a damaged file must not wrap round into the matrix.
        reach = (max(a.max(initial=0), -a.min(initial=0)) for a in (matrix.indices, matrix.indptr))
        if max(reach) <= _GREATEST_INT32:
            matrix.indices = matrix.indices.astype(np.int32)
            matrix.indptr = matrix.indptr.astype(np.int32)
    return matrix
