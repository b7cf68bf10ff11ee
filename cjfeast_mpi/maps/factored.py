"""What the maps that need a factorisation share.

Each applies an operator M with the eigenvalues cos²(θ/2), so that X = 1 − 2M. The gain of M itself
falls so fast away from θ = 0 that it serves as a filter as it is.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..errors import FactorFailed
from ..factors.resolvent import AUGMENTED, GRAM, LU, SHIFTED, Resolvent
from ..operators.base import Operator
from ..recurrences.base import Recurrence
from ..recurrences.blocks import BlockRecurrence
from .base import Correction, SpectralMap

SQUARED = GRAM, AUGMENTED  # the forms whose errors are those of AᴴA
_MOST_REFINEMENTS = 6
# Of a factor's error, the share that lies along the next few values, where nothing else removes it.
_NEAR_SHARE = 0.3
_ON_THE_PEAK, _WIDEST_SPREAD = 0.2, 1e-5  # gains
_LOOSEST_SOLVES = 1e-11  # whatever the tolerance, or values would cross an interval's ends


@dataclass(frozen=True)
class FactoredMap(SpectralMap):
    """A function of H = AᴴA, or of H = sign·A in the form "shifted"; see factors/resolvent.py."""

    form: str
    sign: int
    solve_work: float  # the planner's figure for one solve, in multiply-adds
    refinements: int  # of each solve

    stored_as: ClassVar[dict[str, str]] = {
        "bound": "bound", "form": "form", "sign": "sign", "solve_work": "solve_work",
        "refinements": "refinements",
    }  # fmt: skip
    is_factored = True

    @property
    def power(self) -> int:
        return 1 if self.form == SHIFTED else 2

    @property
    def highest_threshold(self) -> float:
        """The factors' errors move the gains near the peak by up to some per cent."""
        return 0.5

    @property
    @abstractmethod
    def pole(self) -> complex:
        """The z of (H − z)⁻¹."""

    def resolvent(self, operator: Operator) -> Resolvent:
        """Factorises on first use, in place of any earlier factors. May raise FactorFailed."""
        arguments = operator, self.form, self.pole, self.sign, self.bound
        try:
            return operator.kept("factors", lambda: Resolvent(*arguments), (self.form, self.pole))
        except FactorFailed as failure:
            failure.form = self.form
            raise

    def null_vectors(self, operator: Operator) -> np.ndarray:
        return self.resolvent(operator).null_vectors

    def accurate_for(self, operator: Operator, sigma: float, tol: float) -> "FactoredMap":
        """With each solve refined as often as the residual of a trial solve asks for."""
        needed = self.refinements_for(operator, sigma, min(tol, _LOOSEST_SOLVES))
        return replace(self, refinements=needed) if needed > self.refinements else self

    def refinements_for(self, operator: Operator, sigma: float, tol: float) -> int:
        """Enough for a window that ends at σ. An error E in AᴴA costs a triplet there E/σ."""
        resolvent = self.resolvent(operator)
        if self.form == LU or not resolvent.contraction:
            return 0
        end = max(min(sigma, self.bound), float(self.value(math.pi / 2)))
        loss = _NEAR_SHARE * self.bound / end if self.form in SQUARED else 3.0
        excess = resolvent.backward_error * loss / tol
        if self.gain(sigma) > _ON_THE_PEAK:
            # Lanczos could not converge in a cluster there that the error has spread.
            excess = max(
                excess, resolvent.contraction / min(_WIDEST_SPREAD, 0.03 * tol * self.bound / end)
            )
        needed = math.log(max(excess, 1.0)) / -math.log(resolvent.contraction)
        return min(math.ceil(needed), _MOST_REFINEMENTS)

    @property
    def affine(self) -> tuple[float, float]:
        return -2.0, 1.0

    def recurrence(self, operator: Operator) -> Recurrence:
        return BlockRecurrence(lambda block: self.apply(operator, block))

    def step_work(self, operator: Operator) -> float:
        return (1 + self.refinements) * self.solve_work + self.refinements * operator.product_work

    @property
    def products_per_step(self) -> int:
        return self.power * self.refinements

    def solve(self, operator: Operator, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return self.resolvent(operator).solve(block, self.refinements, adjoint)

    @property
    def correction(self) -> Correction:
        return Correction.NEWTON if self.power == 2 else Correction.NONE

    def inverse(
        self,
        operator: Operator,
        errors: np.ndarray,
        edges: np.ndarray,
        attenuations: np.ndarray,
        deflate: Callable[[np.ndarray], None],
        watch: Any,
    ) -> np.ndarray:
        """q = (AᴴA − z)⁻¹, or its real part, whatever the edges."""
        steps = self.solve(operator, errors)
        steps = np.asfortranarray(steps if operator.dtype.kind == "c" else steps.real)
        deflate(steps)
        return steps
