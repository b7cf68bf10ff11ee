"""A quick partition of a Hermitian matrix among a few ranks: runs of a breadth-first order.

It takes the time of some thirty products. That mends a mesh that is numbered at random, and a
Hamiltonian whose symmetry sectors are interleaved. On many ranks the runs would be thin slabs.
"""

import numpy as np
import scipy.sparse as sp

from .. import kernel, sparse
from ..parallel import messages
from ..parallel.collective import on_root
from ..parallel.layout import Layout, Route
from .arranged import Arranged

_MOST_RANKS, _FEWEST_ROWS = 8, 2000  # with fewer rows on a rank, a halo costs only its latency
_LARGE_HALOS = 0.5  # of the columns, in all halos together
_BYTES_PER_ENTRY = 100  # of a rank's memory, so that the pattern takes a small part of it
_ROW_WORK = 10  # in entries; it includes the dense work on the vectors


def banded(arranged: Arranged, memory: float) -> Arranged:
    """Nothing moves unless the halos are large, and the cut edges then halve. Collective."""
    matrix, comm = arranged.matrix, arranged.matrix.comm
    local, size = matrix.local, matrix.rows.size
    if comm.size > _MOST_RANKS or size < _FEWEST_ROWS * comm.size:
        return arranged
    ghosts, entries = comm.allreduce(np.array([len(matrix.ghosts()), local.nnz]))
    if ghosts < _LARGE_HALOS * size or _BYTES_PER_ENTRY * entries > memory:
        return arranged
    pattern = sparse.csr((np.ones(local.nnz, bool), local.indices, local.indptr), local.shape)
    owners = on_root(comm, _owners, messages.gathered(comm, pattern))
    if owners is None:
        return arranged
    rows = np.flatnonzero(owners == comm.rank)
    numbers = Route(matrix.rows, rows).fetch(arranged.column_numbers[:, None])[:, 0]
    return Arranged(matrix.moved(Layout.of(comm, len(rows)), rows), numbers, numbers)


def _owners(parts: list[sp.csr_array]) -> np.ndarray | None:
    """The new rank of each row, given the ranks' present rows."""
    graph, ranks = sparse.stacked(parts), np.arange(len(parts), dtype=np.int8)
    order, lengths = kernel.breadth_first(graph), np.diff(graph.indptr)
    work = np.cumsum(lengths[order] + _ROW_WORK)
    old, new = np.repeat(ranks, [part.shape[0] for part in parts]), np.empty(len(order), np.int8)
    new[order] = (work - 1) * len(parts) // work[-1]
    before, after = (
        np.count_nonzero(np.repeat(x, lengths) != x[graph.indices]) for x in (old, new)
    )
    return new if 2 * after < before else None
