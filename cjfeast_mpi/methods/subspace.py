"""The methods `augmented` and `cross`: the paper's subspace iteration, run to a complete answer.

Reference: Z. Jia and K. Zhang, the augmented-matrix CJ-FEAST SVD solver.
"""

from dataclasses import replace

import numpy as np

from ..constants import BLOCK
from ..krylov.search import Search, finds
from ..linalg.blocks import join, project_out
from ..linalg.tsqr import tsqr
from ..maps.peaks import AnyFilter
from ..parallel.collective import on_root
from ..problems.ritz import Triplets
from ..problems.svd import Problem
from . import ritz_tests as tests
from .filtered import accurate, search_filter
from .lanczos import refine
from .paper import Solver
from .state import CONVERGED, STALLED, Checking, Finished, Iterating, Refining, Subspace
from .supervisor import Supervisor

_MOST_ITERATIONS = 300
# Of the window's least gain, the least in the subspace that makes it too small: for one that the
# planner chose, and for the caller's, which grows only when it cannot work.
_SLOW_RATIO, _HOPELESS_RATIO = 0.25, 0.99
# Locking leaves room to spare, since projections mix the errors of close values.
_LOCKING_SHARE, _ROUNDING_LEVEL = 0.05, 3e-15


def solve_subspace(
    problem: Problem,
    solver: Solver,
    size: int,
    is_size_given: bool,
    phi: AnyFilter,
    capacity: int,
    supervisor: Supervisor,
    guess: Triplets | None,
) -> Finished:
    """Go on from wherever the state stands. A Lanczos search of `phi` shows completeness.

    An iteration is Q ← orth(projector·Q) and a Rayleigh–Ritz projection; `paper.py` has its steps
    as the paper numbers them. With the projector's gains γ₁ ≥ γ₂ ≥ … and p columns, the residual
    of triplet i falls by γ_{p+1}/γ_i in each.
    """
    state, operator = supervisor.state, problem.operator
    if state.stage is None:
        state.filter = accurate(problem, phi)
        state.stage = _first_stage(problem, solver, size, supervisor, guess)
    if state.filter and state.filter.map.is_factored:  # with its refinements
        solver = replace(solver, projector=replace(solver.projector, map=state.filter.map))
    while isinstance(state.stage, Iterating | Checking):
        # Iterate until all that is left unconverged in the interval is spurious.
        while isinstance(stage := state.stage, Iterating) and stage.subspace.V.shape[1]:
            if not stage.is_screening:
                if reason := supervisor.limit_reached():
                    return Finished(stage.triplets, reason)
                stage.triplets = Triplets.none(operator)  # frees them for the filter pass
                stage.triplets, Q, R = solver.iterate(stage.subspace)
                state.iterations += 1
                inside = tests.inside(problem, stage.triplets)
                tests.clean_beside_spurious(problem, solver, stage.triplets)
                supervisor.record_triplets("subspace", problem, stage.triplets, inside)
                stage.subspace = _next_subspace(
                    problem, solver, stage, Q, R, is_size_given, supervisor
                )
                del Q

                pending = tests.pending(problem, solver, stage.triplets)
                if not pending.any() and (inside.any() or state.iterations > 1):
                    break
                suspects = tests.suspects(problem, stage.triplets)
                stage.is_screening = state.iterations > 1 and bool(suspects[pending].all())
            if stage.is_screening and tests.pending_are_spurious(problem, solver, stage.triplets):
                break
            stage.is_screening = False
            if tests.is_stuck(stage.subspace.progress) or state.iterations >= _MOST_ITERATIONS:
                if not solver.may_refine:
                    return Finished(stage.triplets, STALLED)
                break

        # Search for values that the subspace has missed.
        state.stage = stage = (
            stage if isinstance(stage, Checking) else _checking(problem, solver, stage)
        )
        known = stage.triplets
        stage.search = stage.search or Search(known.V, known.s, BLOCK, capacity, state.rounds)
        if reason := search_filter(problem, stage.search, supervisor, is_the_method=False):
            return Finished(known, reason)
        V, _ = finds(stage.search)
        missed = problem.wanted(problem.extract(V[:, len(known) :].copy(order="F"))).any()
        if not missed and problem.converged(known)[problem.wanted(known)].all():
            return Finished(known, CONVERGED)

        # Take them in: by refinement where that is allowed, else in a larger subspace.
        triplets = problem.extract(V)
        if not missed or solver.may_refine:
            state.stage = Refining(triplets)
        elif state.iterations >= _MOST_ITERATIONS:
            return Finished(triplets, STALLED)
        else:
            size = max(len(triplets), len(stage.subspace.locked) + stage.subspace.V.shape[1])
            state.stage = Iterating(
                _subspace_from(problem, solver, triplets, _grown(size), supervisor), triplets
            )
            state.miss_probability = None
        del stage, known, V, triplets
    return refine(problem, supervisor)


