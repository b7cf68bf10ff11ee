"""The operator for any other matrix: its own products, with the recurrence in NumPy."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..parallel.collective import Comm, agreed
from ..parallel.layout import Layout
from ..parallel.mats import ComplexMat, Mat, block_of, dense_mat, layouts
from ..parallel.rows import working_type
from .base import Operator, Recurrence

# A matrix-free product has no count of entries; assume a stencil behind a Python call.
_ASSUMED_WORK_PER_ROW, _CALL_WORK = 100, 1e5


class Products(Protocol):
    rows: Layout
    columns: Layout
    dtype: np.dtype
    is_dense: bool

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray: ...


class MatProducts:
    """PETSc's products with a Mat of any type."""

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


class ScipyProducts:
    """A LinearOperator takes whole vectors, so each rank applies it and keeps its own rows."""

    is_dense = False

    def __init__(self, operator: LinearOperator, comm: Comm) -> None:
        self.operator, self.dtype = operator, working_type(np.dtype(operator.dtype))
        self.rows, self.columns = (Layout.even(comm, size) for size in operator.shape)

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        comm, target = self.rows.comm, self.columns if adjoint else self.rows
        whole = np.vstack(comm.allgather(block)) if comm.size > 1 else block
        product = self.operator.rmatmat(whole) if adjoint else self.operator.matmat(whole)
        if np.iscomplexobj(product) and self.dtype.kind != "c":
            raise InputError("a LinearOperator with complex products needs dtype=complex")
        return np.array(product[target.start : target.stop], self.dtype, order="F")


def check_adjoint(products: Products) -> float:
    """Refuse products that are missing, not finite or not adjoint. Returns their rough size."""
    operator = ProductOperator(products)
    comm, x, y = operator.comm, operator.random_right(1, 0), operator.random_left(1, 0)
    images = []
    for block, adjoint, names in (
        (x, False, "mult, or matvec"),
        (y, True, "multTranspose or multHermitian, or rmatvec"),
    ):
        with agreed(comm):  # a missing method fails on all ranks before any communicates
            try:
                images.append(products.multiply(block, adjoint))
            except (PETSc.Error, NotImplementedError, TypeError) as error:
                kind = "transpose product" if adjoint else "product"
                message = f"the matrix's {kind} is missing or failed: define {names}"
                raise InputError(message) from error
    sizes = comm.allgather([abs(image).max(initial=0.0) for image in images])
    size = float(np.max(sizes))
    if not np.isfinite(size):
        raise InputError("the matrix's products hold NaN or Inf: remove them from the matrix")
    Ax, Ay = (image / (size or 1.0) for image in images)
    mismatch = abs(comm.allreduce(np.vdot(y, Ax) - np.vdot(Ay, x)))
    scale = comm.allreduce(np.vdot(Ax, Ax).real + np.vdot(Ay, Ay).real) ** 0.5
    if mismatch > 1e-9 * scale:
        raise InputError(
            f"the matrix's transpose product is wrong: ⟨y, Ax⟩ and ⟨Aᴴy, x⟩ differ by "
            f"{mismatch / scale:.1e}; it must apply the conjugate transpose, in double precision"
        )
    return size


class ProductOperator(Operator):
    """scale·A, or its adjoint."""

    def __init__(self, products: Products, flipped: bool = False, scale: float = 1.0) -> None:
        sides = products.rows, products.columns
        super().__init__(*(sides[::-1] if flipped else sides), products.dtype)
        self.products, self.flipped, self.scale = products, flipped, scale
        m, n = self.rows.size, self.columns.size
        work = m * n if products.is_dense else _ASSUMED_WORK_PER_ROW * (m + n)
        self.product_work = work * (4 if self.dtype.kind == "c" else 1) + _CALL_WORK

    def _multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        self.matvecs += block.shape[1]
        if block.shape[1] == 0:
            return self.new_right(0) if adjoint else self.new_left(0)
        product = self.products.multiply(block, adjoint != self.flipped)
        return product if self.scale == 1 else product * self.scale

    def apply(self, V: np.ndarray) -> np.ndarray:
        return self._multiply(V, False)

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return self._multiply(U, True)

    def recurrence(self, augmented: bool) -> Recurrence:
        # Its own counter, since whoever runs a recurrence counts the products.
        uncounted = ProductOperator(self.products, self.flipped, self.scale)
        return BlockRecurrence(uncounted.augmented if augmented else uncounted.cross)

    def close(self) -> None:
        """Nothing outlives a product."""


class BlockRecurrence:
    flops = 0.0

    def __init__(self, multiply: Callable[[np.ndarray], np.ndarray]) -> None:
        self.multiply = multiply

    def begin(self, steps: np.ndarray, at: int, blocks: list[np.ndarray], dots: bool) -> None:
        zeros = [np.zeros_like(blocks[0])] * (3 - len(blocks))
        self.current, self.previous, self.total = *blocks, *zeros
        self.steps, self.wants_dots = steps, dots
        self._dots = np.zeros((len(steps) if dots else 0, 2, blocks[0].shape[1]))

    def advance(self, first: int, last: int) -> None:
        for j in range(first, last):
            alpha, beta, *weights = self.steps[j]
            previous, current = self.previous, self.current
            with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for growth
                new = alpha * self.multiply(current) + (beta * current - previous)
                for weight, term in zip(weights, (previous, current, new), strict=True):
                    if weight:
                        self.total = self.total + weight * term
                if self.wants_dots:
                    self._dots[j] = [(new.conj() * term).real.sum(0) for term in (new, current)]
            self.previous, self.current = current, new

    def snapshot(self, at: int) -> list[np.ndarray]:
        return [self.current, self.previous, self.total]

    def write_total(self, block: np.ndarray) -> None:
        block[:] = self.total

    def dots(self) -> np.ndarray:
        return self._dots
