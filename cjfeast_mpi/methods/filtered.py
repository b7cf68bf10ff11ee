"""The Lanczos core on a filter φ: every right singular vector whose gain the question needs.

Reference for the filter: Li, Xi, Vecharynski, Yang and Saad, SIAM J. Sci. Comput. 38(4), 2016.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..constants import BLOCK
from ..goals import Interval, Nearest, Ranking
from ..krylov import search as core
from ..krylov.gram_schmidt import InnerProduct
from ..krylov.search import Cut, Search, Test
from ..maps.cross import CrossMap
from ..maps.factored import SQUARED, FactoredMap
from ..maps.filters import Filter
from ..maps.peaks import AnyFilter, ChebyshevFilter, PowerFilter, band_of
from ..maps.series import require_bounded
from ..operators.stored import StoredOperator
from ..problems.selection import beyond_a_tie, cut_of, interval_for
from ..problems.svd import Problem
from .state import BY_SEARCH, BY_TIE, STALLED
from .supervisor import Findings, Supervisor

ANOTHER_PLAN, _FINER_SOLVES = "another plan", "finer solves"


def accurate(problem: Problem, phi: AnyFilter, end: float | None = None) -> AnyFilter:
    """With solves that suit the values up to `end`."""
    if not isinstance(phi.map, FactoredMap):
        return phi
    end = end or _end_at_first(problem, phi.map)
    map = phi.map.accurate_for(problem.operator, end, problem.tol)
    return phi if map is phi.map else replace(phi, map=map)


def _end_at_first(problem: Problem, map: FactoredMap) -> float:
    """If the solves prove too rough for a lower end, the round must begin again."""
    operator, goal = problem.operator, problem.goal
    if isinstance(goal, Interval):
        return goal.b
    count = goal.count if isinstance(goal, Nearest) and not goal.target else 0
    if count and map.form in SQUARED and isinstance(operator, StoredOperator):
        return operator.bound_on_smallest(count)
    return map.bound


@dataclass
class _Rule:
    """The core's stopping rule for one slice. It notes in `reason` why it stopped the search."""

    problem: Problem
    search: Search
    supervisor: Supervisor
    is_the_method: bool  # or else the check that follows the paper's iterations
    reason: str | None = None

    def __post_init__(self) -> None:
        self.state, self.chance = self.supervisor.state, self.supervisor.chance
        known = self.search.locked, self.search.labels
        self._operator = self.phi.map.clear_of_outliers(self.problem.operator, *known)

    @property
    def phi(self) -> AnyFilter:
        assert self.state.filter
        return self.state.filter

    @property
    def is_single(self) -> bool:
        """Later rounds look for what the first could not resolve, and so they are in double."""
        phi, is_first = self.phi, self.search.rounds == 1 and not self.search.locked.shape[1]
        is_cross = isinstance(phi, PowerFilter) and isinstance(phi.map, CrossMap)
        return self.problem.may_be_single and is_first and is_cross and phi.degree == 1

    def apply(self, block: np.ndarray) -> np.ndarray:
        phi, watch = self.phi, self.supervisor.watch
        if isinstance(phi, PowerFilter) and self.is_single:
            image = phi.apply(self._operator, block, watch, is_single=True)
        else:
            image = phi.apply(self._operator, block, watch)
        self.state.iterations += self.is_the_method
        return image

    def check(self, images: np.ndarray) -> None:
        if self.phi.most_gain < math.inf:
            require_bounded(np.linalg.norm(images, axis=0), self.phi.most_gain)

    def needs_round(self) -> bool:
        """Once the locked values tie at a count's cut, only better ones are sought."""
        problem, phi, goal, values = self.problem, self.phi, self.problem.goal, self.search.labels
        if isinstance(phi, Filter) or not isinstance(goal, Ranking):
            return True
        if goal.size(np.sort(values)[::-1]) >= len(values):
            return True
        # A gain tells a value too roughly for this. A mixture of a peak's two sides is no value.
        triplets = problem.estimate(self.search.locked.copy(order="F"))
        if beyond := beyond_a_tie(
            problem, phi, triplets.s[problem.settled(triplets) | bool(phi.side)]
        ):
            (a, b), self.state.resolution = beyond
            self.search.guards = []  # the tie may rest on them
            if a >= b:
                self.state.check = BY_TIE
                return False
            if not self.state.untied:  # it was widened for more copies, which are not needed now
                self.search.width = min(self.search.width, BLOCK)
            self.state.untied = a, b
            if not (isinstance(phi, ChebyshevFilter) or phi.side):
                self.state.filter, self.search.cleared = phi.balanced_on(a, b), None
        return True

    def cut(self, values: np.ndarray, bulk: float) -> Cut:
        known = self.search.labels, self.state.untied
        cut = cut_of(self.problem, self.phi, values, bulk, *known, self.is_single)
        self.state.norm = self.problem.norm
        return cut

    def test_cost(self, size: int) -> float:
        return self.supervisor.test_cost(size, self.search.width)

    def record(self, test: Test) -> None:
        pairs, locked = test.pairs, len(self.search.labels) - len(self.search.guards)
        wanted = len(test.excess)
        worst = (pairs.residuals / np.maximum(pairs.values, 1e-150))[:wanted].max(initial=0.0)
        phase = "lanczos" if self.is_the_method else "probe"
        self.supervisor.record(phase, locked + (test.excess <= 1).sum(), locked + wanted, worst)

    def findings(self, test: Test) -> Findings:
        phi, known = self.phi, self.search.labels
        assert not isinstance(phi, Filter)
        interval = self.state.untied or interval_for(
            self.problem, np.append(known, test.cut.labels)
        )
        return Findings(phi, test, known, interval, self.search.width, self.problem.norm)

    def goes_on(self, test: Test | None) -> bool:
        supervisor, phi = self.supervisor, self.phi
        if test:
            self.record(test)
        elif self.state.history:
            supervisor.hear(self.state.history[-1] | {"iteration": self.state.iterations}, False)
        self.reason = supervisor.limit_reached() if self.is_the_method else None
        if test and not (self.reason or isinstance(phi, Filter)):
            findings = self.findings(test)
            if (finer := accurate(self.problem, phi, findings.interval[1])) is not phi:
                self.state.filter, self.reason = finer, _FINER_SOLVES
            elif self.is_the_method and supervisor.prefers_another_plan(findings):
                self.reason = ANOTHER_PLAN
        return self.reason is None


