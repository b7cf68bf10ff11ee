"""Sums of Hermitian matrices, which are stored if their terms are."""

import numpy as np

from .. import sparse
from ..operators.base import Operator
from ..operators.products import ProductOperator
from ..operators.stored import StoredOperator
from ..parallel.rows import RowMatrix
from .inputs import Hermitian, HermitianProducts


def _operator(source: RowMatrix | HermitianProducts) -> Operator:
    return StoredOperator(source) if isinstance(source, RowMatrix) else ProductOperator(source)


class _SumProducts:
    is_dense = False
    failures: tuple[type[Exception], ...] = ()

    def __init__(self, terms: list[tuple[float, Hermitian]]) -> None:
        first = terms[0][1].source
        self.rows, self.columns, self.dtype = first.rows, first.columns, first.dtype
        self._operators = [(weight, _operator(term.source)) for weight, term in terms]

    def multiply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        first, *others = (weight * operator.apply(block) for weight, operator in self._operators)
        return sum(others, first)


def summed(first: Hermitian | None, second: Hermitian, weight: float) -> Hermitian:
    """first + weight·second"""
    terms = [(weight, second), *([(1.0, first)] if first else [])]
    diagonal = np.sum([weight * term.diagonal for weight, term in terms], axis=0)
    layout, dtype = second.source.rows, second.source.dtype
    stored = [w * term.source.local for w, term in terms if isinstance(term.source, RowMatrix)]
    if len(stored) < len(terms):
        return Hermitian(HermitianProducts(_SumProducts(terms), layout, dtype), diagonal)
    return Hermitian(RowMatrix(sparse.csr(sum(stored[1:], stored[0])), layout, layout), diagonal)


def with_diagonal(matrix: Hermitian, added: np.ndarray) -> Hermitian:
    layout, entries = matrix.source.rows, added.astype(matrix.source.dtype)
    return summed(matrix, Hermitian(RowMatrix.diagonal(layout, entries), entries.real), 1.0)