def _first_stage(
    problem: Problem, solver: Solver, size: int, supervisor: Supervisor, guess: Triplets | None
) -> Iterating | Checking:
    start = Triplets.none(problem.operator)
    if guess is not None:
        start = guess.select(guess.reaching(*solver.projector.values, problem.norm))
    stage = Iterating(
        _subspace_from(problem, solver, start, max(size, len(start)), supervisor), start
    )
    return (
        _checking(problem, solver, stage)
        if len(start) and problem.converged(start).all()
        else stage
    )


def _grown(size: int) -> int:
    return size + max(size // 2, BLOCK)


def _subspace_from(
    problem: Problem, solver: Solver, triplets: Triplets, size: int, supervisor: Supervisor
) -> Subspace:
    """The unconverged triplets, with random vectors to make up `size`; the others are locked."""
    level = max(_LOCKING_SHARE * problem.tol, _ROUNDING_LEVEL) * problem.norm
    lock = (triplets.residuals <= level) & (not solver.as_printed)
    active = triplets.select(~lock)
    missing = min(size, problem.operator.columns.size) - len(triplets)
    V, U = active.V, active.U if solver.is_two_sided else None
    if missing > 0:
        operator = problem.operator
        right = operator.random_right(missing, *supervisor.new_key())
        project_out(operator.comm, right, triplets.V)
        V = join(V, tsqr(operator.comm, right)[0])
        if U is not None:
            U = join(
                U, tsqr(operator.comm, operator.random_left(missing, *supervisor.new_key()))[0]
            )
    if U is not None:
        V, U = V / np.sqrt(2), U / np.sqrt(2)
    return Subspace(V, U, triplets.select(lock))


def _next_subspace(
    problem: Problem,
    solver: Solver,
    stage: Iterating,
    Q: np.ndarray,
    R: np.ndarray,
    is_size_given: bool,
    supervisor: Supervisor,
) -> Subspace:
    """A larger one if this is too small; else the Ritz vectors, or as printed the block Q."""
    triplets, progress = stage.triplets, stage.subspace.progress
    least_gain = on_root(problem.operator.comm, np.linalg.svd, R, False, False)[-1]
    ratio = _HOPELESS_RATIO if is_size_given else _SLOW_RATIO
    tests.note_progress(problem, solver, progress, triplets, supervisor.state.iterations <= 2)
    crowded = tests.is_stuck(progress) and not tests.at_rounding_level(problem, solver, triplets)
    too_small = least_gain > ratio * solver.least_gain or crowded
    if too_small and len(triplets) < problem.operator.columns.size:
        return _subspace_from(problem, solver, triplets, _grown(len(triplets)), supervisor)
    if solver.as_printed:
        V, U = problem.operator.split(Q) if solver.is_two_sided else (Q, None)
        return Subspace(V, U, stage.subspace.locked, progress)
    subspace = _subspace_from(problem, solver, triplets, len(triplets), supervisor)
    subspace.progress = progress
    return subspace


def _checking(problem: Problem, solver: Solver, stage: Iterating) -> Checking:
    known = stage.triplets.select(tests.lockable(problem, solver, stage.triplets))
    return Checking(stage.subspace, known)
