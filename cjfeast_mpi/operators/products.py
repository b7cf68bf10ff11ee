"""The operator for a matrix that is known by its products alone."""

import math
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..linalg.small import length_of
from ..parallel import messages
from ..parallel.collective import Comm, agreed, largest, total
from ..parallel.keys import key_of, key_of_rows
from ..parallel.layout import Layout
from ..parallel.rows import magnitude, working_type
from ..spelling import option
from .base import CALL_WORK, Operator

# A matrix-free product has no count of entries; assume a stencil behind a Python call.
_ASSUMED_WORK_PER_ROW = 30
_SINGLE_NOISE = 1e-4  # the most that rounding explains in single precision
_DOUBLE_MISMATCH = 1e-9
_COLUMNS_AT_ONCE = 256
_OVERFLOWING = 1e120  # entries that only a filter which has run away makes; it reports that itself
_NOT_FINITE = "the matrix's products hold NaN or Inf: remove them from the matrix or its function"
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

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        """As a new array. The block stays as it is."""


def _whole(comm: Comm, block: np.ndarray) -> np.ndarray:
    return messages.whole(comm, block) if comm.size > 1 else block


def _takes_blocks(operator: LinearOperator, adjoint: bool) -> bool:
    """Whether it has a `matmat` of its own. SciPy's stand-in would pass columns of shape (n, 1)."""
    kind, name = type(operator), "rmatmat" if adjoint else "matmat"
    if kind.__name__ == "_CustomLinearOperator":
        return getattr(operator, f"_CustomLinearOperator__{name}_impl", None) is not None
    if kind.__module__ == LinearOperator.__module__:  # a sum, a product, a transpose or the like
        adjoint ^= kind.__name__ in ("_AdjointLinearOperator", "_TransposedLinearOperator")
        parts = (x for x in getattr(operator, "args", ()) if isinstance(x, LinearOperator))
        return all(_takes_blocks(part, adjoint) for part in parts)
    if any(getattr(kind, x) is not getattr(LinearOperator, x) for x in (name, f"_{name}")):
        return True
    has_adjoint = adjoint and kind._adjoint is not LinearOperator._adjoint
    return has_adjoint and _takes_blocks(operator.H, False)


class ScipyProducts:
    """A LinearOperator takes whole vectors, so each rank applies it and keeps its own rows."""

    is_dense = False
    failures: tuple[type[Exception], ...] = (NotImplementedError, TypeError)

    def __init__(self, operator: LinearOperator, comm: Comm) -> None:
        self.operator, self.dtype = operator, working_type(np.dtype(operator.dtype))
        self.rows, self.columns = (Layout.even(comm, size) for size in operator.shape)
        self._takes_blocks = cache(partial(_takes_blocks, operator))

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        target = self.columns if adjoint else self.rows
        return self.of_whole(_whole(target.comm, block), adjoint)[target.start : target.stop]

    def of_whole(self, whole: np.ndarray, adjoint: bool) -> np.ndarray:
        """The caller's function may overwrite its argument, or use its result's array again."""
        operator = self.operator
        if self._takes_blocks(adjoint):
            multiply = operator.rmatmat if adjoint else operator.matmat
            return np.array(self._checked(multiply(whole.copy("K"))), self.dtype)
        multiply = operator.rmatvec if adjoint else operator.matvec
        product = np.empty((operator.shape[adjoint], whole.shape[1]), self.dtype, order="F")
        for source, target in zip(whole.T, product.T, strict=True):
            # Finite differences count on vectors of about unit length. A power of two is exact.
            length = length_of(source)
            unit = math.ldexp(1.0, min(max(math.frexp(length)[1], -1000), 1000))
            target[:] = self._checked(multiply(source * (1 / unit))) if length else 0
            target *= unit
        return product

    def _checked(self, product: Any) -> Any:
        if np.iscomplexobj(product) and self.dtype.kind != "c":
            raise InputError("a LinearOperator with complex products needs dtype=complex")
        return product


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


class Trial(NamedTuple):
    """What the products with two fixed vectors show."""

    size: float  # roughly
    noise: float  # their relative error
    key: int  # of their bits, which stand for the entries


def check_products(products: Products, tol: float = 0.0, fault: str = _NOT_ADJOINT) -> Trial:
    """Refuse products that are missing, not finite, or not adjoint to the tolerance."""
    if not (products.rows.size and products.columns.size):
        return Trial(1.0, 0.0, 0)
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
            except products.failures as error:
                kind = "transpose product" if adjoint else "product"
                message = f"the matrix's {kind} is missing or failed: define {names}"
                raise InputError(message) from error
    sizes = comm.allgather([abs(image).max(initial=0.0) for image in images])
    size = float(np.max(sizes))
    if not np.isfinite(size):
        raise InputError(_NOT_FINITE)
    Ax, Ay = (image / (size or 1.0) for image in images)
    # Scaling a vector changes how it rounds, and the sign of a finite difference's error.
    again = (products.multiply(-0.7 * v, v is y) / -0.7 / (size or 1.0) for v in (x, y))
    changes = sum(np.linalg.norm(new - old) ** 2 for new, old in zip(again, (Ax, Ay), strict=True))
    mismatch = abs(comm.allreduce(np.vdot(y, Ax) - np.vdot(Ay, x)))
    scale = comm.allreduce(np.vdot(Ax, Ax).real + np.vdot(Ay, Ay).real) ** 0.5
    noise = float(comm.allreduce(changes) ** 0.5 / (scale or 1.0))
    noise, mismatch = noise * (noise < _SINGLE_NOISE), float(mismatch / (scale or 1.0))
    if mismatch > max(_DOUBLE_MISMATCH, 100 * noise, tol):
        advice = f", or accept that error with a {option('tol')} above it" * (mismatch < 1e-3)
        raise InputError(fault.format(mismatch) + advice)
    noise = mismatch if mismatch > 100 * noise else noise
    return Trial(size, noise, key_of(*(key_of_rows(comm, image) for image in images)))


def size_of_products(products: Products) -> float:
    """Roughly."""
    if not (products.rows.size and products.columns.size):
        return 1.0
    operator = ProductOperator(products)
    return largest(operator.comm, magnitude(operator.apply(operator.random_right(1, 0))))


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
        is_faulty = largest(self.comm, int(not np.isfinite(product).all()))
        if is_faulty and all(self.comm.allgather(magnitude(block) < _OVERFLOWING)):
            raise InputError(_NOT_FINITE)
        return product if self.scale == 1 else np.multiply(product, self.scale, out=product)

    def apply(self, V: np.ndarray) -> np.ndarray:
        return np.asfortranarray(self._multiply(V, False))

    def adjoint(self, U: np.ndarray) -> np.ndarray:
        return np.asfortranarray(self._multiply(U, True))

    def cross(self, V: np.ndarray) -> np.ndarray:
        """Where each rank makes whole products, the long vectors need not travel."""
        multiply, own = None, slice(None)
        if isinstance(self.products, ScipyProducts) and V.shape[1]:
            multiply, own = self.products.of_whole, slice(self.columns.start, self.columns.stop)
            V = _whole(self.comm, V)
        image = self._multiply(V, False, multiply)
        return np.asfortranarray(self._multiply(image, True, multiply)[own])
