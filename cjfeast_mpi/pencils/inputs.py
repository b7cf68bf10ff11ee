"""The caller's A and M, checked to be Hermitian and laid out alike."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from .. import sparse
from ..errors import InputError
from ..linalg.blocks import column_dots, column_norms
from ..operators.products import ProductOperator, Products, ScipyProducts, check_products
from ..parallel.collective import Comm, largest, smallest
from ..parallel.keys import key_of_entries
from ..parallel.layout import Layout, Route
from ..parallel.rows import RowMatrix, absolute
from ..placement.inputs import Source, as_source, diagonal_source, unwrapped
from ..spelling import option
from . import assembly

# A solve with a mass by its products takes a hundred of them, and a search a thousand solves.
_PRODUCTS_TO_SPARE_SOLVES = 100_000


class _Rounding(NamedTuple):
    """The asymmetry of an entry that it explains."""

    of_diagonal: float  # relative to the diagonal entries of its row and column
    of_sums: float  # relative to the sums of their magnitudes, which stand for ‖A‖


_DOUBLE_ROUNDING, _SINGLE_ROUNDING = _Rounding(1e-10, 1e-14), _Rounding(1e-5, 2e-6)


class HermitianProducts:
    """D A D on one layout, from the plain products of A alone. `factors` is the diagonal of D."""

    def __init__(
        self,
        products: Products,
        layout: Layout,
        dtype: np.dtype,
        factors: Any = 1.0,
        numbers: np.ndarray | None = None,
    ) -> None:
        self.products, self.dtype, self.factors = products, dtype, factors
        self.rows = self.columns = layout
        self.is_dense, self.failures = products.is_dense, products.failures
        numbers = layout.numbers() if numbers is None else numbers
        self._left, self._right = (
            Route(side, numbers) for side in (products.rows, products.columns)
        )

    def scaled(self, factors: np.ndarray) -> "HermitianProducts":
        return HermitianProducts(self.products, self.rows, self.dtype, factors[:, None])

    def moved(self, layout: Layout, numbers: np.ndarray) -> "HermitianProducts":
        return HermitianProducts(self, layout, self.dtype, numbers=numbers)

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        block, multiply = self._right.deliver(block * self.factors), self.products.multiply
        if self.dtype == self.products.dtype:
            image = multiply(block, False)
        else:
            image = multiply(block.real, False) + 1j * multiply(block.imag, False)
        return self._left.fetch(image) * self.factors


@dataclass(frozen=True)
class Hermitian:
    """One matrix. Where its entries are unknown, `diagonal` holds a typical value."""

    source: RowMatrix | HermitianProducts
    diagonal: np.ndarray
    noise: float = 0.0  # the relative error of an operator's product
    asymmetry: float = 0.0  # that was averaged away, relative to the entries
    key: int = 0  # of the caller's matrix


@dataclass(frozen=True)
class Matrices:
    A: Hermitian
    M: Hermitian | None
    layout: Layout  # the caller's, of the rows of A
    fixed: np.ndarray  # which of this rank's unknowns are zero in every mode
    mass_inverse: HermitianProducts | None = None


@contextmanager
def naming(name: str) -> Iterator[None]:
    """The errors of a matrix do not know which of the two it is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def checked_matrices(A: Any, M: Any, comm: Comm, tol: float, Minv: Any = None) -> Matrices:
    """Collective."""
    sources = {"A": as_source(unwrapped(A), comm)}
    layout, shape = sources["A"].rows, _shape(sources["A"])
    if shape[0] != shape[1]:
        raise InputError(
            f"A is {shape[0]:,} × {shape[1]:,}, but only a square matrix has eigenvalues: "
            "ask for its singular values instead"
        )
    if M is not None:
        with naming("M"):
            sources["M"] = diagonal_source(M, comm) or as_source(unwrapped(M), comm)
        if (other := _shape(sources["M"])) != shape:
            raise InputError(
                f"A is {shape[0]:,} × {shape[1]:,}, but M is {other[0]:,} × {other[1]:,}: give "
                "both for the same unknowns, with the same boundary rows kept or removed"
            )
    dtype = np.result_type(*(source.dtype for source in sources.values()))
    laid_out = {name: laid_out_on(x, layout, dtype) for name, x in sources.items()}
    fixed = np.zeros(layout.local_size, bool)
    if len(stored := [x for x in laid_out.values() if isinstance(x, RowMatrix)]) == 2:
        fixed = _fixed_unknowns(*stored)
        if comm.allreduce(int(fixed.sum())):
            laid_out = {
                name: _without_columns(x, fixed) for name, x in zip("AM", stored, strict=True)
            }
    mass = inverse = None
    if M is not None:
        budget = _PRODUCTS_TO_SPARE_SOLVES if Minv is None else 1
        mass = checked_hermitian("M", laid_out["M"], is_single(M), budget, tol)
        if Minv is not None and not isinstance(mass.source, RowMatrix):
            inverse = HermitianProducts(ScipyProducts(aslinearoperator(Minv), comm), layout, dtype)
    # Beside a consistent mass, a polynomial is so dear that A had best be factorised too.
    budget = int(mass is not None)
    if mass and isinstance(mass.source, RowMatrix) and not isinstance(laid_out["A"], RowMatrix):
        budget = assembly.SMALL if comm.allreduce(int(has_off_diagonal(mass.source).sum())) else 1
    stiffness = checked_hermitian("A", laid_out["A"], is_single(A), budget, tol)
    return Matrices(stiffness, mass, layout, fixed, inverse)


