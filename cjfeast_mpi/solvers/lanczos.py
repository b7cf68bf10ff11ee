"""The method `lanczos`: search the filter's top eigenspace, extract triplets, refine them."""

import numpy as np

from ..constants import BLOCK
from ..goals import Ranking
from ..linalg.blocks import take
from ..linalg.ritz import Triplets
from ..maps.filters import Filter
from ..maps.peaks import band_of, least_gain_on
from .job import SMALL_SHARE, Job
from .refine import extract, refine
from .refocus import prepare_filter
from .search import new_search, search
from .state import Extracted, Finished, Refining, Search

_MIXTURE_RESIDUAL = 1e3  # times the tolerance: far beyond what a converged search leaves


def solve_lanczos(job: Job, guess: Triplets | None) -> Finished:
    """Go on from wherever the job's state stands.

    1. Search: V spans the eigenvectors of φ(X) whose gain is at least that of the window's ends.
    2. Extract: with AV = QR and R = X Σ Yᴴ, the triplets are (Σ, QX, VY).
    3. Refine: remove what u = Av/σ has magnified of the errors in v.
    """
    state = job.state
    if state.stage is None:
        prepare_filter(job)
        state.stage = new_search(job, *_sorted_guess(job, guess))
    if isinstance(state.stage, Search):
        stopped = search(job, state.stage, counts_iterations=True)
        job.release_memory()
        state.stage = Extracted(extract(job, state.stage.locked))
        job.record_triplets("ritz", state.stage.triplets, job.wanted(state.stage.triplets))
        if stopped:
            return Finished(state.stage.triplets, stopped)
    if isinstance(state.stage, Extracted):
        state.stage = Refining(_without_mixtures(job, state.stage.triplets))
    return refine(job)


def _sorted_guess(
    job: Job, guess: Triplets | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The guess's right vectors that are good enough to lock, their values, and the others."""
    operator = job.operator
    if job.part.block >= operator.columns.size > BLOCK:  # the window holds every value
        numbers = operator.columns.numbers()[:, None] == np.arange(operator.columns.size)
        return np.asfortranarray(numbers, operator.dtype), np.empty(0), None
    if guess is None:
        return operator.new_right(0), np.empty(0), None
    lowest, highest = job.filter.values
    if isinstance(job.goal, Ranking):
        lowest, highest = job.goal.interval(guess.s, job.tie)
    elif not isinstance(job.filter, Filter):  # all that it passes more than the interval's ends
        lowest, highest = band_of(job.filter, least_gain_on(job.filter, job.part.a, job.part.b))
    inside = (guess.s >= lowest - job.tie) & (guess.s <= highest + job.tie)
    good = job.converged(guess) | (job.settled(guess) & (guess.s < SMALL_SHARE * job.plan.bound))
    locked, rough = np.flatnonzero(inside & good), np.flatnonzero(inside & ~good)
    return take(guess.V, locked), guess.s[locked], take(guess.V, rough)


def _without_mixtures(job: Job, triplets: Triplets) -> Triplets:
    """Drop guards that mix values of equal gain from both sides of the window."""
    allowed = _MIXTURE_RESIDUAL * job.allowed_residual * job.plan.norm
    suspects = np.flatnonzero(triplets.s * triplets.backward > allowed)
    if not len(suspects) or not (isinstance(phi := job.filter, Filter) or phi.is_two_sided):
        return triplets
    threshold = job.state.threshold or (phi.least_gain if isinstance(phi, Filter) else 0.0)
    gains = job.gains(phi, take(triplets.V, suspects))
    return triplets.select(np.delete(np.arange(len(triplets)), suspects[gains < threshold]))
