"""A better plan for a search that is under way, from the values that it has seen.

Ritz values lie on the far side of the true ones, so a filter that passes them passes the answer.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import BLOCK
from ..errors import BoundTooLow
from ..goals import Interval, Largest, Nearest, Ranking
from ..maps.base import SpectralMap
from ..maps.cross import CrossMap
from ..maps.deflated import DeflatedMap
from ..maps.lifted import LiftedMap
from ..maps.peaks import band_of
from ..methods.supervisor import Findings
from .choose import MOST_FROM_AN_END, choose
from .cost import RESTARTS_DELAY, Costs
from .focus import Outlook, edge_peak, steps_to_gain, with_guard
from .planner import Planner
from .plans import Plan
from .polynomial import PolynomialPlanner
from .sharing import holder_counts
from .slicing import cheapest

_WORTH_A_CHANGE = 1.3  # the time that is left, over a new plan's
_WORTH_A_REVIEW = 0.01  # seconds that are left
_FEW_STEPS = 20  # that any filter takes
_FORESIGHT = 30  # times the steps so far: as far as a rate is trusted
_DOUBT = 3  # times as many steps, while the Ritz values are unresolved; measured on grids
_ROUGH = 1e-6  # a relative residual
_WIDENING = 1.5
_APART = 3  # times the guard's distance: a sharp filter's gain there is a thousand times too high
_ALIKE = 1e-6  # of ‖A‖


@dataclass
class Review:
    """Of a plan with one slice. The methods are collective."""

    planner: Planner
    plan: Plan
    costs: Costs
    found: Findings

    @property
    def ranking(self) -> Ranking:
        """An interval's values, too, come in the order in which the filter ranks them."""
        goal, side = self.planner.goal, self.found.filter.side
        if not isinstance(goal, Interval):
            return goal
        return Largest() if side > 0 else Nearest(0, (goal.a + goal.b) / 2 * (not side))

    def sharper(self, steps: int) -> Plan | None:
        """None if the search, which has taken so many steps, had best go on."""
        phi, test, known, (a, b), width, norm = self.found
        ranking, cut, gains = self.ranking, test.cut, test.pairs.values
        is_top = isinstance(ranking, Largest)
        if isinstance(self.planner.goal, Interval) and phi.side:
            # A search from an end of the spectrum also takes in all values before the interval.
            taken = np.append(known, cut.labels[: cut.wanted])
            surplus = len(taken) if is_top else (taken < a).sum() - self.plan.slices[0].count
            if surplus > MOST_FROM_AN_END:
                if norm > self.planner.bound:
                    raise BoundTooLow
                plan = choose(replace(self.planner, from_an_end=False))
                return None if phi.map in plan.maps else plan

        # A blunt filter takes in more values than the answer needs.
        reach = ranking.distance(np.array([a, b])).max()
        needed = min(int((ranking.distance(cut.labels) <= reach).sum()), cut.wanted)
        guard, middle = with_guard(needed, width), needed // 2
        if guard + width > len(gains) or cut.is_partial or cut.threshold == phi.floor:
            return None
        # While a residual is near the gap in size, the true values lie closer together than these.
        is_rough = 10 * test.pairs.residuals[middle] > gains[middle] - gains[guard]
        doubt = _DOUBT if is_rough and test.pairs.residuals[0] > _ROUGH * gains[0] else 1
        beyond = gains[min(with_guard(cut.wanted, width), len(gains) - 1)]
        left = steps_to_gain(phi, cut.threshold, beyond, test.excess.max(initial=1e6))
        left = min(doubt * (left + 4 * (cut.wanted - needed) / width), _FORESIGHT * steps)
        if left < _FEW_STEPS or (is_top and a <= 0):
            return None
        if (seconds := self._seconds_for(left)) < _WORTH_A_REVIEW:
            return None

        values = np.append(known, cut.labels)
        ranked = values[np.argsort(ranking.distance(values))]
        edge = min(float(ranking.distance(ranked[len(known) + guard])), self._reach())
        places = ranked[0], (a, b), ranking.within(edge), guard, ranked[2 * width], doubt
        outlook = Outlook(ranking.target if isinstance(ranking, Nearest) else math.inf, *places)
        # An offer must also beat this filter from a fresh start, or plans could go in a circle.
        seconds = min(seconds, self._pricer.single(phi, self._count(outlook), outlook).seconds)
        offers = self.planner.rivals + ([] if phi.map.is_factored else [self._polynomial(outlook)])
        offers += self._behind_outliers(outlook, ranked)
        if self.planner.is_worth_analysing(min([seconds, *(offer.seconds for offer in offers)])):
            offers += self._factored(outlook)
        offers = [offer for offer in offers if _WORTH_A_CHANGE * offer.seconds < seconds]
        return self._chosen(offers) if offers else None

    def wider(self) -> Plan:
        """For a filter that passes too few values."""
        if not isinstance(goal := self.planner.goal, Nearest):
            return self.planner.direct(self.plan.slices[0].count)
        reach = self._reach() * _WIDENING ** (1 if len(self.found.known) else 2)
        answer, guard = goal.within(reach), goal.within(_WIDENING * reach)
        outlook = Outlook(goal.target, goal.target, answer, guard, with_guard(goal.count, BLOCK))
        return self._chosen([self._polynomial(outlook), *self.planner.rivals])

    def _reach(self) -> float:
        """How far from the target the filter tells values apart."""
        phi = self.found.filter
        return float(self.ranking.distance(np.array(band_of(phi, phi.floor))).max())

    def _seconds_for(self, steps: float) -> float:
        phi, width, size = self.found.filter, self.found.width, len(self.found.test.pairs.values)
        sizes, capacity = np.array([size, size + steps * width]), self.plan.slices[0].capacity
        now, then = self.costs.search(phi.map, phi.degree, sizes, max(capacity, size), width)
        return float(then - now) * (RESTARTS_DELAY if sizes[1] > capacity else 1)

    @cached_property
    def _pricer(self) -> PolynomialPlanner:
        base = replace(self.plan, norm=self.found.norm, routes={}, ways={}, most=None)
        return self.planner.pricer(base, self.costs)

    def _count(self, outlook: Outlook) -> float:
        return max(self.plan.slices[0].count, outlook.count / 2)

    def _polynomial(self, outlook: Outlook) -> Plan:
        map = self.found.filter.map if outlook.target < math.inf else CrossMap(math.inf)
        return self._peaked(map, outlook)

    def _peaked(self, map: SpectralMap, outlook: Outlook) -> Plan:
        pricer = replace(self._pricer, costs=Costs.of(self.planner.operator, map))
        return pricer.peaked(map, outlook, self._count(outlook))

    def _behind_outliers(self, outlook: Outlook, ranked: np.ndarray) -> list[Plan]:
        """A filter that can be sharp, since it deflates the converged values that lie far out."""
        (phi, test, _, _, width, norm), distance = self.found, self.ranking.distance
        is_top = outlook.target == math.inf
        is_bottom = self.plan.frame and phi.side < 0 and not outlook.target
        if phi.map.is_factored or not (is_top or is_bottom):
            return []
        end, guard = (distance(np.array(x)).max() for x in (outlook.answer, outlook.guard))
        settled, unsettled = np.split(test.cut.labels, [min(test.converged, test.cut.wanted)])
        if not len(unsettled):
            return []
        furthest = min(end - _APART * (guard - end), distance(unsettled[0]))
        count, new = int((distance(ranked) < furthest).sum()), settled[distance(settled) < furthest]
        # A value that fills the block may have more copies, which the filter could not bear.
        spreads = abs(new[width - 1 :] - new[: max(len(new) - width + 1, 0)])
        if not count or (spreads < _ALIKE * norm).any():
            return []
        deflation = float(ranked[count - 1 : count + 1].mean()), count
        map = (
            DeflatedMap(math.inf, *deflation)
            if is_top
            else LiftedMap(phi.map.bound, 1, 0.0, *deflation)
        )
        rest = replace(outlook, best=ranked[count], count=outlook.count - len(new))
        return [self._peaked(map, rest)]

    def _factored(self, outlook: Outlook) -> list[Plan]:
        if not (factors := self.planner.factors):
            return []
        bound, ranks, peaks = self.plan.bound or self.found.norm, self.costs.ranks, []
        for holders in holder_counts(ranks):
            for price in factors.prices(ranks, True, holders):
                peaks.append((edge_peak(price, bound, factors.sign, outlook), price))
            if outlook.target < math.inf:
                is_inside = bool(outlook.answer[0] and outlook.target)  # the rest is unknown
                peaks += factors.peaks(bound, *outlook.answer, is_inside, ranks, holders)
        pricer, count = self._pricer, self._count(outlook)
        offers = (pricer.single(phi, count, outlook, price) for phi, price in peaks if phi)
        return [offer for offer in offers if self.planner.is_sure_to_fit(offer)]

    def _chosen(self, offers: list[Plan]) -> Plan:
        best = cheapest(offers, self.planner.memory)
        if isinstance(goal := self.planner.goal, Interval):
            best = replace(best, slices=[replace(part, a=goal.a, b=goal.b) for part in best.slices])
        return self.planner.accepted(best)
