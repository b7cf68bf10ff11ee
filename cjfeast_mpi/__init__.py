"""Some singular values or eigenvalues of a large matrix, with nothing missed, on one rank or many.

The names in `__all__` are the public interface; all submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .api import (
    count_interval,
    eigh_interval,
    load_matrix,
    load_result,
    partial_eigh,
    partial_svd,
    svd_interval,
)
from .errors import InputError, RefusedError
from .like_eigsh import eigsh
from .like_scipy import cond, null_space, svds
from .local_rows import LocalRows
from .petsc import bindings

if TYPE_CHECKING:
    from .like_sklearn import PCA, TruncatedSVD
    from .petsc.complex_mat import ComplexMat
    from .result import EigenResult, Result
    from .shells import augmented_operator, cross_operator, filter_operator
    from .slepc.eps import EPS
    from .slepc.svd import SVD

__version__ = "0.3.0"
__all__ = [
    "EPS",
    "PCA",
    "SVD",
    "ComplexMat",
    "EigenResult",
    "InputError",
    "LocalRows",
    "RefusedError",
    "Result",
    "TruncatedSVD",
    "augmented_operator",
    "cond",
    "count_interval",
    "cross_operator",
    "eigh_interval",
    "eigsh",
    "filter_operator",
    "load_matrix",
    "load_result",
    "null_space",
    "partial_eigh",
    "partial_svd",
    "svd_interval",
    "svds",
]

_HOMES = {
    "EPS": "slepc.eps",
    "SVD": "slepc.svd",
    "PCA": "like_sklearn",
    "TruncatedSVD": "like_sklearn",
    "ComplexMat": "petsc.complex_mat",
    "EigenResult": "result",
    "Result": "result",
    "augmented_operator": "shells",
    "cross_operator": "shells",
    "filter_operator": "shells",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: importing PETSc starts it, and petsc4py.init is then ignored.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name].startswith(("slepc", "shells")) and not bindings.is_installed():
        return lambda *_, **__: bindings.require(name)
    if _HOMES[name] == "like_sklearn" and not _has_sklearn():
        return lambda *_, **__: _require_sklearn(name)
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def _has_sklearn() -> bool:
    try:
        return hasattr(import_module("sklearn.utils.validation"), "validate_data")  # since 1.6
    except ImportError:
        return False


def _require_sklearn(name: str) -> None:
    raise InputError(f"{name} needs scikit-learn 1.6 or later: pip install -U scikit-learn")


def __dir__() -> list[str]:
    return sorted(__all__)
