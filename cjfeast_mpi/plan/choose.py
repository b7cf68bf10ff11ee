"""From a matrix and a goal to a plan, or to a refusal with the figures. All is collective."""

import math
from dataclasses import replace

import numpy as np

from ..constants import BLOCK
from ..goals import Interval, Largest, Nearest
from ..petsc.events import phase
from .cost import UNKNOWN_COUNT, Costs
from .covering import covering
from .density import Sampler
from .focus import Outlook, with_guard
from .planner import Planner
from .plans import Plan
from .routes import Routes
from .slicing import LOOSEST_TOL_FOR_SLICES, cheapest

_NOT_WORTH_PLANNING = 0.05  # seconds of the dense method; planning alone takes a fifth of that
MOST_FROM_AN_END = 100  # values between an end of the spectrum and an interval's far end
_STEPS_WORTH_A_FILTER = 30  # fewer would not repay the storing of AᴴA
_FEWEST_TO_SLICE, _SHARE_FOR_COVERING = 120, 0.1  # values of a count; of the unsliced plan's time


def choose(planner: Planner, may_slice_a_count: bool = True) -> Plan:
    """At once if the answer lies near the top or dense is next to free; else the cheapest."""
    plan = _first_plan(planner, sampler := Sampler(planner.operator, planner.settings.seed))
    if len(plan.slices) == 1 and planner.operator.comm.size > 1 and not plan.factorises:
        plan = planner.fastest(plan)
    return planner.accepted(_in_slices(planner, sampler, plan) if may_slice_a_count else plan)


def choose_in_pieces(planner: Planner, pieces: list[Interval]) -> Plan:
    """For an answer that lies in separate intervals, from the greatest down."""
    plans = [choose(replace(planner, goal=piece, from_an_end=False)) for piece in pieces]
    if not all(plan.slices for plan in plans):
        return planner.accepted(planner.dense())
    slices, count = [x for plan in plans for x in plan.slices], sum(x.count or 0 for x in plans)
    whole = replace(plans[0], slices=slices, count=count, routes={}, ways={}, most=None)
    return regrouped(planner, replace(whole, tol=min(whole.tol, LOOSEST_TOL_FOR_SLICES)))


def regrouped(planner: Planner, plan: Plan) -> Plan:
    """An earlier plan, for the ranks that are here now."""
    if not plan.slices:
        return planner.accepted(plan) if plan.method in ("dense", "gram") else choose(planner)
    return planner.accepted(planner.fastest(plan))


def _first_plan(planner: Planner, sampler: Sampler) -> Plan:
    settings, goal, rivals = planner.settings, planner.goal, planner.rivals
    if isinstance(goal, Largest) and settings.method != "dense":
        count = min(goal.count or UNKNOWN_COUNT, planner.operator.columns.size)
        return cheapest([planner.direct(count), *rivals], planner.memory)
    if settings.method == "dense" or (rivals and rivals[0].seconds < _NOT_WORTH_PLANNING):
        return rivals[0] if rivals else planner.dense()
    if planner.frame:
        if direct := _from_a_sparse_end(planner):
            return cheapest([direct, *rivals], planner.memory)
    elif isinstance(goal, Interval) and planner.from_an_end:
        is_open = settings.leaves_the_filter_open and settings.factor != "yes"
        is_near = goal.a and 2 * planner.norm.fewest_above(goal.a) < MOST_FROM_AN_END
        if goal.a >= planner.bound or (is_open and is_near):
            return cheapest([_from_the_top(planner, goal), *rivals], planner.memory)
    dense_seconds = rivals[0].seconds if rivals else math.inf
    with phase("Density"):
        polynomial, factored = Routes(planner, sampler).both(dense_seconds)
    routes = {"polynomial": polynomial, "factored": factored}
    plans = [plan for plan in (polynomial, factored, *rivals) if plan]
    best = factored if factored and settings.factor == "yes" else cheapest(plans, planner.memory)
    prices = {name: [plan.seconds, plan.memory] for name, plan in routes.items() if plan}
    return replace(best, routes=prices)


