import scipy.sparse as sp
from cjfeast_mpi import svd_interval

A = sp.diags([-1.0, 1.0], [0, 1], shape=(1999, 2000))  # or a PETSc Mat, an array, a LinearOperator
result = svd_interval(A, 0.5, 0.52, tol=1e-14)
assert result.converged  # every residual meets tol, and a probe found nothing more
U, s, Vh = result.to_numpy()
