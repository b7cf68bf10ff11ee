from cjfeast_mpi import load_matrix, partial_svd

A = load_matrix("gallery:gradient2d:40")
result = partial_svd(A, smallest=4)
assert result.converged and len(result) == 4 and not result.tied
from cjfeast_mpi import svd_interval

result = svd_interval(A, 0.1, 0.4, tol=1e-14)
assert result.converged and result.residuals.max() <= 1e-14
import numpy as np

areas = np.linspace(1, 2, A.getSize()[0])
patterns = partial_svd(A, largest=3, center=True, row_weights=areas)
U = patterns.to_numpy()[0]
assert np.allclose(U.T @ (areas[:, None] * U), np.eye(3))
import numpy as np
from cjfeast_mpi import LocalRows, partial_svd

snapshots = np.random.default_rng().normal(size=(500, 40))  # this rank's grid points, at 40 times
modes = partial_svd(LocalRows(snapshots), largest=3, center=True)
U, s, Vh = modes.to_numpy(local_rows=True)  # U has this rank's 500 rows
from cjfeast_mpi import load_result

result.save("saved")
U, s, Vh = load_result("saved").to_numpy()
assert U.shape == (A.getSize()[0], len(result))
from cjfeast_mpi import count_interval

estimate, error = count_interval(A, 0.1, 0.4)
assert abs(estimate - len(result)) <= error
from cjfeast_mpi import SVD

svd = SVD().create()
svd.setOperators(A)
svd.setInterval(0.1, 0.4)
svd.setFromOptions()
svd.solve()
v, u = A.createVecs()
for i in range(svd.getConverged()):
    print(svd.getSingularTriplet(i, u, v), svd.computeError(i))
svd.destroy()
from slepc4py import SLEPc

from cjfeast_mpi import filter_operator

phi = filter_operator(A, 0.1, 0.4)
eps = SLEPc.EPS().create()
eps.setOperators(phi)
eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
eps.solve()
assert 0.5 < eps.getEigenvalue(0).real < 1.001
eps.destroy()
phi.destroy()
