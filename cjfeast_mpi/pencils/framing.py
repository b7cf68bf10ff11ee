"""Choosing the frame for a question, and moving it.

The origin is at first a good guess. A search from that end finds any value below it, and a
Cholesky factorisation fails on one, and then it moves. Other searches get an origin that is sure.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import EPSILON
from ..goals import Beyond, Goal, Interval, Largest, Nearest
from ..operators.ends import CHANCE, Ends
from ..parallel.collective import largest
from ..questions import EigenQuestion
from .framed import FramedOperator
from .frames import FIRST_STEP, Frame, Pieces, WarpedNearest
from .inputs import diagonal_of, row_sums
from .pencil import Pencil
from .weight import Weight

_SHORT_RUN, _RUN, _LONG_RUN = 12, 30, 150  # Lanczos steps
_MARGIN = 0.002  # of the spectrum's width
_STEP_GROWTH = 30  # of an origin that moves
# The other end over the greatest magnitude. A count that reaches so far in is seldom slow to redo.
_ONE_SIDED = 0.95
_FAR_TARGET = 0.5  # of the unit; a filter around it would pass the infinite values too


def _stands_apart(values: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether the first Ritz value has converged, beside its gap to the next."""
    rounding = 1e3 * EPSILON * abs(values[0])
    return bool(
        residuals[0] <= max(0.1 * np.diff(values[:2]).sum(), 1e-6 * np.ptp(values), rounding)
    )


