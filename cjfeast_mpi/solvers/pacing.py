"""When the Lanczos search tests convergence, restarts, and gives up."""

import math

from ..constants import BLOCK
from ..errors import RefusedError
from ..plan.cost import Costs
from ..units import byte_size
from . import krylov
from .cut import Cut
from .job import Job
from .krylov import RitzPairs
from .state import Krylov, Search

# Decades that the worst residual falls in a step near the end: as assumed, and at the least.
_USUAL_RATE, _SLOWEST_RATE = 3.0, 1.5
_CONVERGING, _FAR_FROM_THE_END = 1e-6, 1e-4  # worst residuals
_MOST_UNBROKEN = 3  # times the planned basis
_FREE_TEST = 0.02  # of a step's time


def _is_full(state: Search, space: Krylov) -> bool:
    return space.size + state.block > state.capacity


def test_is_due(state: Search, space: Krylov) -> bool:
    return _is_full(state, space) or space.is_exhausted or state.steps >= state.next_test


def schedule_test(job: Job, state: Search, space: Krylov, pairs: RitzPairs, cut: Cut) -> None:
    """Test again when it could first succeed, or when the steps between outweigh the test."""
    phi, size, excess = job.filter, space.size, cut.excess(pairs).max(initial=0.0)
    worst = float(pairs.relative_residuals[: cut.wanted].max(initial=0.0))
    costs = Costs.of(job.operator, phi.map)
    step = costs.search(phi.map, phi.degree, state.block, size) + (
        4 * costs.short * size * state.block * costs.flop_time / costs.ranks
    )
    test_in_steps = costs.eigenproblem(size) / step
    # The residuals fall ever faster, so extrapolating them overestimates what is left.
    decades_left, rate = math.log10(min(max(excess, 1.0), 1e16)), _USUAL_RATE
    if state.last_test and 0 < worst < min(state.last_test[1], _CONVERGING):
        steps, earlier = state.steps - state.last_test[0], state.last_test[1]
        rate = max(1.3 * math.log10(earlier / worst) / steps, _SLOWEST_RATE)
    wait = max(decades_left / rate * (test_in_steps > _FREE_TEST), math.sqrt(test_in_steps))
    if worst > _FAR_FROM_THE_END:
        # The plan predicts the end well, unless values come in many copies.
        until_planned_end = 0.9 * job.part.vectors / state.block - state.steps
        wait = max(wait, min(30 * test_in_steps, max(until_planned_end, 0.1 * size / state.block)))
    state.next_test, state.last_test = state.steps + int(wait), (state.steps, worst)


def restart_if_full(job: Job, state: Search, space: Krylov, pairs: RitzPairs, wanted: int) -> None:
    """Keep the leading Ritz vectors; or allow a larger basis, if the wanted ones crowd it."""
    if not _is_full(state, space):
        return
    needed = int(1.4 * wanted) + 5 * state.block
    # Beside a tie only an unbroken round can show that nothing is left.
    if state.untied and not wanted and space.size < _MOST_UNBROKEN * job.part.capacity:
        needed = state.capacity + state.block
    if needed > state.capacity:
        state.capacity = int(1.3 * needed)
        _require_room(job, state.capacity + state.locked.shape[1], wanted + state.locked.shape[1])
    else:
        keep = min((wanted + state.capacity) // 2, state.capacity - 3 * state.block)
        krylov.restart(space, pairs, min(keep, len(pairs.values)))


def _require_room(job: Job, vectors: int, found: int) -> None:
    operator = job.operator
    size = operator.columns.size
    needed = min(vectors, size) * size * operator.dtype.itemsize / operator.comm.size
    if needed > job.memory:
        raise RefusedError(
            f"the answer has at least {found:,} values, whose search needs {byte_size(needed)} per "
            f"rank, but a rank has {byte_size(job.memory)}: ask for fewer, or use more nodes"
        )


def has_stalled(job: Job, state: Search) -> bool:
    """Whether the search has taken fifty times the steps that its plan and its finds explain."""
    return (
        state.steps
        > 200 + 50 * (max(job.part.vectors, state.capacity) + state.locked.shape[1]) / BLOCK
    )
