"""`eigsh` beside SciPy's own, and under SciPy's own tests."""

import inspect

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from studies.models import opaque
from studies.pencil_models import box, box_values, spin_chain

from cjfeast_mpi import eigsh
from cjfeast_mpi.pencils import assembly

K, M = box(23, 17)
VALUES = box_values(23, 17)
WHICH = ["LM", "SM", "LA", "SA", "BE"]


def test_has_scipys_arguments():
    ours, theirs = (list(inspect.signature(f).parameters.values()) for f in (eigsh, spla.eigsh))
    assert [(x.name, x.default) for x in ours[: len(theirs)]] == [
        (x.name, x.default) for x in theirs
    ]


@pytest.mark.one_rank
@pytest.mark.parametrize(
    "name", ["test_symmetric_modes", "test_hermitian_modes", "test_symmetric_starting_vector"]
)
def test_scipys_own_tests(monkeypatch, name):
    """The manual lists why its tests of k ≥ n, of no convergence and of reentry cannot pass."""
    theirs = pytest.importorskip("scipy.sparse.linalg._eigen.arpack.tests.test_arpack")
    calls = []
    monkeypatch.setattr(theirs, "eigsh", lambda *a, **k: calls.append(1) or eigsh(*a, **k))
    test = getattr(theirs, name)
    grids = [{}]
    for mark in getattr(test, "pytestmark", []):  # newer releases have parameters for their loops
        if mark.name == "parametrize":
            names = [x.strip() for x in mark.args[0].split(",")]
            rows = [dict(zip(names, x if names[1:] else [x], strict=True)) for x in mark.args[1]]
            grids = [grid | row for grid in grids for row in rows]
    for grid in grids:
        test(**grid)
    assert calls


@pytest.mark.parametrize("which", WHICH)
@pytest.mark.parametrize("vectors", [True, False])
@pytest.mark.parametrize("sigma", [None, 0.3])
def test_returns_what_scipy_returns(which, vectors, sigma):
    A = np.random.default_rng(0).normal(size=(40, 40))
    arguments = {"k": 5, "which": which, "return_eigenvectors": vectors, "sigma": sigma, "ncv": 39}
    ours, theirs = (f(A + A.T, **arguments) for f in (eigsh, spla.eigsh))
    np.testing.assert_allclose(ours[0] if vectors else ours, theirs[0] if vectors else theirs)
    if vectors:
        np.testing.assert_allclose(abs(ours[1]), abs(theirs[1]), atol=1e-8)


def best(which, theta, k):
    order = np.argsort(abs(theta) if which[1] == "M" else theta)
    ends = {"L": order[-k:], "S": order[:k], "B": np.r_[order[: k // 2], order[k // 2 - k :]]}
    return np.sort(VALUES[ends[which[0]]])


@pytest.mark.parametrize("which", WHICH)
@pytest.mark.parametrize("mode", ["normal", "buckling", "cayley"])
def test_modes(which, mode):
    numerator = {"normal": 1, "buckling": VALUES, "cayley": VALUES + 90}[mode]
    w, X = eigsh(K, 5, M, 90, which, mode=mode)
    np.testing.assert_allclose(w, best(which, numerator / (VALUES - 90), 5))
    np.testing.assert_allclose(X.T @ (K if mode == "buckling" else M) @ X, np.eye(5), atol=1e-10)


@pytest.mark.parametrize("mode", ["normal", "buckling"])
def test_an_inverse_serves_operators(monkeypatch, mode):
    monkeypatch.setattr(assembly, "assembled", lambda *_: None)
    solves, lu = [], spla.splu((K - 90 * M).tocsc())
    inverse = spla.LinearOperator(K.shape, lambda x: solves.append(1) or lu.solve(x), dtype=float)
    w, X = eigsh(opaque(K), 4, M, 90, OPinv=inverse, mode=mode)
    np.testing.assert_allclose(
        w, best("LM", (1 if mode == "normal" else VALUES) / (VALUES - 90), 4)
    )
    assert solves and abs(K @ X - M @ X * w).max() < 1e-8


def test_the_inverse_of_an_ill_conditioned_mass(monkeypatch):
    monkeypatch.setattr(assembly, "assembled", lambda *_: None)
    mass = sp.csr_matrix(K @ K @ K @ K)
    inverse = spla.LinearOperator(K.shape, spla.splu(mass.tocsc()).solve, dtype=float)
    w = eigsh(M, 3, opaque(mass), Minv=inverse, return_eigenvectors=False)
    np.testing.assert_allclose(
        w, scipy.linalg.eigvalsh(M.toarray(), mass.toarray())[-3:], rtol=1e-6
    )


def test_no_copy_is_missing():
    H = spin_chain(10)[0]
    np.testing.assert_allclose(eigsh(H, 11, which="SA")[0], np.linalg.eigvalsh(H.toarray())[:11])


def test_both_ends_of_a_multiple_value_and_all_values():
    X = eigsh(sp.eye(12), 4, which="BE")[1]
    np.testing.assert_allclose(X.T @ X, np.eye(4), atol=1e-13)
    assert eigsh(sp.diags([2.0, 1.0, 3.0]), 5)[0].round(12).tolist() == [1, 2, 3]


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128, int])
def test_precision_is_that_of_the_matrix(dtype):
    w, X = eigsh(np.diag(np.arange(9)).astype(dtype), 2)
    assert X.dtype == (float if dtype is int else dtype) and w.dtype == X.real.dtype


def test_raises_where_it_has_not_converged():
    with pytest.raises(spla.ArpackNoConvergence, match="max_iterations"):
        eigsh(opaque(box(3000)[0]), 6, which="LA", maxiter=1)


@pytest.mark.parametrize(
    "arguments",
    [{"k": 0}, {"which": "LR"}, {"OPinv": M}, {"Minv": M}, {"M": M, "Minv": M, "sigma": 1},
     {"sigma": 1, "mode": "ours"}, {"M": sp.eye(3)}, {"maxiter": 0}],
)  # fmt: skip
def test_refuses_what_scipy_refuses(arguments):
    for function in (eigsh, spla.eigsh):
        with pytest.raises(ValueError):
            function(K, **arguments)
