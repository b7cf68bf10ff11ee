"""The front functions. All are collective, and raise the same error on every rank.

Each imports what it needs when it is called. Importing PETSc starts it, and a script's later
petsc4py.init(sys.argv) would then be ignored without a word.
"""

import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .settings import DEFAULT_TOL, Settings, checked_count, checked_interval

if TYPE_CHECKING:
    from .petsc.complex_mat import Mat
    from .plan.density import Count
    from .result import Result

PathLike = str | os.PathLike[str]


def svd_interval(
    A: Any,
    a: float,
    b: float,
    tol: float = DEFAULT_TOL,
    *,
    method: str = "auto",
    degree: int | None = None,
    subspace: int | None = None,
    norm: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    slices: int | None = None,
    groups: int | None = None,
    partition: bool | None = None,
    memory: float | None = None,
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
    A : PETSc Mat, ComplexMat, SciPy sparse matrix, ndarray or LinearOperator
        Real or complex, of any shape; never changed. The last three are passed whole on every
        rank of `comm`.
    a, b : float
        The closed interval, 0 ≤ a < b ≤ ∞.
    tol : float
        A triplet has converged when ‖[Av − σu; Aᴴu − σv]‖ ≤ tol·‖A‖₂. At least 1e-14.
    method : {"auto", "lanczos", "augmented", "cross", "feast", "dense"}
    degree : int, optional
        Of the filter.
    subspace : int, optional
        The starting subspace, or the Lanczos basis. It grows if it proves too small.
    norm : float, optional
        An upper bound on ‖A‖₂. One that is too low is replaced, with a warning.
    max_iterations : int, optional
        Per slice: subspace iterations, or block Lanczos steps.
    seed : int
        Of all random vectors.
    slices, groups : int, optional
        Parts of the interval, and groups of ranks that each solve some of them.
    partition : bool, optional
        Whether to run PETSc's graph partitioner. By default, for scattered patterns.
    memory : float, optional
        Bytes that a rank may use. By default its share of the node.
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
    from .parallel.collective import agreed, require_same_arguments
    from .petsc.events import phase
    from .placement.inputs import communicator_of
    from .result import Result
    from .run.scope import placed, private
    from .run.solve import Solve

    started, comm = time.monotonic(), communicator_of(A, comm)
    folder = None if checkpoint is None else os.fspath(checkpoint)
    with private(comm) as (world, cleanup), phase("Solve"):
        with agreed(world):
            settings = Settings(
                a,
                b,
                tol,
                method=method,
                degree=degree,
                subspace=subspace,
                norm=norm,
                max_iterations=max_iterations,
                seed=seed,
                slices=slices,
                groups=groups,
                partition=partition,
                memory=memory,
                checkpoint=folder,
                checkpoint_every=checkpoint_every,
                time_limit=time_limit,
            )
        require_same_arguments(world, vars(settings) | {"time_limit": time_limit is None})
        solve = Solve(
            placed(A, world, cleanup, partition), settings, cleanup, started, None, monitor
        )
        result = Result(*solve.run(U0, V0), comm)
    for message in result.report["warnings"]:
        warnings.warn(message, stacklevel=2)
    if not result.converged:
        warnings.warn(f"the result is partial: its status is {result.status!r}", stacklevel=2)
    return result


def count_interval(A: Any, a: float, b: float, *, seed: int = 0, comm: Any = None) -> "Count":
    """Estimate the number of singular values in [a, b], as the pair (estimate, error).

    The error covers the sampling noise, with about 99% confidence, and the values too near an
    end to be placed.

    Examples
    --------
    >>> estimate, error = count_interval(load_matrix("gallery:gradient1d:200"), 0.5, 0.9)
    >>> abs(estimate - 27) <= error
    True
    """
    from .maps.cross import CrossMap
    from .parallel.collective import agreed, require_same_arguments
    from .plan.density import Count, count_values
    from .run.bound import with_safe_bound
    from .run.scope import working_on

    with working_on(A, comm) as placement:
        operator, scale = placement.operator, placement.scale
        with agreed(operator.comm):
            (a, b), seed = checked_interval(a, b), checked_count("seed", seed, 0)
        require_same_arguments(operator.comm, {"a": a, "b": b, "seed": seed})
        if operator.columns.size == 0:
            return Count(0.0, 0.0)
        return with_safe_bound(
            operator,
            seed,
            lambda _, bound: count_values(operator, CrossMap(bound), a * scale, b * scale, seed),
        )


def load_matrix(source: PathLike, *, variable: str | None = None, comm: Any = None) -> "Mat":
    """Read a file, recognised by its content, or build "gallery:NAME:SIZE".

    `variable` names the matrix in a MATLAB file, .npz file or archive that holds several.
    Returns an AIJ Mat, or a ComplexMat for complex entries under a real PETSc; where PETSc
    is not installed, a SciPy CSR matrix.
    """
    from .formats.matrices import read_matrix
    from .petsc import bindings
    from .placement.inputs import communicator
    from .run.scope import private

    comm = communicator(comm)
    with private(comm) as (world, _):
        matrix = read_matrix(world, os.fspath(source), variable)
    if not bindings.is_installed():
        return matrix.local
    from .petsc.mats import sparse_mat

    return sparse_mat(matrix.on(comm))


def load_result(folder: PathLike, *, comm: Any = None) -> "Result":
    """Reopen what `Result.save` or `cjfeast solve --out` wrote, on any number of ranks."""
    from .parallel.layout import Layout
    from .placement.inputs import communicator
    from .result import Result
    from .run.scope import private
    from .storage.results import read_report, read_vectors

    comm = communicator(comm)
    with private(comm) as (world, _):
        report = read_report(world, Path(folder))
        layouts = [Layout.even(world, size) for size in report["shape"]]
        U, V = read_vectors(Path(folder), report, layouts)
    return Result(report, U, V, comm)
