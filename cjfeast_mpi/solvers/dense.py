"""The method `dense`: LAPACK's SVD of the whole matrix, gathered on rank 0."""

import numpy as np

from ..constants import EPSILON
from ..goals import Goal, Interval
from ..linalg.ritz import measured
from ..linalg.small import small_svd
from ..operators.base import Operator
from ..operators.stored import StoredOperator
from ..parallel.collective import on_root
from ..parallel.layout import Layout, Route
from ..petsc.events import phase
from .state import CONVERGED, Finished

_COLUMNS_AT_ONCE = 256


def _on_root(layout: Layout) -> Route:
    return Route(layout, Layout.on_root(layout.comm, layout.size).numbers())


def gathered(operator: Operator) -> np.ndarray:
    """The whole matrix on rank 0, and none of its rows elsewhere."""
    if isinstance(operator, StoredOperator) and operator.comm.size == 1:
        return operator.local.toarray(order="F")
    rows, size = _on_root(operator.rows), operator.columns.size
    whole = np.empty((rows.count, size), operator.dtype, order="F")
    for first in range(0, size, _COLUMNS_AT_ONCE):
        numbers = np.arange(first, min(first + _COLUMNS_AT_ONCE, size))
        identity = (operator.columns.numbers()[:, None] == numbers).astype(operator.dtype)
        whole[:, numbers] = rows.fetch(operator.apply(identity))
    return whole


def solve_dense(operator: Operator, goal: Goal, tol: float) -> tuple[Finished, float]:
    """The answer, and ‖A‖₂."""
    comm, size = operator.comm, operator.columns.size
    rows, columns = _on_root(operator.rows), _on_root(operator.columns)
    U, V = (np.empty((0, size), operator.dtype),) * 2

    def decompose() -> np.ndarray:
        nonlocal U, V
        U, s, V = small_svd(whole)
        return s

    with phase("Dense"):
        whole = gathered(operator)
        s = on_root(comm, decompose)
        norm, slack, is_tied = float(s[0]), 2 * tol * s[0], False
        if isinstance(goal, Interval):
            near = (s >= goal.a - slack) & (s <= goal.b + slack)
        else:
            near, is_tied = goal.chosen(s, 8 * EPSILON * norm), goal.tied_at(s, slack) is not None
        U, V = (np.asfortranarray(block[:, near]) for block in (U, V))
        triplets = measured(operator, s[near], rows.deliver(U), columns.deliver(V))
    if isinstance(goal, Interval):
        triplets = triplets.select(triplets.reaching(goal.a, goal.b, norm))
    return Finished(triplets, CONVERGED, is_tied), norm
