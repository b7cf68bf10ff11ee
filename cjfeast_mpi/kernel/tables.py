"""The Python side of table.c: passes over a real array that is read where it lies."""

import ctypes
from ctypes import c_int64

import numpy as np

from . import SCIPY, path
from .arrays import Centring
from .compiled import PATHS, library


def reads(array: np.ndarray) -> bool:
    """Whether the kernel can: it takes singles or doubles, with contiguous rows or columns."""
    is_plain = array.dtype.char in "fd" and array.dtype.isnative and array.flags.aligned
    return is_plain and array.itemsize in array.strides and path() not in (SCIPY, "plain")


def _has_contiguous_rows(array: np.ndarray) -> bool:
    return array.strides[0] != array.itemsize


def _structure(*fields: np.ndarray | int | None) -> ctypes.Array:
    """All fields of table.c's structures are as wide as a pointer."""
    words = (x.ctypes.data if isinstance(x, np.ndarray) else x or 0 for x in fields)
    return (c_int64 * len(fields))(*words)


def _table(
    array: np.ndarray, real_bytes: int, centres: np.ndarray | None, axis: int
) -> ctypes.Array:
    """There is a centre for each index along that axis."""
    line_axis = 0 if _has_contiguous_rows(array) else 1
    sizes = array.shape[line_axis], array.shape[1 - line_axis], array.strides[line_axis]
    return _structure(array, *sizes, array.itemsize, real_bytes, centres, axis == line_axis)


def sweep(
    array: np.ndarray,
    real: np.dtype,
    centres: np.ndarray | None,
    axis: int,
    V: np.ndarray | None,
    image: np.ndarray | None,
    product: np.ndarray | None,
    weights: np.ndarray | None = None,
    centring: Centring | None = None,
) -> None:
    """A `Pass` of table.c in the arithmetic of `real`. V and the product are contiguous blocks."""
    width = next(block for block in (V, image) if block is not None).shape[1]
    stride = 0 if image is None else image.strides[1] // 8
    rank_one = vars(centring).values() if centring else (None,) * 3
    blocks = V, image, stride, product, weights, *rank_one
    structures = (
        _table(array, real.itemsize, centres, axis),
        _structure(_has_contiguous_rows(array), width, *blocks),
    )
    if not library.table_pass(PATHS.index(path()), *structures):
        raise MemoryError


def moments(array: np.ndarray, centres: np.ndarray, axis: int) -> np.ndarray:
    """Σd and Σd² for each centre, with d = entry − centre, as two rows."""
    sums = np.zeros((2, len(centres)))
    table = _table(array, 8, centres, axis)
    library.table_moments(PATHS.index(path()), table, sums[0].ctypes.data, sums[1].ctypes.data)
    return sums
