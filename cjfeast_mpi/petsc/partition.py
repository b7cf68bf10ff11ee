"""PETSc's graph partitioners."""

import ctypes

import numpy as np

from ..parallel.rows import RowMatrix
from .library import PETSc
from .mats import sparse_mat


def _scotch_matches() -> bool:
    """Debian links its 64-bit PETSc to a PT-Scotch of 32, which then overruns PETSc's arrays."""
    try:
        return ctypes.CDLL(PETSc.__file__).SCOTCH_numSizeof() == np.dtype(PETSc.IntType).itemsize
    except (OSError, AttributeError):  # it is linked statically, and so was built with PETSc
        return True


def partitioner() -> str | None:
    """The graph partitioner that this PETSc was built with, if it is safe to call."""
    if PETSc.Sys.hasExternalPackage("ptscotch") and _scotch_matches():
        return "ptscotch"
    return "parmetis" if PETSc.Sys.hasExternalPackage("parmetis") else None


def parts_of(graph: RowMatrix) -> np.ndarray:
    """The rank for each of this rank's vertices."""
    adjacency = sparse_mat(graph)
    method, parts = PETSc.MatPartitioning().create(graph.comm), PETSc.IS()
    method.setAdjacency(adjacency)
    method.setType(partitioner())
    method.setFromOptions()
    method.apply(parts)
    ranks = parts.getIndices().astype(np.int64)
    for finished in (parts, method, adjacency):
        finished.destroy()
    return ranks
