"""A question as the solvers see it: an interval that shrinks as better values turn up.

All figures are in the operator's scale. Values closer than `tie` count as equal.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Interval:
    a: float
    b: float


class Ranking(ABC):
    """The values that come first in some order of distance."""

    @abstractmethod
    def distance(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def within(self, distance: float) -> tuple[float, float]:
        """The interval of the values that are no further."""

    @abstractmethod
    def size(self, ranked: np.ndarray) -> float:
        """How many of these, nearest first, the answer takes; more than all if they fall short."""

    def reach(self, ranked: np.ndarray) -> float:
        """A distance that ends the answer whatever its size."""
        return math.inf

    def _ranked(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        order = np.argsort(self.distance(values), kind="stable")
        return order, self.distance(values)[order], self.size(values[order])

    def interval(self, values: np.ndarray, tie: float) -> tuple[float, float]:
        """Where the answer lies, and the next value if it ties, given that `values` exist."""
        order, distances, size = self._ranked(values)
        reach = self.reach(values[order])
        if size <= len(values):
            last = int(size) - 1
            reach = min(reach, distances[last] + tie, *distances[last + 1 : last + 2])
        return self.within(reach)

    def chosen(self, values: np.ndarray, rounding: float) -> np.ndarray:
        """Which of the values the answer takes."""
        order, distances, size = self._ranked(values)
        inside = order[distances <= self.reach(values[order]) + rounding]
        return np.bincount(inside[: int(min(size, len(inside)))], minlength=len(values)) > 0

    def tied_at(self, values: np.ndarray, tie: float) -> float | None:
        """The distance of the last value that the answer takes, if the next one ties with it."""
        order, distances, size = self._ranked(values)
        if size >= len(values) or distances[int(size) - 1] > self.reach(values[order]):
            return None
        last, following = distances[int(size) - 1 : int(size) + 1]
        return float(last) if following - last <= tie else None


@dataclass(frozen=True)
class Nearest(Ranking):
    """The smallest values are those nearest 0."""

    count: int
    target: float

    def distance(self, values: np.ndarray) -> np.ndarray:
        return abs(values - self.target)

    def within(self, distance: float) -> tuple[float, float]:
        return max(self.target - distance, 0.0), self.target + distance

    def size(self, ranked: np.ndarray) -> float:
        return self.count


@dataclass(frozen=True)
class Largest(Ranking):
    """Down to the first of: `count` values, `above`·σ₁, and a sum of squares of `energy`."""

    count: int | None = None
    above: float | None = None
    energy: float | None = None

    def distance(self, values: np.ndarray) -> np.ndarray:
        return -values

    def within(self, distance: float) -> tuple[float, float]:
        return max(-distance, 0.0), math.inf

    def size(self, ranked: np.ndarray) -> float:
        by_energy = math.inf
        if self.energy is not None:
            by_energy = int(np.searchsorted(np.cumsum(ranked**2), self.energy)) + 1
        return min(self.count or math.inf, by_energy)

    def reach(self, ranked: np.ndarray) -> float:
        return -self.above * ranked[0] if self.above and len(ranked) else math.inf


@dataclass(frozen=True)
class Beyond(Largest):
    """All that reach `least`, by a search from the top."""

    least: float = 0.0

    def reach(self, ranked: np.ndarray) -> float:
        return -self.least


Goal = Interval | Nearest | Largest
