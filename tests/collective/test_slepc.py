"""Living beside PETSc and SLEPc: their Mat types, their BV, their EPS, their SVD class."""

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from slepc4py import SLEPc
from support import assert_right, differences, random_sparse

from cjfeast_mpi import (
    SVD,
    InputError,
    augmented_operator,
    cross_operator,
    filter_operator,
    svd_interval,
)
from cjfeast_mpi.petsc.library import COMPLEX_BUILD
from cjfeast_mpi.petsc.mats import block_of

A = random_sparse(90, 60, COMPLEX_BUILD)
VALUES = np.linalg.svd(A.toarray(), compute_uv=False)
TOP_FIVE = (VALUES[4] + VALUES[5]) / 2, 2 * VALUES[0]


def aij(matrix, comm=None, local=(None, None)):
    mat = PETSc.Mat().createAIJ(tuple(zip(local, matrix.shape, strict=True)), comm=comm)
    mat.setUp()
    rows = sp.csr_matrix(matrix)[slice(*mat.getOwnershipRange())]
    mat.setValuesCSR(rows.indptr, rows.indices, rows.data)
    mat.assemble()
    return mat


class Wrapped:
    def __init__(self, mat):
        self.mat = mat

    def mult(self, _, x, y):
        self.mat.mult(x, y)

    def multTranspose(self, _, x, y):
        self.mat.multTranspose(x, y)


def shell(matrix):
    inner = aij(matrix)
    mat = PETSc.Mat().createPython(inner.getSizes(), Wrapped(inner))
    mat.setUp()
    return mat


def symmetric_storage(matrix):
    mat = aij(matrix)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return mat.convert("sbaij")


SYMMETRIC = (A.T @ A).real / 4
KINDS = {
    "shell": (A, shell),
    "dense": (A, lambda M: aij(M).convert("dense")),
    "wide dense": (A.T, lambda M: aij(M).convert("dense")),
    "transposed": (A, lambda M: PETSc.Mat().createTranspose(aij(M.T))),
    "sbaij": (SYMMETRIC, symmetric_storage),
    "baij": (A, lambda M: aij(M).convert("baij")),
}


@pytest.mark.parametrize("method", ["lanczos", "augmented", "dense"])
@pytest.mark.parametrize("kind", KINDS)
def test_mat_types(kind, method):
    matrix, make = KINDS[kind]
    assert_right(matrix, 2, 3, svd_interval(make(matrix), 2, 3, method=method))


def test_nest():
    nest = PETSc.Mat().createNest([[aij(A[:50])], [aij(A[50:])]])
    nest.assemble()
    result = svd_interval(nest, 2, 3, method="lanczos")
    np.testing.assert_allclose(result.s, VALUES[(VALUES >= 2) & (VALUES <= 3)])


@pytest.mark.parametrize("method", ["lanczos", "augmented", "dense"])
def test_uneven_layout_is_kept(comm, method):
    local = 90 * (comm.rank == comm.size - 1), 60 * (comm.rank == 0)
    result = svd_interval(aij(A, local=local), 2, 3, method=method)
    assert_right(A, 2, 3, result)
    assert (result.U.getLocalSize()[0], result.V.getLocalSize()[0]) == local


def test_sub_communicators(comm):
    part = comm.Split(comm.rank % 2)
    matrix = differences(50 + 10 * (comm.rank % 2))
    mat = aij(matrix, part)
    result = svd_interval(mat, 0.5, 1, method="lanczos")
    assert_right(matrix, 0.5, 1, result)
    assert result.report["ranks"] == part.size
    for finished in (result, mat):
        finished.destroy()
    part.Free()


def largest_eigenvalues(mat, count):
    eps = SLEPc.EPS().create()
    eps.setOperators(mat)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    eps.setDimensions(count)
    eps.setTolerances(1e-12)
    eps.solve()
    pairs = [(eps.getEigenpair(i, x := mat.createVecRight()).real, x) for i in range(count)]
    eps.destroy()
    mat.destroy()
    return zip(*pairs, strict=True)


