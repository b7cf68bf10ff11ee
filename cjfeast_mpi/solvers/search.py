"""Every right singular vector whose filter gain is at least the gain at the window's ends.

A round of block Lanczos finds only as many copies of a value as its block is wide. So each
round ends with a probe, from fresh random vectors, for anything that it left; if the probe sees
something, the round's finds are locked and another round begins.
"""

import math

import numpy as np

from ..filters import Filter
from ..linalg.blocks import adjoint, inner, join, rotate, subtract, take
from ..parallel.collective import on_root
from ..parallel.machine import phase
from ..plan.cost import Costs
from ..plan.plans import BLOCK
from . import krylov as lanczos
from .job import Job
from .krylov import RitzPairs
from .state import STALLED, Krylov, Search

MISS_PROBABILITY = 1e-10
_MOST_PROBE_STEPS = 8
_WIDEST_BLOCK = 64
_GUARD_GAIN = 0.9  # converged neighbours down to this share of the threshold are kept too


def threshold_of(phi: Filter) -> float:
    """A little below the least gain, so that a value on an end of the window is safely inside."""
    return 0.999 * phi.least_gain


def new_search(job: Job, locked: np.ndarray, guess: np.ndarray | None = None) -> Search:
    """`guess` holds vectors near the wanted ones; random sums of them start the first round."""
    job.release_memory()
    search = Search(locked, job.part.block, job.part.capacity)
    if guess is not None and guess.shape[1]:
        block = job.random_right(search.block)
        weights = np.random.default_rng(job.settings.seed).normal(size=(guess.shape[1], BLOCK))
        used = min(guess.shape[1], search.block)
        block[:, :used] = guess @ weights[:, :used]
        search.krylov = lanczos.start(job, block, [locked], is_random=False)
    return search


def run_search(job: Job, search: Search, counts_iterations: bool) -> str | None:
    """Go on until a probe is empty. Returns why it stopped sooner, if it did."""
    phi, pairs = job.part.search, None
    while search.miss_probability is None:
        if search.krylov is None:
            block = job.random_right(search.block)
            search.krylov = lanczos.start(job, block, [search.V], is_random=True)
            search.next_check, search.last_check = 0, None
        if not search.krylov.V.shape[1]:
            search.miss_probability = 0.0
        elif search.probe:
            with phase("Probe"):
                _probe(job, search, pairs or RitzPairs.of(job, search.krylov))
        elif reason := _reason_to_stop(job, search, counts_iterations):
            if search.krylov.T.size:
                _lock(job, search, RitzPairs.of(job, search.krylov))
            return reason
        else:
            image = job.filtered(phi, lanczos.next_block(search.krylov))
            room = search.capacity + 2 * search.block
            lanczos.extend(job, search.krylov, image, [search.V], room)
            del image
            search.steps += 1
            job.state.iterations += counts_iterations
            pairs = _review(job, search, "lanczos" if counts_iterations else "probe")
    return None


def _reason_to_stop(job: Job, search: Search, counts_iterations: bool) -> str | None:
    if search.steps > 200 + 50 * (job.part.vectors + search.V.shape[1]) / BLOCK:
        return STALLED
    return job.limit_reached() if counts_iterations else None


def _review(job: Job, search: Search, label: str) -> RitzPairs | None:
    """Test convergence when it is due, and then restart, lock or start the probe."""
    krylov = search.krylov
    assert krylov is not None
    full = krylov.T.shape[1] + search.block > search.capacity
    if not (full or lanczos.is_exhausted(krylov) or search.steps >= search.next_check):
        job.heartbeat()
        return None
    comm, threshold = job.operator.comm, threshold_of(job.part.search)
    pairs = RitzPairs.of(job, krylov)
    wanted = int((pairs.values >= threshold).sum())
    errors = pairs.residuals[:wanted] / pairs.values[:wanted]
    worst, locked = errors.max(initial=0.0), search.V.shape[1]
    job.record(label, locked + (errors <= job.lanczos_tol()).sum(), locked + wanted, worst)

    if lanczos.is_exhausted(krylov):
        _lock(job, search, pairs)
        search.miss_probability = 0.0
    elif not wanted and (miss := _miss(job, krylov, pairs)) <= MISS_PROBABILITY:
        search.krylov, search.miss_probability = None, miss
    elif (
        worst <= job.lanczos_tol()
        and (wanted or (not krylov.start_width and krylov.T.shape[1] >= 4 * search.block))
        and on_root(comm, np.linalg.norm, _feedback(pairs, threshold), 2) < threshold / 4
    ):
        if _fills_block(pairs.values[:wanted], search.block):
            _lock(job, search, pairs)
            search.block = min(2 * search.block, _WIDEST_BLOCK)
            search.capacity = max(search.capacity, 8 * search.block)
        else:
            job.release_memory()
            deflated = [search.V, krylov.V[:, : krylov.T.shape[1]]]
            search.probe = lanczos.start(job, job.random_right(BLOCK), deflated, is_random=True)
    else:
        _schedule_check(job, search, worst)
        if full:
            _make_room(search, krylov, pairs, wanted)
    return pairs


