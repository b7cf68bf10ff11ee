"""From a matrix and an interval to a plan, or to a refusal with the figures."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..constants import BLOCK, EPSILON
from ..errors import InputError, RefusedError
from ..maps.augmented import AugmentedMap
from ..maps.base import SpectralMap
from ..maps.cross import CrossMap
from ..maps.filters import Filter
from ..maps.series import Moments
from ..operators.base import Operator
from ..parallel.collective import on_root
from ..petsc.events import phase
from ..settings import Settings
from ..units import byte_size, duration
from .cost import Costs
from .density import Density
from .plans import Plan
from .slicing import cheapest, priced, sliced_plans
from .windows import SlicePlanner

_NOT_WORTH_PLANNING = 0.01  # seconds of the dense method
_SECONDS_BEFORE_REFUSING = 2.0  # of moments: a gap beside a cluster shows only at some sharpness
_LONGEST_UNRESOLVED, _LONGEST_UNSAVED, _LONGEST = 900.0, 86_400.0, 3e7


def paper_method(a: float, norm: float, tol: float) -> str:
    """The paper's rule, which assumes tol ≥ 1e-12, and the same reasoning for a smaller tol."""
    small = norm >= a * EPSILON**-0.25 or tol * a < 10 * EPSILON * norm
    return "augmented" if small else "cross"


def _projector_map(plan: Plan, search_map: SpectralMap) -> SpectralMap | None:
    return {"augmented": AugmentedMap(plan.bound), "cross": search_map}.get(plan.method)


def _useful_sharpness(phi: Filter) -> int:
    """The degree of moments that sees the spectrum as this filter does."""
    return min(phi.degree, int(8 * math.pi / (phi.high - phi.low)))


@dataclass(frozen=True)
class Planner:
    """`a` and `b` are the interval in the operator's scale. The methods are collective."""

    operator: Operator
    settings: Settings
    a: float
    b: float
    memory: float  # bytes per rank
    can_group: bool

    def plan(self, norm: float, bound: float) -> Plan:
        settings, method = self.settings, self.settings.method
        if method == "feast":
            method = paper_method(self.a, norm, settings.tol)
        costs = Costs.of(self.operator)
        dense = Plan("dense", norm, bound, settings.tol)
        dense = replace(dense, seconds=costs.dense(), memory=costs.dense_memory())
        may_be_dense = method == "auto" and not settings.asks_for_iteration
        may_be_dense &= dense.memory <= self.memory
        if method == "dense" or (may_be_dense and dense.seconds < _NOT_WORTH_PLANNING):
            return self.accepted(dense)
        base = Plan("lanczos" if method == "auto" else method, norm, bound, settings.tol)
        with phase("Density"):
            return self.accepted(self._from_moments(base, dense if may_be_dense else None))

    def _from_moments(self, base: Plan, dense: Plan | None) -> Plan:
        """Sharpen the density until it is as sharp as the plan's own filters."""
        operator, map = self.operator, CrossMap(base.bound)
        costs = Costs.of(operator, map, _projector_map(base, map) or map)
        moments = Moments(operator, map, operator.random_right(BLOCK, self.settings.seed))
        low, high = map.window(self.a, self.b)
        if low == math.pi:
            moments.up_to(256)  # grows if there is a value above the bound after all
            return replace(base, count=0.0)
        affordable = 2 * _SECONDS_BEFORE_REFUSING / (BLOCK * costs.step(map))
        degree = int(max(min(2 * math.pi / max(high - low, 1e-9), affordable / 4, 256), 32))
        while True:
            density = Density(map, moments.up_to(degree), costs.short)
            plan = on_root(operator.comm, self._best, base, density, costs)
            spent = degree / 2 * BLOCK * costs.step(map)
            if dense and dense.seconds < min(plan.seconds, 10 * spent):
                return dense
            needed = max(_useful_sharpness(part.search) for part in plan.slices)
            if degree >= needed or (degree >= affordable / 2 and self._objection(plan)):
                return cheapest([plan, dense], self.memory) if dense else plan
            degree = min(3 * degree, 3 * needed // 2)

    def _group_counts(self, ranks: int) -> list[int]:
        groups = self.settings.groups
        if groups and ranks % groups:
            raise InputError(f"{ranks} ranks do not split into {groups} groups: use a divisor")
        if groups and groups > 1 and not self.can_group:
            raise InputError(
                "groups need a stored sparse matrix to copy, and a checkpoint folder, if any, "
                "that all ranks share: leave groups out"
            )
        divisors = [count for count in range(1, ranks + 1) if ranks % count == 0]
        return [groups] if groups else divisors if self.can_group else [1]

    def _best(self, base: Plan, density: Density, costs: Costs) -> Plan:
        count = float(density.count(*density.map.window(self.a, self.b)))
        base, settings = replace(base, count=count), self.settings
        planner = SlicePlanner(density, costs, settings, _projector_map(base, density.map), count)
        fixed = settings.slices or (1 if settings.degree or settings.subspace else 0)
        most = math.inf if settings.groups else fixed or max(count / (2 * BLOCK), 1)
        plans = [
            plan
            for groups in self._group_counts(costs.ranks)
            if groups <= most
            for plan in sliced_plans(base, planner, self.a, self.b, groups, self.memory)
        ]
        return cheapest(plans, self.memory)

    def regrouped(self, plan: Plan) -> Plan:
        """A checkpoint's plan, for the ranks that are here now."""
        if not plan.slices:
            return self.accepted(plan)
        costs = Costs.of(self.operator, *plan.maps)
        plans = [priced(plan, costs, groups) for groups in self._group_counts(costs.ranks)]
        return self.accepted(on_root(self.operator.comm, cheapest, plans, self.memory))

    def accepted(self, plan: Plan) -> Plan:
        if objection := self._objection(plan):
            raise RefusedError(objection)
        return plan

    def _objection(self, plan: Plan) -> str | None:
        cost = f"about {duration(plan.seconds)} and {byte_size(plan.memory)} per rank"
        width = sum(np.diff(part.filter.map.window(part.a, part.b))[0] for part in plan.slices)
        windows = sum(part.filter.high - part.filter.low for part in plan.slices)
        too_large = plan.memory > self.memory
        unsaved = self.settings.checkpoint is None
        if windows > 10 * width and (too_large or (unsaved and plan.seconds > _LONGEST_UNRESOLVED)):
            return (
                f"the interval is too narrow against ‖A‖ for a polynomial filter: the cheapest one "
                f"also passes some {sum(part.count for part in plan.slices):,.0f} other values and "
                f"would take {cost}. Use a factorising solver, such as SLEPc's spectrum slicing, "
                "or more ranks with --checkpoint"
            )
        if too_large:
            if plan.method == "dense":
                fix = "--method auto"
            elif plan.groups > 1 and self.settings.groups:
                fix = "fewer --groups"
            elif self.settings.slices or self.settings.subspace or self.settings.degree:
                fix = "more --slices, a smaller --subspace, or more nodes"
            else:
                fix = "more nodes, or a narrower --interval at a time"
            return (
                f"the solve would take {cost}, but a rank has {byte_size(self.memory)} "
                f"(--memory overrides that): use {fix}"
            )
        if plan.seconds > (_LONGEST_UNSAVED if unsaved else _LONGEST):
            fix = ", or give --checkpoint to run it all the same" if unsaved else ""
            return f"the solve would take {cost}: use more ranks or a narrower --interval{fix}"
        return None
