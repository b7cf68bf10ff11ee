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


def _laplacian(n):
    return sp.csr_matrix(_grid(n).T @ _grid(n) + 0.1 * sp.eye(n * n))


def _counts(m, n):
    i, j = np.indices((m, n))
    return sp.csr_matrix(np.where((i * i + 7 * i * j + 3 * j) % 11 == 0, 1.0 + (i + j * j) % 5, 0))


_LANCZOS = {"method": "lanczos", "factor": "no"}
_FACTORED = {"method": "lanczos", "factor": "yes"}
_COPIES = sp.diags(np.concatenate([np.ones(30), np.linspace(0.1, 0.8, 90)]), format="csr")
# From release 0.2.0 on. name: matrix, arguments of svd_interval (with "a") or of partial_svd
QUESTIONS = {
    "interval": (_path(110), {"a": 0.5, "b": 0.62} | _LANCZOS),
    "interval-factored": (_phased(_grid(9)), {"a": 0, "b": 0.5, "tol": 1e-14} | _FACTORED),
    "interval-interior": (_path(110), {"a": 0.9, "b": 1.0} | _FACTORED),
    "interval-sliced": (_path(90).T.tocsr(), {"a": 0.5, "b": 0.7, "slices": 2} | _LANCZOS),
    "interval-hermitian": (_laplacian(11), {"a": 0, "b": 0.5} | _LANCZOS),
    "interval-augmented": (_path(90), {"a": 0.5, "b": 0.62, "method": "augmented"}),
    "interval-cross": (_path(90), {"a": 0, "b": 0.12, "method": "cross", "factor": "yes"}),
    "largest": (_twisted(_counts(150, 110)), {"largest": 3} | _LANCZOS),
    "largest-filtered": (_path(700), {"largest": 2} | _LANCZOS),
    "largest-tied": (_COPIES, {"largest": 3} | _LANCZOS),
    "smallest": (_grid(11), {"smallest": 4, "tol": 1e-14} | _LANCZOS),
    "smallest-factored": (_laplacian(11), {"smallest": 4} | _FACTORED),
    "nearest": (_path(150), {"nearest": 3, "target": 1.1} | _LANCZOS),
    "nearest-factored": (_path(150), {"nearest": 3, "target": 1.1} | _FACTORED),
    "below": (_grid(9), {"below": 0.15} | _FACTORED),
    "components": (_counts(140, 100), {"energy": 0.3, "center": True} | _LANCZOS),
    "dense": (_counts(30, 40), {"largest": 3, "center": True, "scale": True}),
}


def asked(package, A, arguments):
    solve = package.svd_interval if "a" in arguments else package.partial_svd
    return solve(A, **arguments)
