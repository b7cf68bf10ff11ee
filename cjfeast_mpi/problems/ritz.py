"""Rayleigh–Ritz: singular triplets from subspaces, with the small SVD on one rank."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..constants import BLOCK, EPSILON
from ..linalg.blocks import adjoint, inner, join, rotate, take, times
from ..linalg.metric import Metric
from ..linalg.small import shifted_eigh, small_svd
from ..operators.base import Operator, stack
from ..parallel.collective import on_root
from ..petsc.events import phase

_COLUMNS_AT_ONCE = 64
_ORTHOGONAL = 1e-13  # a tenth of what is promised
_WELL_CONDITIONED = 10.0  # of a Gram matrix with a unit diagonal; Cholesky QR loses that many ε
_ABOVE_ROUNDING = 1e-10  # a tol beside which the rounding of a rotation need not be measured
_SHORTEST_SQUARABLE = 1e-140


@dataclass
class Triplets:
    """Approximate triplets in descending order. Residuals are absolute."""

    s: np.ndarray
    U: np.ndarray
    V: np.ndarray
    forward: np.ndarray  # ‖Av − σu‖
    backward: np.ndarray  # ‖Aᴴu − σv‖

    @classmethod
    def none(cls, operator: Operator) -> "Triplets":
        return cls(np.empty(0), operator.new_left(0), operator.new_right(0), *np.empty((2, 0)))

    def __len__(self) -> int:
        return len(self.s)

    @property
    def residuals(self) -> np.ndarray:
        return np.hypot(self.forward, self.backward)

    def error_bars(self, norm: float) -> np.ndarray:
        """The residuals, plus the rounding that can hide in computing them."""
        return self.residuals + 4 * EPSILON * norm

    def reaching(self, a: float, b: float, norm: float) -> np.ndarray:
        """Which may stand for a value in [a, b].

        A small value with a poor u has a long error bar, but its v pins σ² down all the same.
        And v holds little of any value far above ‖Av‖.
        """
        s, bars = self.s, self.error_bars(norm)
        squared_bars = 3 * (s * bars + norm * (self.forward + 4 * EPSILON * norm))
        lowest = np.maximum(s - bars, np.sqrt(np.maximum(s**2 - squared_bars, 0)))
        highest = np.minimum(s + bars, np.sqrt(s**2 + squared_bars))
        highest = np.minimum(highest, 2 * np.hypot(s, self.forward) + 4 * EPSILON * norm)
        return (highest >= a) & (lowest <= b)

    def select(self, chosen: np.ndarray) -> "Triplets":
        """Those that a mask or an array of indices picks; views if they are consecutive."""
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        if len(index) and (np.diff(index) == 1).all():
            U, V = (block[:, index[0] : index[-1] + 1] for block in (self.U, self.V))
        else:
            U, V = take(self.U, index), take(self.V, index)
        return Triplets(self.s[index], U, V, self.forward[index], self.backward[index])

    def keep(self, mask: np.ndarray) -> "Triplets":
        """Like `select`, but it closes the gaps in place, so as to make no copy."""
        kept = np.flatnonzero(mask)
        run = np.arange(len(kept)) + kept[:1].sum()
        for place, source in zip(run[run != kept], kept[run != kept], strict=True):
            for array in vars(self).values():
                array[..., place] = array[..., source]
        return self.select(run)

    def overwrite(self, index: np.ndarray, fresh: "Triplets", better: np.ndarray) -> None:
        """Those at the `index` with the `fresh` ones, where these are `better`."""
        for name, array in vars(fresh).items():
            getattr(self, name)[..., index[better]] = array[..., better]

    def joined(self, other: "Triplets") -> "Triplets":
        both = Triplets(
            np.concatenate([self.s, other.s]),
            join(self.U, other.U),
            join(self.V, other.V),
            np.concatenate([self.forward, other.forward]),
            np.concatenate([self.backward, other.backward]),
        )
        return both.select(np.argsort(-both.s, kind="stable"))


def _residuals(
    metric: Metric,
    multiply: Callable[[np.ndarray], np.ndarray],
    X: np.ndarray,
    Y: np.ndarray,
    s: np.ndarray,
) -> np.ndarray:
    """‖multiply(x) − σy‖ for each column."""
    norms = np.empty(len(s))
    for first in range(0, len(s), BLOCK):  # a wider image would set the solve's peak of memory
        image = multiply(X[:, (part := slice(first, first + BLOCK))])
        for column, vector, sigma in zip(image.T, Y[:, part].T, s[part], strict=True):
            column -= sigma * vector
        norms[part] = metric.norms(image)
        del image, column
    return norms


def measured(operator: Operator, s: np.ndarray, U: np.ndarray, V: np.ndarray) -> Triplets:
    """The triplets with their residuals."""
    forward = _residuals(operator.row_metric, operator.apply, V, U, s)
    return Triplets(s, U, V, forward, _residuals(operator.column_metric, operator.adjoint, U, V, s))


def unmix(operator: Operator, triplets: Triplets, good: np.ndarray, poor: np.ndarray) -> None:
    """Take out of the `good` triplets what rounding has mixed in of `poor` ones, in place.

    A projection mixes two values by ε over their gap. Beside a spurious value, whose residual is
    large, that alone can keep a true one above the tolerance.
    """

    def residual_vectors(part: Triplets) -> np.ndarray:
        upper = operator.adjoint(part.U) - part.V * part.s
        return stack(upper, operator.apply(part.V) - part.U * part.s)

    comm, clean, source = operator.comm, triplets.select(good), triplets.select(poor)
    theirs = residual_vectors(source)
    system = inner(comm, theirs, theirs), inner(comm, theirs, residual_vectors(clean))
    shares = on_root(comm, np.linalg.lstsq, *system, 1e-8)[0]
    U, V = clean.U - times(source.U, shares), clean.V - times(source.V, shares)
    fresh = measured(operator, clean.s, U, V)
    better = (fresh.residuals < clean.residuals) & (abs(shares).max(0) < 1e-8)
    triplets.overwrite(np.flatnonzero(good), fresh, better)


def projection(
    operator: Operator, U: np.ndarray, V: np.ndarray, of_cross: bool = False
) -> np.ndarray:
    """UᴴAV, or UᴴAᴴAV. If U is V itself it must be Hermitian, and only half is computed."""
    multiply = operator.cross if of_cross else operator.paired
    width, small = V.shape[1], np.zeros((U.shape[1], V.shape[1]), V.dtype)
    step = max(min(_COLUMNS_AT_ONCE, width // 4 // 8 * 8), operator.panel_columns)
    for first in range(0, width, step):
        top, part = first * (U is V), slice(first, first + step)
        small[:top, part] = adjoint(small[part, :top]) if top else 0
        small[top:, part] = inner(operator.comm, U[:, top:], multiply(V[:, part]))
    return small


def two_sided(operator: Operator, U: np.ndarray, V: np.ndarray) -> Triplets:
    """The paper's projection on independent orthonormal bases, which it overwrites."""
    with phase("Ritz"):
        X, s, Y = on_root(operator.comm, small_svd, projection(operator, U, V))
        return measured(operator, s, rotate(U, X), rotate(V, Y))