def search_filter(
    problem: Problem, search: Search, supervisor: Supervisor, is_the_method: bool = True
) -> str | None:
    """Lock all that the problem wants. Returns why it stopped sooner, if it did."""
    operator, metric, state = problem.operator, problem.operator.column_metric, supervisor.state
    rule, state.check = _Rule(problem, search, supervisor, is_the_method), BY_SEARCH
    product = InnerProduct(
        operator.comm,
        operator.columns.size,
        lambda count: metric.spread_out(operator.gaussian_right(count, *supervisor.new_key())),
        None if metric.is_euclidean else metric.weighed,
        is_on_root=operator.columns.is_on_root,
    )
    while (ending := core.search(search, rule.apply, product, rule)).chance is None:
        if ending.has_stalled:
            return STALLED
        if rule.reason != _FINER_SOLVES:
            test = ending.test or core.tested(search, product, rule)
            keep = (
                min(test.converged, test.cut.wanted)
                if rule.reason == ANOTHER_PLAN
                else test.cut.wanted
            )
            core.lock(search, product, test, keep)
            return rule.reason
        search.space = search.cleared = None
    state.miss_probability, state.rounds = ending.chance, search.rounds
    if ending.test:
        rule.record(ending.test._replace(excess=ending.test.excess[:0]))
    if ending.test and not isinstance(phi := rule.phi, Filter):
        if ending.test.cut.threshold == phi.floor:  # the answer reaches past what φ tells apart
            if len(search.labels) < operator.columns.size:
                supervisor.widen(rule.findings(ending.test))
                return ANOTHER_PLAN
            search.guards = []  # the whole space is locked, and any of it may be wanted
        # Refinement is the cheaper, the further it is from the finds to the next value.
        pairs, cut = ending.test.pairs, ending.test.cut
        following = (pairs.values + pairs.residuals)[cut.wanted : cut.wanted + 1]
        rest = np.concatenate([following, phi.gain_at(search.labels[search.guards])])
        lowest, highest = band_of(phi, min(cut.threshold, rest.max(initial=phi.floor)))
        state.filter = replace(phi, lowest=lowest, highest=highest)
    return None