def _miss(job: Job, krylov: Krylov, pairs: RitzPairs) -> float:
    threshold = threshold_of(job.part.search)
    return on_root(job.operator.comm, lanczos.miss_probability, krylov, pairs, threshold)


def _fills_block(values: np.ndarray, block: int) -> bool:
    """Whether a value has as many copies as the block can find, and so probably more."""
    return len(values) >= block and (values[: 1 - block] - values[block - 1 :]).min() < 1e-11


def _make_room(search: Search, krylov: Krylov, pairs: RitzPairs, wanted: int) -> None:
    needed = int(1.4 * wanted) + 5 * search.block
    if needed > search.capacity:
        search.capacity = int(1.3 * needed)
    else:
        keep = min((wanted + search.capacity) // 2, search.capacity - 3 * search.block)
        lanczos.restart(krylov, pairs, min(keep, len(pairs.values)))


def _schedule_check(job: Job, search: Search, worst: float) -> None:
    """Test again when it could first succeed, or when the steps between outweigh the test."""
    assert search.krylov is not None
    costs, size = Costs.of(job.operator), search.krylov.T.shape[1]
    step = costs.search(job.part.search.degree, search.block, size) + (
        4 * costs.short * size * search.block * costs.flop_time / costs.ranks
    )
    test_in_steps = costs.eigenproblem(size) / step
    # The residuals fall ever faster, so extrapolating them overestimates what is left.
    decades_left = math.log10(max(worst / job.lanczos_tol(), 1.0))
    rate = 3.0
    if search.last_check and 0 < worst < min(search.last_check[1], 1e-6):
        steps, earlier = search.steps - search.last_check[0], search.last_check[1]
        rate = max(1.3 * math.log10(earlier / worst) / steps, 1.5)
    wait = max(decades_left / rate * (test_in_steps > 0.02), math.sqrt(test_in_steps))
    if worst > 1e-4:
        # Far from the end, which the plan predicts well unless values come in many copies.
        until_planned_end = 0.9 * job.part.vectors / search.block - search.steps
        wait = max(wait, min(30 * test_in_steps, max(until_planned_end, 0.1 * size / search.block)))
    search.next_check, search.last_check = search.steps + int(wait), (search.steps, float(worst))


def _feedback(pairs: RitzPairs, threshold: float) -> np.ndarray:
    """What the Ritz vectors below the threshold add, on the next block, to a Schur complement."""
    below = pairs.values < threshold
    couplings = pairs.couplings[:, below]
    return (couplings / (threshold - pairs.values[below])) @ adjoint(couplings)


def _probe(job: Job, search: Search, pairs: RitzPairs) -> None:
    """Lanczos on the Schur complement of the whole basis, converged or not.

    By inertia, the filter has an eigenvalue above the threshold that the basis lacks exactly if
    this complement has one. Its other eigenvalues are small, so a few steps decide.
    """
    krylov, probe, phi = search.krylov, search.probe, job.part.search
    assert krylov is not None and probe is not None
    threshold, frontier = threshold_of(phi), lanczos.next_block(krylov)
    deflated = [search.V, krylov.V[:, : krylov.T.shape[1]]]
    feedback, miss = _feedback(pairs, threshold), 1.0
    while miss > MISS_PROBABILITY and probe.T.shape[1] < _MOST_PROBE_STEPS * BLOCK:
        block = lanczos.next_block(probe)
        image = job.filtered(phi, block)
        subtract(image, frontier, -feedback @ inner(job.operator.comm, frontier, block))
        lanczos.extend(job, probe, image, deflated, (_MOST_PROBE_STEPS + 1) * BLOCK)
        del image
        seen = RitzPairs.of(job, probe)
        if seen.values[0] >= threshold:
            break
        miss = _miss(job, probe, seen)
    search.probe = None
    del probe, block
    job.release_memory()
    _lock(job, search, pairs)
    if miss <= MISS_PROBABILITY:
        search.miss_probability = miss


def _lock(job: Job, search: Search, pairs: RitzPairs) -> None:
    """End the round, keeping the wanted Ritz vectors and their converged neighbours."""
    krylov, threshold = search.krylov, threshold_of(job.part.search)
    assert krylov is not None
    guards = (pairs.values >= _GUARD_GAIN * threshold) & (
        pairs.residuals <= job.lanczos_tol() * pairs.values
    )
    kept = np.flatnonzero((pairs.values >= threshold) | guards)
    found = rotate(krylov.V[:, : krylov.T.shape[1]], take(pairs.vectors, kept))
    search.V, search.krylov = join(search.V, found), None
