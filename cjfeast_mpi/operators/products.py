"""The operator for a matrix that is known by its products alone."""

import math
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..parallel import messages
from ..parallel.collective import Comm, agreed, total
from ..parallel.layout import Layout
from ..parallel.rows import working_type
from .base import CALL_WORK, Operator

# A matrix-free product has no count of entries; assume a stencil behind a Python call.
_ASSUMED_WORK_PER_ROW = 30
_DOUBLE_NOISE, _SINGLE_NOISE = 1e-10, 1e-4  # the most that rounding explains in either precision
_COLUMNS_AT_ONCE = 256
_NOT_ADJOINT = (
    "the matrix's transpose product is wrong: ⟨y, Ax⟩ and ⟨Aᴴy, x⟩ differ by {:.1e}; it must apply "
    "the conjugate transpose"
)


class Products(Protocol):
    rows: Layout
    columns: Layout
    dtype: np.dtype
    is_dense: bool
    failures: tuple[type[Exception], ...]  # how a product that is not defined fails

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray: ...


def _whole(comm: Comm, block: np.ndarray) -> np.ndarray:
    return messages.whole(comm, block) if comm.size > 1 else block


class ScipyProducts:
    """A LinearOperator takes whole vectors, so each rank applies it and keeps its own rows."""

    is_dense = False
    failures: tuple[type[Exception], ...] = (NotImplementedError, TypeError)

    def __init__(self, operator: LinearOperator, comm: Comm) -> None:
        self.operator, self.dtype = operator, working_type(np.dtype(operator.dtype))
        self.rows, self.columns = (Layout.even(comm, size) for size in operator.shape)

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        target = self.columns if adjoint else self.rows
        return self.of_whole(_whole(target.comm, block), adjoint)[target.start : target.stop]

    def of_whole(self, whole: np.ndarray, adjoint: bool) -> np.ndarray:
        product = self.operator.rmatmat(whole) if adjoint else self.operator.matmat(whole)
        if np.iscomplexobj(product) and self.dtype.kind != "c":
            raise InputError("a LinearOperator with complex products needs dtype=complex")
        return np.asarray(product, self.dtype)


class ScaledProducts:
    """diag(left)·A·diag(right), where each rank has the factors of its own rows and columns."""

    def __init__(
        self, products: Products, right: np.ndarray, left: np.ndarray | None = None
    ) -> None:
        self.products, self.right = products, right[:, None]
        self.left = 1.0 if left is None else left[:, None]
        self.rows, self.columns, self.dtype = products.rows, products.columns, products.dtype
        self.is_dense, self.failures = products.is_dense, products.failures

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        before, after = (self.left, self.right) if adjoint else (self.right, self.left)
        return np.multiply(self.products.multiply(block * before, adjoint), after, order="F")


def check_products(products: Products, fault: str = _NOT_ADJOINT) -> tuple[float, float]:
    """Refuse products that are missing, not finite or not adjoint.

    Returns their rough size, and their relative error if that is beyond double precision's.
    """
    operator = ProductOperator(products)
    comm, x, y = operator.comm, operator.random_right(1, 0), operator.random_left(1, 0)
    images = []
    for block, adjoint, names in (
        (x, False, "mult, or matvec"),
        (y, True, "multTranspose or multHermitian, or rmatvec"),
    ):
        with agreed(comm):  # a missing method fails on all ranks before any communicates
            try:
                images.append(products.multiply(block, adjoint).copy())
            except products.failures as error:
                kind = "transpose product" if adjoint else "product"
                message = f"the matrix's {kind} is missing or failed: define {names}"
                raise InputError(message) from error
    sizes = comm.allgather([abs(image).max(initial=0.0) for image in images])
    size = float(np.max(sizes))
    if not np.isfinite(size):
        raise InputError("the matrix's products hold NaN or Inf: remove them from the matrix")
    Ax, Ay = (image / (size or 1.0) for image in images)
    # Scaling a vector changes how it rounds, and nothing else.
    again = (products.multiply(0.7 * v, v is y) / 0.7 / (size or 1.0) for v in (x, y))
    changes = sum(np.linalg.norm(new - old) ** 2 for new, old in zip(again, (Ax, Ay), strict=True))
    mismatch = abs(comm.allreduce(np.vdot(y, Ax) - np.vdot(Ay, x)))
    scale = comm.allreduce(np.vdot(Ax, Ax).real + np.vdot(Ay, Ay).real) ** 0.5
    noise = float(comm.allreduce(changes) ** 0.5 / (scale or 1.0))
    noise *= _DOUBLE_NOISE < noise < _SINGLE_NOISE
    if mismatch > max(1e-9, 100 * noise) * scale:
        raise InputError(fault.format(mismatch / scale))
    return size, noise