@dataclass
class Framing:
    """The methods are collective."""

    pencil: Pencil
    question: EigenQuestion
    key: int

    @cached_property
    def plain(self) -> FramedOperator:
        return FramedOperator(self.pencil.B, self.pencil.metric)

    @cached_property
    def _ends(self) -> Ends:
        self.pencil.prepare_for_solves()
        return Ends(self.plain, self.key)

    @property
    def has_own_goal(self) -> bool:
        """Whether the answer to a count is what a filter on σ ranks first."""
        question, form = self.question, self.pencil.form
        if not (question.count and form.stiffness):
            return bool(question.count)
        if not form.mass:
            return question.target == 0
        if question.target is not None:
            return form.stiffness * question.target <= _FAR_TARGET * form.unit
        return bool(question.lowest if form.stiffness > 0 else question.highest)

    def goal(self, frame: Frame) -> Goal:
        count, form, target = self.question.count or 0, self.pencil.form, self.question.target
        if frame.is_two_sided:
            return Beyond(least=frame.cover[-1][0]) if frame.cover else Largest(count)
        if intervals := frame.intervals():
            return Interval(intervals[-1].a, intervals[0].b)
        if target is None or not (centre := max(frame.sigma(self._place(frame.cover)), 0.0)):
            return Nearest(count, 0.0)
        if form.stiffness:
            return WarpedNearest(count, centre, form, frame, target)
        return Nearest(count, centre)

    def _place(self, cover: Pieces) -> float:
        """The ν around which the answer lies."""
        question, form = self.question, self.pencil.form
        if cover:
            low, high = cover[0][0], cover[-1][1]
            return low if math.isinf(low) else (low + high) / 2
        if question.target is None:
            return -math.inf if question.lowest else math.inf
        if form.stiffness * (question.target - form.pole) <= 0 and form.stiffness:
            return -form.stiffness * math.inf
        return float(form.reduced(question.target))

    def first(self, cover: Pieces, may_factorise: bool) -> Frame:
        """Where products need solves with W, a factorised route is spared the Lanczos run."""
        pencil, metric = self.pencil, self.pencil.metric
        is_dear = isinstance(metric, Weight) and metric.is_bounded and pencil.form.mass
        if is_dear and may_factorise and self.plain.is_stored and pencil.looks_semidefinite:
            top = cover[-1][1] if cover else self._place(cover)
            if top < self._norm and not self.question.largest:
                bound = max(map(abs, self._discs)) / metric.lowest
                bound = min(bound, 1.001) if pencil.form.stiffness > 0 else bound
                return Frame(
                    1,
                    0.0,
                    bound or 1.0,
                    self._norm,
                    is_surveyed=False,
                    cover=cover,
                    doubt=pencil.doubt,
                )
        return self.surveyed(cover)

    @cached_property
    def _norm(self) -> float:
        pencil = self.pencil
        if pencil.metric.is_euclidean:
            return float(abs(self._ends.quadrature(_SHORT_RUN).values).max())
        return float(pencil.norms[0 if pencil.form.mass else 1, 0]) / pencil.metric.highest

    @cached_property
    def _discs(self) -> tuple[float, float]:
        """Gershgorin's bounds on the eigenvalues of B."""
        if not self.pencil.B.is_stored:
            return -math.inf, math.inf
        matrix = self.pencil.B.shifted(0.0)
        diagonal, comm = diagonal_of(matrix), matrix.comm
        radii = row_sums(matrix) - abs(diagonal)
        low, high = ((side * diagonal + radii).max(initial=-math.inf) for side in (-1, 1))
        return -float(largest(comm, low)), float(largest(comm, high))

    def _limits(self) -> tuple[float, float]:
        """Bounds on ν that need no run."""
        (low, high), metric, form = self._discs, self.pencil.metric, self.pencil.form
        low, high = (
            side * max(side * end / metric.lowest, side * end / metric.highest)
            for side, end in ((-1, low), (1, high))
        )
        if form.mass and form.stiffness:
            return (low, min(high, 1.0)) if form.stiffness > 0 else (max(low, -1.0), high)
        return low, high

    def surveyed(self, cover: Pieces, may_be_one_sided: bool = True) -> Frame:
        question = self.question
        for steps in (_SHORT_RUN, (_SHORT_RUN + _RUN) // 2, _RUN):
            values, residuals, _ = self._ends.quadrature(steps)
            width = values[-1] - values[0]
            low, high = (
                values[i] + s * (residuals[i] + _MARGIN * width) for s, i in ((-1, 0), (1, -1))
            )
            if question.largest and not cover:
                sign = 1 if -values[0] > values[-1] else -1
            else:
                ends = [np.clip(end, low, high) for piece in cover for end in piece]
                place = np.mean(ends) if cover else self._place(cover)
                sign = 1 if place <= (low + high) / 2 or cover[1:] else -1
            values = sign * values[::sign]
            if is_isolated := _stands_apart(values, residuals[::sign]):
                break
        least, most = sorted(sign * end for end in self._limits())
        origin, top = sorted([sign * low, sign * high])
        if values[0] >= -1e-12 * width:  # as a rule, zero is then the true end or near it
            origin = max(origin, 0.0)
        is_sure = least >= origin - 4 * EPSILON * width and most <= top
        frame = self._between(sign, max(origin, least), min(top, most), is_sure, cover)
        if question.largest and not cover:
            # On the square, Lanczos needs no plan; but a pencil's takes two solves for each step.
            is_one_sided = may_be_one_sided and not (
                is_isolated and self.pencil.metric.is_euclidean
            )
            if not (is_one_sided and self.other_end(sign) < -_ONE_SIDED * values[0]):
                return self._two_sided(max(-low, high))
        if not (cover or self.pencil.form.mass):
            return self._two_sided(max(-low, high))
        # The load factors around zero are those at both ends, which one search finds together.
        if cover[1:] and math.isinf(cover[0][0]) and math.isinf(cover[1][1]):
            least = min(-cover[0][1], cover[1][0])
            if least > FIRST_STEP * max(-low, high):
                return replace(self._two_sided(max(-low, high)), cover=[(least, math.inf)])
        return frame

    def sparse_end(self, frame: Frame) -> tuple[np.ndarray, np.ndarray] | None:
        """If the least σ stands apart: some σ, and about how many values there are up to each."""
        if frame.is_two_sided or not frame.is_surveyed:
            return None
        values, residuals, counts = (x[:: frame.sign] for x in self._ends.quadrature(_SHORT_RUN))
        if not _stands_apart(frame.sign * values, residuals):
            return None
        counts = np.maximum(np.cumsum(counts) - counts / 2, np.arange(len(counts)) + 1)
        return np.maximum(frame.sign * values - frame.origin, 0.0), counts

    def wider(self, frame: Frame, values: np.ndarray) -> Frame | None:
        """Another frame, if a count's values show that this one cannot hold all of its answer."""
        question, form = self.question, self.pencil.form
        if frame.cover and len(values) < (question.count or 0):  # the pivots have miscounted
            everything = form.pieces(-math.inf, math.inf)
            is_all = list(map(tuple, frame.cover)) == everything
            return None if is_all else self.surveyed(everything)
        is_one_sided = question.largest and not (frame.cover or frame.is_two_sided)
        if is_one_sided and (-frame.sign * values).min() / form.unit <= self.other_end(frame.sign):
            return self.surveyed([], may_be_one_sided=False)
        return None

    def other_end(self, sign: int) -> float:
        """A sure bound on sign·ν from above."""
        bounds = self._ends.bounds(_RUN)
        by_run = bounds.highest if sign > 0 else -bounds.lowest
        return min(by_run, max(sign * end for end in self._limits()))

    def _two_sided(self, bound: float) -> Frame:
        return Frame(1, 0.0, bound or 1.0, self._norm, is_two_sided=True, doubt=self.pencil.doubt)

    def _between(self, sign: int, origin: float, top: float, is_sure: bool, cover: Pieces) -> Frame:
        if top - origin < (rounding := 1e3 * EPSILON * max(abs(origin), abs(top))):
            origin -= abs(origin)  # all values tie, and so narrow a frame would hold only rounding
        bound = (1 + _MARGIN) * (top - origin) + rounding or 1.0
        doubt = self.pencil.doubt + CHANCE
        return Frame(
            sign,
            float(origin),
            float(bound),
            self._norm,
            is_sure=bool(is_sure),
            cover=cover,
            doubt=doubt,
        )

    def sure(self, frame: Frame) -> Frame:
        bounds, sign = self._ends.bounds(_LONG_RUN), frame.sign
        least, most = sorted(sign * end for end in self._limits())
        origin, top = sorted([sign * bounds.lowest, sign * bounds.highest])
        return self._between(sign, max(origin, least), min(top, most), True, frame.cover)

    def lowered(self, frame: Frame, shortfall: float) -> Frame:
        """After a value was met below the origin: by so much, or by 0 if it is not known."""
        if not frame.is_surveyed:
            surveyed = self.surveyed(frame.cover)
            if surveyed.origin < 0 or surveyed.sign < 0:
                return surveyed
            frame = replace(surveyed, origin=0.0, bound=surveyed.bound + surveyed.origin)
        step = max(_STEP_GROWTH * frame.step, 3 * shortfall or FIRST_STEP * frame.bound)
        if step > _MARGIN * frame.bound and not frame.is_sure:
            return self.sure(frame)
        return replace(frame, origin=frame.origin - step, bound=frame.bound + step, step=step)
