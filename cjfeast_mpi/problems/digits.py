"""Whether each value is right to √tol of itself, or else as right as rounding allows.

A value errs by at most its residual r. If all the values that were not found lie further off than
g, it errs by at most r²/g. So a zero among larger values seldom needs a tighter tolerance.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..constants import EPSILON

ROUNDING = 8 * EPSILON  # of ‖A‖
COARSEST_TIE = 1.1e-11  # of ‖A‖: what a search settles for, among very many copies
_OVER_NOISE = 4  # the rounding of a value over the measured error of an operator's products
_LENIENCE = 6  # times the rounding: a bound that suffices once no tolerance can lower it


@dataclass(frozen=True)
class Errors:
    """What is known of the values' errors. Each member has an entry for every value."""

    values: np.ndarray
    residuals: np.ndarray
    gaps: np.ndarray  # to the values that were not found
    doubts: np.ndarray  # errors that no gap lessens, such as the width of a tie
    scales: np.ndarray  # how far a value may move, for each unit of the tolerance

    @property
    def bounds(self) -> np.ndarray:
        shares = self.residuals / np.maximum(self.gaps, self.residuals + 1e-300)
        return np.maximum(self.residuals * shares, self.doubts)


@dataclass(frozen=True)
class Digits:
    """What is asked of each value."""

    share: float  # of itself
    rounding: float  # of its scale. No tolerance is made tighter than this

    @classmethod
    def of(cls, tol: float, noise: float) -> "Digits":
        return cls(math.sqrt(tol), max(ROUNDING, _OVER_NOISE * noise))

    def allowed(self, values: np.ndarray, scales: np.ndarray | float) -> np.ndarray:
        return np.maximum(self.share * abs(values), self.rounding * scales)

    def tolerance_for(self, errors: Errors) -> float:
        """With which the values that lack digits would have them. Infinite if none does."""
        allowed = self.allowed(errors.values, errors.scales)
        gaps = np.where(errors.doubts <= allowed, np.minimum(errors.gaps, errors.scales), 0.0)
        by_gap = np.sqrt(allowed) * np.sqrt(gaps)
        is_short = errors.bounds > allowed
        needed = np.maximum(allowed, by_gap)[is_short] / errors.scales[is_short]
        return float(needed.min(initial=math.inf))

    def lacking(self, errors: Errors) -> np.ndarray:
        """The values that fall short by more than a pessimistic bound explains."""
        return errors.bounds > self.allowed(errors.values, _LENIENCE * errors.scales)

    def is_near_rounding(self, tol: float) -> bool:
        """Then a tighter solve would lower the bounds, and hardly the errors."""
        return tol <= _LENIENCE * self.rounding

    def drowned(self, errors: Errors) -> np.ndarray:
        """The values that would gain digits if ‖A‖ were smaller."""
        worst = np.maximum.reduce([errors.residuals, errors.doubts, self.rounding * errors.scales])
        return worst > self.share * abs(errors.values)

    def are_zero(self, errors: Errors) -> np.ndarray:
        """To rounding."""
        return abs(errors.values) <= self.rounding * errors.scales
