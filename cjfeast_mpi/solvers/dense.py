"""The method `dense`: LAPACK's SVD of the whole matrix, gathered on rank 0."""

import numpy as np

from ..linalg.ritz import Triplets, measured
from ..linalg.small import small_svd
from ..operators.base import Operator
from ..parallel.collective import on_root
from ..parallel.layout import Layout, Route
from ..petsc.events import phase


def _on_root(layout: Layout) -> Route:
    return Route(layout, Layout.on_root(layout.comm, layout.size).numbers())


def solve_dense(operator: Operator, a: float, b: float, tol: float) -> tuple[Triplets, float]:
    """The triplets in or very near [a, b], and ‖A‖₂."""
    comm, size = operator.comm, operator.columns.size
    rows, columns = _on_root(operator.rows), _on_root(operator.columns)
    U, V = (np.empty((0, size), operator.dtype),) * 2

    def decompose() -> np.ndarray:
        nonlocal U, V
        U, s, V = small_svd(whole)
        return s

    with phase("Dense"):
        whole = np.empty((rows.count, size), operator.dtype, order="F")
        for first in range(0, size, 256):
            numbers = np.arange(first, min(first + 256, size))
            identity = (operator.columns.numbers()[:, None] == numbers).astype(operator.dtype)
            whole[:, numbers] = rows.fetch(operator.apply(identity))
        s = on_root(comm, decompose)
        slack = 2 * tol * s[0]
        near = (s >= a - slack) & (s <= b + slack)
        U, V = (np.asfortranarray(block[:, near]) for block in (U, V))
        return measured(operator, s[near], rows.deliver(U), columns.deliver(V)), float(s[0])
