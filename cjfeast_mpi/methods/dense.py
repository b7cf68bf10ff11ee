"""The method `dense`: LAPACK on the whole matrix or pencil, gathered on rank 0."""

import numpy as np

from ..errors import BelowTheOrigin
from ..goals import Ranking
from ..linalg.blocks import take
from ..linalg.small import pencil_eigh, small_svd
from ..operators.base import Operator
from ..operators.dense import DenseOperator
from ..operators.stored import StoredOperator
from ..parallel.collective import on_root
from ..parallel.layout import Layout, Route
from ..pencils.framed import FramedOperator
from ..petsc.events import phase
from ..problems.eigen import EigenProblem
from ..problems.ritz import Triplets, measured, one_sided
from ..problems.selection import interval_for
from ..problems.svd import Problem

_COLUMNS_AT_ONCE = 256


def _on_root(layout: Layout) -> Route:
    return Route(layout, Layout.on_root(layout.comm, layout.size).numbers())


def gathered(operator: Operator) -> np.ndarray:
    """The whole matrix on rank 0, and none of its rows elsewhere."""
    if isinstance(operator, DenseOperator):
        with operator.table.reading(operator.comm):
            own = operator.table.entries(operator.dtype)
        return _on_root(operator.rows).fetch(own)
    if isinstance(operator, StoredOperator) and operator.comm.size == 1:
        return operator.local.toarray(order="F")
    rows, size = _on_root(operator.rows), operator.columns.size
    whole = np.empty((rows.count, size), operator.dtype, order="F")
    for first in range(0, size, _COLUMNS_AT_ONCE):
        numbers = np.arange(first, min(first + _COLUMNS_AT_ONCE, size))
        whole[:, numbers] = rows.fetch(operator.apply(operator.unit_vectors(numbers)))
    return whole


def near(problem: Problem, s: np.ndarray) -> np.ndarray:
    """Which of all the values the goal may take."""
    (a, b), goal = interval_for(problem, s), problem.goal
    is_near = (s >= a - problem.tie) & (s <= b + problem.tie)
    if isinstance(goal, Ranking):  # of the values that tie with the last, one is enough
        ranks = np.argsort(np.argsort(goal.distance(s), kind="stable"))
        is_near &= ranks <= goal.chosen(s, problem.tie).sum()
    return is_near


def _on_the_whole_space(problem: Problem) -> Triplets:
    """Rayleigh–Ritz there is exact, and needs only products with the weights."""
    operator = problem.operator
    with phase("Dense"):
        units = operator.unit_vectors(np.arange(operator.columns.size))
        triplets = one_sided(operator, operator.column_metric.orthonormalise(units)[0], 0.0)
    problem.norm = float(triplets.s[0])
    return triplets.select(near(problem, triplets.s))


def solve_dense(problem: Problem) -> Triplets:
    """The triplets or pairs that the goal may take. It sets the norm of an SVD, too."""
    if isinstance(problem, EigenProblem):
        return _pairs(problem)
    return _on_the_whole_space(problem) if problem.operator.is_weighted else _triplets(problem)


def _triplets(problem: Problem) -> Triplets:
    operator = problem.operator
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
        problem.norm = float(s[0])
        is_taken = near(problem, s)
        U, V = (np.asfortranarray(block[:, is_taken]) for block in (U, V))
        return measured(operator, s[is_taken], rows.deliver(U), columns.deliver(V))


def _pairs(problem: EigenProblem) -> Triplets:
    operator = problem.operator
    assert isinstance(operator, FramedOperator)
    columns = _on_root(operator.columns)
    vectors = np.empty((0, operator.columns.size), operator.dtype)

    def decompose() -> np.ndarray:
        nonlocal vectors
        values, vectors = pencil_eigh(operator.sign * B, *weight)
        return values

    with phase("Dense"):
        B, *weight = map(gathered, operator.parts)
        values = on_root(operator.comm, decompose)
        s = abs(values) if problem.is_two_sided else values - operator.origin
        if s.min() < -problem.tie:
            raise BelowTheOrigin(-s.min())
        order = np.argsort(-s, kind="stable")
        taken = order[near(problem, np.maximum(s[order], 0.0))]
        pairs = problem.of_values(values[taken], columns.deliver(take(vectors, taken)))
        return pairs if problem.converged(pairs).all() else problem.projected(pairs)
