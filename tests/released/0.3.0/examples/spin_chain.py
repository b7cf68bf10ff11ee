"""The lowest levels of Heisenberg's ring of 12 spins, each with all its copies."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import partial_eigh

SITES = 12
SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def bond(site: int, component: np.ndarray) -> sp.csr_matrix:
    factors = [component if i in (site, (site + 1) % SITES) else np.eye(2) for i in range(SITES)]
    return reduce(lambda left, right: sp.kron(left, right, "csr"), factors)


H = sum(bond(site, component) for site in range(SITES) for component in SPIN).real
levels = partial_eigh(H, lowest=11)

for energy, copies in zip(*np.unique(levels.w.round(8), return_counts=True), strict=True):
    print(f"{energy:.8f} {copies}")
