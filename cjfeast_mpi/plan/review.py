"""A better plan for a search that is under way, from the values that it has seen.

Ritz values lie on the far side of the true ones, so a filter that passes them passes the answer.
"""

import math
from dataclasses import replace

import numpy as np

from ..constants import BLOCK
from ..goals import Interval, Largest, Nearest, Ranking
from ..maps.cross import CrossMap
from ..maps.peaks import PeakFilter, band_of
from ..methods.supervisor import Findings
from .choose import MOST_FROM_THE_TOP, Planner
from .cost import Costs
from .focus import (
    Outlook,
    edge_peak,
    factored_peak,
    is_interior,
    steps_to_gain,
    with_guard,
)
from .plans import Plan
from .polynomial import PolynomialPlanner
from .slicing import cheapest

_WORTH_A_CHANGE = 1.4  # the time that is left, over a new plan's
_WORTH_A_REVIEW = 0.01  # seconds that are left
_FORESIGHT = 10  # times the steps so far: as far as a rate is trusted
_WIDENING = 1.5


def reviewed(planner: Planner, plan: Plan, findings: Findings, steps: int) -> Plan | None:
    """None if the search had best go on. It has taken so many `steps` under this plan."""
    (phi, test, known, (a, b), width, _), goal = findings, planner.goal
    cut, gains, (part,) = test.cut, test.pairs.values, plan.slices
    count, guard = len(known) + cut.wanted, with_guard(cut.wanted, width)
    is_top = phi.side > 0 and not isinstance(goal, Nearest)
    if is_top and isinstance(goal, Interval) and count > MOST_FROM_THE_TOP:
        return planner.plan(tries_the_top=False)
    if guard + width > len(gains):
        return None
    if isinstance(goal, Interval):
        goal = Largest() if is_top else Nearest(count, (a + b) / 2 * (not phi.side))
    if cut.is_partial:
        return _wider(planner, plan, findings, goal) if cut.threshold == phi.floor else None

    left = steps_to_gain(phi, cut.threshold, gains[guard], test.excess.max(initial=1e6))
    costs = Costs.of(planner.operator, *plan.maps)
    basis = min(part.capacity, len(gains) + left * width)
    seconds = min(left, _FORESIGHT * steps) * costs.lanczos_step(phi.map, phi.degree, width, basis)
    if seconds < _WORTH_A_REVIEW or left < part.vectors / part.block / 2:
        return None
    values = np.append(known, cut.labels)
    ranked = values[np.argsort(goal.distance(values))]
    edge = float(goal.distance(ranked[len(known) + guard]))
    if gains[guard] < phi.floor:
        edge = _reach(phi, goal)
    outlook = Outlook(
        getattr(goal, "target", math.inf), ranked[0], (a, b), goal.within(edge), guard
    )
    if is_top and a <= 0:
        return None
    best = _best(planner, plan, findings, outlook, seconds)
    return planner.accepted(best) if _WORTH_A_CHANGE * best.seconds < seconds else None


def _reach(phi: PeakFilter, goal: Ranking) -> float:
    """How far from the goal's target the filter tells values apart."""
    return float(goal.distance(np.array(band_of(phi, phi.floor))).max())


def _wider(planner: Planner, plan: Plan, findings: Findings, goal: Ranking) -> Plan:
    """The filter passes too few values, which show within some steps of each other."""
    if not isinstance(goal, Nearest):
        return planner.direct(plan.slices[0].count)
    found = len(findings.known) + findings.test.cut.wanted
    reach = _reach(findings.filter, goal) * (_WIDENING if found else 2 * _WIDENING)
    bands = goal.within(reach), goal.within(_WIDENING * reach)
    outlook = Outlook(goal.target, goal.target, *bands, with_guard(goal.count, BLOCK))
    return planner.accepted(_best(planner, plan, findings, outlook, 0.0))


def _best(planner: Planner, plan: Plan, findings: Findings, outlook: Outlook, left: float) -> Plan:
    """Of the polynomials, the dense method and, if the time that is `left` pays for a look, factors."""
    phi, operator, count = (
        findings.filter,
        planner.operator,
        max(plan.slices[0].count, findings.test.cut.wanted),
    )
    base, plans = replace(plan, norm=findings.norm, routes={}), planner.rivals
    map = CrossMap(plan.bound or math.inf) if phi.map.is_factored else phi.map
    map = CrossMap(math.inf) if outlook.target == math.inf else map
    pricer = PolynomialPlanner(base, planner.settings, Costs.of(operator, map), planner.memory, [1])
    if not (phi.map.is_factored and planner.settings.factor == "yes"):
        plans.append(pricer.peaked(map, outlook, count))
    factors, (a, b) = planner.factors, outlook.answer
    if (
        factors
        and left
        and planner.is_worth_analysing(
            replace(plan, seconds=min([left, *(p.seconds for p in plans)]))
        )
    ):
        common, is_top = (plan.bound or findings.norm, factors.sign), outlook.target == math.inf
        offers = [(edge_peak(price, *common, outlook), price) for price in factors.prices(1, True)]
        if not is_top:
            prices = factors.prices(1, not is_interior(a, b))
            offers += [(factored_peak(price, *common, a, b), price) for price in prices]
        for new, price in offers:
            if new:
                offer = pricer.single(new, count, outlook, price)
                plans += [offer] * factors.is_sure_to_fit(offer)
    best = cheapest(plans or [replace(plan, seconds=math.inf)], planner.memory)
    if isinstance(goal := planner.goal, Interval):
        best = replace(best, slices=[replace(part, a=goal.a, b=goal.b) for part in best.slices])
    return best
