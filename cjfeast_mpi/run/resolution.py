"""Saying in words where an answer is finer than the tolerance can tell."""

import numpy as np

from ..goals import Interval
from ..methods.state import UNRESOLVED
from ..operators.stored import StoredOperator
from ..placement.placement import Placement
from .outcome import Outcome

_ROWS_NAMED = 5


def drop_what_is_drowned(outcome: Outcome, placement: Placement, tol: float) -> list[str]:
    """Beside dominant rows all else is zero to the tolerance, which nobody wants. Warns of it."""
    floor, s, goal = tol * outcome.plan.norm, outcome.triplets.s, outcome.goal
    end = goal.b if isinstance(goal, Interval) else s.max(initial=0.0)
    if not (len(s) and end < floor and (warning := _dominant_rows(placement, floor))):
        return []
    if (s > 2 * end).any():
        outcome.triplets, outcome.status = outcome.triplets.select(s <= end), UNRESOLVED
    return [warning]


def _dominant_rows(placement: Placement, floor: float) -> str | None:
    """Names the rows beside which most of the others vanish, if there are such."""
    operator = placement.operator
    if not isinstance(operator, StoredOperator):
        return None
    local, comm = operator.local, operator.comm
    filled = np.flatnonzero(np.diff(local.indptr))
    sizes = np.maximum.reduceat(abs(local.data), local.indptr[filled]) if len(filled) else filled
    huge = np.sort(operator.row_numbers[filled[sizes > floor]])
    count, drowned = comm.allreduce(np.array([len(huge), ((sizes > 0) & (sizes <= floor)).sum()]))
    if drowned <= count:
        return None
    first = sorted(np.concatenate(comm.allgather(huge[:_ROWS_NAMED])).tolist())[:_ROWS_NAMED]
    kind = "columns" if placement.flipped else "rows"
    return (
        f"{count:,} {kind} of huge scale ({', '.join(map(str, first))}"
        f"{', …' * int(count > _ROWS_NAMED)}, counted from 0) set ‖A‖, and the other {drowned:,} "
        f"lie below tol·‖A‖ = {floor / placement.scale:.3g}, where nothing can be told apart: "
        f"scale those {kind} like the rest, or remove them with their unknowns"
    )


def notes_on(outcome: Outcome, at_edge: np.ndarray, tol: float, scale: float) -> list[str]:
    floor, goal, s = tol * outcome.plan.norm, outcome.goal, outcome.triplets.s
    size = f"tol·‖A‖ = {floor / scale:.3g}"
    if outcome.is_tied:
        width = max([floor, *(state.resolution for state in outcome.states)])
        size = size if width == floor else f"{width / scale:.3g}"
        return [
            f"the last value ties with the next, to within {size}: which of their vectors were "
            "returned is arbitrary"
        ]
    if isinstance(goal, Interval) and goal.b - goal.a < floor:
        return [
            f"the interval is narrower than {size}: values nearer to it than that may be returned"
        ]
    if isinstance(goal, Interval):
        at_edge = at_edge & ((goal.a > 0) | (s > goal.b / 2))  # zero is no end to cross
    if count := int(at_edge.sum()):
        return [
            f"{count:,} of the values {'lies' if count == 1 else 'lie'} within {size} of an end of "
            "the interval, and may belong on its other side"
        ]
    return []
