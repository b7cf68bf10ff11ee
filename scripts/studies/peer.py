"""One solve by SLEPc's EPS, given ‖A‖, the count and the assembled S_C or S_A for free."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from slepc4py import SLEPc

from .problems import LARGE, PAPER, SECONDS_OF_REPEATS, TOL, Problem, quality

_SLICING_OPTIONS = (
    "-st_type sinvert -st_ksp_type preonly -st_pc_type cholesky "
    "-st_pc_factor_mat_solver_type mumps -st_mat_mumps_icntl_13 1 -st_mat_mumps_icntl_24 1 "
    "-st_mat_mumps_icntl_14 200 -st_mat_mumps_cntl_3 1e-20"
)


def _solver(problem: Problem, S: sp.csr_matrix, degree: int | None) -> SLEPc.EPS:
    augmented, top = problem.reaches_tiny_values, problem.norm * (1 + 1e-6)
    S.sort_indices()
    csr = S.indptr.astype(PETSc.IntType), S.indices.astype(PETSc.IntType), S.data
    mat = PETSc.Mat().createAIJ(S.shape, csr=csr, comm=PETSc.COMM_SELF)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    eps = SLEPc.EPS().create(PETSc.COMM_SELF)
    eps.setOperators(mat)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
    eps.setInterval(*(end if augmented else end**2 for end in problem.interval))
    eps.setTolerances(TOL)
    transform = eps.getST()
    if degree:
        transform.setType("filter")
        transform.setFilterDegree(degree)
        transform.setFilterRange(*((-top, top) if augmented else (0, top**2)))
        eps.setDimensions(problem.count)
    else:
        # Through the options, which alone reach the solver that slicing makes for itself.
        PETSc.Options().insertString(_SLICING_OPTIONS)
        eps.setFromOptions()
    return eps


def _triplets(eps: SLEPc.EPS, problem: Problem, A: sp.csr_matrix) -> tuple[np.ndarray, ...]:
    vector, count = eps.getOperators()[0].createVecRight(), eps.getConverged()
    values, X = np.empty(count), np.empty((vector.getSize(), count), order="F")
    for i in range(count):
        values[i], X[:, i] = eps.getEigenpair(i, vector).real, vector.array_r
    s = values if problem.reaches_tiny_values else np.sqrt(abs(values))
    inside = (s >= problem.interval[0]) & (s <= problem.interval[1])
    s, X = s[inside], X[:, inside]
    if not problem.reaches_tiny_values:
        return s, A @ X / s, X
    V, U = np.vsplit(X, [A.shape[1]])
    return s, U / np.linalg.norm(U, axis=0), V / np.linalg.norm(V, axis=0)


def main(name: str, matrices: str, degree: int | None, repeats: int) -> None:
    problem = next(problem for problem in [*PAPER, LARGE] if problem.name == name)
    A = problem.load(Path(matrices))
    A = A if A.shape[0] >= A.shape[1] else A.T.tocsr()
    S = sp.bmat([[None, A.T], [A, None]]) if problem.reaches_tiny_values else A.T @ A
    if not degree:  # the shifts need a stored diagonal
        S = S + 1e-300 * sp.eye(S.shape[0])
    times: list[float] = []
    while len(times) < repeats and sum(times) < SECONDS_OF_REPEATS:
        eps = _solver(problem, sp.csr_matrix(S), degree)
        print("started" if not times else "again", flush=True)
        before = time.perf_counter()
        eps.solve()
        triplets = _triplets(eps, problem, A)
        times.append(time.perf_counter() - before)
        print("finished", flush=True)
        eps.destroy()
    print(json.dumps({"seconds": min(times)} | quality(problem, A, *triplets)))


if __name__ == "__main__":
    try:
        main(**json.loads(sys.argv[1]))
    except PETSc.Error as error:
        sys.exit(f"SLEPc failed: {str(error).splitlines()[-1]}")
