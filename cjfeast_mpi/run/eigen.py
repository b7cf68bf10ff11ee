"""A solve for eigenpairs. It is that of a semidefinite operator, in a frame that may move."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import BelowTheOrigin, BoundTooLow, FactorFailed, Setback
from ..goals import Goal, Interval, Nearest
from ..linalg.blocks import fix_signs, join, take
from ..linalg.metric import Metric
from ..maps.cayley import CayleyMap
from ..maps.filters import Filter
from ..methods.state import CONVERGED, STALLED, UNRESOLVED, Inherited
from ..operators.base import Operator
from ..parallel.keys import key_of
from ..parallel.messages import broadcast
from ..pencils.answer import Answer
from ..pencils.cover import Cover, everything, reaches_infinity
from ..pencils.framed import FramedOperator
from ..pencils.frames import Frame, Pieces
from ..pencils.framing import Framing
from ..pencils.pairs import pairs_of
from ..pencils.pencil import Form, Pencil
from ..pencils.weight import is_definite
from ..placement.placement import Placement
from ..plan.choose import choose, choose_in_pieces
from ..plan.planner import Planner
from ..plan.plans import Plan
from ..plan.sharing import whole_factors
from ..plan.survey import Survey
from ..problems.digits import Errors
from ..problems.rest import Rest, beside_pairs, far_share
from ..questions import EigenQuestion, Question
from ..settings import Settings
from ..storage.results import Report
from .digits import SolveToDigits
from .identity import identity_of_pencil
from .outcome import Outcome
from .report import describe, describe_pairs
from .warm import basis_from

_FEWEST_TO_COUNT = 300  # unknowns; all the values of fewer are soon found


@dataclass(frozen=True, kw_only=True)
class FramedPlacement(Placement):
    form: Form
    frame: Frame

    @classmethod
    def of(cls, pencil: Pencil, frame: Frame) -> "FramedPlacement":
        operator = FramedOperator(pencil.B, pencil.metric, frame.sign, frame.origin)
        layouts, key = (operator.rows, pencil.home), pencil.key
        return cls(
            operator,
            1.0,
            False,
            *layouts,
            pencil.noise,
            key=lambda: key,
            form=pencil.form,
            frame=frame,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.columns.size, self.columns.size

    def values(self, sigma: Any) -> Any:
        return self.form.eigenvalue(self.frame.reduced(np.minimum(sigma, self.frame.bound)))


class EigenSolve(SolveToDigits):
    """`reduced(partition)` gives the pencil, with or without the graph partitioner's order."""

    def __init__(
        self,
        reduced: Callable[[bool], Pencil],
        settings: Settings,
        cleanup: ExitStack,
        started: float,
    ) -> None:
        assert isinstance(settings.question, EigenQuestion)
        self.question, self._reduced = settings.question, reduced
        self.pencil = reduced(bool(settings.partition))
        self.frame = Frame(1, 0.0, 1.0, 0.0)  # until `_prepare` has looked at the spectrum
        super().__init__(FramedPlacement.of(self.pencil, self.frame), settings, cleanup, started)
        self._plan = Plan("dense", 0.0, 0.0, settings.tol)  # the latest

    def run(self, U0: Any, V0: Any) -> tuple[Report, np.ndarray]:
        """The report, and this rank's rows of X."""
        outcome, pencil = self._whole_outcome(U0, V0), self.pencil
        answer = outcome.answer or Answer.none(pencil, self.question)
        X = answer.pairs.V
        self.warnings += answer.warnings
        self.operator.close()
        X /= answer.pairs.lengths
        if pencil.factors is not None:
            X *= pencil.factors[:, None]
        X = self.placement.routes()[1].deliver(X)
        X[pencil.fixed] = 0
        fix_signs(self.operator.comm, X)
        seconds, pairs = time.perf_counter() - self.started, describe_pairs(answer, pencil)
        report = describe(outcome, self.placement, self.settings, seconds, self.warnings, pairs)
        return broadcast(self.operator.comm, report), X

    def _identity(self) -> dict[str, Any]:
        return identity_of_pencil(self.pencil, self.settings)

    def _prepare(self, U0: Any, V0: Any) -> None:
        self.framing = Framing(self.pencil, self.question, key_of(self._key(), "frame"))
        saved = self.evidence.plan
        frame = saved and saved.frame
        self._move_to(frame or self.framing.first(self._cover(), self.settings.may_factorise))
        V, self._start_key = basis_from("V0", V0, self.placement, self.pencil.factors)
        self._start = None if V is None else Inherited(V)

    def _cover(self) -> Pieces:
        if self.framing.has_own_goal:
            return []
        form, operator = self.pencil.form, self.framing.plain
        pieces = everything(form, self.question)
        can_count = operator.is_stored and self.settings.may_factorise
        is_dense = operator.columns.size < _FEWEST_TO_COUNT and self.settings.method != "lanczos"
        is_needed = reaches_infinity(form, pieces) and not is_dense
        if can_count and is_needed and (price := whole_factors(operator, self.memory, False)):
            operator.factor_holders = price.holders
            pieces = Cover(operator, form).of(self.question)
        # An interval beyond the pole holds nothing, like any that lies below the origin.
        return pieces or [(-form.stiffness * math.inf,) * 2]

    def _move_to(self, frame: Frame) -> None:
        old, self.frame = self.operator, frame
        if frame.is_surveyed:
            self.pencil.prepare_for_solves()
        self.placement = FramedPlacement.of(self.pencil, frame)
        self.operator = self.evidence.norm.operator = self.placement.operator
        self.operator.matvecs, self.operator.solves = old.matvecs, old.solves
        self.evidence.norm.given = frame.norm, frame.bound
        old.release_kept()
        self.cleanup.callback(self.operator.release_kept)

    def _start_again_in(self, frame: Frame) -> Setback:
        self._move_to(frame)
        return Setback()

    def _survey(self) -> tuple[Survey, Goal]:
        evidence, end = self.evidence, self.framing.sparse_end(self.frame)
        survey = Survey(evidence.norm, self.memory, evidence.analyses, self._key, self.frame, end)
        return survey, self.framing.goal(self.frame)

    def _choose(self, planner: Planner) -> Plan:
        pieces = self.frame.intervals()
        return choose_in_pieces(planner, pieces) if pieces[1:] else choose(planner)

    def _planned(self) -> tuple[Planner, Plan]:
        planner, plan = super()._planned()
        self._plan, goal = plan, planner.goal
        if plan.slices and not (plan.factorises or self.frame.is_surveyed):
            raise self._start_again_in(self.framing.surveyed(self.frame.cover))
        if isinstance(goal, Interval):
            self._require_sure_ends(plan, goal.a, goal.b)
        elif not getattr(goal, "target", True):
            self._require_sure_ends(plan, 0.0, 0.0)
        return planner, plan

    def _require_sure_ends(self, plan: Plan, a: float, b: float) -> None:
        """Where the answer reaches an end, beyond which its filter would not see."""
        if self.frame.is_sure or self.frame.is_two_sided or not plan.slices:
            return
        phi, price = plan.slices[-1].search, plan.slices[-1].factor
        if b < self.frame.bound:
            if a > 0 or (not isinstance(phi, Filter) and phi.side < 0):
                return
            self.operator.forget("factors")  # to make room
            if price and is_definite(self.operator, plan.tol * self.frame.norm, price.holders):
                return
        raise self._start_again_in(self.framing.sure(self.frame))

    def _reorder(self) -> None:
        self.pencil.close()
        self.pencil = self._reduced(True)
        self.framing = replace(self.framing, pencil=self.pencil)
        self._move_to(self.frame)

    def _attempt(self) -> Outcome:
        """A value beyond an end of the frame shows in one of three ways."""
        try:
            return super()._attempt()
        except BelowTheOrigin as setback:
            raise self._start_again_in(self.framing.lowered(self.frame, *setback.args)) from None
        except BoundTooLow:
            if self.frame.is_sure or self.frame.is_two_sided:
                raise
            raise self._start_again_in(self.framing.sure(self.frame)) from None
        except FactorFailed:
            is_from_zero = any(isinstance(x.search.map, CayleyMap) for x in self._plan.slices)
            if self.frame.is_sure or self._stalled or not is_from_zero:
                raise
            raise self._start_again_in(self.framing.lowered(self.frame, 0.0)) from None

    def _judged(self, outcome: Outcome) -> Outcome:
        """The verdict comes from the caller's own matrices, values and ranking."""
        plan, goal, found, tol = outcome.plan, outcome.goal, outcome.triplets, self.settings.tol
        is_complete = outcome.is_complete
        if is_complete and isinstance(goal, Nearest):
            self._require_sure_ends(plan, *goal.within(goal.distance(found.s).max()))
        pairs = pairs_of(self.pencil, found.V, self.frame.norm, tol)
        answer = Answer(self.pencil, self.question, pairs, tol, outcome.is_tied, is_complete)
        outcome.answer = answer
        if not is_complete:
            return self._with_its_digits(outcome)
        if frame := self.framing.wider(self.frame, answer.pairs.values):
            raise self._start_again_in(frame)
        answer.require_enough()
        may_improve = answer.excess > 1 and outcome.status == CONVERGED
        outcome.status = (
            UNRESOLVED if answer.warnings else STALLED if answer.excess > 1 else CONVERGED
        )
        outcome.is_tied = answer.is_tied
        needed = plan.tol / (2 * answer.excess) if may_improve else math.inf
        return self._with_its_digits(outcome, needed)

    def _errors(self, outcome: Outcome) -> Errors:
        assert outcome.answer
        pairs, question = outcome.answer.pairs, self.question
        norm = max(outcome.plan.norm, self.frame.norm) or 1.0
        if question.interval:
            gaps = np.minimum(
                pairs.values - question.interval[0], question.interval[1] - pairs.values
            )
        else:
            gaps = question.rank(pairs.values).max() - question.rank(pairs.values)
        width = self._tie_width(outcome, norm) / norm * pairs.scales
        doubts = width * (gaps <= width)
        if self.frame.is_two_sided and outcome.plan.slices:  # all below the tolerance tie with zero
            zero = outcome.plan.tol * pairs.scales
            doubts = np.maximum(doubts, zero * (abs(pairs.values) < zero))
        # The bound by a gap measures the residual in the product of W⁻¹.
        gaps = np.maximum(gaps, 0.0) * self.pencil.metric.lowest
        return Errors(pairs.values, pairs.errors, gaps, doubts, pairs.scales)

    def _as_a_start(self, outcome: Outcome) -> Inherited:
        return Inherited(outcome.triplets.V)

    def _dominated(self) -> tuple[Operator, float] | None:
        """Any other form has scaled its penalties away."""
        form = self.pencil.form
        return (
            None
            if form.stiffness
            else (FramedOperator(self.pencil.B, Metric(self.operator.comm)), 1 / form.unit)
        )

    def _rest_of(self, outcome: Outcome) -> Rest | None:
        assert outcome.answer and outcome.plan.frame
        pairs, form = outcome.answer.pairs, self.pencil.form
        sizes = abs(pairs.values)
        if form.stiffness or not sizes.max() > form.unit * outcome.plan.frame.norm / 2:
            return None
        is_far = sizes >= far_share(self.settings.tol) * sizes.max()
        self.pencil.prepare_for_solves()
        return beside_pairs(self.pencil, take(pairs.V, np.flatnonzero(is_far)))

    def _twin(self, settings: Settings, rest: Rest | None) -> "EigenSolve":
        pencil = replace(self.pencil, noise=0.0, soft=None, notes=[])
        if rest:
            form = replace(pencil.form, unit=pencil.form.unit / rest.operator.scale)
            pencil = replace(pencil, form=form, A=rest.operator, factors=None)
        solve = EigenSolve(lambda _: pencil, settings, self.cleanup, self.started)
        solve._start = Inherited(rest.operator.right.basis) if rest else None
        return solve

    def _joined(
        self, asked: Question, outcome: Outcome, rest: Rest, found: Outcome, solve: "EigenSolve"
    ) -> Outcome:
        pencil, side, tol = self.pencil, rest.operator.right, self.settings.tol
        others = (found.answer or Answer.none(solve.pencil, solve.question)).pairs
        others = others.select(np.flatnonzero(rest.is_own(others.V)))
        V = join(side.basis, rest.cleared(others.V, side, pencil.metric))
        norm = float(abs(rest.far).max()) / pencil.form.unit / pencil.metric.highest
        pairs = pairs_of(pencil, V, norm, tol, np.append(rest.far, others.values))
        own = slice(len(rest.far), None)
        pairs.scales[own], pairs.errors[own], pairs.soft_residuals[:] = (
            others.scales,
            others.errors,
            0,
        )
        index, is_tied = rest.taken(asked, pairs.values, pairs.error_bars, found.is_tied)
        answer = Answer(pencil, self.question, pairs.select(index), tol, is_tied, found.is_complete)
        status = STALLED if found.status == CONVERGED and answer.excess > 1 else found.status
        return replace(outcome, status=status, answer=answer, is_tied=is_tied)

    def _emptied(self, outcome: Outcome) -> Outcome:
        return replace(outcome, answer=None, is_tied=False)
