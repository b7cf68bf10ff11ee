"""Centring and scaling the columns of a matrix without filling it.

With the column means μ and scales d, the matrix is (A − 1μᵀ)D⁻¹ = B − 1cᵀ, and we keep B and
c. The difference cancels only where a mean dwarfs its column's spread, and for that the column
must be nearly full: mean²/variance ≤ p/(1 − p) if a share p of it is nonzero. So the columns that
are over half full are centred in B itself, which at most doubles their entries, if their means
would add much to the norm of B.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernel, sparse
from ..constants import DWARFING, EPSILON
from ..errors import InputError
from ..linalg.small import length_of
from ..operators.products import ProductOperator, Products, ScaledProducts, column_moments
from ..parallel import messages
from ..parallel.collective import Comm, agreed, largest, require_same_arguments, total
from ..parallel.rows import RowMatrix, working_type
from .containers import as_array
from .inputs import Source

_CONSTANT = 16 * EPSILON  # of its mean: the deviation of a column that is constant to rounding


@dataclass(frozen=True)
class Standardised:
    """The vectors are whole on every rank."""

    source: Source  # B
    offsets: np.ndarray | None  # c
    mean: np.ndarray | None
    scale: np.ndarray | None
    frobenius: float  # the norm of B − 1cᵀ


def standardise(
    source: Source, center: Any, scale: Any, noise: float, divides: bool = True
) -> Standardised:
    """`center` and `scale` are True for the means and deviations, False, or the vectors themselves.

    `noise` is the relative error of a product. Unless it `divides`, the columns are only made ready
    for that.
    """
    m = source.rows.size
    if isinstance(source, RowMatrix):
        centred, mean, rest, lengths = _of_entries(source, is_scaled=scale is not False)
    else:
        centred, mean, rest, lengths = _of_products(source)
    divisors = divisors_for(divides and scale, lengths / math.sqrt(max(m, 1)), mean, noise)
    lengths = lengths_about(center, mean, lengths, math.sqrt(m))
    if center is False:
        centred = source
    elif center is not True:
        mean, rest = center, rest + (center - mean)
    if divisors is not None:
        centred, rest, lengths = _divided(centred, divisors), rest / divisors, lengths / divisors
    frobenius = length_of(lengths)
    if center is False:
        return Standardised(centred, None, None, divisors, frobenius)
    return Standardised(centred, rest, mean, divisors, frobenius)


def lengths_about(center: Any, mean: np.ndarray, lengths: np.ndarray, ones: float) -> np.ndarray:
    """Of the columns, given those about their means and the length of a column of `ones`."""
    return lengths if center is True else np.hypot(lengths, ones * abs(mean - center))


def divisors_for(
    scale: Any, deviations: np.ndarray, mean: np.ndarray, noise: float = 0.0
) -> np.ndarray | None:
    """A column that is constant to rounding is left unscaled."""
    if isinstance(scale, bool):
        rounding = max(_CONSTANT, noise) * abs(mean)
        return np.where(deviations > rounding, deviations, 1.0) if scale else None
    return scale


def checked_center(comm: Comm, center: Any, columns: int, dtype: np.dtype) -> np.ndarray | bool:
    if np.isscalar(center) and center in (True, False):
        return bool(center)
    with agreed(comm):
        means = _one_for_each("center", center, columns, "iufc" if dtype.kind == "c" else "iuf")
        if not np.isfinite(means).all():
            raise InputError("center holds NaN or Inf: put 0 in its place")
    require_same_arguments(comm, {"center": means.tobytes()})
    return means.astype(working_type(dtype))


def _one_for_each(name: str, given: Any, columns: int, kinds: str) -> np.ndarray:
    """A row will do, such as SciPy's and NumPy's means with their dimensions kept."""
    vector = as_array(given)
    if vector.shape not in ((columns,), (1, columns)) or vector.dtype.kind not in kinds:
        raise InputError(
            f"{name} must be True, False or {columns:,} {'real ' * ('c' not in kinds)}numbers, "
            "one for each column"
        )
    return vector.ravel()


def checked_scale(comm: Comm, scale: Any, columns: int) -> np.ndarray | bool:
    if isinstance(scale, bool | np.bool_):
        return bool(scale)
    with agreed(comm):
        divisors = _one_for_each("scale", scale, columns, "iuf")
        if not (np.isfinite(divisors) & (divisors > 0)).all():
            raise InputError("scale holds a zero, negative or infinite divisor: put 1 in its place")
    require_same_arguments(comm, {"scale": divisors.tobytes()})
    return divisors.astype(float)


def _statistics(matrix: RowMatrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's entries, its mean, and its length once centred."""
    local, comm, m = matrix.local, matrix.comm, max(matrix.rows.size, 1)
    if local.dtype.kind == "c":
        parts = (
            sparse.csr((x, local.indices, local.indptr), local.shape)
            for x in (local.data.real, local.data.imag)
        )
        real, imag = (_statistics(RowMatrix(x, matrix.rows, matrix.columns)) for x in parts)
        return real[0], real[1] + 1j * imag[1], np.hypot(real[2], imag[2])
    csr, unit = kernel.csr(local), largest(comm, matrix.magnitude) or 1.0
    counts, sums, squares = total(comm, csr.column_moments(np.zeros(local.shape[1]), unit))
    mean = unit * (sums / m)
    if (sums**2 / m > (1 - 1e-2) * squares).any():  # the squares would cancel: go over it again
        _, sums, squares = total(comm, csr.column_moments(mean, unit))
        sums, squares = (
            sums - (m - counts) * mean / unit,
            squares + (m - counts) * (mean / unit) ** 2,
        )
        mean = mean + unit * (sums / m)
    return counts, mean, unit * np.sqrt(np.maximum(squares - sums**2 / m, 0.0))


