"""AᴴA and the augmented matrix as stored matrices."""

import numpy as np
import scipy.sparse as sp

from .. import kernel, sparse
from .layout import Layout
from .rows import RowMatrix, index_type


def cross_matrix(compressed: sp.csr_array, ghosts: np.ndarray, columns: Layout) -> RowMatrix:
    """AᴴA from each rank's rows of A, whose columns are numbered own first and ghosts after."""
    product = kernel.cross_matrix(compressed)
    if columns.comm.size == 1:
        return RowMatrix(product, columns, columns)
    own = columns.local_size
    numbers = np.concatenate([columns.numbers(), ghosts]).astype(index_type(columns.size))
    arrays = product.data, numbers[product.indices], product.indptr
    product = sparse.csr(arrays, shape=(len(numbers), columns.size))
    theirs = product[own:].tocoo()
    arrived = RowMatrix.assemble(columns, columns, ghosts[theirs.row], theirs.col, theirs.data)
    mine = product[:own]
    mine.sort_indices()  # else the sum takes work space as long as a global row
    return RowMatrix(mine + arrived.local, columns, columns)


def augmented_matrix(matrix: RowMatrix) -> RowMatrix:
    """[0 Aᴴ; A 0], in the order that puts each rank's part of v before its part of u."""
    rows, columns = matrix.rows, matrix.columns
    both = Layout(matrix.comm, rows.bounds + columns.bounds)

    def renumbered(local: sp.csr_array, layout: Layout, shifts: np.ndarray) -> sp.csr_array:
        indices = local.indices + shifts[layout.owners(local.indices)]
        return sparse.csr((local.data, indices, local.indptr), (local.shape[0], both.size))

    upper = renumbered(matrix.adjoint().local, rows, columns.bounds[1:])
    lower = renumbered(matrix.local, columns, rows.bounds)
    return RowMatrix(sparse.stacked([upper, lower]), both, both)
