import scipy.sparse as sp
from cjfeast_mpi import eigh_interval, partial_eigh

n = 3000
K = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))  # the stiffness of a string
M = sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(n, n)) / 6  # and its mass

modes = partial_eigh(K, M, lowest=5)
w, X = modes.to_numpy()  # ascending, with XᴴMX = I
assert modes.converged and X.shape == (n, 5)

band = eigh_interval(K, 0.5, 0.52, M=M)
assert band.converged and len(band) > 0
from cjfeast_mpi import EPS, load_matrix

eps = EPS().create()
eps.setOperators(load_matrix("gallery:laplacian2d:40"))
eps.setProblemType(EPS.ProblemType.HEP)
eps.setWhichEigenpairs(EPS.Which.SMALLEST_REAL)
eps.setDimensions(4)
eps.setFromOptions()
eps.solve()
assert eps.getConverged() == 4 and eps.computeError(0) < 1e-8
eps.destroy()
