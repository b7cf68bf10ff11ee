import scipy.sparse as sp
from cjfeast_mpi import null_space, partial_svd

A = sp.diags([-1.0, 1.0], [0, 1], shape=(1999, 2000))  # or an array, a DataFrame, a LinearOperator

smallest = partial_svd(A, smallest=3)
print(smallest.s.round(8), smallest.converged)

components = partial_svd(A, largest=2, center=True)  # A stays sparse
U, s, Vh = components.to_numpy()
print(U.shape, s.round(6))

print(null_space(A).shape)
