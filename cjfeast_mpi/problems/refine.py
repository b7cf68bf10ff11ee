"""Full accuracy for triplets whose right vectors span a converged subspace.

u = Av/σ magnifies the errors of v by ‖A‖/σ, and what matters of that lies along large singular
values. There the map has a cheap approximate inverse q of AᴴA, so with P the projector off V,

    u ← u − A q P (Aᴴu − σv)        v ← v − q P (AᴴAv − σ²v)

removes it. The residuals come from A itself, so this is iterative refinement: q may be rough,
may use a stored or factorised AᴴA, and runs on the short side.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.blocks import column_dots, join, permute, project_out, take
from ..linalg.tsqr import orthonormalise
from ..maps.base import Correction, SpectralMap
from ..maps.filters import Filter
from ..maps.interior import InteriorMap
from ..maps.peaks import AnyFilter, filtered
from ..maps.series import Watch
from ..petsc.events import phase
from .ritz import Triplets, measured, two_sided
from .svd import Problem

MOST_SWEEPS = 8
_STRONGEST_ATTENUATION = 1e-9  # rounding in q leaves about this much for the next sweep
_WIDEST_EDGE = 0.84  # of ‖A‖; a polynomial q for less of the spectrum would be poor
_LARGEST_CORRECTED = 0.3  # of ‖A‖
_FIRST_REACH, _LATER_REACH = 8.0, 2.5  # times σ: errors along lower values are hardly magnified
_AMPLIFIABLE, _ORTHOGONAL_CHANGE = 1e-11, 1e-8
_TINY = 1e-150


def refined(
    problem: Problem, phi: AnyFilter, triplets: Triplets, key: tuple[int, ...], watch: Watch | None
) -> Triplets:
    """One sweep over triplets that hold all of the filter's window. `key` ends with its number."""
    problem.operator.release_memory()
    if not problem.has_left_vectors:  # and so nothing has magnified the errors of v
        with phase("Refine"):
            return _polished(problem, phi, triplets, watch)
    sweeps, wanted = key[-1], problem.wanted(triplets)
    # The values above the wanted ones would spoil their neighbours in a projection.
    relevant = triplets.s - triplets.error_bars(problem.norm) <= triplets.s[wanted].max()
    poor = relevant & (triplets.residuals > 0.7 * problem.allowed_residual)
    edges = _edges(phi, triplets.s, sweeps)
    hopeless = ~problem.converged(triplets) & wanted & np.isinf(edges)
    with phase("Refine"):
        if hopeless.any() and sweeps % 3 == 0:
            return _polished(problem, phi, triplets, watch)
        if not (poor := poor & np.isfinite(edges)).any():
            return _projected(problem, triplets, 0)
        if isinstance(phi.map, InteriorMap) and phi.values[0] == 0:
            # A window that has spread to zero is refined as one from zero.
            phi = replace(phi, map=phi.map.from_zero(phi.values[1]))
        if phi.map.correction is Correction.NEWTON:
            return _newton_step(problem, phi.map, triplets, np.flatnonzero(poor), watch)
        return _corrected(problem, phi.map, triplets, poor, edges, key, watch)


def _edges(phi: AnyFilter, s: np.ndarray, sweeps: int) -> np.ndarray:
    """The value above which each triplet's errors are removed; infinite if they cannot be."""
    bound, (lowest, highest) = phi.map.bound, phi.values
    holds_all_above = not isinstance(phi, Filter) and phi.side > 0
    if phi.map.correction is Correction.NONE or holds_all_above:
        return np.full(len(s), np.inf)
    if phi.map.is_factored:
        return np.full(len(s), highest)
    edges = (_FIRST_REACH if sweeps < 2 else _LATER_REACH) * s
    edges[(edges > _WIDEST_EDGE * bound) & (s < _LARGEST_CORRECTED * bound)] = _WIDEST_EDGE * bound
    # A window from zero holds all below its end.
    edges = np.maximum(edges, lowest or min(highest, _WIDEST_EDGE * bound))
    return np.where(edges > _WIDEST_EDGE * bound, np.inf, edges)