@pytest.mark.parametrize("make", [aij, shell])
def test_shells_as_operators_of_an_eps(make):
    mat = make(A)
    values, _ = largest_eigenvalues(augmented_operator(mat), 4)
    np.testing.assert_allclose(values, VALUES[:4])
    values, _ = largest_eigenvalues(cross_operator(mat), 4)
    np.testing.assert_allclose(values, VALUES[:4] ** 2)
    interval = (VALUES[22] + VALUES[23]) / 2, (VALUES[19] + VALUES[20]) / 2
    gains, vectors = largest_eigenvalues(filter_operator(mat, *interval, degree=150), 3)
    found = sorted((mat * v).norm() for v in vectors)
    np.testing.assert_allclose(found, VALUES[22:19:-1])
    assert 0.3 < min(gains) < max(gains) <= 1
    gains, _ = largest_eigenvalues(filter_operator(mat, *TOP_FIVE, augmented=True), 6)
    assert gains[4] > 0.5 > gains[5]


def script(svd, mat, monitor=None):
    """What a user of slepc4py writes. It runs against both classes."""
    svd.create(PETSc.COMM_WORLD)
    svd.setOptionsPrefix("mine_")
    svd.setOperators(mat)
    svd.setDimensions(nsv=5, ncv=24)
    svd.setTolerances(1e-10, 200)
    svd.setMonitor(monitor, (7,), {"key": 8})
    svd.setFromOptions()
    assert svd.getConvergedReason() == svd.ConvergedReason.CONVERGED_ITERATING
    svd.solve()
    assert svd.getConvergedReason() == svd.ConvergedReason.CONVERGED_TOL
    assert svd.getConverged() >= 5 and svd.getIterationNumber() >= 1
    assert svd.getTolerances() == (1e-10, 200) and svd.getOptionsPrefix() == "mine_"
    assert svd.getDimensions()[:2] == (5, 24)
    triplets = []
    for i in range(5):
        v, u = mat.createVecs()
        svd.getVectors(i, u, v)
        assert svd.getSingularTriplet(i, u, v) == svd.getValue(i) == svd.getSingularTriplet(i)
        assert (mat * v - svd.getValue(i) * u).norm() < 1e-8 and svd.computeError(i) < 1e-10
        triplets.append((svd.getValue(i), u, v))
    errors = [svd.computeError(0, kind) for kind in (0, 1, 2)]  # absolute, relative, norm
    svd.destroy()
    return triplets, np.divide(errors[1:], errors[0])


def ours(interval=TOP_FIVE):
    svd = SVD()
    svd.setInterval(*interval)
    return svd


def test_one_script_against_both_classes():
    mat, calls, outcomes = aij(A), [], []

    def monitor(svd, its, nconv, values, errors, seven, key):
        assert (seven, key, len(values)) == (7, 8, len(errors))
        calls.append(type(svd))

    for svd in (SLEPc.SVD(), ours()):
        outcomes.append(script(svd, mat, monitor))
    (theirs, their_scales), (mine, my_scales) = outcomes
    assert set(calls) == {SLEPc.SVD, SVD}
    np.testing.assert_allclose(my_scales, their_scales)
    for (sigma, u, _), (our_sigma, our_u, _) in zip(theirs, mine, strict=True):
        assert our_sigma == pytest.approx(sigma) and abs(u.dot(our_u)) == pytest.approx(1)
    assert mat.getSize() == A.shape  # neither took the Mat with it


