"""The cheapest filter, block and basis for one slice."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..constants import BLOCK
from ..maps.base import SpectralMap
from ..maps.filters import JACKSON, KAISER, KAISER_GAIN, Filter, paper_degree
from ..maps.peaks import PeakFilter
from ..settings import Settings
from .cost import RESTARTS_DELAY, Costs, power_vectors
from .density import Density
from .focus import Outlook
from .plans import Slice

_DEGREES = np.unique(np.round(4 * 1.2 ** np.arange(85))).astype(np.int64)
_BLURS = np.array([0.5, 1.0, 1.5, 2.0, 2.5, 3.0])
_SIDE_LOBES = 3e-3  # of a Jackson filter, against its gain at an end of its window
# Lanczos spends as many vectors on the gains near 0 as on those of a flat top.
_PER_VALUE_ON_TOP, _PER_CROWDED_VALUE = 2.0, 2.5
_RESOLVING = 7.0  # vectors for each value, times the window's blurs: a blunt filter needs that many
_SECONDS_NOT_WORTH_SAVING = 0.2
_MOST_VECTORS = 1e9  # stands for a filter that cannot tell the values apart


def resolvable(low: float, high: float, degree: Any) -> tuple[Any, Any]:
    """The window, widened to what a filter of this degree can tell apart."""
    blur = math.pi / (degree + 2)
    extra = np.maximum(0.6 * blur - (high - low) / 2, 0)
    lower, upper = low - extra, high + extra
    # Within a blur of an end of the spectrum, the window's mirror image closes the gap.
    return np.where(lower < blur, 0.0, lower), np.where(upper > math.pi - blur, math.pi, upper)


def peaked_slice(
    costs: Costs,
    settings: Settings,
    tol: float,
    phi: PeakFilter,
    count: float,
    returned: float,
    outlook: Outlook | None = None,
) -> Slice:
    """It passes `count` values. Without an outlook, they are taken to be well apart."""
    block = costs.block(phi.map, phi.degree, count, tol)
    vectors = min(power_vectors(count, block, tol), costs.short + block)
    capacity = settings.subspace or int(costs.capacity(vectors, count, returned, block))
    if outlook:
        vectors = min(block * outlook.steps(phi, block, tol), _MOST_VECTORS)
        vectors *= RESTARTS_DELAY if vectors > capacity else 1
    return Slice(*phi.values, count, phi, vectors, block, capacity)


@dataclass(frozen=True)
class SlicePlanner:
    density: Density
    costs: Costs
    settings: Settings
    projector_map: SpectralMap | None  # for subspace iteration
    total_count: float

    def plan(self, a: float, b: float) -> Slice:
        low, high = self.density.map.window(a, b)
        if self.projector_map is None:
            return self._lanczos(a, b, low, high, self.settings.degree, self.settings.subspace)
        return self._subspace(self._lanczos(a, b, low, high, None, None), self.projector_map)

    def _vectors(self, low: Any, high: Any, degree: Any) -> Any:
        """The basis that block Lanczos needs.

        It takes in every value above some gain, and Chebyshev's bound gives the steps that damp
        the rest. A Jackson filter is close to the window blurred by a Gaussian.
        """
        blur = math.pi / (degree + 2)
        width = (high - low) * np.where((low == 0) | (high == math.pi), 2, 1) / blur
        blurs = _BLURS[:, None]
        gain = (ndtr(-blurs) - ndtr(-blurs - width)) / (0.5 - ndtr(-width)) + _SIDE_LOBES
        steps = math.log(10 / self.settings.tol) / np.arccosh(2 / np.minimum(gain, 0.99) - 1)
        taken_in = self.density.count(low - blurs * blur, high + blurs * blur)
        # A value takes one vector where the gains fall steeply, and more where they are alike.
        per_value = 1 + 0.6 * np.maximum(2.5 - blurs, 0)
        vectors = (per_value * taken_in + BLOCK * (steps + 1)).min(0)
        inside = self.density.count(low, high)
        vectors = np.maximum(vectors, inside * np.hypot(_PER_VALUE_ON_TOP, _RESOLVING / width))
        # Values that crowd at zero have nearly one gain, and come out a block at a time.
        crowd = (low == 0) * np.maximum(self.density.count(0.0, high / 4) - inside / 4, 0)
        vectors = vectors + _PER_CROWDED_VALUE * crowd
        return np.minimum(vectors, self.costs.short + BLOCK)

    def _lanczos(
        self, a: float, b: float, low: float, high: float, degree: int | None, basis: int | None
    ) -> Slice:
        sharpest = 8 * math.pi / max(high - low, 1e-12)
        degrees = np.array([degree]) if degree else _DEGREES[sharpest >= _DEGREES]
        # A given degree is the paper's, and the paper's methods keep their damping.
        damping = JACKSON if degree or self.projector_map else KAISER
        sharpness = degrees * (KAISER_GAIN if damping == KAISER else 1)
        lows, highs = resolvable(low, high, sharpness)
        counts, vectors = self.density.count(lows, highs), self._vectors(lows, highs, sharpness)
        capacities = self.costs.capacity(vectors, counts, self.total_count)
        map = self.density.map
        best = np.argmin(
            self.costs.lanczos(
                map, degrees, vectors, capacities, counts, (lows == 0) & (not map.is_signed)
            )
        )
        search = Filter(map, float(lows[best]), float(highs[best]), int(degrees[best]), damping)
        capacity = basis or int(capacities[best])
        count = float(counts[best])
        block = self.costs.block(map, search.degree, count, self.settings.tol)
        steps = max(float(vectors[best]) - _PER_VALUE_ON_TOP * count, 0.0) / BLOCK
        return Slice(
            a, b, count, search, float(vectors[best]) - (BLOCK - block) * steps, block, capacity
        )

    def _subspace(self, lanczos: Slice, map: SpectralMap) -> Slice:
        """The paper's degree for the interval, or for a wider window if that is much cheaper."""
        augmented, (low, high) = map.is_stacked, self.density.map.window(lanczos.a, lanczos.b)
        candidates: list[Slice] = []
        width = max(high - low, 1e-7)
        while True:
            degree = self.settings.degree or paper_degree(min(width, math.pi), augmented)
            # The augmented matrix has the same angles on half the range.
            sharpness = degree / 2 if augmented else degree
            extra = (width - (high - low)) / 2 if candidates else 0
            window = resolvable(max(low - extra, 0), min(high + extra, math.pi), sharpness)
            reach = 2.5 * math.pi / (sharpness + 2)
            count = float(self.density.count(window[0] - reach, window[1] + reach))
            subspace = BLOCK * math.ceil((1.05 * count + math.sqrt(count) + 4) / BLOCK)
            subspace = min(self.settings.subspace or subspace, self.costs.short)
            ends = self.density.map.values(float(window[0]), float(window[1]))
            projector = Filter(map, *map.window(*ends), degree)
            candidates.append(replace(lanczos, projector=projector, subspace=subspace))
            if self.settings.degree or self.settings.subspace or width >= math.pi:
                break
            width *= 2
        seconds = np.array([self.costs.slice(part, self.settings.tol) for part in candidates])
        return candidates[int(np.argmax(seconds <= 2 * seconds.min() + _SECONDS_NOT_WORTH_SAVING))]
