"""Ending a count's search inside a value of high multiplicity, without finding all its copies."""

import numpy as np

from ..goals import Nearest, Ranking
from ..linalg.ritz import one_sided
from ..maps.filters import Filter
from ..maps.peaks import least_gain_on
from .job import Job
from .refocus import balanced_on
from .state import Search

FINEST_TIE = 1e-12  # of ‖A‖: nearer than this, rounding in the gains hides which side a value is on
_DISTINCT_GAIN = 1e-9
_MOST_COPIES = 200  # that are found, under a finer tolerance, before settling for that


def settles_the_count(job: Job, state: Search) -> bool:
    """If the locked values tie at the cut, narrow the search to those that would beat the tie.

    True if none could: the last value is zero, or on the target, to within the tolerance.
    """
    goal, phi, norm = job.goal, job.filter, job.plan.norm
    if not isinstance(goal, Ranking) or isinstance(phi, Filter):
        return False
    if goal.size(np.sort(state.values)[::-1]) >= len(state.values):
        return False
    triplets = one_sided(job.operator, state.locked.copy(order="F"))
    # A vector that mixes the two sides of a peak has a value between them, which does not exist.
    values = triplets.s[job.settled(triplets)] if phi.is_two_sided else triplets.s
    resolution = job.allowed_residual
    if (cut := goal.tied_at(values, resolution)) is not None and 0 <= cut <= resolution:
        # Values that the filter cannot tell from the tie would be left half found.
        gains = phi.gain_at(values[goal.distance(values) > resolution])
        return isinstance(goal, Nearest) and bool((gains < 1 - _DISTINCT_GAIN).all())
    if len(values) > goal.size(values) + _MOST_COPIES or job.plan.tol >= FINEST_TIE:
        resolution = max(resolution, FINEST_TIE * norm)
        if (cut := goal.tied_at(values, resolution)) is not None:
            a, b = goal.within(cut - resolution)
            if a < b and least_gain_on(phi, a, b) > phi.floor:
                if phi.is_two_sided:
                    job.state.filter = balanced_on(job, phi, a, b)
                state.untied, job.state.resolution = (a, b), resolution
    return False