def test_warm_starts_in_both_directions():
    mat = aij(A)
    _, lefts, rights = zip(*script(SLEPc.SVD(), mat)[0], strict=True)
    cold = svd_interval(mat, *TOP_FIVE, 1e-8, method="cross")
    svd = ours().create()
    svd.setOperators(mat)
    svd.setType("cross")
    svd.setInitialSpaces(rights, lefts)
    svd.solve()
    assert svd.getConverged() == 5 and svd.result.report["matvecs"] < cold.report["matvecs"] / 2

    U, V = cold.to_bv()
    assert svd_interval(mat, *TOP_FIVE, 1e-7, method="cross", U0=U, V0=V).report["iterations"] == 0
    theirs, iterations = SLEPc.SVD().create(), []
    v, u = mat.createVecs()
    V.copyVec(0, v)
    U.copyVec(0, u)
    for start in (([], []), ([v], [u])):
        theirs.setOperators(mat)
        theirs.setType("trlanczos")
        theirs.setDimensions(1, 4)
        (getattr(theirs, "setInitialSpace", None) or theirs.setInitialSpaces)(*start)
        theirs.solve()
        iterations.append(theirs.getIterationNumber())
        assert theirs.getValue(0) == pytest.approx(VALUES[0])
    assert iterations[1] < iterations[0]


def test_result_as_petsc_binary(folder):
    result = svd_interval(A, 2, 3)
    result.save_petsc(folder / "result.petsc")
    viewer = PETSc.Viewer().createBinary(str(folder / "result.petsc"))
    s = PETSc.Vec().load(viewer)
    np.testing.assert_array_equal(s.array_r, result.s[slice(*s.getOwnershipRange())])
    for expected in (result.U, result.V):
        mat = PETSc.Mat().create()
        mat.setType("dense")
        np.testing.assert_array_equal(block_of(mat.load(viewer)), block_of(expected))
    viewer.destroy()
    with pytest.raises(InputError, match="exists already"):
        result.save_petsc(folder / "result.petsc")


@pytest.fixture
def options():
    database = PETSc.Options("t_svd_")
    yield database
    for key in list(PETSc.Options().getAll()):
        if key.startswith("t_svd_"):
            del PETSc.Options()[key]


def from_options():
    svd = SVD().create()
    svd.setOptionsPrefix("t_")
    svd.setOperators(aij(differences(200)))
    svd.setFromOptions()
    return svd


def test_options(options, folder, comm, capsys):
    views = {name: f":{folder}/{name}" for name in ("view", "converged_reason", "error_relative")}
    given = {"interval": "0.5,0.9", "tol": 1e-11, "max_it": 90, "ncv": 120, "monitor": None}
    for name, value in (given | views).items():
        options[name] = value
    svd = from_options()
    svd.solve()
    comm.Barrier()
    assert svd.getTolerances() == (1e-11, 90) and svd.getDimensions()[1] == 120
    assert "interval: [0.5, 0.9]" in (folder / "view").read_text("utf-8")
    assert "(27 singular triplets) due to CONVERGED_TOL" in (folder / "converged_reason").read_text(
        "utf-8"
    )
    assert np.loadtxt(folder / "error_relative", skiprows=1).shape == (27, 2)
    assert ("nconv=27" in capsys.readouterr().out) == (comm.rank == 0)

    options["max_it"] = 1
    svd = from_options()
    svd.solve()
    assert svd.getConvergedReason() == SVD.ConvergedReason.DIVERGED_ITS


@pytest.mark.parametrize(
    ("name", "value"), [("trlanczos_restart", 0.5), ("view", "draw"), ("interval", "1")]
)
def test_options_that_cannot_apply_are_named(options, name, value):
    options[name] = value
    with pytest.raises(InputError, match=f"-t_svd_{name}"):
        from_options()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda svd: svd.setTRLanczosRestart(0.5), "setTRLanczosRestart.*SLEPc's own solvers"),
        (lambda svd: svd.setType("arpack"), "arpack"),
        (lambda svd: svd.setOperators(aij(A), aij(A)), "generalized"),
        (lambda svd: svd.solve(), "setOperators"),
        (lambda svd: svd.getValue(0), "solve first"),
    ],
)
def test_calls_that_cannot_apply_are_named(call, name):
    with pytest.raises(InputError, match=name):
        call(SVD().create())
