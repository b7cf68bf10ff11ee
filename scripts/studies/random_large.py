"""Seeded random problems of 1,000 columns and more, whose spectra are known in closed form.

They are Kronecker sums on grids, and diagonal matrices that are rotated and permuted.
"""

import math
import warnings
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import Result, partial_svd, svd_interval

from .models import gradient, laplacian, opaque
from .random_problems import interval_faults, triplet_faults
from .random_questions import question_faults

_SHAPES = "uniform", "power decay", "geometric decay", "flat top", "flat bottom", "outliers"
_WORDS = "largest", "largest", "smallest", "smallest", "nearest", "above", "below", "energy"
_MOST_COPIES = 50
_MOST_WORK = 1e7  # columns over the angular gap, which an operator's products must resolve


@dataclass
class Case:
    kind: str
    matrix: sp.csr_matrix
    values: np.ndarray  # descending
    options: dict[str, Any]  # with "a" and "b" for an interval
    matrix_free: bool

    def __str__(self) -> str:
        free = " matrix-free" * self.matrix_free
        return f"{self.kind} {self.matrix.dtype} {self.matrix.shape}{free} {self.options}"

    def solve(self) -> Result:
        A = opaque(self.matrix) if self.matrix_free else self.matrix
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return (svd_interval if "a" in self.options else partial_svd)(A, **self.options)

    def faults(self, result: Result) -> list[str]:
        (U, s, Vh), true, asked = result.to_numpy(), self.values, self.options
        found = triplet_faults(self.matrix, U, s, Vh.conj().T, 1e-12, true[0])
        if "a" in asked:
            return found + interval_faults(true, s, asked["a"], asked["b"], 1e-12)
        return found + question_faults(true, s, result.tied, true[0], asked)


def _grid(rng: np.random.Generator, size: int) -> tuple[str, sp.csr_matrix, np.ndarray]:
    dimensions, stretch = int(rng.integers(1, 4)), rng.choice([0.0, 0.02, 0.3])
    sides = [
        math.ceil(size ** (1 / dimensions) * (1 + stretch * (i - (dimensions - 1) / 2)) + 1)
        for i in range(dimensions)
    ]
    if rng.random() < 0.5:
        shift = rng.choice([0.0, 0.0, 1.0, -1.0])
        axes = [4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2 for n in sides]
        A = laplacian(*sides) + shift * sp.eye(math.prod(sides))
        return f"laplacian {sides} + {shift}", A, abs(reduce(np.add.outer, axes).ravel() + shift)
    axes = [4 * np.sin(np.arange(n) * np.pi / (2 * n)) ** 2 for n in sides]
    values = np.sqrt(reduce(np.add.outer, axes).ravel())
    return f"gradient {sides}", gradient(*sides), values[dimensions == 1 :]


def _spectrum(rng: np.random.Generator, shape: str, size: int) -> np.ndarray:
    x = np.arange(size) / size
    if shape == "power decay":
        return np.arange(1.0, size + 1) ** -rng.uniform(0.3, 1.5)
    if shape == "geometric decay":
        return np.maximum(rng.uniform(0.6, 0.99) ** np.arange(size), 1e-3 * (1 - x))
    if shape in ("flat top", "flat bottom"):
        return 1 - 0.9 * x**1.5 if shape == "flat top" else 0.3 + 0.7 * (1 - x) ** 1.5
    values = np.sort(rng.random(size))[::-1]
    values[: rng.integers(1, 6) * (shape == "outliers")] *= 10 ** rng.uniform(0.1, 2)
    return values


def _rotations(rng: np.random.Generator, size: int, is_complex: bool) -> sp.csr_matrix:
    """A sparse unitary matrix: two layers of plane rotations, and then a permutation."""
    product = sp.diags(np.exp(7j * rng.random(size)) if is_complex else np.ones(size), format="csr")
    for first in (0, 1):
        i = np.arange(first, size - 1, 2)
        cosines, angles = np.ones(size), rng.uniform(0, 7, len(i))
        cosines[i] = cosines[i + 1] = np.cos(angles)
        turn = sp.csr_matrix((np.sin(angles), (i, i + 1)), (size, size))
        product = (sp.diags(cosines) + turn - turn.T) @ product
    return sp.csr_matrix(product)[rng.permutation(size)]


def _planted(
    rng: np.random.Generator, size: int, place: int
) -> tuple[str, sp.csr_matrix, np.ndarray]:
    """With up to three clusters, multiple values or zeros near that place from the top."""
    shape, is_complex = str(rng.choice(_SHAPES)), rng.random() < 0.3
    values = _spectrum(rng, shape, size)
    for _ in range(rng.integers(4)):
        copies = int(_MOST_COPIES ** rng.random()) + 1
        first = int(np.clip(place + rng.integers(-copies - 5, 6), 0, size - copies))
        spread = rng.choice([0.0, 10 ** rng.uniform(-15, -4)])
        centre = values[first] * (first + copies < size or rng.random() < 0.5)
        values[first : first + copies] = centre + spread * values[0] * rng.random(copies)
        shape += f", {copies} within {spread:.0e}"
    right, rows = _rotations(rng, size, is_complex), size + int(size * rng.choice([0, 0, 0.01, 1]))
    is_hermitian = rows == size and rng.random() < 0.4
    left = right if is_hermitian else _rotations(rng, rows, is_complex)
    A = left @ sp.diags(rng.permutation(values), shape=(rows, size)) @ right.conj().T
    return shape + ", Hermitian" * is_hermitian, (A + A.conj().T) / 2 if is_hermitian else A, values


def random_case(seed: int, largest: int = 100_000) -> Case:
    rng = np.random.default_rng([seed, 3])
    size = int(1000 * (largest / 1000) ** (rng.random() ** 1.5))
    word, count = str(rng.choice([*_WORDS, "interval", "interval"])), int(60 ** rng.random())
    place = {"smallest": size - count, "below": size - count}.get(word, count)
    if word in ("nearest", "interval"):
        place = int(rng.choice([rng.integers(count, size), count + rng.integers(30), size - 1]))
    kind, A, values = _grid(rng, size) if rng.random() < 0.4 else _planted(rng, size, place)
    if A.dtype.kind != "c" and rng.random() < 0.15:
        phases = sp.diags(np.exp(7j * rng.random(A.shape[1])))
        A = A @ phases
    values, place = np.sort(values)[::-1], place + (len(values) - size) * (place > size / 2)
    between = (values[place - 1] + values[place]) / 2
    options: dict[str, Any] = {
        "nearest": {"nearest": count, "target": float(rng.choice([values[place], between]))},
        "interval": {
            "a": between * (place < len(values) - 1),
            "b": 1.0000001 * values[place - count] + 1e-9,
        },
        "above": {"above": between / values[0]},
        "below": {"below": max(between / values[0], 1e-13)},
        "energy": {"energy": (values[:count] ** 2).sum() / (values**2).sum() * (1 - 1e-9)},
    }.get(word, {word: count})

    # Without stored entries nothing can be factorised, so the gap must be within products' reach.
    near = values[max(place - 30, 0) : place + 30] / values[0]
    gap = (np.arcsin(near[0]) - np.arcsin(near[-1])) / 4
    if word in ("nearest", "interval") and count < place < len(values) - 1:
        gap /= 10
    matrix_free = rng.random() < 0.35 and size < _MOST_WORK * gap and word != "energy"
    A = sp.csr_matrix(A.T if rng.random() < 0.3 else A)
    return Case(
        kind, A, values, options | {"seed": seed}, matrix_free or (word == "energy" and size < 2000)
    )
