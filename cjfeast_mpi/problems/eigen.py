"""The Hermitian eigenproblem. Its pairs are held as triplets whose left vectors have no rows."""

from dataclasses import dataclass

import numpy as np

from ..constants import BLOCK
from ..errors import BelowTheOrigin
from ..goals import Interval
from ..linalg.blocks import column_norms, rotate, take
from ..linalg.metric import Metric
from ..linalg.small import shifted_eigh
from ..parallel.collective import on_root
from ..petsc.events import phase
from .ritz import Triplets, projection
from .svd import Problem


@dataclass
class EigenProblem(Problem):
    """σ is an eigenvalue of the operator; or its magnitude, if the problem `is_two_sided`."""

    is_hermitian: bool = True
    is_two_sided: bool = False
    least_norm: float = 0.0  # of B over that of W. `norm` grows with σ, which depends on the origin

    has_left_vectors = False

    def __post_init__(self) -> None:
        """The tolerance grows with |ν|, which can dwarf the norm if W is ill-conditioned."""
        if isinstance(self.goal, Interval) and not self.is_two_sided:
            a, b = (end + self.operator.origin for end in (self.goal.a, self.goal.b))
            self.norm = max(self.norm, a, -b)

    def converged(self, triplets: Triplets) -> np.ndarray:
        sizes = self.least_norm + abs(triplets.s + self.operator.origin)
        return triplets.residuals <= self.tol * sizes

    def error_bars(self, triplets: Triplets) -> np.ndarray:
        """Vectors that an ill-conditioned W makes long have errors to match."""
        metric, bars = self.operator.column_metric, triplets.error_bars(self.norm)
        if metric.is_euclidean:
            return bars
        return bars * metric.highest * column_norms(metric.comm, triplets.V) ** 2

    def extract(self, V: np.ndarray) -> Triplets:
        if not V.shape[1]:
            return Triplets.none(self.operator)
        pairs = self._projected(V)
        if self.is_two_sided and not self.converged(pairs).all():
            return self._projected(self._of_one_sign(pairs.V))
        return pairs

    estimate = extract

    def _projected(self, V: np.ndarray) -> Triplets:
        operator = self.operator
        with phase("Ritz"):
            values, Y = on_root(operator.comm, shifted_eigh, projection(operator, V, V))
            order = np.argsort(-abs(values), kind="stable") if self.is_two_sided else None
            values, Y = (values, Y) if order is None else (values[order], take(Y, order))
            return self.of_values(values, rotate(V, Y))

    def _of_one_sign(self, V: np.ndarray) -> np.ndarray:
        """A search on the operator's square mixes ν with −ν. Each keeps the one it has more of."""
        metric, image = self.operator.column_metric, self.operator.apply(V)
        lengths = metric.norms(image)
        signs = np.where(metric.dots(V, image) < 0, -1.0, 1.0)
        V += image * np.divide(signs, lengths, 0 * signs, where=lengths > self.allowed_residual)
        return metric.orthonormalise(V)[0]

    def of_values(self, values: np.ndarray, V: np.ndarray) -> Triplets:
        """With their residuals. The values are those of the pencil, before the origin is taken."""
        operator, metric = self.operator, self.operator.column_metric
        s, residuals = abs(values) if self.is_two_sided else values - operator.origin, 0 * values
        for first in range(0, len(s), BLOCK):
            X = V[:, (part := slice(first, first + BLOCK))]
            image = operator.paired(X)
            image -= metric.weighed(X) * values[part]
            residuals[part] = column_norms(operator.comm, image)
        if not metric.is_euclidean:
            residuals /= metric.highest * column_norms(operator.comm, V)
        if (lowest := s.min(initial=0.0)) < -self.tie:
            raise BelowTheOrigin(-lowest)
        s = np.maximum(s, 0.0)
        return Triplets(s, operator.new_left(len(s)), V, residuals, residuals.copy())

    def measured(self, triplets: Triplets) -> Triplets:
        return self.of_values(triplets.s + self.operator.origin, triplets.V)

    def projected(self, triplets: Triplets) -> Triplets:
        return self.extract(self.operator.column_metric.orthonormalise(triplets.V)[0])

    def sides(self, triplets: Triplets) -> list[tuple[Metric, np.ndarray]]:
        return [(self.operator.column_metric, triplets.V)]
