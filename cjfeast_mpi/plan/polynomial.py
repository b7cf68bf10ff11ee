"""Plans that need products alone, from a density that is sharpened as far as is worth while."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..constants import BLOCK
from ..goals import Nearest
from ..maps.augmented import AugmentedMap
from ..maps.base import SpectralMap
from ..maps.cross import CrossMap
from ..maps.filters import Filter
from ..maps.peaks import PeakFilter
from ..settings import Settings
from .cost import Costs
from .density import Density
from .focus import Outlook, polynomial_peaks, with_guard
from .plans import FactorPrice, Plan, Slice
from .slicing import cheapest, priced, sliced_plans
from .windows import SlicePlanner, peaked_slice

_RESOLVING_BLURS = 3.0  # in a count's half-width
_NEARLY_ALL, _FEWEST_TO_TAKE_WHOLE, _LONGEST_WHOLE = 0.9, 300, 60.0  # a share; values; seconds
_FILLING_MARGIN = 10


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
    may_idle: bool  # whether one group alone may take a plan of one slice

    def for_interval(self, density: Density, a: float, b: float, can_slice: bool) -> Estimate:
        count = float(density.count(*density.map.window(a, b)))
        base, settings = replace(self.base, count=count), self.settings
        is_most = count > _NEARLY_ALL * self.costs.short > _FEWEST_TO_TAKE_WHOLE
        if settings.leaves_the_filter_open and is_most:
            whole = self._whole(density.map, a, b, count)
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

    def _whole(self, map: SpectralMap, a: float, b: float, count: float) -> Plan:
        """Where no filter can help, the search begins with the whole space."""
        size = self.costs.short
        part = Slice(a, b, size, Filter(map, 0.0, math.pi, 2), 0.0, size, size)
        return priced(replace(self.base, count=count, slices=[part]), self.costs, 1)

    def for_nearest(self, density: Density, goal: Nearest) -> Estimate:
        map, centre = density.map, float(density.map.angle(goal.target))
        widths = np.geomspace(0.3 * density.blur, math.pi, 400)
        counts = density.count(centre - widths, centre + widths)
        enough = goal.count + math.sqrt(goal.count) + 1  # the density is noisy
        inner, outer = np.interp([enough, with_guard(enough, BLOCK // 2)], counts, widths)
        # A cluster on the target would never be resolved, and needs not be: the search takes it in.
        near, far = np.interp([2 * density.blur, 8 * density.blur], widths, counts)
        inner = 4 * density.blur if near > 0.8 * far > enough else inner
        answer, guard = (
            map.values(max(centre - x, 0.0), min(centre + x, math.pi))
            for x in (inner, max(outer, 1.1 * inner))
        )
        best = float(map.value(centre * (goal.target > 0)))
        outlook = Outlook(goal.target, best, answer, guard, with_guard(enough, BLOCK // 2))
        plan = self.peaked(map, outlook, goal.count)
        return Estimate(
            plan, (_RESOLVING_BLURS * math.pi / inner - 2) * (plan.slices[0].vectors > 0)
        )

    def peaked(self, map: SpectralMap, outlook: Outlook, count: float) -> Plan:
        """With the cheapest polynomial, unless the whole space is far cheaper still."""
        outlook = outlook.below(map.bound)
        filters = polynomial_peaks(map, outlook, self.base.tol)
        plans = [self.single(phi, count, outlook) for phi in filters]
        # Fewer ranks have smaller halos, and so may do best with a higher degree.
        groups = self.group_counts[1:] * self.may_idle
        plans += [priced(plan, self.costs, size) for plan in plans for size in groups]
        plan = cheapest(plans, self.memory)
        if map.bound < math.inf:
            whole = self._whole(map, *outlook.answer, count)
            if _FILLING_MARGIN * whole.seconds < plan.seconds and whole.memory <= self.memory:
                return whole
        return plan

    def single(
        self,
        phi: PeakFilter,
        count: float,
        outlook: Outlook | None,
        factor: FactorPrice | None = None,
    ) -> Plan:
        part = peaked_slice(self.costs, self.settings, self.base.tol, phi, count, count, outlook)
        slices = [replace(part, factor=factor)]
        return priced(replace(self.base, count=count, slices=slices), self.costs, 1)
