"""The front functions. All are collective, and raise the same error on every rank.

Each imports what it needs when it is called. Importing PETSc starts it, and a script's later
petsc4py.init(sys.argv) would then be ignored without a word.
"""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from .checks import checked_count, checked_interval
from .errors import InputError, warn
from .labels import labels_of, with_labels
from .settings import DEFAULT_TOL

if TYPE_CHECKING:
    from .petsc.complex_mat import Mat
    from .result import BaseResult, EigenResult, Result
    from .run.count import Count

PathLike = str | os.PathLike[str]
R = TypeVar("R", bound="BaseResult")


def svd_interval(
    A: Any,
    a: float,
    b: float,
    tol: float = DEFAULT_TOL,
    *,
    method: str = "auto",
    factor: str = "auto",
    degree: int | None = None,
    subspace: int | None = None,
    norm: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    slices: int | None = None,
    groups: int | None = None,
    partition: bool | None = None,
    memory: float | str | None = None,
    row_weights: Any = None,
    column_weights: Any = None,
    U0: Any = None,
    V0: Any = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 600.0,
    time_limit: float | None = None,
    monitor: Callable[[dict[str, Any]], None] | None = None,
    comm: Any = None,
) -> "Result":
    """Every singular triplet of A with its value in [a, b].

    Parameters
    ----------
    A : array, sparse matrix, DataFrame, AnnData, LinearOperator, PETSc Mat or LocalRows
        It may be real or complex, and of any shape. It is never changed. Under MPI, each rank
        passes the whole matrix, unless it is a Mat or LocalRows.
    a, b : float
        The closed interval, 0 ≤ a < b ≤ ∞.
    tol : float
        A triplet has converged when ‖[Av − σu; Aᴴu − σv]‖ ≤ tol·‖A‖₂, and σ is right to √tol of
        itself or to rounding. At least 1e-14.
    method : {"auto", "lanczos", "augmented", "cross", "feast", "dense"}
        "auto" takes the cheapest. "augmented", "cross" and "feast" are Jia and Zhang's solvers.
    factor : {"auto", "yes", "no"}
        Whether the filter may use a sparse factorisation. The paper's methods need "yes".
    degree : int, optional
        The degree of the polynomial filter. By default it is planned.
    subspace : int, optional
        The starting subspace, or the Lanczos basis. It grows if it proves too small.
    norm : float, optional
        An upper bound on ‖A‖₂. One that is too low is replaced, with a warning.
    max_iterations : int, optional
        The most Lanczos steps, or subspace iterations, that each slice may take.
    seed : int
        With the rest of the call, it settles the random vectors.
    slices, groups : int, optional
        The number of parts of the interval, and of groups of ranks that each solve some parts.
    partition : bool, optional
        Whether to run PETSc's graph partitioner. By default, if the plan shows that it pays.
    memory : float or str, optional
        Bytes that a rank may use, or a size such as "4G". By default its share of the node.
    row_weights, column_weights : vector or matrix, optional
        R and C: positive numbers, or a Hermitian definite matrix in any form that A may have. Then
        A = UΣVᴴ with UᴴRU = I and VᴴCV = I, and residuals are measured in those products.
    U0, V0 : ndarray, dense Mat, BV or list of Vec, optional
        Columns near the wanted left or right vectors, such as an earlier result's.
    checkpoint : path, optional
        A folder to save to and resume from. With it, SIGUSR1, SIGTERM, `time_limit` and the
        SLURM job's end stop the solve with status "interrupted".
    checkpoint_every : float
        Seconds between saves.
    time_limit : float, optional
        Seconds. Without a checkpoint, the solve returns what it has by then.
    monitor : callable, optional
        Called after each step with its slice's latest history entry, on the ranks that solve it.
    comm : communicator, optional
        For a matrix that has none of its own. By default the world.

    Returns
    -------
    Result
        Test its `converged`: a partial answer is returned too, with a warning.

    Raises
    ------
    InputError
        For bad input; as RefusedError for a job that is hopeless or would not fit.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> result = svd_interval(sp.diags([1.0, 2.0, 3.0, 4.0]), 1.5, 3.5)
    >>> result.s.round(12).tolist(), result.converged
    ([3.0, 2.0], True)
    """

    options = dict(locals())
    A, ends = options.pop("A"), (options.pop("a"), options.pop("b"))
    return _warning_if_partial(answer(A, {"interval": ends}, options))


