"""A pencil in the form in which it is solved: B v = ν W v, with a definite W of unit diagonal.

With a diagonal D, Ã = D A D/unit and M̃ = D M D have the eigenvalues λ/unit and the vectors D⁻¹x.

    the mass is                  W           B     ν, in terms of t = λ/unit
    definite                     M̃           Ã     t
    singular, or A is stiff      M̃ ± Ã       Ã     t/(1 ± t), so that infinite values come to ±1
    indefinite                   ±Ã          M̃     ±1/t
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.blocks import column_norms
from ..linalg.metric import Metric
from ..operators.base import Operator
from ..parallel.collective import largest
from ..parallel.layout import Layout
from .weight import Holders, Weight

INFINITE = 1e12  # a value of t that cannot be told from an infinite one
_POWER_STEPS = 4


def infinite_at(tol: float) -> float:
    """The same, for vectors of that accuracy, whose errors give an infinite value some mass."""
    return min(INFINITE, 0.01 / tol**2)


@dataclass(frozen=True)
class Form:
    """W = stiffness·Ã + mass·M̃. All values are in the caller's units."""

    stiffness: int
    mass: int
    unit: float

    @property
    def pole(self) -> float:
        """The λ at which ν is infinite."""
        return -self.mass * self.unit / self.stiffness if self.stiffness else math.inf

    def reduced(self, value: Any) -> Any:
        """ν for a λ, which must not be the pole."""
        t = np.divide(value, self.unit)
        with np.errstate(divide="ignore", over="ignore"):
            return t if not self.stiffness else self._reduced(np.divide(1.0, t))

    def _reduced(self, inverse: Any) -> Any:
        return 1 / (inverse + self.stiffness) if self.mass else self.stiffness * inverse

    def eigenvalue(self, reduced: Any) -> Any:
        if not self.stiffness:
            return self.unit * reduced
        with np.errstate(divide="ignore", over="ignore"):
            if self.mass:
                return self.unit / (np.divide(1.0, reduced) - self.stiffness)
            return np.divide(self.stiffness * self.unit, reduced)

    def pieces(self, a: float, b: float) -> list[tuple[float, float]]:
        """The intervals of ν that hold the finite eigenvalues in [a, b], ascending."""
        if not self.stiffness:
            return [(a / self.unit, b / self.unit)]
        a, b = max(a, -INFINITE * self.unit), min(b, INFINITE * self.unit)
        pole, pieces = self.pole, []
        # W is definite, so with a semidefinite mass all values lie on one side of the pole.
        for side in (self.stiffness,) if self.mass else (-1, 1):
            near, far = (a, b)[::side]
            if side * (far - pole) > 0 and a <= b:
                at_the_pole = math.inf * side * (-1 if self.mass else self.stiffness)
                first = self.reduced(near) if side * (near - pole) > 0 else at_the_pole
                low, high = sorted([float(first), float(self.reduced(far))])
                pieces.append((low, high))
        return sorted(pieces)


@dataclass
class Pencil:
    """The methods are collective. The vectors are laid out like the operators' columns."""

    form: Form
    A: Operator
    M: Operator | None  # None is the identity
    metric: Metric
    factors: np.ndarray | None  # the diagonal of D, unless that is the identity
    home: Layout  # the caller's
    fixed: np.ndarray  # the rows there that are zero in every mode
    finite: int  # no more eigenvalues than this are finite
    noise: float = 0.0  # the relative error of an operator's product
    doubt: float = 0.0  # the chance that a matrix was wrongly taken to be definite
    has_mass: bool = False  # whether the caller gave one
    looks_semidefinite: bool = False  # A, by its diagonal
    greatest_ratio: float = 0.0  # of the finite |Aᵢᵢ|/Mᵢᵢ
    soft: np.ndarray | None = (
        None  # a further D that suits the softest unknowns, where ours does not
    )
    holders: Holders | None = None  # of the factors of W, until they have been considered
    notes: list[str] = field(default_factory=list)
    key: int = 0  # of the caller's matrices

    @property
    def B(self) -> Operator:
        assert self.M or self.form.mass
        return self.A if self.form.mass or not self.M else self.M

    @cached_property
    def scalings(self) -> np.ndarray:
        """Further diagonals under which a residual is judged: none, the caller's, and `soft`."""
        columns = [np.ones(self.A.columns.local_size)]
        for scaling in (None if self.factors is None else 1 / self.factors, self.soft):
            if scaling is not None:
                columns.append(scaling / largest(self.A.comm, scaling.max(initial=0.0)))
        return np.array(columns).T

    @cached_property
    def norms(self) -> np.ndarray:
        """Of Ã and of M̃ under each of the scalings, from below."""
        return np.array([self._norms(self.A), self._norms(self.M)])

    def _norms(self, operator: Operator | None) -> np.ndarray:
        scalings, comm = self.scalings, self.A.comm
        if operator is None:
            return np.ones(scalings.shape[1])
        block = np.asfortranarray(operator.random_right(1, 0) * scalings**0)
        lengths = column_norms(comm, block)
        for _ in range(_POWER_STEPS):
            block = scalings * operator.apply(scalings * block / np.where(lengths, lengths, 1.0))
            lengths = column_norms(comm, block)
        return lengths

    def prepare_for_solves(self) -> None:
        if isinstance(self.metric, Weight) and self.holders:
            self.metric.prepare_for_solves(self.holders)
        self.holders = None

    def close(self) -> None:
        self.metric.close()
        for operator in filter(None, (self.A, self.M)):
            operator.close()
