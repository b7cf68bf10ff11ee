"""Sparse products and recurrences on row-major panels: in C, or by SciPy where C is not built.

A panel's row holds 1, 2, 4, 8 or 16 doubles, with complex numbers interleaved. A block is
column-major.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from types import ModuleType

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import compiled, fallback
from .arrays import (
    ADJOINT,
    FORWARD,
    NORMAL,
    SINGLE_NORMAL,
    WIDEST_PANEL,
    Centring,
    column_major,
    new_panel,
    panel_width,
)

__all__ = ["ADJOINT", "FORWARD", "NORMAL", "SINGLE_NORMAL", "WIDEST_PANEL", "Centring"]
__all__ += ["column_major", "new_panel", "panel_width"]
SCIPY = "scipy"
_MOST_SPARE = 32  # times a matrix's entries: room for its AᴴA that is reserved on the off chance
_ENTRIES_IN_A_BAND, _NARROWEST_BAND = 12, 1024  # of a row, on average; and columns
Csr = compiled.Csr | fallback.Csr
_held_path = ContextVar("path", default="")


def available_paths() -> tuple[str, ...]:
    """From the slowest to the fastest."""
    return SCIPY, *compiled.available_paths()


def path() -> str:
    """The fastest way that this installation and processor have, unless CJFEAST_KERNEL says."""
    return _held_path.get() or _checked_path(os.environ.get("CJFEAST_KERNEL"))


def notes() -> list[str]:
    if not compiled.load_error:
        return []
    return [
        f"the compiled kernel does not load ({compiled.load_error}), so SciPy's slower products "
        "stand in: install the package again"
    ]


@contextmanager
def holding(name: str) -> Iterator[None]:
    """A solve asks for its path in every product, and the environment is slow to read."""
    token = _held_path.set(name)
    try:
        yield
    finally:
        _held_path.reset(token)


@cache
def _checked_path(name: str | None) -> str:
    if name and name not in available_paths():
        raise InputError(f"CJFEAST_KERNEL={name}: choose from {', '.join(available_paths())}")
    return name or available_paths()[-1]


def _functions() -> ModuleType:
    return fallback if path() == SCIPY else compiled


def csr(matrix: sp.csr_array, compact: bool = False) -> Csr:
    """`compact` stores narrower numbers where they are exact, to be read faster."""
    if path() == SCIPY or matrix.shape[1] >= 2**31:  # the kernel's columns have 32 bits
        return fallback.Csr(matrix)
    return compiled.Csr(matrix, path(), compact)


def reads_singles(matrix: sp.csr_array) -> bool:
    """Whether the matrix has its entries in single precision, and the kernel takes them so."""
    return matrix.dtype == np.float32 and matrix.indices.itemsize == 4 and path() != SCIPY


def cross_terms(matrix: sp.csr_array) -> float:
    """The products of two entries that make up AᴴA, and so a bound on its entries."""
    return float((np.diff(matrix.indptr) ** 2.0).sum())


def adjoint(matrix: sp.csr_array) -> sp.csr_array:
    """Aᴴ. For long rows SciPy takes up to twice as long, since it writes to all rows at once."""
    m, n = matrix.shape
    band = max(_ENTRIES_IN_A_BAND * m * n // (matrix.nnz + 1), _NARROWEST_BAND)
    is_plain = matrix.dtype.char in "fd" and matrix.indices.itemsize == 4
    if path() != SCIPY and is_plain and band < n and matrix.has_sorted_indices:
        return compiled.transpose(matrix, band)
    return matrix.T.tocsr().conj(copy=False)


def cross_matrix(matrix: sp.csr_array) -> sp.csr_array:
    """AᴴA. SciPy counts its entries in a pass of their own, and takes up to three times as long."""
    left = adjoint(matrix)
    most = min(int(cross_terms(matrix)), matrix.shape[1] ** 2)
    types = {(part.dtype.char, part.indices.itemsize) for part in (left, matrix)}
    if path() == SCIPY or types != {("d", 4)} or most >= min(_MOST_SPARE * matrix.nnz, 2**31):
        return left @ matrix
    return compiled.sparse_product(left, matrix, most)


def breadth_first(graph: sp.csr_array) -> np.ndarray:
    """An order of the rows that narrows the band. Columns beyond the square part are ignored.

    SciPy's reverse Cuthill–McKee is no narrower, and takes several times as long.
    """
    return _functions().breadth_first(graph)


def pack(block: np.ndarray, panel: np.ndarray, places: np.ndarray | None = None) -> None:
    """Block row r becomes panel row places[r]."""
    _functions().pack(column_major(block), panel, places)


def unpack(panel: np.ndarray, block: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
    _functions().unpack(panel, block, places)
    return block


def random_block(numbers: np.ndarray, columns: int, dtype: np.dtype, *key: int) -> np.ndarray:
    """Entries uniform on [-1, 1) that depend on `key` and on the rows' global `numbers` alone."""
    block = np.empty((len(numbers), columns), dtype, order="F")
    numbers = np.ascontiguousarray(numbers, np.int64)
    for column, column_key in zip(block.T, _keys(key, columns), strict=True):
        _functions().random_column(column_key, numbers, column)
    return block


def gaussian_block(numbers: np.ndarray, columns: int, dtype: np.dtype, *key: int) -> np.ndarray:
    """The same, but with standard normal real and imaginary parts."""
    is_complex, numbers = dtype.kind == "c", np.ascontiguousarray(numbers, np.int64)
    block = np.empty((len(numbers), columns + (columns % 2 and not is_complex)), dtype, order="F")
    xs, ys = (block.T.real, block.T.imag) if is_complex else (block.T[::2], block.T[1::2])
    for x, y, pair_key in zip(xs, ys, _keys(key, len(xs)), strict=True):
        _functions().gaussian_pairs(pair_key, numbers, x, y)
    return block[:, :columns]


def _keys(key: tuple[int, ...], count: int) -> list[int]:
    return list(map(int, np.random.SeedSequence(key).generate_state(count, np.uint64)))


def checksum(places: np.ndarray, values: np.ndarray) -> int:
    """A hash of values at numbered places. Sums of it modulo 2⁶⁴ do not depend on the split."""
    places = np.ascontiguousarray(places, np.int64)
    values = np.ascontiguousarray(values, float if values.dtype == np.float32 else None)
    return _functions().checksum(places, values)
