"""The method `lanczos`: search the filter's top eigenspace, extract triplets, refine them."""

import numpy as np

from ..filters import value_at
from ..linalg.blocks import take
from ..linalg.ritz import Triplets
from .job import Job
from .refine import extract, refine
from .search import new_search, run_search, threshold_of
from .state import CONVERGED, STALLED


def solve_lanczos(job: Job, guess: Triplets | None) -> None:
    """Bring the job's state to its end, from wherever it stands."""
    state = job.state
    if state.stage == "start":
        state.search = new_search(job, *_sorted_guess(job, guess))
        state.stage = "search"
    if state.stage == "search":
        assert state.search is not None
        state.status = run_search(job, state.search, counts_iterations=True)
        V, state.miss_probability = state.search.V, state.search.miss_probability
        state.search = None
        job.release_memory()
        state.triplets = extract(job, V)
        job.record_triplets("ritz", state.triplets, job.wanted(state.triplets))
        state.stage = "done" if state.status else "sift"
    if state.stage == "sift":
        assert state.triplets is not None
        state.triplets, state.stage = _without_mixtures(job, state.triplets), "refine"
    if state.stage == "refine":
        state.status = CONVERGED if refine(job) else STALLED
        state.stage = "done"


def _sorted_guess(job: Job, guess: Triplets | None) -> tuple[np.ndarray, np.ndarray | None]:
    """The guess's right vectors in the window: those good enough to lock, and the others."""
    if guess is None:
        return job.operator.new_right(0), None
    phi = job.part.search
    inside = (guess.s >= value_at(phi.low, phi.bound)) & (guess.s <= value_at(phi.high, phi.bound))
    good = job.converged(guess) | (job.settled(guess) & (guess.s < 0.03 * phi.bound))
    locked, rough = np.flatnonzero(inside & good), np.flatnonzero(inside & ~good)
    return take(guess.V, locked), take(guess.V, rough)


def _without_mixtures(job: Job, triplets: Triplets) -> Triplets:
    """Drop guards that mix values of equal gain from both sides of the window."""
    far_off = triplets.s * triplets.backward > 1e3 * job.allowed_residual * job.plan.norm
    suspects = np.flatnonzero(far_off)
    if not len(suspects):
        return triplets
    gains = job.gains(job.part.search, take(triplets.V, suspects))
    mixtures = suspects[gains < threshold_of(job.part.search)]
    return triplets.select(np.delete(np.arange(len(triplets)), mixtures))
