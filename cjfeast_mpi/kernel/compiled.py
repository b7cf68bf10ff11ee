"""The Python side of kernel.c: its structures, and calls that take arrays."""

import ctypes
from collections.abc import Callable, Sequence
from ctypes import c_double, c_int64, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import sparse, threads
from ..system import LIBRARY_SUFFIX
from .arrays import FORWARD, SINGLE_NORMAL, Centring, Panels, lanes, new_panel

PATHS = "portable", "avx2", "avx512", "neon", "plain"  # a processor's last is its fastest
LIBRARY_FILE = Path(__file__).with_name(f"_kernel.native{LIBRARY_SUFFIX}")
_ROWS_IN_CACHE, _SAMPLED_ENTRIES = 10_000, 2000
_ENTRIES_PER_SUMMED_ROW = 10  # for a thread to have a target of its own, which must be added up
_MOVE_WORK = 8  # moving a number between a block and a panel, in the time of one multiply-add
_TYPES = {"i": c_int64, "u": c_uint64, "d": c_double, "p": c_void_p, "-": None}
_SIGNATURES = {  # the result, then the arguments
    "has_path": "ii",
    "recur": "-ipppiiiii",
    "multiply": "-ippiiiiipppiippp",
    "single_cross": "-ippiiiippipppp",
    "multiply_banded": "-ippiiiiipipiiiipp",
    "group_rows": "ipip",
    "substitute": "-ipppppppiiiii",
    "column_counts": "-ippppippp",
    "breadth_first": "-ippipp",
    "project": "-iiipipii",
    "combine": "-iiipipii",
    "sparse_product": "-ppippppp",
    "transpose": "-piipppp",
    "end_pass": "diipippi",
    "lanczos_step": "diipipidp",
    "column_moments": "-pipdp",
    "bisect": "-ippip",
    "transfer": "-iippiiipi",
    "random_column": "-uipip",
    "gaussian_pairs": "-uipipp",
    "checksum": "uippi",
}
_TABLE_SIGNATURES = {"table_pass": "iipp", "table_moments": "-ippp"}  # not in standard C


def loaded(file: Path) -> tuple[Any, str | None]:
    """The library, or None if there is none to use; and why a file that is there does not load."""
    if not file.exists():
        return None, None
    try:
        found = ctypes.CDLL(str(file))
        tables = _TABLE_SIGNATURES if hasattr(found, "table_pass") else {}
        for name, signature in (_SIGNATURES | tables).items():
            function = getattr(found, name)
            function.restype, *arguments = (_TYPES[letter] for letter in signature)
            function.argtypes = arguments
    except (OSError, AttributeError) as error:
        return None, str(error)
    return found, None


library, load_error = loaded(LIBRARY_FILE)


@cache
def available_paths() -> tuple[str, ...]:
    return tuple(name for code, name in enumerate(PATHS) if library and library.has_path(code))


def _address(array: np.ndarray | None) -> int | None:
    return None if array is None else array.ctypes.data


def _as_int64(numbers: np.ndarray | None) -> np.ndarray | None:
    """On Windows, the integers of NumPy 1 have 32 bits by default."""
    return None if numbers is None else np.asarray(numbers, np.int64)


def _stride(block: np.ndarray) -> int:
    return block.strides[1] // 8


def _is_scattered(matrix: sp.csr_array) -> bool:
    """Whether a run of entries keeps meeting rows of a panel that are not in the cache."""
    run = matrix.indices[matrix.nnz // 2 :][:_SAMPLED_ENTRIES]
    is_large = matrix.shape[1] > _ROWS_IN_CACHE and len(run) == _SAMPLED_ENTRIES
    return bool(is_large and np.count_nonzero(np.diff(np.sort(run)) > 1) > len(run) / 4)


class _Recurrence(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("even", "odd", "total", "product", "dots", "steps")),
        ("width", c_int64),
        ("step_count", c_int64),
    )


