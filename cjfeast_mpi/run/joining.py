"""From the slices' final states to one outcome."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from ..goals import Ranking
from ..methods.state import BY_INERTIA, CONVERGED, STALLED, Finished, Inherited, SliceState
from ..plan.choose import choose
from ..plan.planner import Planner
from ..plan.plans import Plan
from ..problems.merge import merge
from .attempts import Outgrown
from .goal import problem_of
from .outcome import Outcome


def joined(planner: Planner, plan: Plan, states: list[SliceState]) -> Outcome:
    """Collective. If a count's slices fall short, one search goes on from what they found."""
    operator, goal, tol = planner.operator, planner.goal, planner.settings.tol
    ends = [state.stage for state in states if isinstance(state.stage, Finished)]
    status = next((end.status for end in ends if end.status != CONVERGED), CONVERGED)
    pieces = [end.triplets for end in ends]
    gap = next((end.tie_gap for end in ends if end.is_tied), None)
    for state in states:
        state.stage = None
    del ends  # the merge frees each piece as it goes
    norm = max(plan.norm, *(state.norm for state in states))
    overlaps = [(upper.a, lower.b) for upper, lower in pairwise(plan.slices)]
    problem = problem_of(plan, operator, goal, tol, norm)
    triplets = merge(problem, pieces, overlaps)
    is_proved = plan.most == len(triplets) and bool(problem.converged(triplets).all())
    is_complete = status == CONVERGED or (
        status == STALLED and all(state.miss_probability is not None for state in states)
    )
    if isinstance(goal, Ranking) and len(plan.slices) > 1:
        a, b = goal.interval(triplets.s, problem.tie)
        is_covered = a >= plan.slices[-1].a and min(b, plan.bound) <= plan.slices[0].b
        if is_complete and not is_covered:
            whole = choose(planner, may_slice_a_count=False)
            raise Outgrown(whole, state_after(states, Inherited(triplets.V)))
        triplets, gap = problem.answer(triplets, 0.0)
    for state in states if is_proved and status == CONVERGED else ():
        state.check = BY_INERTIA  # the search's chance stands, as the pivots' error is estimated
    plan = replace(plan, norm=norm)
    return Outcome(plan, goal, status, triplets, states, gap is not None, gap or 0.0, is_complete)


def state_after(states: list[SliceState], stage: Inherited | None = None) -> SliceState:
    """With the slices' counts of work, and their history."""
    counts: dict[str, Any] = {
        name: sum(getattr(x, name) for x in states) for name in ("iterations", "matvecs", "solves")
    }
    counts["history"] = [entry for state in states for entry in state.history]
    return SliceState(stage, rounds=max((x.rounds for x in states), default=0), **counts)
