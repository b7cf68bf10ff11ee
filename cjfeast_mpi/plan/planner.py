"""What every plan for a matrix and a goal is made from: prices, limits and the plainest plans."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .. import threads
from ..constants import EPSILON, MODEST_BYTES
from ..errors import RefusedError
from ..factors.libraries import has_parallel_solver
from ..goals import Goal, Interval, Largest, Nearest
from ..maps.base import SpectralMap
from ..maps.cross import CrossMap
from ..maps.hermitian import HermitianMap
from ..maps.peaks import PowerFilter
from ..methods.gram import few_largest
from ..operators.base import Operator
from ..parallel.collective import largest
from .analysis import least_seconds
from .cost import UNKNOWN_COUNT, Costs
from .factored import FactorPlanner
from .focus import Outlook
from .limits import objection
from .pivots import Pivots
from .plans import Plan
from .polynomial import PolynomialPlanner
from .sharing import Sharing, holder_counts
from .slicing import within
from .survey import Survey
from .symmetry import INDEFINITE, Symmetry

_NEARLY_SEMIDEFINITE = -0.05  # of ‖A‖
_TALL = 4  # rows for each column, from which the Gram matrix costs little beside an SVD


def paper_method(a: float, norm: float, tol: float) -> str:
    """The paper's rule, which assumes tol ≥ 1e-12, and the same reasoning for a smaller tol."""
    small = norm >= a * EPSILON**-0.25 or tol * a < 10 * EPSILON * norm
    return "augmented" if small else "cross"


