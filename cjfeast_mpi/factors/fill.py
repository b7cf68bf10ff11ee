"""What a factorisation would cost, from the graph of the matrix alone.

A breadth-first search gives a first estimate in the time of a few products. Its widest levels are
separators, and nested dissection (George, SIAM J. Numer. Anal. 10(2), 1973) says what a graph with
such separators fills. Where that is not enough to decide, the fill is counted.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .. import kernel
from ..kernel import compiled
from .libraries import suits_superlu
from .ordering import by_least_degree, dissection, level_widths

# Entries and work for a separator of s vertices, over s² and s³. Fitted to the minimum degree
# order on meshes in two and three dimensions; on random graphs up to ten times too high.
_ENTRIES_PER_SEPARATOR, _WORK_PER_SEPARATOR = 2.0, 6.0
_DENSE_VERTEX = 10  # times √n neighbours, as AMD has it; such a vertex is eliminated last


@dataclass(frozen=True)
class Fill:
    """Of a Cholesky factor with cⱼ entries in column j."""

    order: int
    matrix_entries: float
    entries: float  # Σ cⱼ
    work: float  # Σ cⱼ²
    most_entries: float  # a bound: those of the envelope, or the count itself
    diameter: int = 0  # of the graph, roughly; 0 if it is not known


def estimate_fill(graph: sp.csr_array) -> Fill:
    """`graph` has a symmetric pattern. Its largest component stands for all."""
    size, matrix_entries = graph.shape[0], graph.nnz
    is_dense = np.diff(graph.indptr) > max(_DENSE_VERTEX * math.sqrt(size), 16)
    dense = int(is_dense.sum())
    if dense:
        graph = graph[~is_dense][:, ~is_dense]
    entries, work, envelope = dense * (size - dense / 2), dense**2 * (size - dense * 2 / 3), 0.0
    widths = np.empty(0)
    if rest := graph.shape[0]:
        widths, far = level_widths(graph, 0)
        if widths.sum() < rest / 2:
            labels = connected_components(graph, connection="strong")[1]
            far = level_widths(graph, int((labels == np.bincount(labels).argmax()).argmax()))[1]
        widths = level_widths(graph, far)[0].astype(float)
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
        matrix_entries,
        entries + size,
        work + size,
        dense * size + envelope + size,
        0 if dense else len(widths),
    )


def count_fill(graph: sp.csr_array, limit: float) -> Fill | None:
    """Exact in the order that is used, or just over `limit` entries.

    None without the kernel, or where SuperLU, which finds the order, cannot take the graph.
    """
    if kernel.path() == kernel.SCIPY or not suits_superlu(graph.shape[0], 0, 2 * graph.nnz):
        return None
    places = dissection(graph)
    counts = compiled.column_counts(
        graph, by_least_degree(graph) if places is None else places, limit
    )
    counts = counts.astype(float)
    return Fill(graph.shape[0], graph.nnz, counts.sum(), counts @ counts, counts.sum())
