"""One everyday question answered by SLEPc, in one of the ways that an expert would try."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

_TOL = 1e-12


def set_ups(A: sp.csr_matrix, question: dict[str, Any]) -> list[str]:
    if "largest" in question:
        return ["cross", "trlanczos"]
    return ["cholmod", "mumps", "petsc", *["krylovschur"] * _is_symmetric(A)]


def _is_symmetric(A: sp.csr_matrix) -> bool:
    return A.shape[0] == A.shape[1] and (A != A.T).nnz == 0


def _aij(A: sp.csr_matrix) -> Any:
    from petsc4py import PETSc

    A.sort_indices()
    csr = A.indptr.astype(PETSc.IntType), A.indices.astype(PETSc.IntType), A.data
    return PETSc.Mat().createAIJ(A.shape, csr=csr)


class _Centred:
    def __init__(self, mat: Any, mean: np.ndarray) -> None:
        self.mat, self.mean = mat, mean

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.mat.mult(x, y)
        y.shift(-self.mean @ x.array_r)

    def multTranspose(self, _: Any, y: Any, x: Any) -> None:
        self.mat.multTranspose(y, x)
        x.array[:] -= y.sum() * self.mean


def _largest(A: sp.csr_matrix, question: dict[str, Any], kind: str) -> np.ndarray:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    mat, svd = _aij(A), SLEPc.SVD().create()
    if question.get("center"):
        mat = PETSc.Mat().createPython(A.shape, _Centred(mat, np.ravel(A.mean(0))))
        mat.setUp()
    svd.setOperator(mat)
    svd.setType(kind)
    svd.setImplicitTranspose(True)
    svd.setDimensions(question["largest"])
    svd.setTolerances(_TOL)
    svd.solve()
    v, u = mat.createVecs()
    return np.array([svd.getSingularTriplet(i, u, v) for i in range(question["largest"])])


def _nearest(A: sp.csr_matrix, question: dict[str, Any], library: str) -> np.ndarray:
    """Krylov–Schur on A or AᵀA, shifted and inverted by the library, and then the SVD of AV."""
    from petsc4py import PETSc
    from slepc4py import SLEPc

    count, is_own = question.get("smallest") or question["nearest"], _is_symmetric(A)
    mat, eps = _aij(A if is_own else sp.csr_matrix(A.T @ A)), SLEPc.EPS().create()
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    eps.setOperators(mat)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setDimensions(count, 4 * count if library == "krylovschur" else None)
    eps.setTolerances(1e-10 if library == "krylovschur" else _TOL, 10**5)
    if library == "krylovschur":
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    else:
        below = 0.0 if is_own else -(1e-6 if A.shape[0] > A.shape[1] else 1e-13) * abs(A).max() ** 2
        eps.setTarget(question["target"] ** (2 - is_own) if "target" in question else below)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        PETSc.Options().insertString(
            f"-st_type sinvert -st_ksp_type preonly -st_pc_type cholesky "
            f"-st_pc_factor_mat_solver_type {library}"
            + " -st_pc_factor_mat_ordering_type nd"
            * (library == "petsc")
        )
        eps.setFromOptions()
    eps.solve()
    vector, V = mat.createVecRight(), np.empty((A.shape[1], count), order="F")
    for i in range(count):
        eps.getEigenvector(i, vector)
        V[:, i] = vector.array_r
    return np.linalg.svd(A @ V, compute_uv=False)


def main(path: str, question: dict[str, Any], set_up: str) -> None:
    from petsc4py import PETSc
    from slepc4py import SLEPc  # noqa: F401  (started before the clock is)

    A, times = sp.load_npz(path), []
    for word in ("started", "again"):
        print(word, flush=True)
        before = time.perf_counter()
        try:
            s = (_largest if "largest" in question else _nearest)(A, question, set_up)
        except PETSc.Error:
            sys.exit(1)
        times.append(time.perf_counter() - before)
        print("finished", flush=True)
    print(json.dumps({"seconds": min(times), "s": s.tolist()}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
