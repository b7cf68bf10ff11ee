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


def _string(n):
    return sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr")


def _mass(n):
    return sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(n, n), format="csr")


def _quarter_turns(A):
    phases = sp.diags(np.resize([1, 1j, -1, -1j], A.shape[0]))
    return sp.csr_matrix(phases @ A @ phases.conj())


_MEMBRANE = sp.csr_matrix(sp.kronsum(_string(10), _string(10)))
_LOADS = sp.diags(np.resize([1.0, -0.25, 0.5], 90), format="csr")
_SOME_MASSES = sp.diags(np.resize([2.0, 0.0], 90), format="csr")
_WEIGHTS = {"row_weights": np.resize([1.0, 4.0], 140)}

# Of release 0.3.0. No entry needs a function that another system could round otherwise.
TRIPLETS = {
    name: QUESTIONS[name]
    for name in (
        *("interval", "interval-interior", "interval-sliced", "interval-hermitian"),
        *("interval-augmented", "interval-cross", "largest-filtered", "largest-tied", "smallest"),
        *("smallest-factored", "nearest", "below", "components", "dense"),
    )
} | {
    "table": (_counts(140, 100).toarray(), {"largest": 3, "center": True, "method": "lanczos"}),
    "gram": (_counts(400, 30).toarray(), {"largest": 3}),
    "weighted": (_counts(140, 100), {"largest": 3} | _WEIGHTS | _LANCZOS),
}

# name: matrix, arguments of eigh_interval (with "a") or of partial_eigh
PAIRS = {
    "lowest": (_MEMBRANE, {"M": None, "lowest": 3} | _LANCZOS),
    "lowest-mass": (_string(90), {"M": _mass(90), "lowest": 3} | _FACTORED),
    "highest-complex": (_quarter_turns(_MEMBRANE), {"M": None, "highest": 3} | _LANCZOS),
    "magnitude": (_MEMBRANE - 4 * sp.eye(100), {"M": None, "largest": 2} | _LANCZOS),
    "target": (_string(90), {"M": _mass(90), "nearest": 3, "target": 0.4} | _FACTORED),
    "band": (_string(90), {"M": None, "a": 1.0, "b": 1.5, "slices": 2} | _LANCZOS),
    "massless": (_string(90), {"M": _SOME_MASSES, "lowest": 3} | _FACTORED),
    "buckling": (2 * _string(90), {"M": _LOADS, "nearest": 2, "target": 0.0} | _FACTORED),
    "pairs-dense": (_string(30), {"M": _mass(30), "lowest": 3}),
}


def asked(package, A, arguments):
    if "M" in arguments:
        solve = package.eigh_interval if "a" in arguments else package.partial_eigh
    else:
        solve = package.svd_interval if "a" in arguments else package.partial_svd
    return solve(A, **arguments)