@dataclass
class Planner(Sharing):
    """The methods are collective."""

    goal: Goal
    failed: dict[str, str] = field(default_factory=dict)  # forms of factorisation, and why
    shows_both: bool = False  # price the route that loses, too
    from_an_end: bool = True  # whether an interval's search may begin at zero or at the top
    may_square: bool = True  # until the Gram matrix has fallen short

    @property
    def bound(self) -> float:
        return self.norm.bound

    def direct(self, count: float, outlook: Outlook | None = None) -> Plan:
        """Lanczos on AᴴA itself, which finds the norm too, or on the operator of a frame.

        It shows whether another filter would pay.
        """
        if self.frame and not self.frame.is_two_sided:
            phi = PowerFilter(HermitianMap(self.bound, 1, 0.0), 1, 0.0, self.bound)
            base, costs = self.base, Costs.of(self.operator, phi.map)
        else:
            phi = PowerFilter(CrossMap(math.inf), 1, 0.0, math.inf)
            base = Plan(self._method, 0.0, 0.0, self.settings.tol, frame=self.frame)
            costs = Costs.of(self.operator)
        return self.pricer(base, costs).single(phi, count, outlook)

    def pricer(self, base: Plan, costs: Costs) -> PolynomialPlanner:
        ways = self.group_counts(), self.may_idle
        return PolynomialPlanner(base, self.settings, costs, self.memory, *ways)

    def why_not_factored(self, plan: Plan) -> str:
        if not self.operator.is_stored:
            return "the matrix is centred, weighted by a matrix, or known by its products alone"
        if math.isinf(plan.slices[0].search.map.bound):
            return "these values lie at the top, and converge faster without"
        if self.operator.comm.size > 1 and not has_parallel_solver():
            return "this PETSc has no MUMPS, and the factors do not fit one rank"
        return "the factors would not fit in memory"

    def dense(self) -> Plan:
        costs, tol = Costs.of(self.operator), self.settings.tol
        prices: dict[str, Any] = {"seconds": costs.dense(), "memory": costs.dense_memory()}
        return Plan("dense", 0.0, 0.0, tol, frame=self.frame, **prices)

    def gram(self) -> Plan | None:
        """Small values drown in the Gram matrix. It is tried for them only if that costs little."""
        operator, goal, costs = self.operator, self.goal, Costs.of(self.operator)
        is_top, few = isinstance(goal, Largest), few_largest(goal, costs.short)
        is_promising = few or (costs.is_table and (is_top or costs.long >= _TALL * costs.short))
        if self.frame or operator.is_weighted or not (self.may_square and is_promising):
            return None
        count = min(getattr(goal, "count", None) or UNKNOWN_COUNT, costs.short)
        space, result = costs.gram_memory(count, largest(operator.comm, threads.count()))
        # A search needs next to no memory beside a matrix that is held, which is worth some time.
        held = costs.matrix_bytes
        if is_top and held and space > max(MODEST_BYTES, held / 10 + result):
            return None
        is_single = self.settings.tol >= operator.single_from
        seconds, memory = costs.gram(count, few > 0, is_single), space + result + held / costs.ranks
        return Plan("gram", 0.0, 0.0, self.settings.tol, seconds=seconds, memory=memory)

    @cached_property
    def rivals(self) -> list[Plan]:
        """The plans without a search that are allowed and fit, from the fastest."""
        is_free = self.settings.method == "auto" and not self.settings.asks_for_iteration
        plans = filter(None, (self.gram(), self.dense())) if is_free else ()
        return sorted((x for x in plans if x.memory <= self.memory), key=lambda x: x.seconds)

    @property
    def _method(self) -> str:
        method = self.settings.method
        if method == "feast" and isinstance(self.goal, Interval):
            return paper_method(self.goal.a, self.norm.estimate, self.settings.tol)
        return "lanczos" if method == "auto" else method

    @cached_property
    def base(self) -> Plan:
        is_hermitian = self._symmetry is not None
        known = self.norm.estimate, self.bound, self.settings.tol
        return Plan(self._method, *known, is_hermitian=is_hermitian, frame=self.frame)

    @property
    def _symmetry(self) -> Symmetry | None:
        return self.survey.symmetry if self._method == "lanczos" else None

    def polynomial_map(self) -> SpectralMap:
        """A itself where the goal is one window of its eigenvalues, else AᴴA."""
        symmetry, goal, settings = self._symmetry, self.goal, self.settings
        if symmetry and symmetry.lowest > INDEFINITE * self.bound and not settings.degree:
            map = HermitianMap(self.bound, symmetry.sign, symmetry.lowest)
            if isinstance(goal, Interval):
                is_whole = goal.a <= 0.3 * goal.b and not (settings.slices or settings.groups)
                suits = map.is_one_signed(goal.a) or is_whole
            else:
                lowest = 0.0 if isinstance(goal, Nearest) and goal.target else _NEARLY_SEMIDEFINITE
                suits = symmetry.lowest >= lowest * self.bound
            if suits:
                return map
        return CrossMap(self.bound)

    @property  # if it were cached, the cycle would keep the matrix alive after the solve
    def factors(self) -> FactorPlanner | None:
        if not (self.operator.is_stored and self.settings.may_factorise):
            return None
        if self.frame and self.frame.is_two_sided:
            return None
        symmetry = None if isinstance(self.goal, Largest) else self._symmetry
        return FactorPlanner(self, symmetry, self.failed, self.from_an_end)

    @property
    def pivots(self) -> Pivots | None:
        """For an eigenproblem that may be factorised."""
        if self.frame and self.factors and not self.survey.pivots:
            ranks = self.operator.comm.size
            for holders in holder_counts(ranks, most=1)[::-1]:
                for price in self.factors.prices(ranks, False, holders):
                    self.survey.pivots = Pivots(self.operator, price, self.frame)
        return self.survey.pivots

    def is_worth_analysing(self, seconds: float) -> bool:
        """Whether factors could beat a rival that takes so long."""
        if self.shows_both or not self.operator.is_stored:
            return True
        return seconds > 10 * least_seconds(self.operator)

    def for_a_group(self, own: Operator, plan: Plan) -> "Planner":
        """For the ranks that solve some slices of the plan on their own copy of the matrix."""
        norm = replace(
            self.norm, operator=own, given=(plan.norm, plan.bound) if plan.bound else None
        )
        survey = Survey(norm, self.memory, dict(self.survey.analyses), self.survey.key, self.frame)
        settings = replace(self.settings, groups=None)
        return replace(self, survey=survey, settings=settings, can_group=False)

    def accepted(self, plan: Plan) -> Plan:
        if plan.slices and not self.settings.subspace:
            plan = within(plan, Costs.of(self.operator, *plan.maps), self.memory)
        if reason := objection(plan, self.settings, self.memory):
            raise RefusedError(reason)
        return plan
