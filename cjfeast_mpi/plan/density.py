"""How many singular values lie where, from stochastic Chebyshev moments.

Reference: Di Napoli, Polizzi and Saad, Numer. Linear Algebra Appl. 23(4), 2016.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..constants import BLOCK
from ..maps.base import SpectralMap
from ..maps.filters import jackson_damping
from ..maps.series import Moments
from ..operators.base import Operator
from ..petsc.events import phase
from .cost import Costs

_CROWDED = 1.5  # times the mean density
_COUNT_PROBES = 32
_COUNT_SECONDS = 20.0  # predicted; a narrower interval gets a wider error bar instead


class Count(NamedTuple):
    """The true count lies within `error` of `estimate`, with about 99% confidence."""

    estimate: float
    error: float


class Density:
    """The number of values below each angle, blurred by about π/degree."""

    def __init__(self, map: SpectralMap, moments: np.ndarray, size: int) -> None:
        self.map = map
        self.moments, self.size, self.degree = moments, size, len(moments) - 1
        self.blur = math.pi / (self.degree + 2)
        points = scipy.fft.next_fast_len(max(2 * self.degree, 512))
        self.angles = np.linspace(0, math.pi, points + 1)
        orders = np.arange(1, self.degree + 1)
        weights = jackson_damping(self.degree)[1:] * (-1.0) ** orders / orders
        waves = scipy.fft.dst(moments[1:] * weights[:, None], type=1, n=points - 1, axis=0)
        self.by_probe = (self.angles[:, None] + np.pad(waves, ((1, 1), (0, 0)))) * size / math.pi
        self.below = np.maximum.accumulate(self.by_probe.mean(1))

    def count(self, low: Any, high: Any) -> Any:
        return np.interp(high, self.angles, self.below) - np.interp(low, self.angles, self.below)

    def cuts(self, low: float, high: float, shares: np.ndarray) -> np.ndarray:
        """The angles below which the given shares of the window's values lie."""
        # A little weight on width keeps cuts apart in a gap or a cluster.
        weight = 0.02 * (self.count(low, high) + 1) / (high - low)
        angles = np.linspace(low, high, 2049)
        measure = self.count(low, angles) + weight * (angles - low)
        return np.interp(shares * measure[-1], measure, angles)

    def crowd_at_zero(self, high: float) -> float:
        """Values that are dense below this angle may all lie at zero, so no cut parts them."""
        even_share = self.count(0.0, high) * self.blur / high
        return self.blur if self.count(0.0, self.blur) > _CROWDED * even_share else 0.0

    def count_with_error(self, low: float, high: float) -> Count:
        estimate = float(self.count(low, high))
        samples = [np.diff(np.interp([low, high], self.angles, c))[0] for c in self.by_probe.T]
        noise = 2.75 * np.std(samples, ddof=1) / math.sqrt(len(samples))
        # Values within the blur of an end may lie on either side of it.
        reach = 2.5 * self.blur
        outer = self.count(low - reach, high + reach)
        inner = self.count(low + reach * (low > 0), high - reach * (high < math.pi))
        return Count(estimate, float(noise + max(outer - estimate, estimate - max(inner, 0))))


class Sampler:
    """Ever sharper densities from one block of probes, while nothing else multiplies by A."""

    def __init__(self, operator: Operator, seed: int) -> None:
        self.operator, self.seed = operator, seed
        self._moments: dict[SpectralMap, Moments] = {}

    def density(self, map: SpectralMap, degree: int) -> Density:
        operator = self.operator
        if map not in self._moments:
            self._moments = {map: Moments(operator, map, operator.random_right(BLOCK, self.seed))}
        return Density(map, self._moments[map].up_to(degree), operator.columns.size)


def sample_density(operator: Operator, map: SpectralMap, degree: int, seed: int) -> Density:
    """A density with enough probes to show or to count from."""
    with phase("Density"):
        probes = (
            operator.random_right(part.stop - part.start, seed, part.start)
            for part in operator.panels(_COUNT_PROBES)
        )
        moments = [Moments(operator, map, block).up_to(degree) for block in probes]
    return Density(map, np.hstack(moments), operator.columns.size)


def count_values(operator: Operator, map: SpectralMap, a: float, b: float, seed: int) -> Count:
    low, high = map.window(a, b)
    affordable = 2 * _COUNT_SECONDS / (_COUNT_PROBES * Costs.of(operator, map).step(map))
    wanted = 100 * math.pi / (high - low) if high > low else 256
    degree = int(max(min(wanted, affordable, 50_000), 256))
    return sample_density(operator, map, degree, seed).count_with_error(low, high)
