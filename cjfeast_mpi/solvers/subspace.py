"""The methods `augmented` and `cross`: the paper's subspace iteration, run to a complete answer.

Reference: Z. Jia and K. Zhang, the augmented-matrix CJ-FEAST SVD solver.
"""

import numpy as np

from ..constants import BLOCK
from ..linalg.blocks import join
from ..linalg.ritz import Triplets, one_sided
from ..linalg.tsqr import tsqr
from ..parallel.collective import on_root
from . import ritz_tests as tests
from .job import Job
from .krylov import complement
from .paper import Solver
from .refine import extract, refine
from .refocus import prepare_filter
from .search import new_search, search
from .state import CONVERGED, STALLED, Finished, Iterating, Probing, Refining, Subspace

_MOST_ITERATIONS = 300
# Of the window's least gain, the least in the subspace that makes it too small: for one that the
# planner chose, and for the caller's, which grows only when it cannot work.
_SLOW_RATIO, _HOPELESS_RATIO = 0.25, 0.99
# Locking leaves room to spare, since projections mix the errors of close values.
_LOCKING_SHARE, _ROUNDING_LEVEL = 0.05, 3e-15


def solve_subspace(job: Job, guess: Triplets | None) -> Finished:
    """Go on from wherever the job's state stands.

    An iteration is Q ← orth(φ(X) Q) and a Rayleigh–Ritz projection; `paper.py` has its steps as
    the paper numbers them. With the gains γ₁ ≥ γ₂ ≥ … of φ and p columns, the residual of triplet
    i falls by γ_{p+1}/γ_i in each.
    """
    state = job.state
    if state.stage is None:
        prepare_filter(job)
    solver = Solver.of(job)
    if state.stage is None:
        state.stage = _first_stage(job, solver, guess)
    while isinstance(state.stage, Iterating | Probing):
        # Iterate until all that is left unconverged in the interval is spurious.
        while isinstance(stage := state.stage, Iterating) and stage.subspace.V.shape[1]:
            if not stage.is_screening:
                if reason := job.limit_reached():
                    return Finished(stage.triplets, reason)
                stage.triplets = Triplets.none(job.operator)  # frees them for the filter pass
                stage.triplets, Q, R = solver.iterate(job, stage.subspace)
                state.iterations += 1
                inside = tests.inside(job, stage.triplets)
                tests.clean_beside_spurious(job, solver, stage.triplets)
                job.record_triplets("subspace", stage.triplets, inside)
                stage.subspace = _next_subspace(job, solver, stage, Q, R)
                del Q

                pending = tests.pending(job, solver, stage.triplets)
                if not pending.any() and (inside.any() or state.iterations > 1):
                    break
                suspects = tests.suspects(job, stage.triplets)
                stage.is_screening = state.iterations > 1 and bool(suspects[pending].all())
            if stage.is_screening and tests.pending_are_spurious(job, solver, stage.triplets):
                break
            stage.is_screening = False
            if tests.is_stuck(stage.subspace.progress) or state.iterations >= _MOST_ITERATIONS:
                if not solver.may_refine:
                    return Finished(stage.triplets, STALLED)
                break

        # Probe for values that the subspace has missed.
        state.stage = stage = (
            _probing(job, solver, stage) if isinstance(stage, Iterating) else stage
        )
        if reason := search(job, stage.search, counts_iterations=False):
            return Finished(stage.triplets, reason)
        known, V = stage.triplets, stage.search.locked
        missed = job.wanted(one_sided(job.operator, V[:, len(known) :].copy(order="F"))).any()
        if not missed and job.converged(known)[job.wanted(known)].all():
            return Finished(known, CONVERGED)

        # Take them in: by refinement where that is allowed, else in a larger subspace.
        triplets = extract(job, V)
        if not missed or solver.may_refine:
            state.stage = Refining(triplets)
        elif state.iterations >= _MOST_ITERATIONS:
            return Finished(triplets, STALLED)
        else:
            size = max(len(triplets), len(stage.subspace.locked) + stage.subspace.V.shape[1])
            state.stage = Iterating(_subspace_from(job, solver, triplets, _grown(size)), triplets)
            state.miss_probability = None
        del stage, known, V, triplets
    return refine(job)


def _first_stage(job: Job, solver: Solver, guess: Triplets | None) -> Iterating | Probing:
    start = Triplets.none(job.operator)
    if guess is not None:
        start = guess.select(guess.reaching(*solver.projector.values, job.plan.norm))
    stage = Iterating(_subspace_from(job, solver, start, max(job.part.subspace, len(start))), start)
    return _probing(job, solver, stage) if len(start) and job.converged(start).all() else stage


def _grown(size: int) -> int:
    return size + max(size // 2, BLOCK)


def _subspace_from(job: Job, solver: Solver, triplets: Triplets, size: int) -> Subspace:
    """The unconverged triplets, with random vectors to make up `size`; the others are locked."""
    level = max(_LOCKING_SHARE * job.plan.tol, _ROUNDING_LEVEL) * job.plan.norm
    lock = (triplets.residuals <= level) & (not job.settings.as_printed)
    active = triplets.select(~lock)
    missing = min(size, job.operator.columns.size) - len(triplets)
    V, U = active.V, active.U if solver.is_two_sided else None
    if missing > 0:
        V = join(V, complement(job, job.random_right(missing), [triplets.V])[0])
        U = U if U is None else join(U, tsqr(job.operator.comm, job.random_left(missing))[0])
    if U is not None:
        V, U = V / np.sqrt(2), U / np.sqrt(2)
    return Subspace(V, U, triplets.select(lock))


def _next_subspace(
    job: Job, solver: Solver, stage: Iterating, Q: np.ndarray, R: np.ndarray
) -> Subspace:
    """A larger one if this is too small; else the Ritz vectors, or as printed the block Q."""
    triplets, progress = stage.triplets, stage.subspace.progress
    least_gain = on_root(job.operator.comm, np.linalg.svd, R, False, False)[-1]
    ratio = _HOPELESS_RATIO if job.settings.subspace else _SLOW_RATIO
    tests.note_progress(job, solver, progress, triplets)
    crowded = tests.is_stuck(progress) and not tests.at_rounding_level(job, solver, triplets)
    too_small = least_gain > ratio * solver.least_gain or crowded
    if too_small and len(triplets) < job.operator.columns.size:
        return _subspace_from(job, solver, triplets, _grown(len(triplets)))
    if job.settings.as_printed:
        V, U = job.operator.split(Q) if solver.is_two_sided else (Q, None)
        return Subspace(V, U, stage.subspace.locked, progress)
    subspace = _subspace_from(job, solver, triplets, len(triplets))
    subspace.progress = progress
    return subspace


def _probing(job: Job, solver: Solver, stage: Iterating) -> Probing:
    known = stage.triplets.select(tests.lockable(job, solver, stage.triplets))
    stage.triplets = known
    return Probing(stage.subspace, known, new_search(job, known.V, known.s))
