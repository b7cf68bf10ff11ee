"""The weighted means and lengths of a matrix's columns."""

import math
from dataclasses import dataclass

import numpy as np

from ..operators.base import Operator
from ..operators.products import ProductOperator
from ..operators.stored import StoredOperator
from ..parallel import messages
from ..parallel.collective import total
from ..parallel.rows import RowMatrix
from ..placement.arrays import RowArray
from ..placement.inputs import Source
from ..placement.standardise import standardise
from .weights import Weights

_ENTRIES_AT_ONCE = 500_000


@dataclass(frozen=True)
class Columns:
    """A − 1·takenᵀ is `source`, unless that is an array. The vectors are whole on every rank."""

    source: Source | RowArray
    taken: np.ndarray
    rest: np.ndarray  # of the mean
    lengths: np.ndarray  # of the centred columns, in the product of R
    root_of_weight: float  # √(1ᴴR1)

    @property
    def mean(self) -> np.ndarray:
        return self.taken + self.rest


def weighted_columns(source: Source | RowArray, R: Weights, noise: float) -> Columns:
    """The plain means come off first, as far as large ones would cancel. Collective."""
    comm, size = source.rows.comm, source.columns.size
    unit, roots = R.unit_operator(R.home, R.home.numbers()), R.roots[:, None]

    def weighed(block: np.ndarray) -> np.ndarray:
        return roots * (unit.apply(roots * block) if unit else roots * block)

    if isinstance(source, RowArray):
        taken = source.moments().mean
    else:
        plain = standardise(source, True, True, noise, divides=False)
        assert plain.mean is not None and plain.offsets is not None
        source, taken = plain.source, plain.mean - plain.offsets
    weights = weighed(np.ones((len(roots), 1), taken.dtype))
    weight = float(comm.allreduce(weights.sum().real))
    operator = None if isinstance(source, RowArray) else _operator_of(source)

    def columns(part: slice) -> np.ndarray:
        if isinstance(source, RowArray):
            return np.asarray(source.local[:, part]) - taken[part]
        assert operator
        return operator.apply(operator.unit_vectors(np.arange(size)[part]))

    rest = np.zeros(size, taken.dtype)
    if operator:
        rest = messages.whole(comm, operator.adjoint(weights))[:, 0].conj() / weight
    if isinstance(source, RowArray) and not unit:
        # The second pass is about the weighted mean, so that its squares do not cancel.
        taken = taken + source.weighted_sums(taken, R.roots**2)[0] / weight
        sums, squares = source.weighted_sums(taken, R.roots**2)
        rest, squares = sums / weight, np.maximum(squares - abs(sums) ** 2 / weight, 0.0)
    elif isinstance(source, RowMatrix) and not unit:
        sums = total(comm, abs(source.local).power(2).T @ R.roots**2)
        squares = np.maximum(sums - weight * abs(rest) ** 2, 0.0)
    else:
        squares, width = np.zeros(size), _ENTRIES_AT_ONCE // (source.rows.size + size) + 1
        for part in (slice(first, first + width) for first in range(0, size, width)):
            block = columns(part)
            if not operator:
                rest[part] = total(comm, weights[:, 0].conj() @ block) / weight
            block -= rest[part]
            squares[part] = (block.conj() * weighed(block)).real.sum(0)
        squares = total(comm, squares)
    for made in filter(None, (unit, operator)):
        made.close()
    return Columns(source, taken, rest, np.sqrt(squares), math.sqrt(weight))


def _operator_of(source: Source) -> Operator:
    return StoredOperator(source) if isinstance(source, RowMatrix) else ProductOperator(source)
