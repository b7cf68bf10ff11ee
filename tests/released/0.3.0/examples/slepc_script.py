"""A slepc4py script, with its constructor changed and an interval added.

mpirun -n 2 python slepc_script.py -svd_error_relative -svd_converged_reason
"""

import sys

import slepc4py

slepc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

from cjfeast_mpi import SVD  # noqa: E402

n = 2000
A = PETSc.Mat().createAIJ((n - 1, n), nnz=(2, 2))
for row in range(*A.getOwnershipRange()):
    A[row, row : row + 2] = -1, 1
A.assemble()

svd = SVD().create()  # was SLEPc.SVD().create()
svd.setInterval(0.5, 0.52)  # new
svd.setOperators(A)
svd.setTolerances(1e-12)
svd.setFromOptions()
svd.solve()

v, u = A.createVecs()
PETSc.Sys.Print(svd.getConverged(), "values")
for i in range(svd.getConverged()):
    PETSc.Sys.Print(f"{svd.getSingularTriplet(i, u, v):.12f}  {svd.computeError(i):.1e}")
svd.destroy()
