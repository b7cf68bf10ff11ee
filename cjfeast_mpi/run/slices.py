"""Solving a plan's slices: each group of ranks takes its own, on its own copy of the matrix."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import BoundTooLow, FactorFailed, InputError, Interrupted
from ..goals import Goal, Ranking
from ..linalg.ritz import Triplets
from ..operators.base import Operator
from ..operators.stored import StoredOperator
from ..parallel.collective import largest, on_root, wait_for_all
from ..parallel.layout import Route
from ..parallel.messages import broadcast
from ..placement.placement import copy_to_groups
from ..plan.cost import Costs
from ..plan.plans import Plan
from ..plan.slicing import assign
from ..settings import Settings
from ..solvers.job import Job
from ..solvers.lanczos import solve_lanczos
from ..solvers.state import Finished, SliceState
from ..solvers.subspace import solve_subspace
from ..storage.checkpoint import Checkpoint
from .signals import StopRequest
from .watch import Keeper

_SHARED_FAILURES = InputError, BoundTooLow, FactorFailed, Interrupted  # the gravest first


@dataclass
class SliceRunner:
    operator: Operator  # on all ranks
    settings: Settings
    plan: Plan
    goal: Goal
    memory: float
    checkpoint: Checkpoint | None
    request: StopRequest
    deadline: float
    notify: Callable[[dict[str, Any]], None]
    cleanup: ExitStack

    def run(self, guess: Triplets | None) -> list[SliceState]:
        """Every slice's final state, with its triplets spread over all ranks."""
        world, plan = self.operator.comm, self.plan
        if plan.groups == 1:
            return list(self._solve(self.operator, range(len(plan.slices)), guess).values())

        assert isinstance(self.operator, StoredOperator)
        costs = Costs.of(self.operator, *plan.maps)
        owners, _ = on_root(world, assign, plan.slices, costs, plan.tol, plan.groups)
        size = world.size // plan.groups
        group = world.Split(world.rank // size, world.rank)
        self.cleanup.callback(group.Free)
        copy = copy_to_groups(self.operator, group)
        self.cleanup.callback(copy.close)
        if guess is not None:
            left, right = self._routes(copy, True)
            guess = replace(guess, U=left.fetch(guess.U), V=right.fetch(guess.V))
        mine = [index for index, owner in enumerate(owners) if owner == world.rank // size]
        states = self._solve_in_group(copy, mine, guess)
        copy.close()
        return [
            self._shared(states.pop(index, None), copy, owner * size)
            for index, owner in enumerate(owners)
        ]

    def _solve_in_group(
        self, copy: Operator, indices: list[int], guess: Triplets | None
    ) -> dict[int, SliceState]:
        """What one group raises, all raise."""
        world, failure, states = self.operator.comm, None, {}
        try:
            states = self._solve(copy, indices, guess)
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
        self, operator: Operator, indices: Any, guess: Triplets | None
    ) -> dict[int, SliceState]:
        keeper, states = None, {}
        if self.checkpoint:
            timing = self.deadline, self.settings.checkpoint_every, self.plan.memory / 2
            keeper = Keeper(self.checkpoint, operator, self.request, *timing)

        def out_of_time() -> bool:
            if keeper or self.settings.time_limit is None:
                return False
            return bool(largest(operator.comm, int(time.monotonic() > self.deadline)))

        solve = solve_lanczos if self.plan.method == "lanczos" else solve_subspace
        for index in indices:
            state = states[index] = keeper.load(index) if keeper else SliceState()
            if isinstance(state.stage, Finished):
                continue
            before = operator.matvecs, operator.solves
            problem = operator, self.settings, self.plan, self.goal, self.memory
            job = Job(*problem, index, state, keeper, out_of_time, self.notify)
            state.stage = self._wanted(job, solve(job, guess))
            if keeper:
                keeper.finished()
            state.matvecs += operator.matvecs - before[0]
            state.solves += operator.solves - before[1]
            operator.matvecs, operator.solves = before
        return states

    @staticmethod
    def _wanted(job: Job, end: Finished) -> Finished:
        triplets = end.triplets
        if isinstance(job.goal, Ranking):
            is_tied = job.goal.tied_at(triplets.s, max(job.tie, job.state.resolution)) is not None
            return Finished(triplets.select(job.wanted(triplets)), end.status, is_tied)
        # An unconverged value's error bar can reach from far outside.
        inside = (triplets.s >= job.part.a) & (triplets.s <= job.part.b)
        reaching = job.wanted(triplets) & job.converged(triplets)
        return Finished(triplets.select(inside | reaching), end.status)

    def _routes(self, copy: Operator, takes_part: bool) -> tuple[Route, Route]:
        """A group's copy numbers its rows and columns as the operator on all ranks does."""
        end = None if takes_part else 0
        left = Route(self.operator.rows, copy.rows.numbers()[:end])
        return left, Route(self.operator.columns, copy.columns.numbers()[:end])

    def _shared(self, state: SliceState | None, copy: Operator, root: int) -> SliceState:
        """A state that one group holds, for all ranks."""
        outline, held = None, None
        if state and isinstance(end := state.stage, Finished):
            held = end.triplets
            no_rows = replace(held, U=held.U[:0], V=held.V[:0])
            outline = replace(state, stage=replace(end, triplets=no_rows))
        outline = broadcast(self.operator.comm, outline, root)
        triplets = outline.stage.triplets
        left, right = self._routes(copy, held is not None)
        source = triplets if held is None else held
        triplets.U = np.asfortranarray(left.deliver(source.U))
        triplets.V = np.asfortranarray(right.deliver(source.V))
        return outline
