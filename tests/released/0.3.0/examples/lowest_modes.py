"""The lowest frequencies of a clamped membrane on a 150 × 100 mesh, beside their closed form."""

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import partial_svd

sides = 150, 100
stiffness = sp.kronsum(*(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)) for n in sides))
modes, s, _ = partial_svd(stiffness, smallest=8).to_numpy()  # σ is the eigenvalue, and u = v

along, across = (4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2 for n in sides)
exact = np.sort(np.add.outer(along, across), axis=None)
for computed, true in zip(s[::-1], exact, strict=False):
    print(f"{computed**0.5:.12f}  {true**0.5:.12f}")
