"""Centring and scaling the columns of a matrix without filling it.

With the column means μ and scales d, the matrix is (A − 1μᵀ)D⁻¹ = B − 1cᵀ, and we keep B and
c. The difference cancels only where a mean dwarfs its column's spread, and for that the column
must be nearly full: mean²/variance ≤ p/(1 − p) if a share p of it is nonzero. So the columns that
are over half full are centred in B itself, which at most doubles their entries.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..constants import EPSILON
from ..errors import InputError
from ..operators.products import ProductOperator, Products, ScaledProducts, column_squares
from ..parallel import messages
from ..parallel.collective import Comm, agreed, largest, require_same_arguments, total
from ..parallel.rows import RowMatrix
from .inputs import Source


@dataclass(frozen=True)
class Standardised:
    """The vectors are whole on every rank."""

    source: Source  # B
    offsets: np.ndarray | None  # c
    mean: np.ndarray | None
    scale: np.ndarray | None
    frobenius: float  # the norm of B − 1cᵀ


def standardise(source: Source, center: bool, scale: Any) -> Standardised:
    """`scale` is True for the standard deviations, False, or the divisors themselves."""
    comm, (m, n) = source.rows.comm, (source.rows.size, source.columns.size)
    given = None if isinstance(scale, bool | np.bool_) else _checked_scale(comm, scale, n)
    if isinstance(source, RowMatrix):
        centred, mean, rest, lengths = _of_entries(source)
    else:
        centred, mean, rest, lengths = _of_products(source)
    divisors = given
    if given is None and scale:
        deviations = lengths / math.sqrt(max(m, 1))
        divisors = np.where(deviations > 4 * EPSILON * abs(mean), deviations, 1.0)  # or constant
    if not center:
        centred, lengths = source, np.hypot(lengths, math.sqrt(m) * abs(mean))
    if divisors is not None:
        centred, rest, lengths = _divided(centred, divisors), rest / divisors, lengths / divisors
    frobenius = float(np.hypot.reduce(lengths, initial=0.0))
    return Standardised(
        centred, rest if center else None, mean if center else None, divisors, frobenius
    )


def _checked_scale(comm: Comm, scale: Any, columns: int) -> np.ndarray:
    with agreed(comm):
        divisors = np.asarray(scale)
        if divisors.shape != (columns,) or divisors.dtype.kind not in "iuf":
            raise InputError(
                f"scale must be True, False or {columns:,} real numbers, one for each column"
            )
        if not (np.isfinite(divisors) & (divisors > 0)).all():
            raise InputError("scale holds a zero, negative or infinite divisor: put 1 in its place")
    require_same_arguments(comm, {"scale": divisors.tobytes()})
    return divisors.astype(float)


def _column_sums(matrix: RowMatrix, terms: np.ndarray) -> np.ndarray:
    """Of one term for each local entry."""
    if terms.dtype.kind == "c":
        return _column_sums(matrix, terms.real) + 1j * _column_sums(matrix, terms.imag)
    sums = np.bincount(matrix.local.indices, terms, matrix.columns.size)
    return total(matrix.comm, sums.astype(float))


def _of_entries(matrix: RowMatrix) -> tuple[Source, np.ndarray, np.ndarray, np.ndarray]:
    """B, the means, what is left of them in B, and the lengths of the centred columns."""
    m, local = max(matrix.rows.size, 1), matrix.local
    counts = total(matrix.comm, np.bincount(local.indices, minlength=matrix.columns.size))
    mean = rest = _column_sums(matrix, local.data) / m
    if len(full := np.flatnonzero(counts > m / 2)):
        rows = local.shape[0]
        arrays = np.tile(mean[full], rows), np.tile(full, rows), len(full) * np.arange(rows + 1)
        local = local - sp.csr_matrix(arrays, local.shape)
        matrix = RowMatrix(local, matrix.rows, matrix.columns)
        counts = total(matrix.comm, np.bincount(local.indices, minlength=matrix.columns.size))
        rest = _column_sums(matrix, local.data) / m
        mean = mean.copy()
        mean[full] += rest[full]
    unit = largest(matrix.comm, float(abs(local.data).max(initial=0.0))) or 1.0
    squares = _column_sums(matrix, abs((local.data - rest[local.indices]) / unit) ** 2)
    return matrix, mean, rest, unit * np.sqrt(squares + (m - counts) * abs(rest / unit) ** 2)


def _of_products(products: Products) -> tuple[Source, np.ndarray, np.ndarray, np.ndarray]:
    """As `_of_entries`, at the price of one product for each column."""
    operator = ProductOperator(products)
    ones = np.ones((operator.rows.local_size, 1), operator.dtype)
    sums = messages.whole(operator.comm, operator.adjoint(ones)[:, 0]).conj()
    mean = sums / max(operator.rows.size, 1)
    return products, mean, mean, np.sqrt(column_squares(operator, mean))


def _divided(source: Source, divisors: np.ndarray) -> Source:
    if not isinstance(source, RowMatrix):
        return ScaledProducts(source, 1 / divisors[source.columns.start : source.columns.stop])
    local = source.local
    arrays = local.data / divisors[local.indices], local.indices, local.indptr
    return RowMatrix(sp.csr_matrix(arrays, local.shape), source.rows, source.columns)
