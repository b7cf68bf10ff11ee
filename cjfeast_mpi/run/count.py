"""How many values an interval holds: exactly where that is cheap, else from the density."""

import math

import numpy as np
import scipy.linalg

from ..constants import EPSILON
from ..errors import FactorFailed
from ..factors.inertia import inertia_at
from ..factors.resolvent import GRAM, SHIFTED
from ..maps.cross import CrossMap
from ..methods.dense import gathered
from ..operators.base import Operator
from ..operators.norm import Norm
from ..operators.stored import StoredOperator
from ..parallel.collective import on_root
from ..parallel.machine import memory_per_rank
from ..plan.cost import Costs
from ..plan.density import Count, Density, count_values, sample_density
from ..plan.sharing import whole_factors
from ..plan.symmetry import symmetry_of
from .attempts import Evidence, until_done

_SECONDS_FOR_DENSE, _SECONDS_FOR_PIVOTS = 2.2, 10.0
_SURVEY_DEGREE = 600
_FIRST_STEP, _MOST_ATTEMPTS = 1e-13, 6  # of a shift away from an end, relative to ‖A‖ or its square


def _all_values(operator: Operator) -> np.ndarray | None:
    """If LAPACK gives them soon. It needs no vectors, and so a third of the time."""
    costs = Costs.of(operator)
    if costs.dense() > 3 * _SECONDS_FOR_DENSE or costs.dense_memory() > memory_per_rank(
        operator.comm
    ):
        return None
    return on_root(operator.comm, scipy.linalg.svdvals, gathered(operator))


def survey(operator: Operator, seed: int) -> np.ndarray | Density:
    """For a picture: the values themselves where they are cheap, else their density."""
    if (values := _all_values(operator)) is not None:
        return values
    norm = Norm(operator, seed)
    return until_done(
        lambda: sample_density(operator, CrossMap(norm.bound), _SURVEY_DEGREE, seed), Evidence(norm)
    )


def count(operator: Operator, a: float, b: float, seed: int) -> Count:
    memory = memory_per_rank(operator.comm)
    if (s := _all_values(operator)) is not None:
        rounding = 8 * EPSILON * s[0]
        fewest = np.sum((s >= (a + rounding if a else 0)) & (s <= b - rounding))
        return _between(int(fewest), int(np.sum((s >= a - rounding) & (s <= b + rounding))))

    norm = Norm(operator, seed)

    def attempt() -> Count:
        exact = _by_pivots(operator, a, b, norm.bound, memory, seed)
        if exact is not None and exact.error <= 0.02 * exact.estimate + 10:
            return exact
        sampled = count_values(operator, CrossMap(norm.bound), a, b, seed)
        return sampled if exact is None or sampled.error < exact.error else exact

    return until_done(attempt, Evidence(norm))


def _between(fewest: int, most: int) -> Count:
    return Count((fewest + most) / 2, (most - fewest) / 2)


def _by_pivots(
    operator: Operator, a: float, b: float, bound: float, memory: float, seed: int
) -> Count | None:
    if not isinstance(operator, StoredOperator):
        return None
    symmetry = symmetry_of(operator, bound, seed) if operator.is_hermitian else None
    form, sign = (SHIFTED, symmetry.sign) if symmetry and symmetry.lowest == 0 else (GRAM, 1)
    price = whole_factors(operator, memory, False, form, may_order=False)
    if not price or 2 * price.seconds > _SECONDS_FOR_PIVOTS:
        return None
    operator.factor_holders = price.holders
    power, size = 1 if form == SHIFTED else 2, operator.columns.size

    def below(end: float, side: int) -> int:
        """At most the number of values below the end, or for side +1 at least that."""
        step = _FIRST_STEP * bound**power
        for _ in range(_MOST_ATTEMPTS):
            if end >= bound or (end == 0 and a == 0) or end**power + side * step <= 0:
                return size if end >= bound else 0
            shift = (end**power + side * step) ** (1 / power)
            inertia = inertia_at(operator, shift, form, sign, bound)
            if inertia.lowest > end if side > 0 else inertia.highest < end:
                return inertia.below
            # Pivots that are small by the step make errors in proportion to its inverse.
            step = 4 * math.sqrt(step * (inertia.highest**power - inertia.lowest**power))
        raise FactorFailed("the pivots are too inaccurate")

    try:
        return _between(max(below(b, -1) - below(a, 1), 0), below(b, 1) - below(a, -1))
    except FactorFailed:
        return None