def partial_svd(
    A: Any,
    *,
    largest: int | None = None,
    smallest: int | None = None,
    nearest: int | None = None,
    target: float | None = None,
    above: float | None = None,
    below: float | None = None,
    energy: float | None = None,
    center: Any = False,
    scale: Any = False,
    **options: Any,
) -> "Result":
    """The singular triplets that one question asks for, with none left out.

    Parameters
    ----------
    A : array, sparse matrix, DataFrame, AnnData, LinearOperator, PETSc Mat or LocalRows
        As for `svd_interval`.
    largest, smallest : int
        How many values to find at that end. If the last ties with the next, the result says so.
    nearest, target : int, float
        How many values to find, and the number that they are nearest to.
    above, below : float
        Find the values with σ ≥ above·σ₁, or with σ ≤ below·σ₁.
    energy : float
        Find the fewest largest values with Σσ² ≥ energy·‖A‖²_F. If several of `largest`, `above`
        and `energy` are given, the answer ends as soon as one of them is met.
    center : bool or array
        Take off each column's mean, for principal components, or the given number. A is not copied.
    scale : bool or array
        Divide each column by its standard deviation, or by the given number.
    **options
        Those of `svd_interval`, such as `tol`. With `row_weights`, the means and the deviations
        are weighted.

    Returns
    -------
    Result
        Test its `converged`: a partial answer is returned too, with a warning.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> partial_svd(sp.diags([1.0, 2.0, 3.0, 4.0]), smallest=2).s.round(12).tolist()
    [2.0, 1.0]
    """
    counts = {"largest": largest, "smallest": smallest, "nearest": nearest, "target": target}
    question = counts | {"above": above, "below": below, "energy": energy}
    return _warning_if_partial(answer(A, question, options, center, scale))


def answer(
    A: Any,
    question: dict[str, Any],
    options: dict[str, Any],
    center: Any = False,
    scale: Any = False,
    as_tall: bool = False,
) -> "Result":
    """What all the front functions do. `options` are keyword arguments of `svd_interval`."""
    from .placement.inputs import communicator_of
    from .result import Result
    from .run.request import prepared

    options = dict(options)
    comm = communicator_of(A, options.pop("comm", None))
    U0, V0, monitor = (options.pop(name, None) for name in ("U0", "V0", "monitor"))
    weights = options.pop("row_weights", None), options.pop("column_weights", None)
    with prepared(A, comm, question, options, center, scale, as_tall, weights) as solve:
        solve.listen(monitor)
        result = Result(*solve.run(U0, V0), comm, labels_of(A))
    return _with_its_warnings(result)


def partial_eigh(
    A: Any,
    M: Any = None,
    *,
    lowest: int | None = None,
    highest: int | None = None,
    largest: int | None = None,
    nearest: int | None = None,
    target: float | None = None,
    **options: Any,
) -> "EigenResult":
    """The eigenpairs of A x = λ M x that one question asks for, with none left out.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator, PETSc Mat or LocalRows
        Hermitian, real or complex. It may be singular or indefinite.
    M : the same, or a vector of lumped masses, optional
        Hermitian; by default the identity. It may be singular, and the infinite eigenvalues are
        never returned. It may be indefinite if A is definite, as in buckling.
    lowest, highest : int
        How many values to find at that end of the spectrum, with their signs taken into account.
    largest : int
        How many values of the greatest magnitude to find.
    nearest, target : int, float
        How many values to find, and the number that they are nearest to.
    **options
        Those of `svd_interval`, such as `tol`. `V0` holds columns near the wanted vectors.

    Returns
    -------
    EigenResult
        The values ascend, and XᴴMX = I; for an indefinite M, XᴴAX = I. A pair has converged when
        ‖Ax − λMx‖ ≤ tol·(‖A‖ + |λ|·‖M‖)·‖x‖, also after both matrices are scaled to like units.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> K = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(3, 3))
    >>> partial_eigh(K, [2.0, 2.0, 2.0], lowest=2).w.round(6).tolist()
    [0.292893, 1.0]
    """
    if "smallest" in options:
        raise InputError(
            "there is no option 'smallest' for eigenvalues, which have signs: ask for lowest, or "
            "for nearest with target=0"
        )
    question = {"lowest": lowest, "highest": highest, "largest": largest, "nearest": nearest}
    return _warning_if_partial(eigen_answer(A, M, question | {"target": target}, options))


