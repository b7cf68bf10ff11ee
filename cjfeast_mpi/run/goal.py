"""The caller's question as a goal in the operator's scale, and as a problem for a method."""

import math

import numpy as np

from ..goals import Goal, Interval, Largest, Nearest
from ..operators.base import Operator
from ..operators.dense import DenseOperator
from ..operators.norm import Norm
from ..operators.products import frobenius_by_products
from ..operators.stored import StoredOperator
from ..placement.placement import Placement
from ..plan.plans import Plan
from ..problems.eigen import EigenProblem
from ..problems.svd import Problem
from ..questions import Question

_ENTRIES_AT_ONCE = 1 << 16
_SUM_ROUNDING = 1e-13  # so that energy=1 ends at the rank, not at the last rounding error


def frobenius_norm(placement: Placement) -> float:
    """In the operator's scale. Without stored entries it takes a product for each column."""
    operator = placement.operator
    if placement.frobenius is not None:
        return placement.frobenius * placement.scale
    if isinstance(operator, DenseOperator):
        return operator.frobenius
    if isinstance(operator, StoredOperator):
        entries = operator.stored.data
        runs = np.split(entries, range(_ENTRIES_AT_ONCE, len(entries), _ENTRIES_AT_ONCE))
        squares = (np.linalg.norm(run.astype(operator.dtype, copy=False)) ** 2 for run in runs)
        return math.sqrt(operator.comm.allreduce(math.fsum(squares)))
    return frobenius_by_products(operator)


def goal_of(question: Question, placement: Placement, norm: Norm) -> Goal:
    scale = placement.scale
    if question.interval:
        return Interval(question.interval[0] * scale, question.interval[1] * scale)
    if question.below:  # what lies between this and below·σ₁ is dropped afterwards
        return Interval(0.0, question.below * norm.bound)
    if count := question.smallest or question.nearest:
        target = (question.target or 0.0) * scale
        return Largest(count) if target and target >= norm.bound else Nearest(count, target)
    energy = None
    if question.energy:
        energy = question.energy * frobenius_norm(placement) ** 2 * (1 - _SUM_ROUNDING)
    return Largest(question.largest, question.above, energy)


def problem_of(plan: Plan, operator: Operator, goal: Goal, tol: float, norm: float) -> Problem:
    if frame := plan.frame:
        return EigenProblem(
            operator, goal, tol, max(norm, frame.norm), True, frame.is_two_sided, frame.norm
        )
    return Problem(operator, goal, tol, norm, plan.is_hermitian)
