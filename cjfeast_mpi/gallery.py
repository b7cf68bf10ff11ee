"""Matrices with singular values in closed form. Each rank builds its own rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import scipy.sparse as sp

from . import sparse
from .errors import InputError

PREFIX = "gallery:"
Entries = list[tuple[np.ndarray, np.ndarray | float]]  # columns and values, one of each per row


@dataclass(frozen=True)
class Model:
    shape: tuple[int, int]
    entries_per_row: int
    entries: Callable[[np.ndarray], Entries]
    singular_values: Callable[[], np.ndarray]  # in any order

    def rows(self, start: int, stop: int) -> sp.csr_array:
        columns, values = zip(*self.entries(np.arange(start, stop)), strict=True)
        data = np.column_stack([np.broadcast_to(value, stop - start) for value in values]).ravel()
        starts = np.arange(stop - start + 1) * len(columns)
        arrays = data, np.column_stack(columns).ravel(), starts
        local = sparse.csr(arrays, shape=(stop - start, self.shape[1]))
        local.sum_duplicates()
        local.eliminate_zeros()
        return local


def _sums(values: np.ndarray, dimensions: int) -> np.ndarray:
    return reduce(np.add.outer, [values] * dimensions).ravel()


def _gradient(dimensions: int, n: int) -> Model:
    """Differences along each edge of a grid, one direction after the other."""
    edges = (n - 1) * n ** (dimensions - 1)
    shape = dimensions * edges, n**dimensions

    def entries(rows: np.ndarray) -> Entries:
        axis, edge = np.divmod(rows, edges)
        stride = n**axis
        vertex = edge + edge // (stride * (n - 1)) * stride
        return [(vertex, -1.0), (vertex + stride, 1.0)]

    def values() -> np.ndarray:
        squares = _sums(4 * np.sin(np.arange(n) * math.pi / (2 * n)) ** 2, dimensions)
        return np.sqrt(squares[shape[1] - min(shape) :])

    return Model(shape, 2, entries, values)


def _laplacian(dimensions: int, n: int) -> Model:
    """The finite-difference Laplacian of a grid with Dirichlet boundaries."""

    def entries(rows: np.ndarray) -> Entries:
        result: Entries = [(rows, 2.0 * dimensions)]
        for stride in n ** np.arange(dimensions):
            for sign in (-1, 1):
                position = rows // stride % n + sign
                inside = (position >= 0) & (position < n)
                result.append((rows + sign * stride * inside, -1.0 * inside))
        return result

    def values() -> np.ndarray:
        return _sums(4 * np.sin(np.arange(1, n + 1) * math.pi / (2 * n + 2)) ** 2, dimensions)

    return Model((n**dimensions,) * 2, 2 * dimensions + 1, entries, values)


def _ring(n: int) -> Model:
    """Complex: differences around a ring, with a twist that makes every value simple."""
    twist = 1 / n

    def entries(rows: np.ndarray) -> Entries:
        return [(rows, 1.0), ((rows + 1) % n, np.full(len(rows), -np.exp(1j * twist)))]

    return Model(
        (n, n), 2, entries, lambda: 2 * abs(np.sin(np.arange(n) * math.pi / n + twist / 2))
    )


def _planted(n: int) -> Model:
    """40 values in [0.45, 0.55] at any size, the rest in [0.1, 0.3] and [0.7, 1].

    It is a diagonal matrix between two layers of plane rotations, whose pairs are staggered.
    """
    if n < 80:
        raise InputError("gallery:planted needs a size of at least 80")

    def diagonal(i: np.ndarray) -> np.ndarray:
        spread = i * 0.6180339887498949 % 1 / 2
        rest = np.where(spread < 0.2, 0.1 + spread, 0.5 + spread)
        place, offset = np.divmod(i, n // 40)
        return np.where((offset == 0) & (place < 40), 0.45 + (place + 0.5) / 400, rest)

    def rotation(i: np.ndarray, shift: int) -> Entries:
        partner = ((i + shift) ^ 1) - shift
        paired = (partner >= 0) & (partner < n)
        turn = paired * (0.3 + np.minimum(i, partner) * 0.7548776662466927 % 1)
        return [
            (i, np.cos(turn)),
            (np.where(paired, partner, i), np.sign(partner - i) * np.sin(turn)),
        ]

    def entries(rows: np.ndarray) -> Entries:
        return [
            (column, left * diagonal(middle) * right)
            for middle, left in rotation(rows, 0)
            for column, right in rotation(middle, 1)
        ]

    return Model((n, n), 4, entries, lambda: diagonal(np.arange(n)))


_MODELS: dict[str, Callable[[int], Model]] = {
    **{f"gradient{d}d": partial(_gradient, d) for d in (1, 2, 3)},
    **{f"laplacian{d}d": partial(_laplacian, d) for d in (1, 2, 3)},
    "ring": _ring,
    "planted": _planted,
}


def model(name: str) -> Model:
    """The model named "gallery:KIND:SIZE"."""
    kind, _, size = name.removeprefix(PREFIX).partition(":")
    if kind not in _MODELS or not size.isdecimal() or not 2 <= int(size[:30]) < 10**15:
        raise InputError(
            f"{name} is not in the gallery: write gallery:KIND:SIZE, with a size of at least 2 "
            f"and a kind from {', '.join(_MODELS)}"
        )
    return _MODELS[kind](int(size))


def exact_values(name: str, a: float, b: float) -> np.ndarray:
    """The model's singular values in [a, b], in descending order."""
    values = model(name).singular_values()
    return np.sort(values[(values >= a) & (values <= b)])[::-1]
