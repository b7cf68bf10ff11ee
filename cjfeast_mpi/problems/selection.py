"""A question in terms of a filter's gain: which eigenvectors of the filter answer it, how
accurately they are needed, and when a tie makes the rest of a multiple value needless.
"""

import numpy as np

from ..constants import EPSILON, SMALL_SHARE
from ..goals import Interval, Largest, Ranking
from ..krylov.search import Cut
from ..maps.filters import Filter
from ..maps.peaks import (
    AnyFilter,
    ChebyshevFilter,
    PeakFilter,
    PowerFilter,
    is_direct,
    least_gain_on,
)
from .svd import Problem

# The threshold lies a little below the least gain on the interval. Where a gain says little about
# its value, on a flat top or with a value on either side, the vectors near it mix, so it is lower.
_WIDE_MARGIN, _NARROW_MARGIN = 0.999, 1 - 1e-10
_FLAT_TOP = 0.9
_MIXING = 30
_TINY = 1e-100
_MOST_DAMPING = 100
_ALWAYS_RESOLVED = 30  # the ratio of gains that one round resolves, whatever the tolerance
_LOOSEST, _TIGHTEST = 1e-4, 1e-14  # errors that a vector may have when others are deflated by it
# Of ‖A‖: nearer than this, rounding in the gains hides which side a value is on.
_FINEST_TIE = 1e-12
_SINGLE_ROUNDING = 1e-7  # of a product in single precision, whose long sums are in double
_MOST_COPIES = 200  # that are found, under a finer tolerance, before settling for that


def estimates(problem: Problem, phi: PeakFilter, gains: np.ndarray) -> np.ndarray:
    """For each gain the value that has it; of two, the one that suits the goal less."""
    (lower, upper), goal = phi.sides(np.maximum(gains, 0.0)), problem.goal
    if phi.side or isinstance(goal, Interval):
        return lower
    return np.where(goal.distance(lower) > goal.distance(upper), lower, upper)


def interval_for(problem: Problem, values: np.ndarray) -> tuple[float, float]:
    """Where the answer lies, given that these values exist. For a count it only shrinks."""
    goal = problem.goal
    return goal.interval(values, problem.tie) if isinstance(goal, Ranking) else (goal.a, goal.b)


def cut_of(
    problem: Problem,
    phi: AnyFilter,
    gains: np.ndarray,
    bulk: float,
    known: np.ndarray,
    untied: tuple[float, float] | None,
    is_single: bool = False,
) -> Cut:
    """`known` are the locked values, and `untied` is what `beyond_a_tie` left to search."""
    goal, gains = problem.goal, np.maximum(gains, 0.0)
    if isinstance(phi, Filter):
        assert isinstance(goal, Interval)
        threshold, tol = _WIDE_MARGIN * phi.least_gain, _polynomial_tol(problem, goal.a)
        return Cut(threshold, int((gains >= threshold).sum()), tol * gains, 0 * gains)

    values = estimates(problem, phi, gains)
    if phi.side > 0:
        problem.norm = max(problem.norm, float(values[0]))
    a, b = untied or interval_for(problem, np.append(known, values))
    fewest, zero = 0, max(problem.allowed_residual / 2, _TINY)
    if isinstance(goal, Largest) and a < zero:
        # Below that all values tie with zero, and any vectors will do for them.
        a, fewest = zero, (goal.count or 0) + 1 - len(known)
    threshold = max(_threshold(problem, phi, a, b, is_exact=untied is not None), phi.floor)

    # The last level is that of a pair on the threshold itself.
    levels, lowest = np.append(gains, threshold), 0.0
    relative = _relative_tolerances(problem, phi, levels, a)
    if isinstance(phi, PowerFilter):
        # Rounding in a round is relative to its largest gain. The rest must wait for the next.
        rounding = _SINGLE_ROUNDING if is_single else 4 * EPSILON
        resolved = levels * np.maximum(relative / rounding, _ALWAYS_RESOLVED) >= gains[0]
        if not resolved[-1]:
            lowest = _NARROW_MARGIN * levels[resolved].min()
    if is_direct(phi):
        relative[:-1] *= _damping(gains, relative[:-1] * gains, bulk)
    elif isinstance(phi, ChebyshevFilter) and phi.map.is_signed and phi.side < 0:
        # That product leaves 1/gain of an error beyond the edge, and one before it costs little.
        near = _damping(gains, relative[:-1] * gains, bulk) * phi.map.bound / phi.edge
        relative[:-1] *= np.maximum(np.minimum(near, gains), 1.0)
    if phi.map.is_factored:
        deflatable = _LOOSEST * np.sqrt(threshold / np.maximum(levels, _TINY))
        relative = np.minimum(relative, np.maximum(deflatable, _TIGHTEST))
    is_partial, threshold = lowest > threshold, max(threshold, lowest)
    wanted = max(int((gains >= threshold).sum()), 0 if is_partial or phi.floor else fewest)
    return Cut(threshold, wanted, (relative * levels)[:-1], values, is_partial)


