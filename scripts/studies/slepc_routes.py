"""One everyday question answered by SLEPc, in one of the ways that an expert would try."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

_TOL = 1e-12


def set_ups(A: sp.csr_matrix, question: dict[str, Any]) -> list[str]:
    """On several ranks, each has its own factors by CHOLMOD or by PETSc."""
    if "largest" in question:
        return ["cross", "trlanczos"]
    return ["cholmod", "mumps", "petsc", *["krylovschur"] * _is_symmetric(A)]


def _is_symmetric(A: sp.csr_matrix) -> bool:
    return A.shape[0] == A.shape[1] and (A != A.T).nnz == 0


def aij(A: sp.csr_matrix, comm: Any) -> Any:
    """Every rank keeps its rows, in PETSc's own layout."""
    from petsc4py import PETSc

    first, last = (
        r * (A.shape[0] // comm.size) + min(r, A.shape[0] % comm.size)
        for r in (comm.rank, comm.rank + 1)
    )
    own = A if comm.size == 1 else A[first:last]
    own.sort_indices()
    csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    return PETSc.Mat().createAIJ(A.shape, csr=csr, comm=comm)


class _Centred:
    def __init__(self, mat: Any) -> None:
        self.mat, (self.mean, ones) = mat, mat.createVecs()
        ones.set(1 / mat.getSize()[0])
        mat.multTranspose(ones, self.mean)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.mat.mult(x, y)
        y.shift(-self.mean.dot(x))

    def multTranspose(self, _: Any, y: Any, x: Any) -> None:
        self.mat.multTranspose(y, x)
        x.axpy(-y.sum(), self.mean)


def _largest(A: sp.csr_matrix, mat: Any, question: dict[str, Any], kind: str) -> np.ndarray:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    svd = SLEPc.SVD().create()
    if question.get("center"):
        mat = PETSc.Mat().createPython(A.shape, _Centred(mat))
        mat.setUp()
    svd.setOperator(mat)
    svd.setType(kind)
    svd.setImplicitTranspose(True)
    svd.setDimensions(question["largest"])
    svd.setTolerances(_TOL)
    svd.solve()
    v, u = mat.createVecs()
    return np.array([svd.getSingularTriplet(i, u, v) for i in range(question["largest"])])


def _nearest(A: sp.csr_matrix, given: Any, question: dict[str, Any], library: str) -> np.ndarray:
    """Krylov–Schur on A or AᵀA, shifted and inverted by the library, and then the SVD of AV."""
    from petsc4py import PETSc
    from slepc4py import SLEPc

    count, is_own = question.get("smallest") or question["nearest"], _is_symmetric(A)
    mat, eps = given if is_own else given.transposeMatMult(given), SLEPc.EPS().create()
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
        is_redundant = library != "mumps" and PETSc.COMM_WORLD.size > 1
        prefix = "-st_redundant" if is_redundant else "-st"
        PETSc.Options().insertString(
            f"-st_type sinvert -st_ksp_type preonly {'-st_pc_type redundant' * is_redundant} "
            f"{prefix}_pc_type cholesky {prefix}_pc_factor_mat_solver_type {library}"
            + f" {prefix}_pc_factor_mat_ordering_type nd"
            * (library == "petsc")
        )
        eps.setFromOptions()
    eps.solve()
    (v, u), comm = given.createVecs(), PETSc.COMM_WORLD.tompi4py()
    images = np.empty((u.getLocalSize(), count), order="F")
    for i in range(count):
        eps.getEigenvector(i, v)
        given.mult(v, u)
        images[:, i] = u.array_r
    return np.linalg.svd(np.vstack(comm.allgather(np.linalg.qr(images, "r"))), compute_uv=False)


def main(path: str, question: dict[str, Any], set_up: str) -> None:
    from petsc4py import PETSc
    from slepc4py import SLEPc  # noqa: F401  (started before the clock is)

    A, times = sp.load_npz(path), []
    mat, comm = aij(A, PETSc.COMM_WORLD), PETSc.COMM_WORLD
    for word in ("started", "again"):
        print(word * (comm.rank == 0), flush=True)
        comm.barrier()
        before = time.perf_counter()
        try:
            s = (_largest if "largest" in question else _nearest)(A, mat, question, set_up)
        except PETSc.Error:
            sys.exit(1)
        times.append(time.perf_counter() - before)
        print("finished" * (comm.rank == 0), flush=True)
    if comm.rank == 0:
        print(json.dumps({"seconds": min(times), "s": s.tolist()}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