def one_sided(operator: Operator, V: np.ndarray, tol: float) -> Triplets:
    """The projection on an orthonormal V, which it overwrites, and on the range of AV.

    The nearer the columns of AV are to orthogonal, the less it takes to factorise them.
    """
    if V.shape[1] == 0:
        return Triplets.none(operator)
    with phase("Ritz"):
        comm, (W, Z) = operator.comm, operator.image_and_cross(V)
        gram = operator.row_metric.inner(W, W)
        s, factors = np.sqrt(gram.diagonal().real), on_root(comm, _from_gram, gram, tol)
        if factors is False:
            expand, R = operator.row_metric.implicit_qr(W)
            X, s, Y = on_root(comm, small_svd, R)
            U = expand(X)
            del expand, W
            return measured(operator, s, U, rotate(V, Y))
        if factors is True:
            W /= s
            forward = EPSILON * s  # Av − σu is now the rounding of that division
            if Z is not None:
                Z /= s
        else:
            weights, s, Y = factors
            W, V, misfit = rotate(W, weights), rotate(V, Y), Y - weights * s
            if Z is None and tol < _ABOVE_ROUNDING:
                return measured(operator, s, W, V)
            forward = np.sqrt(abs((misfit.conj() * (gram @ misfit)).sum(0))) + EPSILON * s
            Z = None if Z is None else rotate(Z, weights)
        if Z is None:
            backward = _residuals(operator.column_metric, operator.adjoint, W, V, s)
            return Triplets(s, W, V, forward, backward)
        Z -= V * s  # with Z = AᴴW at hand, the residuals need no product
        return Triplets(s, W, V, forward, operator.column_metric.norms(Z))


