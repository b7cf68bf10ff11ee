"""The order of a rank's rows and of the recurrence's steps that keeps the work in cache.

Rows are cut into chunks. A chunk can take step j once its neighbours have taken step j − 1, so
a wavefront can carry several steps through the matrix while a few chunks are in cache. Chunks
near another rank's rows lag behind and catch up, one halo exchange per step. Threads take a run of
chunks each, and those near another thread's lag in the same way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .. import kernel, sparse, threads

# What a core can count on, on current servers: its own second level and its share of the third.
NEAR_CACHE, FAR_CACHE = 0.7e6, 10e6
_DEEPEST = 12
_MOST_CHUNKS = 2048
_LEAST_SHARE = 2e5  # multiply-adds of a thread in a step; the kernel's threads meet within 1 µs
_MEETING = np.array([[0, 0, 0, -1]], np.int64)


@dataclass(frozen=True)
class Schedule:
    """Tasks (step, first row, last row, thread) for `depth` steps."""

    depth: int
    during_exchange: list[np.ndarray]  # for each step, what needs none of its ghosts
    after_exchange: list[np.ndarray]

    @cached_property
    def without_exchange(self) -> np.ndarray:
        """For one rank: all steps in one list, with a meeting of the threads after each stage."""
        stages = [tasks for tasks in self.during_exchange if len(tasks)]
        if not any(tasks[:, 3].any() for tasks in stages):
            return np.vstack(stages)
        return np.vstack([part for tasks in stages for part in (tasks, _MEETING)])


def _chunk_rows(rows: int) -> int:
    return max(256, -(-rows // _MOST_CHUNKS))


def _row_bytes(matrix: sp.csr_array, width: int) -> float:
    return 3 * 8 * width + (matrix.data.itemsize + 4) * matrix.nnz / max(matrix.shape[0], 1)


def _bandwidth(matrix: sp.csr_array, places: np.ndarray | None = None, rows: int = 0) -> float:
    """How far from the diagonal a sample of the entries among the first `rows` reach."""
    sample = np.arange(0, matrix.nnz, matrix.nnz // 4000 | 1, matrix.indptr.dtype)
    i, j = np.searchsorted(matrix.indptr, sample, side="right") - 1, matrix.indices[sample]
    inside = np.maximum(i, j) < (rows or matrix.shape[0])
    i, j = i[inside], j[inside]
    distances = abs(i - j) if places is None else abs(places[i] - places[j])
    return float(np.quantile(distances, 0.98)) if len(distances) else 0.0


def row_order(matrix: sp.csr_array, on_boundary: np.ndarray) -> np.ndarray:
    """Narrow band, boundary rows last, and rows of one length together for the branch predictor."""
    rows = matrix.shape[0]
    order = np.arange(rows)
    if rows * 8 * 8 > NEAR_CACHE / 2 and (bandwidth := _bandwidth(matrix)) > 1.5 * rows ** (2 / 3):
        banded = kernel.breadth_first(matrix)
        # A small gain is not worth losing the runs, and the few boundary chunks, of a grid's order.
        if 4 * _bandwidth(matrix, inverse(banded)) < bandwidth:
            order = banded
    inner, outer = order[~on_boundary[order]], order[on_boundary[order]]
    lengths = np.minimum(np.diff(matrix.indptr)[inner], 255)
    chunks = np.arange(len(inner)) // _chunk_rows(rows)
    return np.concatenate([inner[np.argsort(chunks * 256 + lengths, kind="stable")], outer])


def inverse(order: np.ndarray) -> np.ndarray:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def best_depth(matrix: sp.csr_array, inner_rows: int, width: int) -> int:
    """The most steps whose wavefront fits a cache that the whole matrix does not."""
    rows, row_bytes = matrix.shape[0], _row_bytes(matrix, width)
    for cache in (NEAR_CACHE, FAR_CACHE):
        if rows * row_bytes <= cache:
            break
        front = (_bandwidth(matrix, rows=inner_rows) + _chunk_rows(rows)) * row_bytes
        if cache >= 3 * front:
            return min(int(cache / front), _DEEPEST)
    return 1


def best_team(matrix: sp.csr_array, width: int) -> int:
    return threads.worth_using((matrix.nnz + 4 * matrix.shape[0]) * width, _LEAST_SHARE)


def _shared_out(matrix: sp.csr_array, step: int, first: int, last: int, members: int) -> np.ndarray:
    """One task for each thread, with equal entries."""
    entries = np.linspace(matrix.indptr[first], matrix.indptr[last], members + 1)[1:-1]
    cuts = [first, *np.searchsorted(matrix.indptr, entries).clip(first, last), last]
    return np.array([[step, cuts[i], cuts[i + 1], i] for i in range(members)], np.int64)


def make_schedule(matrix: sp.csr_array, inner_rows: int, depth: int, members: int) -> Schedule:
    """`matrix` has a symmetric pattern, and only its rows from `inner_rows` on are exchanged."""
    rows = matrix.shape[0]
    after = [np.array([[step, inner_rows, rows, 0]], np.int64) for step in range(depth)]
    if depth == 1 or inner_rows == 0:
        during = [_shared_out(matrix, step, 0, inner_rows, members) for step in range(depth)]
        return Schedule(depth, during, after)

    size = _chunk_rows(rows)
    bounds = np.append(np.arange(0, inner_rows, size), inner_rows)
    count = len(bounds) - 1  # chunk number `count` stands for the boundary
    chunk_of = np.full(matrix.shape[1], count, np.int32)
    chunk_of[:inner_rows] = np.arange(inner_rows) // size
    linked = np.eye(count + 1, dtype=bool)
    for chunk, (first, last) in enumerate(zip(bounds, [*bounds[1:], rows], strict=True)):
        linked[chunk, chunk_of[matrix.indices[matrix.indptr[first] : matrix.indptr[last]]]] = True
    graph = sparse.csr(linked | linked.T)

    runs = _shared_out(matrix, 0, 0, inner_rows, members)[:, 1]
    owners = np.searchsorted(runs, bounds, side="right") - 1
    borders = (linked | linked.T)[:, :count] & (owners[:, None] != owners[:count])

    # A task is ready when the first step has reached the furthest chunk that it depends on.
    ready = [np.arange(count + 1)]
    for _ in range(depth - 1):
        furthest = np.maximum.reduceat(ready[-1][graph.indices], graph.indptr[:-1])
        ready.append(np.where(borders.any(1), count, furthest))
    times = np.array(ready)[:, :count].ravel()
    steps, chunks = np.divmod(np.arange(depth * count), count)
    tasks = np.column_stack([steps, bounds[chunks], bounds[chunks + 1], owners[chunks]])
    early = np.flatnonzero(times < count)
    wavefront = tasks[early[np.argsort(times[early], kind="stable")]]
    lagging = [tasks[(times == count) & (steps == step)] for step in range(1, depth)]
    return Schedule(depth, [wavefront, *lagging], after)
