"""A solve from the caller's matrix to the triplets in the caller's layout."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Interrupted
from ..linalg.ritz import Triplets
from ..operators.stored import StoredOperator
from ..parallel.collective import on_root
from ..parallel.machine import memory_per_rank
from ..placement.placement import Placement
from ..plan.choose import Planner
from ..plan.norm import estimate_norm
from ..plan.plans import Plan
from ..settings import Settings
from ..solvers.dense import solve_dense
from ..solvers.merge import merge
from ..solvers.state import CONVERGED, INTERRUPTED, STALLED, Finished
from ..storage.checkpoint import Checkpoint
from ..storage.results import Report
from .bound import with_safe_bound
from .deadline import seconds_allowed
from .identity import identity_of
from .report import Outcome, describe, describe_plan, describe_step
from .signals import StopRequest, catching_stop_signals
from .slices import SliceRunner
from .warm import guess_from

Listener = Callable[[dict[str, Any]], None]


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
        self.a, self.b = self.settings.a * self.scale, self.settings.b * self.scale
        self.checkpoint: Checkpoint | None = None
        self.request = StopRequest()

    def dry_run(self) -> Report:
        plan = Plan("dense", 0.0, 0.0, self.settings.tol)
        if self.operator.columns.size:
            plan = self._with_bound(self._planner().plan, None)
        return describe_plan(plan, self.placement, self.settings)

    def run(self, U0: Any, V0: Any) -> tuple[Report, np.ndarray, np.ndarray]:
        """The report, and this rank's rows of U and V."""
        outcome = self._outcome(U0, V0)
        self.operator.close()  # its work space is better spent on the delivery
        triplets, (left, right) = outcome.triplets, self.placement.routes()
        triplets.V = right.deliver(triplets.V)
        triplets.U = left.deliver(triplets.U)
        seconds = time.monotonic() - self.started
        report = describe(outcome, self.placement, self.settings, seconds, self.warnings)
        blocks = (triplets.V, triplets.U) if self.placement.flipped else (triplets.U, triplets.V)
        return self.operator.comm.bcast(report), *blocks

    def _outcome(self, U0: Any, V0: Any) -> Outcome:
        operator, settings = self.operator, self.settings
        if operator.columns.size == 0:
            return Outcome(
                Plan("dense", 0.0, 0.0, settings.tol), CONVERGED, Triplets.none(operator)
            )
        can_resume = settings.checkpoint is not None
        allowed = on_root(operator.comm, seconds_allowed, settings.time_limit, can_resume)
        self.deadline = self.started + allowed
        saved = self._open_checkpoint()
        guess = guess_from(self.placement, U0, V0)

        def attempt(norm: float, bound: float) -> Outcome:
            if saved and bound == saved.bound:
                return self._execute(self._planner().regrouped(saved), guess)
            plan = self._planner().plan(norm, bound)
            if self.checkpoint:
                self.checkpoint.save_plan(plan)
            return self._execute(plan, guess)

        return self._with_bound(attempt, saved)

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
        norm, bound = estimate_norm(self.operator, self.settings.seed)
        given = (self.settings.norm or 0.0) * self.scale
        if not given:
            return norm, bound
        if given < norm * (1 - 1e-6):
            self.warnings.append(
                f"the given norm {self.settings.norm:g} is too low: ‖A‖ is at least "
                f"{norm / self.scale:.6g}, so an estimate is used instead"
            )
            return norm, bound
        # A window that runs to the top must not end below a value that a rounded norm hides.
        exact = self.settings.method not in ("auto", "lanczos") and self.b < norm
        return norm, given if exact else max(given, bound)

    def _planner(self) -> Planner:
        memory = self.settings.memory or memory_per_rank(self.operator.comm)
        stored = isinstance(self.operator, StoredOperator)
        can_group = stored and (self.checkpoint is None or self.checkpoint.shared)
        return Planner(self.operator, self.settings, self.a, self.b, memory, can_group)

    def _notify(self, entry: dict[str, Any]) -> None:
        if self.on_step:
            self.on_step(describe_step(entry, self.scale))

    def _execute(self, plan: Plan, guess: Triplets | None) -> Outcome:
        operator = self.operator
        if self.on_plan:
            self.on_plan(describe_plan(plan, self.placement, self.settings))
        if plan.method == "dense":
            triplets, norm = solve_dense(operator, self.a, self.b, plan.tol)
            triplets = triplets.select(triplets.reaching(self.a, self.b, norm))
            return self._judged(Outcome(replace(plan, norm=norm), CONVERGED, triplets))
        if not plan.slices:
            return Outcome(plan, CONVERGED, Triplets.none(operator))

        stopping = self.checkpoint, self.request, self.deadline
        runner = SliceRunner(operator, self.settings, plan, *stopping, self._notify, self.cleanup)
        try:
            states = runner.run(guess)
        except Interrupted:
            return Outcome(plan, INTERRUPTED, Triplets.none(operator))
        ends = [state.stage for state in states if isinstance(state.stage, Finished)]
        status = next((end.status for end in ends if end.status != CONVERGED), CONVERGED)
        pieces = [end.triplets for end in ends]
        states = [replace(state, stage=None) for state in states]
        del ends  # the merge frees each piece as it goes
        triplets = merge(operator, pieces, plan.slices)
        return self._judged(Outcome(plan, status, triplets, states))

    def _judged(self, outcome: Outcome) -> Outcome:
        """The last word on convergence is that of the residuals that are returned."""
        allowed = self.settings.tol * outcome.plan.norm
        if outcome.status == CONVERGED and not (outcome.triplets.residuals <= allowed).all():
            outcome.status = STALLED
        return outcome
