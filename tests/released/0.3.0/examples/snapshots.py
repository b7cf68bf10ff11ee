"""The proper orthogonal decomposition of snapshots on a graded mesh, with its mass matrix."""

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import partial_svd

x = np.linspace(0, 1, 2001) ** 2
h = np.diff(x)
mass = sp.diags([h / 6, (np.append(h, 0) + np.append(0, h)) / 3, h / 6], [-1, 0, 1])

# Three standing waves with the amplitudes 3, 2 and 1, at 200 moments of one period.
t = np.arange(200) / 200
waves = [
    a * np.outer(np.sin(j * np.pi * x), np.cos(2 * j * np.pi * t))
    for j, a in enumerate((3, 2, 1), 1)
]
snapshots = 2 * sum(waves)

# Without the mass, the end where the nodes crowd would count for more than the other.
pod = partial_svd(snapshots, energy=0.999, row_weights=mass, column_weights=np.full(200, 1 / 200))
U, s, _ = pod.to_numpy()
print("amplitudes", s.round(4))
print("orthonormal in the mass:", np.allclose(U.T @ (mass @ U), np.eye(len(s))))
