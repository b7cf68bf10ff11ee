"""Ordinary slepc4py scripts for Hermitian problems, on SLEPc's class and on ours."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from petsc4py import PETSc
from slepc4py import SLEPc
from studies.models import laplacian
from studies.pencil_models import box, box_values
from test_slepc import aij, shell

from cjfeast_mpi import EPS, InputError, partial_eigh

A = laplacian(17, 13) - 3.1 * sp.eye(221)
VALUES = np.linalg.eigvalsh(A.toarray())
K, M = box(16, 13)


@pytest.fixture
def options():
    database, before = PETSc.Options(), set(PETSc.Options().getAll())
    yield database
    for name in set(database.getAll()) - before:
        del database[name]


def solver(kind, *matrices, nev=4):
    eps = kind().create()
    eps.setOperators(*matrices)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP if matrices[1:] else SLEPc.EPS.ProblemType.HEP)
    eps.setDimensions(nev, PETSc.DECIDE)
    return eps


def values(eps, count=None):
    return np.array([eps.getEigenvalue(i).real for i in range(count or eps.getConverged())])


@pytest.mark.parametrize("convert", [aij, shell])
@pytest.mark.parametrize("which", [None, "SMALLEST_REAL", "LARGEST_REAL", "TARGET_MAGNITUDE"])
def test_the_same_script_gives_the_same_pairs(convert, which):
    mat, found = convert(A), []
    for kind in (SLEPc.EPS, EPS):
        eps = solver(kind, mat)
        if which:
            eps.setWhichEigenpairs(getattr(SLEPc.EPS.Which, which))
        eps.setTarget(-3.5)
        eps.setFromOptions()
        eps.solve()
        xr, xi = mat.createVecs()
        value = eps.getEigenpair(3, xr, xi)
        assert eps.getConverged() >= 4 and value.imag == 0 and eps.computeError(3) < 1e-8
        assert xr.norm() == pytest.approx(1) and eps.getConvergedReason() > 0
        found.append(values(eps, 4))
    np.testing.assert_allclose(*found)


def test_shift_and_invert_needs_no_setting_but_takes_them():
    eps = solver(EPS, aij(K), aij(M))
    st = eps.getST()
    st.setType(SLEPc.ST.Type.SINVERT)
    st.getKSP().getPC().setType("cholesky")
    eps.setTarget(100.0)
    eps.setKrylovSchurRestart(0.6)
    eps.solve()
    true = box_values(16, 13)
    np.testing.assert_allclose(values(eps), true[np.argsort(abs(true - 100))[:4]])
    x, y = aij(M).createVecs()
    eps.getEigenvector(0, x)
    aij(M).mult(x, y)
    assert x.dot(y) == pytest.approx(1) and eps.isGeneralized() and eps.getBV().getSizes()[1] == 4
    kinds = SLEPc.EPS.ErrorType
    assert eps.computeError(0, kinds.BACKWARD) < eps.computeError(0, kinds.ABSOLUTE) < 1e-9


@pytest.mark.parametrize("how", ["interval", "ellipse", "options", "threshold"])
def test_all_values_of_a_range(options, how):
    eps = solver(EPS, aij(A), nev=PETSc.DECIDE)
    if how == "interval":
        eps.setInterval(-4, -2.5)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
    if how == "ellipse":
        eps.setType(SLEPc.EPS.Type.CISS)
        region = eps.getRG()
        region.setType(SLEPc.RG.Type.ELLIPSE)
        region.setEllipseParameters(-3.25, 0.75, 0.1)
    if how == "options":
        options.insertString("-eps_interval -4,-2.5 -st_type sinvert -eps_krylovschur_partitions 2")
    if how == "threshold":
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        eps.setThreshold(-2.5)
    eps.setFromOptions()
    eps.solve()
    np.testing.assert_allclose(values(eps), VALUES[VALUES < -2.5])


def test_options_views_and_monitors(options, folder, comm):
    options.insertString(
        f"-x_eps_nev 3 -x_eps_smallest_real -x_eps_tol 1e-10 -x_eps_view :{folder}/view "
        f"-x_eps_error_backward :{folder}/errors -x_eps_monitor :{folder}/steps "
        f"-x_eps_converged_reason :{folder}/reason"
    )
    eps, steps = solver(EPS, aij(A)), []
    eps.setOptionsPrefix("x_")
    eps.setFromOptions()
    eps.setMonitor(lambda _, its, nconv, eig, err: steps.append(nconv))
    eps.solve()
    comm.Barrier()
    assert steps[-1] == 3 and eps.getTolerances()[0] == 1e-10
    texts = {path.name: path.read_text("utf-8") for path in folder.iterdir()}
    assert "EPS Object" in texts["view"] and "lowest: 3" in texts["view"]
    assert "backward error" in texts["errors"] and "EPS nconv=3" in texts["steps"]
    assert "converged (3 eigenpairs)" in texts["reason"]


def test_an_arbitrary_selection_finds_a_vector_again():
    mat = aij(A)
    eps, known = solver(EPS, mat), mat.createVecRight()
    eps.solve()
    wanted = eps.getEigenpair(2, known)
    eps.setArbitrarySelection(lambda value, xr, xi, other: abs(xr.dot(other)), known)
    eps.solve()
    assert eps.getEigenvalue(0) == pytest.approx(wanted) and eps.getConverged() == 4


def test_mats_of_other_layouts_and_a_vec_of_masses(comm):
    size = K.shape[0]
    uneven = size - 5 * (comm.size - 1) if comm.rank == 0 else 5
    w = partial_eigh(aij(K), aij(M, local=(uneven, uneven)), lowest=3).w
    np.testing.assert_allclose(w, box_values(16, 13)[:3])
    masses = aij(M).getDiagonal()
    true = scipy.linalg.eigvalsh(K.toarray(), np.diag(M.diagonal()))
    np.testing.assert_allclose(partial_eigh(shell(K), masses, lowest=3).w, true[:3])


def test_what_cannot_apply_says_so(options):
    eps = solver(EPS, aij(A))
    for call, message in [
        (lambda: eps.getEigenvalue(0), "not solved"),
        (lambda: eps.setDeflationSpace([]), "EPS.setDeflationSpace does not apply"),
        (lambda: eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_IMAGINARY), "choose from"),
        (lambda: options.insertString("-eps_two_sided") or eps.setFromOptions(), "remove it"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(AttributeError):
        eps.tolerance = 1e-3


def in_a_region(eps, a=1.0, b=2.0):
    eps.getRG().setType("interval")
    eps.getRG().setIntervalEndpoints(a, b, 0, 0)


def asking(name):
    return lambda eps: eps.setWhichEigenpairs(getattr(SLEPc.EPS.Which, name))


SCRIPTS = {
    "lobpcg": ([lambda eps: eps.setType("lobpcg")], ""),
    "rqcg": ([], "-eps_type rqcg"),
    "a target after an end": ([asking("SMALLEST_REAL")], "-eps_target 1.3"),
    "a target beside an end": ([], "-eps_target 1.3 -eps_smallest_real"),
    "a region": ([in_a_region], ""),
    "a region and an end": ([in_a_region, asking("SMALLEST_REAL")], ""),
    "an open region": ([lambda eps: in_a_region(eps, 1.0, 1e301), asking("SMALLEST_REAL")], ""),
    "a region and a target": ([in_a_region], "-eps_target 0.9"),
    "an interval without ALL": ([lambda eps: eps.setInterval(1.01, 1.5)], ""),
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_asks_both_classes_the_same_question(options, name):
    (steps, words), found = SCRIPTS[name], []
    options.insertString(words)
    for kind in (SLEPc.EPS, EPS):
        eps = solver(kind, aij(laplacian(60)), nev=3)
        eps.setTolerances(1e-8, 10_000)
        for step in steps:
            step(eps)
        eps.setFromOptions()
        eps.solve()
        found.append([*values(eps, 3), eps.getWhichEigenpairs()])
    np.testing.assert_allclose(*found, rtol=1e-6)


def test_blopex_finds_the_lowest_values():
    """SLEPc is seldom built with it."""
    eps = solver(EPS, aij(A))
    eps.setType("blopex")
    eps.solve()
    np.testing.assert_allclose(values(eps), VALUES[:4])


@pytest.mark.one_rank  # on several, SLEPc would need a parallel factorisation of B
@pytest.mark.parametrize("problem", [None, "GHEP", "GNHEP", "PGNHEP"])
def test_vectors_are_scaled_as_the_problem_type_says(problem):
    matrices, found = (aij(laplacian(60)), aij(sp.diags(np.linspace(2, 5, 60)))), []
    for kind in (SLEPc.EPS, EPS):
        eps, x = kind().create(), matrices[0].createVecRight()
        eps.setOperators(*matrices)
        if problem:
            eps.setProblemType(getattr(SLEPc.EPS.ProblemType, problem))
        eps.solve()
        value = eps.getEigenpair(0, x).real
        found.append([value, x.norm(), eps.getProblemType(), eps.isHermitian(), eps.isPositive()])
    np.testing.assert_allclose(*found, rtol=1e-6)
