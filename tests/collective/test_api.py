import json
import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from support import NO_OTHER_RANK, ROOT, assert_right, dense, differences, random_sparse

from cjfeast_mpi import InputError, load_result, svd_interval
from cjfeast_mpi.parallel.one_process import ONE_PROCESS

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
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        svd_interval(**{"A": A, "a": 0.5, "b": 1} | arguments)


def test_ranks_that_disagree(comm):
    if comm.size == 1:
        pytest.skip(NO_OTHER_RANK)
    with pytest.raises(InputError, match="differ in interval"):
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


@pytest.mark.parametrize(("matrix", "a"), [(A, 0.5), (A, 5), (random_sparse(40, 70, True), 2)])
def test_save_and_load(folder, matrix, a):
    result = svd_interval(matrix, a, math.inf)
    for _ in range(2):  # the second replaces the first
        result.save(folder / "deep" / "out")
    assert [path.name for path in (folder / "deep").iterdir()] == ["out"]
    U, s, Vh = result.to_numpy()
    for name, array in (("U", U), ("s", s), ("V", Vh.conj().T)):
        np.testing.assert_array_equal(np.load(folder / f"deep/out/{name}.npy"), array)
    for comm in (None, ONE_PROCESS):
        again = load_result(folder / "deep/out", comm=comm)
        assert again.report == result.report
        np.testing.assert_array_equal(again.to_numpy()[2], Vh)


def test_save_overwrites_nothing_else(folder, on_root):
    on_root(lambda: (folder / "s.npy").write_text("mine"))
    with pytest.raises(InputError, match="holds other files"):
        svd_interval(A, 0.5, 1).save(folder)
    assert (folder / "s.npy").read_text("utf-8") == "mine"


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


@pytest.mark.one_rank
def test_result_can_be_pickled():
    result = svd_interval(A, 0.5, 1, method="lanczos", memory="1G")
    assert_right(A, 0.5, 1, pickle.loads(pickle.dumps(result)))
