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
from .cost import RESTARTS_DELAY, Costs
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

_WORTH_A_CHANGE = 1.3  # the time that is left, over a new plan's
_WORTH_A_REVIEW = 0.01  # seconds that are left
_FORESIGHT = 30  # times the steps so far: as far as a rate is trusted
_FEW_STEPS = 20  # that any filter takes
_DOUBT, _RESOLVING = 3, 10
_WIDENING = 1.5


def reviewed(planner: Planner, plan: Plan, findings: Findings, steps: int) -> Plan | None:
    """None if the search had best go on. It has taken so many `steps` under this plan."""
    (phi, test, known, (a, b), width, _), goal = findings, planner.goal
    cut, gains, (part,) = test.cut, test.pairs.values, plan.slices
    is_top, count = phi.side > 0 and not isinstance(goal, Nearest), len(known) + cut.wanted
    if is_top and isinstance(goal, Interval) and count > MOST_FROM_THE_TOP:
        return planner.plan(tries_the_top=False)
    # A blunt filter takes in more values than the answer needs.
    needed = min(
        int(((cut.labels >= a) & (cut.labels <= (math.inf if is_top else b))).sum()), cut.wanted
    )
    needed = cut.wanted if isinstance(goal, Interval) and not phi.side else needed
    guard, own_guard = with_guard(needed, width), min(with_guard(cut.wanted, width), len(gains) - 1)
    if guard + width > len(gains) or cut.is_partial or cut.threshold == phi.floor:
        return None
    if isinstance(goal, Interval):
        goal = Largest() if is_top else Nearest(count, (a + b) / 2 * (not phi.side))

    # While a residual spans the gap, the true values lie closer together than these.
    middle = needed // 2
    doubt = (
        _DOUBT if _RESOLVING * test.pairs.residuals[middle] > gains[middle] - gains[guard] else 1
    )
    left = steps_to_gain(phi, cut.threshold, gains[own_guard], test.excess.max(initial=1e6))
    left = min(doubt * (left + 2 * (cut.wanted - needed) / width), _FORESIGHT * steps)
    if left < _FEW_STEPS or (is_top and a <= 0):
        return None
    costs, sizes = Costs.of(planner.operator, *plan.maps), len(gains) + np.array([0, left * width])
    seconds = float(
        np.diff(costs.search(phi.map, phi.degree, sizes, max(part.capacity, len(gains)), width))[0]
    )
    seconds *= RESTARTS_DELAY if sizes[1] > part.capacity else 1
    if seconds < _WORTH_A_REVIEW:
        return None
    values = np.append(known, cut.labels)
    ranked = values[np.argsort(goal.distance(values))]
    edge = (
        _reach(phi, goal)
        if gains[guard] < phi.floor
        else float(goal.distance(ranked[len(known) + guard]))
    )
    outlook = Outlook(
        getattr(goal, "target", math.inf),
        ranked[0],
        (a, b),
        goal.within(edge),
        guard,
        ranked[2 * width],
        doubt,
    )
    best = _best(planner, plan, findings, outlook, seconds)
    return planner.accepted(best) if _WORTH_A_CHANGE * best.seconds < seconds else None


def _reach(phi: PeakFilter, goal: Ranking) -> float:
    """How far from the goal's target the filter tells values apart."""
    return float(goal.distance(np.array(band_of(phi, phi.floor))).max())


def widened(planner: Planner, plan: Plan, findings: Findings) -> Plan:
    """For a filter that passes too few values."""
    if not isinstance(goal := planner.goal, Nearest):
        return planner.direct(plan.slices[0].count)
    reach = _reach(findings.filter, goal) * _WIDENING ** (1 if len(findings.known) else 2)
    answer, guard = goal.within(reach), goal.within(_WIDENING * reach)
    outlook = Outlook(goal.target, goal.target, answer, guard, with_guard(goal.count, BLOCK))
    return planner.accepted(_best(planner, plan, findings, outlook, 0.0))


def _best(planner: Planner, plan: Plan, findings: Findings, outlook: Outlook, left: float) -> Plan:
    """Of the polynomials, the dense method and, if the time that is `left` pays for a look, factors."""
    phi, operator, count = (
        findings.filter,
        planner.operator,
        max(plan.slices[0].count, outlook.count / 2),
    )
    base, plans = replace(plan, norm=findings.norm, routes={}), planner.rivals
    map = CrossMap(math.inf) if outlook.target == math.inf else phi.map
    pricer = PolynomialPlanner(base, planner.settings, Costs.of(operator, map), planner.memory, [1])
    if not phi.map.is_factored:
        # Only a wider search may take a lower degree, so plans cannot go round in a circle.
        offer = pricer.peaked(map, outlook, count)
        is_whole = not offer.slices[0].vectors
        plans += [offer] * (
            is_whole or not left or offer.slices[0].search.degree > 1.5 * phi.degree
        )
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
