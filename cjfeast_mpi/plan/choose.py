"""From a matrix and a goal to a plan, or to a refusal with the figures."""

import math
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..constants import BLOCK, EPSILON
from ..errors import RefusedError
from ..factors.libraries import has_parallel_solver
from ..goals import Goal, Interval, Largest, Nearest
from ..maps.base import SpectralMap
from ..maps.cross import CrossMap
from ..maps.hermitian import HermitianMap
from ..maps.peaks import PowerFilter
from ..maps.series import Moments
from ..methods.dense import few_largest
from ..operators.base import Operator
from ..operators.norm import Norm
from ..operators.stored import StoredOperator
from ..parallel.collective import on_root
from ..petsc.events import phase
from ..settings import Settings
from .analysis import least_seconds
from .cost import Costs
from .covering import covering
from .density import Density
from .factored import FactorPlanner
from .focus import Outlook, is_interior, with_guard
from .limits import objection
from .plans import Plan
from .polynomial import Estimate, PolynomialPlanner, projector_map
from .sharing import Sharing
from .slicing import SLIVER, cheapest, within
from .symmetry import INDEFINITE, Symmetry, is_hermitian, symmetry_of

_NOT_WORTH_PLANNING = 0.05  # seconds of the dense method; planning alone takes a fifth of that
MOST_FROM_AN_END = 100  # values between an end of the spectrum and an interval's far end
_SECONDS_BEFORE_REFUSING = 2.0  # of moments: a gap beside a cluster shows only at some sharpness
_MOMENT_OVERHEAD = 3e-6  # seconds, for its part in the density's transform
_LOWEST_DEGREE, _HIGHEST_FIRST_DEGREE = 32, 256  # of the moments
# A polynomial solve costs at least this many times the moments that resolve its window.
_SOLVE_OVER_MOMENTS = 30
_STEPS_WORTH_A_FILTER = 30  # fewer would not repay the storing of AᴴA
_UNKNOWN_COUNT = 40  # for pricing only: a search grows as it needs
_ORDERING_SHARE = 0.02  # of a factorisation's estimated time, at worst
_FEWEST_TO_SLICE, _SHARE_FOR_COVERING = 120, 0.1  # values of a count; of the unsliced plan's time
_NEARLY_SEMIDEFINITE = -0.05  # of ‖A‖
_FIRST_GUESS_OF_SMALLEST = 6e-6  # of ‖A‖; it gives the least τ that AᴴA + τ² allows


def paper_method(a: float, norm: float, tol: float) -> str:
    """The paper's rule, which assumes tol ≥ 1e-12, and the same reasoning for a smaller tol."""
    small = norm >= a * EPSILON**-0.25 or tol * a < 10 * EPSILON * norm
    return "augmented" if small else "cross"


