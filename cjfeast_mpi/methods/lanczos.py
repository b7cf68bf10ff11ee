"""The method `lanczos`: search the filter's top eigenspace, extract triplets, refine them."""

import numpy as np

from ..constants import SMALL_SHARE
from ..errors import Setback
from ..goals import Interval
from ..krylov.search import Search, finds
from ..linalg.blocks import inner, join, project_out, take
from ..maps.filters import Filter
from ..maps.peaks import AnyFilter, PowerFilter, is_direct, least_gain_on
from ..parallel.machine import release_free_memory
from ..problems.refine import MOST_SWEEPS, refined
from ..problems.ritz import Triplets
from ..problems.selection import interval_for
from ..problems.svd import Problem
from .filtered import ANOTHER_PLAN, accurate, search_filter
from .state import CONVERGED, STALLED, Finished, Inherited, Refining
from .supervisor import Supervisor

_ABOVE_AN_END = 1.001  # by far more than the error of a value that is read off its gain
_SLIGHT_OVERLAP = 1e-8  # vectors stay orthonormal when so little is taken out of them


def solve_lanczos(
    problem: Problem,
    phi: AnyFilter,
    width: int,
    capacity: int,
    supervisor: Supervisor,
    guess: Triplets | None,
) -> Finished | Inherited:
    """Go on from wherever the state stands. What is `Inherited` waits for another plan.

    1. Search: V spans the eigenvectors of φ whose gain is at least that of the interval's ends.
    2. Extract: with AV = QR and R = X Σ Yᴴ, the triplets are (Σ, QX, VY).
    3. Refine: remove what u = Av/σ has magnified of the errors in v.
    """
    state = supervisor.state
    if isinstance(state.stage, Inherited | None):
        if phi.map.deflates and not state.stage:
            raise Setback  # the job was killed before it had saved the outliers beside this plan
        # A plan that follows another knows where the values end.
        state.filter = accurate(problem, phi, phi.values[1] if state.stage else None)
        state.untied = None
        guess = problem.extract(state.stage.V) if state.stage else guess
        locked = _with_null_vectors(problem, phi, *_worth_locking(problem, phi, width, guess))
        state.stage = Search(*locked, width, capacity, state.rounds)
        del guess, locked
    if isinstance(state.stage, Search):
        stopped = search_filter(problem, state.stage, supervisor)
        state.rounds, (V, values), state.stage = state.stage.rounds, finds(state.stage), None
        if stopped == ANOTHER_PLAN:
            return Inherited(V)
        # Touching the pages again costs little beside a filter, but much beside plain products.
        release_free_memory((V[:, :1] if is_direct(phi) else V).nbytes)
        state.stage = Refining(triplets := _extracted(problem, phi, V, values))
        state.norm = problem.norm = float(triplets.s.max(initial=problem.norm))
        supervisor.record_triplets("ritz", problem, triplets, problem.wanted(triplets))
        if stopped:
            return Finished(triplets, stopped)
        del V, triplets
    return refine(problem, supervisor)


def _extracted(problem: Problem, phi: AnyFilter, V: np.ndarray, values: np.ndarray) -> Triplets:
    """A search from the top finds the values above an interval too. Only refinement needs those."""
    if isinstance(problem.goal, Interval) and not isinstance(phi, Filter) and phi.side > 0:
        near = np.flatnonzero(values <= _ABOVE_AN_END * problem.goal.b + problem.tie)
        if len(near) < len(values) and problem.is_solved_by(few := problem.extract(take(V, near))):
            return few
    return problem.extract(V)


def refine(problem: Problem, supervisor: Supervisor) -> Finished:
    stage, phi = supervisor.state.stage, supervisor.state.filter
    assert isinstance(stage, Refining) and phi
    while not problem.is_solved_by(stage.triplets):
        if stage.sweeps >= MOST_SWEEPS:
            worst = stage.triplets.residuals[problem.wanted(stage.triplets)].max()
            is_rounding = worst <= problem.operator.worst_rounding
            return Finished(stage.triplets, CONVERGED if is_rounding else STALLED)
        key = *supervisor.key, stage.sweeps
        stage.triplets = refined(problem, phi, stage.triplets, key, supervisor.watch)
        stage.sweeps += 1
        supervisor.record_triplets(
            "refine", problem, stage.triplets, problem.wanted(stage.triplets)
        )
    return Finished(stage.triplets, CONVERGED)


def _worth_locking(
    problem: Problem, phi: AnyFilter, width: int, guess: Triplets | None
) -> tuple[np.ndarray, np.ndarray]:
    """The right vectors of the guess that need no search, and their values.

    The others are of no use: only a round from a Gaussian block can show that it is complete.
    """
    operator, size = problem.operator, problem.operator.columns.size
    if width >= size and isinstance(phi, Filter):  # no filter can help: take the whole space
        whole, metric = operator.unit_vectors(np.arange(size)), operator.column_metric
        return whole if metric.is_euclidean else metric.orthonormalise(whole)[0], np.empty(0)
    if guess is None:
        return operator.new_right(0), np.empty(0)
    s, problem.norm = guess.s, float(guess.s.max(initial=problem.norm))
    if isinstance(phi, Filter):
        inside = (s >= phi.values[0] - problem.tie) & (s <= phi.values[1] + problem.tie)
    else:
        a, b = interval_for(problem, s)
        inside = phi.gain_at(s) >= least_gain_on(phi, max(a - problem.tie, 0.0), b + problem.tie)
    is_refinable = problem.settled(guess) & (s < SMALL_SHARE * problem.norm)
    # A power's gains span too many decades for vectors that only AᴴA finds accurate.
    is_refinable &= not isinstance(phi, PowerFilter)
    good = np.flatnonzero(
        inside & (problem.converged(guess) | is_refinable) | phi.map.is_outlier(s)
    )
    return take(guess.V, good), s[good]


def _with_null_vectors(
    problem: Problem, phi: AnyFilter, V: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those that came with the factors take the place of any vector that overlaps them."""
    comm, null = problem.operator.comm, phi.map.null_vectors(problem.operator)
    if not null.shape[1]:
        return V, values
    apart = np.flatnonzero(abs(inner(comm, null, V)).max(0) < _SLIGHT_OVERLAP)
    project_out(comm, V := take(V, apart), null)
    return join(null, V), np.append(np.zeros(null.shape[1]), values[apart])
