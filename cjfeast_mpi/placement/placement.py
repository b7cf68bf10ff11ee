"""The form in which a matrix is solved: tall, scaled near 1, without empty parts, balanced."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..constants import EPSILON
from ..operators.base import Operator
from ..operators.centred import CentredOperator
from ..operators.dense import DenseOperator
from ..operators.products import ProductOperator, check_products
from ..operators.stored import StoredOperator
from ..parallel.collective import Comm, largest
from ..parallel.layout import Exchange, Layout, Route
from ..parallel.rows import RowMatrix
from .arranged import Arranged
from .inputs import Source, rough_size
from .standardise import Standardised, standardise, standardised_array
from .trimming import trimmed

_CANCELLATION = 16 * EPSILON  # of the norm of what centring takes off: the error of a triplet


@dataclass(frozen=True)
class Placement:
    """`operator` is scale·A, or its adjoint if `flipped`. The layouts are the caller's."""

    operator: Operator
    scale: float
    flipped: bool
    rows: Layout
    columns: Layout
    noise: float = 0.0  # of a product, if it is computed in less than double precision
    mean: np.ndarray | None = None  # what was taken off each column,
    divisors: np.ndarray | None = None  # what it was divided by,
    frobenius: float | None = None  # and the norm of the outcome

    @property
    def homes(self) -> tuple[Layout, Layout]:
        """The caller's layouts of the operator's left and right vectors."""
        return (self.columns, self.rows) if self.flipped else (self.rows, self.columns)

    def routes(self) -> tuple[Route, Route]:
        """Between the operator's left and right vectors and their homes."""
        left, right = self.homes
        return Route(left, self.operator.row_numbers), Route(right, self.operator.column_numbers)


def _safe_scale(size: float) -> float:
    """A power of two, so that it is exact, that keeps squares of entries in range."""
    exponent = math.frexp(size)[1]
    return 1.0 if abs(exponent) < 40 else math.ldexp(1.0, min(-exponent, 1000))


def place(
    source: Source, partition: bool | None = None, zeros: float = math.inf, keeps_rows: bool = False
) -> Placement:
    """Empty rows and columns are dropped, but for those that `zeros` zero values may need."""
    rows, columns, comm = source.rows, source.columns, source.rows.comm
    if not isinstance(source, RowMatrix):
        size, noise = check_products(source) if rows.size and columns.size else (1.0, 0.0)
        scale, flipped = _safe_scale(size), rows.size < columns.size
        operator = ProductOperator(source, flipped, scale)
        return Placement(operator, scale, flipped, rows, columns, noise)

    scale = _safe_scale(largest(comm, source.magnitude))
    matrix = source if scale == 1 else RowMatrix(source.local * scale, rows, columns)
    if keeps_rows:
        flipped = rows.size < columns.size
        arranged = Arranged.as_it_is(matrix.adjoint() if flipped else matrix)
    else:
        arranged, flipped = trimmed(matrix, zeros)
    is_hermitian = arranged.is_hermitian()
    if comm.size > 1 and min(arranged.matrix.shape):
        from .balance import rows_like_columns, spread

        arranged = spread(arranged, partition)
        arranged = rows_like_columns(arranged, rows) if is_hermitian else arranged
    return Placement(_operator(arranged, is_hermitian), scale, flipped, rows, columns)


def place_standardised(
    source: Source, partition: bool | None, center: bool, scale: Any
) -> Placement:
    noise = 0.0
    if not isinstance(source, RowMatrix) and source.rows.size and source.columns.size:
        noise = check_products(source)[1]
    standard: Standardised = standardise(source, center, scale, noise)
    placement = place(standard.source, partition, keeps_rows=center)
    operator = placement.operator
    if standard.offsets is not None:
        offsets = placement.scale * standard.offsets.conj()
        if placement.flipped:
            ones = np.ones(operator.columns.local_size)
            operator = CentredOperator(operator, offsets[operator.row_numbers], ones)
        else:
            ones = np.ones(operator.rows.local_size)
            operator = CentredOperator(operator, ones, offsets[operator.column_numbers])
        length = math.sqrt(source.rows.size) * float(np.hypot.reduce(abs(offsets), initial=0.0))
        operator.rounding = _CANCELLATION * length
    placement = replace(placement, operator=operator, noise=noise, frobenius=standard.frobenius)
    return replace(placement, mean=standard.mean, divisors=standard.scale)


def place_array(array: np.ndarray, size: float, comm: Comm, center: bool, scale: Any) -> Placement:
    """A dense array on one process, whose entries have roughly that size."""
    rows, columns = (Layout.even(comm, size) for size in array.shape)
    statistics: dict[str, Any] = {}
    if center or scale is not False:
        array, statistics = standardised_array(array, comm, center, scale)
        size = rough_size(array)
    factor, flipped = _safe_scale(size), array.shape[0] < array.shape[1]
    array = array if factor == 1 else array * factor
    operator = DenseOperator(array.conj().T if flipped else array, comm)
    return Placement(operator, factor, flipped, rows, columns, **statistics)


def _operator(arranged: Arranged, is_hermitian: bool) -> StoredOperator:
    operator = StoredOperator(arranged.matrix, is_hermitian)
    operator.row_numbers, operator.column_numbers = arranged.row_numbers, arranged.column_numbers
    return operator


def copy_to_groups(operator: StoredOperator, group: Comm) -> StoredOperator:
    """A copy on each group of consecutive ranks. Neighbours' rows merge, so halos stay small."""
    world, matrix = operator.comm, operator.matrix
    count = world.size // group.size
    for index in range(count):
        receiver = index * group.size + world.rank // count
        local, by_row = matrix.send_rows(np.full(matrix.rows.local_size, receiver))
        by_column = Exchange(world, np.full(matrix.columns.local_size, receiver))
        numbers = by_row.send(operator.row_numbers), by_column.send(operator.column_numbers)
        if index == world.rank // group.size:
            sides = (Layout(group, side.bounds[::count]) for side in (matrix.rows, matrix.columns))
            mine = Arranged(RowMatrix(local, *sides), *numbers)
    return _operator(mine, operator.is_hermitian)
