"""The polynomial and the factored route, each priced as closely as the choice needs."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..constants import BLOCK
from ..factors.resolvent import GRAM, SHIFTED
from ..goals import Interval, Nearest
from ..maps.base import SpectralMap
from ..maps.cross import CrossMap
from ..maps.hermitian import HermitianMap
from ..parallel.collective import on_root
from .cost import UNKNOWN_COUNT, Costs
from .density import Density, Sampler
from .focus import is_interior
from .limits import objection
from .planner import Planner
from .plans import Plan
from .polynomial import Estimate, PolynomialPlanner, projector_map
from .slicing import SLIVER

_SECONDS_BEFORE_REFUSING = 2.0  # of moments: a gap beside a cluster shows only at some sharpness
_MOMENT_OVERHEAD = 3e-6  # seconds, for its part in the density's transform
_LOWEST_DEGREE, _HIGHEST_FIRST_DEGREE = 32, 256  # of the moments
# A polynomial solve costs at least this many times the moments that resolve its window.
_SOLVE_OVER_MOMENTS = 30
_ORDERING_SHARE = 0.02  # of a factorisation's estimated time, at worst
_WORTH_COUNTING = 60  # values that an interval seems to hold
_FIRST_GUESS_OF_SMALLEST = 6e-6  # of ‖A‖; it gives the least τ that AᴴA + τ² allows


class Routes:
    """The methods are collective."""

    def __init__(self, planner: Planner, sampler: Sampler) -> None:
        self.planner, self.sampler, self.operator = planner, sampler, planner.operator
        self.settings, self.goal, self.bound = planner.settings, planner.goal, planner.bound
        self.factors, self.memory = planner.factors, planner.memory

    def both(self, dense_seconds: float) -> tuple[Plan | None, Plan | None]:
        """Sharpen the density until it is as sharp as the plan's own filters, or a rival wins."""
        operator, map, factored = self.operator, self.planner.polynomial_map(), None
        degree = min(self._resolving_degree(map), _HIGHEST_FIRST_DEGREE)
        # Without building the map, which a factored route would not need.
        costs = Costs.of(operator)
        per_degree = BLOCK / 2 * costs.step(map) * map.products_per_step / 2
        is_dear = degree == _HIGHEST_FIRST_DEGREE or operator.division_work
        if self.factors and (is_dear or self.settings.factor == "yes"):
            factored = self._factored(None)
            budget = (factored.seconds if factored else math.inf) / _SOLVE_OVER_MOMENTS
            worth = max(budget - costs.assembly() * (not map.is_signed), 0.0) / per_degree
            # Inside the spectrum only a gap would help a polynomial, and is too rare to seek.
            is_far_off = (
                is_interior(*self._first_interval()) and self._resolving_degree(map) > 10 * worth
            )
            if (worth < self._telling_degree(map) or is_far_off) and not self.planner.shows_both:
                if factored := self._checked(factored, None):
                    return None, factored
                worth = math.inf
            degree = min(degree, worth)

        base = self.planner.base
        pricer = self.planner.pricer(base, Costs.of(operator, map, projector_map(base) or map))
        per_degree = BLOCK / 2 * pricer.costs.step(map) + _MOMENT_OVERHEAD
        degree = int(max(min(degree, _SECONDS_BEFORE_REFUSING / 4 / per_degree), _LOWEST_DEGREE))
        while True:
            density = self.sampler.density(map, degree)
            estimate = on_root(operator.comm, self._estimate, pricer, density)
            plan, spent = estimate.plan, degree * per_degree
            is_resolved = degree >= estimate.useful_degree
            if self.factors and (factored or self.planner.is_worth_analysing(plan.seconds)):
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

    def _telling_degree(self, map: SpectralMap) -> float:
        """A step crosses one edge, so fewer cannot tell apart vectors that span the graph."""
        fill = self.factors and self.factors.analysis.fills.get(SHIFTED if map.is_signed else GRAM)
        return min(max(fill.diameter / 3 if fill else 0, 2 * _LOWEST_DEGREE), _HIGHEST_FIRST_DEGREE)

    def _resolving_degree(self, map: SpectralMap) -> float:
        if isinstance(goal := self.goal, Interval):
            low, high = map.window(goal.a, goal.b)
            return 2 * math.pi / max(high - low, 1e-9)
        # As if the angles were evenly spread. At an end of a mesh's spectrum they are sparser.
        return 3 * self.operator.columns.size / (goal.count or 1)

    def _estimate(self, pricer: PolynomialPlanner, density: Density) -> Estimate:
        goal, map = self.goal, density.map
        if isinstance(goal, Nearest):
            return pricer.for_nearest(density, goal)
        a, b = self._first_interval()
        can_slice = not isinstance(map, HermitianMap) or map.is_one_signed(a)
        return pricer.for_interval(density, a, b, can_slice)

    def _is_worth_counting(self, polynomial: Plan) -> bool:
        if not self.factors or not self.planner.is_worth_analysing(polynomial.seconds):
            return False
        prices = self.factors.analysis.prices(1, is_complex=False, is_definite=True).values()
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
            frame, share = self.planner.frame, goal.count / self.operator.columns.size
            spacing = 0.4 * share * (frame.extent if frame else self.bound)
            if frame and centre < 2 * spacing:  # the answer may well reach the origin
                return 0.0, centre + _FIRST_GUESS_OF_SMALLEST * self.bound
            spacing = min(spacing, 0.2 * centre)
            return centre - spacing, centre + spacing
        return 0.0, _FIRST_GUESS_OF_SMALLEST * self.bound

    def _factored(self, density: Density | None) -> Plan | None:
        if not self.factors:
            return None
        (a, b), size = self._first_interval(), self.operator.columns.size
        base = self.planner.base
        if isinstance(self.goal, Nearest):
            return self.factors.plan(base, a, b, self.goal.count, None)
        map, top = density.map if density else CrossMap(self.bound), min(b, self.bound)
        low, high = float(map.angle(a)), float(map.angle(top))
        # A density that has not resolved the ends must not size the job.
        sharp = density if density and high - low > 2 * density.blur else None
        evenly = size * float(np.diff(CrossMap(self.bound).window(a, b))[0]) / math.pi
        count = float(sharp.count(*map.window(a, b))) if sharp else min(evenly, 5 * UNKNOWN_COUNT)

        def cuts(slices: int) -> list[float]:
            shares = np.linspace(0, 1, slices + 1)
            ends = a + shares * (top - a)
            if sharp:
                angles = sharp.cuts(low, high, shares)
                crowd = 0.0 if self.settings.slices else sharp.crowd_at_zero(high)
                ends = np.where(angles < crowd, a, map.value(angles))
            return [a, *ends[1:-1].tolist(), b]

        can_slice = top - a > SLIVER * self.bound and (sharp or self.settings.slices)
        return self.factors.plan(base, a, b, count, cuts if can_slice else None)

    def _counted(self, a: float, b: float) -> Plan | None:
        """With slices that are cut by inertia, if the interval may hold enough values for that."""
        pivots, settings = self.planner.pivots, self.settings
        if not (pivots and self.factors and min(b, self.bound) - a > SLIVER * self.bound):
            return None
        is_asked = max(settings.slices or 1, settings.groups or 1) > 1
        if not (is_asked or pivots.has_counted or pivots.guess(a, b) > _WORTH_COUNTING):
            return None
        if (count := pivots.count(a, b)) is None:
            return None
        plan = self.factors.plan(self.planner.base, a, b, count, partial(pivots.cuts, a, b))
        return plan and replace(plan, most=pivots.most(a, b))

    def _checked(self, factored: Plan | None, density: Density | None) -> Plan | None:
        """The plan that is going to be taken, with what is too dear to learn of one that is not.

        Its fill is counted, if too low an estimate could exhaust the memory, and so are its values.
        """
        if self.factors and factored and not self.planner.is_sure_to_fit(factored):
            self.factors.count_fill()
            factored = self._factored(density)
        if factored and isinstance(goal := self.goal, Interval):
            is_cut_by_density = density and len(factored.slices) > 1
            return (None if is_cut_by_density else self._counted(goal.a, goal.b)) or factored
        return factored
