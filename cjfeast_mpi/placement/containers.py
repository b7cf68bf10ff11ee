"""The numbers inside what the caller passed: an array, a table, a dataset or a sparse matrix."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import sparse
from ..annotated import contents
from ..errors import InputError
from ..lazy_arrays import Array, Window, is_dataset, is_in_a_file, opened
from ..parallel.rows import working_type

_ENTRIES_AT_ONCE = 1 << 18
_SAMPLED_ROWS, _SAMPLED_COLUMNS, _SQUARES, _SIDE = 50, 5000, 8, 32


def numeric(matrix: Any) -> Any:
    """A SciPy sparse matrix, or an array that is copied only where it must be."""
    array = as_array(matrix)
    if array.ndim != 2 or array.dtype.kind not in "biufc":
        raise InputError(
            "the matrix must be a PETSc Mat, a SciPy sparse matrix, a two-dimensional numeric "
            f"array or a LinearOperator, not this {type(matrix).__name__}; "
            "load_matrix reads a file"
        )
    if sp.issparse(array) and (flaw := sparse.flaw_of(array)):
        raise InputError(f"the sparse matrix is malformed: {flaw}")
    return array


def as_array(matrix: Any) -> Any:
    if sp.issparse(matrix := contents(matrix)) or isinstance(matrix, Window):
        return matrix
    if hasattr(matrix, "iloc") and hasattr(matrix, "columns"):
        return _from_frame(matrix)
    if is_dataset(matrix):
        return opened(matrix)
    try:
        array = np.asanyarray(matrix)  # NetCDF's variables mask their missing values
    except ValueError:
        return np.empty(0)
    if np.ma.is_masked(array):
        raise InputError(
            "the matrix has masked entries, and all are needed: fill them first, "
            "as with A.filled(0)"
        )
    return np.asarray(array)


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


def canonical(array: Any, keeps_singles: bool = False) -> sp.csr_array:
    """With one entry in each place, by default in doubles. The caller's arrays stay as they are."""
    if not sp.issparse(array):
        first, *others = map(sparse.csr, _strips(array))
        return sparse.stacked([first, *others]) if others else first
    dtype, is_single = working_type(array.dtype), keeps_singles and array.dtype == np.float32
    # SciPy's own conversions sum duplicates in place, and in the type that they came in.
    if array.format == "coo":
        entries = array.data.astype(dtype, copy=False)
        whole = sparse.csr((entries, (array.row, array.col)), array.shape)
    else:
        array = array.tocsr()
        is_ready = array.has_canonical_format
        entries = array.data if is_single and is_ready else array.data.astype(dtype, copy=False)
        arrays = map(np.ascontiguousarray, (entries, array.indices, array.indptr))
        whole = sparse.csr(tuple(arrays), array.shape)
        if not is_ready:
            whole = whole.copy()
            whole.sum_duplicates()
    if is_single and whole.nnz == array.nnz:  # no sum has made more digits
        whole.data = whole.data.astype(np.float32, copy=False)
    return whole


def sample_of(array: Array) -> np.ndarray:
    """Some of its entries. Of an array in a file they are a few squares, which take few reads."""
    m, n = array.shape
    if not is_in_a_file(array):
        return np.asarray(array)[:: m // _SAMPLED_ROWS + 1, :: n // _SAMPLED_COLUMNS | 1]
    corners = ((m * k // _SQUARES, n * (3 * k % _SQUARES) // _SQUARES) for k in range(_SQUARES))
    squares = [np.asarray(array[i : i + _SIDE, j : j + _SIDE]) for i, j in corners]
    return np.concatenate(squares, axis=None)[None]


def fingerprint(array: Array) -> tuple[Any, ...]:
    """Of each row's sum of bits, which is exact. Of an array in a file it covers a sample."""
    digest = 0
    for strip in _strips(sample_of(array) if is_in_a_file(array) else array):
        parts = (strip.real, strip.imag) if strip.dtype.kind == "c" else (strip,)
        sums = np.asarray(sum(part.view(np.uint64).sum(1) for part in parts))
        digest = zlib.crc32(sums.tobytes(), digest)
    return array.shape, array.dtype.kind == "c", digest