def _polished(
    problem: Problem, phi: AnyFilter, triplets: Triplets, watch: Watch | None
) -> Triplets:
    """One more pass through the filter, for values that cannot be corrected."""
    operator, V = problem.operator, triplets.V
    if not phi.map.is_factored and (isinstance(phi, Filter) or not phi.side):
        _remove_far_side(problem, phi, triplets, watch)
    if not isinstance(phi, Filter):
        # In the order of the gains, so that QR takes the magnified errors out of the later columns.
        V = take(V, np.argsort(-phi.gain_at(triplets.s), kind="stable"))
    if count := int(phi.map.is_outlier(triplets.s).sum()):
        outliers, rest = V[:, :count], V[:, count:]
        rest = filtered(phi, phi.map.without(operator, outliers), rest, watch)
        image = join(phi.map.apply(operator, outliers), rest)
    else:
        image = filtered(phi, operator, V, watch)
    return problem.extract(operator.column_metric.orthonormalise(image)[0])


def _remove_far_side(
    problem: Problem, phi: AnyFilter, triplets: Triplets, watch: Watch | None
) -> None:
    """Take out of v, in place, its error along values of equal gain beyond the filter's peak.

    No pass through the filter can, but the residual r = (H − θ)v shows that error, for H = AᴴA or
    an eigenproblem's operator. So with w = φ(Pr), v ← v − αw for the α that leaves the least of r.
    """
    operator, metric = problem.operator, problem.operator.column_metric
    H = operator.cross if problem.has_left_vectors else operator.apply
    rest = phi.map.clear_of_outliers(operator, triplets.V, triplets.s)

    poor = np.flatnonzero(problem.wanted(triplets) & ~problem.converged(triplets))
    for index in (poor[part] for part in operator.panels(len(poor))):
        V = take(triplets.V, index)
        R = H(V)
        R -= V * (thetas := metric.dots(V, R))
        metric.project_out(R, triplets.V)
        W = filtered(phi, rest, R / np.maximum(metric.norms(R), _TINY), watch)
        change = H(W) - W * thetas
        sizes = metric.dots(change, change)
        W *= np.divide(metric.dots(change, R), sizes, 0 * sizes, where=sizes > 0)
        triplets.V[:, index] -= W * (metric.norms(W) < _ORTHOGONAL_CHANGE)


def _projected(problem: Problem, triplets: Triplets, first: int, changed: Any = False) -> Triplets:
    """Rayleigh–Ritz on the columns from `first` on, in place; others may have `changed`."""
    operator, s, U, V = problem.operator, triplets.s.copy(), triplets.U, triplets.V
    forward, backward = triplets.forward.copy(), triplets.backward.copy()
    if problem.is_hermitian and first < len(s):  # a two-sided projection would mix λ and −λ
        signed = problem.signed(orthonormalise(operator.comm, V.copy(order="F"))[0])
        if signed and problem.is_solved_by(signed):
            return signed
    if first < len(s):
        for metric, block in problem.sides(triplets):
            for _ in range(2 if first else 1):
                metric.project_out(block[:, first:], block[:, :first])
                block[:, first:] = metric.orthonormalise(block[:, first:])[0]
        new = two_sided(operator, U[:, first:], V[:, first:])
        s[first:], forward[first:], backward[first:] = new.s, new.forward, new.backward
    stale = np.flatnonzero(changed & (np.arange(len(s)) < first))
    for index in (stale[part] for part in operator.panels(len(stale))):
        new = measured(operator, s[index], take(U, index), take(V, index))
        forward[index], backward[index] = new.forward, new.backward
    order = np.argsort(-s, kind="stable")
    return Triplets(s[order], permute(U, order), permute(V, order), forward[order], backward[order])


