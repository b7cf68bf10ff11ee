"""PETSc's graph partitioners."""

import numpy as np

from ..parallel.rows import RowMatrix
from .library import PETSc
from .mats import sparse_mat


def partitioner() -> str | None:
    """The graph partitioner that this PETSc was built with."""
    return next((p for p in ("ptscotch", "parmetis") if PETSc.Sys.hasExternalPackage(p)), None)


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
