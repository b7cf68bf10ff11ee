"""Matrices of the kinds that people bring, at any size and seed."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator


def opaque(A: Any) -> LinearOperator:
    """An operator that shows nothing but its products, which `aslinearoperator` does not ensure."""
    adjoint = A.conj().T
    return LinearOperator(
        A.shape, A.__matmul__, adjoint.__matmul__, A.__matmul__, A.dtype, adjoint.__matmul__
    )


def second_difference(n: int, drift: float = 0.0) -> sp.dia_matrix:
    h = 1 / (n + 1)
    return sp.diags([-1 - drift * h / 2, 2.0, -1 + drift * h / 2], [-1, 0, 1], shape=(n, n))


def laplacian(*sides: int) -> sp.csr_matrix:
    return sp.csr_matrix(reduce(sp.kronsum, map(second_difference, sides)))


def convection(p: int, q: int, drift: tuple[float, float] = (8, 3)) -> sp.csr_matrix:
    return sp.csr_matrix(sp.kronsum(second_difference(p, drift[0]), second_difference(q, drift[1])))


def gradient(*sides: int) -> sp.csr_matrix:
    def along(axis: int) -> sp.spmatrix:
        factors = [sp.eye(n) for n in sides]
        factors[axis] = sp.diags([-1.0, 1.0], [0, 1], shape=(sides[axis] - 1, sides[axis]))
        return reduce(sp.kron, factors)

    return sp.vstack([along(axis) for axis in range(len(sides))]).tocsr()


def grid_values(sides: tuple[int, ...], is_gradient: bool) -> np.ndarray:
    """The singular values of `gradient` or `laplacian`, from the largest."""
    angles = [np.arange(n) / n if is_gradient else np.arange(1, n + 1) / (n + 1) for n in sides]
    sums = sum(np.meshgrid(*(4 * np.sin(np.pi / 2 * x) ** 2 for x in angles))).ravel()
    return np.sort(np.sqrt(sums) if is_gradient else sums)[::-1]


def ratings(m: int, n: int, entries: int, seed: int = 0) -> sp.csr_matrix:
    """Scores of 1 to 5, with rows and columns whose lengths follow a power law."""
    rng = np.random.default_rng(seed)
    weights = [(np.arange(size) + 10.0) ** -power for size, power in ((m, 0.6), (n, 0.9))]
    i, j = (rng.permutation(len(w))[rng.choice(len(w), entries, p=w / w.sum())] for w in weights)
    A = sp.csr_matrix((np.ones(entries), (i, j)), shape=(m, n))
    A.data = rng.integers(1, 6, A.nnz).astype(float)
    return A


def jacobian(p: int, q: int, dependent: int = 5, seed: int = 0) -> sp.csr_matrix:
    """Equations in units that span six decades; a few repeat the sum of two others."""
    rng = np.random.default_rng(seed)
    A = (convection(p, q) + sp.eye(p * q)).tolil()
    for row in 4 * rng.choice(p * q // 4, dependent, replace=False):
        A[row] = A[row + 1] + A[row + 2]
    return sp.csr_matrix(sp.diags(10.0 ** rng.uniform(-3, 3, p * q)) @ A)


def cells(m: int, n: int, reads: int, seed: int = 0, dtype: Any = float) -> sp.csr_matrix:
    """Log counts of n genes in m cells of 25 types."""
    rng = np.random.default_rng(seed)
    share, level = 1 / np.arange(1, 26), rng.lognormal(0, 1.2, n)
    kind, rows, columns = rng.choice(25, m, p=share / share.sum()), [], []
    for t in range(25):
        weight = level * np.exp(1.5 * rng.standard_normal(n) * (rng.random(n) < 0.15))
        rows.append(np.repeat(np.flatnonzero(kind == t), reads))
        columns.append(rng.choice(n, len(rows[-1]), p=weight / weight.sum()))
    places = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_matrix((np.ones(m * reads), places), (m, n)).log1p().astype(dtype)


def table(m: int, n: int, seed: int = 0, dtype: Any = float) -> np.ndarray:
    """A dense array: decaying components, noise and column means."""
    rng, rank = np.random.default_rng(seed), min(m, n, 200)
    signal = rng.standard_normal((m, rank)) * np.arange(1, rank + 1.0) ** -0.7
    noise = 0.2 * rng.standard_normal((m, n))
    return (signal @ rng.standard_normal((rank, n)) + noise + rng.uniform(0, 3, n)).astype(dtype)


def decaying(n: int, power: float = 1.0) -> sp.csr_matrix:
    """Its j-th singular value is near 1/j to that power."""
    band = sp.diags([0.1, 1, 0.1], [-1, 0, 1], (n, n))
    return sp.csr_matrix(sp.diags(np.arange(1.0, n + 1) ** -power) @ band)
