"""The caller's weight for one side of a matrix, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.metric import Metric
from ..operators.base import Operator
from ..operators.products import ProductOperator
from ..operators.stored import StoredOperator
from ..parallel.collective import smallest
from ..parallel.keys import key_of
from ..parallel.layout import Layout
from ..parallel.rows import RowMatrix
from ..pencils.inputs import (
    Hermitian,
    at_entries,
    checked_hermitian,
    has_off_diagonal,
    is_single,
    laid_out_on,
    naming,
    with_entries,
)
from ..pencils.weight import Defect, Holders, weight_of
from ..placement.inputs import as_source, diagonal_source, unwrapped


@dataclass(frozen=True)
class Weights:
    """W = D Ŵ D, on the caller's layout. The methods are collective."""

    name: str
    home: Layout
    roots: np.ndarray  # the diagonal of D
    matrix: Hermitian | None = None  # W, unless Ŵ is the identity
    key: int = 0

    @classmethod
    def of(cls, name: str, given: Any, home: Layout, dtype: np.dtype) -> "Weights":
        if given is None:
            return cls(name, home, np.ones(home.local_size))
        comm, side = home.comm, name.split("_")[0]
        with naming(name):
            source = diagonal_source(given, comm) or as_source(unwrapped(given), comm)
        if (shape := (source.rows.size, source.columns.size)) != (home.size, home.size):
            raise InputError(
                f"{name} is for {shape[0]:,} × {shape[1]:,}, but the matrix has {home.size:,} "
                f"{side}s: give one weight for each, or a square matrix of that order"
            )
        if source.dtype.kind == "c" and dtype.kind != "c":
            raise InputError(f"{name} is complex, and the matrix real: make the matrix complex too")
        W = checked_hermitian(name, laid_out_on(source, home, dtype), is_single(given), budget=1)
        first = smallest(comm, int(home.numbers()[W.diagonal <= 0].min(initial=home.size)))
        if first < home.size:
            raise InputError(
                f"{name} must be positive, and is not at {side} {first} (counted from 0): remove "
                f"the {side}s that have no weight"
            )
        stored = W.source if isinstance(W.source, RowMatrix) else None
        is_full = not stored or comm.allreduce(int(has_off_diagonal(stored).sum()))
        return cls(name, home, np.sqrt(W.diagonal), W if is_full else None, W.key)

    def unit_operator(self, layout: Layout, numbers: np.ndarray) -> Operator | None:
        """Ŵ, for vectors whose rows have these numbers."""
        if not self.matrix:
            return None
        source, factors = self.matrix.source, 1 / self.roots
        if isinstance(source, RowMatrix):
            source = with_entries(
                source, source.local.data * np.multiply(*at_entries(source, factors))
            )
            operator: Operator = StoredOperator(source.moved(layout, numbers), is_hermitian=True)
        else:
            operator = ProductOperator(source.scaled(factors).moved(layout, numbers))
        operator.row_numbers = operator.column_numbers = numbers
        return operator

    def metric(self, layout: Layout, numbers: np.ndarray, seed: int, holders: Holders) -> Metric:
        if not (operator := self.unit_operator(layout, numbers)):
            return Metric(layout.comm)
        key = key_of(self.name, self.key, seed)
        if isinstance(weight := weight_of(operator, key, holders), Defect):
            operator.close()
            raise InputError(
                f"{self.name} must be positive definite, and is {weight.value}: check its signs, "
                "and remove the unknowns that have no weight"
            )
        return weight
