"""Solves with a library's triangular factors, on whole panels in the kernel.

The libraries solve one column-major vector after another. A row-major panel reads each entry of
the factor once for up to eight vectors.
"""

import numpy as np
import scipy.sparse as sp

from .. import kernel
from ..constants import BLOCK
from ..kernel.compiled import UpperTriangle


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
        if lower.dtype.kind == "c":
            np.conjugate(lower.data, out=lower.data)
        self.lower_adjoint = UpperTriangle(lower.T, kernel.path())
        self.upper = (
            self.lower_adjoint if upper is None else UpperTriangle(upper.tocsr(), kernel.path())
        )
        self.inverse_pivots = None if pivots is None else 1 / pivots.real[:, None]
        self.orders = rows.astype(np.int64), columns.astype(np.int64)
        self.dtype = lower.dtype
        self.storage = kernel.new_panel(len(rows), BLOCK * self.dtype.itemsize // 8).ravel()

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        block = block.astype(self.dtype, copy=False)
        solution = np.empty(block.shape, self.dtype, order="F")
        inward, outward = self.orders[::-1] if adjoint else self.orders
        forward, backward = (self.lower_adjoint, self.upper)[:: -1 if adjoint else 1]
        for first in range(0, block.shape[1], BLOCK):
            width = kernel.panel_width(block[:, first : first + BLOCK])
            panel = self.storage[: len(block) * width].reshape(-1, width)
            kernel.pack(block[:, first : first + BLOCK], panel, inward)
            forward.solve(panel, adjoint=True)
            if self.inverse_pivots is not None:
                panel *= self.inverse_pivots
            backward.solve(panel, adjoint=False)
            kernel.unpack(panel, solution[:, first : first + BLOCK], outward)
        return solution