def _from_gram(gram: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray, np.ndarray] | bool:
    """For W = QR and R = XΣYᴴ: R⁻¹X, Σ and Y. True if W is UΣ already; False if it needs TSQR."""
    lengths = np.sqrt(gram.diagonal().real)
    if not lengths.min() > _SHORTEST_SQUARABLE:
        return False
    overlaps = abs(gram / lengths / lengths[:, None] - np.eye(len(gram)))
    # What is left of the overlaps adds to the residuals.
    is_orthogonal = (
        overlaps.max() < _ORTHOGONAL and np.linalg.norm(overlaps, axis=0).max() < tol / 10
    )
    if is_orthogonal and (np.diff(lengths) <= 0).all():
        return True
    if (
        overlaps.sum(0).max() > 0.5
        and np.linalg.cond(gram / lengths / lengths[:, None]) > _WELL_CONDITIONED
    ):
        return False
    R = adjoint(np.linalg.cholesky(gram))
    X, s, Y = small_svd(R)
    return solve_triangular(R, X, check_finite=False), s, Y


def from_cross(operator: Operator, V: np.ndarray, least: float) -> Triplets | None:
    """`one_sided` by VᴴAᴴAV, with no dense work on the long side; None if a value is below `least`.

    The orthogonality of U loses (‖A‖/σ)² here, so it suits only values near the top.
    """
    with phase("Ritz"):
        small = projection(operator, V, V, of_cross=True)
        squares, Y = on_root(operator.comm, shifted_eigh, small)
        if not squares[-1] > least**2:
            return None
        s, V = np.sqrt(squares), rotate(V, Y)
        U = operator.apply(V)
        U /= s
        backward = _residuals(operator.column_metric, operator.adjoint, U, V, s)
        return Triplets(s, U, V, EPSILON * s, backward)


def hermitian(operator: Operator, V: np.ndarray) -> Triplets:
    """The projection of a Hermitian A on an orthonormal V, which it overwrites: u = ±v."""
    with phase("Ritz"):
        values, Y = on_root(operator.comm, shifted_eigh, projection(operator, V, V))
        order = np.argsort(-abs(values), kind="stable")
        V = rotate(V, take(Y, order))
        s, U = abs(values[order]), V * np.where(values[order] < 0, -1, 1)
        residuals = _residuals(operator.row_metric, operator.apply, V, U, s)
        return Triplets(s, U, V, residuals, residuals.copy())


def mend_left_vectors(operator: Operator, signed: Triplets, poor: np.ndarray) -> None:
    """Take u = Av/σ for u = ±v, in place, where that is better and keeps U orthonormal.

    An error of v along an eigenvalue near −λ costs u = ±v a residual of 2λ times its size.
    """
    index = np.flatnonzero(poor & (signed.forward**2 < EPSILON * signed.s**2))
    if not len(index):
        return
    s, V = signed.s[index], take(signed.V, index)
    fresh = measured(operator, s, operator.apply(V) / s, V)
    signed.overwrite(index, fresh, fresh.residuals < signed.residuals[index])
