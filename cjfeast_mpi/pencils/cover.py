"""Intervals of ν that hold an answer which no filter ranks first, found by counting pivots.

The highest finite values of a singular mass are such an answer, since the infinite ones come before
them. So are most counts of a buckling problem, whose ν runs through infinity at λ = 0.
"""

import math
from dataclasses import dataclass, field

from ..errors import FactorFailed
from ..factors.inertia import inertia_at
from ..factors.resolvent import SHIFTED
from ..questions import EigenQuestion
from .framed import FramedOperator
from .frames import Pieces
from .pencil import INFINITE, Form

_LEAST = 1e-13  # of the unit: ranks are bisected in their logarithm down to this size
_BISECTIONS, _SPARE = 40, 20
_FIRST_REACH, _SAFEGUARD = 0.0487, 0.2  # of a target; of the bracket, which a guess must shrink
_NEAR_INFINITY = 8.0  # times the unit
_SPLIT = 0.4871  # no round number, so that a shift does not land on one
_LONGEST, _NARROWEST = 2.0, 1e-6  # the far part of an interval that is trimmed, and its least share
_TRUSTED = 1e-8  # the error of the pivots, for a ν of the order of 1


def everything(form: Form, question: EigenQuestion) -> Pieces:
    return form.pieces(*(question.interval or (-math.inf, math.inf)))


def reaches_infinity(form: Form, pieces: Pieces) -> bool:
    return bool(form.stiffness) and any(_is_far(form, end) for piece in pieces for end in piece)


def _is_far(form: Form, reduced: float) -> bool:
    return abs(form.eigenvalue(reduced)) > _NEAR_INFINITY * form.unit


@dataclass
class Cover:
    """The methods are collective."""

    operator: FramedOperator
    form: Form
    _below: dict[float, tuple[int, float]] = field(default_factory=dict)

    def of(self, question: EigenQuestion) -> Pieces:
        try:
            pieces = self._holding(question) if question.count else everything(self.form, question)
            trimmed = [self._trimmed(*piece) for piece in pieces if self._count([piece])]
        except FactorFailed:
            return everything(self.form, question)
        return trimmed or pieces

    def _pivots(self, reduced: float) -> tuple[int, float]:
        """The negative ones, and their error."""
        if math.isinf(reduced):
            return self.operator.columns.size * (reduced > 0), 0.0
        if reduced not in self._below:
            inertia = inertia_at(self.operator, reduced, SHIFTED, 1, 1.0)
            self._below[reduced] = inertia.below, inertia.error
        return self._below[reduced]

    def _count(self, pieces: Pieces) -> int:
        return sum(self._pivots(high)[0] - self._pivots(low)[0] for low, high in pieces)

    def _holding(self, question: EigenQuestion) -> Pieces:
        """The answer and the next value, and not many more."""
        needed, least = (question.count or 0) + 1, _LEAST * self.form.unit
        high = math.asinh(INFINITE / _LEAST)
        low, enough = -high * (question.target is None), everything(self.form, question)
        guess, seen = _FIRST_REACH * abs(question.target or 0.0), set[int]()
        for _ in range(_BISECTIONS):
            middle, margin = math.asinh(guess / least), _SAFEGUARD * min(high - low, 1.0)
            if not (guess and low + margin < middle < high - margin):
                middle = low + _SPLIT * (high - low)
            intervals = question.up_to(reach := least * math.sinh(middle))
            pieces = sorted(piece for ends in intervals for piece in self.form.pieces(*ends))
            count = self._count(pieces)
            # Around a target the count grows about as the reach does, unless it meets a cluster.
            is_even = question.target is not None and count not in seen
            guess = is_even * reach * (1.5 * needed + _SPARE / 2) / max(count, 1)
            seen.add(count)
            if count < needed:
                low = middle
                continue
            high, enough = middle, pieces
            if count <= 2 * needed + _SPARE:
                break
        return enough

    def _trimmed(self, low: float, high: float) -> tuple[float, float]:
        """With its far end drawn back from the infinite values, which a filter would pass too."""
        is_high = abs(self.form.eigenvalue(high)) > abs(self.form.eigenvalue(low))
        far, near = (high, low) if is_high else (low, high)
        near = max(min(near, far + _LONGEST), far - _LONGEST)
        if not _is_far(self.form, far) or self._pivots(far)[1] > _TRUSTED:
            return low, high
        empty, filled = far - near, _NARROWEST * (far - near)
        while empty / filled > 2:
            middle = filled * (empty / filled) ** _SPLIT
            count, error = self._pivots(near + middle)
            is_empty = count == self._pivots(far)[0] and error <= _TRUSTED
            empty, filled = (middle, filled) if is_empty else (empty, middle)
        end = near + 1.1 * empty  # beyond the errors of that count
        return (low, min(end, high)) if is_high else (max(end, low), high)
