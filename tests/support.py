"""Matrices with known answers, checks against dense LAPACK, and running the command."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from studies.random_problems import faults

from cjfeast_mpi import gallery, svd_interval, system
from cjfeast_mpi.petsc import bindings

ROOT = Path(__file__).resolve().parents[1]
HAS_PETSC = bindings.is_installed()
NO_PETSC = "Windows lacks PETSc and MPI" if system.IS_WINDOWS else "needs PETSc and MPI"
needs_petsc = pytest.mark.skipif(not HAS_PETSC, reason=NO_PETSC)
NO_OTHER_RANK = NO_PETSC if system.IS_WINDOWS else "needs several ranks"


def needs_posix(what):
    return pytest.mark.skipif(system.IS_WINDOWS, reason=f"Windows lacks {what}")


ITERATIVE = ("lanczos", "augmented", "cross")
COMMAND = [sys.executable, "-m", "cjfeast_mpi"]
# os.environ lacks what MPI_Init has set in this process, which would confuse a child's MPI.
ENVIRONMENT = dict(os.environ) | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",  # its own mpirun
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # the same for MPICH
    "OMPI_MCA_pml": "ob1",  # skips the search for network hardware at each start
}


def differences(n):
    """(n − 1) × n, with singular values 2 sin(kπ/2n)."""
    return sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n), format="csr")


def whole(name):
    model = gallery.model(name)
    return model.rows(0, model.shape[0])


def random_sparse(m, n, is_complex=False, per_row=4, seed=0):
    rng = np.random.default_rng(seed)
    count = m * per_row
    values = rng.normal(size=count) + (1j * rng.normal(size=count) if is_complex else 0)
    places = rng.integers(m, size=count), rng.integers(n, size=count)
    return sp.csr_matrix((values, places), shape=(m, n))


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return svd_interval(*arguments, **options)


def twisted(A):
    return sp.csr_matrix(A @ sp.diags(np.exp(1j * np.arange(A.shape[1]))))


def assert_right(matrix, a, b, result):
    assert result.converged, result.status
    assert faults(dense(matrix), a, b, result.report["tol"], result) == []


def solved(matrix, a, b, **options):
    if options.get("method") == "lanczos":  # the polynomial, unless the test says otherwise
        options.setdefault("factor", "no")
    result = svd_interval(matrix, a, b, **options)
    assert_right(matrix, a, b, result)
    return result


def on_ranks(ranks, command):
    """Without PETSc, a test that only happens to use several ranks runs on one."""
    ranks = ranks if HAS_PETSC else 1
    return [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), *map(str, command)]


def run(command, ranks=1, status=0, timeout=180, cwd=None, env=None, **more):
    with subprocess.Popen(
        on_ranks(ranks, command),
        env=ENVIRONMENT | (env or {}),
        cwd=cwd,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        **more,
    ) as process:
        try:
            output, errors = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # mpirun passes this on to its ranks, unlike a kill
            raise
    assert status is None or process.returncode == status, output[-3000:] + errors[-6000:]
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def is_open_mpi():
    return "Open MPI" in run(["mpirun", "--version"]).stdout


def cjfeast(*arguments, **options):
    return run([*COMMAND, *arguments], **options)


def stopped_at_once(*arguments, **options):
    """The command at its first chance to stop, however fast the machine is."""
    script = (
        "import sys; from cjfeast_mpi.cli import main; from cjfeast_mpi.run import watch;"
        "watch._LEAST_WORK = 0; sys.exit(main.main())"
    )
    words = *arguments, "--time-limit", 0.001
    return run([sys.executable, "-c", script, *words], status=75, **options)


def report_of(*arguments, **options):
    return json.loads(cjfeast(*arguments, "--json", **options).stdout)


def assert_closed_form(folder, name, a, b):
    """Check a result folder against a gallery matrix."""
    A, (s, U, V) = whole(name), (np.load(Path(folder) / f"{part}.npy") for part in "sUV")
    np.testing.assert_allclose(s, gallery.exact_values(name, a, b), rtol=0, atol=1e-11)
    assert abs(A @ V - U * s).max() < 1e-11 and abs(A.conj().T @ U - V * s).max() < 1e-11
    for X in (U, V):
        assert abs(X.conj().T @ X - np.eye(len(s))).max() < 1e-12


def with_a_column_of_times(times=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 600)) * np.r_[np.linspace(10, 5, 5), np.ones(595)]
    X[:, 0] = times * 1e3 * (1.7e9 + rng.uniform(0, 3e7, 2000))
    return X


def values_beside_the_first_column(X, center=False):
    """Those after the first, in the limit of a huge first column."""
    X = X.astype(float)
    X -= X.mean(0) * center
    u = X[:, :1] / np.linalg.norm(X[:, 0])
    return np.linalg.svd(X[:, 1:] - u @ (u.T @ X[:, 1:]), compute_uv=False)