def eigh_interval(
    A: Any, a: float, b: float, tol: float = DEFAULT_TOL, *, M: Any = None, **options: Any
) -> "EigenResult":
    """Every eigenpair of A x = λ M x with its value in [a, b].

    Parameters
    ----------
    A, M
        As for `partial_eigh`.
    a, b : float
        The closed interval. Its ends may be negative or infinite.
    tol : float
        A pair has converged when ‖Ax − λMx‖ ≤ tol·(‖A‖ + |λ|·‖M‖)·‖x‖.
    **options
        Those of `svd_interval`.

    Returns
    -------
    EigenResult
        Test its `converged`: a partial answer is returned too, with a warning.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> eigh_interval(sp.diags([-2.0, -1.0, 3.0, 4.0]), -1.5, 3.5).w.round(12).tolist()
    [-1.0, 3.0]
    """
    return _warning_if_partial(eigen_answer(A, M, {"interval": (a, b)}, options | {"tol": tol}))


def eigen_answer(
    A: Any, M: Any, question: dict[str, Any], options: dict[str, Any], Minv: Any = None
) -> "EigenResult":
    """As `answer`, for an eigenproblem. `Minv` is the inverse of a matrix-free M."""
    from .placement.inputs import communicator_of_both
    from .result import EigenResult
    from .run.request import prepared_pencil

    options = dict(options)
    comm = communicator_of_both(A, M, options.pop("comm", None))
    V0, monitor = (options.pop(name, None) for name in ("V0", "monitor"))
    with prepared_pencil(A, M, comm, question, options, Minv) as solve:
        solve.listen(monitor)
        result = EigenResult(*solve.run(None, V0), comm, labels_of(A))
    return _with_its_warnings(result)


def _with_its_warnings(result: R) -> R:
    for message in result.report["warnings"]:
        warn(message)
    return result


def _warning_if_partial(result: R) -> R:
    if not result.converged:
        warn(f"the result is partial: its status is {result.status!r}")
    return result


def count_interval(A: Any, a: float, b: float, *, seed: int = 0, comm: Any = None) -> "Count":
    """The number of singular values in [a, b], with an error bar.

    Parameters
    ----------
    A, a, b, seed, comm
        As for `svd_interval`.

    Returns
    -------
    estimate : float
        It is exact where a dense SVD or a factorisation is cheap, and is otherwise sampled.
    error : float
        It covers the sampling noise, with about 99% confidence, and the values that lie too near
        an end to be placed.

    Examples
    --------
    >>> estimate, error = count_interval(load_matrix("gallery:gradient1d:200"), 0.5, 0.9)
    >>> abs(estimate - 27) <= error
    True
    """
    from .parallel.collective import agreed, require_same_arguments
    from .placement.inputs import communicator_of
    from .run.count import Count, count
    from .run.scope import placed, private

    with private(communicator_of(A, comm)) as (world, cleanup):
        with agreed(world):
            (a, b), seed = checked_interval(a, b), checked_count("seed", seed, 0)
        require_same_arguments(world, {"a": a, "b": b, "seed": seed})
        placement = placed(A, world, cleanup, zeros=0)
        operator, scale = placement.operator, placement.scale
        found = (
            count(operator, a * scale, b * scale, seed)
            if operator.columns.size
            else Count(0.0, 0.0)
        )
    dropped_zeros = min(placement.rows.size, placement.columns.size) - operator.columns.size
    return Count(found.estimate + dropped_zeros * (a == 0), found.error)


