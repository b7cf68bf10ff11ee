"""One set of orthonormal triplets from overlapping slices."""

import numpy as np

from ..linalg.blocks import take, times
from ..parallel.machine import release_free_memory
from ..petsc.events import phase
from .ritz import Triplets
from .svd import Problem

_OVERLAP_TO_REMOVE = 1e-13  # a tenth of the promised orthogonality


def cut_in_gap(values: np.ndarray, low: float, high: float) -> float:
    """The middle of the widest gap in [low, high], where both slices have every value."""
    points = np.sort(np.concatenate([[low, high], values[(values > low) & (values < high)]]))
    widest = np.diff(points).argmax()
    return float(points[widest : widest + 2].mean())


def merge(
    problem: Problem, pieces: list[Triplets], overlaps: list[tuple[float, float]]
) -> Triplets:
    """Empties `pieces` as it goes, so that the vectors are held once.

    The pieces descend, and each shares one of the `overlaps` with the next.
    """
    operator, allowed = problem.operator, problem.allowed_residual
    with phase("Merge"):
        for index in range(len(pieces) - 1):
            upper, lower = pieces[index : index + 2]
            values = np.concatenate([upper.s, lower.s])
            cut = cut_in_gap(values, *overlaps[index])
            pieces[index : index + 2] = upper.select(upper.s > cut), lower.select(lower.s <= cut)
            del upper, lower
        if len(pieces) == 1:
            return pieces.pop()

        count, end = sum(map(len, pieces)), 0
        blocks = operator.new_left(count), operator.new_right(count)
        merged = Triplets(np.empty(count), *blocks, *np.empty((2, count)))
        while pieces:
            first, end = end, end + len(pieces[0])
            _store(merged, first, pieces.pop(0))
            release_free_memory(merged.V[:, first:end].nbytes)
            _orthogonalise(problem, merged, first, end)
        # Removing overlaps can lift a residual just over the tolerance, along the other vectors.
        if allowed < merged.residuals.max(initial=0.0) < 10 * allowed:
            return problem.projected(merged)
        return merged


def _store(merged: Triplets, first: int, piece: Triplets) -> None:
    for name, array in vars(piece).items():
        getattr(merged, name)[..., first : first + len(piece)] = array


def _orthogonalise(problem: Problem, merged: Triplets, first: int, end: int) -> None:
    """Make columns first to end orthonormal to all before them.

    Vectors of two slices overlap by their residuals over their gap, and alike in U and V, so
    removing the overlap moves the residuals by no more than their own size. A random sketch
    finds the few columns concerned in time linear in the count.
    """
    if first == end:
        return
    sides = problem.sides(merged)
    weights = np.random.default_rng(first).normal(size=(end - first, 8))
    sketches = np.array(
        [metric.inner(X[:, :end], times(X[:, first:end], weights)) for metric, X in sides]
    )
    sketches[:, first:] -= weights
    # U and V get the same treatment, or the overlap that one keeps would become a residual.
    overlaps = np.sqrt((abs(sketches) ** 2).mean(2)).max(0)
    earlier = np.flatnonzero(overlaps[:first] > _OVERLAP_TO_REMOVE)
    renew = overlaps[first:].max() > 2 * _OVERLAP_TO_REMOVE or overlaps.max() > 1e-8
    for metric, block in sides:
        new = block[:, first:end]
        for group in np.array_split(earlier, len(earlier) // 256 + 1):
            metric.project_out(new, take(block, group))
        for _ in range(2 * renew):  # twice, as unconverged vectors may overlap almost wholly
            metric.project_out(new, block[:, :first])
            Q, R = metric.orthonormalise(new.copy(order="F"))
            new[:] = Q * np.where(R.diagonal().real < 0, -1, 1)
    if renew or len(earlier):
        columns = slice(first, end)
        fresh = problem.measured(merged.select(np.arange(first, end)))
        merged.forward[columns], merged.backward[columns] = fresh.forward, fresh.backward
