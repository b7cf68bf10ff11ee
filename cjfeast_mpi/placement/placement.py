"""The form in which a matrix is solved: tall, scaled near 1, without empty rows, balanced."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..operators.base import Operator
from ..operators.products import ProductOperator, check_adjoint
from ..operators.stored import StoredOperator
from ..parallel.collective import Comm, largest
from ..parallel.layout import Exchange, Layout, Route
from ..parallel.rows import RowMatrix
from .arranged import Arranged
from .inputs import Source


@dataclass(frozen=True)
class Placement:
    """`operator` is scale·A, or its adjoint if `flipped`. The layouts are the caller's."""

    operator: Operator
    scale: float
    flipped: bool
    rows: Layout
    columns: Layout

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


def place(source: Source, partition: bool | None = None) -> Placement:
    rows, columns, comm = source.rows, source.columns, source.rows.comm
    flipped = rows.size < columns.size
    if not isinstance(source, RowMatrix):
        scale = _safe_scale(check_adjoint(source)) if rows.size and columns.size else 1.0
        return Placement(ProductOperator(source, flipped, scale), scale, flipped, rows, columns)

    scale = _safe_scale(largest(comm, float(abs(source.local.data).max(initial=0.0))))
    matrix = source if scale == 1 else RowMatrix(source.local * scale, rows, columns)
    arranged = _without_empty_rows(matrix.adjoint() if flipped else matrix)
    if comm.size > 1 and min(source.shape):
        from .balance import spread

        arranged = spread(arranged, partition)
    return Placement(_operator(arranged), scale, flipped, rows, columns)


def _without_empty_rows(matrix: RowMatrix) -> Arranged:
    local, kept = matrix.local, np.flatnonzero(np.diff(matrix.local.indptr))
    rows = Layout.of(matrix.comm, len(kept))
    # Fewer rows than columns would leave no room for the left vectors of the zeros.
    if not matrix.columns.size <= rows.size < matrix.rows.size:
        return Arranged(matrix, matrix.rows.numbers(), matrix.columns.numbers())
    starts = np.append(local.indptr[kept], local.indptr[-1])
    local = sp.csr_matrix((local.data, local.indices, starts), (len(kept), local.shape[1]))
    smaller = RowMatrix(local, rows, matrix.columns)
    return Arranged(smaller, matrix.rows.start + kept, matrix.columns.numbers())


def _operator(arranged: Arranged) -> StoredOperator:
    operator = StoredOperator(arranged.matrix)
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
    return _operator(mine)
