"""Seeded random tables, dense and sparse, in every layout and type, against dense LAPACK."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import Result, partial_svd

from .random_problems import triplet_faults

_SHAPES = "power", "geometric", "flat", "dominant", "low rank"


@dataclass
class Case:
    kind: str
    matrix: Any
    options: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.kind} {self.matrix.dtype} {self.matrix.shape} {self.options}"

    def solve(self) -> Result:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return partial_svd(self.matrix, **self.options)

    def faults(self, result: Result) -> list[str]:
        A = self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix
        B, tol = A.astype(complex if A.dtype.kind == "c" else float), self.options["tol"]
        centred = B - B.mean(0)
        centred -= centred.mean(0)
        B = centred if self.options["center"] else B
        if self.options["scale"]:
            B = B / np.where(deviations := centred.std(0), deviations, 1.0)
        (U, s, Vh), true = result.to_numpy(), np.linalg.svd(B, compute_uv=False)
        found = triplet_faults(B, U, s, Vh.conj().T, tol, true[0])
        count = self.options["largest"]
        is_right = len(s) == count and abs(s - true[:count]).max() <= 2 * tol * true[0]
        return found + ["the values are not the largest"] * (not is_right)


def _values(rng: np.random.Generator, shape: str, size: int, count: int) -> np.ndarray:
    """With a cluster, or a multiple value, near the last that is wanted."""
    j = np.arange(size)
    values = {
        "power": (j + 1.0) ** -rng.uniform(0.2, 2),
        "geometric": rng.uniform(0.5, 0.99) ** j,
        "flat": 1 - 0.9 * j / size,
        "dominant": np.where(j < rng.integers(1, 4), 10 ** rng.uniform(1, 7), 1.0) / (1 + j) ** 0.3,
        "low rank": rng.uniform(1, 2, size) * (j < rng.integers(1, 2 * count + 1)),
    }[shape]
    values, first = np.sort(values)[::-1], max(count - int(rng.integers(1, 12)), 0)
    cluster = values[first : first + int(20 ** rng.random())]
    cluster[:] = cluster[0] * (1 + 10 ** rng.uniform(-16, -3) * rng.random(len(cluster)))
    return values


def random_case(seed: int, largest: int = 2500) -> Case:
    rng = np.random.default_rng([seed, 5])
    n = int(20 * (largest / 60) ** rng.random())
    m, count = int(rng.integers(n, largest)), min(int(50 ** rng.random()), n)
    shape, dtype = str(rng.choice(_SHAPES)), np.dtype(rng.choice(list("fffffdddFDh")))
    shapes = [(2, size, n) for size in (m, n)]
    blocks = (x + 1j * y if dtype.kind == "c" else x for x, y in map(rng.standard_normal, shapes))
    U, V = (np.linalg.qr(block)[0] for block in blocks)
    A = U * _values(rng, shape, n, count) @ V.conj().T
    A = A.T if rng.random() < 0.4 else A
    A = A / abs(A).max() + rng.choice([0, 0, 1, 20]) * rng.random(A.shape[1])
    A = np.array(
        A * (1000 if dtype.kind == "i" else 10 ** rng.uniform(-9, 9)),
        dtype,
        order=rng.choice(["C", "F"]),
    )
    if is_sparse := dtype.kind == "f" and rng.random() < 0.2:
        A = sp.csr_matrix(A * (rng.random(A.shape) < rng.choice([0.1, 1])))
    options = {
        "largest": count,
        "tol": float(rng.choice([1e-12, 1e-8, 1e-5, 1e-5, 1e-5, 1e-3])),
        "center": bool(rng.random() < 0.6),
        "scale": bool(rng.random() < 0.2),
        "method": str(rng.choice(["auto", "lanczos"])),
        "seed": seed,
    }
    return Case(shape + " sparse" * is_sparse, A, options)
