"""Plans that factorise."""

import math
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import dataclass, replace

import numpy as np

from ..constants import BLOCK
from ..factors.resolvent import GRAM, LU, PIVOTED, SHIFTED
from ..maps.base import SpectralMap
from ..maps.filters import Filter
from ..maps.peaks import PowerFilter
from ..settings import PAPER_METHODS
from .analysis import Analysis
from .cost import Costs
from .focus import factored_peak, is_interior
from .plans import FactorPrice, Plan, Slice
from .sharing import Sharing, factor_room, holder_counts
from .slicing import LOOSEST_TOL_FOR_SLICES, cheapest, overlapping, priced
from .symmetry import Symmetry
from .windows import peaked_slice

_FEWEST_IN_A_SLICE = 60  # values, below which another factorisation never pays
_LEAST_GAP = 0.01  # a/b, below which a peak would hardly tell a from the values under it
_PROJECTOR_DEGREE = 12  # the paper's rule for half the angles
# The ends of so many slices with equal counts. Where no cut can be placed, an end is repeated.
Cuts = Callable[[int], list[float]]


@dataclass
class FactorPlanner:
    """The methods are collective."""

    sharing: Sharing
    symmetry: Symmetry | None
    failed: Container[str]  # forms
    from_zero: bool  # whether a filter may pass the values below a wide interval too

    @property
    def _forms(self) -> set[str]:
        operator, symmetry = self.sharing.operator, self.symmetry
        if self.sharing.frame or (symmetry and symmetry.lowest == 0 and SHIFTED not in self.failed):
            return {SHIFTED}  # it serves everywhere, and AᴴA fills more
        if symmetry and symmetry.looks_semidefinite:
            return {GRAM, SHIFTED}
        is_square = np.array_equal(operator.rows.bounds, operator.columns.bounds)
        return {GRAM, LU} if is_square else {GRAM}

    @property
    def analysis(self) -> Analysis:
        return self.sharing.survey.analysis(self._forms, counted=False)

    def count_fill(self) -> None:
        self.sharing.survey.analysis(self._forms, counted=True)

    @property
    def sign(self) -> int:
        return self.symmetry.sign if self.symmetry else 1

    @property
    def _is_lanczos(self) -> bool:
        return self.sharing.settings.method not in PAPER_METHODS

    def prices(self, ranks: int, is_definite: bool, holders: int) -> list[FactorPrice]:
        """Of the forms that fit and have not failed, in the order in which to try them."""
        prices = self.analysis.prices(holders, self.sharing.operator.dtype.kind == "c", is_definite)
        if not (is_definite or (self.symmetry and self.symmetry.lowest == 0)):
            prices.pop(SHIFTED, None)  # only a Cholesky factorisation would tell
        if not holders:
            prices.pop(LU, None)  # its adjoint would take a second factorisation
        room = factor_room(self.sharing.memory, ranks, holders)
        usable = [p for p in prices.values() if p.bytes <= room and p.form not in self.failed]
        return sorted(usable, key=lambda price: (price.form == PIVOTED, price.seconds))

    def peaks(
        self, bound: float, a: float, b: float, is_inside: bool, ranks: int, holders: int
    ) -> list[tuple[PowerFilter, FactorPrice]]:
        """The filter of each form that can serve the interval."""
        common = bound, self.sign, a, b, is_inside, self._is_lanczos, self.sharing.operator.origin
        prices = self.prices(ranks, not is_inside, holders)
        return [(phi, price) for price in prices if (phi := factored_peak(price, *common))]

    def plan(self, base: Plan, a: float, b: float, count: float, cuts: Cuts | None) -> Plan | None:
        """The cheapest; None if no factorisation fits. Without `cuts` there is one slice."""
        base, settings, plans = replace(base, count=count), self.sharing.settings, []
        costs = Costs.of(self.sharing.operator)
        for groups in self.sharing.group_counts():
            most = 1 if cuts is None else max(int(count / _FEWEST_IN_A_SLICE), 1)
            fixed = settings.slices or (1 if settings.subspace else 0)
            counts = {fixed} if fixed else {min(groups * 2**j, most) for j in range(12)} | {1}
            for slices in sorted(counts):
                ends = cuts(slices) if cuts and slices > 1 else [a, b]
                if self.sharing.can_take(groups, len(set(ends[:-1]))):
                    for holders in holder_counts(costs.ranks // groups):
                        plans.append(self._sliced(base, costs, ends, groups, holders))
        fitting = [plan for plan in plans if plan]
        return cheapest(fitting, self.sharing.memory) if fitting else None

    def _sliced(
        self, base: Plan, costs: Costs, ends: list[float], groups: int, holders: int
    ) -> Plan | None:
        shares, group = Counter(ends[:-1]), costs.on(costs.ranks // groups, holders)
        counts = [(base.count or 0.0) * (share / shares.total()) for share in shares.values()]
        ends, slices = [*shares, ends[-1]], []
        base = replace(base, tol=min(base.tol, LOOSEST_TOL_FOR_SLICES)) if ends[2:] else base
        below = counts[0] * ends[0] / (ends[1] - ends[0] or math.inf)  # if they are as dense there
        for (a, b), count in zip(overlapping(ends), counts, strict=True):
            # A filter from zero has the cheaper factors, but passes the values below a too.
            ways = [(True, count)] * (a > _LEAST_GAP * b or (a > 0 and not self.from_zero))
            if not is_interior(a, b) and (self.from_zero or not a):
                ways.append((False, below + count))
            offers = [self._slice(base, a, b, count, *way, group) for way in ways]
            if not any(offers):
                return None
            slices.append(min(filter(None, offers), key=lambda part: group.slice(part, base.tol)))
            below += count
        return priced(replace(base, slices=slices[::-1]), costs, groups)

    def _slice(
        self,
        base: Plan,
        a: float,
        b: float,
        count: float,
        is_inside: bool,
        passed: float,
        group: Costs,
    ) -> Slice | None:
        settings = self.sharing.settings
        if not (peaks := self.peaks(base.bound, a, b, is_inside, group.ranks, group.holders)):
            return None
        # LU fails if A is nearly singular, and that would cost the other slices' work too.
        is_shared = count < (base.count or 0.0)
        phi, price = min(peaks, key=lambda peak: is_shared and peak[1].form in (LU, PIVOTED))
        phi = replace(phi, degree=settings.degree or 1)
        part = replace(
            peaked_slice(group, settings, base.tol, phi, passed, count), a=a, b=b, factor=price
        )
        if self._is_lanczos:
            return part
        size = settings.subspace or BLOCK * math.ceil(2 * passed / BLOCK + 1)
        projector = factored_projector(phi.map, a, b, settings.degree)
        return replace(part, projector=projector, subspace=min(size, group.short))


def factored_projector(map: SpectralMap, a: float, b: float, degree: int | None) -> Filter:
    """For the paper's methods. A factored map has no augmented form, so they are all solver C."""
    return Filter(map, 0.0, max(map.window(a, b)[1], math.pi / 2), degree or _PROJECTOR_DEGREE)
