"""An installation without PETSc and MPI says how to get them for whatever needs them."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from support import HAS_PETSC, cjfeast, differences, run

import cjfeast_mpi
from cjfeast_mpi import InputError, kernel, load_matrix, svd_interval

pytestmark = [
    pytest.mark.skipif(HAS_PETSC, reason="scripts/test runs it without PETSc"),
    pytest.mark.every_install,
]
HINT = r"needs PETSc and MPI, .*scripts/setup.*\[petsc\]"
JOB = "solve", "gallery:ring:50", "--interval", 0, 1


def test_matrices_and_vectors_are_scipy_and_numpy():
    A = load_matrix("gallery:gradient1d:50")
    result = svd_interval(A, 0.5, 1, method="lanczos")
    assert sp.issparse(A) and len(result) == 8
    np.testing.assert_allclose(A @ result.V, result.U * result.s, atol=1e-11)
    with pytest.raises(InputError, match=HINT):
        result.to_bv()


@pytest.mark.parametrize(
    "name", ["SVD", "EPS", "augmented_operator", "cross_operator", "filter_operator"]
)
def test_names_that_need_petsc(name):
    with pytest.raises(InputError, match=f"^{name} {HINT}"):
        getattr(cjfeast_mpi, name)(differences(9))


def test_several_ranks_and_petsc_options():
    launched = {"OMPI_COMM_WORLD_SIZE": "2"}
    assert "several ranks needs PETSc" in cjfeast(*JOB, env=launched, status=2).stderr
    assert "option needs PETSc" in cjfeast(*JOB, "-log_view", status=2).stderr
    script = "import cjfeast_mpi; cjfeast_mpi.svd_interval([[1]], 0, 2)"
    done = run([sys.executable, "-c", script], env=launched, status=1)
    assert "several ranks needs PETSc" in done.stderr


def test_summary_says_when_the_kernel_is_not_compiled():
    assert ("SciPy's products stood in" in cjfeast(*JOB).stdout) == (kernel.path() == "scipy")


@pytest.mark.parametrize("name", ["PCA", "TruncatedSVD"])
def test_names_that_need_scikit_learn(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.utils.validation", None)  # if it is installed
    with pytest.raises(InputError, match=f"^{name} needs scikit-learn"):
        getattr(cjfeast_mpi, name)(2)
