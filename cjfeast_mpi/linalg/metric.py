"""The inner product xᴴWy on tall blocks. Here W is the identity, and a subclass gives it weight."""

import numpy as np

from ..parallel.collective import Comm
from .blocks import column_dots, inner, subtract
from .tsqr import Expander, implicit_tsqr, orthonormalise


class Metric:
    """The methods are collective."""

    is_euclidean = True
    lowest = highest = 1.0  # bounds on the eigenvalues of W
    is_bounded = True  # or else W is ill-conditioned, and `lowest` only an estimate
    doubt = 0.0  # the chance that W was wrongly taken to lie within these bounds
    product_work = division_work = 0.0  # multiply-adds, for one vector

    def __init__(self, comm: Comm) -> None:
        self.comm = comm

    def weighed(self, block: np.ndarray) -> np.ndarray:
        """W·block, which may be the block itself."""
        return block

    def divided(self, block: np.ndarray) -> np.ndarray:
        """W⁻¹·block, likewise."""
        return block

    def spread_out(self, gaussian: np.ndarray) -> np.ndarray:
        """Vectors whose coordinates in an orthonormal basis have a covariance of at least I."""
        return gaussian

    def inner(self, Q: np.ndarray, block: np.ndarray) -> np.ndarray:
        return inner(self.comm, Q, self.weighed(block))

    def dots(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """The real part of each column's product with its partner."""
        return column_dots(self.comm, X, self.weighed(Y))

    def norms(self, block: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.dots(block, block), 0.0))

    def project_out(self, block: np.ndarray, basis: np.ndarray) -> None:
        """One pass of block Gram–Schmidt against an orthonormal basis, in place."""
        if basis.shape[1]:
            subtract(block, basis, self.inner(basis, block))

    def orthonormalise(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Q and R with block = QR. Overwrites the block."""
        return orthonormalise(self.comm, block)

    def implicit_qr(self, block: np.ndarray) -> tuple[Expander, np.ndarray]:
        """The map Y ↦ QY, which works once, and R, for a block of any rank. It overwrites that."""
        return implicit_tsqr(self.comm, block)

    def close(self) -> None:
        """Free what a weight holds."""
