"""A solve from the caller's matrix to the triplets in the caller's layout."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FactorFailed, Interrupted, RefusedError
from ..goals import Interval
from ..methods.dense import solve_dense
from ..methods.state import CONVERGED, INTERRUPTED, STALLED, Inherited
from ..operators.norm import Norm
from ..operators.stored import StoredOperator
from ..parallel.collective import largest, on_root
from ..parallel.machine import memory_per_rank, release_free_memory, resident_bytes
from ..parallel.messages import broadcast
from ..placement.placement import Placement, partitioned
from ..plan.choose import choose, regrouped
from ..plan.planner import Planner
from ..plan.plans import Plan
from ..plan.survey import Survey
from ..problems.ritz import Triplets
from ..problems.svd import Problem
from ..questions import Question
from ..settings import Settings
from ..storage.checkpoint import Checkpoint
from ..storage.results import Report
from .attempts import Evidence, until_done
from .deadline import seconds_allowed
from .goal import goal_of
from .identity import identity_of
from .joining import joined
from .outcome import Outcome
from .report import describe, describe_plan, describe_step
from .resolution import drop_what_is_drowned
from .signals import StopRequest, catching_stop_signals, stopped_at
from .slices import SliceRunner
from .warm import guess_from

Listener = Callable[[dict[str, Any]], None]
_TOL_OVER_NOISE = 100  # a filter adds up the errors of its products
_LOOSEST_TOL = 1e-3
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
    has_monitor: bool = False  # whether every rank must hear of every step
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.operator, self.scale = self.placement.operator, self.placement.scale
        self.settings.question.check_size((self.placement.rows.size, self.placement.columns.size))
        self.memory = self.settings.memory or memory_per_rank(self.operator.comm)
        # Python, its libraries and the caller's data: what a job must hold beside the plan.
        self.footprint = max(resident_bytes() - self.operator.bytes / self.operator.comm.size, 0)
        self.checkpoint: Checkpoint | None = None
        self.evidence = Evidence(Norm(self.operator, self.settings.seed, warnings=self.warnings))
        self._guess: Triplets | None = None
        self._may_partition = self.settings.partition is None
        self.request, self.deadline = StopRequest(), math.inf
        if (least := min(_TOL_OVER_NOISE * self.placement.noise, _LOOSEST_TOL)) > self.settings.tol:
            self.settings = replace(self.settings, tol=10.0 ** math.ceil(math.log10(least)))
            self.warnings.append(
                f"the matrix's products are good to {self.placement.noise:.0e} only, as in single "
                f"precision, so tol is {self.settings.tol:g}"
            )

    def dry_run(self) -> Report:
        """The plan with which a solve would begin, and the price of the route that it passes by."""
        if not self.operator.columns.size:
            plan = self._for_the_whole_job(
                Plan("dense", 0.0, 0.0, self.settings.tol), self._spent()
            )
            return describe_plan(plan, self.placement, self.settings)
        self._heed_the_given_norm()
        planner, plan = until_done(self._planned, self.evidence)
        spent = self._spent()
        if len(plan.routes) == 1 and planner.factors:
            with suppress(RefusedError):
                both = until_done(lambda: choose(replace(planner, shows_both=True)), self.evidence)
                plan = replace(plan, routes=both.routes | plan.routes)
        plan = self._for_the_whole_job(replace(plan, bound=self.evidence.norm.bound), spent)
        return describe_plan(plan, self.placement, self.settings)

    def _spent(self) -> float:
        return float(largest(self.operator.comm, time.monotonic() - self.started)) + _FIRST_CALLS

    def _for_the_whole_job(self, plan: Plan, spent: float) -> Plan:
        """With the seconds that planning took, and the memory that was in use before it."""
        routes = {name: [cost[0] + spent, cost[1]] for name, cost in plan.routes.items()}
        ways = {way: seconds + spent for way, seconds in plan.ways.items()}
        footprint = largest(self.operator.comm, self.footprint) + _LIBRARIES_BUFFERS
        return replace(
            plan, seconds=plan.seconds + spent, routes=routes, ways=ways, footprint=footprint
        )

    def run(self, U0: Any, V0: Any) -> tuple[Report, np.ndarray, np.ndarray]:
        """The report, and this rank's rows of U and V."""
        outcome = self._outcome(U0, V0)
        self.request.has_work_to_keep = True
        if outcome.status == INTERRUPTED and largest(self.operator.comm, self.request.by_keyboard):
            raise KeyboardInterrupt(stopped_at(self.settings.checkpoint))
        if outcome.status == CONVERGED:
            self._cut_at_the_true_norm(outcome)
            self.warnings += drop_what_is_drowned(outcome, self.placement, self.settings.tol)
        self.operator.close()  # its work space is better spent on the delivery
        triplets, (left, right) = outcome.triplets, self.placement.routes()
        if not (left.trivial and right.trivial):
            release_free_memory(triplets.U.nbytes)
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
        self._open_checkpoint()
        self._guess = guess_from(self.placement, U0, V0)
        self._heed_the_given_norm()
        self._stalled: Outcome | None = None
        outcome = until_done(self._attempt, self.evidence)
        if outcome.plan.factorises or outcome.plan.method == "dense":
            return outcome
        if reasons := list(self.evidence.failed.values()):
            self.warnings.append(
                f"the factorisation failed ({reasons[-1]}), so the solve went on without it"
            )
        elif settings.factor == "yes":
            reason = self._planner().why_not_factored(outcome.plan)
            self.warnings.append(f"nothing was factorised: {reason}")
        return outcome

    def _planned(self) -> tuple[Planner, Plan]:
        planner, earlier = self._planner(), self.evidence.plan
        plan = regrouped(planner, earlier) if earlier else choose(planner)
        if self._may_partition and planner.sharing.repays_partitioning(plan):
            self._partition()
            planner = self._planner()
            plan = regrouped(planner, replace(plan, ways={}))
        return planner, plan

    def _partition(self) -> None:
        """The vectors that are at hand move with the rows and columns."""
        old, self.placement = self.placement, partitioned(self.placement)
        old.operator.close()
        self.operator = self.evidence.norm.operator = self.placement.operator
        self.cleanup.callback(self.operator.close)
        self._may_partition = False
        (old_left, old_right), (left, right) = old.routes(), self.placement.routes()
        if self._guess is not None:
            self._guess.U = left.fetch(old_left.deliver(self._guess.U))
        for held in (self._guess, self.evidence.state.stage):
            if isinstance(held, Triplets | Inherited):
                held.V = right.fetch(old_right.deliver(held.V))

    def _attempt(self) -> Outcome:
        evidence = self.evidence
        try:
            planner, plan = self._planned()
        except RefusedError as refusal:
            if self._stalled:
                return self._stalled
            for reason in list(evidence.failed.values())[-1:]:
                raise RefusedError(f"the factorisation failed ({reason}), and {refusal}") from None
            raise
        if self.checkpoint and not self.checkpoint.holds(evidence.plan):
            self.checkpoint.save_plan(plan)
        if not plan.factorises:
            self.operator.forget("factors")
        outcome = self._execute(planner, self._for_the_whole_job(plan, self._spent()), self._guess)
        if outcome.status == STALLED and plan.factorises:
            self._stalled, failure = outcome, FactorFailed("its solves are too inaccurate")
            failure.form = getattr(plan.slices[-1].search.map, "form", "")  # the least accurate
            raise failure
        return outcome

    def _open_checkpoint(self) -> None:
        if self.settings.checkpoint is None:
            return
        self.request = self.cleanup.enter_context(catching_stop_signals())
        left, right = self.placement.homes
        identity = identity_of(self.placement, self.settings)
        folder = Path(self.settings.checkpoint)
        self.checkpoint = Checkpoint(folder, self.operator.comm, identity, (left.size, right.size))
        self.cleanup.callback(self.checkpoint.close)
        plan = self.evidence.plan = self.checkpoint.open()
        self.request.file = self.checkpoint.stop_file
        if plan and plan.bound:
            self.evidence.norm.given = plan.norm, plan.bound

    def _heed_the_given_norm(self) -> None:
        settings, norm = self.settings, self.evidence.norm
        if norm.given or not (given := (settings.norm or 0.0) * self.scale):
            return
        if given < norm.estimate * (1 - 1e-6):
            self.warnings.append(
                f"the given norm {settings.norm:g} is too low: ‖A‖ is at least "
                f"{norm.estimate / self.scale:.6g}, so an estimate is used instead"
            )
            return
        # A window that runs to the top must not end below a value that a rounded norm hides.
        end = (settings.question.interval or [math.inf])[-1] * self.scale
        is_exact = settings.method not in ("auto", "lanczos") and end < norm.estimate
        norm.given = norm.estimate, given if is_exact else max(given, norm.bound)

    def _planner(self) -> Planner:
        stored, evidence = isinstance(self.operator, StoredOperator), self.evidence
        can_group = stored and (self.checkpoint is None or self.checkpoint.shared)
        goal = goal_of(self.settings.question, self.placement, evidence.norm)
        survey = Survey(evidence.norm, self.memory)
        limits = can_group, evidence.failed
        return Planner(survey, self.settings, goal, *limits, needs_all_ranks=self.has_monitor)

    def _notify(self, entry: dict[str, Any]) -> None:
        if self.on_step:
            self.on_step(describe_step(entry, self.scale))

    def _execute(self, planner: Planner, plan: Plan, guess: Triplets | None) -> Outcome:
        operator, goal = self.operator, planner.goal
        if self.on_plan:
            self.on_plan(describe_plan(plan, self.placement, self.settings))
        if plan.method == "dense":
            triplets = solve_dense(problem := Problem(operator, goal, plan.tol, 0.0))
            triplets, is_tied = problem.answer(triplets, 0.0)
            plan = replace(plan, norm=problem.norm)
            return self._judged(Outcome(plan, goal, CONVERGED, triplets, [], is_tied))

        stopping = self.checkpoint, self.request, self.deadline
        runner = SliceRunner(
            planner, plan, self.evidence.state, *stopping, self._notify, self.cleanup
        )
        try:
            states = runner.run(guess)
        except Interrupted:
            return Outcome(plan, goal, INTERRUPTED, Triplets.none(operator))
        self.warnings += sorted({state.warning for state in states if state.warning})
        return self._judged(joined(planner, plan, states))

    def _judged(self, outcome: Outcome) -> Outcome:
        """The last word on convergence is that of the residuals that are returned."""
        worst, rounding = outcome.triplets.residuals.max(initial=0.0), self.operator.rounding
        norm = outcome.plan.norm
        if self.settings.tol * norm < worst <= rounding:
            norm = max(norm, worst / _LOOSEST_TOL)
            self.settings = replace(self.settings, tol=10.0 ** math.ceil(math.log10(worst / norm)))
            outcome.notes.append(
                "the columns' means are so large that centring cancels all but the leading "
                f"digits, so tol is {self.settings.tol:g}"
            )
        outcome.plan = replace(outcome.plan, norm=norm, bound=max(outcome.plan.bound, norm))
        if outcome.status == CONVERGED and not worst <= self.settings.tol * norm:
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
