"""Filters with one peak, whose gain tells how far from it a value lies.

A search with one of these needs no window beforehand. It ranks its Ritz values by gain, and so
can move its threshold as they improve. `lowest` and `highest` say afterwards what it has covered.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from .base import SpectralMap
from .filters import Filter

_ABOVE_SIDE_LOBES = 2.5  # the window's own side lobes and its mirror image's, with some room
_BISECTIONS = 40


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

    floor = 0.0

    @property
    def centre(self) -> float:
        return self.map.peak_angle or 0.0

    @property
    def is_two_sided(self) -> bool:
        return self.map.is_folded

    def gain_at(self, sigma: Any) -> Any:
        return self.map.gain(sigma) ** self.degree

    def sides(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper σ with each gain; the same if there is but one."""
        return self.map.sides(gains ** (1 / self.degree))


@dataclass(frozen=True)
class DolphFilter(_Peaked):
    """W(θ − centre) + W(θ + centre), with W(δ) = T_2d(cos(δ/2) / cos(lobe/2)).

    Of all series of its degree, W has the lowest side lobes outside |δ| < lobe. At an end of the
    spectrum it is the Chebyshev polynomial of the rest. Reference: Dolph, Proc. IRE 34(6), 1946.
    """

    centre: float
    lobe: float

    most_gain = 1.3  # as Filter's; the mirror image adds to the peak

    @property
    def is_two_sided(self) -> bool:
        return 0 < self.centre < math.pi

    @cached_property
    def _height(self) -> float:
        return math.cosh(2 * self.degree * math.acosh(1 / math.cos(self.lobe / 2)))

    @property
    def floor(self) -> float:
        """Above this gain it is monotonic on each side. Degree 1 has no side lobes."""
        return _ABOVE_SIDE_LOBES / self._height if self.degree > 1 else 0.0

    def _window(self, delta: Any) -> Any:
        if self.degree == 1:
            return np.cos(delta / 2) ** 2
        # T_2d(x) from x² − 1, which is small in the lobe and must not cancel.
        excess = np.sin((self.lobe + delta) / 2) * np.sin((self.lobe - delta) / 2)
        root = np.sqrt(abs(excess)) / math.cos(self.lobe / 2)
        inside = np.cosh(2 * self.degree * np.arcsinh(np.where(excess > 0, root, 0.0)))
        outside = np.cos(2 * self.degree * np.arcsin(np.minimum(root, 1.0)))
        return np.where(excess > 0, inside, outside) / self._height

    def gain(self, theta: Any) -> Any:
        mirrored = self._window(theta + self.centre) if self.is_two_sided else 0.0
        return self._window(theta - self.centre) + mirrored

    def gain_at(self, sigma: Any) -> Any:
        theta = self.map.angle(sigma)
        return np.where(
            (abs(theta - self.centre) < self.lobe) | (self.degree == 1), self.gain(theta), 0.0
        )

    @cached_property
    def coefficients(self) -> np.ndarray:
        points = self.degree + 1
        series = scipy.fft.dct(self.gain(math.pi * (1 - (np.arange(points) + 0.5) / points)))
        series[0] /= 2
        return series / points

    def sides(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As PowerFilter's. A gain below the floor could be that of any value."""
        if self.is_two_sided:
            lower, upper = self.map.value(self._angles_by_bisection(gains))
        else:
            lower = upper = abs(self.map.value(abs(self.centre - self._offsets(gains))))
        known = gains >= self.floor
        return np.where(known, lower, 0.0), np.where(known, upper, self.map.bound)

    def _offsets(self, gains: np.ndarray) -> np.ndarray:
        gains = np.clip(gains, 0.0, 1.0)
        if self.degree == 1:
            return 2 * np.arccos(np.sqrt(gains))
        root = np.sinh(np.arccosh(np.maximum(gains * self._height, 1.0)) / (2 * self.degree))
        squares = math.sin(self.lobe / 2) ** 2 - (root * math.cos(self.lobe / 2)) ** 2
        return 2 * np.arcsin(np.sqrt(np.maximum(squares, 0.0)))

    def _angles_by_bisection(self, gains: np.ndarray) -> np.ndarray:
        near = self.centre + self.lobe * np.linspace(-0.2, 0.2, 201)  # the mirror moves the peak
        inner = np.full((2, len(gains)), near[self.gain(near).argmax()])
        outer = 0 * inner + [[self.centre - self.lobe], [self.centre + self.lobe]]
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            higher = self.gain(middle) > gains
            inner, outer = np.where(higher, middle, inner), np.where(higher, outer, middle)
        return outer


PeakFilter = PowerFilter | DolphFilter
AnyFilter = Filter | PowerFilter | DolphFilter


def least_gain_on(phi: PeakFilter, a: float, b: float) -> float:
    return float(phi.gain_at(np.array([a, b])).min())


def band_of(phi: PeakFilter, gain: float) -> tuple[float, float]:
    """The values whose gain is at least that."""
    lower, upper = (float(side[0]) for side in phi.sides(np.array([gain])))
    if phi.is_two_sided:
        return lower, upper
    return (0.0, upper) if phi.centre == 0 else (lower, phi.map.bound)
