"""What a question takes of the pairs that were found, and what the caller should know of them."""

import math
from dataclasses import dataclass

import numpy as np

from ..questions import EigenQuestion
from .pairs import Pairs
from .pencil import Pencil, infinite_at


@dataclass
class Answer:
    """`pairs` becomes those that it takes, ascending. `is_tied` may be known from the search."""

    pencil: Pencil
    question: EigenQuestion
    pairs: Pairs
    tol: float
    is_tied: bool
    is_complete: bool  # whether the search has left nothing out

    @classmethod
    def none(cls, pencil: Pencil, question: EigenQuestion) -> "Answer":
        nothing, V = np.empty(0), pencil.A.new_right(0)
        pairs = Pairs(nothing, V, nothing, nothing, nothing, nothing, nothing, np.zeros(2))
        return cls(pencil, question, pairs, 1.0, False, False)

    def __post_init__(self) -> None:
        pairs, values, count = self.pairs, self.pairs.values, self.question.count
        taken = np.flatnonzero(np.isfinite(values))
        if count:
            taken = taken[np.argsort(ranks := self.question.rank(values[taken]), kind="stable")]
            if len(taken) > count:
                gap = np.diff(np.sort(ranks)[count - 1 : count + 1])[0]
                self.is_tied = bool(gap <= pairs.error_bars[taken[count - 1 : count + 1]].sum())
            taken = taken[:count]
        elif self.question.interval:
            # An unconverged value's error bar can reach from far outside.
            (a, b), bars = self.question.interval, pairs.error_bars[taken]
            bars = bars * (pairs.residuals[taken] <= self.tol)
            taken = taken[(values[taken] + bars >= a) & (values[taken] - bars <= b)]
        self.pairs = pairs.select(taken[np.argsort(values[taken], kind="stable")])

    @property
    def excess(self) -> float:
        """The worst residual over the tolerance."""
        worst = np.maximum(self.pairs.residuals, self.pairs.soft_residuals).max(initial=0.0)
        return float(worst) / self.tol

    @property
    def _has_penalties(self) -> bool:
        """Whether some finite values cannot be told from infinite ones in this form."""
        form = self.pencil.form
        return (
            bool(form.stiffness)
            and 16 * self.pencil.greatest_ratio > infinite_at(self.tol) * form.unit
        )

    def require_enough(self) -> None:
        if not self._has_penalties:
            self.question.check_finite(len(self.pairs))

    @property
    def warnings(self) -> list[str]:
        pairs, form = self.pairs, self.pencil.form
        is_drowned = (
            pairs.residuals.max(initial=0) <= self.tol < pairs.soft_residuals.max(initial=0)
        )
        if self._has_penalties and self.question.interval:
            is_drowned |= self.question.interval[1] > infinite_at(self.tol) * form.unit
        is_drowned |= self._has_penalties and len(pairs) < (self.question.count or 0)
        return [
            f"the stiffest unknowns have eigenvalues near {self.pencil.greatest_ratio:.0e}, and "
            "one solve cannot resolve both those and the low ones: ask for each group by itself"
        ] * bool(is_drowned and self.is_complete)

    @property
    def covered(self) -> tuple[float, float]:
        """The interval whose values were all returned; for `largest`, all outside it were."""
        question, values = self.question, self.pairs.values
        if question.interval or not len(values):
            return question.interval or (-math.inf, math.inf)
        last = float(question.rank(values).max())
        return (last, -last) if question.largest else question.up_to(last)[0]

    @property
    def at_edge(self) -> np.ndarray:
        values, bars = self.pairs.values, self.pairs.error_bars
        a, b = self.question.interval or (-math.inf, math.inf)
        return (values - bars <= a) | (values + bars >= b)

    @property
    def notes(self) -> list[str]:
        is_tied = self.is_tied and bool(len(self.pairs))
        return self.pencil.notes + notes_on_the_ends(is_tied, int(self.at_edge.sum()))


def notes_on_the_ends(is_tied: bool, at_edge: int) -> list[str]:
    notes = []
    if is_tied:
        notes.append(
            "the last value ties with the next, to within their errors: which of their vectors "
            "were returned is arbitrary"
        )
    if at_edge:
        subject = (
            "1 value lies within its" if at_edge == 1 else f"{at_edge:,} values lie within their"
        )
        notes.append(f"{subject} error of an end of the interval, and may belong on its other side")
    return notes
