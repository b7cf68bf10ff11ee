"""Filters with one peak, whose gain tells how far from it a value lies.

A search with one of these needs no window beforehand. It ranks its Ritz values by gain, and so
can move its threshold as they improve. `lowest` and `highest` say afterwards what it has covered.
A filter's `side` is 1 if its gain rises with σ, −1 if it falls, and 0 if it peaks between. Below
its `floor` a gain could be that of any value.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from ..operators.base import Operator
from ..petsc.events import phase
from .base import SpectralMap
from .filters import Filter
from .interior import InteriorMap
from .series import Watch, bounded_series, require_bounded, step_table

_ABOVE_SIDE_LOBES = 2.5  # the window's own side lobes and its mirror image's, with some room
_BISECTIONS = 40
_ROOM_ABOVE_PEAK, _MOST_GAIN = 1.3, 1e100


@dataclass(frozen=True)
class _Peaked:
    map: SpectralMap
    degree: int
    lowest: float
    highest: float

    @property
    def values(self) -> tuple[float, float]:
        return self.lowest, self.highest


@dataclass(frozen=True)
class PowerFilter(_Peaked):
    """Mᵈ for the map's own operator M. Small gains keep their relative accuracy."""

    floor, most_gain = 0.0, math.inf

    @property
    def side(self) -> int:
        return self.map.side

    def apply(
        self, operator: Operator, block: np.ndarray, watch: Watch | None, is_single: bool = False
    ) -> np.ndarray:
        """Only AᴴA can be applied in single precision."""
        if watch:
            watch.between_passes()
        with phase("Filter"):
            for _ in range(self.degree):
                block = (
                    operator.single_cross(block) if is_single else self.map.apply(operator, block)
                )
        return block

    def balanced_on(self, a: float, b: float) -> "PowerFilter":
        assert isinstance(self.map, InteriorMap)
        return replace(self, map=self.map.balanced_on(a, b))

    def gain_at(self, sigma: Any) -> Any:
        return self.map.gain(sigma) ** self.degree

    def sides(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper σ with each gain; the same if there is but one."""
        return self.map.sides(gains ** (1 / self.degree))


@dataclass(frozen=True)
class ChebyshevFilter(_Peaked):
    """The Chebyshev polynomial of the values on one side of an `edge`, which grows on the other.

    For the largest values it damps those from 0 to the edge, and so needs no bound on ‖A‖. For the
    smallest it needs an odd degree, so that a value above too low a bound cannot pass for one.
    """

    edge: float
    side: int

    floor = 2.0

    @cached_property
    def _slope(self) -> float:
        """Its argument is 1 + slope·(σᵖ − edgeᵖ)."""
        far = 0.0 if self.side > 0 else self.map.bound**self.map.power
        return 2 / (self.edge**self.map.power - far)

    @cached_property
    def most_gain(self) -> float:
        peak = self.gain_at(self.map.least_value if self.side < 0 else math.inf)
        return min(_ROOM_ABOVE_PEAK * float(peak), _MOST_GAIN)

    @cached_property
    def steps(self) -> np.ndarray:
        affine = self._slope * self.map.eigenvalue_sign, 1 - self._slope * self.edge**self.map.power
        return step_table(np.array([0.0] * self.degree + [1.0]), affine)

    def apply(self, operator: Operator, block: np.ndarray, watch: Watch | None) -> np.ndarray:
        return bounded_series(operator, self.map, self.steps, block, watch, self.most_gain)

    def gain_at(self, sigma: Any) -> Any:
        excess = self._slope * (np.power(sigma, self.map.power) - self.edge**self.map.power)
        growth = 2 * self.degree * np.arcsinh(np.sqrt(np.maximum(excess, 0.0) / 2))
        return np.cosh(np.minimum(growth, math.log(_MOST_GAIN) + 10))

    def sides(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        excess = 2 * np.sinh(np.arccosh(np.maximum(gains, 1.0)) / (2 * self.degree)) ** 2
        sigma = abs(self.edge**self.map.power + excess / self._slope) ** (1 / self.map.power)
        unknown = 0.0 if self.side > 0 else self.map.bound
        return (np.where(gains >= self.floor, sigma, unknown),) * 2


@dataclass(frozen=True)
class DolphFilter(_Peaked):
    """W(θ − centre) + W(θ + centre), with W(δ) = T_2d(cos(δ/2) / cos(lobe/2)).

    Of all series of its degree, W has the lowest side lobes outside |δ| < lobe. The lobe must not
    reach an end of the spectrum. Reference: Dolph, Proc. IRE 34(6), 1946.
    """

    centre: float
    lobe: float

    side, most_gain = 0, _ROOM_ABOVE_PEAK

    @cached_property
    def _height(self) -> float:
        return math.cosh(2 * self.degree * math.acosh(1 / math.cos(self.lobe / 2)))

    @property
    def floor(self) -> float:
        return _ABOVE_SIDE_LOBES / self._height

    def apply(self, operator: Operator, block: np.ndarray, watch: Watch | None) -> np.ndarray:
        return bounded_series(operator, self.map, self.steps, block, watch, self.most_gain)

    def _window(self, delta: Any) -> Any:
        # T_2d(x) from x² − 1, which is small in the lobe and must not cancel.
        excess = np.sin((self.lobe + delta) / 2) * np.sin((self.lobe - delta) / 2)
        root = np.sqrt(abs(excess)) / math.cos(self.lobe / 2)
        inside = np.cosh(2 * self.degree * np.arcsinh(np.where(excess > 0, root, 0.0)))
        outside = np.cos(2 * self.degree * np.arcsin(np.minimum(root, 1.0)))
        return np.where(excess > 0, inside, outside) / self._height

    def gain(self, theta: Any) -> Any:
        return self._window(theta - self.centre) + self._window(theta + self.centre)

    def gain_at(self, sigma: Any) -> Any:
        theta = self.map.angle(sigma)
        return np.where(abs(theta - self.centre) < self.lobe, self.gain(theta), 0.0)

    @cached_property
    def steps(self) -> np.ndarray:
        points = self.degree + 1
        series = scipy.fft.dct(self.gain(math.pi * (1 - (np.arange(points) + 0.5) / points)))
        series[0] /= 2
        return step_table(series / points, self.map.affine)

    def sides(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near = self.centre + self.lobe * np.linspace(-0.2, 0.2, 201)  # the mirror moves the peak
        inner = np.full((2, len(gains)), near[self.gain(near).argmax()])
        outer = 0 * inner + [[self.centre - self.lobe], [self.centre + self.lobe]]
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            higher = self.gain(middle) > gains
            inner, outer = np.where(higher, middle, inner), np.where(higher, outer, middle)
        (lower, upper), known = self.map.value(outer), gains >= self.floor
        return np.where(known, lower, 0.0), np.where(known, upper, self.map.bound)

    def balanced_on(self, a: float, b: float) -> "DolphFilter":
        """With one gain at a and at b, so that it passes nothing beyond either."""
        from scipy.optimize import brentq  # slow to import, and seldom needed

        def imbalance(centre: float) -> float:
            return float(np.diff(replace(self, centre=centre).gain_at(np.array([a, b])))[0])

        middle = sum(self.map.window(a, b)) / 2
        low, high = middle - 0.2 * self.lobe, middle + 0.2 * self.lobe
        if self.lobe < low < high < math.pi - self.lobe and imbalance(low) * imbalance(high) < 0:
            return replace(self, centre=brentq(imbalance, low, high, xtol=1e-16, rtol=1e-15))
        return self


PeakFilter = PowerFilter | ChebyshevFilter | DolphFilter
AnyFilter = Filter | PeakFilter


def filtered(
    phi: AnyFilter, operator: Operator, block: np.ndarray, watch: Watch | None
) -> np.ndarray:
    """For a caller that does not look for growth itself."""
    image = phi.apply(operator, block, watch)
    require_bounded(operator.column_metric.norms(image), phi.most_gain)
    return image


def is_direct(phi: AnyFilter) -> bool:
    """Whether it is AᴴA itself, or a Hermitian A."""
    return isinstance(phi, PowerFilter) and not phi.map.is_factored


def least_gain_on(phi: PeakFilter, a: float, b: float) -> float:
    return float(phi.gain_at(np.array([-b if phi.map.is_signed and not a else a, b])).min())


def band_of(phi: PeakFilter, gain: float) -> tuple[float, float]:
    """The values whose gain is at least that."""
    lower, upper = (float(side[0]) for side in phi.sides(np.array([gain])))
    return max(lower, 0.0) * (phi.side >= 0), phi.map.bound if phi.side > 0 else upper
