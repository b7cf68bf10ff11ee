"""The step filter: the damped Chebyshev series of a step over a window of angles.

Jackson's damping keeps the gain in [0, 1], as subspace iteration needs, and at degree d blurs
angles by about π/d. Lanczos only needs the window set apart, and Kaiser's damping does that at a
lower degree, for ripples of a few per cent.

Reference: Z. Jia and K. Zhang, the augmented-matrix CJ-FEAST SVD solver.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..operators.base import Operator
from .base import SpectralMap
from .series import Watch, bounded_series, step_table

JACKSON, KAISER = "jackson", "kaiser"
_MOST_GAIN = 1.1  # with the ripples
_KAISER_BETA = 3.0  # from 2 to 4 the products hardly differ
KAISER_GAIN = 1.8  # the degree that Jackson's damping needs for the same blur, over Kaiser's


def jackson_damping(degree: int) -> np.ndarray:
    j, step = np.arange(degree + 1), math.pi / (degree + 2)
    return ((degree + 2 - j) * np.cos(j * step) + np.sin(j * step) / math.tan(step)) / (degree + 2)


def kaiser_damping(degree: int) -> np.ndarray:
    """Reference: Kaiser and Schafer, IEEE Trans. Acoust. Speech Signal Process. 28(1), 1980."""
    return np.i0(_KAISER_BETA * np.sqrt(1 - (np.arange(degree + 1) / (degree + 1)) ** 2)) / np.i0(
        _KAISER_BETA
    )


def step_series(alpha: float, beta: float, degree: int) -> np.ndarray:
    """The Chebyshev coefficients of the step that is 1 for arccos x in (beta, alpha)."""
    j = np.arange(1, degree + 1)
    waves = 4 * np.cos(j * (alpha + beta) / 2) * np.sin(j * (alpha - beta) / 2) / j
    return np.concatenate([[alpha - beta], waves]) / math.pi


def paper_degree(width: float, augmented: bool, factor: float = 2.0) -> int:
    """The paper's rule for an interval of this `width` in the cross map; `factor` is its D."""
    degree = max(math.ceil(factor * math.pi**2 / width ** (4 / 3)) - 2, 2)
    return math.ceil(2 * 2 ** (1 / 3) * degree) if augmented else degree


@dataclass(frozen=True)
class Filter:
    """φ(X), with a gain near 1 at the angles from `low` to `high` and near 0 elsewhere."""

    map: SpectralMap
    low: float
    high: float
    degree: int
    damping: str = JACKSON

    def apply(self, operator: Operator, block: np.ndarray, watch: Watch | None) -> np.ndarray:
        return bounded_series(operator, self.map, self.steps, block, watch, self.most_gain)

    @property
    def most_gain(self) -> float:
        return math.inf if self.map.is_factored else _MOST_GAIN

    @cached_property
    def coefficients(self) -> np.ndarray:
        series = step_series(math.pi - self.low, math.pi - self.high, self.degree)
        return (kaiser_damping if self.damping == KAISER else jackson_damping)(self.degree) * series

    @cached_property
    def steps(self) -> np.ndarray:
        return step_table(self.coefficients, self.map.affine)

    def gain(self, theta: Any) -> np.ndarray:
        """φ at the given angles."""
        orders = np.arange(self.degree + 1)
        points = math.pi - np.atleast_1d(theta)
        return np.array([np.cos(orders * point) @ self.coefficients for point in points])

    @cached_property
    def least_gain(self) -> float:
        """The minimum of φ on its window."""
        return float(self.gain(np.linspace(self.low, self.high, 9)).min())

    @property
    def sharpness(self) -> float:
        """The degree of a Jackson filter that blurs as much."""
        return self.degree * (KAISER_GAIN if self.damping == KAISER else 1)

    @property
    def values(self) -> tuple[float, float]:
        """The window in terms of σ."""
        return self.map.values(self.low, self.high)
