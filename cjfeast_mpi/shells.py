"""S_A, S_C and the filter as PETSc shell Mats, for SLEPc and others to use as they are.

They wrap the operators that the solvers apply to whole blocks. Destroy them when done.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .errors import InputError
from .filters import Filter, angle, paper_degree
from .operators.base import Operator
from .operators.compiled import CompiledOperator
from .operators.inputs import as_source, communicator_of
from .operators.products import ProductOperator, check_adjoint
from .operators.series import apply_series
from .parallel.mats import COMPLEX_BUILD, Mat
from .parallel.rows import RowMatrix
from .plan.norm import estimate_norm
from .settings import checked_count, checked_interval, checked_positive


class _Hermitian:
    """The context of a Python Mat."""

    def __init__(self, operator: Operator, multiply: Callable[[np.ndarray], np.ndarray]) -> None:
        self.operator, self.multiply = operator, multiply

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        if vector.dtype == self.operator.dtype:
            return self.multiply(vector[:, None])[:, 0]
        return self.multiply(np.array([vector.real, vector.imag]).T) @ [1, 1j]

    def mult(self, mat: Mat, x: Any, y: Any) -> None:
        y.array[:] = self._apply(x.array_r)

    multHermitian = mult

    def multTranspose(self, mat: Mat, x: Any, y: Any) -> None:
        y.array[:] = self._apply(x.array_r.conj()).conj()

    def destroy(self, mat: Mat) -> None:
        self.operator.close()


def _operator(A: Any, comm: Any) -> Operator:
    source = as_source(A, communicator_of(A, comm))
    if source.dtype.kind == "c" and not COMPLEX_BUILD:
        raise InputError("a shell of a complex matrix needs a PETSc built with complex scalars")
    if isinstance(source, RowMatrix):
        return CompiledOperator(source)
    check_adjoint(source)
    return ProductOperator(source)


def _shell(operator: Operator, augmented: bool, multiply: Callable[[Any], np.ndarray]) -> Mat:
    size = operator.columns.local_size + augmented * operator.rows.local_size, None
    mat = PETSc.Mat().createPython((size, size), _Hermitian(operator, multiply), operator.comm)
    mat.setUp()
    mat.setOption(PETSc.Mat.Option.HERMITIAN, True)
    return mat


def augmented_operator(A: Any, *, comm: Any = None) -> Mat:
    """S_A = [0 Aᴴ; A 0]. Each rank's part of a vector is its part of v, then its part of u."""
    operator = _operator(A, comm)
    return _shell(operator, True, operator.augmented)


def cross_operator(A: Any, *, comm: Any = None) -> Mat:
    """S_C = AᴴA, laid out like the columns of A."""
    operator = _operator(A, comm)
    return _shell(operator, False, operator.cross)


def filter_operator(
    A: Any,
    a: float,
    b: float,
    *,
    augmented: bool = False,
    degree: int | None = None,
    norm: float | None = None,
    comm: Any = None,
) -> Mat:
    """The Chebyshev–Jackson filter φ(S_C), or φ(S_A), for the singular values in [a, b].

    Its eigenvalues lie in [0, 1]: near 1 inside the interval and near 0 outside.
    `degree` defaults to the paper's rule, and `norm`, an upper bound on ‖A‖₂, to an estimate.
    """
    a, b = checked_interval(a, b)
    degree = None if degree is None else checked_count("degree", degree, 2)
    norm = None if norm is None else checked_positive("norm", norm)
    operator = _operator(A, comm)
    bound = norm or estimate_norm(operator, seed=0)[1]
    low, high = angle(a, bound), angle(b, bound)
    if low == high:
        operator.close()
        raise InputError(f"the interval lies above ‖A‖, which is at most {bound:g}: lower it")
    phi = Filter(low, high, degree or paper_degree(high - low, augmented), bound, augmented)

    def multiply(block: np.ndarray) -> np.ndarray:
        return apply_series(operator, [phi.coefficients], block, bound, augmented)

    return _shell(operator, augmented, multiply)
