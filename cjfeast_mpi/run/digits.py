"""A solve that goes on until each value has its digits: more tightly, or without far values."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import RefusedError
from ..methods.state import CONVERGED, STALLED, UNRESOLVED, Inherited
from ..operators.base import Operator
from ..operators.capped import huge_entries
from ..parallel.keys import key_of
from ..problems.digits import COARSEST_TIE, ROUNDING, Digits, Errors
from ..problems.rest import Rest, far_share
from ..problems.ritz import Triplets
from ..questions import Question
from ..settings import Settings
from ..storage.checkpoint import REST
from .attempts import Outgrown
from .joining import state_after
from .outcome import Outcome
from .solve import Solve

_MARGIN = 2  # on the tolerance that the digits need
_CAP_OVER_CUT = 5  # at most, if the rest lies wholly below the far values
_DWARFED = 1e-12  # of the greatest entries: those that would keep next to no digit


class SolveToDigits(Solve):
    """The methods are collective."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.digits: Digits | None = Digits.of(self.settings.tol, self.placement.noise)
        self._rough: Outcome | None = None  # that met the tolerance before it was tightened
        self._is_warm = False

    def _whole_outcome(self, U0: Any, V0: Any) -> Outcome:
        self._is_warm = U0 is not None or V0 is not None
        if count := self._drowning_values():
            return self._beside_huge_entries(count)
        return self._outcome(U0, V0)

    def _attempt(self) -> Outcome:
        """A tighter attempt that fails must not cost the answer that came before it."""
        try:
            outcome = super()._attempt()
        except RefusedError:
            if not self._rough:
                raise
            return self._with_the_digits_it_has(self._rough)
        if self._rough and outcome.status not in (CONVERGED, UNRESOLVED):
            return replace(self._rough, status=outcome.status)
        return outcome

    def _with_its_digits(self, outcome: Outcome, needed: float = math.inf) -> Outcome:
        """Of any outcome whose status is settled. It may have `needed` a tighter tolerance too."""
        plan, digits = outcome.plan, self.digits
        if not (digits and (outcome.is_complete or self._has_stalled_on_values(outcome))):
            return self._or_the_rough_one(outcome)
        errors = self._errors(outcome)
        if whole := self._beside_its_far_values(outcome, errors):
            return whole
        if outcome.status != CONVERGED and math.isinf(needed):
            return self._or_the_rough_one(outcome)
        needed = min(needed, digits.tolerance_for(errors))
        if math.isinf(needed) or plan.method == "dense":
            return outcome
        is_enough = outcome.status == CONVERGED and not digits.lacking(errors).any()
        if plan.tol <= digits.rounding or (is_enough and digits.is_near_rounding(plan.tol)):
            return self._with_the_digits_it_has(outcome)
        self.evidence.tol = max(min(needed, plan.tol) / _MARGIN, digits.rounding)
        self._rough = outcome if outcome.status == CONVERGED else self._rough
        self._start = self._as_a_start(outcome)
        raise Outgrown(replace(plan, tol=self.evidence.tol), state_after(outcome.states))

    def _has_stalled_on_values(self, outcome: Outcome) -> bool:
        found = outcome.answer.pairs if outcome.answer else outcome.triplets
        is_counted = not getattr(self.settings.question, "energy", None)  # else its end is unknown
        return outcome.status == STALLED and len(found) > 0 and is_counted

    def _or_the_rough_one(self, outcome: Outcome) -> Outcome:
        if self._rough and outcome.status == STALLED:
            return self._with_the_digits_it_has(self._rough)
        return outcome

    def _with_the_digits_it_has(self, outcome: Outcome) -> Outcome:
        assert self.digits
        if outcome.status == CONVERGED:
            errors = self._errors(outcome)
            bounds = errors.bounds[self.digits.lacking(errors)]
            if (bounds > self.operator.worst_rounding).any():
                outcome.status = UNRESOLVED
        return outcome

    def _beside_its_far_values(self, outcome: Outcome, errors: Errors) -> Outcome | None:
        """If the answer holds the values that set ‖A‖, and these drown the others."""
        assert self.digits
        is_drowned, share = self.digits.drowned(errors), far_share(self.settings.tol)
        if outcome.status != CONVERGED:
            is_drowned |= abs(errors.values) < share * abs(errors.values).max(initial=0.0)
        if not (is_drowned.any() and (rest := self._rest_of(outcome))):
            return None
        is_settled = rest.is_zero and self.digits.are_zero(errors)[is_drowned].all()
        if is_settled and outcome.status == CONVERGED:
            return outcome
        is_below = rest.cap < _CAP_OVER_CUT * share * abs(rest.far).max()
        return self._with_the_rest(outcome, rest) if is_below else None

    def _tie_width(self, outcome: Outcome, norm: float) -> float:
        """How far a value that was left out may come before a count's last.

        Beside many copies, rounding keeps the search from proving much less than the default tol.
        But a better value would have been magnified with the copies, and spoilt their residuals.
        """
        resolution = max((state.resolution for state in outcome.states), default=0.0)
        is_random = not self._is_warm or outcome.plan.tol <= ROUNDING
        if outcome.is_tied and is_random and resolution <= COARSEST_TIE * norm:
            return outcome.tie_gap
        return max(resolution, outcome.tie_gap)

    def _drowning_values(self) -> int:
        """How many values there may be of a few huge entries, if the answer reaches below them."""
        question = self.settings.question
        if not (found := self._dominated()) or not found[0].columns.size:
            return 0
        huge = huge_entries(found[0], _DWARFED) / found[1]
        if not len(huge) or question.reach[0] > far_share(self.settings.tol) * abs(huge).max():
            return 0
        ahead = (question.rank(huge) < question.rank(0.0)).sum() if question.count else 0
        is_below_them = ahead < (question.count or math.inf)
        return len(huge) if is_below_them and len(huge) < self.operator.columns.size else 0

    def _beside_huge_entries(self, count: int) -> Outcome:
        """Their values are found first. After a stop they are found again."""
        settings = self.settings.for_part(type(self.settings.question)(largest=count))
        settings.time_limit = None if self.settings.checkpoint else settings.time_limit
        first = self._part(settings)
        first.digits = None
        try:
            outcome = first._outcome(None, None)
            self.placement, self.operator = first.placement, first.operator
            rest = outcome.is_complete and self._rest_of(outcome)
            return self._with_the_rest(outcome, rest) if rest else self._emptied(outcome)
        except RefusedError as refusal:
            raise RefusedError(
                f"{count:,} rows or columns dwarf the others, and must be projected out of every "
                f"product, so scale them like the rest or remove them; as it is, {refusal}"
            ) from None

    def _with_the_rest(self, outcome: Outcome, rest: Rest) -> Outcome:
        assert self.digits
        asked = self._asked_beside(outcome)
        settings = self.settings.for_part(rest.question(asked))
        settings.tol = max(settings.tol, rest.rounding)
        if self.settings.checkpoint:
            settings.checkpoint = str(Path(self.settings.checkpoint, f"{REST}{len(rest.far)}"))
        solve, before = self._part(settings, rest), self.operator.matvecs
        solve.digits = replace(self.digits, rounding=max(ROUNDING, rest.rounding))
        if settings.checkpoint:
            solve._known_identity = self._known_identity or self._identity()
        solve.on_plan, solve.on_step = self.on_plan, self.on_step
        solve.has_monitor = self.has_monitor
        found = solve._whole_outcome(None, None)
        products = solve.operator.matvecs + sum(state.matvecs for state in found.states)
        self.operator.matvecs = before + products
        self.warnings += solve.warnings
        return replace(
            self._joined(asked, outcome, rest, found, solve), rest=(found, solve.placement)
        )

    def _part(self, settings: Settings, rest: Rest | None = None) -> "SolveToDigits":
        """A solve within this one, with random vectors of its own."""
        solve = self._twin(settings, rest)
        origin = self._key(), self._start_key, self.evidence.setbacks, rest is None
        solve._key = partial(key_of, *origin)
        return solve

    def _asked_beside(self, outcome: Outcome) -> Question:
        return self.settings.question

    @abstractmethod
    def _errors(self, outcome: Outcome) -> Errors: ...

    @abstractmethod
    def _as_a_start(self, outcome: Outcome) -> Triplets | Inherited: ...

    @abstractmethod
    def _dominated(self) -> tuple[Operator, float] | None:
        """The operator whose huge entries could drown the answer, and its scale."""

    @abstractmethod
    def _rest_of(self, outcome: Outcome) -> Rest | None:
        """None unless the outcome holds the values that set ‖A‖."""

    @abstractmethod
    def _twin(self, settings: Settings, rest: Rest | None) -> "SolveToDigits":
        """Of the same matrix; or of the rest, starting from the caps."""

    @abstractmethod
    def _joined(
        self, asked: Question, outcome: Outcome, rest: Rest, found: Outcome, solve: Any
    ) -> Outcome:
        """The answer among the far values and those that `solve` has `found` of the rest."""

    @abstractmethod
    def _emptied(self, outcome: Outcome) -> Outcome:
        """Without the values, which answer another question."""
