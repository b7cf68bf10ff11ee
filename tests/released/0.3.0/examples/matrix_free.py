"""A matrix that is never stored: first differences, as a pair of functions."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cjfeast_mpi import svd_interval


def differences(x):
    return np.diff(x, axis=0)


def transposed(y):
    return -np.diff(y, axis=0, prepend=0, append=0)


A = LinearOperator((1999, 2000), differences, transposed, differences, float, transposed)
result = svd_interval(A, 0.5, 0.52)
print(len(result), "values, converged:", result.converged)