def _damping(gains: np.ndarray, tolerances: np.ndarray, bulk: float) -> np.ndarray:
    """Of each residual, by the one more product with the filter that locking takes.

    In a cluster the residual may lie along its unseen members, and then stays as it is.
    """
    steps = np.concatenate([[np.inf], gains[:-1] - gains[1:], [np.inf]])
    isolation = np.minimum(steps[:-1], steps[1:]) / (_MOST_DAMPING * tolerances + _TINY)
    return np.clip(np.minimum(gains / (1.5 * bulk + _TINY), isolation), 1, _MOST_DAMPING)


def _threshold(problem: Problem, phi: PeakFilter, a: float, b: float, is_exact: bool) -> float:
    padding = 0.0 if is_exact else 16 * EPSILON * problem.norm
    gain = least_gain_on(phi, max(a - padding, 0.0), b + padding)
    is_flat = phi.side < 0 and not is_direct(phi) and gain > _FLAT_TOP * phi.gain_at(0.0)
    is_factored_interval = phi.map.is_factored and isinstance(problem.goal, Interval)
    if not is_exact:
        gain *= _WIDE_MARGIN if is_flat or is_factored_interval or not phi.side else _NARROW_MARGIN
    return min(gain, phi.map.highest_threshold)


def _relative_tolerances(
    problem: Problem, phi: PeakFilter, levels: np.ndarray, a: float
) -> np.ndarray:
    """An error of v along a value σ' costs a triplet about max(σ, σ') in its residual."""
    allowed = max(problem.allowed_residual, _TINY)
    if phi.side > 0 and not phi.map.is_signed:  # where all errors lie along lower values
        values = phi.sides(levels)[1]
        relative = 0.7 * allowed / np.maximum(values, 1e-3 * allowed)
        return np.where(values < allowed, relative, np.minimum(relative, 10 * _LOOSEST))
    if is_direct(phi):  # the residual is that of the answer
        return np.minimum(0.5 * allowed / np.maximum(levels, allowed), 10 * _LOOSEST)
    if phi.map.is_factored:
        # One more application, which locking gets free, leaves errors near the threshold alone.
        lower, end = (float(side[0]) for side in phi.sides(levels[-1:]))
        if not phi.side:  # there they cost its width, times what values of equal gain mix
            end = min(end, _MIXING * (end - lower))
        return np.full(len(levels), min(0.2 * allowed / max(end, _TINY), _LOOSEST))
    return np.full(len(levels), _polynomial_tol(problem, a))


def _polynomial_tol(problem: Problem, lowest: float) -> float:
    """u = Av/σ magnifies v's error. Going further is cheaper than refining, up to a point."""
    if problem.is_hermitian:
        return 0.3 * problem.tol
    return 1.5 * problem.tol * max(lowest / (problem.norm or 1.0), SMALL_SHARE)


def beyond_a_tie(
    problem: Problem, phi: PeakFilter, values: np.ndarray
) -> tuple[tuple[float, float], float] | None:
    """If these values tie at a count's cut: where a value would beat the tie, and by how much.

    The interval is empty if none can, since the tie is on the target. None if they do not tie, or
    the filter cannot tell the tie from what is near it, so that all of that must be found.
    """
    goal, resolution = problem.goal, problem.allowed_residual
    assert isinstance(goal, Ranking)
    if (cut := goal.tied_at(values, resolution)) is not None and abs(cut) <= resolution:
        gains = phi.gain_at(values[abs(goal.distance(values)) > resolution])
        is_apart = phi.side > 0 or (gains < _NARROW_MARGIN * phi.gain_at(goal.within(0)[0])).all()
        return ((0.0, 0.0), resolution) if is_apart else None
    copies = len(values) - goal.size(np.sort(values)[::-1])
    if copies <= _MOST_COPIES and problem.tol < _FINEST_TIE:
        return None
    # The more copies there are, the more of its rounding errors a random vector meets there.
    resolution = max(resolution, _FINEST_TIE * problem.norm * np.clip(copies / _MOST_COPIES, 1, 10))
    if (cut := goal.tied_at(values, resolution)) is None:
        return None
    better, tied = (least_gain_on(phi, *goal.within(x)) for x in (cut - resolution, cut))
    is_apart = better > tied * (1 + max(_FINEST_TIE, 8 * phi.degree**2 * EPSILON))
    return (goal.within(cut - resolution), float(resolution)) if is_apart else None
