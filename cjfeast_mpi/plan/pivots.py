"""Exact counts of eigenvalues, by which a factorised plan is cut into slices.

A density would need thousands of products with a pencil's W⁻¹B, or a very high degree inside the
spectrum. A count by inertia takes one factorisation, and can prove afterwards that none is missing.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..errors import FactorFailed
from ..factors.inertia import Inertia, inertia_at
from ..factors.resolvent import SHIFTED
from ..goals import Interval, Nearest
from ..operators.base import Operator
from ..pencils.frames import Frame
from .plans import FactorPrice

_BEYOND = 1.234e-6  # of an interval's width, by which a shift lies outside it; no round number
_VALUES_A_COUNT, _USUAL_COUNTS, _MOST_COUNTS = 150, 4, 16
_SURPLUS, _MOST_SURPLUS, _TRIES = 1.08, 1.25, 6  # of an interval that is to hold a count


@dataclass
class Pivots:
    """Of a frame's operator. The methods are collective; they give None if a count fails."""

    operator: Operator
    price: FactorPrice
    frame: Frame
    _known: dict[float, Inertia] = field(default_factory=dict)

    def guess(self, a: float, b: float) -> float:
        """The count, if the values were evenly spread."""
        return self.operator.columns.size * (min(b, self.frame.bound) - a) / self.frame.extent

    @property
    def has_counted(self) -> bool:
        return bool(self._known)

    def _below(self, sigma: float) -> Inertia:
        if not 0 < sigma < self.frame.bound:
            return Inertia(self.operator.columns.size * (sigma > 0), sigma, sigma, 0.0)
        if sigma not in self._known:
            self.operator.factor_holders = self.price.holders
            self._known[sigma] = inertia_at(self.operator, sigma, SHIFTED, 1, self.frame.norm)
        return self._known[sigma]

    def _around(self, a: float, b: float) -> tuple[Inertia, Inertia, float]:
        margin = _BEYOND * (min(b, self.frame.bound) - a)
        return self._below(a - margin), self._below(b + margin), margin

    def count(self, a: float, b: float) -> int | None:
        with suppress(FactorFailed):
            lower, upper, _ = self._around(a, b)
            return max(upper.below - lower.below, 0)
        return None

    def most(self, a: float, b: float) -> int | None:
        """The same count, if the errors of the factors cannot hide a value of the interval."""
        lower, upper, margin = self._around(a, b)
        error = max(lower.error, upper.error) / self.operator.column_metric.lowest
        return upper.below - lower.below if error < margin else None

    def cuts(self, a: float, b: float, slices: int) -> list[float]:
        """The ends of slices with about equal counts, between some shifts that are counted."""
        lower, upper, _ = self._around(a, b)
        top, count = min(b, self.frame.bound), upper.below - lower.below
        points = {a: lower.below, top: upper.below}
        for _ in range(min(count // _VALUES_A_COUNT - 1, _MOST_COUNTS)):
            shifts, counts = np.array(sorted(points.items())).T
            fullest = np.diff(counts).argmax()
            middle = float(shifts[fullest : fullest + 2].mean() + _BEYOND * np.diff(shifts).min())
            with suppress(FactorFailed):
                points[middle] = self._below(middle).below
        shifts, counts = np.array(sorted(points.items())).T
        counts = np.maximum.accumulate(counts) + (shifts - a) / (top - a)  # so that they rise
        return [
            a,
            *np.interp(np.linspace(counts[0], counts[-1], slices + 1), counts, shifts)[
                1:-1
            ].tolist(),
            b,
        ]

    def reach_of(self, goal: Nearest) -> float:
        """Of its values and a few more, if they were evenly spread."""
        width = _SURPLUS * goal.count / self.operator.columns.size * self.frame.extent
        return max(width / 2, width - goal.target)

    @property
    def seconds(self) -> float:
        """Of the counts that slices take. The price is that of a complex shift."""
        return _USUAL_COUNTS * self.price.seconds / (1 if self.operator.dtype.kind == "c" else 2)

    def holding(self, goal: Nearest) -> Interval | None:
        """An interval with the goal's values, the next one and few more."""
        too_near, distance, too_far = 0.0, self.reach_of(goal), math.inf
        for _ in range(_TRIES):
            a, b = goal.within(distance)
            if (count := self.count(a, b)) is None:
                return None
            if goal.count < count <= _MOST_SURPLUS * goal.count + 1:
                return Interval(a, b)
            too_near, too_far = (distance, too_far) if count <= goal.count else (too_near, distance)
            distance *= min((_SURPLUS * goal.count + 1) / max(count, 1), 30)
            distance = distance if too_near < distance < too_far else (too_near + too_far) / 2
        return None
