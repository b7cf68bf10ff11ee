"""`svds`, `null_space` and `cond` beside SciPy's and NumPy's own."""

import inspect
import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from studies.random_problems import with_spectrum
from support import differences, random_sparse, whole

from cjfeast_mpi import InputError, cond, null_space, svds


def test_svds_has_scipys_arguments():
    ours, theirs = (inspect.signature(f).parameters for f in (svds, spla.svds))
    for place, (name, parameter) in enumerate(theirs.items()):
        assert ours[name].default == parameter.default
        assert name in ("rng", "random_state") or list(ours)[place] == name


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128, np.complex64])
@pytest.mark.parametrize("shape", [(60, 35), (35, 60)])
@pytest.mark.parametrize("vectors", [True, False, "u", "vh"])
def test_svds_returns_what_scipy_returns(dtype, shape, vectors):
    A = random_sparse(*shape, np.dtype(dtype).kind == "c").astype(dtype)
    ours, theirs = (
        f(A, 4, return_singular_vectors=vectors, random_state=0) for f in (svds, spla.svds)
    )
    for mine, other in zip(ours, theirs, strict=True) if vectors else [(ours, theirs)]:
        assert (mine is None) == (other is None)
        if mine is not None:
            assert (mine.shape, mine.dtype) == (other.shape, other.dtype)
            np.testing.assert_allclose(abs(mine), abs(other), atol=3e3 * np.finfo(dtype).eps)


@pytest.mark.one_rank
@pytest.mark.parametrize("convert", [sp.csc_array, spla.aslinearoperator, sp.csr_matrix.toarray])
@pytest.mark.parametrize(("k", "which"), [(5, "LM"), (5, "sm"), (30, "LM")])
def test_svds_against_lapack(convert, k, which):
    A = random_sparse(30, 50) if k == 30 else random_sparse(700, 600)
    u, s, vt = svds(convert(A), k, None, 0, which, np.ones(min(A.shape)), 500, solver="propack")
    true = np.linalg.svd(A.toarray(), compute_uv=False)[::-1]
    np.testing.assert_allclose(s, true[:k] if which == "sm" else true[-k:], atol=1e-11)
    np.testing.assert_allclose(A @ vt.T, u * s, atol=1e-10)


def test_svds_takes_any_object_with_products():
    A = differences(40)
    duck = SimpleNamespace(shape=A.shape, dtype=A.dtype, matvec=A.dot, rmatvec=A.T.dot)
    assert svds(duck, 1)[1][0] == pytest.approx(2 * math.cos(math.pi / 80))


def test_svds_raises_where_it_has_not_converged():
    with pytest.raises(spla.ArpackNoConvergence, match="max_iterations"):
        svds(differences(5000), 6, maxiter=1)


@pytest.mark.parametrize(
    "arguments",
    [{"k": 0}, {"k": 1.5}, {"k": 10}, {"which": "LA"}, {"tol": -1}, {"solver": "ours"},
     {"v0": np.ones(3)}, {"maxiter": 0}, {"return_singular_vectors": "v"}, {"random_state": "a"}],
)  # fmt: skip
def test_svds_refuses_what_scipy_refuses(arguments):
    for function in (svds, spla.svds):
        with pytest.raises((ValueError, TypeError) if function is spla.svds else ValueError):
            function(differences(10), **{"k": 2} | arguments)


@pytest.mark.parametrize("convert", [sp.csr_matrix, spla.aslinearoperator])
@pytest.mark.parametrize(
    ("method", "factor"), [("auto", "auto"), ("lanczos", "no"), ("lanczos", "auto")]
)
@pytest.mark.parametrize(("shape", "rank"), [((130, 90), 84), ((80, 95), 77), ((90, 90), 90)])
def test_null_space(convert, method, factor, shape, rank):
    A = with_spectrum(np.random.default_rng(0), shape, np.linspace(0.1, 1, rank), shape[0] == 80)
    Z, theirs = null_space(convert(A), method=method, factor=factor), scipy.linalg.null_space(A)
    assert Z.shape == theirs.shape == (shape[1], shape[1] - rank)
    np.testing.assert_allclose(Z @ Z.conj().T, theirs @ theirs.conj().T, atol=1e-12)


def test_null_space_of_a_large_graph_and_by_rcond():
    Z = null_space(sp.block_diag([whole("gallery:gradient2d:50"), differences(3000)]))
    assert Z.shape == (5500, 2) and np.ptp(Z[:2500], axis=0).max() < 1e-9
    assert null_space(np.diag([1, 1e-3, 1e-9]), rcond=1e-6).shape == (3, 1)
    assert null_space(np.zeros((2, 3))).shape == (3, 3)


@pytest.mark.parametrize("method", ["auto", "lanczos"])
def test_cond(method):
    A = random_sparse(200, 150) + sp.eye(200, 150)
    assert cond(A, method=method) == pytest.approx(np.linalg.cond(A.toarray()), rel=1e-9)
    assert cond(whole("gallery:gradient2d:12"), method=method) == math.inf
    expected = 1 / math.tan(math.pi / 1002) ** 2
    assert cond(whole("gallery:laplacian1d:500"), method=method) == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize("holder", ["array", "big-endian", "pandas", "pandas, one column", "list"])
def test_precision_is_that_of_the_data_whatever_holds_it(holder):
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((200, 25)) @ rng.standard_normal((25, 30))).astype(np.float32)
    if holder.startswith("pandas"):
        X = pytest.importorskip("pandas").DataFrame(X).astype({0: float} if "," in holder else "f4")
    elif holder != "array":
        X = list(X) if holder == "list" else X.astype(">f4")
    assert null_space(X).shape == (30, 5)


@pytest.mark.parametrize("make", [np.random.SeedSequence, np.random.PCG64, lambda x: [x, 2]])
def test_svds_takes_every_seed_that_scipy_does(make):
    A = random_sparse(900, 700)
    first, again, other = (svds(A, 3, rng=make(seed))[2] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and 0 < abs(first - other).max() < 1e-8


def test_cond_and_null_space_take_their_originals_arguments():
    A = np.random.default_rng(0).normal(size=(9, 6))
    for p in (None, 2, -2):
        assert cond(A, p) == pytest.approx(np.linalg.cond(A, p))
    for p in (1, np.inf, "fro"):
        with pytest.raises(InputError, match="not a ratio of two singular values"):
            cond(A, p)
    basis = null_space(A.T, overwrite_a=True, check_finite=False, lapack_driver="gesvd")
    assert basis.shape == (9, 3) and abs(A.T @ basis).max() < 1e-13
    with pytest.raises(InputError, match="lapack_driver"):
        null_space(A, lapack_driver="qr")
