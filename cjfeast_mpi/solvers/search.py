"""Block Lanczos for every eigenvector of a filter φ whose gain reaches a threshold.

References: Golub and Underwood, in Mathematical Software III, 1977; for the filter, Li, Xi,
Vecharynski, Yang and Saad, SIAM J. Sci. Comput. 38(4), 2016.
"""

from dataclasses import replace

import numpy as np

from ..constants import BLOCK
from ..linalg.blocks import join, rotate, subtract
from ..linalg.tsqr import orthonormalise
from ..maps.filters import Filter
from ..maps.peaks import band_of
from ..parallel.collective import on_root
from . import krylov, orthogonality, pacing, probe, refocus
from .cut import Cut, cut_of, estimates
from .job import Job
from .krylov import RitzPairs
from .proof import pivots_prove_completeness
from .state import BY_PIVOTS, BY_PROBE, BY_TIE, STALLED, Krylov, Search
from .ties import settles_the_count

_WIDEST_BLOCK = 64
_LONG_ROUND = 30  # steps, in which rounding brings out further copies of a value
_GUARD_GAIN = 0.9  # converged neighbours down to this share of the threshold are kept too
_SAME_GAIN = 1e-11  # far above rounding, and closer than one Krylov space tells apart


def new_search(
    job: Job, locked: np.ndarray, values: np.ndarray, guess: np.ndarray | None = None
) -> Search:
    """`guess` holds vectors near the wanted ones; random sums of them start the first round."""
    job.release_memory()
    state = Search(locked, job.part.block, job.part.capacity, values=values)
    if guess is not None and guess.shape[1]:
        weights = np.random.default_rng(job.settings.seed).normal(size=(guess.shape[1], BLOCK))
        _begin_round(job, state, guess @ weights[:, : guess.shape[1]])
    return state


def search(job: Job, state: Search, counts_iterations: bool) -> str | None:
    """Lock vectors until none can be left. Returns why it stopped sooner, if it did.

    With P the projector off the locked vectors, a round builds the Lanczos relation

        P φ V = V T + Q B Eᴴ,      Q the next block, E the last columns of the identity,

    so that a Ritz pair (γ, V y) of T has the residual ‖B Eᴴ y‖. A round finds only as many copies
    of a value as its block is wide, so each ends with a probe from fresh random vectors. For a
    count the threshold is the k-th gain so far, which only rises.
    """
    while True:
        space, miss, better = state.krylov or _begin_round(job, state), 1.0, None

        # Expand, with thick restarts, until the Ritz pairs above the threshold have converged.
        pairs, sturm = None, pacing.sturm_count(job, state)
        while state.probe is None and not space.is_exhausted:
            if reason := _reason_to_stop(job, state, counts_iterations):
                pairs = RitzPairs.of(job, space)
                _lock(job, state, space, pairs, cut_of(job, state, pairs))
                return reason
            image = job.filtered(job.filter, space.next_block)
            krylov.extend(job, space, image, [state.locked], state.capacity + 2 * state.block)
            del image
            state.steps += 1
            job.state.iterations += counts_iterations
            if not pacing.test_is_due(job, state, space, sturm):
                continue

            pairs = RitzPairs.of(job, space)
            cut = cut_of(job, state, pairs)
            _record(job, state, pairs, cut, "lanczos" if counts_iterations else "probe")
            if (better := refocus.better_filter(job, state, pairs, cut)) or space.is_exhausted:
                break
            if cut.excess(pairs).max(initial=0.0) <= 1 and not cut.lacks_pairs:
                if cut.is_partial:
                    if cut.wanted:
                        break
                elif not pairs.count_above(cut.threshold):  # such a round is a probe itself
                    miss = probe.miss_probability(job, space, pairs, cut.threshold)
                if miss <= probe.MISS_PROBABILITY or probe.is_ready(job, state, space, pairs, cut):
                    break
            pacing.schedule_test(job, state, space, pairs, cut)
            pacing.restart_if_full(job, state, space, pairs, cut.wanted)
        pairs = pairs or RitzPairs.of(job, space)
        cut, check = cut_of(job, state, pairs), BY_PROBE

        # With a better filter, or a range of gains too wide for one round, keep what has
        # converged and go on from the rest.
        is_crowded = _fills_block(pairs.values[: cut.wanted], state.block)
        if better or (cut.is_partial and job.filter.map.is_factored and not is_crowded):
            converged = int(np.append(cut.excess(pairs) > 1, True).argmax())
            if better and better.map.is_factored:
                converged = 0  # they came from solves too rough for them
            start = refocus.restart_block(job, pairs, space.basis, converged)
            _lock(job, state, space, pairs, replace(cut, wanted=converged, is_partial=True))
            job.state.filter = better or job.filter
            del space
            _begin_round(job, state, start)
            continue

        # Probe, unless the round was short and is likely to have left something.
        may_be_complete = not is_crowded or space.size > _LONG_ROUND * state.block
        if space.is_exhausted and not cut.is_partial:
            miss = 0.0
        elif miss > probe.MISS_PROBABILITY and may_be_complete and not cut.is_partial:
            if state.probe is None and pivots_prove_completeness(job, state, pairs, cut):
                miss, check = 0.0, BY_PIVOTS
            else:
                miss = probe.probe(job, state, space, pairs, cut.threshold)

        # Lock, and go round again if anything may be left.
        _lock(job, state, space, pairs, cut)
        del space
        if miss > probe.MISS_PROBABILITY and settles_the_count(job, state):
            miss, check = 0.0, BY_TIE
        if miss <= probe.MISS_PROBABILITY:
            _note_what_is_covered(job, pairs, cut)
            job.state.miss_probability, job.state.check = miss, check
            return None
        if is_crowded:
            state.block = min(2 * state.block, _WIDEST_BLOCK)
            state.capacity = max(state.capacity, 8 * state.block)


