"""`eigsh`, which takes and returns what SciPy's does."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .api import eigen_answer
from .checks import checked_number
from .errors import InputError
from .like_scipy import failure, in_precision_of, seed_of, shape_of, tolerance, whole_number
from .local_rows import LocalRows

Pairs = tuple[np.ndarray, np.ndarray]
_WORDS = {"LM": "largest", "SM": "nearest", "LA": "highest", "SA": "lowest"}
_RANKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {  # the least are wanted
    "LM": lambda theta: -abs(theta),
    "SM": abs,
    "LA": np.negative,
    "SA": np.positive,
}


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: Any = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    mode: str = "normal",
    rng: Any = None,
    *,
    comm: Any = None,
) -> Any:
    """k eigenpairs of A x = λ M x, as `scipy.sparse.linalg.eigsh`, with none left out.

    Parameters
    ----------
    A, k, M, which, return_eigenvectors, mode, rng
        As SciPy's. M may also be singular, or indefinite if A is definite, without a `sigma`.
    sigma : float, optional
        With it, `which` ranks 1/(λ − σ), or λ/(λ − σ) in the mode "buckling", or (λ + σ)/(λ − σ)
        in the mode "cayley". It only says which values are wanted, and may be an eigenvalue.
    tol : float
        The bound on the residuals, relative to ‖A‖ + |λ|·‖M‖. 0 means 1e-12, or 1e-8 in single
        precision.
    maxiter : int, optional
        The solve may take as many Lanczos steps as ARPACK would in this many restarts.
    Minv, OPinv : LinearOperator, optional
        The inverses of M and of A − σM. They are used where those are operators too.
    v0, ncv
        They are checked, and otherwise ignored.
    comm : communicator, optional
        For matrices that have none of their own. By default the world.

    Returns
    -------
    w, X : ndarray
        In ascending order. Or w alone, in SciPy's order: without a `sigma`, the most wanted last.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        If it has not converged.

    Examples
    --------
    >>> eigsh(np.diag([-3.0, 1.0, 2.0, 4.0]), k=2)[0].round(12).tolist()
    [-3.0, 4.0]
    """
    k, shape = whole_number("k", k), shape_of(A, comm)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"A must be a square matrix, not of shape {shape}")
    if np.iscomplexobj(A):  # SciPy hands it to `eigs`, which has these names and complex shifts
        which = {"SR": "SA", "LR": "LA"}.get(which, which)
        sigma = np.real(sigma) if np.iscomplexobj(sigma) and not np.imag(sigma) else sigma
    if which not in (*_WORDS, "BE"):
        raise InputError(f"which must be 'LM', 'SM', 'LA', 'SA' or 'BE', not {which!r}")
    if v0 is not None and np.size(v0) != shape[0]:
        raise InputError(f"v0 must be one vector of length {shape[0]}: or leave it out")
    _check_the_transform(M, sigma, mode, Minv, OPinv)
    k, basis = min(k, shape[0]), max(2 * k + 1, 20, 0 if ncv is None else whole_number("ncv", ncv))
    most = None if maxiter is None else whole_number("maxiter", maxiter) * (basis - k)
    options = {"tol": tolerance(A, tol), "seed": seed_of(rng), "max_iterations": most, "comm": comm}
    solver = _Solver(A, M, shape[0], options, Minv)
    if sigma is not None:
        w, X = _Transformed(solver, float(sigma), mode, OPinv).best(k, which)
    elif which == "BE":
        w, X = solver.both_ends(k // 2, k - k // 2)
    else:
        w, X = solver.pairs({_WORDS[which]: k, "target": 0.0 if which == "SM" else None})
    if not return_eigenvectors:
        is_ranked = sigma is None and which != "BE" and k < shape[0]
        w = w[np.argsort(-_RANKS[which](w), kind="stable")] if is_ranked else w
        return in_precision_of(A, w)
    if sigma is not None and mode == "buckling" and solver.is_orthonormal_in_mass:
        X = X / np.sqrt(abs(w))
    return in_precision_of(A, w), in_precision_of(A, X)


def _check_the_transform(M: Any, sigma: Any, mode: str, Minv: Any, OPinv: Any) -> None:
    if Minv is not None and (M is None or sigma is not None):
        raise InputError("Minv goes with an M and no sigma: leave it out")
    if sigma is None:
        if OPinv is not None:
            raise InputError("OPinv is the inverse of A − sigma·M: give sigma, or leave it out")
        return
    if not math.isfinite(checked_number("sigma", sigma)):
        raise InputError(f"sigma must be finite, not {sigma!r}")
    if mode not in ("normal", "buckling", "cayley"):
        raise InputError(f"mode must be 'normal', 'buckling' or 'cayley', not {mode!r}")
    if not sigma and mode != "normal":
        raise InputError(f"the mode {mode} ranks all values alike for sigma=0: give another sigma")


def _is_operator(matrix: Any) -> bool:
    from .placement.inputs import unwrapped

    return hasattr(unwrapped(matrix), "matvec")


@dataclass
class _Solver:
    A: Any
    M: Any
    size: int
    options: dict[str, Any]
    Minv: Any = None
    is_orthonormal_in_mass: bool = True

    def pairs(self, question: dict[str, Any]) -> Pairs:
        from scipy.sparse.linalg import ArpackNoConvergence

        Minv = self.Minv if _is_operator(self.M) else None
        result = eigen_answer(self.A, self.M, question, self.options, Minv)
        w, X = result.to_numpy(local_rows=isinstance(self.A, LocalRows))
        self.is_orthonormal_in_mass = result.report["orthonormal_in"] == "M"
        if not result.converged:
            good = result.residuals <= result.report["tol"]
            error = ArpackNoConvergence("", w[good], X[:, good])
            error.args = (failure(result),)
            raise error
        return w, X

    def everything(self) -> Pairs:
        return self.pairs({"interval": (-math.inf, math.inf)})

    def both_ends(self, lowest: int, highest: int) -> Pairs:
        """Two solves, unless their values meet, so that their vectors need not be orthogonal."""
        w, X = self.pairs({"highest": highest})
        if not lowest:
            return w, X
        lower, Y = self.pairs({"lowest": lowest})
        if w[0] - lower[-1] > 1e-3 * (w[-1] - lower[0]):
            return np.append(lower, w), np.hstack([Y, X])
        w, X = self.everything()
        taken = np.unique(np.r_[:lowest, len(w) - highest : len(w)])
        return w[taken], X[:, taken]


@dataclass
class _Transformed:
    """Ranks by the θ of ARPACK's modes. Its best values lie around one point, or at the ends."""

    solver: _Solver
    sigma: float
    mode: str
    OPinv: Any

    def _theta(self, w: np.ndarray) -> np.ndarray:
        numerator = {"normal": 1.0, "buckling": w, "cayley": w + self.sigma}[self.mode]
        with np.errstate(divide="ignore"):
            return numerator / (w - self.sigma)

    def best(self, k: int, which: str) -> Pairs:
        parts = {"SA": k // 2, "LA": k - k // 2} if which == "BE" else {which: k}
        centre, count = self.sigma, k if (which, self.mode) == ("LM", "normal") else 2 * k + 2
        if which == "SM":
            centre = 0.0 if self.mode == "buckling" else -self.sigma
        while True:
            w, X, is_all = self._candidates(k, count, centre, which)
            # No value that is left has a better θ than those at the reach of these, or at infinity.
            reach = abs(w - centre).max()
            left = self._theta(centre + np.array([-reach, reach]))
            left = np.append(left, float(self.mode != "normal"))
            ranks = {part: _RANKS[part](self._theta(w)) for part in parts}
            taken = {part: np.argsort(ranks[part], kind="stable")[:n] for part, n in parts.items()}
            is_sure = all(
                ranks[part][taken[part]].max(initial=-math.inf) <= _RANKS[part](left).min()
                for part in parts
            )
            if is_all or is_sure or count == k:
                index = np.unique(np.concatenate(list(taken.values())))
                return w[index], X[:, index]
            count *= 2

    def _candidates(
        self, k: int, count: int, centre: float, which: str
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """So many nearest the centre, and whether they hold the answer whatever it is."""
        solver = self.solver
        if 2 * count > solver.size:
            return *solver.everything(), True
        if (which, self.mode) == ("SM", "normal"):
            return *solver.both_ends(k, k), True
        is_matrix_free = _is_operator(solver.A) or _is_operator(solver.M)
        if self.OPinv is not None and centre == self.sigma and is_matrix_free:
            return *self._by_the_inverse(count), False
        return *solver.pairs({"nearest": count, "target": centre}), False

    def _by_the_inverse(self, count: int) -> Pairs:
        """With S = (A − σM)⁻¹: M S M x = M x/(λ − σ), and for buckling A S A x = A x·λ/(λ − σ)."""
        from scipy.sparse.linalg import aslinearoperator

        solver, inverse = self.solver, aslinearoperator(self.OPinv)
        weight = solver.A if self.mode == "buckling" else solver.M
        if weight is not None:
            inverse = aslinearoperator(weight) @ inverse @ aslinearoperator(weight)
        if self.mode == "buckling":
            inverse = (inverse - aslinearoperator(weight)) / self.sigma
        inner = _Solver(inverse, weight, solver.size, solver.options)
        theta, X = inner.pairs({"largest": count})
        solver.is_orthonormal_in_mass = self.mode != "buckling"
        order = np.argsort(w := self.sigma + 1 / theta)
        return w[order], X[:, order]
