"""The method `gram`: the eigenvectors of AᴴA on rank 0, then Rayleigh–Ritz with A itself.

Rounding moves an eigenvalue of the Gram matrix by up to δ = cε‖A‖², and so a singular value by δ/σ.
The step with A restores the values, and its residuals show whether the vectors are good enough.
"""

import math

import numpy as np

from ..errors import GramFellShort
from ..goals import Goal, Largest
from ..linalg.blocks import take
from ..linalg.leading import leading_eigh
from ..linalg.small import small_eigh
from ..linalg.syrk import add_gram
from ..operators.dense import DenseOperator
from ..parallel.collective import on_root
from ..petsc.events import phase
from ..problems.ritz import Triplets, one_sided
from ..problems.selection import interval_for
from ..problems.svd import Problem
from .dense import gathered, near

_GRAM_ERROR = 30  # c


def few_largest(goal: Goal, size: int) -> int:
    """How many of the largest values the goal takes at most, if they are few; else 0."""
    return goal.count if isinstance(goal, Largest) and goal.count and 4 * goal.count < size else 0


def solve_gram(problem: Problem) -> Triplets:
    """The triplets that the goal may take. It sets the problem's norm, too."""
    operator, is_single = problem.operator, False
    vectors = np.empty((0, operator.columns.size), operator.dtype)

    def decompose() -> np.ndarray:
        nonlocal vectors
        count = few_largest(problem.goal, len(gram))
        if count and (pairs := leading_eigh(gram, count + 1)):  # one more shows a tie
            values, vectors = pairs
            return np.append(values, values[-1])  # which bounds all the others
        values, vectors = small_eigh(gram)
        return values

    with phase("Dense"):
        if isinstance(operator, DenseOperator):
            gram = operator.gram(is_single := problem.may_be_single)
        else:
            gram = whole = gathered(operator)
            if len(whole):
                add_gram(gram := np.zeros((whole.shape[1],) * 2, whole.dtype, "F"), whole)
            del whole
        squares = np.maximum(on_root(operator.comm, decompose), 0.0)
    s, error = np.sqrt(squares), _GRAM_ERROR * np.finfo("f" if is_single else "d").eps * squares[0]
    problem.norm = float(s[0])
    is_taken = near(problem, s)
    V = on_root(operator.comm, take, vectors, np.flatnonzero(is_taken))
    gram = vectors = np.empty(0)
    own = np.asfortranarray(V[operator.columns.start : operator.columns.stop])
    triplets = one_sided(operator, own, problem.tol)
    problem.norm = float(triplets.s[0] if is_taken[0] else s[0])

    # A value that was left out must lie outside the answer, or be known to a tie and to its digits.
    a, b = interval_for(problem, triplets.s)
    lowest, highest = (np.sqrt(np.maximum(squares[~is_taken] + x, 0.0)) for x in (-error, error))
    known_to = np.minimum(problem.tie, math.sqrt(problem.tol) * lowest)
    is_in_doubt = (highest >= a) & (lowest <= b) & (highest - lowest > known_to)
    if is_in_doubt.any() or not problem.converged(triplets).all():
        raise GramFellShort(triplets.V)
    return triplets
