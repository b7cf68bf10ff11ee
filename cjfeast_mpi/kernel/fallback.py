"""What kernel.c does, by SciPy and NumPy. Its random vectors and checksums are the same."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .arrays import ADJOINT, FORWARD, Centring, Panels

_GOLDEN, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


class Csr:
    """Stands in for compiled.Csr, which documents the methods."""

    is_compiled, scattered_entries = False, 0

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix, self.data = matrix, matrix.data
        self._parts: dict[Any, sp.csr_array] = {None: matrix, (0, matrix.shape[0]): matrix}

    def _part(self, key: Any, rows: Any) -> sp.csr_array:
        if key not in self._parts:
            self._parts[key] = self.matrix[rows]
        return self._parts[key]

    def stepper(self, panels: Panels) -> Callable[[np.ndarray, int, int, int], None]:
        def recur(tasks: np.ndarray, depth: int, first: int, last: int) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for growth
                for base in range(first, last, depth):
                    for step, start, stop, _ in tasks.tolist():
                        if base + step < last:
                            self._step(panels, base + step, start, stop)

        return recur

    def _step(self, panels: Panels, j: int, start: int, stop: int) -> None:
        current, previous = (panels.odd, panels.even) if j % 2 else (panels.even, panels.odd)
        rows, (alpha, beta, *weights) = slice(start, stop), panels.steps[j]
        if panels.product is None:
            new = (self._part((start, stop), rows) @ current.view(self.data.dtype)).view(float)
        else:
            new = panels.product[rows].copy()
            panels.product[rows] = 0
        new *= alpha
        new += beta * current[rows] - previous[rows]
        for weight, term in zip(weights, (previous[rows], current[rows], new), strict=True):
            if weight:
                panels.total[rows] += weight * term
        if panels.dots is not None:
            panels.dots[0, j] += [np.einsum("ij,ij->j", new, x) for x in (new, current[rows])]
        previous[rows] = new

    def multiply(
        self,
        rows: np.ndarray | None,
        mode: int,
        source: np.ndarray,
        target: np.ndarray,
        block: Any = None,
        centring: Centring | None = None,
    ) -> None:
        A, dtype = self._part(None if rows is None else id(rows), rows), self.data.dtype
        chosen = slice(None) if rows is None else rows
        image = block[chosen] if mode == ADJOINT else A @ source.view(dtype)
        if centring:
            image -= centring.left[chosen, None] * centring.shift
            centring.sums[:] += centring.left[chosen] @ image
        if mode == FORWARD:
            block[chosen] = image[:, : block.shape[1]]
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                target.view(dtype)[:, : image.shape[1]] += (A.T @ image.conj()).conj()

    def column_moments(self, centres: np.ndarray, unit: float) -> np.ndarray:
        columns = self.matrix.indices
        d = (self.data - centres[columns]) / unit
        return np.array(
            [np.bincount(columns, terms, len(centres)) for terms in (None, d, d * d)], float
        )


def pack(block: np.ndarray, panel: np.ndarray, places: np.ndarray | None) -> None:
    rows = panel.view(block.dtype)[: len(block)]
    rows[slice(None) if places is None else places, : block.shape[1]] = block
    rows[:, block.shape[1] :] = 0


def unpack(panel: np.ndarray, block: np.ndarray, places: np.ndarray | None) -> None:
    rows = slice(len(block)) if places is None else places
    block[:] = panel.view(block.dtype)[rows, : block.shape[1]]


def _mix(z: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


def _counters(places: np.ndarray, parts: int) -> np.ndarray:
    return (2 * places[:, None] + np.arange(1, parts + 1)).ravel().view(np.uint64)


def _uniform(key: np.ndarray, numbers: np.ndarray, parts: int) -> np.ndarray:
    return _mix(key + _counters(numbers, parts) * _GOLDEN).view(np.int64) * 2.0**-63


def breadth_first(graph: sp.csr_array) -> np.ndarray:
    own = graph if graph.shape[1] == graph.shape[0] else graph[:, : graph.shape[0]]
    return reverse_cuthill_mckee(own, symmetric_mode=True).astype(np.int64)


def random_column(key: int, numbers: np.ndarray, column: np.ndarray) -> None:
    column.view(float)[:] = _uniform(
        _mix(np.array([key], np.uint64)), numbers, column.itemsize // 8
    )


def gaussian_pairs(key: int, numbers: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    own, rows = np.array([key], np.uint64), np.arange(len(numbers))
    while len(rows):
        own = _mix(own + np.uint64(1))
        points = _uniform(own, numbers[rows], 2).reshape(-1, 2).T
        squares = (points**2).sum(0)
        is_inside = (squares < 1) & (squares > 0)
        done, rows, squares = rows[is_inside], rows[~is_inside], squares[is_inside]
        x[done], y[done] = points[:, is_inside] * np.sqrt(-2 * np.log(squares) / squares)


def checksum(places: np.ndarray, values: np.ndarray) -> int:
    words = values.view(np.uint64)
    return int(_mix(_mix(_counters(places, values.itemsize // 8)) ^ words).sum(dtype=np.uint64))
