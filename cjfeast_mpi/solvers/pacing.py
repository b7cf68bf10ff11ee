"""When the Lanczos search tests convergence, restarts, and gives up."""

import math

from ..constants import BLOCK
from ..plan.cost import Costs
from . import krylov
from .job import Job
from .krylov import RitzPairs
from .state import Krylov, Search

# Decades that the worst residual falls in a step near the end: as assumed, and at the least.
_USUAL_RATE, _SLOWEST_RATE = 3.0, 1.5
_CONVERGING, _FAR_FROM_THE_END = 1e-6, 1e-4  # worst residuals
_FREE_TEST = 0.02  # of a step's time


def _is_full(state: Search, space: Krylov) -> bool:
    return space.size + state.block > state.capacity


def test_is_due(state: Search, space: Krylov) -> bool:
    return _is_full(state, space) or space.is_exhausted or state.steps >= state.next_test


def schedule_test(job: Job, state: Search, space: Krylov, excess: float) -> None:
    """Test again when it could first succeed, or when the steps between outweigh the test.

    `excess` is the worst residual over its tolerance.
    """
    phi, size, worst = job.part.search, space.size, float(excess * job.lanczos_tol)
    costs = Costs.of(job.operator, phi.map)
    step = costs.search(phi.map, phi.degree, state.block, size) + (
        4 * costs.short * size * state.block * costs.flop_time / costs.ranks
    )
    test_in_steps = costs.eigenproblem(size) / step
    # The residuals fall ever faster, so extrapolating them overestimates what is left.
    decades_left, rate = math.log10(max(excess, 1.0)), _USUAL_RATE
    if state.last_test and 0 < worst < min(state.last_test[1], _CONVERGING):
        steps, earlier = state.steps - state.last_test[0], state.last_test[1]
        rate = max(1.3 * math.log10(earlier / worst) / steps, _SLOWEST_RATE)
    wait = max(decades_left / rate * (test_in_steps > _FREE_TEST), math.sqrt(test_in_steps))
    if worst > _FAR_FROM_THE_END:
        # The plan predicts the end well, unless values come in many copies.
        until_planned_end = 0.9 * job.part.vectors / state.block - state.steps
        wait = max(wait, min(30 * test_in_steps, max(until_planned_end, 0.1 * size / state.block)))
    state.next_test, state.last_test = state.steps + int(wait), (state.steps, worst)


def restart_if_full(state: Search, space: Krylov, pairs: RitzPairs, wanted: int) -> None:
    """Keep the leading Ritz vectors; or allow a larger basis, if the wanted ones crowd it."""
    if not _is_full(state, space):
        return
    needed = int(1.4 * wanted) + 5 * state.block
    if needed > state.capacity:
        state.capacity = int(1.3 * needed)
    else:
        keep = min((wanted + state.capacity) // 2, state.capacity - 3 * state.block)
        krylov.restart(space, pairs, min(keep, len(pairs.values)))


def has_stalled(job: Job, state: Search) -> bool:
    """Whether the search has taken fifty times the steps that its plan and its finds explain."""
    return state.steps > 200 + 50 * (job.part.vectors + state.locked.shape[1]) / BLOCK