def _shape(source: Source) -> tuple[int, int]:
    return source.rows.size, source.columns.size


def is_single(matrix: Any) -> bool:
    return getattr(getattr(matrix, "dtype", None), "char", "") in ("e", "f", "F")


def laid_out_on(source: Source, layout: Layout, dtype: np.dtype) -> RowMatrix | HermitianProducts:
    if not isinstance(source, RowMatrix):
        return HermitianProducts(source, layout, dtype)
    local = source.local
    if not np.array_equal(source.rows.bounds, layout.bounds):
        local = source.send_rows(layout.owners(source.rows.numbers()))[0]
    return RowMatrix(local.astype(dtype, copy=False), layout, layout)


def at_entries(matrix: RowMatrix, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each local entry, the vector's elements of its row and of its column. Collective."""
    local, ghosts = matrix.compressed()
    of_rows = np.repeat(vector, np.diff(local.indptr))
    if matrix.comm.size > 1:
        vector = np.append(vector, Route(matrix.columns, ghosts).fetch(vector[:, None]))
    return of_rows, vector.take(local.indices)


def with_entries(matrix: RowMatrix, entries: np.ndarray) -> RowMatrix:
    local = matrix.local
    return replace(matrix, local=sparse.csr((entries, local.indices, local.indptr), local.shape))


def diagonal_of(matrix: RowMatrix) -> np.ndarray:
    rows = matrix.rows
    return matrix.local.diagonal(rows.start).real if rows.local_size else np.zeros(0)


def row_sums(matrix: RowMatrix) -> np.ndarray:
    """Of the entries' magnitudes."""
    return absolute(matrix.local) @ np.ones(matrix.columns.size)


def has_off_diagonal(matrix: RowMatrix) -> np.ndarray:
    """For each local row."""
    counts = np.append(0, np.cumsum(matrix.local.data != 0))[matrix.local.indptr]
    return np.diff(counts) > (diagonal_of(matrix) != 0)


def _fixed_unknowns(A: RowMatrix, M: RowMatrix) -> np.ndarray:
    """A row with only a diagonal entry in A, and none in M, makes its unknown zero."""
    fixed = (diagonal_of(M) == 0) & (diagonal_of(A) != 0)
    return fixed & ~has_off_diagonal(A) & ~has_off_diagonal(M) if fixed.any() else fixed


def _without_columns(matrix: RowMatrix, fixed: np.ndarray) -> RowMatrix:
    """Those of fixed unknowns do not count, and many codes leave them as they are."""
    in_row, in_column = at_entries(matrix, fixed.astype(float))
    return with_entries(matrix, matrix.local.data * (in_column <= in_row))


def checked_hermitian(
    name: str, source: RowMatrix | HermitianProducts, is_single: bool, budget: int, tol: float = 0.0
) -> Hermitian:
    """With a `budget` of products, an operator's entries are sought; a small one's at any cost."""
    if isinstance(source, RowMatrix):
        averaged = _averaged(name, source, _SINGLE_ROUNDING if is_single else _DOUBLE_ROUNDING, tol)
        return replace(averaged, key=key_of_entries(source))
    comm, size = source.rows.comm, source.rows.size
    if not size:
        return Hermitian(source, np.zeros(0))
    with naming(name):
        fault = "it is not Hermitian: ⟨y, Ax⟩ and ⟨Ay, x⟩ differ by {:.1e}; check its product"
        magnitude, noise, key = check_products(source, tol, fault)
    operator = ProductOperator(source)
    most = max(size, budget) if size <= assembly.SMALL else budget
    if budget and (matrix := assembly.assembled(operator, most, noise)):
        return replace(_averaged(name, matrix, _DOUBLE_ROUNDING, math.inf), noise=noise, key=key)
    x, unit = operator.random_right(1, 0), magnitude or 1.0
    image = operator.apply(x) / unit
    typical = unit * float(column_norms(comm, image)[0] / column_norms(comm, x)[0])
    sign = -1 if column_dots(comm, x, image)[0] < 0 else 1
    return Hermitian(source, np.full(len(x), sign * typical), noise, key=key)


def _averaged(name: str, matrix: RowMatrix, rounding: _Rounding, tol: float) -> Hermitian:
    """With its adjoint, if each row differs from its column by rounding or by the tolerance."""
    comm, mirrored, diagonal = matrix.comm, matrix.adjoint(), diagonal_of(matrix)
    arrays = ((x.indptr, x.indices, x.data) for x in (matrix.local, mirrored.local))
    if all(comm.allgather(all(map(np.array_equal, *arrays)))):
        return Hermitian(matrix, diagonal)
    difference = replace(matrix, local=sparse.csr(matrix.local - mirrored.local))
    mean = replace(matrix, local=sparse.csr(matrix.local / 2 + mirrored.local / 2))
    # The diagonal gives an entry its scale whatever the units, unless it is next to nothing.
    sums = np.maximum(row_sums(matrix), row_sums(mirrored))
    by_diagonal, by_rows = (
        np.multiply(*at_entries(difference, np.sqrt(sizes)))
        for sizes in (np.where(diagonal != 0, abs(diagonal), sums), sums)
    )
    scales = np.maximum(by_diagonal, rounding.of_sums / rounding.of_diagonal * by_rows)
    errors = abs(difference.local.data) / scales
    worst = largest(comm, float(errors.max(initial=0.0)))
    worst_row = largest(
        comm, float((row_sums(difference)[sums > 0] / sums[sums > 0]).max(initial=0))
    )
    if worst > rounding.of_diagonal and worst_row > tol:
        message = _not_hermitian(name, matrix, mirrored, difference, errors == worst)
        if worst_row < 1e-3:
            message += (
                f"; with a {option('tol')} above {worst_row:.0e} its Hermitian part is solved"
            )
        raise InputError(message)
    return Hermitian(mean, diagonal, asymmetry=worst_row)


def _not_hermitian(
    name: str, matrix: RowMatrix, mirrored: RowMatrix, difference: RowMatrix, is_worst: np.ndarray
) -> str:
    comm, entry = matrix.comm, None
    if is_worst.any():
        i, j = (
            int(x[is_worst.argmax()]) for x in (difference.entry_rows(), difference.local.indices)
        )
        own, other = (x.local[i - matrix.rows.start, j] for x in (matrix, mirrored))
        is_lone = not has_off_diagonal(matrix)[i - matrix.rows.start]
        is_lone |= not has_off_diagonal(mirrored)[i - matrix.rows.start]
        entry = i, j, own, np.conj(other), is_lone
    i, j, own, other, is_lone = comm.bcast(entry, smallest(comm, comm.rank if entry else comm.size))
    if i == j:
        return (
            f"{name} is not Hermitian: its diagonal entry {i} (counted from 0) is {own:.10g}, "
            "which is not real; correct it, or ask for singular values"
        )
    offsets = (matrix.local.indices - matrix.entry_rows())[matrix.local.data != 0]
    sides = comm.allreduce(np.array([(offsets < 0).sum(), (offsets > 0).sum()]))
    if not sides.all():
        fix = (
            f"only its {'lower' if sides[0] else 'upper'} triangle is stored, so add the other: "
            f"read a list of entries with {option('undirected', True)}, or mark a Matrix Market "
            'file as "symmetric"'
        )
    elif is_lone:
        fix = "where a boundary row holds only its diagonal entry, clear that column too"
    else:
        fix = "correct it, or ask for singular values"
    return (
        f"{name} is not Hermitian: its entry ({i}, {j}) is {own:.10g} and its entry ({j}, {i}) is "
        f"{other:.10g}, counted from 0; {fix}"
    )
