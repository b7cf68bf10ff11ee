"""Which triplets a solve wants, and when one is good enough."""

from dataclasses import dataclass

import numpy as np

from ..constants import EPSILON, SMALL_SHARE
from ..goals import Goal, Interval, Ranking
from ..linalg.metric import Metric
from ..operators.base import Operator
from .ritz import Triplets, from_cross, hermitian, measured, mend_left_vectors, one_sided, two_sided

_NOT_INVARIANT = 1e3  # times the tolerance: a residual that only a missing partner −λ explains
_NEAR_THE_TOP = 1 / 6  # of ‖A‖: above it, the rounding of AᴴA still allows a tolerance of 1e-14


@dataclass
class Problem:
    operator: Operator
    goal: Goal
    tol: float
    norm: float  # at most ‖A‖₂; a search of the largest values raises it as it goes
    is_hermitian: bool = False  # so that u = ±v

    has_left_vectors = True

    @property
    def allowed_residual(self) -> float:
        return max(self.tol * self.norm, self.operator.rounding)

    @property
    def may_be_single(self) -> bool:
        """Whether a search may be. Triplets and their residuals are always found in double."""
        return self.tol >= self.operator.single_from

    @property
    def tie(self) -> float:
        """Two values this near each other may be equal."""
        return 2 * self.allowed_residual

    def wanted(self, triplets: Triplets) -> np.ndarray:
        if isinstance(self.goal, Ranking):
            return self.goal.chosen(triplets.s, 8 * EPSILON * self.norm)
        return triplets.reaching(self.goal.a, self.goal.b, self.norm)

    def converged(self, triplets: Triplets) -> np.ndarray:
        return triplets.residuals <= self.allowed_residual

    def is_solved_by(self, triplets: Triplets) -> bool:
        return bool(self.converged(triplets)[self.wanted(triplets)].all())

    def signed(self, V: np.ndarray) -> Triplets | None:
        """Triplets with u = ±v, if V is near enough to eigenvectors of a Hermitian A.

        V must be orthonormal, and is rotated in place.
        """
        triplets = hermitian(self.operator, V)
        if triplets.residuals.max() > _NOT_INVARIANT * self.allowed_residual:
            return None
        mend_left_vectors(self.operator, triplets, ~self.converged(triplets))
        return triplets

    def settled(self, triplets: Triplets) -> np.ndarray:
        """Those whose right vector has converged, as far as AᴴA can tell."""
        size = np.maximum(triplets.s, SMALL_SHARE * self.norm)
        cross_residuals = np.hypot(triplets.s * triplets.backward, size * triplets.forward)
        return cross_residuals <= size * max(self.allowed_residual, 1e-13 * self.norm)

    def extract(self, V: np.ndarray) -> Triplets:
        """Rayleigh–Ritz on orthonormal right vectors, which it overwrites."""
        if self.is_hermitian and V.shape[1] and (triplets := self.signed(V)):
            return triplets
        least, operator = _NEAR_THE_TOP * self.norm, self.operator
        is_high = isinstance(self.goal, Interval) and self.goal.a > 1.5 * least > 0
        if is_high and operator.is_stored and V.shape[1]:
            return from_cross(operator, V, least) or one_sided(operator, V, self.tol)
        return one_sided(operator, V, self.tol)

    def estimate(self, V: np.ndarray) -> Triplets:
        """The same, where only the values and the right vectors count."""
        return one_sided(self.operator, V, self.tol)

    def measured(self, triplets: Triplets) -> Triplets:
        """With fresh residuals."""
        return measured(self.operator, triplets.s, triplets.U, triplets.V)

    def projected(self, triplets: Triplets) -> Triplets:
        """Rayleigh–Ritz on the span of vectors that are nearly orthonormal. It overwrites them."""
        U, V = (metric.orthonormalise(block)[0] for metric, block in self.sides(triplets))
        return two_sided(self.operator, U, V)

    def sides(self, triplets: Triplets) -> list[tuple[Metric, np.ndarray]]:
        """The blocks of vectors, each with the inner product in which it is orthonormal."""
        return [(self.operator.row_metric, triplets.U), (self.operator.column_metric, triplets.V)]

    def error_bars(self, triplets: Triplets) -> np.ndarray:
        return triplets.error_bars(self.norm)

    def _tie_in(self, goal: Ranking, triplets: Triplets, resolution: float) -> float | None:
        """The gap between the last value and the next, if their own errors could close it."""
        if goal.tied_at(triplets.s, max(self.tie, resolution)) is None:
            return None
        distances, count = goal.distance(triplets.s), int(self.wanted(triplets).sum())
        pair = np.argsort(distances, kind="stable")[count - 1 : count + 1]
        gap, bars = float(np.diff(distances[pair])[0]), self.error_bars(triplets)[pair]
        ends = goal.distance(triplets.s[pair] + bars)  # a goal may stretch the distances
        return gap if gap <= max(bars.sum(), abs(ends - distances[pair]).sum()) else None

    def answer(self, triplets: Triplets, resolution: float) -> tuple[Triplets, float | None]:
        """Keep those that the goal takes. If a count's last ties with the next, give their gap.

        `resolution` is how far apart the search has let tied values lie.
        """
        if isinstance(self.goal, Ranking):
            gap = self._tie_in(self.goal, triplets, resolution)
            return triplets.keep(self.wanted(triplets)), gap
        # An unconverged value's error bar can reach from far outside.
        inside = (triplets.s >= self.goal.a) & (triplets.s <= self.goal.b)
        return triplets.keep(inside | (self.wanted(triplets) & self.converged(triplets))), None
