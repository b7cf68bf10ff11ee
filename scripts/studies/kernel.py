"""The compiled filter against the same recurrence made of PETSc's MatMatMult and AXPYs."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter
from cjfeast_mpi.maps.series import apply_series
from cjfeast_mpi.petsc.mats import block_of, dense_mat, sparse_mat
from cjfeast_mpi.placement.inputs import as_source
from cjfeast_mpi.placement.placement import place

from .problems import Problem

DEGREE, ROUNDS = 60, 5


def petsc_filter(operator, phi: Filter, block: np.ndarray) -> Callable[[], np.ndarray]:
    """At its best: the same tall matrix, a stored transpose, and every product set up once."""
    A, At = sparse_mat(operator.matrix), sparse_mat(operator.matrix.adjoint())
    start = dense_mat(block, operator.columns)
    terms = [start.duplicate(), start.duplicate()]
    total, image = start.duplicate(), A.matMult(start)
    product = At.matMult(image)

    def run() -> np.ndarray:
        current, previous = terms
        start.copy(current)
        previous.zeroEntries()
        total.zeroEntries()
        total.axpy(phi.coefficients[0], current)
        for j, coefficient in enumerate(phi.coefficients[1:]):
            A.matMult(current, image)
            At.matMult(image, product)
            factor = 2 if j else 1
            previous.scale(-1)
            previous.axpy(2 * factor / phi.map.bound**2, product)
            previous.axpy(-factor, current)
            total.axpy(coefficient, previous)
            current, previous = previous, current
        return block_of(total)

    return run


def main(source: str, norm: float) -> None:
    A = Problem.read(source)
    operator = place(as_source(A, MPI.COMM_SELF)).operator
    phi, block = Filter(CrossMap(1.01 * norm), 1.0, 1.3, DEGREE), operator.random_right(16, 0)
    series = [phi.coefficients] * len(operator.panels(16))
    filters = {
        "petsc": petsc_filter(operator, phi, block),
        "kernel": lambda: apply_series(operator, phi.map, series, block),
    }
    np.testing.assert_allclose(filters["kernel"](), filters["petsc"](), atol=1e-12)
    rates = dict.fromkeys(filters, 0.0)
    for _ in range(ROUNDS):
        for name, run in filters.items():
            before = time.perf_counter()
            run()
            rates[name] = max(
                rates[name], 4e-9 * A.nnz * 16 * DEGREE / (time.perf_counter() - before)
            )
    print(json.dumps(rates))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
