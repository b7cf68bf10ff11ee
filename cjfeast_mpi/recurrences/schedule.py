"""The order of a rank's rows and of the recurrence's steps that keeps the work in cache.

Rows are cut into chunks. A chunk can take step j once its neighbours have taken step j − 1, so
a wavefront can carry several steps through the matrix while a few chunks are in cache. Chunks
near another rank's rows lag behind and catch up, one halo exchange per step.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

# What a core can count on, on current servers: its own second level and its share of the third.
NEAR_CACHE, FAR_CACHE = 0.7e6, 10e6
_DEEPEST = 12
_MOST_CHUNKS = 2048


@dataclass(frozen=True)
class Schedule:
    """Tasks (step, first row, last row) for `depth` steps."""

    depth: int
    during_exchange: list[np.ndarray]  # for each step, what needs none of its ghosts
    after_exchange: list[np.ndarray]


def _chunk_rows(rows: int) -> int:
    return max(256, -(-rows // _MOST_CHUNKS))


def _row_bytes(matrix: sp.csr_matrix, width: int) -> float:
    return 3 * 8 * width + (matrix.data.itemsize + 4) * matrix.nnz / max(matrix.shape[0], 1)


def _bandwidth(matrix: sp.csr_matrix, places: np.ndarray | None = None, rows: int = 0) -> float:
    """How far from the diagonal a sample of the entries among the first `rows` reach."""
    sample = np.arange(0, matrix.nnz, matrix.nnz // 4000 | 1)
    i, j = np.searchsorted(matrix.indptr, sample, side="right") - 1, matrix.indices[sample]
    inside = np.maximum(i, j) < (rows or matrix.shape[0])
    i, j = i[inside], j[inside]
    distances = abs(i - j) if places is None else abs(places[i] - places[j])
    return float(np.quantile(distances, 0.98)) if len(distances) else 0.0


def row_order(matrix: sp.csr_matrix, on_boundary: np.ndarray) -> np.ndarray:
    """Narrow band, boundary rows last, and rows of one length together for the branch predictor."""
    rows = matrix.shape[0]
    order = np.arange(rows)
    bandwidth = _bandwidth(matrix)
    if rows * 8 * 8 > NEAR_CACHE / 2 and bandwidth > 1.5 * rows ** (2 / 3):
        own = matrix if matrix.shape[1] == rows else matrix[:, :rows]
        banded = reverse_cuthill_mckee(own, symmetric_mode=True).astype(np.int64)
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


def best_depth(matrix: sp.csr_matrix, inner_rows: int, width: int) -> int:
    """The most steps whose wavefront fits a cache that the whole matrix does not."""
    rows, row_bytes = matrix.shape[0], _row_bytes(matrix, width)
    front = (_bandwidth(matrix, rows=inner_rows) + _chunk_rows(rows)) * row_bytes
    for cache in (NEAR_CACHE, FAR_CACHE):
        if rows * row_bytes <= cache:
            break
        if cache >= 3 * front:
            return min(int(cache / front), _DEEPEST)
    return 1


def make_schedule(matrix: sp.csr_matrix, inner_rows: int, depth: int) -> Schedule:
    """`matrix` has a symmetric pattern, and only its rows from `inner_rows` on are exchanged."""
    rows = matrix.shape[0]
    after = [np.array([[step, inner_rows, rows]], np.int64) for step in range(depth)]
    if depth == 1 or inner_rows == 0:
        during = [np.array([[step, 0, inner_rows]], np.int64) for step in range(depth)]
        return Schedule(depth, during, after)

    size = _chunk_rows(rows)
    bounds = np.append(np.arange(0, inner_rows, size), inner_rows)
    count = len(bounds) - 1  # chunk number `count` stands for the boundary
    chunk_of = np.full(matrix.shape[1], count, np.int32)
    chunk_of[:inner_rows] = np.arange(inner_rows) // size
    linked = np.eye(count + 1, dtype=bool)
    for chunk, (first, last) in enumerate(zip(bounds, [*bounds[1:], rows], strict=True)):
        linked[chunk, chunk_of[matrix.indices[matrix.indptr[first] : matrix.indptr[last]]]] = True
    graph = sp.csr_matrix(linked | linked.T)

    # A task is ready when the first step has reached the furthest chunk that it depends on.
    ready = [np.arange(count + 1)]
    for _ in range(depth - 1):
        ready.append(np.maximum.reduceat(ready[-1][graph.indices], graph.indptr[:-1]))
    times = np.array(ready)[:, :count].ravel()
    steps, chunks = np.divmod(np.arange(depth * count), count)
    tasks = np.column_stack([steps, bounds[chunks], bounds[chunks + 1]])
    early = np.flatnonzero(times < count)
    wavefront = tasks[early[np.argsort(times[early], kind="stable")]]
    lagging = [tasks[(times == count) & (steps == step)] for step in range(1, depth)]
    return Schedule(depth, [wavefront, *lagging], after)
