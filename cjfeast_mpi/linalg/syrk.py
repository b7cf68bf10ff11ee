"""BLAS's update of a Gram matrix, which computes one triangle in place.

NumPy does not offer it, and SciPy's Python wrapper holds the interpreter's lock, so that threads
would take turns. ctypes lets the lock go, and SciPy exports the routines' addresses for Cython.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_blas

from .blocks import adjoint

_ROUTINES = {"f": "ssyrk", "d": "dsyrk", "F": "cherk", "D": "zherk"}


@cache
def _routine(letter: str) -> Callable[..., None]:
    capsule, api = cython_blas.__pyx_capi__[_ROUTINES[letter]], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = address_of(("PyCapsule_GetPointer", api))(capsule, name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(address)


def add_gram(gram: np.ndarray, rows: np.ndarray) -> None:
    """Add rowsᴴ·rows, in the arithmetic of the rows, to a column-major matrix's lower triangle."""
    assert gram.flags.f_contiguous and gram.shape == (rows.shape[1],) * 2 and rows.size
    total = gram if gram.dtype == rows.dtype else np.zeros_like(gram, rows.dtype)
    factor, form = (rows, b"C") if rows.flags.f_contiguous else (adjoint(rows), b"N")
    factor = np.require(factor, requirements=("F", "ALIGNED"))
    # The zero after each size makes it right for a BLAS with integers of 64 bits, too.
    height, order, pitch = ((ctypes.c_int * 2)(size, 0) for size in (*rows.shape, len(factor)))
    one = np.ones(1, rows.real.dtype)
    scalar, source, target = (x.ctypes.data for x in (one, factor, total))
    _routine(rows.dtype.char)(
        b"L", form, order, height, scalar, source, pitch, scalar, target, order
    )
    if total is not gram:
        gram += total
