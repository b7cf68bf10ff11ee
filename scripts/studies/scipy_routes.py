"""The ways in which an expert would ask SciPy a question. Each route returns the values."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

Routes = dict[str, Callable[[], np.ndarray]]
_LONGEST_GRAM = 1500


def centred(A: Any) -> Any:
    """With the mean of each column taken off. A sparse matrix becomes an operator."""
    if isinstance(A, np.ndarray):
        return A - A.mean(axis=0)
    mean = np.asarray(A.mean(axis=0), A.dtype).ravel()
    return spla.LinearOperator(
        A.shape,
        lambda x: A @ x.ravel() - mean @ x.ravel(),
        lambda y: A.T @ y.ravel() - mean * y.sum(),
        dtype=A.dtype,
    )


def _largest(A: Any, question: dict[str, Any]) -> Routes:
    """ARPACK, PROPACK and, for an array with a short side, the eigenvectors of its Gram matrix."""
    k, tol = question["largest"], question.get("tol", 0)

    def prepared() -> Any:
        return centred(A) if question.get("center") else A

    def gram() -> np.ndarray:
        B = prepared() if A.shape[0] >= A.shape[1] else prepared().T
        V = la.eigh(B.T @ B, subset_by_index=(B.shape[1] - k, B.shape[1] - 1))[1]
        return la.svd(B @ V, full_matrices=False)[1]

    def by(solver: str, **options: Any) -> Callable[[], np.ndarray]:
        return lambda: spla.svds(
            prepared(), k, solver=solver, random_state=np.random.default_rng(0), **options
        )[1]

    routes = {
        "arpack": by("arpack", tol=tol**0.5),
        "propack": by("propack", tol=tol, maxiter=max(200, 10 * k)),
    }
    has_short_side = isinstance(A, np.ndarray) and min(A.shape) <= _LONGEST_GRAM
    return routes | ({"gram": gram} if has_short_side else {})


def _factor(S: sp.spmatrix) -> Any:
    # Without SymmetricMode, a mesh numbered at random factorises a hundred times more slowly.
    return spla.splu(sp.csc_matrix(S), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})


def pencil_routes(A: Any, M: Any, question: dict[str, Any], shift: float | None) -> Routes:
    k = question.get("lowest") or question["nearest"]
    if shift is None:
        return {"arpack": lambda: spla.eigsh(A, k, M, which="SA", tol=1e-12)[0]}

    def inverted() -> np.ndarray:
        lu = _factor(A - shift * (sp.eye(A.shape[0]) if M is None else M))
        inverse = spla.LinearOperator(A.shape, lu.solve, dtype=float)
        return spla.eigsh(A, k, M, sigma=shift, OPinv=inverse, tol=1e-12)[0]

    return {"shift-invert": inverted}


def routes_for(A: Any, question: dict[str, Any]) -> Routes:
    """Unless the largest values are wanted, A is real, sparse and not wide."""
    if "largest" in question:
        return _largest(A, question)
    (m, n), k = A.shape, question.get("nearest") or question["smallest"]

    def values(V: np.ndarray) -> np.ndarray:
        return np.linalg.svd(A @ np.linalg.qr(V)[0], compute_uv=False)

    def inverted(solve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return values(spla.eigsh(spla.LinearOperator((n, n), solve, dtype=float), k, tol=1e-12)[1])

    def by_lu() -> np.ndarray:
        lu = _factor(A)
        return inverted(lambda x: lu.solve(lu.solve(x, "T")))

    def by_augmented() -> np.ndarray:
        tau = 1e-8 * abs(A).max() * sp.eye(n)
        lu = spla.splu(sp.bmat([[-tau, A.T], [A, tau]], format="csc"))
        return inverted(lambda x: lu.solve(np.r_[-x, np.zeros(m)])[:n])

    if "nearest" in question or m > n:
        shift = question["target"] ** 2 if "nearest" in question else -1e-6 * abs(A).max() ** 2
        return {"shift-invert": lambda: inverted(_factor(A.T @ A - shift * sp.eye(n)).solve)}
    if (A != A.T).nnz == 0:
        return {
            "shift-invert": lambda: inverted(_factor(A).solve),
            "arpack": lambda: values(spla.eigsh(A, k, which="SA", ncv=4 * k, tol=1e-10)[1]),
        }
    return {"lu": by_lu, "augmented": by_augmented}
