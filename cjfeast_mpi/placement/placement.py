"""The form in which a matrix is solved: tall, scaled near 1, without empty parts, balanced."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..constants import EPSILON
from ..linalg.small import length_of
from ..operators.base import Operator
from ..operators.centred import CentredOperator
from ..operators.dense import DenseOperator
from ..operators.products import ProductOperator, size_of_products
from ..operators.stored import StoredOperator
from ..parallel import messages
from ..parallel.collective import Comm, largest
from ..parallel.keys import key_of
from ..parallel.layout import Exchange, Layout, Route
from ..parallel.rows import RowMatrix
from .arranged import Arranged
from .arrays import RowArray
from .inputs import Source
from .standardise import Standardised, divisors_for, lengths_about, standardise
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
    noise: float = 0.0  # the relative error of an operator's product
    mean: np.ndarray | None = None  # what was taken off each column,
    divisors: np.ndarray | None = None  # what it was divided by,
    frobenius: float | None = None  # and the norm of the outcome
    is_mean_given: bool = False  # by the caller
    # Of the diagonals of the rows' and the columns' weights, at home. They are scaled into A.
    roots: tuple[np.ndarray, np.ndarray] | None = None
    # Of all that the caller gave. It is collective, and takes a pass over a dense array.
    key: Callable[[], int] = int

    @property
    def homes(self) -> tuple[Layout, Layout]:
        """The caller's layouts of the operator's left and right vectors."""
        return (self.columns, self.rows) if self.flipped else (self.rows, self.columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    def values(self, sigma: Any) -> Any:
        """The caller's, for those of the operator."""
        return sigma / self.scale

    def routes(self) -> tuple[Route, Route]:
        """Between the operator's left and right vectors and their homes."""
        (left, right), operator = self.homes, self.operator
        # A table's rows never move, and their numbers could outweigh a narrow one's tenth.
        numbers = None if isinstance(operator, DenseOperator) else operator.row_numbers
        return Route(left, numbers), Route(right, operator.column_numbers)


def keyed(placement: Placement, *parts: Any) -> Placement:
    """With more of the caller's input in its key."""
    earlier = placement.key
    return replace(placement, key=lambda: key_of(earlier(), *parts))


def safe_scale(size: float) -> float:
    """A power of two, so that it is exact, that keeps squares of entries in range."""
    exponent = math.frexp(size)[1]
    return 1.0 if abs(exponent) < 40 else math.ldexp(1.0, min(-exponent, 1000))


def place(
    source: Source,
    partition: bool | None = None,
    zeros: float = math.inf,
    keeps_rows: bool = False,
    is_few: bool = False,
    size: float | None = None,
) -> Placement:
    """Empty rows and columns are dropped, but for those that `zeros` zero values may need.

    `size` is that of an operator's products, if it is known.
    """
    rows, columns, comm = source.rows, source.columns, source.rows.comm
    if not isinstance(source, RowMatrix):
        scale, flipped = safe_scale(size or size_of_products(source)), rows.size < columns.size
        operator = ProductOperator(source, flipped, scale)
        return Placement(operator, scale, flipped, rows, columns)

    scale = safe_scale(largest(comm, source.magnitude))
    matrix = (
        source
        if scale == 1
        else RowMatrix(source.local.astype(source.dtype, copy=False) * scale, rows, columns)
    )
    if keeps_rows:
        flipped = rows.size < columns.size
        arranged = Arranged.as_it_is(matrix.adjoint() if flipped else matrix)
    else:
        arranged, flipped = trimmed(matrix, zeros)
    is_hermitian = arranged.is_hermitian()
    if comm.size > 1 and min(arranged.matrix.shape):
        from .balance import spread

        is_square = arranged.matrix.shape == (rows.size, rows.size) == (columns.size,) * 2
        is_aligned = is_hermitian or (is_square and arranged.has_full_diagonal())
        arranged = spread(arranged, rows if is_aligned else None, bool(partition), is_few)
    return Placement(_operator(arranged, is_hermitian), scale, flipped, rows, columns)


def partitioned(placement: Placement) -> Placement:
    """With the columns of its stored matrix in the order of a graph partitioner."""
    from .balance import spread

    old = placement.operator
    assert isinstance(old, StoredOperator)
    arranged = Arranged(old.matrix, old.row_numbers, old.column_numbers)
    home = placement.rows if old.is_hermitian else None
    operator = _operator(spread(arranged, home, True, False), old.is_hermitian)
    operator.matvecs, operator.solves = old.matvecs, old.solves
    return replace(placement, operator=operator)