def column_moments(operator: Operator, centres: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Σd and Σ|d|² over each column, with d = entry − centre, from products with the identity."""
    size = operator.columns.size
    centres = np.broadcast_to(centres, size)
    sums, squares = np.zeros(size, operator.dtype), np.zeros(size)
    width = max(min(_COLUMNS_AT_ONCE, int(1e7 / (operator.rows.size + 1))), 1)
    for first in range(0, size, width):
        numbers = np.arange(first, min(first + width, size))
        block = operator.apply(operator.unit_vectors(numbers)) - centres[numbers]
        sums[numbers], squares[numbers] = block.sum(0), (abs(block) ** 2).sum(0)
    return total(operator.comm, sums), total(operator.comm, squares)


def frobenius_by_products(operator: Operator) -> float:
    """The root of the trace of AᴴA, in whatever inner products the operator has."""
    if not operator.is_weighted:
        return math.sqrt(column_moments(operator)[1].sum())
    size, trace = operator.columns.size, 0.0
    for part in operator.panels(size):
        units = operator.unit_vectors(np.arange(part.start, part.stop))
        trace += np.vdot(units, operator.cross(units)).real
    return math.sqrt(max(operator.comm.allreduce(trace), 0.0))


class ProductOperator(Operator):
    """scale·A, or its adjoint."""

    def __init__(self, products: Products, flipped: bool = False, scale: float = 1.0) -> None:
        sides = products.rows, products.columns
        super().__init__(*(sides[::-1] if flipped else sides), products.dtype)
        self.products, self.flipped, self.scale = products, flipped, scale
        m, n = self.rows.size, self.columns.size
        self.pass_overhead *= products.is_dense
        work = m * n if products.is_dense else _ASSUMED_WORK_PER_ROW * (m + n)
        self.product_work = work * (4 if self.dtype.kind == "c" else 1) + CALL_WORK

    def _multiply(self, block: np.ndarray, adjoint: bool, multiply: Any = None) -> np.ndarray:
        self.matvecs += block.shape[1]
        if block.shape[1] == 0:
            return self.new_right(0) if adjoint else self.new_left(0)
        product = (multiply or self.products.multiply)(block, adjoint != self.flipped)
        return product if self.scale == 1 else product * self.scale

    def apply(self, V: np.ndarray) -> np.ndarray:
        return np.array(self._multiply(V, False), order="F")  # the caller may use its array again

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return np.array(self._multiply(U, True), order="F")

    def cross(self, V: np.ndarray) -> np.ndarray:
        """Where each rank makes whole products, the long vectors need not travel."""
        multiply, own = None, slice(None)
        if isinstance(self.products, ScipyProducts) and V.shape[1]:
            multiply, own = self.products.of_whole, slice(self.columns.start, self.columns.stop)
            V = _whole(self.comm, V)
        image = self._multiply(V, False, multiply)
        # An operator may write its next product into the array that holds its last.
        image = image.copy("K") if self.rows.size == self.columns.size else image
        return np.array(self._multiply(image, True, multiply)[own], order="F")
