"""A solve for singular triplets, from the placed matrix to the vectors in the caller's layout."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..goals import Goal, Interval, Largest, Nearest
from ..linalg.blocks import fix_signs, join, take
from ..methods.state import CONVERGED, STALLED, Inherited
from ..operators.base import Operator
from ..operators.capped import as_stored
from ..parallel.machine import release_free_memory
from ..parallel.messages import broadcast
from ..placement.placement import Placement, partitioned
from ..plan.survey import Survey
from ..problems.digits import ROUNDING, Errors
from ..problems.rest import Rest, beside_triplets, far_share
from ..problems.ritz import Triplets, measured
from ..questions import Question
from ..settings import Settings
from ..storage.results import Report
from .digits import SolveToDigits
from .goal import goal_of
from .identity import identity_of
from .outcome import Outcome
from .report import describe, describe_triplets
from .solve import LOOSEST_TOL, Solve
from .warm import guess_from

_AT_THE_TOP = 0.99  # of the estimate of ‖A‖


class SvdSolve(SolveToDigits):
    def run(self, U0: Any, V0: Any) -> tuple[Report, np.ndarray, np.ndarray]:
        """The report, and this rank's rows of U and V."""
        outcome = self._whole_outcome(U0, V0)
        if outcome.status == CONVERGED:
            self._cut_at_the_true_norm(outcome)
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
        if outcome.is_complete:
            outcome.status = CONVERGED if worst <= self.settings.tol * norm else STALLED
        return self._with_its_digits(outcome)

    def _errors(self, outcome: Outcome) -> Errors:
        goal, triplets, norm = outcome.goal, outcome.triplets, outcome.plan.norm
        s, residuals, forward = triplets.s, triplets.residuals, triplets.forward
        if isinstance(goal, Largest) and goal.above and goal.size(s) > len(s):
            # The threshold ends the answer, and so needs its digits as a value does.
            s, residuals, forward = (
                np.append(s, goal.above * s[0]),
                *np.pad([residuals, forward], [(0, 0), (0, 1)]),
            )
        # A part of u that Aᴴ takes to zero lowers σ, however far off the other values are.
        doubts = forward * forward / np.maximum(s, forward + 1e-300)
        if isinstance(goal, Interval):
            gaps = np.minimum(s - goal.a if goal.a else math.inf, goal.b - s)
        else:
            gaps = goal.distance(s).max(initial=-math.inf) - goal.distance(s)
            width = self._tie_width(outcome, norm)
            doubts = np.maximum(doubts, width * (gaps <= width))
        if isinstance(goal, Largest):  # all that lie below the tolerance tie with zero
            zero = outcome.plan.tol * norm * bool(outcome.plan.slices)
            gaps, doubts = 0 * s, np.maximum(doubts, zero * (s < zero))
        elif not getattr(goal, "target", 0):  # then a true value lies between 0 and ‖Av‖
            residuals, doubts = (np.minimum(x, np.hypot(s, forward)) for x in (residuals, doubts))
        scales = np.full(len(s), max(norm, self.operator.rounding / ROUNDING))
        return Errors(s, residuals, np.maximum(gaps, 0.0), doubts, scales)

    def _as_a_start(self, outcome: Outcome) -> Triplets:
        return replace(outcome.triplets)

    def _dominated(self) -> tuple[Operator, float] | None:
        question = self.settings.question
        return None if question.is_top or question.below else (self.operator, self.scale)

    def _rest_of(self, outcome: Outcome) -> Rest | None:
        s = outcome.triplets.s
        if not s[0] > _AT_THE_TOP * outcome.plan.norm:
            return None
        count = int((s >= far_share(self.settings.tol) * s[0]).sum())
        return beside_triplets(self.operator, outcome.triplets.U[:, :count], self.scale)

    def _twin(self, settings: Settings, rest: Rest | None) -> "SvdSolve":
        if not rest:
            return SvdSolve(
                replace(self.placement, noise=0.0), settings, self.cleanup, self.started
            )
        capped, placement = rest.operator, self.placement
        if stored := as_stored(capped, rest.far[0] * self.scale):
            self.cleanup.callback(stored.close)
        sides = placement.flipped, placement.rows, placement.columns
        placement = Placement(stored or capped, self.scale * capped.scale, *sides)
        solve = SvdSolve(placement, settings, self.cleanup, self.started)
        solve._start = Inherited(capped.right.basis)
        return solve

    def _asked_beside(self, outcome: Outcome) -> Question:
        """An energy has been met by the far values and so many more, or does not end the answer."""
        question, goal, s = self.settings.question, outcome.goal, outcome.triplets.s
        if not (isinstance(goal, Largest) and question.energy):
            return question
        is_met = goal.size(s) <= len(s) or not (question.largest or question.above)
        return replace(question, energy=None, largest=len(s) if is_met else question.largest)

    def _joined(
        self, asked: Question, outcome: Outcome, rest: Rest, found: Outcome, solve: Solve
    ) -> Outcome:
        operator, capped, norm = self.operator, rest.operator, outcome.plan.norm
        own = np.flatnonzero(rest.is_own(found.triplets.V))
        s = np.append(rest.far, found.triplets.s[own] / solve.scale)
        far_bars = outcome.error_bars[: len(rest.far)] / self.scale
        bars = np.append(far_bars, found.error_bars[own] / solve.scale)
        index, is_tied = rest.taken(asked, s, bars, found.is_tied)
        index = index[np.argsort(-s[index], kind="stable")]
        U, V = (
            take(join(side.basis, rest.cleared(take(block, own), side, metric)), index)
            for block, side, metric in (
                (found.triplets.U, capped.left, operator.row_metric),
                (found.triplets.V, capped.right, operator.column_metric),
            )
        )
        triplets = measured(operator, s[index] * self.scale, U, V)
        is_met = (triplets.residuals <= self.settings.tol * norm).all()
        status = STALLED if found.status == CONVERGED and not is_met else found.status
        changes = {"triplets": triplets, "own_bars": bars[index] * self.scale, "is_tied": is_tied}
        return replace(outcome, goal=self._goal_for(asked), status=status, **changes)

    def _goal_for(self, asked: Question) -> Goal:
        if asked.is_top or asked.below:
            return Largest(asked.largest, asked.above) if asked.is_top else Interval(0.0, math.inf)
        if asked.interval:
            return Interval(*(end * self.scale for end in asked.interval))
        return Nearest(asked.count or 0, (asked.target or 0.0) * self.scale)

    def _emptied(self, outcome: Outcome) -> Outcome:
        goal = self._goal_for(self.settings.question)
        return replace(outcome, goal=goal, triplets=Triplets.none(self.operator), is_tied=False)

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
        outcome.goal, is_below = (
            Interval(0.0, share * top),
            triplets.reaching(0.0, share * top, plan.norm),
        )
        outcome.triplets, outcome.own_bars = triplets.select(is_below), outcome.error_bars[is_below]
