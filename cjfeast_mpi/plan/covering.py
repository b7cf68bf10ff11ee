"""An interval that almost surely holds the answer to a count, so that it can be sliced."""

import math

import numpy as np

from ..constants import BLOCK
from ..goals import Interval, Nearest
from ..maps.base import SpectralMap
from ..parallel.collective import on_root
from .cost import Costs
from .density import Density, Sampler

_FIRST_DEGREE = 64
_BLURS = 12  # in the interval's width, for a count that is right to a few per cent
_DEVIATIONS = 3.0  # of the count by one block of probes
_MOST_SURPLUS = 1.3  # times the count, within a blur of the ends; more means a cluster there


def covering(sampler: Sampler, map: SpectralMap, goal: Nearest, seconds: float) -> Interval | None:
    """None if the density cannot tell in so many seconds. Collective."""
    operator, degree = sampler.operator, _FIRST_DEGREE
    per_degree = BLOCK / 2 * Costs.of(operator, map).step(map)
    while degree * per_degree < seconds:
        interval, sharper = on_root(operator.comm, _holding, sampler.density(map, degree), goal)
        if interval:
            return interval
        degree = int(sharper * degree)
    return None


def _holding(density: Density, goal: Nearest) -> tuple[Interval | None, float]:
    """Or else the factor by which the density must be sharper."""
    map = density.map
    enough = 1.02 * goal.count + _DEVIATIONS * math.sqrt(2 * goal.count / BLOCK) + 1
    distances = np.geomspace(1e-9, 1.0, 600) * map.bound
    counts = density.count(*np.array([map.window(*goal.within(x)) for x in distances]).T)
    a, b = goal.within(float(np.interp(enough, counts, distances)))
    low, high = map.window(a, b)
    if (blurs := (high - low) / density.blur) < _BLURS:
        return None, min(max(1.2 * _BLURS / max(blurs, 1e-9), 1.5), 6.0)
    if density.count(low - density.blur, high + density.blur) > _MOST_SURPLUS * enough:
        return None, 2.0
    return Interval(a, b), 1.0
