"""Cholesky factors by CHOLMOD, which comes with CVXOPT.

CVXOPT solves for one vector at a time, and its export of a factor takes five times the factor's
memory. So the kernel reads the supernodes where they lie, through CHOLMOD's public structure.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from itertools import repeat
from operator import methodcaller
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import kernel, sparse
from ..kernel.triangles import UpperTriangle
from ..parallel.cores import one_blas_thread
from .ordering import dissection
from .triangular import PanelFactor

_SUPERNODAL, _LONG_INDICES = 2, 2  # CHOLMOD's own codes
_lock = threading.Lock()


class _Factor(ctypes.Structure):
    """`cholmod_factor` of cholmod.h, as it has been since CHOLMOD 2.1."""

    _sizes_and_pointers = """n minor Perm ColCount IPerm nzmax p i x z nz next prev
        nsuper ssize xsize maxcsize maxesize super pi px s"""
    _flags = "ordering is_ll is_super is_monotonic itype"
    _fields_ = (
        *zip(_sizes_and_pointers.split(), repeat(ctypes.c_size_t)),
        *zip(_flags.split(), repeat(ctypes.c_int)),
    )


@cache
def has_cholmod() -> bool:
    """Whether it is installed, and lays out a small factor as expected."""
    if find_spec("cvxopt") is None:
        return False
    try:
        factor = _structure_of(capsule := _factorised(sparse.diagonal(np.ones(3))))
    except (ImportError, ValueError):
        return False
    found = factor.n, factor.minor, factor.is_ll, factor.is_super, factor.itype
    del capsule
    return found == (3, 3, 1, 1, _LONG_INDICES)


def by_cholmod(matrix: sp.csr_array) -> PanelFactor:
    """Raises ArithmeticError unless the matrix is positive definite."""
    factor = _structure_of(capsule := _factorised(matrix))

    def view(address: int, count: int, dtype: Any = np.int64) -> np.ndarray:
        memory: Any = (ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(address)
        memory.owner = capsule  # which frees the factor once the last view has gone
        return np.frombuffer(memory, dtype)

    values = view(factor.x, factor.xsize, matrix.dtype)
    if values.dtype.kind == "c":  # the columns of L become the rows of Lᴴ
        np.conjugate(values, out=values)
    firsts = tuple(view(x, factor.nsuper + 1) for x in (factor.super, factor.px, factor.pi))
    columns = view(factor.s, factor.ssize)
    triangle = UpperTriangle.of_supernodes(values, columns, firsts, kernel.path())
    places = np.argsort(view(factor.Perm, factor.n))
    return PanelFactor(triangle, triangle, None, places, places)


def _structure_of(capsule: Any) -> _Factor:
    def function(name: str, result: Any, *more: Any) -> Any:
        return ctypes.PYFUNCTYPE(result, ctypes.py_object, *more)((name, ctypes.pythonapi))

    name = function("PyCapsule_GetName", ctypes.c_char_p)(capsule)
    address = function("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)(capsule, name)
    return _Factor.from_address(address)


def _factorised(matrix: sp.csr_array) -> Any:
    import cvxopt
    from cvxopt import cholmod

    places, rows = dissection(matrix), np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    given = {} if places is None else {"p": cvxopt.matrix(np.argsort(places).astype(np.int64))}
    # The rows of the upper triangle are the columns of the lower, conjugated.
    upper = np.flatnonzero(matrix.indices >= rows)
    indices = (cvxopt.matrix(index[upper].astype(np.int64)) for index in (matrix.indices, rows))
    lower = cvxopt.spmatrix(cvxopt.matrix(matrix.data[upper].conj()), *indices, matrix.shape)
    del rows, upper
    # With one method, CHOLMOD takes the order that it is given.
    options = {"supernodal": _SUPERNODAL} | ({"nmethods": 1} if given else {})
    with one_blas_thread(with_cvxopt=True):
        factor = _called_with(cholmod, options, partial(cholmod.symbolic, lower, **given))
        _called_with(cholmod, options, partial(cholmod.numeric, lower, factor))
    return factor


def _called_with(cholmod: Any, options: dict[str, int], call: Callable[[], Any]) -> Any:
    """CVXOPT has one set of options for the whole process, and the caller may use it too.

    The three steps run with no Python code between them, so no other thread sees our options.
    """
    with _lock:
        set_options = partial(setattr, cholmod, "options")
        restore = partial(set_options, cholmod.options)
        steps = partial(set_options, options), call, restore
        try:
            return list(map(methodcaller("__call__"), steps))[1]
        except BaseException:
            restore()
            raise
