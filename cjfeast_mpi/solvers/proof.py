"""Completeness from the signs of pivots, where that costs no more than a probe."""

import numpy as np

from ..constants import BLOCK
from ..errors import FactorFailed
from ..factors.inertia import inertia_at
from ..factors.resolvent import GRAM, SHIFTED
from ..maps.peaks import PowerFilter, band_of
from ..operators.stored import StoredOperator
from ..plan.cost import Costs
from .cut import Cut
from .job import Job
from .krylov import RitzPairs
from .state import Search

_PROBE_STEPS = 3
_NEGLIGIBLE_SECONDS = 0.005


def pivots_prove_completeness(job: Job, state: Search, pairs: RitzPairs, cut: Cut) -> bool:
    """Whether a band a little wider than the threshold's holds only as many values as were found.

    By interlacing the threshold's own band holds at least that many, so it then holds no others.
    """
    phi, operator, plan = job.filter, job.operator, job.plan
    if not (isinstance(phi, PowerFilter) and isinstance(operator, StoredOperator)):
        return False
    forms = (SHIFTED, GRAM) if plan.is_semidefinite else (GRAM,)
    price = next((price for price in plan.factors if price.form in forms), None)
    if price is None or not phi.map.is_factored or cut.wanted == len(pairs.values):
        return False
    inner = band_of(phi, cut.threshold)
    next_gain = max(pairs.values[cut.wanted], 0.0)
    outer = band_of(phi, 0.8 * cut.threshold + 0.2 * next_gain)
    shifts = [side for side in (0, 1) if 0 < inner[side] < plan.bound]
    costs, size = Costs.of(operator, phi.map), len(pairs.values)
    probe = costs.search(phi.map, phi.degree, _PROBE_STEPS * BLOCK, _PROBE_STEPS * BLOCK)
    probe += 4 * costs.short * size * _PROBE_STEPS * BLOCK * costs.flop_time / costs.ranks
    if len(shifts) * costs.factorisation(price) > probe + _NEGLIGIBLE_SECONDS:
        return False

    below = [0, operator.columns.size]
    sign = plan.sign if price.form == SHIFTED else 1
    for side in shifts:
        try:
            inertia = inertia_at(operator, outer[side], price.form, sign, plan.bound)
        except FactorFailed:
            return False
        if inertia.lowest < inner[1] if side else inertia.highest > inner[0]:
            return False
        below[side] = inertia.below
    locked = int(np.sum(phi.gain_at(state.values) >= cut.threshold))
    return below[1] - below[0] == locked + cut.wanted
