"""A sequence of nearby matrices, each solve starting from the vectors of the one before."""

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import svd_interval

A = sp.diags([-1.0, 1.0], [0, 1], shape=(1999, 2000))
drift = sp.diags(np.cos(np.linspace(0, 3, 1999)), shape=A.shape)

start = {}
for step in range(4):
    result = svd_interval(A + 1e-7 * step * drift, 0.5, 0.7, 1e-6, factor="no", **start)
    start = {"U0": result.U, "V0": result.V}
    print(len(result), "values with", result.report["matvecs"], "products")
