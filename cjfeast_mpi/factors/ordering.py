"""Orders of elimination that keep the fill low."""

from functools import cache
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spilu

from .. import sparse

# A solid has more entries in a row than a plane grid, and levels that are wide beside their number.
_SOLID_ENTRIES, _LEAST_WIDTH, _WIDTH_OVER_LENGTH = 6, 250, 3
_UNKNOWNS_OF_A_NODE = 6, 4, 3  # of shells, of flows and of solids
# The entries of the nodes' full blocks over the matrix's. Scalar problems on grids give over 2.
_FULL_ENOUGH = 1.7
_SAMPLED_ROWS = 600


def level_widths(graph: sp.csr_array, start: int) -> tuple[np.ndarray, int]:
    """The sizes of the levels of a breadth-first search, and a vertex of the last."""
    order, parents = breadth_first_order(graph, start, directed=True)
    places = np.empty(graph.shape[0], np.int64)
    places[order] = np.arange(len(order))
    ancestors = np.append(0, places[parents[order[1:]]])
    depths = np.append(0, np.ones(len(order) - 1, np.int64))
    while ancestors[-1]:  # pointer jumping, since a path has as many levels as vertices
        depths += depths[ancestors]
        ancestors = ancestors[ancestors]
    return np.bincount(depths), int(order[-1])


def by_least_degree(graph: sp.csr_array) -> np.ndarray:
    """The place of each unknown in the minimum degree order."""
    dominant = sparse.csc((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)
    dominant = dominant + sparse.diagonal(np.diff(graph.indptr) + 1.0).T
    # An incomplete factorisation that drops everything is SciPy's only way to the order alone.
    # Its panels are one column wide, or their work space would outgrow SuperLU's 32-bit sizes.
    options = {"SymmetricMode": True}
    return spilu(dominant, 1e9, 1, None, "MMD_AT_PLUS_A", 0.0, 1, 1, options).perm_c


@cache
def has_metis() -> bool:
    """Its releases before 2025.2 take a graph in another form."""
    return find_spec("pymetis") is not None and hasattr(import_module("pymetis"), "CSRAdjacency")


def dissection(matrix: sp.csr_array) -> np.ndarray | None:
    """The place of each unknown in METIS's order, if that is at hand and the graph is a solid's.

    There the minimum degree order can fill several times as much. On a surface it is as good, and
    far sooner found.
    """
    size = matrix.shape[0]
    if not (size > 10 * _LEAST_WIDTH and matrix.nnz > _SOLID_ENTRIES * size and has_metis()):
        return None
    graph = sparse.csr((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    widths = level_widths(graph, level_widths(graph, size // 2)[1])[0]
    if widths.mean() < max(_LEAST_WIDTH, _WIDTH_OVER_LENGTH * len(widths)):
        return None
    import pymetis

    unknowns = _unknowns_of_a_node(graph)
    graph = _merged(graph, unknowns)
    graph = sp.triu(graph + graph.T, 1, "csr")
    graph = sparse.csr(graph + graph.T)
    adjacency = pymetis.CSRAdjacency(*(x.astype(np.int64) for x in (graph.indptr, graph.indices)))
    places = np.array(pymetis.nested_dissection(adjacency)[1])
    return (unknowns * places[:, None] + np.arange(unknowns)).ravel()


def _unknowns_of_a_node(graph: sp.csr_array) -> int:
    """Those of one node of a mesh follow each other, and have nearly the same neighbours.

    The graph of the nodes is ordered several times as fast, and as well. METIS finds it for itself
    only where no entry has cancelled.
    """
    size = graph.shape[0]
    for unknowns in (x for x in _UNKNOWNS_OF_A_NODE if size % x == 0):
        nodes = np.arange(0, size // unknowns, size // _SAMPLED_ROWS | 1)
        sample = graph[(unknowns * nodes[:, None] + np.arange(unknowns)).ravel()]
        if unknowns**2 * _merged(sample, unknowns).nnz < _FULL_ENOUGH * sample.nnz:
            return unknowns
    return 1


def _merged(graph: sp.csr_array, unknowns: int) -> sp.csr_array:
    """With one row and one column for each run of so many."""
    if unknowns == 1:
        return graph
    arrays = np.ones(graph.nnz), graph.indices // unknowns, graph.indptr[::unknowns].copy()
    merged = sparse.csr(arrays, tuple(size // unknowns for size in graph.shape))
    merged.sum_duplicates()
    return merged
