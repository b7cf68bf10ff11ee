"""Plans that need products alone, from a density that is sharpened as far as is worth while."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..constants import BLOCK
from ..goals import Nearest
from ..maps.augmented import AugmentedMap
from ..maps.base import SpectralMap
from ..maps.cross import CrossMap
from ..maps.filters import Filter
from ..maps.peaks import PeakFilter, PowerFilter
from ..settings import Settings
from .cost import Costs
from .density import Density
from .focus import polynomial_peak, power_vectors
from .plans import Plan, Slice
from .slicing import cheapest, priced, sliced_plans
from .windows import SlicePlanner

_RESOLVING_BLURS = 3.0  # in a count's half-width
_MOST_FROM_THE_TOP = 150  # values; more are better cut into slices
_NEARLY_ALL, _FEWEST_TO_TAKE_WHOLE, _LONGEST_WHOLE = 0.9, 300, 60.0  # a share; values; seconds
_FILLING_MARGIN = 10
_LEAK = 0.01  # of the values just outside an end, the share that a density shows inside it


def projector_map(plan: Plan) -> SpectralMap | None:
    return {"augmented": AugmentedMap(plan.bound), "cross": CrossMap(plan.bound)}.get(plan.method)


@dataclass(frozen=True)
class Estimate:
    """A plan, and the degree of moments that would see the spectrum as its filters do."""

    plan: Plan
    useful_degree: float


@dataclass(frozen=True)
class PolynomialPlanner:
    """Plain arithmetic, which one rank does for all."""

    base: Plan
    settings: Settings
    costs: Costs
    memory: float
    group_counts: list[int]

    @property
    def is_free(self) -> bool:
        """Whether the caller has left the filter and the slices to us."""
        settings = self.settings
        return self.base.method == "lanczos" and not (
            settings.degree or settings.slices or settings.groups
        )

    def for_interval(self, density: Density, a: float, b: float, can_slice: bool) -> Estimate:
        count = float(density.count(*density.map.window(a, b)))
        base, settings = replace(self.base, count=count), self.settings
        size = self.costs.short
        if self.is_free and count > _NEARLY_ALL * size > _FEWEST_TO_TAKE_WHOLE:
            # No filter can help, so the search begins with the whole space.
            part = Slice(a, b, size, Filter(density.map, 0.0, math.pi, 2), 0.0, size, size)
            whole = priced(replace(base, slices=[part]), self.costs, 1)
            if whole.memory <= self.memory and whole.seconds < _LONGEST_WHOLE:
                return Estimate(whole, 0)
        planner = SlicePlanner(density, self.costs, settings, projector_map(base), count)
        fixed = settings.slices or (1 if settings.degree or settings.subspace else 0)
        most = math.inf if settings.groups else fixed or max(count / (2 * BLOCK), 1)
        plans = [
            plan
            for groups in self.group_counts
            if groups <= (most if can_slice else 1)
            for plan in sliced_plans(base, planner, a, b, groups, self.memory, can_slice)
        ]
        plan = cheapest(plans, self.memory)
        filters = [part.search for part in plan.slices if isinstance(part.search, Filter)]
        return Estimate(
            plan, max(min(f.sharpness, 8 * math.pi / (f.high - f.low)) for f in filters)
        )

    def for_nearest(self, density: Density, goal: Nearest) -> Estimate:
        map, centre = density.map, float(density.map.angle(goal.target))

        def count_within(half_width: Any) -> Any:
            return density.count(centre - half_width, centre + half_width)

        widths = np.geomspace(0.3 * density.blur, math.pi, 200)
        enough = goal.count + math.sqrt(goal.count) + 1  # the density is noisy
        half_width = float(widths[min(np.searchsorted(count_within(widths), enough), 199)])
        # A cluster on the target would never be resolved, and needs not be: the search takes it in.
        is_cluster = count_within(2 * density.blur) > 0.8 * count_within(8 * density.blur) > enough
        half_width = 4 * density.blur if is_cluster else half_width
        phi, vectors = polynomial_peak(
            map,
            centre,
            half_width,
            lambda h: np.minimum(count_within(h), enough * (h / half_width) ** 3),
            self.costs,
            self.base.tol,
        )
        plan, size = self.single(phi, *phi.values, goal.count, vectors), self.costs.short
        bluntest = polynomial_peak(map, 0.0, math.pi, count_within, self.costs, self.base.tol)[0]
        filled = self.single(bluntest, *bluntest.values, goal.count, size)
        if _FILLING_MARGIN * filled.seconds < plan.seconds:  # a space small enough to fill
            return Estimate(
                replace(filled, slices=[replace(filled.slices[0], capacity=size + BLOCK)]), 0
            )
        return Estimate(plan, _RESOLVING_BLURS * math.pi / half_width - 2)

    def from_the_top(self, a: float, b: float, count: float) -> Plan:
        """Lanczos on AᴴA itself, which finds by itself how sharp a filter it needs, if any."""
        phi = PowerFilter(CrossMap(self.base.bound), 1, 0.0, self.base.bound)
        return self.single(phi, a, b, count, power_vectors(count, self.base.tol))

    def top_if_few(self, density: Density, a: float, b: float) -> Plan | None:
        """For an interval with few values in and above it, however many lie just below."""
        low, blur = float(density.map.angle(a)), density.blur
        inside = float(density.count(low + 2.5 * blur, math.pi))
        leak = _LEAK * float(density.count(low - 3 * blur, low + 2.5 * blur))
        if inside > _MOST_FROM_THE_TOP + leak or math.pi - low < 10 * blur:
            return None
        return self.from_the_top(a, b, float(np.clip(inside, BLOCK, _MOST_FROM_THE_TOP)))

    def single(self, phi: PeakFilter, a: float, b: float, count: float, vectors: float) -> Plan:
        vectors = min(vectors, self.costs.short + BLOCK)
        capacity = self.settings.subspace or int(self.costs.capacity(vectors, count, count))
        part = Slice(a, b, count, phi, vectors, self.costs.block(count), capacity)
        return priced(replace(self.base, count=count, slices=[part]), self.costs, 1)
