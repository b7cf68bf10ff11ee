"""What subspace iteration asks of its Ritz triplets: converged, slow, spurious or stuck."""

import numpy as np

from ..linalg.blocks import take
from ..linalg.ritz import Triplets, unmix
from ..operators.base import stack
from .job import Job
from .paper import Solver
from .state import Progress

_PATIENCE = 5  # iterations without progress
# Relative residuals: of a triplet that rounding can spoil, and of one that can spoil it.
_NEARLY_CONVERGED, _POOR = 1e-10, 1e-4
_CROSS_ROUNDING = 1e-12  # of ‖A‖²: the residual in AᴴA that a larger subspace cannot lower
_SPURIOUS_GAIN = 0.9  # of the window's least


def inside(job: Job, triplets: Triplets) -> np.ndarray:
    return (triplets.s >= job.part.a) & (triplets.s <= job.part.b)


def _without_left_vector(job: Job, solver: Solver, triplets: Triplets) -> np.ndarray:
    """Solver C has no u for a zero, since it takes u from Av."""
    applies = not (solver.is_a or job.settings.as_printed)
    return (triplets.s <= job.allowed_residual) & applies


def pending(job: Job, solver: Solver, triplets: Triplets) -> np.ndarray:
    """The wanted triplets that need more iterations."""
    refinable = solver.stays_in_range | _without_left_vector(job, solver, triplets)
    return job.wanted(triplets) & ~job.converged(triplets) & ~(job.settled(triplets) & refinable)


def lockable(job: Job, solver: Solver, triplets: Triplets) -> np.ndarray:
    """Those that have converged, or whose right vector has and whose left can be refined."""
    refinable = (solver.is_a or solver.may_refine) | _without_left_vector(job, solver, triplets)
    accurate = job.settled(triplets) & (triplets.forward <= 10 * job.allowed_residual)
    return job.converged(triplets) | (refinable & accurate)


def suspects(job: Job, triplets: Triplets) -> np.ndarray:
    """A mixture of values from outside has a residual that reaches out of the interval."""
    depth = np.minimum(triplets.s - job.part.a, job.part.b - triplets.s)
    return 2 * triplets.residuals >= depth


def pending_are_spurious(job: Job, solver: Solver, triplets: Triplets) -> bool:
    """They are if the filter does not let them through."""
    index = np.flatnonzero(pending(job, solver, triplets))
    block = take(triplets.V, index)
    if solver.projector.map.is_stacked:
        U = take(triplets.U, index)
        block = stack(block, U) / np.sqrt(2) if solver.is_two_sided else stack(block, 0 * U)
    return bool((job.gains(solver.projector, block) < _SPURIOUS_GAIN * solver.least_gain).all())


def clean_beside_spurious(job: Job, solver: Solver, triplets: Triplets) -> None:
    residuals = triplets.residuals
    nearly = pending(job, solver, triplets) & (residuals < _NEARLY_CONVERGED * job.plan.norm)
    poor = inside(job, triplets) & (residuals > _POOR * job.plan.norm)
    if nearly.any() and poor.any():
        unmix(job.operator, triplets, nearly, poor)


def at_rounding_level(job: Job, solver: Solver, triplets: Triplets) -> bool:
    slow = pending(job, solver, triplets) & ~suspects(job, triplets)
    cross_residuals = (triplets.s * triplets.residuals)[slow]
    return bool((cross_residuals < _CROSS_ROUNDING * job.plan.norm**2).all())


def note_progress(job: Job, solver: Solver, progress: Progress, triplets: Triplets) -> None:
    """An iteration is idle if neither more values turn up nor their residuals fall."""
    excess = triplets.residuals[pending(job, solver, triplets)] / job.allowed_residual
    decades, found = float(np.log10(excess).sum()), int(job.wanted(triplets).sum())
    improved = decades < progress.fewest_decades - max(0.01 * decades, 0.1)
    if improved or found > progress.most_found or job.state.iterations <= 2:
        progress.fewest_decades, progress.idle_iterations = decades, 0
    else:
        progress.idle_iterations += 1
    progress.most_found = max(progress.most_found, found)


def is_stuck(progress: Progress) -> bool:
    return progress.idle_iterations >= _PATIENCE
