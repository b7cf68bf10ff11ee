"""The kernel's vector loops against its loops in standard C, and both against NumPy."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from studies.models import table
from support import ROOT, assert_right, random_sparse

from cjfeast_mpi import kernel, partial_svd, svd_interval, system
from cjfeast_mpi.factors.libraries import Pivoting, factorise
from cjfeast_mpi.kernel import compiled, triangles
from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter
from cjfeast_mpi.operators.stored import StoredOperator
from cjfeast_mpi.parallel.one_process import ONE_PROCESS
from cjfeast_mpi.placement.inputs import as_source

pytestmark = [
    pytest.mark.skipif(not compiled.library, reason="needs the compiled kernel"),
    pytest.mark.every_install,
]
WIDTHS = 1, 2, 3, 8, 16


@pytest.fixture(scope="module")
def plain_library(tmp_path_factory):
    if not (file := os.environ.get("CJFEAST_TEST_PLAIN_KERNEL")):
        if system.IS_WINDOWS or not shutil.which("cc"):
            pytest.skip("needs a C compiler and a shell, or CJFEAST_TEST_PLAIN_KERNEL")
        file = tmp_path_factory.mktemp("kernel") / "plain.so"
        flags = "-DPLAIN_C", "-std=c11", "-pedantic-errors"
        subprocess.run([ROOT / "scripts/build-kernel", file, "cc", *flags], check=True)
    library, failure = compiled.loaded(Path(file))
    assert not failure
    return library


@pytest.fixture
def on_all_loops(plain_library, monkeypatch):
    """What a function returns with the plain loops, and then with each kind of vectors."""

    def run(function):
        with monkeypatch.context() as patch, kernel.holding("plain"):
            for module in (compiled, triangles):
                patch.setattr(module, "library", plain_library)
            patch.setattr(kernel, "_checked_path", lambda _: "plain")
            outcomes = [function()]
        for path in compiled.available_paths():
            with monkeypatch.context() as patch, kernel.holding(path):
                patch.setenv("CJFEAST_KERNEL", path)
                outcomes.append(function())
        return outcomes

    return run


def assert_alike(outcomes, truth, tol):
    for outcome in outcomes:
        for other in (outcomes[0], truth):
            np.testing.assert_allclose(outcome, other, rtol=0, atol=tol * abs(truth).max())


def block(rows, width, is_complex):
    parts = np.random.default_rng(width).normal(size=(2, width, rows))
    return (parts[0] + 1j * parts[1] if is_complex else parts[0]).T


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("per_row", [3, 40])
@pytest.mark.parametrize("dtype", ["f", "d", "D"])
def test_products(on_all_loops, dtype, per_row, width):
    A = random_sparse(300, 130, dtype == "D", per_row).astype(dtype)
    V, B = block(130, width, dtype == "D"), A.toarray().astype(np.result_type(dtype, "d"))

    def products():
        operator = StoredOperator(as_source(A, ONE_PROCESS, keeps_singles=True))
        return np.hstack([operator.adjoint(operator.apply(V)), operator.cross(V)])

    assert_alike(on_all_loops(products), np.tile(B.conj().T @ (B @ V), 2), 1e-14)
    if dtype == "f":
        singles = on_all_loops(
            lambda: StoredOperator(as_source(A, ONE_PROCESS, keeps_singles=True)).single_cross(V)
        )
        assert_alike(singles, B.T @ (B @ V), 1e-5)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_triangular_solves(on_all_loops, is_complex, width):
    A = sp.csr_matrix(random_sparse(120, 120, is_complex) + 6 * sp.eye(120))
    V = block(120, width, is_complex)

    def solves():
        factor = factorise(as_source(A, ONE_PROCESS), Pivoting.PARTIAL)
        return factor.solve(factor.solve(V), adjoint=True)

    assert_alike(on_all_loops(solves), np.linalg.solve((A @ A.conj().T).toarray(), V), 1e-11)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_filters(on_all_loops, is_complex, width):
    A, V = random_sparse(200, 120, is_complex), block(120, width, is_complex)
    V /= np.linalg.norm(V, axis=0)
    _, s, Vh = np.linalg.svd(A.toarray(), full_matrices=False)
    phi = Filter(CrossMap(1.01 * s[0]), 1.0, 1.5, 20)
    filtered = on_all_loops(lambda: phi.apply(StoredOperator(as_source(A, ONE_PROCESS)), V, None))
    assert_alike(filtered, Vh.conj().T * phi.gain(phi.map.angle(s)) @ (Vh @ V), 1e-12)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("dtype", "tol"), [("d", 1e-12), ("f", 1e-12), ("f", 1e-5)])
def test_components_of_a_table(on_all_loops, dtype, tol, order):
    A = np.array(table(331, 125), dtype, order=order)
    options = {"largest": 3, "center": True, "tol": tol, "method": "lanczos", "comm": ONE_PROCESS}
    truth = np.linalg.svd(A - A.mean(0, float), compute_uv=False)[:3]
    assert_alike(on_all_loops(lambda: partial_svd(A, **options).s), truth, tol)


def test_a_solve_on_three_threads(on_all_loops, monkeypatch):
    monkeypatch.setenv("CJFEAST_THREADS", "3")
    monkeypatch.setattr("cjfeast_mpi.recurrences.schedule.best_team", lambda *_: 3)
    A, options = random_sparse(500, 300), {"method": "lanczos", "factor": "no", "comm": ONE_PROCESS}
    results = on_all_loops(lambda: svd_interval(A, 1.0, 1.2, **options))
    assert [x.report["kernel"] for x in results] == ["plain", *compiled.available_paths()]
    for result in results:
        assert_right(A, 1.0, 1.2, result)