def _of_entries(
    matrix: RowMatrix, is_scaled: bool
) -> tuple[Source, np.ndarray, np.ndarray, np.ndarray]:
    """B, the means, what is left of them in B, and the lengths of the centred columns."""
    (counts, mean, lengths), m, local = _statistics(matrix), matrix.rows.size, matrix.local
    is_full = counts > m / 2
    of_full, of_others = (length_of(mean[x]) for x in (is_full, ~is_full))
    least_norm = max(of_others, lengths.max(initial=0.0) / math.sqrt(m or 1))  # of B, over √m
    if not of_full > (0 if is_scaled else DWARFING * least_norm):
        return matrix, mean, mean, lengths
    rows, full = local.shape[0], np.flatnonzero(is_full)
    arrays = np.tile(mean[full], rows), np.tile(full, rows), len(full) * np.arange(rows + 1)
    matrix = RowMatrix(local - sparse.csr(arrays, local.shape), matrix.rows, matrix.columns)
    _, rest, lengths = _statistics(matrix)
    return matrix, mean + rest * is_full, rest, lengths


def _of_products(products: Products) -> tuple[Source, np.ndarray, np.ndarray, np.ndarray]:
    """As `_of_entries`, at the price of one product for each column."""
    operator = ProductOperator(products)
    m, ones = max(operator.rows.size, 1), np.ones((operator.rows.local_size, 1), operator.dtype)
    mean = messages.whole(operator.comm, operator.adjoint(ones)[:, 0]).conj() / m
    sums, squares = column_moments(operator, mean)
    mean = mean + sums / m  # what rounding left of it
    return products, mean, mean, np.sqrt(np.maximum(squares - abs(sums) ** 2 / m, 0.0))


def _divided(source: Source, divisors: np.ndarray) -> Source:
    if not isinstance(source, RowMatrix):
        return ScaledProducts(source, 1 / divisors[source.columns.start : source.columns.stop])
    local = source.local
    arrays = local.data / divisors[local.indices], local.indices, local.indptr
    return RowMatrix(sparse.csr(arrays, local.shape), source.rows, source.columns)
