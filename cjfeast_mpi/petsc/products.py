"""The products of a PETSc Mat whose entries cannot be read: shell, nest, dense and the like."""

import numpy as np

from ..parallel.collective import Comm
from .complex_mat import ComplexMat, Mat
from .library import PETSc
from .mats import block_of, dense_mat, layouts


class MatProducts:
    """PETSc's products with a Mat of any type."""

    failures: tuple[type[Exception], ...] = (PETSc.Error, NotImplementedError, TypeError)

    def __init__(self, mat: Mat, comm: Comm) -> None:
        self.mat, self.dtype = mat, np.dtype(PETSc.ScalarType)
        self.rows, self.columns = layouts(mat, comm)
        self.is_dense = mat.getType() in ("seqdense", "mpidense")

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        # PETSc's parallel dense products want no rank without rows.
        filled = np.diff(self.rows.bounds).all() and np.diff(self.columns.bounds).all()
        if self.is_dense and filled and block.shape[1] >= self.rows.comm.size:
            return self._by_block(block, adjoint)
        right, left = self.mat.createVecs()
        source, target = (left, right) if adjoint else (right, left)
        product = np.empty((target.getLocalSize(), block.shape[1]), self.dtype, order="F")
        try:
            for j, column in enumerate(block.T):
                source.array[:] = column
                (self.mat.multHermitian if adjoint else self.mat.mult)(source, target)
                product[:, j] = target.array_r
        finally:
            right.destroy()
            left.destroy()
        return product

    def _by_block(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        source = dense_mat(block.conj(), self.rows) if adjoint else dense_mat(block, self.columns)
        target = self.mat.transposeMatMult(source) if adjoint else self.mat.matMult(source)
        product = block_of(target)
        target.destroy()
        source.destroy()
        return product.conj() if adjoint else product


class ComplexMatProducts:
    failures = MatProducts.failures

    def __init__(self, mat: ComplexMat, comm: Comm) -> None:
        self.real, self.imag = MatProducts(mat.real, comm), MatProducts(mat.imag, comm)
        self.rows, self.columns = self.real.rows, self.real.columns
        self.dtype, self.is_dense = np.dtype(complex), self.real.is_dense

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        real, imag = (
            part.multiply(block.real, adjoint) + 1j * part.multiply(block.imag, adjoint)
            for part in (self.real, self.imag)
        )
        return real - 1j * imag if adjoint else real + 1j * imag