def place_standardised(
    source: Source,
    partition: bool | None,
    center: Any,
    scale: Any,
    is_few: bool = False,
    noise: float = 0.0,
) -> Placement:
    standard: Standardised = standardise(source, center, scale, noise)
    placement = place(standard.source, partition, keeps_rows=center is not False, is_few=is_few)
    if standard.offsets is not None:
        placement = centred(placement, None, standard.offsets)
    return replace(
        placement, mean=standard.mean, divisors=standard.scale, frobenius=standard.frobenius
    )


def centred(placement: Placement, roots: np.ndarray | None, offsets: np.ndarray) -> Placement:
    """Less roots·offsetsᵀ. The `roots` of the rows' weights are at home, and by default ones."""
    inner, is_flipped = placement.operator, placement.flipped
    row_numbers, column_numbers = (inner.row_numbers, inner.column_numbers)[
        :: -1 if is_flipped else 1
    ]
    offsets, weight = placement.scale * offsets.conj(), float(placement.rows.size)
    down = np.ones(len(row_numbers))
    if roots is not None:
        down = Route(placement.rows, row_numbers).fetch(roots[:, None])[:, 0]
        weight = inner.comm.allreduce(float(roots @ roots))
    across = offsets[column_numbers]
    operator = CentredOperator(inner, *((across, down) if is_flipped else (down, across)))
    length = math.sqrt(weight) * length_of(offsets)
    operator.rounding = _CANCELLATION * length
    return replace(placement, operator=operator)


def place_array(array: RowArray, center: Any, scale: Any) -> Placement:
    if center is False and scale is False:
        return place_table(array, array.frobenius())
    found, ones = array.moments(), math.sqrt(array.rows.size)
    divisors = divisors_for(scale, found.lengths / ones, found.mean)
    factors = None if divisors is None else 1 / divisors
    lengths = lengths_about(center, found.mean, found.lengths, ones)
    frobenius = length_of(lengths if factors is None else lengths * factors)
    mean, rest = (found.mean, found.rest) if center is True else (center, None)
    mean = None if center is False else mean
    placement = place_table(array, frobenius, mean, rest, factors)
    return replace(placement, mean=mean, divisors=divisors, frobenius=frobenius)


def place_table(
    array: RowArray,
    frobenius: float,
    mean: np.ndarray | None = None,
    rest: np.ndarray | None = None,
    factors: np.ndarray | None = None,
    roots: np.ndarray | None = None,
) -> Placement:
    """diag(roots)·(array − mean − rest)·diag(factors), which has that norm.

    The vectors are whole, but `roots` is for this rank's rows.
    """
    rows, columns, scale = array.rows, array.columns, safe_scale(frobenius)
    if scale != 1:
        factors = scale * (np.ones(columns.size) if factors is None else factors)
    mean, rest, factors = map(array.own_part, (mean, rest, factors))
    sides = roots, factors
    if array.is_wide:
        sides = factors, None if roots is None else messages.whole(rows.comm, roots)
    table = replace(
        array.table, mean=mean, rest=rest, row_factors=sides[0], column_factors=sides[1]
    )
    operator = DenseOperator(table, columns if array.is_wide else rows, scale * frobenius)
    return Placement(operator, scale, array.is_wide, rows, columns, key=operator.entries_key)


def _operator(arranged: Arranged, is_hermitian: bool) -> StoredOperator:
    operator = StoredOperator(arranged.matrix, is_hermitian)
    operator.row_numbers, operator.column_numbers = arranged.row_numbers, arranged.column_numbers
    return operator


def copy_to_groups(operator: Operator, group: Comm, busy: int) -> StoredOperator | None:
    """A copy on each of the first `busy` groups of consecutive ranks.

    Neighbours' rows merge, so halos stay small.
    """
    assert isinstance(operator, StoredOperator)
    world, matrix, mine = operator.comm, operator.matrix, None
    count = world.size // group.size
    for index in range(busy):
        receiver = index * group.size + world.rank // count
        local, by_row = matrix.send_rows(np.full(matrix.rows.local_size, receiver))
        by_column = Exchange(world, np.full(matrix.columns.local_size, receiver))
        numbers = by_row.send(operator.row_numbers), by_column.send(operator.column_numbers)
        if index == world.rank // group.size:
            sides = (Layout(group, side.bounds[::count]) for side in (matrix.rows, matrix.columns))
            mine = Arranged(RowMatrix(local, *sides), *numbers)
    return _operator(mine, operator.is_hermitian) if mine else None
