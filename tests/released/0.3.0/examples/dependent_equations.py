"""Which equations of a singular Jacobian depend on each other? Its left null space tells."""

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import null_space

line = sp.diags([-1.2, 2.5, -0.8], [-1, 0, 1], shape=(60, 60))
J = sp.kronsum(line, line).tolil()
for row in (40, 900):  # each repeats the sum of the next two
    J[row] = J[row + 1] + J[row + 2]

Y = null_space(J.T)
print(f"{Y.shape[1]} of {J.shape[0]} equations are redundant; these depend on each other:")
# The basis is arbitrary, but the projector Y Yᵀ links the equations of one dependency alone.
involved = np.flatnonzero(np.linalg.norm(Y, axis=1) > 1e-6)
links = abs(Y[involved] @ Y[involved].T) > 1e-6
for group in sorted({tuple(involved[row].tolist()) for row in links}):
    print(list(group))
