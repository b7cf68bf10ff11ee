"""The start block is independent of the operator and of the locked vectors."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from studies.models import laplacian, opaque, table
from support import dense, random_sparse, twisted

from cjfeast_mpi import LocalRows, kernel, partial_eigh, partial_svd, svd_interval
from cjfeast_mpi.parallel.one_process import ONE_PROCESS

FIVE_COPIES = np.r_[[2.0] * 5, np.linspace(1.9, 1.5, 10), np.linspace(1.4, 0, 2985)]


@pytest.fixture
def draws(monkeypatch):
    """The keys of all Gaussian blocks."""
    keys, draw = [], kernel.gaussian_block

    def noting(numbers, columns, dtype, *key):
        keys.append(key)
        return draw(numbers, columns, dtype, *key)

    monkeypatch.setattr(kernel, "gaussian_block", noting)
    return keys


@pytest.mark.parametrize("convert", [sp.csr_matrix, opaque])
def test_a_warm_start_finds_the_other_copies(convert):
    A = convert(sp.diags(FIVE_COPIES))
    result = partial_svd(A, largest=5, V0=partial_svd(A, largest=3).V)
    pairs = partial_eigh(A, highest=5, V0=partial_eigh(A, highest=3).X)
    assert result.converged and pairs.converged
    np.testing.assert_allclose([result.s, pairs.w], 2.0)


def test_batches_of_a_deflated_operator_find_every_copy():
    d = np.r_[[2.0] * 5, 1.99, 1.9, np.linspace(1, 0, 2993)]
    X, w = np.empty((3000, 0)), np.empty(0)
    for _ in range(3):
        A = LinearOperator((3000, 3000), lambda x, X=X, w=w: d * x - X @ (w * (x @ X)), dtype=float)
        values, vectors = partial_eigh(A, highest=2).to_numpy()
        X, w = np.hstack([X, vectors]), np.append(w, values)
    np.testing.assert_allclose(w, [2, 2, 2, 2, 1.99, 2])


@pytest.mark.parametrize("convert", [sp.csr_matrix, np.asarray])
def test_batches_of_a_deflated_matrix_find_every_copy(convert):
    A, found = np.diag(np.r_[[2.0] * 5, 1.99, 1.9, np.linspace(1, 0, 293)]), []
    for _ in range(3):
        U, s, Vh = partial_svd(convert(A), largest=2, method="lanczos").to_numpy()
        A, found = A - U * s @ Vh, [*found, *s]
    np.testing.assert_allclose(found, [2, 2, 2, 2, 2, 1.99])


KINDS = {
    "sparse": lambda: random_sparse(300, 200),
    "complex": lambda: twisted(random_sparse(200, 300)),
    "operator": lambda: opaque(random_sparse(300, 200)),
    "table": lambda: table(300, 200),
    "wide singles": lambda: table(200, 300, dtype="f"),
    "integers": lambda: (10 * table(300, 200)).astype(int),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_call_draws_the_same_vectors_on_any_number_of_ranks(draws, kind):
    A, first = KINDS[kind](), []
    start = np.ones(A.shape[1])
    for comm in (None, ONE_PROCESS, None):
        partial_svd(A, largest=3, method="lanczos", V0=start, comm=comm)
        first.append(draws[0])
        draws.clear()
    assert len(set(first)) == 1


def test_rows_of_their_own_draw_the_vectors_of_the_whole(draws, comm):
    A = random_sparse(300, 200)
    own = A[np.array_split(np.arange(300), comm.size)[comm.rank]]
    for matrix in (A, LocalRows(own)):
        partial_svd(matrix, largest=3, method="lanczos")
    assert draws[: len(draws) // 2] == draws[len(draws) // 2 :]


@pytest.mark.parametrize("convert", [sp.csr_matrix, dense, opaque])
def test_any_other_call_draws_other_vectors(draws, convert):
    A, ones = sp.csr_matrix(table(120, 100)), np.ones(100)
    moved = A.copy()
    moved.data[777] *= 1 + 1e-11
    for matrix, options in [
        (A, {}),
        (moved, {}),
        (A, {"seed": 1}),
        (A, {"largest": 4}),
        (A, {"V0": ones}),
        (A, {"V0": np.arange(100)}),
        (A, {"U0": np.ones(120)}),
        (A, {"center": ones}),
        (A, {"center": 2 * ones}),
        (A, {"column_weights": 2 * ones}),
        (A, {"column_weights": laplacian(100) + 3 * sp.eye(100)}),
    ]:
        partial_svd(convert(matrix), **{"largest": 3, "method": "lanczos"} | options)
    assert len(set(draws)) == len(draws) >= 11


def test_another_mass_draws_other_vectors(draws):
    for shift in (3, 4):
        partial_eigh(laplacian(400), laplacian(400) + shift * sp.eye(400), highest=2, factor="no")
    assert len(set(draws)) == len(draws) >= 4


def test_no_vector_is_drawn_twice_across_attempts_and_checkpoints(draws, folder):
    """The search from zero is planned again, and each run stops after a few more steps."""
    A, options = laplacian(1500), {"method": "lanczos", "factor": "no", "checkpoint": folder}
    result = partial_svd(A, largest=4, **options)
    assert result.converged and len({key[2] for key in draws}) > 1
    assert len(set(draws)) == len(draws)
    before = len(draws)
    assert partial_svd(A, largest=4, **options).converged and len(draws) == before


def test_slices_draw_their_own_vectors(draws):
    svd_interval(random_sparse(300, 200), 1.0, 1.5, slices=3, groups=1, method="lanczos")
    assert len(set(draws)) == len(draws) >= 3


def test_a_bound_that_rests_on_an_estimate_is_not_given_as_certain():
    report = partial_svd(table(2000, 40), largest=3).report
    assert report["method"] == "gram" and 0 < report["completeness"]["miss_probability"] <= 1e-10
