"""Seeded random problems against dense LAPACK: shape, scale, rank, clustering, field, method."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import Result, svd_interval

from .models import opaque

METHODS = ("lanczos", "lanczos", "auto", "augmented", "cross", "feast", "dense")
KINDS = ("uniform", "clusters", "graded", "deficient", "multiple", "sparse", "blocks", "pattern")


@dataclass
class Case:
    kind: str
    matrix: np.ndarray
    interval: tuple[float, float]
    options: dict[str, Any]
    matrix_free: bool

    def __str__(self) -> str:
        return f"{self.kind} {self.matrix.dtype} {self.matrix.shape} {self.interval} {self.options}"

    def solve(self) -> Result:
        A = sp.csr_matrix(self.matrix)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            A = opaque(A) if self.matrix_free else A
            return svd_interval(A, *self.interval, **self.options)

    def faults(self, result: Result) -> list[str]:
        return faults(self.matrix, *self.interval, self.options["tol"], result)


def with_spectrum(
    rng: np.random.Generator, shape: tuple[int, int], values: Any, is_complex: bool = False
) -> np.ndarray:
    def basis(size: int) -> np.ndarray:
        block = rng.normal(size=(size, len(values)))
        return np.linalg.qr(block + 1j * rng.normal(size=block.shape) if is_complex else block)[0]

    return basis(shape[0]) * values @ basis(shape[1]).conj().T


def random_matrix(rng: np.random.Generator, kind: str, largest: int) -> np.ndarray:
    m, n = (max(int(largest * rng.random() ** 0.8), 1) for _ in range(2))
    n = m if rng.random() < 0.3 else n
    is_complex, size = rng.random() < 0.3, min(m, n)
    if kind in ("sparse", "blocks", "pattern"):
        copies = int(rng.integers(2, 14)) if kind == "blocks" else 1
        shape = -(-m // copies), -(-n // copies)
        entries = np.ones(shape) if kind == "pattern" else rng.normal(size=shape)
        entries = entries * np.exp(7j * rng.random(shape)) if is_complex else entries
        return np.kron(
            np.eye(copies), entries * (rng.random(shape) < rng.uniform(1, 5) / max(shape))
        )
    values = rng.random(size)
    some = rng.random(size) < rng.random()
    if kind == "clusters":
        centres = rng.choice(rng.random(4), size)
        values[some] = abs(centres + 10 ** rng.uniform(-15, -3) * rng.normal(size=size))[some]
    elif kind == "graded":
        values[some] = 10 ** rng.uniform(-17, 0, size)[some]
    elif kind == "deficient":
        values[some] = 0
    elif kind == "multiple":
        values[some] = rng.choice(rng.random(2), size)[some]
    return with_spectrum(rng, (m, n), values, is_complex)


def sometimes_special(matrix: np.ndarray, seed: int) -> np.ndarray:
    """Hermitian, with the same values; or with a dense row or column; or with rows out of scale."""
    rng = np.random.default_rng([seed, 1])
    style, (m, n) = rng.integers(12), matrix.shape
    if style < 3:
        _, s, Vh = np.linalg.svd(matrix, full_matrices=False)
        signs = [1, -1, rng.choice([-1, 1], len(s))][style]
        product = Vh.conj().T * (signs * s) @ Vh
        return (product + product.conj().T) / 2
    if style == 3:
        zeros = np.zeros((m, m)), np.zeros((n, n))
        return np.block([[zeros[0], matrix], [matrix.conj().T, zeros[1]]])[:200, :200]
    if style == 4:
        return (
            np.vstack([matrix, np.ones((1, n))]) if m % 2 else np.hstack([matrix, np.ones((m, 1))])
        )
    return 10 ** rng.uniform(-6, 6, (m, 1)) * matrix if style == 5 else matrix


def random_case(seed: int, largest: int = 160) -> Case:
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(KINDS))
    matrix = sometimes_special(random_matrix(rng, kind, largest), seed)
    s = np.linalg.svd(matrix, compute_uv=False)
    top = s[0] or 1.0
    a, b = np.sort(rng.uniform(0, 1.1 * top, 2))
    style = rng.integers(7)
    if style == 0:
        a, b = 0, b * rng.choice([1, 0.1, 1e-6])
    elif style == 1:
        a, b = top * 10 ** rng.uniform(-13, -3), top * rng.uniform(0.01, 0.4)
    elif style == 2:
        a, b = a * rng.integers(2), math.inf
    elif style == 3:  # ends on values
        a, b = np.sort(rng.choice(s, 2))
        b = b if b > a + 1e-14 * top else a + 0.1 * top
    elif style == 4:
        a, b = rng.choice(s) * (1 + np.array([-1, 1]) * 10 ** rng.uniform(-9, -1)) + [
            0,
            1e-12 * top,
        ]
    scale = 10 ** rng.uniform(-150, 150) if rng.random() < 0.25 else 1.0
    options = {"method": str(rng.choice(METHODS)), "seed": seed}
    options["tol"] = float(rng.choice([1e-14, 1e-13, 1e-12, 1e-12, 1e-9, 1e-5]))
    if options["method"] != "dense" and rng.random() < 0.25:
        options["slices"] = int(rng.integers(2, 5))
    interval, matrix_free = (float(a * scale), float(b * scale)), rng.random() < 0.08
    options["factor"] = str(rng.choice(["auto", "yes", "yes", "no"]))
    return Case(kind, matrix * scale, interval, options, matrix_free)


def triplet_faults(
    A: np.ndarray, U: np.ndarray, s: np.ndarray, V: np.ndarray, tol: float, norm: float
) -> list[str]:
    found = []
    residuals = np.linalg.norm(np.vstack([A @ V - U * s, A.conj().T @ U - V * s]), axis=0)
    if (residuals > (1.05 * tol + 1e-15) * norm).any():
        found.append(f"residual {residuals.max() / norm:.1e}")
    for name, X in (("U", U), ("V", V)):
        if (loss := abs(X.conj().T @ X - np.eye(len(s))).max(initial=0.0)) > 1e-12:
            found.append(f"{name} orthogonal to {loss:.1e}")
    if (np.diff(s) > 0).any():
        found.append("not descending")
    return found


def faults(matrix: np.ndarray, a: float, b: float, tol: float, result: Result) -> list[str]:
    """What is wrong with a result, by dense LAPACK."""
    scale = abs(matrix).max(initial=0.0) or 1.0
    U, s, Vh = result.to_numpy()
    A, s, a, b, V = matrix / scale, s / scale, a / scale, b / scale, Vh.conj().T
    true = np.linalg.svd(A, compute_uv=False)
    found = triplet_faults(A, U, s, V, tol, true.max(initial=0.0))
    return found + interval_faults(true, s, a, b, tol)


def digits_slack(values: np.ndarray, tol: float, norm: float) -> np.ndarray:
    """√tol of each value, and the rounding of LAPACK's and ours."""
    return math.sqrt(tol) * abs(values) + 2e-14 * norm


def interval_faults(true: np.ndarray, s: np.ndarray, a: float, b: float, tol: float) -> list[str]:
    """The true values are uncertain too, so those very near an end may fall either way."""
    norm, found = true.max(initial=0.0), []
    doubt, slack = 1e-14 * norm, np.minimum((2 * tol + 1e-14) * norm, digits_slack(s, tol, norm))
    needed = np.flatnonzero((true >= (a + doubt if a else 0)) & (true <= b - doubt))
    if ((s < a - slack) | (s > b + slack)).any():
        found.append("a value lies outside")
    if not any(
        (abs(true[first : first + len(s)] - s) <= slack).all()
        for first in range(len(true) - len(s) + 1)
        if not len(needed) or (first <= needed[0] and needed[-1] < first + len(s))
    ):
        found.append(f"{len(s)} values do not match the {len(needed)} true ones")
    return found
