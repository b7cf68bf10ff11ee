"""Plans that factorise."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..constants import BLOCK
from ..factors.libraries import has_parallel_solver
from ..factors.resolvent import GRAM, LU, PIVOTED, SHIFTED
from ..maps.base import SpectralMap
from ..maps.filters import Filter
from ..operators.stored import StoredOperator
from ..settings import Settings
from .analysis import Analysis
from .cost import Costs, power_vectors
from .focus import factored_peak, is_interior
from .plans import FactorPrice, Plan, Slice
from .slicing import LOOSEST_TOL_FOR_SLICES, cheapest, overlapping, priced
from .symmetry import Symmetry

_FACTOR_SHARE = 0.7  # of the memory; the rest is for the basis
_FEWEST_IN_A_SLICE = 60  # values, below which another factorisation never pays
_PROJECTOR_DEGREE = 12  # the paper's rule for half the angles
Cuts = Callable[[int], list[float]]  # the ends of so many slices with equal counts


@dataclass
class FactorPlanner:
    """The methods are collective."""

    operator: StoredOperator
    settings: Settings
    symmetry: Symmetry | None
    memory: float
    group_counts: list[int]
    failed: Container[str]  # forms
    from_zero: bool  # whether a filter may pass the values below a wide interval too
    may_idle: bool  # whether there may be more groups than slices

    def _analysed(self, counted: bool) -> Analysis:
        operator, symmetry, forms = self.operator, self.symmetry, {GRAM}
        if symmetry and symmetry.lowest == 0 and SHIFTED not in self.failed:
            forms = {SHIFTED}  # it serves everywhere, and AᴴA fills more
        elif symmetry and symmetry.looks_semidefinite:
            forms.add(SHIFTED)
        elif np.array_equal(operator.rows.bounds, operator.columns.bounds):
            forms.add(LU)
        return Analysis.of(operator, forms, self.memory, counted)

    @cached_property
    def analysis(self) -> Analysis:
        return self._analysed(counted=False)

    def count_fill(self) -> None:
        """Replace the estimates by counts, at the price of an ordering."""
        if not self.analysis.is_counted:
            self.analysis = self._analysed(counted=True)

    def _room(self, groups: int, is_spread: bool) -> float:
        return _FACTOR_SHARE * self.memory * (self.operator.comm.size // groups if is_spread else 1)

    def is_sure_to_fit(self, plan: Plan) -> bool:
        room = self._room(plan.groups, plan.spreads_factors)
        return all(part.factor.most_bytes <= room for part in plan.slices if part.factor)

    def spreadings(self, groups: int) -> list[bool]:
        """Whether the factors are spread, for each way that such a group can have them."""
        return [False] + [True] * (self.operator.comm.size > groups and has_parallel_solver())

    @property
    def sign(self) -> int:
        return self.symmetry.sign if self.symmetry else 1

    def prices(self, groups: int, is_definite: bool, is_spread: bool) -> list[FactorPrice]:
        """Of the forms that fit and have not failed, in the order in which to try them."""
        prices = self.analysis.prices(is_spread, self.operator.dtype.kind == "c", is_definite)
        if not (is_definite or (self.symmetry and self.symmetry.lowest == 0)):
            prices.pop(SHIFTED, None)  # only a Cholesky factorisation would tell
        if is_spread:
            prices.pop(LU, None)  # its adjoint would take a second factorisation
        room = self._room(groups, is_spread)
        usable = [p for p in prices.values() if p.bytes <= room and p.form not in self.failed]
        return sorted(usable, key=lambda price: (price.form == PIVOTED, price.seconds))

    def plan(self, base: Plan, a: float, b: float, count: float, cuts: Cuts | None) -> Plan | None:
        """The cheapest; None if no factorisation fits. Without `cuts` there is one slice."""
        plans = []
        for groups in self.group_counts:
            most = 1 if cuts is None else max(int(count / _FEWEST_IN_A_SLICE), 1)
            fixed = self.settings.slices or (1 if self.settings.subspace else 0)
            counts = {fixed} if fixed else {min(groups * 2**j, most) for j in range(12)} | {1}
            for slices in sorted(counts):
                ends = cuts(slices) if cuts and slices > 1 else [a, b]
                is_open = self.may_idle or groups < len(ends) or groups == self.settings.groups
                for is_spread in self.spreadings(groups) if is_open else ():
                    if plan := self._sliced(replace(base, count=count), ends, groups, is_spread):
                        plans.append(plan)
        return cheapest(plans, self.memory) if plans else None

    def _sliced(self, base: Plan, ends: list[float], groups: int, is_spread: bool) -> Plan | None:
        costs, intervals, settings = Costs.of(self.operator), overlapping(ends), self.settings
        tol = min(base.tol, LOOSEST_TOL_FOR_SLICES) if len(intervals) > 1 else base.tol
        slices, count = [], (base.count or 0.0) / len(intervals)
        is_lanczos = base.method == "lanczos"
        for a, b in intervals[::-1]:
            is_inside = is_interior(a, b) or (a > 0 and not self.from_zero)
            for price in self.prices(groups, not is_inside, is_spread):
                if phi := factored_peak(price, base.bound, self.sign, a, b, is_inside, is_lanczos):
                    break
            else:
                return None
            # From zero, the values below a come too.
            passed = count if is_inside or math.isinf(b) else count * b / (b - a)
            phi = replace(phi, degree=settings.degree or 1)
            block = costs.on(costs.ranks // groups, is_spread).block(phi.map, 1, passed, tol)
            vectors = power_vectors(passed, block, tol)
            capacity = settings.subspace or int(costs.capacity(vectors, passed, count, block))
            part = Slice(a, b, passed, phi, vectors, block, capacity, factor=price)
            if not is_lanczos:
                size = settings.subspace or BLOCK * math.ceil(2 * passed / BLOCK + 1)
                projector = factored_projector(phi.map, a, b, settings.degree)
                part = replace(part, projector=projector, subspace=min(size, costs.short))
            slices.append(part)
        return priced(replace(base, tol=tol, slices=slices), costs, groups)


def factored_projector(map: SpectralMap, a: float, b: float, degree: int | None) -> Filter:
    """For the paper's methods. A factored map has no augmented form, so they are all solver C."""
    return Filter(map, 0.0, max(map.window(a, b)[1], math.pi / 2), degree or _PROJECTOR_DEGREE)
