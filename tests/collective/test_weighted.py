"""The weighted SVD, against the dense SVD of R^½ A C^½."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from studies.models import laplacian, opaque
from studies.pencil_models import line
from support import dense, differences, random_sparse

from cjfeast_mpi import InputError, LocalRows, null_space, partial_svd, svd_interval
from cjfeast_mpi.parallel.layout import Layout
from cjfeast_mpi.pencils import assembly


def weight(kind, size):
    units = np.random.default_rng(size).uniform(0.2, 5, size)
    mass = sp.csr_matrix(sp.diags(units) @ line(size - 1)[1] @ sp.diags(units))
    return {None: None, "vector": units, "matrix": mass, "stiff": laplacian(size)}[kind]


def as_array(weight, size):
    return (
        np.eye(size) if weight is None else dense(weight) if weight.ndim == 2 else np.diag(weight)
    )


def assert_right(A, R, C, result, chosen, center=False, scale=False):
    A = dense(A)
    R, C = as_array(R, A.shape[0]), as_array(C, A.shape[1])
    shares = R.sum(0) / R.sum()
    centred = A - shares @ A
    deviations = np.sqrt(np.einsum("ij,ij->j", centred.conj(), R @ centred).real / R.sum())
    if center:
        np.testing.assert_allclose(result.mean, shares @ A, atol=1e-12)
    A = (centred if center else A) / (np.where(deviations > 1e-12, deviations, 1) if scale else 1)
    true = scipy.linalg.svdvals(scipy.linalg.cholesky(R) @ A @ scipy.linalg.cholesky(C).conj().T)
    (U, s, Vh), tol = result.to_numpy(), 1e-10 * true[0]
    assert result.converged and len(s)
    np.testing.assert_allclose(s, chosen(true), atol=tol)
    for X, W in ((U, R), (Vh.conj().T, C)):
        np.testing.assert_allclose(X.conj().T @ W @ X, np.eye(len(s)), atol=1e-11)
    for residual, W in (
        (A @ C @ Vh.conj().T - U * s, R),
        (A.conj().T @ R @ U - Vh.conj().T * s, C),
    ):
        assert np.einsum("ij,ij->j", residual.conj(), W @ residual).real.max() ** 0.5 < tol
    if center or scale:
        np.testing.assert_allclose(result.variance_share, s**2 / (true**2).sum(), atol=1e-10)


def test_the_chance_that_a_weights_bounds_are_wrong_is_counted():
    A, options = random_sparse(900, 700), {"largest": 3, "method": "lanczos"}
    result = partial_svd(A, row_weights=weight("matrix", 900), **options)
    assert 1e-11 <= result.report["completeness"]["miss_probability"] <= 1e-10


KINDS = [
    ("vector", None),
    (None, "vector"),
    ("matrix", "vector"),
    ("vector", "matrix"),
    ("matrix",) * 2,
]


@pytest.mark.parametrize(("rows", "columns"), KINDS)
@pytest.mark.parametrize("convert", [sp.csr_matrix, dense, opaque])
@pytest.mark.parametrize(
    ("shape", "center"), [((420, 260), True), ((230, 380), True), ((300, 250), False)]
)
def test_largest(rows, columns, convert, shape, center):
    A = random_sparse(*shape, per_row=70 if convert is dense else 4)
    R, C = weight(rows, shape[0]), weight(columns, shape[1])
    options = {"row_weights": R, "column_weights": C, "method": "lanczos", "center": center}
    assert_right(A, R, C, partial_svd(convert(A), largest=5, **options), lambda s: s[:5], center)


@pytest.mark.parametrize("kind", ["vector", "matrix"])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("convert", [sp.csr_matrix, dense])
def test_scaled_columns_with_large_means(kind, center, convert):
    A, R = dense(random_sparse(300, 40, True, 20)) + 1e3 * (np.arange(40) < 3), weight(kind, 300)
    result = partial_svd(convert(A), largest=4, center=center, scale=True, row_weights=R)
    assert_right(A, R, None, result, lambda s: s[:4], center, scale=True)


@pytest.mark.parametrize("kind", ["vector", "matrix"])
@pytest.mark.parametrize("method", ["lanczos", "dense"])
def test_small_and_interior_values(kind, method):
    A, R, C = differences(300).T, weight(kind, 300), weight(kind, 299)
    options = {"row_weights": R, "column_weights": C, "method": method}
    assert_right(A, R, C, partial_svd(A, smallest=4, **options), lambda s: s[-4:])
    result = svd_interval(A, 0.3, 0.6, slices=2 if method == "lanczos" else None, **options)
    assert_right(A, R, C, result, lambda s: s[(s >= 0.3) & (s <= 0.6)])


def test_vectors_leave_the_matrix_open_to_factorisation():
    A, R = differences(500).T, weight("vector", 500)
    result = partial_svd(A, smallest=3, row_weights=R, factor="yes")
    assert result.report["factored"]
    assert_right(A, R, None, result, lambda s: s[-3:])


def test_ill_conditioned_and_matrix_free_weights(monkeypatch):
    monkeypatch.setattr(assembly, "assembled", lambda *_: None)
    A, R, C = random_sparse(300, 200), weight("matrix", 300), weight("stiff", 200)
    result = partial_svd(A, largest=4, row_weights=opaque(R), column_weights=C, method="lanczos")
    assert_right(A, R, C, result, lambda s: s[:4])


def test_energy_and_a_warm_start():
    A, R = random_sparse(300, 120), weight("matrix", 300)
    options = {"energy": 0.3, "row_weights": R, "method": "lanczos"}
    result = partial_svd(A, **options)
    warm = partial_svd(A, V0=result.to_numpy()[2].T, **options)
    for each in (result, warm):
        assert_right(
            A, R, None, each, lambda s: s[: np.searchsorted(np.cumsum(s**2), 0.3 * s @ s) + 1]
        )


def test_snapshots_and_their_mass_by_rows(comm):
    A, R, rows = (
        dense(random_sparse(500, 30, per_row=20)),
        weight("matrix", 500),
        Layout.even(comm, 500),
    )
    snapshots, mass = (LocalRows(X[rows.start : rows.stop]) for X in (A, R))
    assert_right(A, R, None, partial_svd(snapshots, largest=3, row_weights=mass), lambda s: s[:3])


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"row_weights": np.ones(29)}, "row_weights is for 29 × 29, but the matrix has 30 rows"),
        ({"column_weights": np.arange(20.0)}, "column_weights must be positive.*column 0"),
        ({"row_weights": laplacian(30) - sp.eye(30)}, "must be positive definite"),
        ({"row_weights": sp.triu(laplacian(30))}, "row_weights is not Hermitian"),
        ({"row_weights": np.full(30, np.inf)}, "row_weights: the matrix holds NaN or Inf"),
        ({"row_weights": laplacian(30), "method": "cross"}, "only as vectors"),
    ],
)
def test_bad_weights(options, message):
    with pytest.raises(InputError, match=message):
        svd_interval(random_sparse(30, 20), 0.5, 1, **options)
    with pytest.raises(InputError, match="no weights"):
        null_space(random_sparse(30, 20), row_weights=np.ones(30))
