"""A solve from the caller's matrix to the triplets in the caller's layout."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FactorFailed, Interrupted, RefusedError
from ..goals import Goal, Interval
from ..linalg.ritz import Triplets
from ..operators.stored import StoredOperator
from ..parallel.collective import largest, on_root
from ..parallel.machine import memory_per_rank, resident_bytes
from ..parallel.messages import broadcast
from ..placement.placement import Placement
from ..plan.choose import Planner
from ..plan.norm import estimate_norm
from ..plan.plans import Plan
from ..questions import Question
from ..settings import Settings
from ..solvers.dense import solve_dense
from ..solvers.merge import merge
from ..solvers.state import CONVERGED, INTERRUPTED, STALLED, UNRESOLVED, Finished
from ..storage.checkpoint import Checkpoint
from ..storage.results import Report
from .bound import with_safe_bound
from .deadline import seconds_allowed
from .goal import goal_of
from .identity import identity_of
from .outcome import Outcome
from .report import describe, describe_plan, describe_step
from .resolution import dominant_rows
from .signals import StopRequest, catching_stop_signals, stopped_at
from .slices import SliceRunner
from .warm import guess_from

Listener = Callable[[dict[str, Any]], None]
_TOL_OVER_NOISE = 100  # a filter adds up the errors of its products
_FIRST_CALLS, _LIBRARIES_BUFFERS = 0.005, 8e6  # seconds and bytes, of LAPACK and the like


@dataclass
class Solve:
    """The methods are collective. `started` is on the clock of time.monotonic."""

    placement: Placement
    settings: Settings
    cleanup: ExitStack
    started: float
    on_plan: Listener | None = None
    on_step: Listener | None = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.operator, self.scale = self.placement.operator, self.placement.scale
        self.settings.question.check_size((self.placement.rows.size, self.placement.columns.size))
        self.memory = self.settings.memory or memory_per_rank(self.operator.comm)
        # Python, its libraries and the caller's data: what a job must hold beside the plan.
        self.footprint = max(resident_bytes() - self.operator.bytes / self.operator.comm.size, 0)
        self.checkpoint: Checkpoint | None = None
        self.request, self.deadline = StopRequest(), math.inf
        if (least := min(_TOL_OVER_NOISE * self.placement.noise, 1e-3)) > self.settings.tol:
            self.settings = replace(self.settings, tol=10.0 ** math.ceil(math.log10(least)))
            self.warnings.append(
                f"the matrix's products are good to {self.placement.noise:.0e} only, as in single "
                f"precision, so tol is {self.settings.tol:g}"
            )

    def dry_run(self) -> Report:
        plan = Plan("dense", 0.0, 0.0, self.settings.tol)
        if self.operator.columns.size:
            plan = self._with_bound(
                lambda norm, bound: self._planner(norm, bound, True).plan(), None
            )
        return describe_plan(self._for_the_whole_job(plan), self.placement, self.settings)

    def _for_the_whole_job(self, plan: Plan) -> Plan:
        """With the time that planning took, and the memory that was in use before it."""
        comm = self.operator.comm
        spent = largest(comm, time.monotonic() - self.started) + _FIRST_CALLS
        routes = {name: [cost[0] + spent, cost[1]] for name, cost in plan.routes.items()}
        footprint = largest(comm, self.footprint) + _LIBRARIES_BUFFERS
        return replace(plan, seconds=plan.seconds + spent, routes=routes, footprint=footprint)

    def run(self, U0: Any, V0: Any) -> tuple[Report, np.ndarray, np.ndarray]:
        """The report, and this rank's rows of U and V."""
        outcome = self._outcome(U0, V0)
        self.request.has_work_to_keep = True
        if outcome.status == INTERRUPTED and largest(self.operator.comm, self.request.by_keyboard):
            raise KeyboardInterrupt(stopped_at(self.settings.checkpoint))
        if outcome.status == CONVERGED:
            self._cut_at_the_true_norm(outcome)
            self._notice_dominant_rows(outcome)
        self.operator.close()  # its work space is better spent on the delivery
        triplets, (left, right) = outcome.triplets, self.placement.routes()
        triplets.V = right.deliver(triplets.V)
        triplets.U = left.deliver(triplets.U)
        seconds = time.monotonic() - self.started
        report = describe(outcome, self.placement, self.settings, seconds, self.warnings)
        blocks = (triplets.V, triplets.U) if self.placement.flipped else (triplets.U, triplets.V)
        return broadcast(self.operator.comm, report), *blocks

    def _outcome(self, U0: Any, V0: Any) -> Outcome:
        operator, settings = self.operator, self.settings
        if operator.columns.size == 0:
            plan = Plan("dense", 0.0, 0.0, settings.tol)
            return Outcome(plan, Interval(0.0, math.inf), CONVERGED, Triplets.none(operator))
        can_resume = settings.checkpoint is not None
        allowed = on_root(operator.comm, seconds_allowed, settings.time_limit, can_resume)
        self.deadline = self.started + allowed
        saved = self._open_checkpoint()
        guess = guess_from(self.placement, U0, V0)

        def attempt(norm: float, bound: float) -> Outcome:
            planner = self._planner(norm, bound)
            is_resumed = saved is not None and bound == saved.bound
            plan = planner.regrouped(saved) if saved and is_resumed else self._planned(planner)
            if settings.factor == "yes" and not plan.factors and plan.slices and not is_resumed:
                self.warnings.append(f"nothing was factorised: {planner.why_not_factored()}")
            try:
                outcome = self._execute(plan, planner.goal, guess)
            except FactorFailed as failure:
                return self._without_factors(planner, str(failure), guess, None)
            if plan.factors and outcome.status == STALLED:
                return self._without_factors(
                    planner, "its solves are too inaccurate", guess, outcome
                )
            return outcome

        return self._with_bound(attempt, saved)

    def _planned(self, planner: Planner) -> Plan:
        plan = planner.plan()
        if self.checkpoint:
            self.checkpoint.save_plan(plan)
        return plan

    def _without_factors(
        self, planner: Planner, reason: str, guess: Triplets | None, stalled: Outcome | None
    ) -> Outcome:
        self.operator.close()
        try:
            plan = self._planned(replace(planner, settings=replace(self.settings, factor="no")))
        except RefusedError as refusal:
            if stalled:
                return stalled
            raise RefusedError(f"the factorisation failed ({reason}), and {refusal}") from None
        self.warnings.append(
            f"the factorisation failed ({reason}), so the solve went on without it"
        )
        return self._execute(plan, planner.goal, guess)

    def _open_checkpoint(self) -> Plan | None:
        if self.settings.checkpoint is None:
            return None
        self.request = self.cleanup.enter_context(catching_stop_signals())
        left, right = self.placement.homes
        identity = identity_of(self.placement, self.settings)
        folder = Path(self.settings.checkpoint)
        self.checkpoint = Checkpoint(folder, self.operator.comm, identity, (left.size, right.size))
        self.cleanup.callback(self.checkpoint.close)
        plan = self.checkpoint.open()
        self.request.file = self.checkpoint.stop_file
        return plan

    def _with_bound(self, work: Callable[[float, float], Any], saved: Plan | None) -> Any:
        first = (saved.norm, saved.bound) if saved else self._first_bound()
        return with_safe_bound(self.operator, self.settings.seed, work, first, self.warnings.append)

    def _first_bound(self) -> tuple[float, float]:
        settings = self.settings
        norm, bound = estimate_norm(self.operator, settings.seed)
        given = (settings.norm or 0.0) * self.scale
        if not given:
            return norm, bound
        if given < norm * (1 - 1e-6):
            self.warnings.append(
                f"the given norm {settings.norm:g} is too low: ‖A‖ is at least "
                f"{norm / self.scale:.6g}, so an estimate is used instead"
            )
            return norm, bound
        # A window that runs to the top must not end below a value that a rounded norm hides.
        end = (settings.question.interval or [math.inf])[-1] * self.scale
        exact = settings.method not in ("auto", "lanczos") and end < norm
        return norm, given if exact else max(given, bound)

    def _planner(self, norm: float, bound: float, shows_both: bool = False) -> Planner:
        stored = isinstance(self.operator, StoredOperator)
        can_group = stored and (self.checkpoint is None or self.checkpoint.shared)
        goal = goal_of(self.settings.question, self.placement, bound)
        limits = self.memory, can_group, shows_both
        return Planner(self.operator, self.settings, goal, norm, bound, *limits)

    def _notify(self, entry: dict[str, Any]) -> None:
        if self.on_step:
            self.on_step(describe_step(entry, self.scale))

    def _execute(self, plan: Plan, goal: Goal, guess: Triplets | None) -> Outcome:
        operator, plan = self.operator, self._for_the_whole_job(plan)
        if self.on_plan:
            self.on_plan(describe_plan(plan, self.placement, self.settings))
        if plan.method == "dense":
            end, norm = solve_dense(operator, goal, plan.tol)
            plan = replace(plan, norm=norm)
            return self._judged(Outcome(plan, goal, end.status, end.triplets, [], end.is_tied))
        if not plan.slices:
            return Outcome(plan, goal, CONVERGED, Triplets.none(operator))

        stopping = self.checkpoint, self.request, self.deadline
        runner = SliceRunner(
            operator, self.settings, plan, goal, self.memory, *stopping, self._notify, self.cleanup
        )
        try:
            states = runner.run(guess)
        except Interrupted:
            return Outcome(plan, goal, INTERRUPTED, Triplets.none(operator))
        self.warnings += sorted({state.warning for state in states if state.warning})
        ends = [state.stage for state in states if isinstance(state.stage, Finished)]
        status = next((end.status for end in ends if end.status != CONVERGED), CONVERGED)
        pieces, is_tied = [end.triplets for end in ends], any(end.is_tied for end in ends)
        states = [replace(state, stage=None) for state in states]
        del ends  # the merge frees each piece as it goes
        triplets = merge(operator, pieces, plan.slices, self.settings.tol * plan.norm)
        return self._judged(Outcome(plan, goal, status, triplets, states, is_tied))

    def _judged(self, outcome: Outcome) -> Outcome:
        """The last word on convergence is that of the residuals that are returned."""
        allowed = self.settings.tol * outcome.plan.norm
        if outcome.status == CONVERGED and not (outcome.triplets.residuals <= allowed).all():
            outcome.status = STALLED
        return outcome

    def _cut_at_the_true_norm(self, outcome: Outcome) -> None:
        """`below` was solved up to a bound on σ₁. Find σ₁ itself if a value hangs on it."""
        share, plan, triplets = self.settings.question.below, outcome.plan, outcome.triplets
        if not share:
            return
        top = plan.norm
        if plan.method != "dense" and not triplets.reaching(0.0, share * top, plan.norm).all():
            settings = Settings(Question(largest=1), self.settings.tol, seed=self.settings.seed)
            first = Solve(self.placement, settings, self.cleanup, self.started)._outcome(None, None)
            top, outcome.status = float(first.triplets.s.max(initial=top)), first.status
        outcome.goal = Interval(0.0, share * top)
        outcome.triplets = triplets.select(triplets.reaching(0.0, share * top, plan.norm))

    def _notice_dominant_rows(self, outcome: Outcome) -> None:
        """Beside them all else is zero to the tolerance, which is no answer that anyone wants."""
        floor, s, goal = self.settings.tol * outcome.plan.norm, outcome.triplets.s, outcome.goal
        end = goal.b if isinstance(goal, Interval) else s.max(initial=0.0)
        if len(s) and end < floor and (warning := dominant_rows(self.placement, floor)):
            self.warnings.append(warning)
            if (s > 2 * end).any():
                outcome.triplets, outcome.status = outcome.triplets.select(s <= end), UNRESOLVED
