"""Ordinary slepc4py scripts, which have no interval, on SLEPc's class and on ours."""

import copy
import re
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from slepc4py import SLEPc
from support import run
from test_slepc import VALUES, A, aij

from cjfeast_mpi import SVD, InputError

HAS_THRESHOLD = hasattr(SLEPc.SVD, "setThreshold")
BOTH = SLEPc.SVD, SVD


@pytest.fixture
def database():
    yield PETSc.Options("u_svd_")
    for key in list(PETSc.Options().getAll()):
        if key.startswith("u_svd_"):
            del PETSc.Options()[key]


def created(kind, matrix=A):
    svd = kind().create()
    svd.setOptionsPrefix("u_")
    svd.setOperator(aij(matrix))
    return svd


def values(svd, count=None):
    return [svd.getSingularTriplet(i) for i in range(count or svd.getConverged())]


def test_largest_by_a_named_solver_and_its_printed_figures():
    lauchli = sp.vstack([np.ones((1, 30)), 1e-6 * sp.eye(30)])
    for kind in BOTH:
        svd = created(kind, lauchli)
        svd.setType(svd.Type.TRLANCZOS)
        svd.setFromOptions()
        svd.solve()
        (nsv, ncv, mpd), (tol, most) = svd.getDimensions(), svd.getTolerances()
        assert "%d %d %d %d %s %.4g" % (nsv, ncv, mpd, most, svd.getType(), tol)  # noqa: UP031
        assert nsv == 1 <= ncv and svd.getIterationNumber() >= 1
        assert svd.getValue(0) == pytest.approx(30**0.5) and svd.computeError(0) < 1e-8


def test_condition_number_from_two_solves():
    grcar = sp.diags([-1.0, 1, 1, 1, 1], [-1, 0, 1, 2, 3], shape=(30, 30))
    for kind in BOTH:
        svd, ends = created(kind, grcar), []
        svd.setDimensions(1)
        for which in (svd.Which.LARGEST, svd.Which.SMALLEST):
            svd.setWhichSingularTriplets(which)
            svd.solve()
            ends.append(svd.getValue(0))
        assert ends[0] / ends[1] == pytest.approx(np.linalg.cond(grcar.toarray()))


@pytest.mark.parametrize("end", ["largest", "smallest"])
def test_options_and_order(database, end):
    for name, value in {end: None, "nsv": 4, "ncv": 40, "tol": 1e-9, "type": "cross"}.items():
        database[name] = value
    for kind in BOTH:
        svd = created(kind)
        svd.setFromOptions()
        svd.solve()
        np.testing.assert_allclose(
            values(svd, 4), (VALUES if end == "largest" else VALUES[::-1])[:4]
        )
        assert max(svd.computeError(i) for i in range(4)) < 1e-9 or kind is not SVD


@pytest.mark.parametrize("nsv", [None, 3, 30])
@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("smallest", [False, True])
def test_thresholds(database, smallest, relative, nsv):
    ordered = VALUES[::-1] if smallest else VALUES
    threshold = (ordered[6] + ordered[7]) / 2 / (VALUES[0] if relative else 1)
    database[f"threshold_{'relative' if relative else 'absolute'}"] = threshold
    database["smallest" if smallest else "largest"] = None
    count = min(nsv or 7, 7)
    # SLEPc has no relative threshold for the smallest, and may return more than was asked.
    for kind in BOTH if HAS_THRESHOLD and not (smallest and relative) else [SVD]:
        svd = created(kind)
        svd.setFromOptions()
        svd.setDimensions(nsv)
        svd.solve()
        np.testing.assert_allclose(values(svd, None if kind is SVD else count), ordered[:count])


def test_the_norm_test_is_relative_to_the_infinity_norm():
    column = sp.csr_matrix(np.ones((400, 1)))  # whose 2-norm is 20 times its infinity norm
    svd = created(SVD, sp.hstack([column, sp.eye(400, 30) / 100], "csr"))
    svd.setConvergenceTest(SVD.Conv.NORM)
    svd.setTolerances(1e-9)
    svd.solve()
    assert svd.result.report["tol"] == pytest.approx(1e-9 * 1.01 / 20, rel=0.02)


def test_relative_tolerance_holds_for_small_values():
    svd = created(SVD, sp.diags(0.5 ** np.arange(900.0)))
    svd.setDimensions(18, mpd=40)
    svd.setTolerances(1e-7)
    svd.solve()
    assert svd.getConverged() == 18 and svd.computeError(17) < 1e-7


