"""PETSc's Mats going in and coming out."""

import gc
import math

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from support import ITERATIVE, differences, solved

from cjfeast_mpi import ComplexMat, InputError, load_matrix, svd_interval
from cjfeast_mpi.petsc.library import COMPLEX_BUILD


@pytest.fixture(params=["auto", *ITERATIVE])
def method(request):
    return request.param


def test_unassembled_mat():
    with pytest.raises(InputError, match="not assembled"):
        svd_interval(PETSc.Mat(), 0.5, 1)


def test_callers_mat_is_unchanged():
    mat = load_matrix("gallery:gradient1d:60")
    copy = mat.copy()
    svd_interval(mat, 0.5, 1, method="augmented")
    assert mat.equal(copy)


def test_each_rank_on_its_own(comm):
    solved(differences(40 + comm.rank), 0.5, 1, comm=MPI.COMM_SELF, method="lanczos")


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


def test_hundreds_of_solves_leak_nothing(comm):
    def resident_megabytes():
        gc.collect()
        with open("/proc/self/statm") as sizes:
            return int(sizes.read().split()[1]) * 4096 / 1e6

    mat = load_matrix("gallery:gradient1d:12")
    count = 500 if comm.size == 1 else 150  # three ranks share two cores in CI
    for index in range(count):
        if index == 100:
            before, handle = resident_megabytes(), comm.Dup()
            first_free = handle.py2f()
            handle.Free()
        assert svd_interval(mat, 0.5, 1, method="lanczos").U.getSize() == (11, 3)
    handle = comm.Dup()
    assert handle.py2f() <= first_free + 2  # communicators are numbered from the lowest free
    handle.Free()
    assert resident_megabytes() - before < 1.0


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_not_finite_on_the_last_rank_alone(method, value):
    A = PETSc.Mat().createAIJ((9, 9), nnz=1)
    for row in range(*A.getOwnershipRange()):
        A[row, row] = value if row == 8 else 1
    A.assemble()
    with pytest.raises(InputError, match="NaN or Inf, first at row 8, column 8"):
        svd_interval(A, 0, 1, method=method)


class NoTranspose:
    def mult(self, mat, x, y):
        y.array[:] = np.cumsum(x.array_r)


class WrongTranspose(NoTranspose):
    multTranspose = multHermitian = NoTranspose.mult


@pytest.mark.parametrize(("context", "word"), [(NoTranspose, "missing"), (WrongTranspose, "wrong")])
def test_shell_without_a_true_transpose(method, context, word):
    A = PETSc.Mat().createPython((30, 30), context())
    A.setUp()
    with pytest.raises(InputError, match=f"transpose product is {word}"):
        svd_interval(A, 0, 1, method=method)