@dataclass
class Planner:
    """The methods are collective. It learns of `norm` only where a plan needs it."""

    operator: Operator
    settings: Settings
    goal: Goal
    norm: Norm
    memory: float  # bytes per rank
    can_group: bool
    failed: dict[str, str] = field(default_factory=dict)  # forms of factorisation, and why
    shows_both: bool = False  # price the route that loses, too
    from_an_end: bool = True  # whether an interval's search may begin at zero or at the top
    needs_all_ranks: bool = False  # as a monitor does, which may be collective
    may_slice_a_count: bool = True

    def plan(self) -> Plan:
        """At once if the answer lies near the top or dense is next to free; else the cheapest."""
        plan = self._first_plan()
        if len(plan.slices) == 1 and self.operator.comm.size > 1 and not plan.factorises:
            plan = self.sharing.fastest(plan, None)
        return self.accepted(self._in_slices(plan) or plan)

    def _in_slices(self, whole: Plan) -> Plan | None:
        """For a count of hundreds: the slices of an interval that holds it, if they are faster."""
        goal, settings = self.goal, self.settings
        is_asked = max(settings.slices or 1, settings.groups or 1) > 1
        if not (isinstance(goal, Nearest) and self.may_slice_a_count and whole.slices):
            return None
        can_share = self.sharing.group_counts()[-1] > 1 and settings.slices != 1
        if not (is_asked or (can_share and goal.count >= _FEWEST_TO_SLICE)):
            return None
        seconds = max(whole.seconds * _SHARE_FOR_COVERING, float(is_asked))
        with phase("Density"):
            interval = covering(self.operator, self._polynomial_map(), goal, settings.seed, seconds)
        if not interval:
            return None
        planner = copy(self)  # with what it has learnt of the matrix
        planner.goal, planner.from_an_end = interval, not interval.a
        planner.settings = replace(
            settings, slices=settings.slices or (settings.groups if is_asked else None)
        )
        if self.factors:
            planner.factors = copy(self.factors)
            planner.factors.settings = planner.settings
        sliced = planner._first_plan()
        if len(sliced.slices) < 2:
            return None
        return sliced if is_asked else cheapest([whole, sliced], self.memory)

    def _first_plan(self) -> Plan:
        settings, goal, rivals = self.settings, self.goal, self.rivals
        if isinstance(goal, Largest) and settings.method != "dense":
            count = min(goal.count or _UNKNOWN_COUNT, self.operator.columns.size)
            return cheapest([self.direct(count), *rivals], self.memory)
        if settings.method == "dense" or (rivals and rivals[0].seconds < _NOT_WORTH_PLANNING):
            return self._dense()
        if isinstance(goal, Interval) and self.from_an_end:
            is_open = settings.leaves_the_filter_open and settings.factor != "yes"
            is_near = goal.a and 2 * self.norm.fewest_above(goal.a) < MOST_FROM_AN_END
            if goal.a >= self.bound or (is_open and is_near):
                return cheapest([self._from_the_top(goal), *rivals], self.memory)
        with phase("Density"):
            polynomial, factored = self._both_routes(rivals[0].seconds if rivals else math.inf)
        routes = {"polynomial": polynomial, "factored": factored}
        plans = [plan for plan in (polynomial, factored, *rivals) if plan]
        best = factored if factored and settings.factor == "yes" else cheapest(plans, self.memory)
        prices = {name: [plan.seconds, plan.memory] for name, plan in routes.items() if plan}
        return replace(best, routes=prices)

    @property
    def bound(self) -> float:
        return self.norm.bound

    def direct(self, count: float, outlook: Outlook | None = None) -> Plan:
        """Lanczos on AᴴA itself. It finds the norm, and whether another filter would pay."""
        phi = PowerFilter(CrossMap(math.inf), 1, 0.0, math.inf)
        return self.pricer(self._boundless).single(phi, count, outlook)

    def chebyshev_from_the_top(self, base: Plan, outlook: Outlook, count: float) -> Plan:
        return self.pricer(base, map := CrossMap(math.inf)).peaked(map, outlook, count)

    def pricer(self, base: Plan, *maps: SpectralMap) -> PolynomialPlanner:
        costs, groups = Costs.of(self.operator, *maps), self.sharing.group_counts()
        return PolynomialPlanner(base, self.settings, costs, self.memory, groups)

    @property
    def _boundless(self) -> Plan:
        return Plan(self._method, 0.0, 0.0, self.settings.tol)

    def _from_the_top(self, goal: Interval) -> Plan:
        """The norm's run shows how crowded the top is, and so whether a filter would pay."""
        values, counts = self.norm.counts_from_the_top()
        count = min(float(np.interp(-goal.a, -values, counts)) + 1, MOST_FROM_AN_END)
        guard = with_guard(count, BLOCK)
        edge = float(np.interp(guard, counts, values))
        plan = self.direct(count)
        if 0 < edge < goal.a < values[0]:
            outlook = Outlook(math.inf, values[0], (goal.a, math.inf), (edge, math.inf), guard)
            direct = self.direct(count, outlook)
            if direct.slices[0].vectors > _STEPS_WORTH_A_FILTER * direct.slices[0].block:
                filtered = self.chebyshev_from_the_top(self._boundless, outlook, count)
                plan = filtered if filtered.seconds < direct.seconds else plan
        return replace(plan, slices=[replace(plan.slices[0], a=goal.a, b=goal.b)])

    def why_not_factored(self, plan: Plan) -> str:
        if not isinstance(self.operator, StoredOperator):
            return "the matrix is centred, or known by its products alone"
        if math.isinf(plan.slices[0].search.map.bound):
            return "these values lie at the top, and converge faster without"
        if self.operator.comm.size > 1 and not has_parallel_solver():
            return "this PETSc has no MUMPS, and the factors do not fit one rank"
        return "the factors would not fit in memory"

    def _dense(self) -> Plan:
        costs, tol = Costs.of(self.operator), self.settings.tol
        seconds = costs.dense(by_gram=few_largest(self.goal, costs.short) > 0)
        return Plan("dense", 0.0, 0.0, tol, seconds=seconds, memory=costs.dense_memory())

    @property
    def rivals(self) -> list[Plan]:
        """The dense plan, if it is allowed and fits."""
        is_free = self.settings.method == "auto" and not self.settings.asks_for_iteration
        return [dense] if is_free and (dense := self._dense()).memory <= self.memory else []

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
        return Plan(self._method, *known, is_hermitian=is_hermitian)

    @cached_property
    def _symmetry(self) -> Symmetry | None:
        if self._method != "lanczos" or not is_hermitian(self.operator):
            return None
        return symmetry_of(self.operator, self.bound, self.settings.seed)

    def _polynomial_map(self) -> SpectralMap:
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

    def _both_routes(self, dense_seconds: float) -> tuple[Plan | None, Plan | None]:
        """Sharpen the density until it is as sharp as the plan's own filters, or a rival wins."""
        operator, map, factored = self.operator, self._polynomial_map(), None
        degree = min(self._resolving_degree(map), _HIGHEST_FIRST_DEGREE)
        # Without building the map, which a factored route would not need.
        costs = Costs.of(operator)
        per_degree = BLOCK / 2 * costs.step(map) * map.products_per_step / 2
        if self.factors and (degree == _HIGHEST_FIRST_DEGREE or self.settings.factor == "yes"):
            factored = self._factored(None)
            budget = (factored.seconds if factored else math.inf) / _SOLVE_OVER_MOMENTS
            worth = max(budget - costs.assembly() * (not map.is_signed), 0.0) / per_degree
            # Inside the spectrum only a gap would help a polynomial, and is too rare to seek.
            is_far_off = (
                is_interior(*self._first_interval()) and self._resolving_degree(map) > 10 * worth
            )
            if (worth < _LOWEST_DEGREE * 2 or is_far_off) and not self.shows_both:
                if factored := self._checked(factored, None):
                    return None, factored
                worth = math.inf
            degree = min(degree, worth)

        planner = self.pricer(self.base, map, projector_map(self.base) or map)
        per_degree = BLOCK / 2 * planner.costs.step(map) + _MOMENT_OVERHEAD
        moments = Moments(operator, map, operator.random_right(BLOCK, self.settings.seed))
        degree = int(max(min(degree, _SECONDS_BEFORE_REFUSING / 4 / per_degree), _LOWEST_DEGREE))
        while True:
            density = Density(map, moments.up_to(degree), operator.columns.size)
            estimate = on_root(operator.comm, self._estimate, planner, density)
            plan, spent = estimate.plan, degree * per_degree
            is_resolved = degree >= estimate.useful_degree
            if self.factors and (factored or self.is_worth_analysing(plan.seconds)):
                factored = self._factored(density)
            rival = min(dense_seconds, factored.seconds if factored else math.inf)
            is_beaten = rival < min(plan.seconds, _SOLVE_OVER_MOMENTS * spent)
            is_hopeless = spent > _SECONDS_BEFORE_REFUSING / 2 and (
                isinstance(self.goal, Nearest) or objection(plan, self.settings, self.memory)
            )
            if is_resolved or is_beaten or is_hopeless:
                break
            degree = int(min(3 * degree, 1.5 * estimate.useful_degree + 1))

        # The estimate of the fill errs high on some graphs, so count it before a long solve.
        if self.factors and plan.seconds <= rival and self._is_worth_counting(plan):
            self.factors.count_fill()
            factored = self._factored(density)
        if factored and (factored.seconds < plan.seconds or self.settings.factor == "yes"):
            factored = self._checked(factored, density)
        return plan, factored

    def _resolving_degree(self, map: SpectralMap) -> float:
        if isinstance(goal := self.goal, Interval):
            low, high = map.window(goal.a, goal.b)
            return 2 * math.pi / max(high - low, 1e-9)
        # As if the angles were evenly spread. At an end of a mesh's spectrum they are sparser.
        return 3 * self.operator.columns.size / (goal.count or 1)

    def _estimate(self, planner: PolynomialPlanner, density: Density) -> Estimate:
        goal, map = self.goal, density.map
        if isinstance(goal, Nearest):
            return planner.for_nearest(density, goal)
        a, b = self._first_interval()
        can_slice = not isinstance(map, HermitianMap) or map.is_one_signed(a)
        return planner.for_interval(density, a, b, can_slice)

    @cached_property
    def factors(self) -> FactorPlanner | None:
        operator = self.operator
        if not (isinstance(operator, StoredOperator) and self.settings.may_factorise):
            return None
        symmetry = None if isinstance(self.goal, Largest) else self._symmetry
        sharing = self.sharing
        limits = (
            self.memory,
            sharing.group_counts(),
            self.failed,
            self.from_an_end,
            sharing.may_idle,
        )
        return FactorPlanner(operator, self.settings, symmetry, *limits)

    def is_worth_analysing(self, seconds: float) -> bool:
        """Whether factors could beat a rival that takes so long."""
        if self.shows_both or not isinstance(self.operator, StoredOperator):
            return True
        return seconds > 10 * least_seconds(self.operator)

    def _is_worth_counting(self, polynomial: Plan) -> bool:
        if not self.factors or not self.is_worth_analysing(polynomial.seconds):
            return False
        prices = self.factors.analysis.prices(False, is_complex=False, is_definite=True).values()
        ordering = _ORDERING_SHARE * min((price.seconds for price in prices), default=math.inf)
        if self.settings.factor == "yes" or objection(polynomial, self.settings, self.memory):
            return ordering < 600
        return polynomial.seconds > 10 and ordering < polynomial.seconds / _SOLVE_OVER_MOMENTS

    def _first_interval(self) -> tuple[float, float]:
        """The goal's own; for a count, one too narrow, which costs a factored search nothing."""
        goal = self.goal
        if isinstance(goal, Interval):
            return goal.a, goal.b
        if isinstance(goal, Nearest) and goal.target:
            centre = min(goal.target, self.bound)
            spacing = min(0.4 * self.bound * goal.count / self.operator.columns.size, 0.2 * centre)
            return centre - spacing, centre + spacing
        return 0.0, _FIRST_GUESS_OF_SMALLEST * self.bound

    def _factored(self, density: Density | None) -> Plan | None:
        if not self.factors:
            return None
        (a, b), size = self._first_interval(), self.operator.columns.size
        base = self.base
        if isinstance(self.goal, Nearest):
            return self.factors.plan(base, a, b, self.goal.count, None)
        map, top = density.map if density else CrossMap(self.bound), min(b, self.bound)
        low, high = float(map.angle(a)), float(map.angle(top))
        # A density that has not resolved the ends must not size the job.
        sharp = density if density and high - low > 2 * density.blur else None
        evenly = size * float(np.diff(CrossMap(self.bound).window(a, b))[0]) / math.pi
        count = float(sharp.count(*map.window(a, b))) if sharp else min(evenly, 5 * _UNKNOWN_COUNT)

        def cuts(slices: int) -> list[float]:
            shares = np.linspace(0, 1, slices + 1)
            ends = map.value(sharp.cuts(low, high, shares)) if sharp else a + shares * (top - a)
            return [a, *ends[1:-1].tolist(), b]

        can_slice = top - a > SLIVER * self.bound and (sharp or self.settings.slices)
        return self.factors.plan(base, a, b, count, cuts if can_slice else None)

    def _checked(self, factored: Plan | None, density: Density | None) -> Plan | None:
        """Priced by a count of its fill, if too low an estimate could exhaust the memory."""
        if self.factors and factored and not self.factors.is_sure_to_fit(factored):
            self.factors.count_fill()
            return self._factored(density)
        return factored

    @property
    def sharing(self) -> Sharing:
        return Sharing(
            self.operator, self.settings, self.memory, self.can_group, self.needs_all_ranks
        )

    def for_a_group(self, own: Operator, plan: Plan) -> "Planner":
        """For the ranks that solve some slices of the plan on their own copy of the matrix."""
        norm = replace(
            self.norm, operator=own, given=(plan.norm, plan.bound) if plan.bound else None
        )
        settings = replace(self.settings, groups=None)
        return replace(self, operator=own, settings=settings, norm=norm, can_group=False)

    def regrouped(self, plan: Plan) -> Plan:
        """An earlier plan, for the ranks that are here now."""
        if not plan.slices:
            return self.accepted(plan) if plan.method == "dense" else self.plan()
        can_spread = plan.factorises and self.operator.comm.size > 1
        return self.accepted(self.sharing.fastest(plan, self.factors if can_spread else None))

    def accepted(self, plan: Plan) -> Plan:
        if plan.slices and not self.settings.subspace:
            plan = within(plan, Costs.of(self.operator, *plan.maps), self.memory)
        if reason := objection(plan, self.settings, self.memory):
            raise RefusedError(reason)
        return plan
