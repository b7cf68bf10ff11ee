"""Full accuracy for triplets whose right vectors span a converged subspace.

u = Av/σ magnifies the errors of v by ‖A‖/σ, and what matters of that lies along large singular
values. There AᴴA has a cheap polynomial inverse q, so with P the projector off V,

    u ← u − A q(AᴴA) P (Aᴴu − σv)        v ← v − q(AᴴA) P (AᴴAv − σ²v)

removes it. The residuals come from A itself, so this is iterative refinement: q may be rough,
may use a stored AᴴA, and runs on the short side. Inside the window nothing is amplified.
"""

import numpy as np

from ..linalg.blocks import column_norms, join, project_out, take
from ..linalg.ritz import Triplets, measured, one_sided_fast, two_sided
from ..linalg.tsqr import orthonormalise
from ..maps.series import apply_series
from ..petsc.events import phase
from .job import Job
from .state import CONVERGED, STALLED, Finished, Refining

_MOST_SWEEPS = 8
_STRONGEST_ATTENUATION = 1e-9  # rounding in q leaves about this much for the next sweep
_WIDEST_EDGE = 2.0


def extract(job: Job, V: np.ndarray) -> Triplets:
    """Rayleigh–Ritz on the right vectors that a search found."""
    lowest, highest = job.part.search.values
    return one_sided_fast(job.operator, V, lowest * (lowest > 0.01 * job.plan.bound), highest)


def refine(job: Job) -> Finished:
    """Improve the state's triplets, which must hold all of the search window."""
    state = job.state.stage
    if not isinstance(state, Refining):
        raise TypeError(f"a slice cannot be refined from the stage {type(state).__name__}")
    while True:
        triplets = state.triplets
        # The guards below the interval would spoil their neighbours in a projection.
        relevant = triplets.s - triplets.error_bars(job.plan.norm) <= job.part.b
        if job.converged(triplets)[job.wanted(triplets)].all():
            return Finished(triplets, CONVERGED)
        if state.sweeps >= _MOST_SWEEPS:
            return Finished(triplets, STALLED)
        poor = relevant & (triplets.residuals > 0.7 * job.allowed_residual)
        edges = _edges(job, triplets.s, state.sweeps)
        with phase("Refine"):
            hopeless = ~job.converged(triplets) & job.wanted(triplets) & (edges > _WIDEST_EDGE)
            if hopeless.any() and state.sweeps % 3 == 0:
                state.triplets = _polished(job, triplets)
            elif (poor := poor & (edges <= _WIDEST_EDGE)).any():
                state.triplets = _corrected(job, triplets, poor, edges, state.sweeps)
            else:
                state.triplets = _projected(job, triplets, 0)
        state.sweeps += 1
        job.record_triplets("refine", state.triplets, job.wanted(state.triplets))


def _edges(job: Job, s: np.ndarray, sweeps: int) -> np.ndarray:
    """The angle above which each triplet's errors are removed.

    Errors along values of a few σ are hardly magnified. A window from zero holds all below its end.
    """
    phi, reach = job.part.search, 8.0 if sweeps < 2 else 2.5
    known = min(phi.high, _WIDEST_EDGE) if phi.low == 0 else phi.low
    edges = phi.map.angle(reach * s)
    edges[(edges > _WIDEST_EDGE) & (s < 0.3 * job.plan.bound)] = _WIDEST_EDGE
    return np.maximum(edges, known)


def _polished(job: Job, triplets: Triplets) -> Triplets:
    """One more pass through the filter, for values too large to correct."""
    filtered = job.filtered(job.part.search, triplets.V)
    return extract(job, orthonormalise(job.operator.comm, filtered)[0])


def _projected(job: Job, triplets: Triplets, first: int) -> Triplets:
    """Rayleigh–Ritz on the columns from `first` on, in place, and all residuals anew."""
    operator, s, U, V = job.operator, triplets.s.copy(), triplets.U, triplets.V
    if first < len(s):
        for block in (U, V):
            for _ in range(2 if first else 1):
                project_out(operator.comm, block[:, first:], block[:, :first])
                block[:, first:] = orthonormalise(operator.comm, block[:, first:])[0]
        s[first:] = two_sided(operator, U[:, first:], V[:, first:]).s
    return measured(operator, s, U, V).select(np.argsort(-s, kind="stable"))


def _corrected(
    job: Job, triplets: Triplets, poor: np.ndarray, edges: np.ndarray, sweeps: int
) -> Triplets:
    operator, comm, bound = job.operator, job.operator.comm, job.plan.bound
    map = job.part.search.map
    s, U, V, goal = triplets.s, triplets.U, triplets.V, 0.3 * job.allowed_residual
    lefts = np.flatnonzero(poor & (triplets.backward > goal))
    rights = np.flatnonzero(poor & (triplets.forward > goal))
    # A u that is all error may lack the true vector altogether, as for an exact zero.
    lost = triplets.backward > 0.03 * map.value(edges)

    def left_vectors(index: np.ndarray) -> np.ndarray:
        block, seeded = take(U, index), lost[index]
        key = job.settings.seed, job.index, sweeps, int(index[0]), 0
        block[:, seeded] += operator.random_left(int(seeded.sum()), *key) * (
            0.02 / operator.rows.size**0.5
        )
        return block

    left_parts = [lefts[part] for part in operator.panels(len(lefts))]
    errors = join(
        *(operator.adjoint(left_vectors(i)) - take(V, i) * s[i] for i in left_parts),
        operator.cross(take(V, rights)) - take(V, rights) * s[rights] ** 2,
    )
    sizes = np.concatenate([triplets.backward[lefts], triplets.forward[rights]])
    # Small errors of u are orthogonal to V already, up to rounding that q cannot make large.
    rough = np.append(sizes[: len(lefts)] > 1e-11 * bound, True)
    deflated = slice(int(rough.argmax()), None)
    for _ in range(2):
        project_out(comm, errors[:, deflated], V)

    attenuations = np.clip(0.3 * goal / sizes, _STRONGEST_ATTENUATION, 0.1)
    limits = edges[np.concatenate([lefts, rights])]
    series = [
        map.inverse_series(limits[part].min(), attenuations[part].min())
        for part in operator.panels(len(sizes))
    ]
    steps = apply_series(operator, map, series, errors, job.watch)
    del errors
    project_out(comm, steps[:, deflated], V)

    changes = np.where(lost & poor, 1.0, 0.0)
    changes[rights] += column_norms(comm, steps[:, len(lefts) :])
    V[:, rights] -= steps[:, len(lefts) :]
    for index, part in zip(left_parts, operator.panels(len(lefts)), strict=True):
        correction = operator.apply(steps[:, part])
        changes[index] += column_norms(comm, correction)
        U[:, index] = left_vectors(index) - correction
    del steps
    # Corrections are orthogonal to the bases, so small ones leave them orthonormal.
    large = np.append(changes > 1e-8, True)
    return _projected(job, triplets, int(large.argmax()) if sweeps < 3 else 0)
