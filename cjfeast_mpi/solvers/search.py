"""Block Lanczos for every eigenvector of a filter φ whose gain reaches a threshold.

References: Golub and Underwood, in Mathematical Software III, 1977; for the filter, Li, Xi,
Vecharynski, Yang and Saad, SIAM J. Sci. Comput. 38(4), 2016.
"""

import numpy as np

from ..constants import BLOCK
from ..linalg.blocks import join, rotate, take
from . import krylov, pacing, probe
from .job import Job
from .krylov import RitzPairs
from .state import STALLED, Krylov, Search

_WIDEST_BLOCK = 64
_GUARD_GAIN = 0.9  # converged neighbours down to this share of the threshold are kept too
_SAME_GAIN = 1e-11  # far above rounding, and closer than one Krylov space tells apart


def new_search(job: Job, locked: np.ndarray, guess: np.ndarray | None = None) -> Search:
    """`guess` holds vectors near the wanted ones; random sums of them start the first round."""
    job.release_memory()
    state = Search(locked, job.part.block, job.part.capacity)
    if guess is not None and guess.shape[1]:
        block = job.random_right(state.block)
        weights = np.random.default_rng(job.settings.seed).normal(size=(guess.shape[1], BLOCK))
        used = min(guess.shape[1], state.block)
        block[:, :used] = guess @ weights[:, :used]
        state.krylov = krylov.start(job, block, [locked], is_random=False)
    return state


def search(job: Job, state: Search, counts_iterations: bool) -> str | None:
    """Lock vectors until a probe finds no more. Returns why it stopped sooner, if it did.

    With P the projector off the locked vectors, a round builds the Lanczos relation

        P φ V = V T + Q B Eᴴ,      Q the next block, E the last columns of the identity,

    so that a Ritz pair (γ, V y) of T has the residual ‖B Eᴴ y‖. A round finds only as many copies
    of a value as its block is wide, so each ends with a probe from fresh random vectors.
    """
    phi, threshold = job.part.search, job.threshold
    while True:
        if state.krylov is None:
            start = job.random_right(state.block)
            state.krylov = krylov.start(job, start, [state.locked], is_random=True)
            state.next_test, state.last_test = 0, None
        space, pairs, miss = state.krylov, None, 1.0

        # Expand, with thick restarts, until the Ritz pairs above the threshold have converged.
        while state.probe is None and not space.is_exhausted:
            if reason := _reason_to_stop(job, state, counts_iterations):
                _lock(job, state, space, RitzPairs.of(job, space))
                return reason
            room = state.capacity + 2 * state.block
            krylov.extend(job, space, job.filtered(phi, space.next_block), [state.locked], room)
            state.steps += 1
            job.state.iterations += counts_iterations
            if not pacing.test_is_due(state, space):
                job.heartbeat()
                continue

            pairs = RitzPairs.of(job, space)
            wanted = pairs.count_above(threshold)
            errors = pairs.residuals[:wanted] / pairs.values[:wanted]
            worst, locked = errors.max(initial=0.0), state.locked.shape[1]
            converged = locked + (errors <= job.lanczos_tol).sum()
            job.record(
                "lanczos" if counts_iterations else "probe", converged, locked + wanted, worst
            )
            if space.is_exhausted:
                break
            if not wanted:  # a round that finds nothing is a probe itself
                miss = probe.miss_probability(job, space, pairs, threshold)
                if miss <= probe.MISS_PROBABILITY:
                    break
            if worst <= job.lanczos_tol and probe.is_ready(job, state, space, pairs, threshold):
                break
            pacing.schedule_test(job, state, space, worst / job.lanczos_tol)
            pacing.restart_if_full(state, space, pairs, wanted)

        # Probe, unless a value has filled the block and so probably has more copies.
        pairs = pairs or RitzPairs.of(job, space)
        if space.is_exhausted:
            miss = 0.0
        elif _fills_block(pairs.values[: pairs.count_above(threshold)], state.block):
            state.block = min(2 * state.block, _WIDEST_BLOCK)
            state.capacity = max(state.capacity, 8 * state.block)
        elif miss > probe.MISS_PROBABILITY:
            miss = probe.probe(job, state, space, pairs, threshold)

        # Lock, and go round again if anything may be left.
        _lock(job, state, space, pairs)
        del space
        if miss <= probe.MISS_PROBABILITY:
            job.state.miss_probability = miss
            return None


def _reason_to_stop(job: Job, state: Search, counts_iterations: bool) -> str | None:
    if pacing.has_stalled(job, state):
        return STALLED
    return job.limit_reached() if counts_iterations else None


def _fills_block(gains: np.ndarray, block: int) -> bool:
    return len(gains) >= block and (gains[: 1 - block] - gains[block - 1 :]).min() < _SAME_GAIN


def _lock(job: Job, state: Search, space: Krylov, pairs: RitzPairs) -> None:
    """End the round, keeping the wanted Ritz vectors and their converged neighbours."""
    converged = pairs.residuals <= job.lanczos_tol * pairs.values
    guards = (pairs.values >= _GUARD_GAIN * job.threshold) & converged
    kept = np.flatnonzero((pairs.values >= job.threshold) | guards)
    found = rotate(space.basis, take(pairs.vectors, kept))
    state.locked, state.krylov = join(state.locked, found), None
