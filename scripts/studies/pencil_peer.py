"""One eigenproblem from files, by us, by SciPy, or by SLEPc in one of an expert's set-ups."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from .memory import peak_from_now
from .scipy_routes import pencil_routes
from .slepc_routes import aij

_TOL, _SECONDS_OF_REPEATS = 1e-12, 3.0


def set_ups(question: dict[str, Any], shift: float | None) -> list[str]:
    """CHOLMOD takes only a definite matrix, and PETSc's own Cholesky does not pivot."""
    if shift is None:
        return ["products"]
    libraries = ["mumps", "petsc"] if "nearest" in question else ["cholmod", "mumps", "petsc"]
    slicing = ["slices by mumps", "slices by petsc"] * (question.get("nearest", 0) >= 100)
    return slicing + libraries


def _by_slepc(
    mats: list[Any], question: dict[str, Any], shift: float | None, ends: list[float], set_up: str
) -> np.ndarray:
    """Slicing is given the `ends` of the interval that holds the answer."""
    from petsc4py import PETSc
    from slepc4py import SLEPc

    count, ranks = question.get("lowest") or question["nearest"], PETSc.COMM_WORLD.size
    library, is_sliced = set_up.split()[-1], set_up.startswith("slices")
    words = f"-eps_{'gen_' * (len(mats) - 1)}hermitian -eps_tol {_TOL} -eps_max_it 100000"
    if shift is None:
        words += f" -eps_smallest_real -eps_nev {count}"
    else:
        is_redundant = library != "mumps" and ranks > 1 and not is_sliced
        prefix = "-st_redundant" if is_redundant else "-st"
        words += " -st_type sinvert -st_ksp_type preonly" + " -st_pc_type redundant" * is_redundant
        words += f" {prefix}_pc_type cholesky {prefix}_pc_factor_mat_solver_type {library}"
        words += f" {prefix}_pc_factor_mat_ordering_type nd" * (library == "petsc")
        words += f" -eps_target {shift} -eps_nev {count}" * (not is_sliced)
    if is_sliced:
        words += f" -eps_interval {ends[0]},{ends[1]} -eps_krylovschur_partitions {ranks}"
        words += " -st_mat_mumps_icntl_13 1" * (library == "mumps")
    PETSc.Options().insertString(words)
    eps, x = SLEPc.EPS().create(), mats[0].createVecRight()
    eps.setOperators(*mats)
    eps.setFromOptions()
    eps.solve()
    found = eps.getConverged() if is_sliced else min(count, eps.getConverged())
    values = np.array([eps.getEigenpair(i, x).real for i in range(found)])
    eps.destroy()
    return values


def main(
    paths: list[str], question: dict[str, Any], shift: float | None, ends: list[float], set_up: str
) -> None:
    from mpi4py import MPI
    from petsc4py import PETSc
    from slepc4py import SLEPc  # noqa: F401  (started before the clock is)

    comm, times, peaks = MPI.COMM_WORLD, [], []
    matrices = [sp.load_npz(path) for path in paths]
    if set_up == "scipy":
        (solve,) = pencil_routes(matrices[0], [*matrices, None][1], question, shift).values()
    else:
        mats = [aij(matrix, PETSc.COMM_WORLD) for matrix in matrices]
        for mat in mats:
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)

        def solve() -> np.ndarray:
            if set_up != "ours":
                return _by_slepc(mats, question, shift, ends, set_up)
            result = partial_eigh(*mats, **question)
            return result.w[: len(result) * result.converged]

    if set_up == "ours":
        from cjfeast_mpi import partial_eigh

        partial_eigh(sp.eye(9), lowest=1)  # for the imports
    print("started" * (comm.rank == 0), flush=True)
    while not times or (sum(times) < _SECONDS_OF_REPEATS and len(times) < 10):
        comm.Barrier()
        peak, before = peak_from_now(), time.perf_counter()
        try:
            values = solve()
        except PETSc.Error:
            sys.exit(1)
        times.append(comm.allreduce(time.perf_counter() - before, MPI.MAX))
        peaks.append(comm.allreduce(peak()))
        print("finished" * (comm.rank == 0), flush=True)
    if comm.rank == 0:
        print(json.dumps({"seconds": min(times), "bytes": peaks[0], "values": values.tolist()}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
