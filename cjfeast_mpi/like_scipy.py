"""`svds`, `null_space` and `cond`, which take and return what SciPy's and NumPy's do."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .annotated import stored_in
from .api import answer
from .checks import checked_count, checked_number, scalar
from .constants import EPSILON
from .errors import InputError
from .local_rows import LocalRows
from .settings import DEFAULT_TOL, SMALLEST_TOL

if TYPE_CHECKING:
    from .result import BaseResult, Result

_SINGLE_TOL = 1e-8
_TOL_FOR_A_VALUE = 1e-9  # a value's error is about the square of its residual, or at worst equal
_LOOSEST_TOL = 1e-3


def whole_number(name: str, value: Any) -> int:
    """SciPy takes 6.0 for 6."""
    value = scalar(value)
    is_whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    return checked_count(name, int(value) if is_whole else value)


def shape_of(A: Any, comm: Any = None) -> tuple[int, ...]:
    if isinstance(A, LocalRows):
        from .placement.inputs import communicator

        shapes = communicator(comm).allgather(np.shape(A.rows))
        return sum(sum(shape[:1]) for shape in shapes), *shapes[0][1:]
    return tuple(A.getSize() if hasattr(A, "getSize") else np.shape(A))


def _single_columns(A: Any) -> list[bool]:
    """Whether the data are in single precision: for each column of a table, or for all at once."""
    A = stored_in(A.rows if isinstance(A, LocalRows) else A)
    if hasattr(A, "dtypes") and hasattr(A, "columns"):
        types = list(A.dtypes)
    elif hasattr(A, "dtype") or hasattr(A, "getSize"):
        types = [getattr(A, "dtype", None)]
    else:
        types = [np.asarray(A).dtype]
    # NumPy, pandas and polars each have types of their own, but all name them alike.
    names = (str(getattr(kind, "name", kind)).lower() for kind in types)
    return [any(word in name for word in ("float32", "complex64", "float[")) for name in names]


def _is_single(A: Any) -> bool:
    return any(_single_columns(A))


def in_precision_of(A: Any, array: np.ndarray) -> np.ndarray:
    single = np.complex64 if array.dtype.kind == "c" else np.float32
    return np.ascontiguousarray(array, single if all(_single_columns(A)) else array.dtype)


def seed_of(rng: Any) -> int:
    if isinstance(rng, np.random.SeedSequence | np.random.BitGenerator | list | tuple | np.ndarray):
        rng = np.random.default_rng(rng)
    if isinstance(rng, np.random.Generator | np.random.RandomState):
        return int.from_bytes(rng.bytes(4), "little")
    return 0 if rng is None else checked_count("rng", rng, 0)


def tolerance(A: Any, tol: Any) -> float:
    if not 0 <= checked_number("tol", tol) < math.inf:
        raise InputError(f"tol must be finite and at least 0, not {tol!r}")
    tol = float(tol) or (_SINGLE_TOL if _is_single(A) else DEFAULT_TOL)
    return min(max(tol, SMALLEST_TOL), _LOOSEST_TOL)


def failure(result: "BaseResult") -> str:
    reasons = result.report["warnings"] or ["a larger tol, or more iterations, may help"]
    return f"the solve ended as {result.status!r}: {reasons[-1]}"


def svds(
    A: Any,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: str = "LM",
    v0: Any = None,
    maxiter: int | None = None,
    return_singular_vectors: bool | str = True,
    solver: str = "arpack",
    rng: Any = None,
    options: Any = None,
    *,
    random_state: Any = None,
    comm: Any = None,
) -> Any:
    """The k largest or smallest triplets, in ascending order, as `scipy.sparse.linalg.svds`.

    No value that belongs among them is left out, and k may be min(m, n).

    Parameters
    ----------
    A, k, which, return_singular_vectors, rng, random_state
        As SciPy's. Without a seed the result is still the same in every run.
    tol : float
        The bound on the residuals, relative to ‖A‖₂. 0 means 1e-12, or 1e-8 in single precision.
    maxiter : int, optional
        The solve may take as many Lanczos steps as ARPACK would in this many restarts.
    ncv, v0, solver, options
        They are checked, and otherwise ignored.
    comm : communicator, optional
        For a matrix that has none of its own. By default the world.

    Returns
    -------
    u, s, vt : ndarray
        Or s alone; or with None for the side that was not asked for.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        If it has not converged.

    Examples
    --------
    >>> svds(np.diag([1.0, 2.0, 3.0, 4.0]), k=2, which="SM")[1].round(12).tolist()
    [1.0, 2.0]
    """
    from scipy.sparse.linalg import ArpackNoConvergence

    k, word = whole_number("k", k), {"LM": "largest", "SM": "smallest"}.get(str(which).upper())
    if word is None:
        raise InputError(f"which must be 'LM' or 'SM', not {which!r}")
    if str(solver).lower() not in ("arpack", "lobpcg", "propack"):
        raise InputError(f"solver must be 'arpack', 'lobpcg' or 'propack', not {solver!r}")
    if return_singular_vectors not in (True, False, "u", "vh"):
        raise InputError("return_singular_vectors must be True, False, 'u' or 'vh'")
    if v0 is not None and np.shape(v0) not in [(size,) for size in shape_of(A, comm)]:
        raise InputError(
            f"v0 must be one vector of length {min(shape_of(A, comm))}: or leave it out"
        )
    basis = max(2 * k + 1, 20, 0 if ncv is None else whole_number("ncv", ncv))
    arguments = {
        "tol": tolerance(A, tol),
        "comm": comm,
        "seed": seed_of(random_state if rng is None else rng),
        "max_iterations": None
        if maxiter is None
        else whole_number("maxiter", maxiter) * (basis - k),
    }
    result = answer(A, {word: k}, arguments)
    U, s, Vh = result.to_numpy(local_rows=isinstance(A, LocalRows))
    if not result.converged:
        good = result.residuals <= result.report["tol"]
        error = ArpackNoConvergence("", s[good] ** 2, Vh[good].conj().T)
        error.args = (failure(result),)
        raise error
    u, s, vt = (in_precision_of(A, part) for part in (U[:, ::-1], s[::-1], Vh[::-1]))
    if not return_singular_vectors:
        return s
    return (
        None if return_singular_vectors == "vh" else u,
        s,
        None if return_singular_vectors == "u" else vt,
    )


def _complete(A: Any, question: dict[str, Any], options: dict[str, Any], **more: Any) -> "Result":
    result = answer(A, question, options, **more)
    if not result.converged:
        raise np.linalg.LinAlgError(failure(result))
    return result


def null_space(
    A: Any,
    rcond: float | None = None,
    *,
    overwrite_a: bool = False,
    check_finite: bool = True,
    lapack_driver: str = "gesdd",
    **options: Any,
) -> np.ndarray:
    """An orthonormal basis of the null space, n − rank columns, as `scipy.linalg.null_space`.

    Parameters
    ----------
    A : matrix
        Any that `svd_interval` takes. A sparse one stays sparse.
    rcond : float, optional
        Values up to rcond·σ₁ count as zero. By default it is max(m, n) times the machine epsilon.
    overwrite_a, check_finite, lapack_driver
        They change nothing: A is never overwritten, and is always checked.
    **options
        Those of `svd_interval`.

    Returns
    -------
    ndarray
        The basis, one vector in each column.

    Raises
    ------
    numpy.linalg.LinAlgError
        If it has not converged.

    Examples
    --------
    >>> null_space(np.ones((1, 3))).shape
    (3, 2)
    """
    if lapack_driver not in ("gesdd", "gesvd"):
        raise InputError(f"lapack_driver must be 'gesdd' or 'gesvd', not {lapack_driver!r}")
    if rcond is None:
        unit = float(np.finfo(np.float32).eps) if _is_single(A) else EPSILON
        rcond = unit * max((1, *shape_of(A, options.get("comm"))))
    if not checked_number("rcond", rcond) >= 0:
        raise InputError(f"rcond must be at least 0, not {rcond!r}")
    options.setdefault("tol", min(max(rcond / 10, SMALLEST_TOL), DEFAULT_TOL))
    result = _complete(A, {"below": min(max(rcond, 1e-300), 1.0)}, options, as_tall=True)
    _, s, Vh = result.to_numpy()
    return in_precision_of(A, Vh[s <= (result.report["interval"][1] or 0.0)].conj().T)


def cond(A: Any, p: Any = None, **options: Any) -> float:
    """The condition number in the 2-norm, as `numpy.linalg.cond`.

    Parameters
    ----------
    A : matrix
        Any that `svd_interval` takes.
    p : {None, 2, -2}
        With −2, the reciprocal is returned.
    **options
        Those of `svd_interval`. Here `tol` is 1e-14 by default.

    Returns
    -------
    float
        σ₁/σ_min. It is infinite where σ_min is below tol·σ₁, and so cannot be told from zero.

    Raises
    ------
    numpy.linalg.LinAlgError
        If it has not converged.

    Examples
    --------
    >>> round(cond(np.diag([1.0, 2.0, 8.0])), 9), cond(np.ones((2, 2)))
    (8.0, inf)
    """
    if p not in (None, 2, -2):
        raise InputError(
            f"p={p!r} is not a ratio of two singular values, and needs the whole inverse: "
            "use p=2, or numpy.linalg.cond"
        )
    if p == -2:
        return 1 / cond(A, **options)
    options.setdefault("tol", SMALLEST_TOL)
    bottom = _complete(A, {"smallest": 1}, options)
    smallest, tol = float(bottom.s[0]), bottom.report["tol"]
    if smallest <= tol * bottom.report["norm"]:
        return math.inf
    if bottom.report["method"] in ("dense", "gram"):
        return bottom.report["norm"] / smallest
    shared = {name: options[name] for name in ("seed", "memory", "comm") if name in options}
    top = _complete(A, {"largest": 1}, shared | {"tol": max(tol, _TOL_FOR_A_VALUE)})
    return float(top.s[0]) / smallest
