"""The numbers inside what the caller passed: an array, a table, a dataset or a sparse matrix."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..annotated import contents
from ..errors import InputError
from ..lazy_arrays import Array, Window, is_dataset, mapping_of, opened
from ..parallel.rows import working_type

_ENTRIES_AT_ONCE, _SAMPLED_ROWS, _SAMPLED_RUN = 1 << 18, 50, 1000


def numeric(matrix: Any) -> Any:
    """A SciPy sparse matrix, or an array that is copied only where it must be."""
    if np.ma.is_masked(matrix := contents(matrix)):
        raise InputError(
            "the matrix has masked entries, and all are needed: fill them first, "
            "as with A.filled(0)"
        )
    array = as_array(matrix)
    if array.ndim != 2 or array.dtype.kind not in "biufc":
        raise InputError(
            "the matrix must be a PETSc Mat, a SciPy sparse matrix, a two-dimensional numeric "
            f"array or a LinearOperator, not this {type(matrix).__name__}; "
            "load_matrix reads a file"
        )
    return array


def as_array(matrix: Any) -> Any:
    if sp.issparse(matrix := contents(matrix)) or isinstance(matrix, Window):
        return matrix
    if hasattr(matrix, "iloc") and hasattr(matrix, "columns"):
        return _from_frame(matrix)
    if is_dataset(matrix):
        return opened(matrix)
    try:
        return np.asarray(matrix)
    except ValueError:
        return np.empty(0)


def _from_frame(frame: Any) -> Any:
    """NumPy would make objects of a DataFrame with boolean or nullable columns."""
    types = set(frame.dtypes)
    kinds = {getattr(dtype, "kind", "O") for dtype in types}
    if kinds - set("biufc"):
        named = frame.dtypes.items()
        text = [repr(name) for name, dtype in named if getattr(dtype, "kind", "O") not in "biufc"]
        raise InputError(
            f"the DataFrame's columns {', '.join(text[:10])} are not numeric: drop them, or make "
            "one the index"
        )
    if types and all(getattr(dtype, "fill_value", None) == 0 for dtype in types):
        return frame.sparse.to_coo()
    if len(types) == 1 and isinstance(types.pop(), np.dtype):
        return frame.to_numpy()
    return frame.to_numpy(complex if "c" in kinds else float, na_value=np.nan)


def _strips(array: Array) -> Iterator[np.ndarray]:
    height = _ENTRIES_AT_ONCE // max(array.shape[1], 1) + 1
    for first in range(0, max(len(array), 1), height):
        yield np.asarray(array[first : first + height], working_type(array.dtype))


def nonzeros_of(array: Array) -> sp.csr_matrix:
    """In doubles, without a dense copy."""
    first, *others = map(sp.csr_matrix, _strips(array))
    return sp.csr_matrix(sp.vstack([first, *others], "csr")) if others else first


def sample_of(array: Array) -> np.ndarray:
    """Some of its rows. Of an array in a file it is a corner, which takes few reads."""
    if isinstance(array, Window) or mapping_of(array):
        return np.asarray(array[:_SAMPLED_RUN, :_SAMPLED_RUN])
    return array[:: len(array) // _SAMPLED_ROWS + 1]


def fingerprint(array: Array) -> tuple[Any, ...]:
    """Of each row's sum of bits, which is exact. Of an array in a file it covers a sample."""
    is_in_a_file, digest = isinstance(array, Window) or mapping_of(array), 0
    for strip in _strips(sample_of(array) if is_in_a_file else array):
        parts = (strip.real, strip.imag) if strip.dtype.kind == "c" else (strip,)
        sums = np.asarray(sum(part.view(np.uint64).sum(1) for part in parts))
        digest = zlib.crc32(sums.tobytes(), digest)
    return array.shape, array.dtype.kind == "c", digest
