"""What subspace iteration asks of its Ritz triplets: converged, slow, spurious or stuck."""

import numpy as np

from ..goals import Interval
from ..linalg.blocks import column_dots, take
from ..operators.base import stack
from ..problems.ritz import Triplets, unmix
from ..problems.svd import Problem
from .paper import Solver
from .state import Progress

_PATIENCE = 5  # iterations without progress
# Relative residuals: of a triplet that rounding can spoil, and of one that can spoil it.
_NEARLY_CONVERGED, _POOR = 1e-10, 1e-4
_CROSS_ROUNDING = 1e-12  # of ‖A‖²: the residual in AᴴA that a larger subspace cannot lower
_SPURIOUS_GAIN = 0.9  # of the window's least


def inside(problem: Problem, triplets: Triplets) -> np.ndarray:
    return _depth(problem, triplets) >= 0


def _depth(problem: Problem, triplets: Triplets) -> np.ndarray:
    assert isinstance(problem.goal, Interval)
    return np.minimum(triplets.s - problem.goal.a, problem.goal.b - triplets.s)


def _without_left_vector(problem: Problem, solver: Solver, triplets: Triplets) -> np.ndarray:
    """Solver C has no u for a zero, since it takes u from Av."""
    applies = not (solver.is_a or solver.as_printed)
    return (triplets.s <= problem.allowed_residual) & applies


def pending(problem: Problem, solver: Solver, triplets: Triplets) -> np.ndarray:
    """The wanted triplets that need more iterations."""
    refinable = solver.stays_in_range | _without_left_vector(problem, solver, triplets)
    return (
        problem.wanted(triplets)
        & ~problem.converged(triplets)
        & ~(problem.settled(triplets) & refinable)
    )


def lockable(problem: Problem, solver: Solver, triplets: Triplets) -> np.ndarray:
    """Those that have converged, or whose right vector has and whose left can be refined."""
    refinable = (solver.is_a or solver.may_refine) | _without_left_vector(problem, solver, triplets)
    accurate = problem.settled(triplets) & (triplets.forward <= 10 * problem.allowed_residual)
    return problem.converged(triplets) | (refinable & accurate)


def suspects(problem: Problem, triplets: Triplets) -> np.ndarray:
    """A mixture of values from outside has a residual that reaches out of the interval."""
    return 2 * triplets.residuals >= _depth(problem, triplets)


def pending_are_spurious(problem: Problem, solver: Solver, triplets: Triplets) -> bool:
    """They are if the filter does not let them through."""
    index = np.flatnonzero(pending(problem, solver, triplets))
    block = take(triplets.V, index)
    if solver.projector.map.is_stacked:
        U = take(triplets.U, index)
        block = stack(block, U) / np.sqrt(2) if solver.is_two_sided else stack(block, 0 * U)
    gains = column_dots(problem.operator.comm, block, solver.filtered(block))
    return bool((gains < _SPURIOUS_GAIN * solver.least_gain).all())


def clean_beside_spurious(problem: Problem, solver: Solver, triplets: Triplets) -> None:
    residuals = triplets.residuals
    nearly = pending(problem, solver, triplets) & (residuals < _NEARLY_CONVERGED * problem.norm)
    poor = inside(problem, triplets) & (residuals > _POOR * problem.norm)
    if nearly.any() and poor.any():
        unmix(problem.operator, triplets, nearly, poor)


def at_rounding_level(problem: Problem, solver: Solver, triplets: Triplets) -> bool:
    slow = pending(problem, solver, triplets) & ~suspects(problem, triplets)
    cross_residuals = (triplets.s * triplets.residuals)[slow]
    return bool((cross_residuals < _CROSS_ROUNDING * problem.norm**2).all())


def note_progress(
    problem: Problem, solver: Solver, progress: Progress, triplets: Triplets, is_early: bool
) -> None:
    """An iteration is idle if neither more values turn up nor their residuals fall."""
    excess = triplets.residuals[pending(problem, solver, triplets)] / problem.allowed_residual
    decades, found = float(np.log10(excess).sum()), int(problem.wanted(triplets).sum())
    improved = decades < progress.fewest_decades - max(0.01 * decades, 0.1)
    if improved or found > progress.most_found or is_early:
        progress.fewest_decades, progress.idle_iterations = decades, 0
    else:
        progress.idle_iterations += 1
    progress.most_found = max(progress.most_found, found)


def is_stuck(progress: Progress) -> bool:
    return progress.idle_iterations >= _PATIENCE
