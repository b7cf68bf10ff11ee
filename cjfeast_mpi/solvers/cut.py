"""Which Ritz pairs a search wants, and how accurately: its goal, in terms of the filter's gain."""

from dataclasses import dataclass

import numpy as np

from ..constants import EPSILON
from ..goals import Interval, Largest, Ranking
from ..maps.filters import Filter
from ..maps.peaks import PeakFilter, PowerFilter, least_gain_on
from .job import SMALL_SHARE, Job
from .krylov import RitzPairs
from .state import Search

# The threshold lies a little below the least gain on the interval. Where a gain says little about
# its value, on a flat top or with a value on either side, the vectors near it mix, so it is lower.
_WIDE_MARGIN, _NARROW_MARGIN = 0.999, 1 - 1e-10
_FLAT_TOP = 0.9
# Factors perturb the gains near the peak by up to some per cent, so all down to this are taken.
HIGHEST_FACTORED_THRESHOLD = 0.5
_MIXING = 30
_MANY, _NARROW_RANGE = 100, 1e-4  # values, and a least gain, that one long round will resolve
_TINY = 1e-100
_ALWAYS_RESOLVED = 30  # the ratio of gains that one round resolves, whatever the tolerance
_LOOSEST, _TIGHTEST = 1e-4, 1e-14  # errors that a vector may have when others are deflated by it


@dataclass(frozen=True)
class Cut:
    threshold: float
    wanted: int  # leading Ritz pairs
    tolerances: np.ndarray  # for the residual of each pair
    interval: tuple[float, float]  # that the goal needs, as far as is known
    is_partial: bool = False  # whether the goal reaches below what this round or filter can tell
    lacks_pairs: bool = False  # whether it wants more than the round has yet

    def excess(self, pairs: RitzPairs) -> np.ndarray:
        """The wanted pairs' residuals over their tolerances."""
        return pairs.residuals[: self.wanted] / np.maximum(self.tolerances[: self.wanted], 1e-300)


def estimates(job: Job, phi: PeakFilter, gains: np.ndarray) -> np.ndarray:
    """For each gain the value that has it; of two, the one that suits the goal less."""
    lower, upper = phi.sides(np.maximum(gains, 0.0))
    if isinstance(job.goal, Interval):
        return upper if phi.centre == 0 else lower
    return np.where(job.goal.distance(lower) > job.goal.distance(upper), lower, upper)


def fixed_threshold(job: Job, state: Search) -> float | None:
    """None where it moves with the Ritz values, or they must be watched for a better filter."""
    phi = job.filter
    if isinstance(phi, Filter):
        return _WIDE_MARGIN * phi.least_gain
    if phi.map.is_factored and isinstance(job.goal, Interval) and job.part.count > _MANY:
        threshold = _threshold(job, phi, job.part.a, job.part.b, is_exact=False)
        return threshold if _NARROW_RANGE < threshold < HIGHEST_FACTORED_THRESHOLD else None
    return None


def cut_of(job: Job, state: Search, pairs: RitzPairs) -> Cut:
    phi, gains = job.filter, np.maximum(pairs.values, 0.0)
    if isinstance(phi, Filter):
        threshold = _WIDE_MARGIN * phi.least_gain
        tolerances = _polynomial_tol(job, job.part.a) * gains
        return Cut(threshold, pairs.count_above(threshold), tolerances, (job.part.a, job.part.b))

    a, b = state.untied or (job.part.a, job.part.b)
    if isinstance(job.goal, Ranking) and not state.untied:
        a, b = job.goal.interval(np.append(state.values, estimates(job, phi, gains)), job.tie)
    fewest, zero = 0, max(job.allowed_residual / 2, _TINY)
    if isinstance(job.goal, Largest) and a < zero:
        # Below that all values tie with zero, and any vectors will do for them.
        a, fewest = zero, (job.goal.count or 0) + 1 - len(state.values)
    threshold = _threshold(job, phi, a, b, is_exact=state.untied is not None)

    # The last entry is for a pair on the threshold itself.
    levels, lowest = np.append(gains, threshold), phi.floor
    relative = _relative_tolerances(job, phi, levels, a)
    if isinstance(phi, PowerFilter) and len(gains):
        # Rounding in a round is relative to its largest gain. The rest must wait for the next.
        resolved = levels * np.maximum(relative / (4 * EPSILON), _ALWAYS_RESOLVED) >= gains[0]
        if not resolved[-1]:
            lowest = _NARROW_MARGIN * levels[resolved].min()
    if phi.map.is_factored:
        deflatable = _LOOSEST * np.sqrt(threshold / np.maximum(levels, _TINY))
        relative = np.minimum(relative, np.maximum(deflatable, _TIGHTEST))
    is_partial, threshold = lowest > threshold, max(threshold, lowest)
    wanted = max(int((gains >= threshold).sum()), 0 if is_partial else fewest)
    tolerances = (relative * levels)[:-1]
    return Cut(
        threshold, min(wanted, len(gains)), tolerances, (a, b), is_partial, wanted > len(gains)
    )


def _is_at_the_top(phi: PeakFilter) -> bool:
    return phi.centre > 0 and not phi.is_two_sided


def _threshold(job: Job, phi: PeakFilter, a: float, b: float, is_exact: bool) -> float:
    padding = 0.0 if is_exact else 16 * EPSILON * job.plan.norm
    gain = least_gain_on(phi, a - padding, b + padding)
    is_factored_interval = phi.map.is_factored and isinstance(job.goal, Interval)
    mixes = (phi.is_two_sided and not is_exact) or gain > _FLAT_TOP
    if not _is_at_the_top(phi) and (mixes or is_factored_interval):
        gain *= _WIDE_MARGIN
    elif not is_exact:
        gain *= _NARROW_MARGIN
    return min(gain, HIGHEST_FACTORED_THRESHOLD) if phi.map.is_factored else gain


def _relative_tolerances(job: Job, phi: PeakFilter, levels: np.ndarray, a: float) -> np.ndarray:
    """An error of v along a value σ' costs a triplet about max(σ, σ') in its residual."""
    allowed = max(job.allowed_residual, _TINY)
    if phi.map.is_factored:
        # One more application, which locking gets free, leaves errors near the threshold alone.
        lower, end = (float(side[0]) for side in phi.sides(levels[-1:]))
        if phi.is_two_sided:  # there they cost its width, times what values of equal gain mix
            end = min(end, _MIXING * (end - lower))
        return np.full(len(levels), min(0.2 * allowed / end, _LOOSEST))
    if _is_at_the_top(phi) and not phi.map.is_signed:  # where all errors lie along lower values
        values = phi.sides(levels)[1]
        relative = 0.7 * allowed / np.maximum(values, 1e-3 * allowed)
        return np.where(values < allowed, relative, np.minimum(relative, 10 * _LOOSEST))
    return np.full(len(levels), _polynomial_tol(job, a))


def _polynomial_tol(job: Job, lowest: float) -> float:
    """u = Av/σ magnifies v's error. Going further is cheaper than refining, up to a point."""
    if job.plan.is_hermitian:
        return 0.3 * job.plan.tol
    return 1.5 * job.plan.tol * max(lowest / job.plan.bound, SMALL_SHARE)