def _newton_step(
    problem: Problem, map: SpectralMap, triplets: Triplets, poor: np.ndarray, watch: Watch | None
) -> Triplets:
    """With q near (AᴴA − σ²)⁻¹, and r = Av − σu: δv = qP(Aᴴr + σ(Aᴴu − σv)), δu = (Aδv − r)/σ."""
    operator, s = problem.operator, triplets.s[poor]
    U, V = take(triplets.U, poor), take(triplets.V, poor)
    forward = operator.apply(V) - U * s
    errors = np.asfortranarray(operator.adjoint(forward) + (operator.adjoint(U) - V * s) * s)

    def deflate(block: np.ndarray) -> None:
        project_out(operator.comm, block, triplets.V)

    deflate(errors)
    steps = map.inverse(operator, errors, s, s, deflate, watch)
    triplets.V[:, poor] -= steps
    triplets.U[:, poor] -= (operator.apply(steps) - forward) / np.maximum(
        s, problem.allowed_residual
    )
    return _projected(problem, triplets, 0)


def _corrected(
    problem: Problem,
    map: SpectralMap,
    triplets: Triplets,
    poor: np.ndarray,
    edges: np.ndarray,
    key: tuple[int, ...],
    watch: Watch | None,
) -> Triplets:
    operator, comm, sweeps = problem.operator, problem.operator.comm, key[-1]
    s, U, V, goal = triplets.s, triplets.U, triplets.V, 0.3 * problem.allowed_residual
    # Where u = ±v, the correction of v serves both.
    is_signed = (triplets.forward == triplets.backward) & (problem.is_hermitian and not sweeps)
    lefts = np.flatnonzero(poor & (triplets.backward > goal) & ~is_signed)
    rights = np.flatnonzero(poor & (triplets.forward > goal))
    # A u that is all error may lack the true vector altogether, as for an exact zero.
    # The random part that it then gets leaves a residual in proportion to σ.
    is_zero = s <= 10 * problem.allowed_residual
    lost = is_zero & (triplets.backward > 10 * problem.allowed_residual) & (sweeps == 0)
    if not map.is_factored:
        lost = triplets.backward > np.where(is_zero, 0.03 * edges, 0.1 * problem.norm)

    def left_vectors(index: np.ndarray) -> np.ndarray:
        block, seeded = take(U, index), lost[index]
        block[:, seeded] += operator.random_left(int(seeded.sum()), *key, int(index[0]), 0) * (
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
    rough = np.append(sizes[: len(lefts)] > _AMPLIFIABLE * map.bound, True)
    deflated = slice(0 if map.is_factored else int(rough.argmax()), None)

    def deflate(block: np.ndarray) -> None:
        operator.column_metric.project_out(block[:, deflated], V)

    for _ in range(2):
        deflate(errors)
    attenuations = np.clip(0.3 * goal / sizes, _STRONGEST_ATTENUATION, 0.1)
    attenuations[: len(lefts)][lost[lefts]] = _STRONGEST_ATTENUATION  # little of a seed is left
    limits = edges[np.concatenate([lefts, rights])]
    if map.is_factored and not sweeps:  # at first the residuals come from values near ‖A‖
        attenuations *= map.bound / limits
    operator.release_memory()
    steps = map.inverse(operator, errors, limits, attenuations, deflate, watch)
    del errors
    operator.release_memory()

    changes = np.where(lost & poor, 1.0, 0.0)
    changes[rights] += operator.column_metric.norms(steps[:, len(lefts) :])
    V[:, rights] -= steps[:, len(lefts) :]
    if len(signed := rights[is_signed[rights]]):
        for index, sign in zip(signed, np.sign(column_dots(comm, U, V))[signed], strict=True):
            U[:, index] = sign * V[:, index]
    for index, part in zip(left_parts, operator.panels(len(lefts)), strict=True):
        correction = operator.apply(steps[:, part])
        changes[index] += operator.row_metric.norms(correction)
        U[:, index] = np.subtract(left_vectors(index), correction, out=correction)
        del correction
    del steps
    operator.release_memory()
    # Corrections are orthogonal to the bases, so small ones leave them orthonormal.
    large = np.append(changes > _ORTHOGONAL_CHANGE, True)
    return _projected(problem, triplets, int(large.argmax()) if sweeps < 3 else 0, poor)