def load_matrix(
    source: PathLike, *, variable: str | None = None, comm: Any = None, **hints: Any
) -> "Mat":
    """Read a file, recognised by its content, or build "gallery:NAME:SIZE".

    How a table or a list was understood is logged to the logger "cjfeast_mpi", at level INFO.

    Parameters
    ----------
    source : path or str
        The file, or the name of a matrix of the gallery.
    variable : str, optional
        The name of the matrix, in a file or an archive that holds several.
    comm : communicator, optional
        The ranks that share the matrix. By default the world.
    **hints
        Where the content leaves a doubt, the error names the keyword below that settles it.

    Returns
    -------
    PETSc Mat, ComplexMat or SciPy CSR matrix
        An AIJ Mat, or a ComplexMat for complex entries under a real PETSc. Where PETSc is not
        installed, it is a CSR matrix. The file's labels go with it into a result.

    Other Parameters
    ----------------
    format : {"table", "entries", "ratings", "libsvm"}
        With "ratings", the first two columns are ids of any kind, which become the labels.
    index_base : {0, 1}
        The number of the first row and column in a list of entries.
    separator : {"tab", ";", ",", "|", "space"}
        What stands between the cells of a table.
    decimal : {".", ","}
        The decimal mark.
    encoding : str
        The encoding of the labels, such as "cp1251".
    header, row_labels : bool
        Whether the first row, or the first column, holds names.
    scalar : str
        The type of the numbers in a PETSc binary file, such as "complex64" or "float128".
    undirected : bool
        Whether each edge of a list stands for both of its directions.
    features : str
        The kind of feature to take from single-cell data, such as "Gene Expression".

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("table.csv").write_text("name;x;y\\nfirst;1,5;0\\nsecond;0;2,5\\n")
    >>> result = partial_svd(load_matrix("table.csv"), largest=1)
    >>> result.s.round(12).tolist(), result.column_labels
    ([2.5], ['x', 'y'])
    """
    from . import sparse
    from .formats.hints import Hints
    from .formats.matrices import load
    from .petsc import bindings
    from .placement.inputs import communicator
    from .run.scope import private

    comm = communicator(comm)
    with private(comm) as (world, _):
        loaded = load(world, os.fspath(source), Hints.of(variable=variable, **hints))
    for note in loaded.notes if comm.rank == 0 else ():
        logging.getLogger(__package__).info("%s: %s", source, note)
    if not bindings.is_installed():
        return with_labels(sparse.for_the_caller(loaded.matrix.local), loaded.labels)
    from .petsc.mats import sparse_mat

    return with_labels(sparse_mat(loaded.matrix.on(comm)), loaded.labels)


def load_result(folder: PathLike, *, comm: Any = None) -> Any:
    """Open a result that `save` or the command wrote, on any number of ranks.

    Parameters
    ----------
    folder : path
        The result's folder.
    comm : communicator, optional
        The ranks that share the vectors. By default the world.

    Returns
    -------
    Result or EigenResult
        Whichever the folder holds.

    Examples
    --------
    >>> partial_svd(load_matrix("gallery:laplacian1d:3"), largest=2).save("saved")
    >>> load_result("saved").s.round(6).tolist()
    [3.414214, 2.0]
    """
    from .parallel.layout import Layout
    from .placement.inputs import communicator
    from .result import EigenResult, Result
    from .run.scope import private
    from .storage.results import is_eigen, read_labels, read_report, read_vectors

    comm = communicator(comm)
    with private(comm) as (world, _):
        report = read_report(world, Path(folder))
        layouts = [Layout.even(world, size) for size in report["shape"]]
        blocks = read_vectors(Path(folder), report, layouts)
        labels = read_labels(world, Path(folder))
    if is_eigen(report):
        return EigenResult(report, blocks[0], comm, labels)
    return Result(report, blocks[0], blocks[1], comm, labels)
