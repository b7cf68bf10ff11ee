"""When the Lanczos search tests convergence, restarts, and gives up."""

import math

from ..constants import BLOCK
from ..errors import RefusedError
from ..parallel.collective import on_root
from ..units import byte_size
from . import krylov
from .cut import Cut, fixed_threshold
from .job import Job
from .krylov import RitzPairs
from .state import Krylov, Search
from .sturm import SturmCount

# Decades that the worst residual falls in a step near the end: as assumed, and at the least.
_USUAL_RATE, _SLOWEST_RATE = 3.0, 0.7
_CONVERGING, _FAR_FROM_THE_END = 1e-3, 1e-4  # worst residuals
_MOST_UNBROKEN = 3  # times the planned basis
_LONGEST_QUIET = 10  # steps from the last value's crossing of the threshold to its convergence
_FREE_TEST = 0.02  # of a step's time


def _is_full(state: Search, space: Krylov) -> bool:
    return space.size + state.block > state.capacity


def sturm_count(job: Job, state: Search) -> SturmCount | None:
    """For a round whose threshold is fixed."""
    threshold = fixed_threshold(job, state)
    return None if threshold is None else SturmCount(threshold)


def _test_in_steps(job: Job, state: Search, size: int) -> float:
    """What a test of convergence costs."""
    phi, costs = job.filter, job.costs
    return costs.test(size) / costs.lanczos_step(phi.map, phi.degree, state.block, size)


def test_is_due(job: Job, state: Search, space: Krylov, sturm: SturmCount | None) -> bool:
    """If not, the listener hears of the step all the same."""
    if _is_full(state, space) or space.is_exhausted or not job.state.history:
        return True
    found, is_due = None, state.steps >= state.next_test
    if sturm and space.is_banded:
        above, quiet_steps = on_root(job.operator.comm, sturm.follow, space)
        # The dearer a test, the surer it should be to succeed.
        patience = min(2 * math.sqrt(_test_in_steps(job, state, space.size)), _LONGEST_QUIET)
        found, is_due = (
            state.locked.shape[1] + above,
            is_due and quiet_steps >= patience * (above > 0),
        )
    if not is_due:
        job.heartbeat(found)
    return is_due


def schedule_test(job: Job, state: Search, space: Krylov, pairs: RitzPairs, cut: Cut) -> None:
    """Test again when it could first succeed, or when the steps between outweigh the test."""
    size, excess = space.size, cut.excess(pairs).max(initial=0.0)
    worst = float(pairs.relative_residuals[: cut.wanted].max(initial=0.0))
    test_in_steps = _test_in_steps(job, state, size)
    # The residuals fall ever faster, so extrapolating them overestimates what is left.
    decades_left, rate = math.log10(min(max(excess, 1.0), 1e16)), _USUAL_RATE
    if state.last_test and 0 < worst < min(state.last_test[1], _CONVERGING):
        steps, earlier = state.steps - state.last_test[0], state.last_test[1]
        rate = max(1.3 * math.log10(earlier / worst) / steps, _SLOWEST_RATE)
    wait = max(decades_left / rate * (test_in_steps > _FREE_TEST), math.sqrt(test_in_steps))
    if worst > _FAR_FROM_THE_END and not (space.is_banded and sturm_count(job, state)):
        # The plan predicts the end well, unless values come in many copies.
        until_planned_end = 0.9 * job.part.vectors / state.block - state.steps
        wait = max(wait, min(30 * test_in_steps, max(until_planned_end, 0.1 * size / state.block)))
    state.next_test, state.last_test = (
        state.steps + int(wait + min(test_in_steps, 0.9)),
        (state.steps, worst),
    )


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
        krylov.restart(job, space, pairs, min(keep, len(pairs.values)))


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
    return state.steps > 200 + 50 * (
        max(job.part.vectors, state.capacity) + state.locked.shape[1]
    ) / min(state.block, BLOCK)