def _from_the_top(planner: Planner, goal: Interval) -> Plan:
    """The norm's run shows how crowded the top is, and so whether a filter would pay."""
    values, counts = planner.norm.counts_from_the_top()
    count = min(float(np.interp(-goal.a, -values, counts)) + 1, MOST_FROM_AN_END)
    guard = with_guard(count, BLOCK)
    edge = float(np.interp(guard, counts, values))
    outlook = Outlook(math.inf, values[0], (goal.a, math.inf), (edge, math.inf), guard)
    return _direct_or_filtered(planner, count, outlook if 0 < edge < goal.a < values[0] else None)


def _from_a_sparse_end(planner: Planner) -> Plan | None:
    """The same for the least values of a frame, if they stand apart."""
    goal, settings, end = planner.goal, planner.settings, planner.survey.sparse_end
    is_open = settings.leaves_the_filter_open and settings.factor != "yes"
    if not (end and is_open and planner.from_an_end):
        return None
    if (
        planner.factors
        and planner.operator.division_work
        and planner.operator.column_metric.is_bounded
    ):
        return None  # a solve with a shift costs little more than one with the mass
    values, logs = end[0], np.log(end[1])
    if isinstance(goal, Interval):
        b, count = goal.b, math.exp(np.interp(goal.b, values, logs)) + 1
    elif isinstance(goal, Nearest) and not goal.target:
        b, count = float(np.interp(math.log(goal.count + 1), logs, values)), goal.count
    else:
        return None
    if 2 * count > MOST_FROM_AN_END:
        return None
    guard = with_guard(count, BLOCK)
    edge = float(np.interp(math.log(guard), logs, values))
    outlook = Outlook(0.0, values[0], (0.0, b), (0.0, edge), guard)
    return _direct_or_filtered(planner, count, outlook if 0 < b < edge < values[-1] else None)


def _direct_or_filtered(planner: Planner, count: float, outlook: Outlook | None) -> Plan:
    """A search from an end, with a Chebyshev filter if the outlook shows that it would pay."""
    plan, direct = planner.direct(count), planner.direct(count, outlook)
    (part,) = direct.slices
    if outlook and part.vectors > _STEPS_WORTH_A_FILTER * part.block:
        # A filter takes so few steps here that a second round costs more than a wide block.
        costs = Costs.of(planner.operator, part.search.map)
        costs = replace(costs, second_round=math.inf) if planner.frame else costs
        filtered = planner.pricer(plan, costs).peaked(part.search.map, outlook, count)
        plan = filtered if filtered.seconds < direct.seconds else plan
    if isinstance(goal := planner.goal, Interval):
        return replace(plan, slices=[replace(plan.slices[0], a=goal.a, b=goal.b)])
    return plan


def _in_slices(planner: Planner, sampler: Sampler, whole: Plan) -> Plan:
    """For a count of hundreds: the slices of an interval that holds it, if they are faster."""
    goal, settings = planner.goal, planner.settings
    if not (isinstance(goal, Nearest) and whole.slices):
        return whole
    is_asked = max(settings.slices or 1, settings.groups or 1) > 1
    is_many = goal.count >= _FEWEST_TO_SLICE and settings.slices != 1
    if not (is_asked or is_many):
        return whole
    with phase("Density"):
        if whole.factorises and planner.pivots:
            is_worth_it = is_asked or _repays_counting(planner, goal, whole)
            interval = planner.pivots.holding(goal) if is_worth_it else None
        elif is_asked or planner.group_counts()[-1] > 1:
            seconds = max(whole.seconds * _SHARE_FOR_COVERING, float(is_asked))
            interval = covering(sampler, planner.polynomial_map(), goal, seconds)
        else:
            interval = None
    if not interval:
        return whole
    settings = replace(settings, slices=settings.slices or (settings.groups if is_asked else None))
    wider = replace(planner, settings=settings, goal=interval, from_an_end=not interval.a)
    if len((sliced := _first_plan(wider, sampler)).slices) < 2:
        return whole
    return sliced if is_asked else cheapest([whole, sliced], planner.memory)


def _repays_counting(planner: Planner, goal: Nearest, whole: Plan) -> bool:
    """Whether slices would save more than their counts take, if the values are evenly spread."""
    assert planner.pivots and planner.factors
    a, b = goal.within(planner.pivots.reach_of(goal))
    factors, count = replace(planner.factors, from_zero=not a), planner.pivots.guess(a, b)
    sliced = factors.plan(planner.base, a, b, count, lambda n: np.linspace(a, b, n + 1).tolist())
    return bool(sliced and sliced.seconds + planner.pivots.seconds < whole.seconds)
