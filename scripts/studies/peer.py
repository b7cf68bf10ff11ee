"""One solve by another library, given ‖A‖, the counts and the assembled operator for free."""

import json
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .problems import SECONDS_OF_REPEATS, TOL, Problem, quality

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]
_SLICING_OPTIONS = (
    "-st_type sinvert -st_ksp_type preonly -st_pc_type cholesky "
    "-st_pc_factor_mat_solver_type mumps -st_mat_mumps_icntl_13 1 -st_mat_mumps_icntl_24 1 "
    "-st_mat_mumps_icntl_14 200 -st_mat_mumps_cntl_3 1e-20"
)


@dataclass(frozen=True)
class Eigenproblem:
    """AᴴA; for tiny values, which that would lose, A itself if it is symmetric, else S_A."""

    A: sp.csr_matrix
    name: str
    S: sp.csr_matrix
    interval: tuple[float, float]
    spectrum: tuple[float, float]

    @classmethod
    def of(cls, problem: Problem, A: sp.csr_matrix) -> "Eigenproblem":
        (a, b), top = problem.interval, problem.norm * (1 + 1e-6)
        A = A if A.shape[0] >= A.shape[1] else A.T.tocsr()
        if not problem.reaches_tiny_values:
            return cls(A, "S_C", sp.csr_matrix(A.T @ A), (a * a, b * b), (0, top**2))
        if A.shape[0] == A.shape[1] and (A != A.T).nnz == 0:
            return cls(A, "A", A, (-b, b), (-top, top))
        return cls(A, "S_A", sp.bmat([[None, A.T], [A, None]], "csr"), (a, b), (-top, top))

    @property
    def half_angle(self) -> float:
        """Of the interval; a filter's degree goes with its inverse."""
        cosines = np.interp(self.interval, self.spectrum, (-1, 1))
        return float(np.ptp(np.arccos(cosines)) / 2)

    def triplets(self, values: np.ndarray, X: np.ndarray) -> Triplets:
        if self.name == "S_C":
            return np.sqrt(abs(values)), self.A @ X / np.sqrt(abs(values)), X
        if self.name == "A":
            return abs(values), X * np.where(values < 0, -1, 1), X
        V, U = np.vsplit(X, [self.A.shape[1]])
        return values, U / np.linalg.norm(U, axis=0), V / np.linalg.norm(V, axis=0)


def _aij(S: sp.csr_matrix) -> Any:
    from petsc4py import PETSc

    S.sort_indices()
    csr = S.indptr.astype(PETSc.IntType), S.indices.astype(PETSc.IntType), S.data
    return PETSc.Mat().createAIJ(S.shape, csr=csr, comm=PETSc.COMM_SELF)


def slepc_eps(posed: Eigenproblem, count: int, kind: str, degree: int = 0) -> Triplets:
    """`kind` is slicing, filtlan, or the damping of the Chebyshev filter."""
    from petsc4py import PETSc
    from slepc4py import SLEPc

    # The shifts of slicing need a stored diagonal.
    mat = _aij(posed.S if degree else sp.csr_matrix(posed.S + 1e-300 * sp.eye(posed.S.shape[0])))
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    eps = SLEPc.EPS().create(PETSc.COMM_SELF)
    eps.setOperators(mat)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
    eps.setInterval(*posed.interval)
    eps.setTolerances(TOL)
    if degree:
        transform = eps.getST()
        transform.setType("filter")
        is_filtlan, types = kind == "filtlan", SLEPc.ST.FilterType
        transform.setFilterType(types.FILTLAN if is_filtlan else types.CHEBYSHEV)
        if not is_filtlan:
            transform.setFilterDamping(getattr(SLEPc.ST.FilterDamping, kind.upper()))
        transform.setFilterDegree(degree)
        transform.setFilterRange(*posed.spectrum)
        eps.setDimensions(count)
    else:
        # Through the options, which alone reach the solver that slicing makes for itself.
        PETSc.Options().insertString(_SLICING_OPTIONS)
        eps.setFromOptions()
    eps.solve()
    vector, found = mat.createVecRight(), eps.getConverged()
    values, X = np.empty(found), np.empty((vector.getSize(), found), order="F")
    for i in range(found):
        values[i], X[:, i] = eps.getEigenpair(i, vector).real, vector.array_r
    eps.destroy()
    return posed.triplets(values, X)


def slepc_svd(posed: Eigenproblem, count: int, kind: str) -> Triplets:
    """From the nearer end of the spectrum."""
    from slepc4py import SLEPc

    mat, svd = _aij(posed.A), SLEPc.SVD().create()
    svd.setOperators(mat)
    svd.setType(kind)
    svd.setWhichSingularTriplets(svd.Which.LARGEST if posed.name == "S_C" else svd.Which.SMALLEST)
    svd.setDimensions(count)
    svd.setTolerances(TOL)
    svd.setConvergenceTest(svd.Conv.ABS if posed.name != "S_C" else svd.Conv.REL)
    svd.solve()
    (v, u), found = mat.createVecs(), svd.getConverged()
    s, U, V = np.empty(found), np.empty((u.size, found), order="F"), np.empty((v.size, found))
    for i in range(found):
        s[i], U[:, i], V[:, i] = svd.getSingularTriplet(i, u, v), u.array_r, v.array_r
    svd.destroy()
    return s, U, V


def scipy(posed: Eigenproblem, count: int, kind: str) -> Triplets:
    if kind == "largest":
        return posed.triplets(*spla.eigsh(posed.S, count, which="LA", tol=TOL))
    # A little off the centre, which is an eigenvalue of a singular A.
    shift = np.average(posed.interval, weights=[0.4999, 0.5001])
    return posed.triplets(*spla.eigsh(posed.S.tocsc(), count, sigma=shift, tol=TOL))


def primme(posed: Eigenproblem, count: int, kind: str) -> Triplets:
    from primme import eigsh

    which = "LA" if kind == "largest" else float(np.mean(posed.interval))
    return posed.triplets(*eigsh(posed.S, count, which=which, tol=TOL))


def main(problem: dict[str, Any], source: str, solver: str, repeats: int, **setting: Any) -> None:
    case = Problem(**problem)
    posed, times = Eigenproblem.of(case, Problem.read(source)), []
    if solver.startswith("slepc"):
        from slepc4py import SLEPc  # noqa: F401  (starting it is not timed)
    while len(times) < repeats and sum(times) < SECONDS_OF_REPEATS:
        print("started" if not times else "again", flush=True)
        before = time.perf_counter()
        s, U, V = globals()[solver](posed, **setting)
        times.append(time.perf_counter() - before)
        print("finished", flush=True)
    inside = (s >= case.interval[0]) & (s <= case.interval[1])
    answer = quality(case, posed.A, s[inside], U[:, inside], V[:, inside])
    print(json.dumps({"seconds": min(times)} | answer))


if __name__ == "__main__":
    try:
        main(**json.loads(sys.argv[1]))
    except Exception as error:
        sys.exit(f"the peer failed: {str(error).strip().splitlines()[-1:]}")
