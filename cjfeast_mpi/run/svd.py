"""A solve for singular triplets, from the placed matrix to the vectors in the caller's layout."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..goals import Goal, Interval
from ..linalg.blocks import fix_signs
from ..methods.state import CONVERGED, STALLED
from ..parallel.machine import release_free_memory
from ..parallel.messages import broadcast
from ..placement.placement import partitioned
from ..plan.survey import Survey
from ..questions import Question
from ..settings import Settings
from ..storage.results import Report
from .goal import goal_of
from .identity import identity_of
from .outcome import Outcome
from .report import describe, describe_triplets
from .resolution import drop_what_is_drowned
from .solve import LOOSEST_TOL, Solve
from .warm import guess_from


class SvdSolve(Solve):
    def run(self, U0: Any, V0: Any) -> tuple[Report, np.ndarray, np.ndarray]:
        """The report, and this rank's rows of U and V."""
        outcome = self._outcome(U0, V0)
        if outcome.status == CONVERGED:
            self._cut_at_the_true_norm(outcome)
            self.warnings += drop_what_is_drowned(outcome, self.placement, self.settings.tol)
        self.operator.close()  # its work space is better spent on the delivery
        triplets, (left, right) = outcome.triplets, self.placement.routes()
        if not (left.trivial and right.trivial):
            release_free_memory(triplets.U.nbytes)
        triplets.V = right.deliver(triplets.V)
        triplets.U = left.deliver(triplets.U)
        seconds = time.perf_counter() - self.started
        answer = describe_triplets(outcome, self.placement, self.settings)
        report = describe(outcome, self.placement, self.settings, seconds, self.warnings, answer)
        blocks = (triplets.V, triplets.U) if self.placement.flipped else (triplets.U, triplets.V)
        for block, roots in zip(blocks, self.placement.roots or (), strict=False):
            block /= roots[:, None]
        fix_signs(self.operator.comm, blocks[1], blocks[0])
        return broadcast(self.operator.comm, report), *blocks

    def _identity(self) -> dict[str, Any]:
        return identity_of(self.placement, self.settings)

    def _prepare(self, U0: Any, V0: Any) -> None:
        self._start, self._start_key = guess_from(self.placement, U0, V0)
        self._heed_the_given_norm()

    def _survey(self) -> tuple[Survey, Goal]:
        survey = Survey(norm := self.evidence.norm, self.memory, self.evidence.analyses, self._key)
        return survey, goal_of(self.settings.question, self.placement, norm)

    def _reorder(self) -> None:
        old, self.placement = self.placement, partitioned(self.placement)
        old.operator.close()
        self.operator = self.evidence.norm.operator = self.placement.operator
        self.cleanup.callback(self.operator.close)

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

    def _judged(self, outcome: Outcome) -> Outcome:
        worst, norm = outcome.triplets.residuals.max(initial=0.0), outcome.plan.norm
        if self.settings.tol * norm < worst <= self.operator.worst_rounding:
            norm = max(norm, 2 * worst / LOOSEST_TOL)  # so that tol is not rounded past its limit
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
        if plan.slices and not triplets.reaching(0.0, share * top, plan.norm).all():
            settings = Settings(Question(largest=1), self.settings.tol, seed=self.settings.seed)
            first = SvdSolve(self.placement, settings, self.cleanup, self.started)._outcome(
                None, None
            )
            top, outcome.status = float(first.triplets.s.max(initial=top)), first.status
        outcome.goal = Interval(0.0, share * top)
        outcome.triplets = triplets.select(triplets.reaching(0.0, share * top, plan.norm))
