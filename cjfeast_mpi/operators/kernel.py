"""The Python side of kernel.c: its structures, and calls that take arrays."""

import ctypes
import os
from ctypes import c_int64, c_uint64, c_void_p

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _kernel  # type: ignore[attr-defined]

PATHS = ("portable", "avx2", "avx512")
FORWARD, ADJOINT, NORMAL = range(3)
WIDEST_PANEL = 16

_library = ctypes.CDLL(_kernel.__file__)
_TYPES = {"i": c_int64, "u": c_uint64, "p": c_void_p, "-": None}
for _name, _signature in {
    "best_path": "i",
    "recur": "-ipppiiii",
    "multiply": "-ippiiipppii",
    "project": "-iiipiipiip",
    "transfer": "-iippiiipi",
    "random_column": "-uipip",
    "checksum": "uippi",
}.items():
    _function = getattr(_library, _name)
    _function.restype, *_arguments = (_TYPES[letter] for letter in _signature)
    _function.argtypes = _arguments


def available_paths() -> tuple[str, ...]:
    return PATHS[: _library.best_path() + 1]


def vector_path() -> int:
    """The widest instruction set of this processor, unless CJFEAST_KERNEL names another."""
    name = os.environ.get("CJFEAST_KERNEL")
    if not name:
        return int(_library.best_path())
    if name not in available_paths():
        raise InputError(f"CJFEAST_KERNEL={name}: choose from {', '.join(available_paths())}")
    return PATHS.index(name)


def _address(array: np.ndarray | None) -> int | None:
    return None if array is None else array.ctypes.data


def _stride(block: np.ndarray) -> int:
    return block.strides[1] // 8


def lanes(block: np.ndarray) -> int:
    """The doubles in one row of a block."""
    return block.shape[1] * block.itemsize // 8


def panel_width(block: np.ndarray) -> int:
    return next(width for width in (2, 8, WIDEST_PANEL) if width >= lanes(block))


def column_major(block: np.ndarray) -> np.ndarray:
    """The block itself if its columns are contiguous, else such a copy."""
    return block if block.strides[0] == block.itemsize else np.asfortranarray(block)


def new_panel(rows: int, width: int) -> np.ndarray:
    """Zeros, aligned so that no row straddles a cache line."""
    storage = np.zeros(rows * width + 8)
    offset = -storage.ctypes.data % 64 // 8
    return storage[offset : offset + rows * width].reshape(rows, width)


class Csr(ctypes.Structure):
    """A rank's rows, with columns numbered as the rows of its panels."""

    _fields_ = (
        ("starts", c_void_p),
        ("columns", c_void_p),
        ("values", c_void_p),
        ("index_bytes", c_int64),
        ("value_bytes", c_int64),
    )

    def __init__(self, matrix: sp.csr_matrix, compact: bool = False) -> None:
        """`compact` stores narrower numbers where they are exact, to be read faster."""
        indices, values = matrix.indices, matrix.data
        if compact and indices.itemsize == 4 and values.dtype.kind == "f":
            with np.errstate(over="ignore"):
                singles = values.astype(np.float32)
            if np.array_equal(singles, values):
                values = singles
                indices = indices.astype(np.uint16) if matrix.shape[1] <= 1 << 16 else indices
        arrays = matrix.indptr.astype(np.int64), indices, values
        self.arrays = [np.ascontiguousarray(array) for array in arrays]
        super().__init__(*map(_address, self.arrays), indices.itemsize, values.itemsize)
        self.rows = matrix.shape[0]
        self.path = vector_path()


class Panels(ctypes.Structure):
    """The state of one recurrence; `Recurrence` in kernel.c."""

    _fields_ = (
        ("even", c_void_p),
        ("odd", c_void_p),
        ("total", c_void_p),
        ("product", c_void_p),
        ("dots", c_void_p),
        ("steps", c_void_p),
        ("width", c_int64),
    )

    def __init__(self, arrays: list[np.ndarray | None], width: int) -> None:
        self.arrays = arrays
        super().__init__(*map(_address, arrays), width)


def recur(
    matrix: Csr, panels: Panels, tasks: np.ndarray, depth: int, first: int, last: int
) -> None:
    pointers = ctypes.addressof(matrix), ctypes.addressof(panels), _address(tasks)
    _library.recur(matrix.path, *pointers, len(tasks), depth, first, last)


def multiply(
    matrix: Csr,
    rows: np.ndarray | None,
    mode: int,
    source: np.ndarray,
    target: np.ndarray,
    block: np.ndarray | None = None,
) -> None:
    """block = A source, target += Aᴴ block, or target += AᴴA source, over `rows` (None: all)."""
    count = matrix.rows if rows is None else len(rows)
    shape = (0, 0) if block is None else (_stride(block), lanes(block))
    pointers = _address(source), _address(target), _address(block)
    head = matrix.path, ctypes.addressof(matrix), _address(rows), count, mode, source.shape[1]
    _library.multiply(*head, *pointers, *shape)


def _transfer(inward: bool, block: np.ndarray, panel: np.ndarray, order: np.ndarray | None) -> None:
    layout = _address(block), _stride(block), lanes(block), block.dtype.kind == "c"
    _library.transfer(inward, len(block), _address(order), *layout, _address(panel), panel.shape[1])


def pack(block: np.ndarray, panel: np.ndarray, order: np.ndarray | None = None) -> None:
    _transfer(True, column_major(block), panel, order)


def unpack(panel: np.ndarray, block: np.ndarray, order: np.ndarray | None = None) -> np.ndarray:
    _transfer(False, block, panel, order)
    return block


def project(Q: np.ndarray, W: np.ndarray, H: np.ndarray, subtract: bool) -> None:
    """H += QᵀW, or W -= QH. Columns are contiguous; W has at most 8, and row-major H has 8."""
    blocks = _address(Q), _stride(Q), Q.shape[1], _address(W), _stride(W), W.shape[1]
    _library.project(vector_path(), subtract, len(Q), *blocks, _address(H))


def random_block(numbers: np.ndarray, columns: int, dtype: np.dtype, *key: int) -> np.ndarray:
    """Entries uniform on [-1, 1) that depend on `key` and on the rows' global `numbers` alone."""
    block = np.empty((len(numbers), columns), dtype, order="F")
    numbers = np.ascontiguousarray(numbers, np.int64)
    keys = np.random.SeedSequence(key).generate_state(columns, np.uint64)
    for column, column_key in zip(block.T, keys.tolist(), strict=True):
        _library.random_column(
            column_key, len(numbers), _address(numbers), block.itemsize // 8, _address(column)
        )
    return block


def checksum(places: np.ndarray, values: np.ndarray) -> int:
    """A hash of values at numbered places. Sums of it modulo 2⁶⁴ do not depend on the split."""
    places, values = np.ascontiguousarray(places, np.int64), np.ascontiguousarray(values)
    parts = values.itemsize // 8
    return int(_library.checksum(len(places), _address(places), _address(values), parts))
