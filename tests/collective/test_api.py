import gc
import json
import math

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import aslinearoperator
from support import ROOT, assert_right, dense, differences, random_sparse, solved

from cjfeast_mpi import ComplexMat, InputError, load_matrix, load_result, svd_interval
from cjfeast_mpi.parallel.mats import COMPLEX_BUILD

A = differences(60)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a": 2, "b": 1}, "a < b"),
        ({"a": 1, "b": 1}, "a < b"),
        ({"a": -1}, "negative"),
        ({"a": math.nan}, "real number"),
        ({"b": "1"}, "real number"),
        ({"tol": 1e-16}, "out of reach"),
        ({"method": "arpack"}, "choose from"),
        ({"degree": 0}, "at least 2"),
        ({"slices": 1.5}, "whole number"),
        ({"seed": -1}, "at least 0"),
        ({"norm": math.inf}, "positive and finite"),
        ({"groups": 7}, "divisor"),
        ({"V0": np.ones((3, 60))}, "length 60"),
        ({"U0": np.full((59, 1), math.nan)}, "NaN"),
        ({"V0": np.full((60, 1), 1j)}, "complex"),
        ({"A": "A.mtx"}, "load_matrix"),
        ({"A": np.ones(4)}, "two-dimensional"),
        ({"A": PETSc.Mat()}, "not assembled"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        svd_interval(**{"A": A, "a": 0.5, "b": 1} | arguments)


def test_ranks_that_disagree(comm):
    if comm.size == 1:
        pytest.skip("needs two ranks")
    with pytest.raises(InputError, match="differ in b"):
        svd_interval(A, 0.5, 1 + comm.rank)
    with pytest.raises(InputError, match="different matrices"):
        svd_interval(A * (1 + comm.rank), 0.5, 1)
    with pytest.raises(InputError, match="negative"):
        svd_interval(A, -comm.rank, 1)


@pytest.mark.parametrize(
    "convert",
    [sp.coo_matrix, sp.csc_array, dense, aslinearoperator, lambda M: M.astype(np.float32),
     lambda M: dense(M).astype(int).tolist()],
)  # fmt: skip
def test_kinds_of_input(convert):
    assert_right(A, 0.5, 1, svd_interval(convert(A), 0.5, 1, method="lanczos"))


def test_callers_matrix_is_unchanged():
    unsorted = sp.csr_matrix(([1e-90, 2e-90, 3e-90], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    svd_interval(unsorted, 0, 1)
    assert (unsorted.data.tolist(), unsorted.indices.tolist()) == ([1e-90, 2e-90, 3e-90], [1, 0, 1])
    mat = load_matrix("gallery:gradient1d:60")
    copy = mat.copy()
    svd_interval(mat, 0.5, 1, method="augmented")
    assert mat.equal(copy)


def test_vectors_are_mats_laid_out_like_the_matrix():
    mat = load_matrix("gallery:gradient2d:8")
    result = svd_interval(mat, 1, 1.5, method="lanczos")
    v, u = mat.createVecs()
    for j, sigma in enumerate(result.s.tolist()):
        mat.mult(result.V.getColumnVector(j, v), u)
        assert (u - sigma * result.U.getColumnVector(j)).norm() < 1e-11
    mat.destroy()
    assert result.to_numpy()[0].shape == (112, len(result))
    result.destroy()
    with pytest.raises(InputError, match="destroyed"):
        result.to_numpy()


def test_complex_under_any_build():
    mat = load_matrix("gallery:ring:50")
    assert isinstance(mat, ComplexMat) != COMPLEX_BUILD
    result = svd_interval(mat, 1, 1.5, method="lanczos")
    assert result.U.getSize() == (50, len(result))
    assert result.to_numpy()[0].dtype == complex


def test_each_rank_on_its_own(comm):
    solved(differences(40 + comm.rank), 0.5, 1, comm=MPI.COMM_SELF, method="lanczos")


@pytest.mark.parametrize(("matrix", "a"), [(A, 0.5), (A, 5), (random_sparse(40, 70, True), 2)])
def test_save_and_load(folder, matrix, a):
    result = svd_interval(matrix, a, math.inf)
    for _ in range(2):  # the second replaces the first
        result.save(folder / "deep" / "out")
    assert [path.name for path in (folder / "deep").iterdir()] == ["out"]
    U, s, Vh = result.to_numpy()
    for name, array in (("U", U), ("s", s), ("V", Vh.conj().T)):
        np.testing.assert_array_equal(np.load(folder / f"deep/out/{name}.npy"), array)
    for comm in (None, MPI.COMM_SELF):
        again = load_result(folder / "deep/out", comm=comm)
        assert again.report == result.report
        np.testing.assert_array_equal(again.to_numpy()[2], Vh)


def test_save_overwrites_nothing_else(folder, on_root):
    on_root(lambda: (folder / "s.npy").write_text("mine"))
    with pytest.raises(InputError, match="holds other files"):
        svd_interval(A, 0.5, 1).save(folder)
    assert (folder / "s.npy").read_text() == "mine"


def test_ranks_without_a_shared_file_system(folder, comm, monkeypatch):
    home = folder / f"host{comm.rank}"
    home.mkdir()
    monkeypatch.chdir(home)
    result = svd_interval(A, 0.5, 1, method="lanczos", checkpoint="saved")
    result.save("out")
    assert (home / "out").exists() == (comm.rank == 0)
    assert_right(A, 0.5, 1, load_result("out"))
    assert_right(A, 0.5, 1, svd_interval(A, 0.5, 1, method="lanczos", checkpoint="saved"))


@pytest.mark.parametrize("damage", ["cut", "version", "missing"])
def test_damaged_result_is_refused(folder, on_root, damage):
    svd_interval(A, 0.5, 1).save(folder / "out")
    U, report = folder / "out/U.npy", folder / "out/report.json"
    actions = {
        "cut": lambda: U.write_bytes(U.read_bytes()[:-8]),
        "version": lambda: report.write_text(json.dumps({"format_version": 99})),
        "missing": U.unlink,
    }
    on_root(actions[damage])
    with pytest.raises(InputError, match="upgrade" if damage == "version" else "U.npy"):
        load_result(folder / "out")


def test_result_of_format_1_opens():
    result = load_result(ROOT / "tests/fixtures/result-1")
    assert_right(differences(60), 0.5, 0.7, result)
    assert result.history and result.report["format_version"] == 1


def test_a_thousand_solves_leak_nothing(comm):
    def resident_megabytes():
        gc.collect()
        with open("/proc/self/statm") as sizes:
            return int(sizes.read().split()[1]) * 4096 / 1e6

    mat = load_matrix("gallery:gradient1d:12")
    count = 1000 if comm.size < 3 else 150  # three ranks share two cores in CI
    for index in range(count):
        if index == 100:
            before, handle = resident_megabytes(), comm.Dup()
            first_free = handle.py2f()
            handle.Free()
        assert svd_interval(mat, 0.5, 1, method="lanczos").U.getSize() == (11, 3)
    handle = comm.Dup()
    assert handle.py2f() <= first_free + 2  # communicators are numbered from the lowest free
    handle.Free()
    assert resident_megabytes() - before < 1.5
