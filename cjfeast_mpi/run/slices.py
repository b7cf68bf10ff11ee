"""Solving a plan's slices: each group of ranks takes its own, on its own copy of the matrix."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, Interrupted, Setback
from ..goals import Interval, Ranking
from ..methods.lanczos import solve_lanczos
from ..methods.paper import Solver
from ..methods.state import Finished, Inherited, SliceState
from ..methods.subspace import solve_subspace
from ..operators.base import Operator
from ..parallel.collective import on_root, wait_for_all
from ..parallel.layout import Route
from ..parallel.messages import broadcast
from ..placement.placement import copy_to_groups
from ..plan.cost import Costs
from ..plan.planner import Planner
from ..plan.plans import Plan
from ..plan.slicing import assign
from ..problems.ritz import Triplets
from ..storage.checkpoint import Checkpoint
from .attempts import Outgrown
from .goal import problem_of
from .signals import StopRequest
from .supervision import Supervision
from .watch import Keeper

_SHARED_FAILURES = InputError, Setback, Interrupted  # the gravest first


@dataclass
class SliceRunner:
    planner: Planner  # on all ranks
    plan: Plan
    first_state: SliceState
    checkpoint: Checkpoint | None
    request: StopRequest
    deadline: float
    notify: Callable[[dict[str, Any]], None]
    cleanup: ExitStack
    key: int  # of the random vectors

    def __post_init__(self) -> None:
        self.operator, self.settings = self.planner.operator, self.planner.settings
        self.better: dict[int, Plan | None] = {}  # by the slice that has outgrown this plan

    def run(self, guess: Triplets | None) -> list[SliceState]:
        """Every slice's final state, with its triplets spread over all ranks."""
        if self.plan.groups == 1:
            states = self._solve(self.planner, range(len(self.plan.slices)), guess)
        else:
            states = self._solve_in_groups(guess)
        for index, better in sorted(self.better.items()):
            raise Outgrown(better, states[index])
        return list(states.values())

    def _solve_in_groups(self, guess: Triplets | None) -> dict[int, SliceState]:
        world, plan = self.operator.comm, self.plan
        costs = Costs.of(self.operator, *plan.maps)
        owners, _ = on_root(world, assign, plan.slices, costs, plan.tol, plan.groups)
        size = world.size // plan.groups
        group = world.Split(world.rank // size, world.rank)
        self.cleanup.callback(group.Free)
        if copy := self.operator.copied(lambda part: copy_to_groups(part, group, max(owners) + 1)):
            self.cleanup.callback(copy.close)
        if guess is not None:
            left, right = self._routes(copy)
            guess = replace(guess, U=left.fetch(guess.U), V=right.fetch(guess.V))
        if isinstance(stage := self.first_state.stage, Inherited):
            stage.V = self._routes(copy)[1].fetch(stage.V)
        mine = [index for index, owner in enumerate(owners) if owner == world.rank // size]
        states = self._solve_in_group(copy, mine, guess)
        if copy:
            copy.close()
        self.better = dict(item for own in world.allgather(self.better) for item in own.items())
        return {
            index: self._shared(states.pop(index, None), copy, owners[index] * size)
            for index in sorted(self.better)[:1] or range(len(owners))
        }

    def _solve_in_group(
        self, copy: Operator | None, indices: list[int], guess: Triplets | None
    ) -> dict[int, SliceState]:
        """What one group raises, all raise."""
        world, failure, states = self.operator.comm, None, {}
        try:
            if copy:
                states = self._solve(self.planner.for_a_group(copy, self.plan), indices, guess)
        except _SHARED_FAILURES as error:
            failure = error
            if isinstance(error, InputError):
                self.request()
        self.request.has_work_to_keep = True  # the other groups'
        wait_for_all(world)
        failures = world.allgather(failure)
        for kind in _SHARED_FAILURES:
            for failure in failures:
                if isinstance(failure, kind):
                    raise failure
        return states

    def _solve(
        self, planner: Planner, indices: Any, guess: Triplets | None
    ) -> dict[int, SliceState]:
        operator, keeper, states = planner.operator, None, {}
        if self.checkpoint:
            timing = self.deadline, self.settings.checkpoint_every, self.plan.memory / 2
            keeper = Keeper(self.checkpoint, operator, self.request, *timing)
        deadline = None if keeper or self.settings.time_limit is None else self.deadline
        for index in indices:
            state = SliceState() if index else self.first_state
            state = states[index] = keeper.load(index, state) if keeper else state
            if isinstance(state.stage, Finished):
                continue
            state.filter = state.filter or self.plan.slices[index].search
            if price := self.plan.slices[index].factor:
                operator.factor_holders = price.holders
            before = operator.matvecs, operator.solves
            supervision = Supervision(
                planner, self.plan, index, state, keeper, deadline, self.notify, self.key
            )
            state.stage = self._attempt(supervision, guess)
            if isinstance(state.stage, Inherited):
                self.better[index] = supervision.better
                break
            if keeper:
                keeper.finished()
            state.matvecs += operator.matvecs - before[0]
            state.solves += operator.solves - before[1]
            operator.matvecs, operator.solves = before
        return states

    def _attempt(self, supervision: Supervision, guess: Triplets | None) -> Finished | Inherited:
        plan, state, operator = self.plan, supervision.state, supervision.planner.operator
        part, goal = plan.slices[supervision.index], self.planner.goal
        goal = (
            goal
            if isinstance(goal, Ranking) and len(plan.slices) == 1
            else Interval(part.a, part.b)
        )
        problem = problem_of(plan, operator, goal, plan.tol, max(plan.norm, state.norm))
        if part.projector:
            settings, watch = self.settings, supervision.watch
            solver = Solver(
                operator, part.projector, settings.as_printed, watch, settings.is_tightened
            )
            sizes = part.subspace, bool(settings.subspace)
            end: Finished | Inherited = solve_subspace(
                problem, solver, *sizes, part.search, part.capacity, supervision, guess
            )
        else:
            end = solve_lanczos(problem, part.search, part.block, part.capacity, supervision, guess)
        if isinstance(end, Finished):
            end.triplets, gap = problem.answer(end.triplets, state.resolution)
            end.is_tied, end.tie_gap = gap is not None, gap or 0.0
        return end

    def _routes(self, copy: Operator | None) -> tuple[Route, Route]:
        """A group's copy numbers its rows and columns as the operator on all ranks does."""
        left = Route(self.operator.rows, copy.rows.numbers() if copy else np.arange(0))
        return left, Route(self.operator.columns, copy.columns.numbers() if copy else np.arange(0))

    def _shared(self, state: SliceState | None, copy: Operator | None, root: int) -> SliceState:
        """A state that one group holds, for all ranks."""
        left, right = self._routes(copy if state else None)
        held = state and _vectors_of(state)
        blocks = {side: getattr(held, side) for side in "UV" if hasattr(held, side)}
        for side in blocks:
            setattr(held, side, blocks[side][:0].copy())
        state = broadcast(self.operator.comm, state, root)
        assert state
        for side, route in (("U", left), ("V", right)):
            if (no_rows := getattr(_vectors_of(state), side, None)) is not None:
                block = route.deliver(blocks.pop(side, no_rows))
                setattr(_vectors_of(state), side, np.asfortranarray(block))
        return state


def _vectors_of(state: SliceState) -> Triplets | Inherited:
    assert isinstance(state.stage, Finished | Inherited)
    return state.stage.triplets if isinstance(state.stage, Finished) else state.stage
