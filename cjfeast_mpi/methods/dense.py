"""The method `dense`: LAPACK on the whole matrix or pencil, gathered on rank 0."""

import numpy as np

from ..constants import EPSILON
from ..errors import BelowTheOrigin
from ..goals import Goal, Largest, Ranking
from ..linalg.blocks import adjoint, take
from ..linalg.small import leading_eigh, pencil_eigh, small_svd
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
_GRAM_ERROR = 30  # times ε‖A‖²


def _on_root(layout: Layout) -> Route:
    return Route(layout, Layout.on_root(layout.comm, layout.size).numbers())


def gathered(operator: Operator) -> np.ndarray:
    """The whole matrix on rank 0, and none of its rows elsewhere."""
    if isinstance(operator, DenseOperator):
        return _on_root(operator.rows).fetch(operator.array)
    if isinstance(operator, StoredOperator) and operator.comm.size == 1:
        return operator.local.toarray(order="F")
    rows, size = _on_root(operator.rows), operator.columns.size
    whole = np.empty((rows.count, size), operator.dtype, order="F")
    for first in range(0, size, _COLUMNS_AT_ONCE):
        numbers = np.arange(first, min(first + _COLUMNS_AT_ONCE, size))
        whole[:, numbers] = rows.fetch(operator.apply(operator.unit_vectors(numbers)))
    return whole


def few_largest(goal: Goal, size: int) -> int:
    """How many of the largest values the goal takes, if they are few; else 0."""
    return goal.count if isinstance(goal, Largest) and goal.count and 4 * goal.count < size else 0


def _leading_by_gram(whole: np.ndarray, goal: Goal, tol: float) -> np.ndarray | None:
    """Eigenvectors of AᴴA. None unless its errors, of ε‖A‖²/σ, are well within the tolerance."""
    count = few_largest(goal, whole.shape[1])
    # One more value shows whether the last is tied.
    if not (count and (pairs := leading_eigh(adjoint(whole) @ whole, count + 1))):
        return None
    squares, V = pairs
    return V if tol**2 * squares[-1] > (_GRAM_ERROR * EPSILON) ** 2 * squares[0] else None


def _near(problem: Problem, s: np.ndarray) -> np.ndarray:
    """Which of all the values the goal may take."""
    (a, b), goal = interval_for(problem, s), problem.goal
    near = (s >= a - problem.tie) & (s <= b + problem.tie)
    if isinstance(goal, Ranking):  # of the values that tie with the last, one is enough
        ranks = np.argsort(np.argsort(goal.distance(s), kind="stable"))
        near &= ranks <= goal.chosen(s, problem.tie).sum()
    return near


def _on_the_whole_space(problem: Problem) -> Triplets:
    """Rayleigh–Ritz there is exact, and needs only products with the weights."""
    operator = problem.operator
    with phase("Dense"):
        units = operator.unit_vectors(np.arange(operator.columns.size))
        triplets = one_sided(operator, operator.column_metric.orthonormalise(units)[0], 0.0)
    problem.norm = float(triplets.s[0])
    return triplets.select(_near(problem, triplets.s))


def solve_dense(problem: Problem) -> Triplets:
    """The triplets that the goal may take. It sets the problem's norm, too."""
    operator, goal = problem.operator, problem.goal
    comm, size = operator.comm, operator.columns.size
    rows, columns = _on_root(operator.rows), _on_root(operator.columns)
    U, V = (np.empty((0, size), operator.dtype),) * 2

    def decompose() -> np.ndarray:
        nonlocal U, V
        U, s, V = small_svd(whole)
        return s

    if not (operator.row_metric.is_euclidean and operator.column_metric.is_euclidean):
        return _on_the_whole_space(problem)
    with phase("Dense"):
        whole = gathered(operator)
        if (right := on_root(comm, _leading_by_gram, whole, goal, problem.tol)) is not None:
            own = np.asfortranarray(right[operator.columns.start : operator.columns.stop])
            triplets = one_sided(operator, own, problem.tol)
            problem.norm = float(triplets.s[0])
            if problem.converged(triplets).all():
                return triplets
        s = on_root(comm, decompose)
        problem.norm = float(s[0])
        near = _near(problem, s)
        U, V = (np.asfortranarray(block[:, near]) for block in (U, V))
        return measured(operator, s[near], rows.deliver(U), columns.deliver(V))


def solve_dense_pencil(problem: EigenProblem) -> Triplets:
    """The pairs that the goal may take."""
    operator = problem.operator
    assert isinstance(operator, FramedOperator)
    columns, vectors = (
        _on_root(operator.columns),
        np.empty((0, operator.columns.size), operator.dtype),
    )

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
        near = order[_near(problem, np.maximum(s[order], 0.0))]
        V = columns.deliver(take(vectors, near))
        pairs = problem.of_values(values[near], V)
        return pairs if problem.converged(pairs).all() else problem.projected(pairs)
