"""Zero rows under a wide matrix, which make its whole null space that of zero singular values."""

import numpy as np

from .. import sparse
from ..operators.products import Products
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from .inputs import Source


def as_tall(source: Source) -> Source:
    """Each rank adds its share of the rows, so the left vectors are in no useful order."""
    rows, missing = source.rows, source.columns.size - source.rows.size
    if missing <= 0:
        return source
    taller = Layout(rows.comm, rows.bounds + Layout.even(rows.comm, missing).bounds)
    if not isinstance(source, RowMatrix):
        return _PaddedProducts(source, taller)
    local = source.local
    starts = np.pad(local.indptr, (0, taller.local_size - rows.local_size), "edge")
    shape = taller.local_size, local.shape[1]
    return RowMatrix(sparse.csr((local.data, local.indices, starts), shape), taller, source.columns)


class _PaddedProducts:
    def __init__(self, products: Products, rows: Layout) -> None:
        self.products, self.rows, self.columns = products, rows, products.columns
        self.dtype, self.is_dense, self.failures = (
            products.dtype,
            products.is_dense,
            products.failures,
        )

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        own = self.products.rows.local_size
        if adjoint:
            return self.products.multiply(block[:own], True)
        image = np.zeros((self.rows.local_size, block.shape[1]), self.dtype, order="F")
        image[:own] = self.products.multiply(block, False)
        return image
