"""S_A, S_C and the filter as PETSc shell Mats, for SLEPc and others to use as they are.

They wrap the operators that the solvers apply to whole blocks. Destroy them when done.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .checks import checked_count, checked_interval, checked_positive
from .errors import InputError
from .maps.augmented import AugmentedMap
from .maps.cross import CrossMap
from .maps.filters import Filter, paper_degree
from .maps.series import apply_series
from .operators.base import Operator
from .operators.norm import Norm
from .operators.products import ProductOperator, check_products
from .operators.stored import StoredOperator
from .parallel.rows import RowMatrix
from .petsc.communicators import as_mpi
from .petsc.complex_mat import Mat
from .petsc.library import COMPLEX_BUILD
from .petsc.shell import hermitian_shell
from .placement.inputs import as_source, communicator_of


def _operator(A: Any, comm: Any) -> Operator:
    source = as_source(A, as_mpi(communicator_of(A, comm)))
    if source.dtype.kind == "c" and not COMPLEX_BUILD:
        raise InputError("a shell of a complex matrix needs a PETSc built with complex scalars")
    if isinstance(source, RowMatrix):
        return StoredOperator(source)
    check_products(source)
    return ProductOperator(source)


def _shell(operator: Operator, augmented: bool, multiply: Callable[[Any], np.ndarray]) -> Mat:
    size = operator.columns.local_size + augmented * operator.rows.local_size
    return hermitian_shell(operator.comm, size, operator.dtype, multiply, operator.close)


def augmented_operator(A: Any, *, comm: Any = None) -> Mat:
    """S_A = [0 Aᴴ; A 0]. Each rank's part of a vector is its part of v, then its part of u.

    Parameters
    ----------
    A, comm
        As for `svd_interval`. A complex A needs a PETSc with complex scalars.

    Returns
    -------
    PETSc Mat
        A Hermitian shell, which the caller destroys.

    Examples
    --------
    >>> S = augmented_operator(np.ones((3, 2)))
    >>> x, y = S.createVecs()
    >>> x.set(1.0)
    >>> S.mult(x, y)
    >>> y.array.real.tolist()
    [3.0, 3.0, 2.0, 2.0, 2.0]
    """
    operator = _operator(A, comm)
    return _shell(operator, True, operator.augmented)


def cross_operator(A: Any, *, comm: Any = None) -> Mat:
    """S_C = AᴴA, laid out like the columns of A.

    Parameters
    ----------
    A, comm
        As for `svd_interval`. A complex A needs a PETSc with complex scalars.

    Returns
    -------
    PETSc Mat
        A Hermitian shell, which the caller destroys.

    Examples
    --------
    >>> S = cross_operator(np.ones((3, 2)))
    >>> x, y = S.createVecs()
    >>> x.set(1.0)
    >>> S.mult(x, y)
    >>> y.array.real.tolist()
    [6.0, 6.0]
    """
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

    Parameters
    ----------
    A, comm
        As for `svd_interval`. A complex A needs a PETSc with complex scalars.
    a, b : float
        The interval of singular values that the filter passes.
    augmented : bool
        Whether it is the filter of S_A, and not that of S_C.
    degree : int, optional
        The polynomial's degree. By default it follows the paper's rule.
    norm : float, optional
        An upper bound on ‖A‖₂. By default it is estimated.

    Returns
    -------
    PETSc Mat
        A Hermitian shell, which the caller destroys.

    Examples
    --------
    >>> phi = filter_operator(np.diag([1.0, 2.0, 3.0]), 1.5, 2.5, degree=100)
    >>> x, y = phi.createVecs()
    >>> x.set(1.0)
    >>> phi.mult(x, y)
    >>> abs(y.array).round(2).tolist()
    [0.0, 1.0, 0.0]
    """
    a, b = checked_interval(a, b)
    degree = None if degree is None else checked_count("degree", degree, 2)
    norm = None if norm is None else checked_positive("norm", norm)
    operator = _operator(A, comm)
    bound = norm or Norm(operator, seed=0).bound
    low, high = CrossMap(bound).window(a, b)
    if low == high:
        operator.close()
        raise InputError(f"the interval lies above ‖A‖, which is at most {bound:g}: lower it")
    map = AugmentedMap(bound) if augmented else CrossMap(bound)
    phi = Filter(map, *map.window(a, b), degree or paper_degree(high - low, augmented))

    def multiply(block: np.ndarray) -> np.ndarray:
        return apply_series(operator, map, [phi.steps], block)

    return _shell(operator, augmented, multiply)
