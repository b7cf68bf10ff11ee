"""Whether an answer of ours is right, and SLEPc's fastest that agrees with it."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg import norm as sparse_norm

from cjfeast_mpi import EigenResult, Result

from .processes import Row, log, measure
from .scipy_routes import centred
from .slepc_routes import set_ups

_AGREEMENT = 1e-9  # of ‖A‖, for SLEPc's values
_SAME_VALUE = 1e-7  # of the greatest eigenvalue in an answer


def is_right(A: Any, question: Row, result: Result, theirs: np.ndarray) -> bool:
    """A peer may miss a copy, so a value of ours may be better than its own, but never worse."""
    (U, s, Vh), tol, norm = result.to_numpy(), question.get("tol", 1e-12), result.report["norm"]
    B = A if isinstance(A, LinearOperator) else A.astype(float)
    B = centred(B) if question.get("center") else B
    residuals = np.hypot(
        *(np.linalg.norm(R, axis=0) for R in (B @ Vh.T - U * s, B.T @ U - Vh.T * s))
    )
    target = 2 * norm if "largest" in question else question.get("target", 0.0)
    return bool(
        result.converged
        and len(s) == len(theirs)
        and residuals.max() <= 3 * tol * norm
        and abs(U.T @ U - np.eye(len(s))).max() <= 10 * max(tol, 1e-13)
        and (np.sort(abs(s - target)) - np.sort(abs(theirs - target))).max()
        <= 100 * tol * norm + 1e-7 * s.max()
    )


def lead(question: Row, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """By how much each eigenvalue of ours suits the question better, over the greatest."""
    target = question.get("target", min(ours.min(), theirs.min()))
    return (np.sort(abs(theirs - target)) - np.sort(abs(ours - target))) / abs(ours).max()


def lacks_a_value(question: Row, ours: np.ndarray, theirs: np.ndarray) -> bool:
    return len(theirs) != len(ours) or bool(lead(question, ours, theirs).max() > _SAME_VALUE)


def are_right_pairs(A: Any, M: Any, question: Row, result: EigenResult, theirs: np.ndarray) -> bool:
    """Orthonormal eigenvectors whose values are no worse than a peer's."""
    (w, X), M = result.to_numpy(), sp.eye(A.shape[0]) if M is None else M
    sizes = (sparse_norm(A, 1) + abs(w) * sparse_norm(M, 1)) * np.linalg.norm(X, axis=0)
    return bool(
        result.converged
        and len(w) == len(theirs)
        and (np.linalg.norm(A @ X - M @ X * w, axis=0) <= 1e-12 * sizes).all()
        and abs(X.T @ (M @ X) - np.eye(len(w))).max() <= 1e-12
        and lead(question, w, theirs).min() >= -_SAME_VALUE
    )


def best_of_slepc(
    request: Row, s: Any, norm: float, cap: float, ranks: int = 1, python: str | None = None
) -> tuple[float, str]:
    """Its seconds and the name of its set-up. The request is that of slepc_routes."""
    best = math.inf, "none"
    for name in set_ups(sp.load_npz(request["path"]), request["question"]):
        own_cap = min(cap, 1.2 * best[0])
        row = measure("slepc_routes", request | {"set_up": name}, ranks, own_cap, python)
        agrees = row and len(row["s"]) == len(s) and np.allclose(row["s"], s, 0, _AGREEMENT * norm)
        log(f"  SLEPc {name}: {row and row['seconds']}, {'right' if agrees else 'no answer'}")
        best = min(best, (row["seconds"], name)) if row and agrees else best
    return best