@pytest.mark.parametrize("kind", BOTH)
def test_properties(kind):
    svd = created(kind)
    svd.max_it = 77
    assert svd.getTolerances()[1] == svd.max_it == 77
    svd.tol, svd.prefix, svd.name = 1e-10, "mine_", "first"
    assert svd.getTolerances()[0] == svd.tol == 1e-10
    assert (svd.getOptionsPrefix(), svd.getName(), svd.klass) == ("mine_", "first", "SVD")
    assert svd.comm.size == PETSc.COMM_WORLD.size
    svd.setProblemType(svd.ProblemType.STANDARD)
    assert svd.getProblemType() == svd.ProblemType.STANDARD and not svd.isGeneralized()
    with pytest.raises(AttributeError):
        svd.tolerance = 1e-3
    if hasattr(PETSc, "CURRENT"):
        svd.setTolerances(PETSc.CURRENT, PETSc.UNLIMITED)
        assert svd.tol == 1e-10 and svd.max_it != 77


@pytest.mark.one_rank
def test_every_member_of_slepcs_class_works_or_says_why_not():
    svd = created(SVD)
    for name in (name for name in dir(SLEPc.SVD) if name[0] != "_" and not hasattr(SVD, name)):
        with pytest.raises(InputError, match=f"SVD.{name} does not apply, as"):
            getattr(svd, name)()
        with pytest.raises(InputError, match=name):
            setattr(svd, name, 1)


def test_viewers_append_and_monitors_write_files(database, folder, on_root):
    on_root(lambda: (folder / "log").write_text("earlier\n"))
    database["converged_reason"] = f":{folder}/log::append"
    database["monitor"], database["view_values"] = f":{folder}/steps", f"ascii:{folder}/values"
    svd = created(SVD)
    svd.setType("lanczos")
    svd.setFromOptions()
    svd.solve()
    first, second = on_root(lambda: (folder / "log").read_text("utf-8")).splitlines()
    assert first == "earlier" and "CONVERGED_TOL" in second
    assert (folder / "steps").read_text("utf-8").count("SVD nconv=") > 1
    assert f"{VALUES[0]:.5f}" in (folder / "values").read_text("utf-8")


def slepc_options():
    """Those that the installed SLEPc's own -help lists, for each of its solvers."""
    script = """
import petsc4py
petsc4py.init(["-help"])
from slepc4py import SLEPc
for kind in ("cross", "cyclic", "lanczos", "trlanczos", "randomized"):
    svd = SLEPc.SVD().create()
    svd.setType(kind)
    svd.setFromOptions()
"""
    return sorted(
        set(re.findall(r"^ +-svd_(\w+)", run([sys.executable, "-c", script]).stdout, re.M))
    )


def settings_of(svd):
    return {name: value for name, value in vars(svd).items() if name not in ("_operator", "_order")}


@pytest.mark.one_rank
def test_every_option_of_slepcs_class_acts_or_is_refused(database):
    given = {"type": "lanczos", "tol": 1e-5, "threshold_absolute": 0.5, "threshold_relative": 0.5}
    given |= dict.fromkeys(("max_it", "nsv", "ncv", "mpd"), 7)
    defaults = {"largest", "conv_rel", "standard", "stop_basic", "monitor_cancel"}
    names = slepc_options()
    assert len(names) > 25
    for name in names:
        database[name], svd = given.get(name), created(SVD)
        before = copy.deepcopy({k: v for k, v in settings_of(svd).items() if k != "_comm"})
        try:
            svd.setFromOptions()
            assert name in defaults or any(settings_of(svd)[k] != v for k, v in before.items()), (
                name
            )
        except InputError as error:
            assert f"svd_{name}" in str(error)
        del database[name]


@pytest.mark.parametrize("kind", BOTH)
def test_shell_matrix_with_a_start_a_monitor_and_its_vectors(kind):
    mat, calls = aij(A), []

    class Products:
        def mult(self, _, x, y):
            mat.mult(x, y)

        def multTranspose(self, _, y, x):
            mat.multTranspose(y, x)

        def multHermitian(self, _, y, x):
            mat.multHermitian(y, x)

    shell = PETSc.Mat().createPython(mat.getSizes(), Products())
    shell.setUp()
    svd, (v, u) = kind().create(), mat.createVecs()
    v.setRandom()
    svd.setOperator(shell)
    svd.setDimensions(3)
    (getattr(svd, "setInitialSpace", None) or svd.setInitialSpaces)([v], [])
    svd.setMonitor(lambda *arguments: calls.append(arguments[1]))
    svd.solve()
    assert calls and svd.getConvergedReason() == svd.ConvergedReason.CONVERGED_TOL
    for i in range(3):
        sigma, image = svd.getSingularTriplet(i, u, v), u.duplicate()
        mat.mult(v, image)
        assert sigma == pytest.approx(VALUES[i]) and (image - sigma * u).norm() < 1e-7
