"""Decompositions of small matrices on one rank, accurate enough for a tolerance of 1e-14."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..constants import EPSILON
from .blocks import adjoint

_EIGENSOLVERS = {"f": "ssyevd", "d": "dsyevd", "F": "cheevd", "D": "zheevd"}
_WELL_SCALED, _FIRST_ORDER = 100, 1e-5


def length_of(vector: np.ndarray) -> float:
    """Its 2-norm, without overflow or underflow."""
    return float(scipy.linalg.norm(vector, check_finite=False)) if len(vector) else 0.0


def small_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues in descending order, and their vectors, from the lower triangle."""
    # SciPy's wrapper costs a third of NumPy's, which counts for a block's Gram matrix.
    solve = getattr(lapack, _EIGENSOLVERS[matrix.dtype.char])
    values, vectors, failed = solve(matrix, lower=True)
    if failed:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values[::-1].copy(), np.asfortranarray(vectors[:, ::-1])


def tridiagonal_eigh(
    diagonal: list[float], beside: list[float], with_vectors: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending, by the QR algorithm. SciPy's default can fail on the copies that Lanczos makes."""
    values, vectors, _ = lapack.dstev(diagonal, beside or [0.0], with_vectors)
    return values, vectors


def shifted_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the Hermitian part. Without its mean the matrix is smaller, and so are the errors."""
    shift = matrix.diagonal().real.mean()
    values, vectors = small_eigh((matrix + adjoint(matrix)) / 2 - shift * np.eye(len(matrix)))
    return values + shift, vectors


def pencil_eigh(B: np.ndarray, W: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Of B x = ν W x with a definite W, in any order.

    LAPACK's errors are relative to the greatest ν, which an ill-conditioned W makes huge. Steps of
    first-order perturbation remove them between values that are apart.
    Reference: Ogita and Aishima, Japan J. Indust. Appl. Math. 35(3), 2018.
    """
    if W is None:
        return shifted_eigh(B)
    values, X = scipy.linalg.eigh(B, W, check_finite=False)
    is_rough = abs(values).max() * abs(W).max() > _WELL_SCALED * abs(B).max()
    for _ in range(2 * is_rough):
        stiffness, mass = (adjoint(X) @ (matrix @ X) for matrix in (B, W))
        values = stiffness.diagonal().real / mass.diagonal().real
        couplings, gaps = stiffness - mass * values, values - values[:, None]
        is_apart = np.maximum(abs(couplings), abs(couplings).T) < _FIRST_ORDER * abs(gaps)
        X = X + X @ np.divide(couplings, gaps, (np.eye(len(B)) - mass) / 2, where=is_apart)
    return values, X


def small_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, s and Y with matrix = X diag(s) Yᴴ."""
    try:
        X, s, Yh = scipy.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        X, s, Yh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    Y = adjoint(Yh)
    # LAPACK drops off-diagonal entries of up to about 50 ε, which is 1e-14 already.
    nearly_diagonal = adjoint(X) @ (matrix @ Y)
    if np.linalg.norm(nearly_diagonal - np.diag(s), axis=0).max() <= 16 * EPSILON * s[0]:
        return X, s, Y
    return _polished(X, s, Y, nearly_diagonal)


def _polished(
    X: np.ndarray, s: np.ndarray, Y: np.ndarray, nearly_diagonal: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Opposite rotations of X and Y remove the skew part, and a common one the rest."""
    sums = s[:, None] + s
    turn = (nearly_diagonal - adjoint(nearly_diagonal)) / 2 / np.maximum(sums, 1e-5 * s[0])
    values, Z = shifted_eigh(nearly_diagonal)
    order = np.argsort(-abs(values), kind="stable")
    X = (X + X @ turn) @ (Z * np.where(values < 0, -1, 1))[:, order]
    return X, abs(values)[order], (Y - Y @ turn) @ Z[:, order]
