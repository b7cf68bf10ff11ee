"""Full accuracy for triplets whose right vectors span a converged subspace.

u = Av/σ magnifies the errors of v by ‖A‖/σ, and what matters of that lies along large singular
values. There the map has a cheap approximate inverse q of AᴴA, so with P the projector off V,

    u ← u − A q P (Aᴴu − σv)        v ← v − q P (AᴴAv − σ²v)

removes it. The residuals come from A itself, so this is iterative refinement: q may be rough,
may use a stored or factorised AᴴA, and runs on the short side.
"""

from typing import Any

import numpy as np

from ..linalg.blocks import column_norms, join, permute, project_out, take
from ..linalg.ritz import Triplets, hermitian, measured, one_sided, one_sided_fast, two_sided
from ..linalg.tsqr import orthonormalise
from ..maps.base import Correction
from ..maps.filters import Filter
from ..petsc.events import phase
from .job import Job
from .refocus import prepare_refinement
from .state import CONVERGED, STALLED, Finished, Refining

_MOST_SWEEPS = 8
_STRONGEST_ATTENUATION = 1e-9  # rounding in q leaves about this much for the next sweep
_WIDEST_EDGE = 0.84  # of ‖A‖; a polynomial q for less of the spectrum would be poor
_LARGEST_CORRECTED = 0.3  # of ‖A‖
_NOT_INVARIANT = 1e3  # times the tolerance: a residual that only a missing partner −λ explains
_FIRST_REACH, _LATER_REACH = 8.0, 2.5  # times σ: errors along lower values are hardly magnified
_AMPLIFIABLE, _ORTHOGONAL_CHANGE = 1e-11, 1e-8


def extract(job: Job, V: np.ndarray) -> Triplets:
    """Rayleigh–Ritz on the right vectors that a search found, which it overwrites."""
    if job.plan.is_hermitian and V.shape[1]:
        triplets = hermitian(job.operator, V)
        if triplets.residuals.max() <= _NOT_INVARIANT * job.allowed_residual:
            return triplets
        return one_sided(job.operator, triplets.V)
    lowest, highest = job.filter.values
    is_alike = lowest > 0.01 * job.plan.bound
    if not isinstance(job.filter, Filter) and highest >= job.plan.bound:
        # With every larger value in V, the cross product loses (σ₁/σ)² in the orthogonality of U.
        return one_sided_fast(job.operator, V, lowest, highest, job.plan.tol)
    return one_sided_fast(job.operator, V, lowest * is_alike, highest, 0.0)


def refine(job: Job) -> Finished:
    """Improve the state's triplets, which must hold all of the search window."""
    state = job.state.stage
    if not isinstance(state, Refining):
        raise TypeError(f"a slice cannot be refined from the stage {type(state).__name__}")
    while not job.converged(triplets := state.triplets)[job.wanted(triplets)].all():
        if state.sweeps >= _MOST_SWEEPS:
            return Finished(triplets, STALLED)
        prepare_refinement(job)
        job.release_memory()
        # The guards below the interval would spoil their neighbours in a projection.
        relevant = triplets.s - triplets.error_bars(job.plan.norm) <= job.top(triplets)
        poor = relevant & (triplets.residuals > 0.7 * job.allowed_residual)
        edges = _edges(job, triplets.s, state.sweeps)
        hopeless = ~job.converged(triplets) & job.wanted(triplets) & np.isinf(edges)
        with phase("Refine"):
            if hopeless.any() and state.sweeps % 3 == 0:
                state.triplets = _polished(job, triplets)
            elif not (poor := poor & np.isfinite(edges)).any():
                state.triplets = _projected(job, triplets, 0)
            elif job.filter.map.correction is Correction.NEWTON:
                state.triplets = _newton_step(job, triplets, np.flatnonzero(poor))
            else:
                state.triplets = _corrected(job, triplets, poor, edges, state.sweeps)
        state.sweeps += 1
        job.record_triplets("refine", state.triplets, job.wanted(state.triplets))
    return Finished(triplets, CONVERGED)


def _edges(job: Job, s: np.ndarray, sweeps: int) -> np.ndarray:
    """The value above which each triplet's errors are removed; infinite if they cannot be."""
    phi, bound, (lowest, highest) = job.filter, job.plan.bound, job.filter.values
    holds_all_above = not isinstance(phi, Filter) and lowest > 0 and highest >= bound
    if phi.map.correction is Correction.NONE or (holds_all_above and not phi.map.is_factored):
        return np.full(len(s), np.inf)
    if phi.map.is_factored:
        return np.full(len(s), highest)
    edges = (_FIRST_REACH if sweeps < 2 else _LATER_REACH) * s
    edges[(edges > _WIDEST_EDGE * bound) & (s < _LARGEST_CORRECTED * bound)] = _WIDEST_EDGE * bound
    # A window from zero holds all below its end.
    edges = np.maximum(edges, lowest or min(highest, _WIDEST_EDGE * bound))
    return np.where(edges > _WIDEST_EDGE * bound, np.inf, edges)


