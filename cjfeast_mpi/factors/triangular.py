"""Solves with a library's triangular factors, on whole panels in the kernel.

The libraries solve one column-major vector after another. A row-major panel reads each entry of
the factor once for up to eight vectors.
"""

import numpy as np
import scipy.sparse as sp

from .. import kernel
from ..constants import BLOCK
from ..kernel.triangles import UpperTriangle


class PanelFactor:
    """L D U is the matrix with row i moved to rows[i] and column j to columns[j].

    Without `pivots`, D is the identity.
    """

    def __init__(
        self,
        lower_adjoint: UpperTriangle,
        upper: UpperTriangle,
        pivots: np.ndarray | None,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> None:
        self.lower_adjoint, self.upper = lower_adjoint, upper
        self.inverse_pivots = None if pivots is None else 1 / pivots.real[:, None]
        self.orders = rows.astype(np.int64), columns.astype(np.int64)
        self.dtype = upper.values.dtype
        self.storage = kernel.new_panel(len(rows), BLOCK * self.dtype.itemsize // 8).ravel()

    @classmethod
    def of_lu(
        cls,
        lower: sp.csc_array,
        upper: sp.csc_array | None,
        pivots: np.ndarray | None,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> "PanelFactor":
        """Without an `upper`, U = Lᴴ. It overwrites `lower`."""
        if lower.dtype.kind == "c":
            np.conjugate(lower.data, out=lower.data)
        left = UpperTriangle.of_rows(lower.T, kernel.path())
        right = left if upper is None else UpperTriangle.of_rows(upper.tocsr(), kernel.path())
        return cls(left, right, pivots, rows, columns)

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