class Csr(ctypes.Structure):
    """A rank's rows, with columns numbered as the rows of its panels."""

    _fields_ = (
        ("starts", c_void_p),
        ("columns", c_void_p),
        ("values", c_void_p),
        ("index_bytes", c_int64),
        ("value_bytes", c_int64),
        ("scattered_entries", c_int64),
        ("column_count", c_int64),
    )
    is_compiled = True

    def __init__(self, matrix: sp.csr_array, path: str, compact: bool) -> None:
        indices, values = matrix.indices.astype(np.int32, copy=False), matrix.data
        if compact and values.dtype.kind == "f":
            with np.errstate(over="ignore"):
                singles = values.astype(np.float32)
            if np.array_equal(singles, values):
                values = singles
                indices = indices.astype(np.uint16) if matrix.shape[1] <= 1 << 16 else indices
        arrays = matrix.indptr.astype(np.int64), indices, values
        self.arrays = [np.ascontiguousarray(array) for array in arrays]
        sizes = len(indices) * _is_scattered(matrix), matrix.shape[1]
        super().__init__(*map(_address, self.arrays), indices.itemsize, values.itemsize, *sizes)
        self.data, self.shape, self.path = self.arrays[2], matrix.shape, PATHS.index(path)

    def stepper(self, panels: Panels) -> Callable[[np.ndarray, int, int, int], None]:
        """recur(tasks, depth, first, last): those steps, as repeats of a schedule of `depth`."""
        sizes = panels.even.shape[1], len(panels.steps)
        state = _Recurrence(*map(_address, vars(panels).values()), *sizes)
        head, has_team = (self.path, ctypes.byref(self), ctypes.byref(state)), threads.count() > 1

        def recur(tasks: np.ndarray, depth: int, first: int, last: int) -> None:
            if len(tasks):
                members = int(tasks[:, 3].max()) + 1 if has_team else 1
                library.recur(*head, tasks.ctypes.data, len(tasks), depth, first, last, members)

        return recur

    def multiply(
        self,
        rows: np.ndarray | None,
        mode: int,
        source: np.ndarray,
        target: np.ndarray,
        block: np.ndarray | None = None,
        centring: Centring | None = None,
    ) -> None:
        """block = A source, target += Aᴴ block, or target += AᴴA source, on `rows` (None: all).

        The mode SINGLE_NORMAL is for entries in single precision.
        """
        rows = _as_int64(rows)
        count, starts = self.shape[0] if rows is None else len(rows), self.arrays[0]
        entries, width = len(self.data) * count / max(self.shape[0], 1), source.shape[1]
        size = threads.worth_using(entries * width)
        if mode != FORWARD:
            size = min(size, int(entries / (_ENTRIES_PER_SUMMED_ROW * len(target) + 1)) + 1)
        bounds = [count * member // size for member in range(size + 1)]
        if rows is None and size > 1:
            bounds[1:-1] = np.searchsorted(starts, entries * np.arange(1, size) / size).tolist()
        shape = (0, 0) if block is None else (_stride(block), lanes(block))

        def share(part: slice) -> tuple[np.ndarray | None, np.ndarray]:
            own = new_panel(*target.shape) if part.start and mode != FORWARD else None
            pointers = _address(source), _address(target if own is None else own), _address(block)
            head = self.path, ctypes.addressof(self), _address(rows), part.start, part.stop
            sums = np.zeros(width)
            rank_one = (centring.left, centring.shift, sums) if centring else (None,) * 3
            form, tail = (width, source.strides[0]), map(_address, rank_one)
            if mode == SINGLE_NORMAL:
                both = new_panel(len(source), max(width, 4))
                library.single_cross(
                    *head, *form, *pointers[:2], len(source), _address(both), *tail
                )
            else:
                library.multiply(*head, mode, *form, *pointers, *shape, *tail)
            return own, sums

        for own, sums in threads.over(bounds, share):
            if own is not None:
                target += own
            if centring:
                centring.sums[:] += sums

    def column_moments(self, centres: np.ndarray, unit: float) -> np.ndarray:
        """With d = (entry − centre)/unit: each real column's entries, Σd and Σd², as three rows."""
        moments = np.zeros((len(centres), 3))
        head = ctypes.addressof(self), len(self.data), _address(centres)
        library.column_moments(*head, unit, _address(moments))
        return moments.T


def column_counts(graph: sp.csr_array, places: np.ndarray, limit: float) -> np.ndarray:
    """Of the Cholesky factor in which vertex i comes at places[i], up to `limit` in all."""
    size = graph.shape[0]
    inputs = [a.astype(np.int64) for a in (graph.indptr, graph.indices, np.argsort(places), places)]
    parents, marks, counts = np.zeros((3, size), np.int64)
    outputs = map(_address, (parents, marks, counts))
    library.column_counts(size, *map(_address, inputs), int(limit), *outputs)
    return counts


def breadth_first(graph: sp.csr_array) -> np.ndarray:
    size, starts = graph.shape[0], graph.indptr.astype(np.int64)
    order, visits = np.empty(size, np.int64), np.zeros(size, np.int8)
    columns = np.ascontiguousarray(graph.indices)
    head = size, _address(starts), _address(columns), columns.itemsize
    library.breadth_first(*head, _address(order), _address(visits))
    return order


def sparse_product(left: sp.csr_array, right: sp.csr_array, most: int) -> sp.csr_array:
    """Of real matrices with 32-bit indices. It has at `most` so many entries."""
    shape = left.shape[0], right.shape[1]
    values, columns = np.empty(most + 1), np.empty(most + 1, np.int32)
    starts, marks, sums = np.empty(shape[0] + 1, "i4"), np.zeros(shape[1], "i4"), np.zeros(shape[1])
    factors = [Csr(matrix, PATHS[0], compact=False) for matrix in (left, right)]
    outputs = (x.ctypes.data for x in (starts, columns, values, marks, sums))
    library.sparse_product(*map(ctypes.addressof, factors), shape[0], *outputs)
    for array in (values, columns):
        array.resize(starts[-1], refcheck=False)
    return sparse.csr((values, columns, starts), shape)


def transpose(matrix: sp.csr_array, band: int) -> sp.csr_array:
    """That of kernel.c."""
    (m, n), csr = matrix.shape, Csr(matrix, PATHS[0], compact=False)
    values, columns = np.empty(matrix.nnz, matrix.dtype), np.empty(matrix.nnz, np.int32)
    cursors, starts = matrix.indptr.astype(np.int32), np.zeros(n + 2, np.int32)
    library.transpose(
        ctypes.addressof(csr), m, band, *map(_address, (cursors, starts, columns, values))
    )
    return sparse.csr((values, columns, starts[:-1]), (n, m))


def _transfer(
    inward: bool, block: np.ndarray, panel: np.ndarray, places: np.ndarray | None
) -> None:
    layout = _stride(block), lanes(block), block.dtype.kind == "c"
    places = _as_int64(places)

    def share(rows: slice) -> None:
        first, width = rows.start, panel.strides[0] // 8
        own = None if places is None else places.ctypes.data + 8 * first
        target = panel.ctypes.data + 8 * width * first * (places is None)
        source = block.ctypes.data + block.itemsize * first
        library.transfer(inward, rows.stop - first, own, source, *layout, target, width)

    threads.over_rows(len(block), _MOVE_WORK * block.size, share)


def pack(block: np.ndarray, panel: np.ndarray, places: np.ndarray | None) -> None:
    _transfer(True, block, panel, places)


def unpack(panel: np.ndarray, block: np.ndarray, places: np.ndarray | None) -> None:
    _transfer(False, block, panel, places)


def _terms(bases: Sequence[np.ndarray], small: int = 0, width: int = 0) -> Any:
    """`Term`s of kernel.c, whose small matrices follow each other from that address."""
    fields: list[int] = []
    for V in bases:
        count = V.shape[1]
        fields += count and V.ctypes.data, V.strides[1] // 8, count, small
        small += 8 * count * width
    return (c_int64 * len(fields))(*fields)


def sweep(
    name: str, path: str, rows: slice, bases: Sequence[np.ndarray], H: np.ndarray, W: np.ndarray
) -> None:
    """`project` or `combine` of kernel.c. H is row-major, with a row for each basis vector."""
    terms = _terms(bases, H.ctypes.data, H.shape[1])
    head = PATHS.index(path), rows.start, rows.stop, terms, len(bases)
    getattr(library, name)(*head, W.ctypes.data, _stride(W), W.shape[1])


def gram_schmidt(
    path: str, bases: Sequence[np.ndarray], Q: np.ndarray, add_up: Callable[[np.ndarray], object]
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The bound of `end_pass`, the products with the last of the bases, R and R's inverse.

    `add_up` sums the products over the ranks, in place.
    """
    order, width, number = sum([V.shape[1] for V in bases]), Q.shape[1], PATHS.index(path)
    small, W = np.zeros((2 * (order + width), width)), bases[-1]
    terms = _terms(bases, address := small.ctypes.data, width)
    library.project(number, 0, len(Q), terms, len(bases), W.ctypes.data, _stride(W), width)
    add_up(small[:order])
    least = library.end_pass(number, len(Q), terms, len(bases), address, Q.ctypes.data, _stride(Q))
    return least, small[:order], small[order : order + width], small[order + width :][:width]


def lanczos_step(
    path: str, blocks: Sequence[np.ndarray], coupled: int, T: np.ndarray, clean: float
) -> float:
    """That of kernel.c, whose terms are the blocks."""
    locked, _, image = blocks
    small = np.zeros((locked.shape[1] + len(T) + image.shape[1], 4 * image.shape[1]))
    head = PATHS.index(path), len(image), _terms(blocks), coupled
    tail = T.ctypes.data, T.strides[0] // 8, clean, small.ctypes.data
    return float(library.lanczos_step(*head, *tail))


def bisect(diagonal: np.ndarray, beside: np.ndarray, count: int) -> np.ndarray:
    """That of kernel.c. The values descend."""
    squares, values = np.append(0.0, beside**2), np.empty(count)
    library.bisect(len(diagonal), _address(diagonal), _address(squares), count, _address(values))
    return values


def random_column(key: int, numbers: np.ndarray, column: np.ndarray) -> None:
    parts = column.itemsize // 8
    library.random_column(key, len(numbers), _address(numbers), parts, _address(column))


def gaussian_pairs(key: int, numbers: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    head = key, len(numbers), _address(numbers), x.strides[0] // 8
    library.gaussian_pairs(*head, _address(x), _address(y))


def checksum(places: np.ndarray, values: np.ndarray) -> int:
    parts = values.itemsize // 8
    return int(library.checksum(len(places), _address(places), _address(values), parts))
