"""What a factorisation would cost, from the graph of the matrix alone.

A breadth-first search gives a first estimate in the time of a few products. Its widest levels are
separators, and nested dissection (George, SIAM J. Numer. Anal. 10(2), 1973) says what a graph with
such separators fills. Where that is not enough to decide, the fill is counted.
"""

import math
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import spilu

from .. import kernel
from ..kernel import compiled

# Entries and work for a separator of s vertices, over s² and s³. Fitted to the minimum degree
# order on meshes in two and three dimensions; on random graphs up to ten times too high.
_ENTRIES_PER_SEPARATOR, _WORK_PER_SEPARATOR = 2.0, 6.0
_DENSE_VERTEX = 10  # times √n neighbours, as AMD has it; such a vertex is eliminated last
# A solid has more entries in a row than a plane grid, and levels that are wide beside their number.
_SOLID_ENTRIES, _LEAST_WIDTH, _WIDTH_OVER_LENGTH = 6, 250, 3


@dataclass(frozen=True)
class Fill:
    """Of a Cholesky factor with cⱼ entries in column j."""

    order: int
    entries: float  # Σ cⱼ
    work: float  # Σ cⱼ²
    most_entries: float  # a bound: those of the envelope, or the count itself
    diameter: int = 0  # of the graph, roughly; 0 if it is not known


def _level_widths(graph: sp.csr_matrix, start: int) -> tuple[np.ndarray, int]:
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


def estimate_fill(graph: sp.csr_matrix) -> Fill:
    """`graph` has a symmetric pattern. Its largest component stands for all."""
    size = graph.shape[0]
    is_dense = np.diff(graph.indptr) > max(_DENSE_VERTEX * math.sqrt(size), 16)
    dense = int(is_dense.sum())
    if dense:
        graph = graph[~is_dense][:, ~is_dense]
    entries, work, envelope = dense * (size - dense / 2), dense**2 * (size - dense * 2 / 3), 0.0
    widths = np.empty(0)
    if rest := graph.shape[0]:
        widths, far = _level_widths(graph, 0)
        if widths.sum() < rest / 2:
            labels = connected_components(graph, connection="strong")[1]
            far = _level_widths(graph, int((labels == np.bincount(labels).argmax()).argmax()))[1]
        widths = _level_widths(graph, far)[0].astype(float)
        part, copies = widths.sum(), rest / widths.sum()
        cycles = max((graph.nnz - np.count_nonzero(graph.diagonal())) / 2 - rest + copies, 0.0)
        separator = min(widths @ widths / part, 2 * cycles + 1)
        # A long, thin graph is a chain of pieces; each halves into parts with shorter separators.
        pieces = copies * max(len(widths) / (2 * separator), 1.0)
        exponent = min(math.log(separator + 1) / math.log(rest / pieces + 2), 1.0)
        halvings = np.arange(max(math.log2(rest / pieces), 1.0))
        separators = separator * 2 ** (-exponent * halvings)
        envelope = copies * 2 * (widths @ widths)
        dissected = pieces * _ENTRIES_PER_SEPARATOR * (2**halvings @ separators**2)
        entries += min(max(dissected, graph.nnz / 2), envelope, rest**2 / 2)
        flops = pieces * _WORK_PER_SEPARATOR * (2**halvings @ separators**3)
        work += min(flops, rest**3 / 3)
    return Fill(
        size,
        entries + size,
        work + size,
        dense * size + envelope + size,
        0 if dense else len(widths),
    )


@cache
def has_metis() -> bool:
    return find_spec("pymetis") is not None


def dissection(matrix: sp.csr_matrix) -> np.ndarray | None:
    """The place of each unknown in METIS's order, if that is at hand and the graph is a solid's.

    There the minimum degree order can fill several times as much. On a surface it is as good, and
    far sooner found.
    """
    size = matrix.shape[0]
    if not (has_metis() and size > 10 * _LEAST_WIDTH and matrix.nnz > _SOLID_ENTRIES * size):
        return None
    graph = sp.csr_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    widths = _level_widths(graph, _level_widths(graph, size // 2)[1])[0]
    if widths.mean() < max(_LEAST_WIDTH, _WIDTH_OVER_LENGTH * len(widths)):
        return None
    import pymetis

    graph = sp.triu(graph + graph.T, 1, "csr")
    graph = sp.csr_matrix(graph + graph.T)
    adjacency = pymetis.CSRAdjacency(*(x.astype(np.int64) for x in (graph.indptr, graph.indices)))
    return np.array(pymetis.nested_dissection(adjacency)[1])


def count_fill(graph: sp.csr_matrix, limit: float) -> Fill | None:
    """Exact in the order that is used, or just over `limit` entries. None without the kernel."""
    if kernel.path() == kernel.SCIPY:
        return None
    places = dissection(graph)
    counts = compiled.column_counts(
        graph, _by_least_degree(graph) if places is None else places, limit
    )
    counts = counts.astype(float)
    return Fill(graph.shape[0], counts.sum(), counts @ counts, counts.sum())


def _by_least_degree(graph: sp.csr_matrix) -> np.ndarray:
    dominant = sp.csc_matrix((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)
    dominant = dominant + sp.diags(np.diff(graph.indptr) + 1.0, format="csc")
    # An incomplete factorisation that drops everything is SciPy's only way to the order alone.
    options = {"SymmetricMode": True}
    return spilu(dominant, 1e9, 1, None, "MMD_AT_PLUS_A", 0.0, options=options).perm_c
