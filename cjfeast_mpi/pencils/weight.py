"""A definite matrix W as an inner product: the proof that it is definite, and solves with it."""

import math
from collections.abc import Callable
from copy import copy
from enum import Enum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ..constants import EPSILON
from ..errors import FactorFailed, RefusedError
from ..factors.libraries import Factor, Pivoting, factorise
from ..linalg.blocks import column_norms, rotate
from ..linalg.metric import Metric
from ..linalg.tsqr import Expander
from ..maps.hermitian import recurrence_of
from ..maps.series import step_table
from ..operators.base import Operator
from ..operators.ends import CHANCE, Ends
from ..operators.norm import STEPS
from ..parallel.collective import on_root
from ..petsc.events import phase

# Of the least eigenvalue over the greatest:
_WORTH_FACTORS = 1 / 300  # Lanczos and Chebyshev's series would each take hundreds of steps
_WITHIN_REACH = 1e-6  # of either, where there are no factors
SINGULAR_BELOW = 1e-13
_FIRST_STEPS, _MOST_STEPS = 8, 30_000
_TIGHT = 3  # the least Ritz value over the bound, at which the run ends
_SOLVES_TO_REPAY = 500  # that a search which needs them takes at least


class Factoring(NamedTuple):
    """The price of W's factors, in multiply-adds."""

    holders: int
    solve_work: float
    work: float


Holders = Callable[[Operator], Factoring | None]  # None if the factors are not to be had


class Defect(Enum):
    SINGULAR = "semidefinite, but singular to rounding"
    INDEFINITE = "not semidefinite"
    OUT_OF_REACH = "singular, or too ill-conditioned to solve with by its products alone"


