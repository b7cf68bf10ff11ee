"""Cutting the interval into slices of equal cost, and dealing them out to groups of ranks."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..constants import BLOCK
from ..parallel.layout import dealt_out
from .cost import Costs, least_basis
from .plans import IDLE, Plan, Slice
from .windows import SlicePlanner

_OVERLAP = 0.01  # of the narrower neighbour; the merge looks there for a gap to cut in
# Merging changes residuals by a share of themselves, and needs gaps far wider than they are.
LOOSEST_TOL_FOR_SLICES = 1e-11
_UNEVEN = 1.1  # the slowest group over its prediction, since the cuts are only estimates
_LEAST_GAIN = 0.05  # over idle ranks: ranks in step are all held up when any one of them is
_MOST_BALANCED = 64  # slices; more even out among themselves
SLIVER = 1e-7  # of ‖A‖: slices of a narrower interval would be narrower than their error bars


def overlapping(ends: list[float]) -> list[tuple[float, float]]:
    """The intervals between these ends, each reaching a little into its neighbours."""
    inner = np.array(ends[1:-1])
    widths = np.diff(ends)
    overlaps = _OVERLAP * np.minimum(widths[1:], widths[:-1])
    lowers, uppers = [ends[0], *(inner - overlaps)], [*(inner + overlaps), ends[-1]]
    return [(float(a), float(b)) for a, b in zip(lowers, uppers, strict=True)]


def _cut(planner: SlicePlanner, a: float, b: float, count: int) -> list[Slice]:
    if count == 1:
        return [planner.plan(a, b)]
    map, tol = planner.density.map, planner.settings.tol
    low, high = map.window(a, b)
    shares = np.linspace(0, 1, count + 1)
    for _ in range(3 if count <= _MOST_BALANCED else 1):
        ends = map.value(planner.density.cuts(low, high, shares))
        intervals = overlapping(ends.tolist())
        intervals[0], intervals[-1] = (a, intervals[0][1]), (intervals[-1][0], b)
        slices = [planner.plan(*interval) for interval in intervals]
        spent = np.cumsum([0, *(planner.costs.slice(part, tol) for part in slices)])
        even = np.interp(np.linspace(0, spent[-1], count + 1), spent, shares)
        shares = (shares + 2 * even) / 3
    return slices[::-1]


def assign(slices: list[Slice], costs: Costs, tol: float, groups: int) -> tuple[list[int], float]:
    """Each slice's group, and the time of the last to end."""
    group = costs.on(costs.ranks // groups)
    return dealt_out(np.array([group.slice(part, tol) for part in slices]), groups)


def priced(plan: Plan, costs: Costs, groups: int) -> Plan:
    """The plan with its time and memory on this many groups."""
    count = plan.count or 0.0
    seconds = assign(plan.slices, costs, plan.tol, groups)[1]
    if len(plan.slices) > 1:
        seconds *= _UNEVEN if groups > 1 else 1
        merge = 4 * (costs.long + costs.short) * count**2 / len(plan.slices) * costs.flop_time
        seconds += merge / costs.ranks
    if groups > 1:
        # Each group receives the matrix and builds its own cross product; the vectors come back.
        result = count * (costs.long + costs.short) * costs.itemsize / min(groups, len(plan.slices))
        seconds += groups * (costs.matrix_bytes / 3e8 + result / 1e9) / costs.ranks + 2e-3
    memory = costs.memory(plan.slices, count, groups)
    return replace(plan, groups=groups, seconds=seconds, memory=memory)


def within(plan: Plan, costs: Costs, memory: float) -> Plan:
    """With bases that restart sooner, if grown to their capacity they would not fit."""

    def fits(slices: list[Slice]) -> bool:
        full = [replace(part, vectors=part.capacity) for part in slices]
        return costs.memory(full, plan.count or 0.0, plan.groups) <= memory

    def shrunk(part: Slice) -> Slice:
        capacity = int(max(0.8 * part.capacity, least_basis(part.count)))
        return replace(part, capacity=capacity) if capacity < part.capacity > part.block else part

    slices = plan.slices
    while not fits(slices) and (smaller := [shrunk(part) for part in slices]) != slices:
        slices = smaller
    if slices is plan.slices:
        return plan
    return priced(replace(plan, slices=slices), costs, plan.groups)


def cheapest(plans: list[Plan], memory: float) -> Plan:
    """The fastest that fits; if none does, the smallest. It notes what the others would take."""
    fitting, ways = [plan for plan in plans if plan.memory <= memory], dict[str, float]()
    for plan in plans:
        own = plan.sharing, plan.seconds if plan.memory <= memory else math.inf
        for way, seconds in (own, *plan.ways.items()):
            ways[way] = min(ways.get(way, math.inf), seconds)
    if fitting:
        best = min(fitting, key=lambda x: x.seconds * (1 - _LEAST_GAIN * (x.sharing == IDLE)))
        return replace(best, ways=ways)
    return min(plans, key=lambda plan: plan.memory)


def sliced_plans(
    base: Plan,
    planner: SlicePlanner,
    a: float,
    b: float,
    groups: int,
    memory: float,
    can_slice: bool,
) -> list[Plan]:
    """Plans with more and more slices for this many groups, until they stop getting better."""
    settings, costs = planner.settings, planner.costs
    planner = replace(planner, costs=costs.on(costs.ranks // groups))
    width = min(b, base.bound) - a
    most = max(int(width / (SLIVER * base.bound)), 1) if can_slice else 1
    if settings.slices or settings.degree or settings.subspace:
        counts = [min(settings.slices or groups, most)]
    else:
        most = min(most, max(int(base.count or 0) // (2 * BLOCK), groups))
        rounds = {math.ceil(1.4**power) for power in range(30)}
        counts = [groups * n for n in sorted(rounds) if groups * n <= most] or [1]
    plans: list[Plan] = []
    map = planner.density.map
    crowd = planner.density.crowd_at_zero(map.window(a, b)[1])
    for count in counts:
        tol = base.tol if count == 1 else min(base.tol, LOOSEST_TOL_FOR_SLICES)
        plan = replace(base, tol=tol, slices=_cut(planner, a, b, count))
        if plans and plans[-1].memory <= memory and map.angle(plan.slices[-1].b) < crowd:
            break
        plans.append(priced(plan, costs, groups))
        worse = [y.seconds >= x.seconds for x, y in pairwise(plans[-3:])]
        can_shrink = plans[-1].memory > memory > costs.memory([], base.count or 0.0, 1)
        if len(worse) == 2 and all(worse) and not can_shrink:
            break
        if plans[-1].seconds < 0.05 and plans[-1].memory <= memory:
            break  # planning on would cost more than it could save
    return plans
