"""Solves with a library's triangular factors, on whole panels in the kernel.

The libraries solve one column-major vector after another. A row-major panel reads each entry of
the factor once for eight vectors, which is three to five times as fast.
"""

import numpy as np
import scipy.sparse as sp

from .. import kernel
from ..constants import BLOCK
from ..kernel import compiled


class Triangle:
    """A triangular matrix T. The arrays of its columns, conjugated, become the rows of Tᴴ."""

    def __init__(self, columns: sp.csc_matrix, is_lower: bool) -> None:
        self.is_lower, self.inverse_diagonal = is_lower, 1 / columns.diagonal().conj()
        if columns.dtype.kind == "c":
            np.conjugate(columns.data, out=columns.data)
        self.adjoint_rows = compiled.Csr(columns.T, kernel.path(), compact=False)

    def solve(self, panel: np.ndarray, adjoint: bool) -> None:
        ascending = self.is_lower != adjoint
        self.adjoint_rows.substitute(self.inverse_diagonal, panel, not adjoint, ascending)


class PanelFactor:
    """L U is the matrix with row i moved to rows[i] and column j to columns[j].

    Without an `upper`, U = D Lᴴ for the `pivots` D.
    """

    def __init__(
        self,
        lower: sp.csc_matrix,
        upper: sp.csc_matrix | None,
        pivots: np.ndarray | None,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> None:
        self.lower = Triangle(lower, is_lower=True)
        self.upper = None if upper is None else Triangle(upper, is_lower=False)
        self.inverse_pivots = None if pivots is None else 1 / pivots.real[:, None]
        self.orders = rows.astype(np.int64), columns.astype(np.int64)
        self.dtype = lower.dtype
        self.panel = kernel.new_panel(len(rows), BLOCK * self.dtype.itemsize // 8)

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        block, panel = block.astype(self.dtype, copy=False), self.panel
        solution = np.empty(block.shape, self.dtype, order="F")
        inward, outward = self.orders[::-1] if adjoint else self.orders
        for first in range(0, block.shape[1], BLOCK):
            kernel.pack(block[:, first : first + BLOCK], panel, inward)
            if self.upper is None:
                self.lower.solve(panel, adjoint=False)
                if self.inverse_pivots is not None:
                    panel *= self.inverse_pivots
                self.lower.solve(panel, adjoint=True)
            else:
                for triangle in (self.upper, self.lower) if adjoint else (self.lower, self.upper):
                    triangle.solve(panel, adjoint)
            kernel.unpack(panel, solution[:, first : first + BLOCK], outward)
        return solution
