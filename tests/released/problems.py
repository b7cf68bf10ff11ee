"""The problems whose results and checkpoints a release has stored. Never change one."""

import numpy as np
import scipy.sparse as sp


def _path(n):
    return sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n), format="csr")


def _grid(n):
    return sp.vstack([sp.kron(_path(n), sp.eye(n)), sp.kron(sp.eye(n), _path(n))], format="csr")


def _twisted(A):
    turned = A.astype(complex)
    turned.data *= np.exp(1j * np.arange(A.nnz))
    return turned


def _phased(A):
    return sp.csr_matrix(A @ sp.diags(np.exp(1j * np.arange(A.shape[1]))))


# name: matrix, interval, options
PROBLEMS = {
    "real": (_path(110), (0.5, 0.62), {}),
    "complex": (_twisted(_path(90)), (0.5, 0.62), {}),
    "sliced": (_path(90).T.tocsr(), (0.5, 0.7), {"slices": 2}),
    "zero": (_grid(8), (0, 0.6), {"tol": 1e-14}),
    "complex-zero": (_phased(_grid(7)), (0, 0.5), {"tol": 1e-14}),
    "mirror": (
        sp.diags(np.sqrt(0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 101))), format="csr"),
        (np.sin(np.pi / 4 - 0.05), np.sin(np.pi / 4 + 0.05)),
        {"subspace": 8, "degree": 90, "norm": 1.0},
    ),
}
