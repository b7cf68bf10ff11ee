"""The greatest eigenpairs of a small matrix, against known spectra and LAPACK's full solver."""

import numpy as np
import pytest

from cjfeast_mpi import kernel
from cjfeast_mpi.kernel import compiled
from cjfeast_mpi.linalg.leading import leading_eigh

pytestmark = pytest.mark.one_rank
SIZE = 120
SPECTRA = {
    "decaying": 1 / np.arange(1.0, SIZE + 1),
    "graded": np.logspace(0, -40, SIZE),
    "a cluster across the cut": np.append(1 + 1e-13 * np.arange(40), np.linspace(0, 0.9, 80)),
    "multiple": np.repeat([3.0, 2, 1, 0], 30),
    "rank 2": np.append([2.0, 1], np.zeros(SIZE - 2)),
    "flat": np.ones(SIZE),
    "zero": np.zeros(SIZE),
}


def assert_leading(matrix, count, scale=1.0):
    lower = np.tril(matrix * scale) + np.triu(np.full(matrix.shape, np.nan), 1)
    values, vectors = leading_eigh(lower, count)
    exact = np.linalg.eigvalsh(matrix)[::-1]
    allowed = 30 * np.finfo(float).eps * exact[0] + 1e-16 * (not exact[0])
    np.testing.assert_allclose(values / scale, exact[:count], rtol=0, atol=allowed)
    assert abs(matrix @ vectors - vectors * (values / scale)).max() <= 10 * allowed
    np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(count), atol=1e-13)


@pytest.mark.parametrize("path", kernel.available_paths()[:2])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_known_spectra(path, is_complex, spectrum):
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(2, SIZE, SIZE))
    Q = np.linalg.qr(parts[0] + 1j * parts[1] if is_complex else parts[0])[0]
    rotated = (Q * SPECTRA[spectrum]) @ Q.conj().T
    with kernel.holding(path):
        for count, scale in (1, 1.0), (12, 1e250), (29, 1e-250):
            assert_leading((rotated + rotated.conj().T) / 2, count, scale)
            assert_leading(np.diag(rng.permutation(SPECTRA[spectrum])), count, scale)


@pytest.mark.parametrize("glue", [0.0, 1e-15, 1e-12, 1e-6])
def test_glued_wilkinson_matrices(glue):
    """Each has pairs of values that agree to 14 digits, and the copies nearly repeat them."""
    beside = np.tile(np.append(np.ones(20), glue), 6)[:-1]
    diagonal = np.tile(abs(np.arange(-10.0, 11)), 6)
    assert_leading(np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1), 17)


@pytest.mark.skipif(not compiled.library, reason="needs the compiled kernel")
def test_bisection_passes_pivots_of_zero():
    """Its trial points 0 and ±1 are eigenvalues here, and of many leading parts too."""
    values = compiled.bisect(np.zeros(59), np.ones(58), 59)
    np.testing.assert_allclose(values, 2 * np.cos(np.arange(1, 60) * np.pi / 60), atol=2e-15)


def test_values_that_differ_only_by_rounding():
    """Asked for them by index, LAPACK's bisection finds too few in some of these matrices."""
    for seed in range(100):
        Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(60, 60)))[0]
        assert_leading(Q @ Q.T, 1 + seed % 14)
