"""Chebyshev series: the Jackson filter, and the approximate inverse that refinement uses.

A singular value σ ≤ η is located by its angle θ = 2·arcsin(σ/η) in [0, π]. The cross product
maps it to x = 2σ²/η² − 1 = −cos θ, and the augmented matrix to x = σ/η = sin(θ/2).
A filter of degree d blurs angles by about π/d.

Reference: Z. Jia and K. Zhang, the augmented-matrix CJ-FEAST SVD solver.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

EPSILON = float(np.finfo(float).eps)


def angle(sigma: float, bound: float) -> float:
    return 2 * math.asin(min(max(sigma / bound, 0.0), 1.0))


def value_at(theta: Any, bound: float) -> Any:
    return bound * np.sin(theta / 2)


def jackson_damping(degree: int) -> np.ndarray:
    j, step = np.arange(degree + 1), math.pi / (degree + 2)
    return ((degree + 2 - j) * np.cos(j * step) + np.sin(j * step) / math.tan(step)) / (degree + 2)


def step_series(alpha: float, beta: float, degree: int) -> np.ndarray:
    """The Chebyshev coefficients of the step that is 1 for arccos x in (beta, alpha)."""
    j = np.arange(1, degree + 1)
    waves = 4 * np.cos(j * (alpha + beta) / 2) * np.sin(j * (alpha - beta) / 2) / j
    return np.concatenate([[alpha - beta], waves]) / math.pi


def paper_degree(width: float, augmented: bool, factor: float = 2.0) -> int:
    """The paper's rule for an interval that spans `width` in angle; `factor` is its D."""
    degree = max(math.ceil(factor * math.pi**2 / width ** (4 / 3)) - 2, 2)
    return math.ceil(2 * 2 ** (1 / 3) * degree) if augmented else degree


@dataclass(frozen=True)
class Filter:
    """The Chebyshev–Jackson filter φ for the angles from `low` to `high`."""

    low: float
    high: float
    degree: int
    bound: float
    augmented: bool = False

    def _arccos(self, theta: Any) -> Any:
        return (math.pi - theta) / (2 if self.augmented else 1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        series = step_series(self._arccos(self.low), self._arccos(self.high), self.degree)
        return jackson_damping(self.degree) * series

    def gain(self, theta: Any) -> np.ndarray:
        """φ at the given angles."""
        orders = np.arange(self.degree + 1)
        points = self._arccos(np.atleast_1d(theta))
        return np.array([np.cos(orders * point) @ self.coefficients for point in points])

    @cached_property
    def least_gain(self) -> float:
        """The minimum of φ on its window."""
        return float(self.gain(np.linspace(self.low, self.high, 9)).min())


def inverse_series(edge: float, attenuation: float, bound: float) -> np.ndarray:
    """A polynomial q in the cross product with |1 − σ²q(σ²)| ≤ attenuation above angle `edge`.

    1 − σ²q is the Chebyshev polynomial of that range, scaled to be 1 at σ = 0. It falls from
    there to the edge, so q amplifies nothing below the edge.
    """
    growth = 2 * math.atanh(math.sin(edge / 2))
    degree = max(math.ceil(math.acosh(1 / attenuation) / growth), 2)
    squares = np.cos(math.pi * (np.arange(degree) + 0.5) / (2 * degree)) ** 2
    cosines = np.sqrt((1 - squares) / math.cos(edge / 2) ** 2 + 0j)
    residual = np.cos(2 * degree * np.arccos(cosines)).real / math.cosh(degree * growth)
    coefficients = scipy.fft.dct((1 - residual) / (squares * bound**2), type=2) / degree
    coefficients[0] /= 2
    return coefficients
