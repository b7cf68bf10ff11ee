import scipy.sparse as sp
from cjfeast_mpi import partial_eigh, partial_svd

A = sp.diags([-1.0, 1.0], [0, 1], shape=(1999, 2000))  # or an array, a DataFrame, a LinearOperator
result = partial_svd(A, smallest=3)
U, s, Vh = result.to_numpy()
print(s.round(8), U.shape, result.converged)
string = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(100, 100))
modes = partial_eigh(sp.kronsum(string, string), M=[0.5] * 10_000, lowest=4)
print(modes.w.round(8), modes.converged)
