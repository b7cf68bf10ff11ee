"""Plans that factorise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from ..constants import BLOCK
from ..factors.libraries import has_parallel_solver
from ..factors.resolvent import LU, PIVOTED, SHIFTED
from ..operators.stored import StoredOperator
from ..settings import Settings
from .analysis import Analysis
from .cost import Costs
from .focus import factored_filters, is_interior, power_vectors
from .plans import Plan, Slice
from .slicing import LOOSEST_TOL_FOR_SLICES, cheapest, overlapping, priced
from .symmetry import Symmetry

_FACTOR_SHARE = 0.7  # of the memory; the rest is for the basis
_FEWEST_IN_A_SLICE = 60  # values, below which another factorisation never pays
Cuts = Callable[[int], list[float]]  # the ends of so many slices with equal counts


@dataclass
class FactorPlanner:
    """The methods are collective."""

    operator: StoredOperator
    settings: Settings
    symmetry: Symmetry | None
    memory: float
    group_counts: list[int]

    def _analysed(self, counted: bool) -> Analysis:
        operator, own_form = self.operator, None
        if self.symmetry and self.symmetry.looks_semidefinite:
            own_form = SHIFTED
        elif operator.rows.size == operator.columns.size and operator.comm.size == 1:
            own_form = LU
        return Analysis.of(operator, own_form, self.memory, counted)

    @cached_property
    def analysis(self) -> Analysis:
        return self._analysed(counted=False)

    def count_fill(self) -> None:
        """Replace the estimates by counts, at the price of an ordering."""
        if not self.analysis.is_counted:
            self.analysis = self._analysed(counted=True)

    def is_sure_to_fit(self, plan: Plan) -> bool:
        ranks = self.operator.comm.size // plan.groups
        return all(
            price.most_bytes <= _FACTOR_SHARE * self.memory * ranks for price in plan.factors
        )

    def plan(self, base: Plan, a: float, b: float, count: float, cuts: Cuts | None) -> Plan | None:
        """The cheapest; None if no factorisation fits. Without `cuts` there is one slice."""
        plans, ranks = [], self.operator.comm.size
        for groups in self.group_counts:
            if groups < ranks and not has_parallel_solver():
                continue
            most = 1 if cuts is None else max(int(count / _FEWEST_IN_A_SLICE), 1)
            fixed = self.settings.slices or (1 if self.settings.subspace else 0)
            counts = {fixed} if fixed else {min(groups * 2**j, most) for j in range(12)} | {1}
            for slices in sorted(counts):
                ends = cuts(slices) if cuts and slices > 1 else [a, b]
                if plan := self._sliced(replace(base, count=count), ends, groups):
                    plans.append(plan)
        return cheapest(plans, self.memory) if plans else None

    def _sliced(self, base: Plan, ends: list[float], groups: int) -> Plan | None:
        operator, costs = self.operator, Costs.of(self.operator)
        ranks, is_complex = operator.comm.size // groups, operator.dtype.kind == "c"
        room = _FACTOR_SHARE * self.memory * ranks
        kinds = {}
        for interior in (False, True):
            prices = self.analysis.prices(ranks, is_complex, is_definite=not interior).values()
            kinds[interior] = {price.form: price for price in prices if price.bytes <= room}
        intervals = overlapping(ends)
        allowed = kinds[any(is_interior(*interval) for interval in intervals)]
        order = sorted(allowed, key=lambda form: (form == PIVOTED, allowed[form].seconds))
        sign = self.symmetry.sign if self.symmetry else 1
        semidefinite = self.symmetry is not None and self.symmetry.lowest == 0
        plan = replace(base, factors=[allowed[form] for form in order], sign=sign)
        plan = replace(plan, is_semidefinite=semidefinite)
        if len(intervals) > 1:
            plan = replace(plan, tol=min(plan.tol, LOOSEST_TOL_FOR_SLICES))

        slices, count = [], (base.count or 0.0) / len(intervals)
        for a, b in intervals[::-1]:
            prices_here = [kinds[is_interior(a, b)][form] for form in order]
            filters = factored_filters(
                replace(plan, factors=prices_here), a, b, self.settings.degree
            )
            if not filters:
                return None
            price = kinds[is_interior(a, b)][getattr(filters[0].map, "form", order[0])]
            # From zero, the values below a come too.
            passed = count if is_interior(a, b) or math.isinf(b) else count * b / (b - a)
            vectors = power_vectors(passed, plan.tol)
            capacity = self.settings.subspace or int(costs.capacity(vectors, passed, count))
            part = Slice(a, b, passed, filters[0], vectors, BLOCK, capacity, factor=price)
            if plan.method != "lanczos":
                size = self.settings.subspace or BLOCK * math.ceil(2 * passed / BLOCK + 1)
                part = replace(part, subspace=min(size, costs.short))
            slices.append(part)
        return priced(replace(plan, slices=slices), costs, groups)
