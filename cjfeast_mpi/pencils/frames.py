"""A frame turns a question about λ into one about the small values σ = sign·ν − origin ≥ 0."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..constants import EPSILON
from ..goals import Interval, Nearest
from .pencil import Form

Pieces = list[tuple[float, float]]
FIRST_STEP = 1e-5  # of the spectrum's width: the least distance that is worth a step of the origin
_SPREAD = 4.0  # times the norm of B over that of W, as on meshes


@dataclass(frozen=True)
class Frame:
    """Plain numbers, which a checkpoint keeps with its plan."""

    sign: int
    origin: float
    bound: float  # on σ
    norm: float  # of B over that of W, from below; it scales the tolerance
    is_two_sided: bool = False  # then σ = |ν|, and the largest are wanted
    is_surveyed: bool = True  # whether the ends are those of a Lanczos run
    is_sure: bool = False  # whether no value can lie beyond them
    step: float = 0.0  # by which the origin last moved
    cover: Pieces = field(default_factory=list)  # of ν: all their values are sought
    doubt: float = 0.0  # the chance that the pencil's form, or a sure end, is wrong

    @property
    def extent(self) -> float:
        """About where the values end. A bound that needed no run can be ten times as far."""
        return min(self.bound, _SPREAD * self.norm) or self.bound

    def sigma(self, reduced: float) -> float:
        return self.sign * reduced - self.origin

    def reduced(self, sigma: np.ndarray) -> np.ndarray:
        return self.sign * (sigma + self.origin)

    def intervals(self) -> list[Interval]:
        """Those of the cover, from the greatest σ down. None is empty, even below the origin."""
        ends = sorted(sorted(map(self.sigma, piece)) for piece in self.cover)
        return [
            Interval(max(a, 0.0), max(b, FIRST_STEP * self.bound * (b <= 0))) for a, b in ends[::-1]
        ]


@dataclass(frozen=True)
class WarpedNearest(Nearest):
    """Distances are those between eigenvalues, which σ stretches unevenly."""

    form: Form
    frame: Frame
    centre: float  # the caller's target

    def distance(self, values: np.ndarray) -> np.ndarray:
        reduced = self.frame.reduced(values)
        is_finite = self.form.stiffness * reduced < 1
        distances = abs(self.form.eigenvalue(reduced) - self.centre) / self.form.unit
        return np.minimum(np.where(is_finite, distances, math.inf), 1 / EPSILON)

    def within(self, distance: float) -> tuple[float, float]:
        reach = max(distance, 0.0) * self.form.unit
        (piece,) = self.form.pieces(self.centre - reach, self.centre + reach)
        a, b = sorted(map(self.frame.sigma, piece))
        return max(a, 0.0), math.inf if distance >= 1 / EPSILON else max(b, 0.0)
