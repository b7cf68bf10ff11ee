"""Rayleigh–Ritz: singular triplets from subspaces, with the small SVD on one rank."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..constants import EPSILON
from ..operators.base import Operator, stack
from ..parallel.collective import on_root
from ..petsc.events import phase
from .blocks import column_norms, inner, join, rotate, take, times
from .small import shifted_eigh, small_svd
from .tsqr import implicit_tsqr

_COLUMNS_AT_ONCE = 64
# The cross product loses σ_max/σ_min in the residual, and its square in the orthogonality of U.
_SPREADS_FOR_CROSS = 4.0, 12.0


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
        """
        s, bars = self.s, self.error_bars(norm)
        squared_bars = 3 * (s * bars + norm * (self.forward + 4 * EPSILON * norm))
        lowest = np.maximum(s - bars, np.sqrt(np.maximum(s**2 - squared_bars, 0)))
        highest = np.minimum(s + bars, np.sqrt(s**2 + squared_bars))
        return (highest >= a) & (lowest <= b)

    def select(self, chosen: np.ndarray) -> "Triplets":
        """Those that a mask or an array of indices picks; views if they are consecutive."""
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        if len(index) and (np.diff(index) == 1).all():
            U, V = (block[:, index[0] : index[-1] + 1] for block in (self.U, self.V))
        else:
            U, V = take(self.U, index), take(self.V, index)
        return Triplets(self.s[index], U, V, self.forward[index], self.backward[index])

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
    operator: Operator,
    multiply: Callable[[np.ndarray], np.ndarray],
    X: np.ndarray,
    Y: np.ndarray,
    s: np.ndarray,
) -> np.ndarray:
    """‖multiply(x) − σy‖ for each column."""
    norms = np.empty(len(s))
    for part in operator.panels(len(s)):
        image = multiply(X[:, part])
        for column, vector, sigma in zip(image.T, Y[:, part].T, s[part], strict=True):
            column -= sigma * vector
        norms[part] = column_norms(operator.comm, image)
    return norms


def measured(operator: Operator, s: np.ndarray, U: np.ndarray, V: np.ndarray) -> Triplets:
    """The triplets with their residuals."""
    forward = _residuals(operator, operator.apply, V, U, s)
    return Triplets(s, U, V, forward, _residuals(operator, operator.adjoint, U, V, s))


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
    for name, array in vars(fresh).items():
        getattr(triplets, name)[..., np.flatnonzero(good)[better]] = array[..., better]


def _projection(operator: Operator, basis: np.ndarray, cross: bool, V: np.ndarray) -> np.ndarray:
    """basisᴴ AᴴA V, or basisᴴ A V."""
    multiply, width = operator.cross if cross else operator.apply, V.shape[1]
    step = max(min(_COLUMNS_AT_ONCE, width // 4 // 8 * 8), operator.panel_columns)
    images = (multiply(V[:, first : first + step]) for first in range(0, width, step))
    return np.hstack([inner(operator.comm, basis, image) for image in images])


def two_sided(operator: Operator, U: np.ndarray, V: np.ndarray) -> Triplets:
    """The paper's projection on independent orthonormal bases, which it overwrites."""
    with phase("Ritz"):
        X, s, Y = on_root(operator.comm, small_svd, _projection(operator, U, False, V))
        return measured(operator, s, rotate(U, X), rotate(V, Y))


def one_sided(operator: Operator, V: np.ndarray) -> Triplets:
    """The projection on an orthonormal V, which it overwrites, and on the range of AV."""
    if V.shape[1] == 0:
        return Triplets.none(operator)
    with phase("Ritz"):
        expand, R = implicit_tsqr(operator.comm, operator.apply(V))
        X, s, Y = on_root(operator.comm, small_svd, R)
        U = expand(X)
        del expand
        return measured(operator, s, U, rotate(V, Y))


def hermitian(operator: Operator, V: np.ndarray) -> Triplets:
    """The projection of a Hermitian A on an orthonormal V, which it overwrites: u = ±v."""
    with phase("Ritz"):
        values, Y = on_root(operator.comm, shifted_eigh, _projection(operator, V, False, V))
        order = np.argsort(-abs(values), kind="stable")
        V = rotate(V, take(Y, order))
        s, U = abs(values[order]), V * np.where(values[order] < 0, -1, 1)
        residuals = _residuals(operator, operator.apply, V, U, s)
        return Triplets(s, U, V, residuals, residuals.copy())


def one_sided_fast(
    operator: Operator, V: np.ndarray, lowest: float, highest: float, tol: float
) -> Triplets:
    """`one_sided` without a QR on the long side, if the values expected, and found, are alike.

    They may be less alike where the residuals need meet `tol` alone, relative to the highest.
    """
    spread = float(np.clip(tol / (20 * EPSILON), *_SPREADS_FOR_CROSS))
    if V.shape[1] == 0 or highest > spread * lowest:
        return one_sided(operator, V)
    with phase("Ritz"):
        squares, Y = on_root(operator.comm, shifted_eigh, _projection(operator, V, True, V))
        if squares[0] < (1.5 * spread) ** 2 * squares[-1]:
            s, V = np.sqrt(squares), rotate(V, Y)
            U = operator.apply(V)
            U /= s
            # Av − σu is now the rounding of that division.
            return Triplets(s, U, V, EPSILON * s, _residuals(operator, operator.adjoint, U, V, s))
    return one_sided(operator, V)
