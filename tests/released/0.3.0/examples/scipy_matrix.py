"""From SciPy, in three lines."""

import scipy.sparse as sp

from cjfeast_mpi import svd_interval

A = sp.diags([-1.0, 1.0], [0, 1], shape=(1999, 2000))
U, s, Vh = svd_interval(A, 0.5, 0.52).to_numpy()
print(len(s), "values, from", s[0], "down to", s[-1])
