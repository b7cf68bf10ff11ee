"""The rest of a spectrum, beside values that are so much greater that they would drown it.

The far values are capped: they keep their vectors, and get one value just beyond all the others.
A solve of its own then answers the question again, with ‖A‖ as small as the cap. The values here
are the caller's. docs/methods.md has the argument.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..constants import EPSILON
from ..linalg.blocks import inner, times
from ..linalg.metric import Metric
from ..linalg.small import small_eigh
from ..operators.base import Operator
from ..operators.capped import CappedOperator, Side
from ..operators.ends import Ends
from ..operators.norm import Norm
from ..parallel.collective import on_root
from ..pencils.framed import FramedOperator
from ..pencils.pencil import Pencil
from ..pencils.scales import power_of_two
from ..questions import Question
from .ritz import one_sided

_LOOSEST_TOL = 1e-4
_STEPS = 8  # of Lanczos, which come within half of a norm
_TINY = 1e-290  # of the caller's values: the scale of a smaller rest would overflow
_ROUNDING_OVER_NOISE = 2
_CAP_OVER_ROUNDING = 1e3  # so that the caps' vectors stand apart, even from mere noise


def far_share(tol: float) -> float:
    """Of the greatest value. From there up, a residual of tol·‖A‖ leaves enough digits."""
    return 2 * math.sqrt(min(tol, _LOOSEST_TOL))


@dataclass(frozen=True)
class Rest:
    operator: CappedOperator
    far: np.ndarray  # the values that are capped
    cap: float  # twice the norm of the rest, or more
    rounding: float  # of the operator's products, over the cap
    is_zero: bool  # to that rounding

    @classmethod
    def of(
        cls, operator: CappedOperator, far: np.ndarray, scale: float, norm: Callable[[], float]
    ) -> "Rest":
        """Collective. `scale` takes the caller's values to the inner operator's.

        It sets the operator's own scale and its caps. Before that, `norm` estimates the rest's.
        """
        least = EPSILON**2 * abs(far).max() * scale
        operator.scale = 1 / power_of_two(max(operator.greatest_entry() or least, _TINY * scale))
        size, noise = operator.size_and_noise()
        rounding = _ROUNDING_OVER_NOISE * noise or EPSILON
        cap = power_of_two(max(2 * norm(), _CAP_OVER_ROUNDING * rounding))
        operator.caps = cap * np.sign(far)
        return cls(
            operator, far, cap / (scale * operator.scale), rounding / cap, size <= 2 * rounding
        )

    def question(self, asked: Question) -> Question:
        """That whose answer, less the caps, holds all that the rest has of the answer."""
        reach = self.cap / 2
        if asked.interval:
            a, b = asked.interval
            a, b = min(max(a, -1.5 * reach), 1.2 * reach), max(min(b, 1.5 * reach), -1.2 * reach)
            return replace(asked, interval=(a, b))
        own = asked
        if asked.above:
            own = replace(own, above=min(asked.above * self.far.max() / self.cap, 1.0))
        if asked.target:
            own = replace(own, target=min(max(asked.target, -reach), reach))
        if not asked.count:
            return own
        span = np.array([-reach if asked.is_signed else 0.0, 0.0, own.target or 0.0, reach])
        sure = (asked.rank(self.far) < asked.rank(span).min()).sum()
        in_the_way = (own.rank(self.cap * np.sign(self.far)) < own.rank(span).max()).sum()
        count = max(asked.count - sure, 1) + in_the_way
        return own.with_count(int(min(count, self.operator.columns.size)))

    def is_own(self, V: np.ndarray) -> np.ndarray:
        """Which of these right vectors are not those of a cap. Collective."""
        return (abs(inner(self.operator.comm, self.operator.right.dual, V)) ** 2).sum(0) < 0.5

    def cleared(self, block: np.ndarray, side: Side, metric: Metric) -> np.ndarray:
        """With so little of the far vectors that their values no longer show. Collective."""
        side.take_out(self.operator.comm, block)
        return metric.orthonormalise(block)[0]

    def taken(
        self, asked: Question, values: np.ndarray, bars: np.ndarray, is_tied: bool
    ) -> tuple[np.ndarray, bool]:
        """The answer among the far values and then the rest's; and whether its last is tied.

        `is_tied` is that of the rest's own answer.
        """
        a, b = asked.interval or ((asked.above or 0) * values[0] or -math.inf, math.inf)
        index = np.flatnonzero((values + bars >= a) & (values - bars <= b))
        if not asked.count:
            return index, False
        ranks = asked.rank(values)
        if len(values) < self.operator.columns.size:  # others of the rest come before later ones
            latest = ranks[len(self.far) :].max(initial=asked.rank(0.0))
            index = index[ranks[index] <= latest]
        if not len(index):
            return index, False
        index, left = np.split(index[np.argsort(ranks[index], kind="stable")], [asked.count])
        last = index[-1]
        is_tied = is_tied and last >= len(self.far) and not (left >= len(self.far)).any()
        return index, bool(is_tied or (ranks[left] - ranks[last] <= bars[left] + bars[last]).any())


def beside_triplets(operator: Operator, U: np.ndarray, scale: float) -> Rest:
    """Given the left vectors of the far values. Collective.

    One more product on each side leaves their errors along a value σ in proportion to σ. So where a
    column is huge, the tiny entries of its vector are right to their own rounding.
    """
    V = operator.column_metric.orthonormalise(operator.adjoint(U))[0]
    far = one_sided(operator, V, tol=0.0)
    left = Side(far.U, operator.row_metric.weighed(far.U))
    right = Side(far.V, operator.column_metric.weighed(far.V))
    capped = CappedOperator(operator, left, right, is_hermitian=False)
    return Rest.of(capped, far.s / scale, scale, lambda: Norm(capped, 0, _STEPS).estimate)


def beside_pairs(pencil: Pencil, V: np.ndarray) -> Rest:
    """The same for a pencil with a definite mass. The step is Z = W⁻¹BV, so WZ needs no solve."""
    B, metric, comm = pencil.B, pencil.metric, pencil.B.comm
    dual = B.apply(V)
    Z = metric.divided(dual)

    def ritz(gram: np.ndarray, projected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(np.linalg.cholesky(gram)).conj().T
        values, Y = small_eigh(inverse.conj().T @ projected @ inverse)
        return values, inverse @ Y

    values, Y = on_root(comm, ritz, inner(comm, Z, dual), inner(comm, Z, B.apply(Z)))
    Z, dual = times(Z, Y), times(dual, Y)
    capped = CappedOperator(B, Side(dual, Z), Side(Z, dual), is_hermitian=True)

    def norm() -> float:
        return float(abs(Ends(FramedOperator(capped, metric), 0).quadrature(_STEPS).values).max())

    return Rest.of(capped, pencil.form.unit * values, 1 / pencil.form.unit, norm)
