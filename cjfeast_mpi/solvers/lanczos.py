"""The method `lanczos`: search the filter's top eigenspace, extract triplets, refine them."""

import numpy as np

from ..linalg.blocks import take
from ..linalg.ritz import Triplets
from .job import SMALL_SHARE, Job
from .refine import extract, refine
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


def _sorted_guess(job: Job, guess: Triplets | None) -> tuple[np.ndarray, np.ndarray | None]:
    """The guess's right vectors in the window: those good enough to lock, and the others."""
    if guess is None:
        return job.operator.new_right(0), None
    lowest, highest = job.part.search.values
    inside = (guess.s >= lowest) & (guess.s <= highest)
    good = job.converged(guess) | (job.settled(guess) & (guess.s < SMALL_SHARE * job.plan.bound))
    locked, rough = np.flatnonzero(inside & good), np.flatnonzero(inside & ~good)
    return take(guess.V, locked), take(guess.V, rough)


def _without_mixtures(job: Job, triplets: Triplets) -> Triplets:
    """Drop guards that mix values of equal gain from both sides of the window."""
    allowed = _MIXTURE_RESIDUAL * job.allowed_residual * job.plan.norm
    suspects = np.flatnonzero(triplets.s * triplets.backward > allowed)
    if not len(suspects):
        return triplets
    gains = job.gains(job.part.search, take(triplets.V, suspects))
    return triplets.select(np.delete(np.arange(len(triplets)), suspects[gains < job.threshold]))