class Weight(Metric):
    """Without `factors`, solves are polynomial."""

    is_euclidean = False

    def __init__(
        self, operator: Operator, lowest: float, highest: float, factors: Factoring | None
    ) -> None:
        super().__init__(operator.comm)
        self.operator, self.lowest, self.highest, self.factors = operator, lowest, highest, factors
        self.is_bounded, self.doubt = not factors, CHANCE * (not factors)
        self.division_work = factors.solve_work if factors else self._degree * operator.product_work
        self.product_work = operator.product_work
        self._factor: Factor | None = None

    def on(self, operator: Operator) -> "Weight":
        """For another copy of the same matrix."""
        twin = copy(self)
        twin.operator, twin.comm, twin._factor = operator, operator.comm, None
        if self.factors and operator.comm.size == 1:
            twin.factors = self.factors._replace(holders=1)
        return twin

    def prepare_for_solves(self, holders: Holders) -> None:
        """Take factors in place of the polynomial, if many solves would repay them."""
        if not self.factors and self.operator.is_stored and (factors := holders(self.operator)):
            saving = self.division_work - factors.solve_work
            if saving > factors.solve_work and _SOLVES_TO_REPAY * saving > factors.work:
                self.factors, self.division_work = factors, factors.solve_work

    def weighed(self, block: np.ndarray) -> np.ndarray:
        return self.operator.apply(block)

    def divided(self, block: np.ndarray) -> np.ndarray:
        if self.factors and not self._factor:
            try:
                self._factor = _cholesky(self.operator, 0.0, self.factors.holders)
            except FactorFailed as failure:
                if not self.is_bounded:
                    raise RefusedError(f"{failure} in a weight or mass: use more memory") from None
                self.factors = None  # the polynomial needs none
        if self._factor:
            return self._factor.solve(block)
        recurrence, solution = recurrence_of(self.operator), np.empty_like(block, order="F")
        for part in self.operator.panels(block.shape[1]):
            recurrence.begin(self._steps, 0, [block[:, part]], dots=False)
            recurrence.advance(0, len(self._steps))
            recurrence.write_total(solution[:, part])
        return solution

    @cached_property
    def _ratio(self) -> float:
        root = math.sqrt(self.highest / self.lowest)
        return (root - 1) / (root + 1)

    @property
    def _degree(self) -> int:
        return max(math.ceil(math.log(EPSILON * (1 - self._ratio)) / math.log(self._ratio)), 1)

    @cached_property
    def _steps(self) -> np.ndarray:
        """1/x = 2 Σ′ (−ρ)ʲ Tⱼ / √(lowest·highest). Unlike conjugate gradients, this is linear."""
        low, high = self.lowest, self.highest
        series = 2 * (-self._ratio) ** np.arange(self._degree + 1) / math.sqrt(low * high)
        series[0] /= 2
        return step_table(series, (2 / (high - low), -(high + low) / (high - low)))

    def spread_out(self, gaussian: np.ndarray) -> np.ndarray:
        """For XᴴWX = I, the coordinates of g have the covariance XᴴW²X, and those of W⁻¹g XᴴX."""
        if not self.is_bounded:
            return self.divided(gaussian) * math.sqrt(self.highest)
        return gaussian / math.sqrt(self.lowest)

    def orthonormalise(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A Euclidean basis first, whose Gram matrix is no worse conditioned than W."""
        block, R = super().orthonormalise(block)
        for _ in range(2 if block.shape[1] else 0):
            step = on_root(self.comm, cholesky, self.inner(block, block))
            block = rotate(block, on_root(self.comm, solve_triangular, step, np.eye(len(step))))
            R = step @ R
        return block, R

    def implicit_qr(self, block: np.ndarray) -> tuple[Expander, np.ndarray]:
        Q, R = self.orthonormalise(block)
        return partial(rotate, Q), R

    def close(self) -> None:
        _close(self._factor)
        self._factor = None
        self.operator.close()


def _cholesky(operator: Operator, shift: float, holders: int) -> Factor:
    with phase("Factor"), np.errstate(all="ignore"):
        return factorise(operator.shifted(-shift), Pivoting.DEFINITE, holders)


def is_definite(operator: Operator, shift: float, holders: int) -> bool:
    """Whether the operator plus the shift has a Cholesky factor. Collective."""
    try:
        _close(_cholesky(operator, shift, holders))
    except FactorFailed:
        return False
    return True


def _close(factor: Factor | None) -> None:
    getattr(factor, "close", lambda: None)()


def weight_of(operator: Operator, key: int, holders: Holders) -> Weight | Defect:
    """By Lanczos, which soon settles it for a mass matrix, or else by Cholesky. Collective."""
    ends, steps, may_factorise = Ends(operator, key), _FIRST_STEPS, operator.is_stored
    while True:
        lowest, least, greatest, highest = ends.bounds(steps)
        if least < -100 * SINGULAR_BELOW * max(greatest, -least):
            return Defect.INDEFINITE
        if _TIGHT * lowest > least > SINGULAR_BELOW * greatest and highest < 1.2 * greatest:
            return Weight(operator, lowest, max(highest, 1.001 * lowest), None)
        if least < _WORTH_FACTORS * greatest and may_factorise:
            if factors := holders(operator):
                return _by_factors(operator, highest, factors, key)
            may_factorise = False
        if least <= _WITHIN_REACH * greatest or steps > _MOST_STEPS:
            return Defect.SINGULAR if least <= SINGULAR_BELOW * greatest else Defect.OUT_OF_REACH
        steps += max(steps // 5, _FIRST_STEPS)


def _by_factors(
    operator: Operator, highest: float, factors: Factoring, key: int
) -> Weight | Defect:
    try:
        factor = _cholesky(operator, 0.0, factors.holders)
    except FactorFailed:
        is_singular = is_definite(operator, 100 * SINGULAR_BELOW * highest, factors.holders)
        return Defect.SINGULAR if is_singular else Defect.INDEFINITE
    return _with_solves(operator, factor, highest, factors, key)


class _Inverse:
    def __init__(self, inverse: Operator) -> None:
        self.inverse = inverse

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return self.inverse.apply(block)


def weight_with_inverse(operator: Operator, inverse: Operator, key: int) -> Weight | Defect:
    """The caller's word is taken that it is definite, unless a short run shows otherwise."""
    bounds = Ends(operator, key).bounds(STEPS)
    if bounds.least_ritz <= 0:
        return Defect.INDEFINITE
    factors = Factoring(0, inverse.product_work, 0.0)
    return _with_solves(operator, _Inverse(inverse), bounds.highest, factors, key)


def _with_solves(
    operator: Operator, factor: Factor, highest: float, factors: Factoring, key: int
) -> Weight | Defect:
    vector = operator.random_right(1, key)
    for _ in range(3):  # inverse iteration
        vector = factor.solve(vector / column_norms(operator.comm, vector))
    least = 1 / float(column_norms(operator.comm, vector)[0])
    if not least > SINGULAR_BELOW * highest:
        _close(factor)
        return Defect.SINGULAR
    weight = Weight(operator, least / 10, highest, factors)
    weight._factor = factor
    return weight
