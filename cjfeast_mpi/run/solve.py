"""The course of any solve: plan, attempt, and plan again after a setback."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ..errors import FactorFailed, Interrupted, RefusedError
from ..goals import Goal, Interval
from ..methods.dense import solve_dense
from ..methods.gram import solve_gram
from ..methods.state import CONVERGED, INTERRUPTED, STALLED, Inherited
from ..operators.norm import Norm
from ..parallel.collective import largest, on_root
from ..parallel.keys import key_of
from ..parallel.machine import memory_per_rank
from ..placement.placement import Placement
from ..plan.choose import choose, regrouped
from ..plan.planner import Planner
from ..plan.plans import Plan
from ..plan.survey import Survey
from ..problems.ritz import Triplets
from ..settings import Settings
from ..storage.checkpoint import Checkpoint
from ..storage.results import Report
from ..system import resident_bytes
from .attempts import Evidence, until_done
from .deadline import seconds_allowed
from .goal import problem_of
from .identity import request_of
from .joining import joined
from .outcome import Outcome
from .report import describe_plan, describe_step
from .signals import StopRequest, catching_stop_signals, stopped_at
from .slices import SliceRunner

Listener = Callable[[dict[str, Any]], None]
_TOL_OVER_NOISE = 100  # a filter adds up the errors of its products
_DOUBLE_NOISE = 1e-10  # the most that rounding explains in double precision
LOOSEST_TOL = 1e-3
_FIRST_CALLS, _LIBRARIES_BUFFERS = 0.005, 8e6  # seconds and bytes, of LAPACK and the like


def _call_key(matrix_key: Callable[[], int], settings: Settings) -> int:
    return key_of(matrix_key(), request_of(settings))


@dataclass
class Solve(ABC):
    """The methods are collective. `started` is on the clock of time.perf_counter."""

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
        self.settings.question.check_size(self.placement.shape)
        self.memory = self.settings.memory or memory_per_rank(self.operator.comm)
        # Python, its libraries and the caller's data: what a job must hold beside the plan.
        self.footprint = max(resident_bytes() - self.operator.bytes / self.operator.comm.size, 0)
        self.checkpoint: Checkpoint | None = None
        self.evidence = Evidence(Norm(self.operator, self.settings.seed, warnings=self.warnings))
        # The caller's vectors. An eigenproblem's have no values until a frame is chosen.
        self._start: Triplets | Inherited | None = None
        self._start_key = 0
        self._known_identity: dict[str, Any] | None = None  # of the solve that this one is part of
        self._key: Callable[[], int] = cache(partial(_call_key, self.placement.key, self.settings))
        self._stalled: Outcome | None = None
        self._may_partition = self.settings.partition is None
        self.request, self.deadline = StopRequest(), math.inf
        least = min(_TOL_OVER_NOISE * self.placement.noise, LOOSEST_TOL)
        if least > self.settings.tol and self.placement.noise > _DOUBLE_NOISE:
            self.settings = replace(self.settings, tol=10.0 ** math.ceil(math.log10(least)))
            self.warnings.append(
                f"the matrix's products are good to {self.placement.noise:.0e} only, as in single "
                f"precision, so tol is {self.settings.tol:g}"
            )

    @property
    def sides(self) -> int:
        """The rows of the answer's vectors, left and right together."""
        return self.placement.rows.size + self.placement.columns.size

    def listen(self, monitor: Listener | None) -> None:
        self.on_step = monitor
        self.has_monitor = any(self.operator.comm.allgather(monitor is not None))

    def dry_run(self) -> Report:
        """The plan with which a solve would begin, and the price of the route that it passes by."""
        if not self.operator.columns.size:
            plan = self._for_the_whole_job(
                Plan("dense", 0.0, 0.0, self.settings.tol), self._spent()
            )
            return describe_plan(plan, self.placement, self.settings)
        self._prepare(None, None)
        planner, plan = until_done(self._planned, self.evidence)
        spent = self._spent()
        if len(plan.routes) == 1 and planner.factors:
            with suppress(RefusedError):
                both = until_done(
                    lambda: self._choose(replace(planner, shows_both=True)), self.evidence
                )
                plan = replace(plan, routes=both.routes | plan.routes)
        plan = self._for_the_whole_job(replace(plan, bound=self.evidence.norm.bound), spent)
        return describe_plan(plan, self.placement, self.settings)

    def _spent(self) -> float:
        return float(largest(self.operator.comm, time.perf_counter() - self.started)) + _FIRST_CALLS

    def _for_the_whole_job(self, plan: Plan, spent: float) -> Plan:
        """With the seconds that planning took, and the memory that was in use before it."""
        routes = {name: [cost[0] + spent, cost[1]] for name, cost in plan.routes.items()}
        ways = {way: seconds + spent for way, seconds in plan.ways.items()}
        footprint = largest(self.operator.comm, self.footprint) + _LIBRARIES_BUFFERS
        return replace(
            plan, seconds=plan.seconds + spent, routes=routes, ways=ways, footprint=footprint
        )

    def _outcome(self, U0: Any, V0: Any) -> Outcome:
        operator, settings = self.operator, self.settings
        if operator.columns.size == 0:
            plan = Plan("dense", 0.0, 0.0, settings.tol)
            return Outcome(plan, Interval(0.0, math.inf), CONVERGED, Triplets.none(operator))
        can_resume = settings.checkpoint is not None
        allowed = on_root(operator.comm, seconds_allowed, settings.time_limit, can_resume)
        self.deadline = self.started + allowed
        self._open_checkpoint()
        known = self._start
        self._prepare(U0, V0)
        self._start = known or self._start
        outcome = until_done(self._attempt, self.evidence)
        self.request.has_work_to_keep = True
        if outcome.status == INTERRUPTED and largest(operator.comm, self.request.by_keyboard):
            raise KeyboardInterrupt(stopped_at(settings.checkpoint))
        if outcome.plan.factorises or not outcome.plan.slices:
            return outcome
        if reasons := list(self.evidence.failed.values()):
            self.warnings.append(
                f"the factorisation failed ({reasons[-1]}), so the solve went on without it"
            )
        elif settings.factor == "yes":
            reason = self._planner().why_not_factored(outcome.plan)
            self.warnings.append(f"nothing was factorised: {reason}")
        return outcome

    def _choose(self, planner: Planner) -> Plan:
        return choose(planner)

    def _planned(self) -> tuple[Planner, Plan]:
        planner, earlier = self._planner(), self.evidence.plan
        plan = regrouped(planner, earlier) if earlier else self._choose(planner)
        if self._may_partition and planner.repays_partitioning(plan):
            self._may_partition = False
            self._partition()
            planner = self._planner()
            plan = regrouped(planner, replace(plan, ways={}))
        return planner, plan

    def _partition(self) -> None:
        """The vectors that are at hand move with the rows and columns."""
        old_left, old_right = self.placement.routes()
        self._reorder()
        left, right = self.placement.routes()
        for held in (self._start, self.evidence.state.stage):
            if isinstance(held, Triplets):
                held.U = left.fetch(old_left.deliver(held.U))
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
        plan = replace(plan, attempt=evidence.setbacks)
        if self.checkpoint and not self.checkpoint.holds(evidence.plan):
            self.checkpoint.save_plan(plan)
        if not plan.factorises:
            self.operator.forget("factors")
        outcome = self._execute(planner, self._for_the_whole_job(plan, self._spent()))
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
        identity, folder = self._known_identity or self._identity(), Path(self.settings.checkpoint)
        self.checkpoint = Checkpoint(folder, self.operator.comm, identity, (left.size, right.size))
        self.cleanup.callback(self.checkpoint.close)
        plan = self.evidence.plan = self.checkpoint.open()
        self.request.file = self.checkpoint.stop_file
        if plan:
            self.evidence.setbacks, self.evidence.tol = plan.attempt, plan.tol
        if plan and plan.bound:
            self.evidence.norm.given = plan.norm, plan.bound

    def _planner(self) -> Planner:
        can_group = self.operator.is_stored and (self.checkpoint is None or self.checkpoint.shared)
        (survey, goal), evidence = self._survey(), self.evidence
        settings = self.settings.tightened(evidence.tol)
        sharing = survey, settings, can_group, self.has_monitor
        return Planner(*sharing, goal, evidence.failed, may_square=evidence.may_square)

    def _notify(self, entry: dict[str, Any]) -> None:
        if self.on_step:
            self.on_step(describe_step(entry, self.placement))

    def _execute(self, planner: Planner, plan: Plan) -> Outcome:
        operator, goal = self.operator, planner.goal
        if self.on_plan:
            self.on_plan(describe_plan(plan, self.placement, self.settings))
        if not plan.slices:
            problem = problem_of(plan, operator, goal, plan.tol, 0.0)
            triplets = solve_gram(problem) if plan.method == "gram" else solve_dense(problem)
            triplets, gap = problem.answer(triplets, 0.0)
            plan, states = replace(plan, norm=problem.norm), [self.evidence.state]
            outcome = Outcome(plan, goal, CONVERGED, triplets, states, is_complete=True)
            return self._judged(replace(outcome, is_tied=gap is not None, tie_gap=gap or 0.0))
        if isinstance(guess := self._start, Inherited):
            problem = problem_of(plan, operator, goal, plan.tol, plan.norm)
            guess = problem.extract(guess.V.copy(order="F"))
        stopping = self.checkpoint, self.request, self.deadline
        key = key_of(self._key(), self._start_key)
        runner = SliceRunner(
            planner, plan, self.evidence.state, *stopping, self._notify, self.cleanup, key
        )
        try:
            states = runner.run(guess)
        except Interrupted:
            return Outcome(plan, goal, INTERRUPTED, Triplets.none(operator))
        self.warnings += sorted({state.warning for state in states if state.warning})
        return self._judged(joined(planner, plan, states))

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What tells this solve's checkpoint from another's."""

    @abstractmethod
    def _prepare(self, U0: Any, V0: Any) -> None:
        """All that comes before the first plan, once a checkpoint has been read."""

    @abstractmethod
    def _survey(self) -> tuple[Survey, Goal]: ...

    @abstractmethod
    def _reorder(self) -> None:
        """Go on in the order of a graph partitioner."""

    @abstractmethod
    def _judged(self, outcome: Outcome) -> Outcome:
        """The last word on convergence is that of the residuals that are returned."""