def _polished(job: Job, triplets: Triplets) -> Triplets:
    """One more pass through the filter, for values that cannot be corrected."""
    phi = job.filter
    if isinstance(phi, Filter):
        return extract(job, orthonormalise(job.operator.comm, job.filtered(phi, triplets.V))[0])
    # In the order of the gains, so that QR takes the magnified errors out of the later columns.
    V = take(triplets.V, np.argsort(-phi.gain_at(triplets.s), kind="stable"))
    V = orthonormalise(job.operator.comm, job.filtered(phi, V))[0]
    return extract(job, V) if job.plan.is_hermitian else one_sided(job.operator, V)


def _projected(job: Job, triplets: Triplets, first: int, changed: Any = False) -> Triplets:
    """Rayleigh–Ritz on the columns from `first` on, in place; others may have `changed`."""
    operator, s, U, V = job.operator, triplets.s.copy(), triplets.U, triplets.V
    forward, backward = triplets.forward.copy(), triplets.backward.copy()
    if job.plan.is_hermitian:  # the projection below would mix the vectors of λ and −λ
        signed = hermitian(operator, orthonormalise(operator.comm, V.copy(order="F"))[0])
        if (
            job.converged(signed)[job.wanted(signed)].all()
            and signed.residuals.max() <= _NOT_INVARIANT * job.allowed_residual
        ):
            return signed
    if first < len(s):
        for block in (U, V):
            for _ in range(2 if first else 1):
                project_out(operator.comm, block[:, first:], block[:, :first])
                block[:, first:] = orthonormalise(operator.comm, block[:, first:])[0]
        new = two_sided(operator, U[:, first:], V[:, first:])
        s[first:], forward[first:], backward[first:] = new.s, new.forward, new.backward
    stale = np.flatnonzero(changed & (np.arange(len(s)) < first))
    for index in (stale[part] for part in operator.panels(len(stale))):
        new = measured(operator, s[index], take(U, index), take(V, index))
        forward[index], backward[index] = new.forward, new.backward
    order = np.argsort(-s, kind="stable")
    return Triplets(s[order], permute(U, order), permute(V, order), forward[order], backward[order])


def _newton_step(job: Job, triplets: Triplets, poor: np.ndarray) -> Triplets:
    """With q near (AᴴA − σ²)⁻¹, and r = Av − σu: δv = qP(Aᴴr + σ(Aᴴu − σv)), δu = (Aδv − r)/σ."""
    operator, s = job.operator, triplets.s[poor]
    U, V = take(triplets.U, poor), take(triplets.V, poor)
    forward = operator.apply(V) - U * s
    errors = np.asfortranarray(operator.adjoint(forward) + (operator.adjoint(U) - V * s) * s)

    def deflate(block: np.ndarray) -> None:
        project_out(operator.comm, block, triplets.V)

    deflate(errors)
    steps = job.filter.map.inverse(operator, errors, s, s, deflate, job.watch)
    triplets.V[:, poor] -= steps
    triplets.U[:, poor] -= (operator.apply(steps) - forward) / np.maximum(s, job.allowed_residual)
    return _projected(job, triplets, 0)


def _corrected(
    job: Job, triplets: Triplets, poor: np.ndarray, edges: np.ndarray, sweeps: int
) -> Triplets:
    operator, comm, map = job.operator, job.operator.comm, job.filter.map
    s, U, V, goal = triplets.s, triplets.U, triplets.V, 0.3 * job.allowed_residual
    lefts = np.flatnonzero(poor & (triplets.backward > goal))
    rights = np.flatnonzero(poor & (triplets.forward > goal))
    # A u that is all error may lack the true vector altogether, as for an exact zero.
    # The random part that it then gets leaves a residual in proportion to σ.
    is_zero = s <= 10 * job.allowed_residual
    lost = is_zero & (triplets.backward > goal) & (sweeps == 0)
    if not map.is_factored:
        lost = triplets.backward > np.where(is_zero, 0.03 * edges, 0.1 * job.plan.norm)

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
    # Small errors of u are orthogonal to V already, up to rounding that no polynomial makes large.
    rough = np.append(sizes[: len(lefts)] > _AMPLIFIABLE * job.plan.bound, True)
    deflated = slice(0 if map.is_factored else int(rough.argmax()), None)

    def deflate(block: np.ndarray) -> None:
        project_out(comm, block[:, deflated], V)

    for _ in range(2):
        deflate(errors)
    attenuations = np.clip(0.3 * goal / sizes, _STRONGEST_ATTENUATION, 0.1)
    limits = edges[np.concatenate([lefts, rights])]
    if map.is_factored and not sweeps:  # at first the residuals come from values near ‖A‖
        attenuations *= job.plan.bound / limits
    job.release_memory()
    steps = map.inverse(operator, errors, limits, attenuations, deflate, job.watch)
    del errors
    job.release_memory()

    changes = np.where(lost & poor, 1.0, 0.0)
    changes[rights] += column_norms(comm, steps[:, len(lefts) :])
    V[:, rights] -= steps[:, len(lefts) :]
    for index, part in zip(left_parts, operator.panels(len(lefts)), strict=True):
        correction = operator.apply(steps[:, part])
        changes[index] += column_norms(comm, correction)
        U[:, index] = np.subtract(left_vectors(index), correction, out=correction)
        del correction
    del steps
    job.release_memory()
    # Corrections are orthogonal to the bases, so small ones leave them orthonormal.
    large = np.append(changes > _ORTHOGONAL_CHANGE, True)
    return _projected(job, triplets, int(large.argmax()) if sweeps < 3 else 0, poor)