def _begin_round(job: Job, state: Search, guess: np.ndarray | None = None) -> Krylov:
    start = job.random_right(state.block)
    if guess is not None:
        start[:, : guess.shape[1]] = guess[:, : state.block]
    state.krylov = krylov.start(job, start, [state.locked], is_random=guess is None)
    state.next_test, state.last_test, state.round_began = 0, None, state.steps
    return state.krylov


def _reason_to_stop(job: Job, state: Search, counts_iterations: bool) -> str | None:
    if pacing.has_stalled(job, state):
        return STALLED
    return job.limit_reached() if counts_iterations else None


def _record(job: Job, state: Search, pairs: RitzPairs, cut: Cut, label: str) -> None:
    locked, worst = state.locked.shape[1], pairs.relative_residuals[: cut.wanted].max(initial=0.0)
    job.record(label, locked + (cut.excess(pairs) <= 1).sum(), locked + cut.wanted, worst)


def _fills_block(gains: np.ndarray, block: int) -> bool:
    """Whether a value has as many copies as the block can find, and so probably more."""
    spreads = gains[: 1 - block] - gains[block - 1 :] if len(gains) >= block else gains[:0]
    return bool((spreads < _SAME_GAIN * gains[: len(spreads)]).any())


def _lock(job: Job, state: Search, space: Krylov, pairs: RitzPairs, cut: Cut) -> None:
    """End the round, keeping the wanted Ritz vectors and their converged neighbours."""
    phi, is_kept = job.filter, np.arange(len(pairs.values)) < cut.wanted
    if not (job.plan.is_hermitian or cut.is_partial):  # one of ±λ alone would mix with the other
        is_near = pairs.values >= _GUARD_GAIN * cut.threshold
        is_kept |= is_near & (pairs.residuals <= cut.tolerances)
    kept = np.flatnonzero(is_kept)
    arguments = space.T[: space.size], pairs.values, pairs.vectors, is_kept
    vectors = on_root(job.operator.comm, orthogonality.invariant_basis, *arguments)
    found = rotate(space.basis, vectors)
    if len(kept):
        # φv/γ = v + Qc/γ is one more pass through the filter, for free.
        is_small = pairs.relative_residuals[kept] < 0.1
        steps = space.T[space.size :] @ vectors * is_small / np.maximum(pairs.values[kept], 1e-300)
        subtract(found, space.next_block, -steps)
    found = orthonormalise(job.operator.comm, found)[0]
    if not isinstance(phi, Filter):
        state.values = np.concatenate([state.values, estimates(job, phi, pairs.values[kept])])
    state.locked, state.krylov = join(state.locked, found), None
    job.state.threshold = cut.threshold


def _note_what_is_covered(job: Job, pairs: RitzPairs, cut: Cut) -> None:
    """Refinement is the cheaper, the further it is from the finds to the next value."""
    if not isinstance(phi := job.filter, Filter):
        following = (pairs.values + pairs.residuals)[cut.wanted : cut.wanted + 1]
        gain = min(cut.threshold, max([phi.floor, *following.tolist()]))
        lowest, highest = band_of(phi, gain)
        job.state.filter = replace(phi, lowest=lowest, highest=highest)
