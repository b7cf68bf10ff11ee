import numpy as np
import pytest
from studies.random_problems import with_spectrum

from cjfeast_mpi.linalg.small import small_svd
from cjfeast_mpi.linalg.tsqr import orthonormalise, tsqr

SPECTRA = {
    "plain": np.linspace(1, 2, 12),
    "graded": np.logspace(0, -5, 12),
    "singular to rounding": np.logspace(0, -20, 12),
    "rank 3": np.ones(3),
    "zero": np.zeros(1),
}


@pytest.mark.parametrize("factorise", [tsqr, orthonormalise])
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("cuts", [(30, 60), (0, 5), (2, 2), (90, 90)])
def test_factorisation(comm, factorise, spectrum, is_complex, cuts):
    block = with_spectrum(np.random.default_rng(0), (90, 12), SPECTRA[spectrum], is_complex)
    mine = np.split(block, cuts[: comm.size - 1])[comm.rank]
    Q, R = factorise(comm, np.array(mine, order="F"))
    Q = np.vstack(comm.allgather(Q))
    assert all(np.array_equal(R, other) for other in comm.allgather(R))
    np.testing.assert_array_equal(R, np.triu(R))
    np.testing.assert_allclose(Q.conj().T @ Q, np.eye(12), atol=5e-15)
    np.testing.assert_allclose(Q @ R, block, atol=5e-15)


@pytest.mark.one_rank
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_small_svd_resolves_clusters_that_lapack_leaves(seed, is_complex):
    rng = np.random.default_rng(seed)
    values = np.concatenate([1 + 1e-14 * rng.normal(size=20), [0.5, 1e-9, 0, 0]])
    matrix = with_spectrum(rng, (24, 24), values, is_complex)
    X, s, Y = small_svd(matrix)
    residuals = np.vstack([matrix @ Y - X * s, matrix.conj().T @ X - Y * s])
    assert np.linalg.norm(residuals, axis=0).max() < 6e-15
    assert (np.diff(s) <= 0).all() and s[-1] >= 0
    np.testing.assert_allclose(X.conj().T @ X, np.eye(24), atol=1e-14)
