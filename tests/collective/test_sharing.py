"""How ranks share a solve: by rows, slices or columns, by MUMPS, or not at all."""

from collections import Counter
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from studies.models import convection, gradient, jacobian, laplacian, ratings, table
from support import NO_OTHER_RANK, dense, needs_petsc, random_sparse

from cjfeast_mpi import InputError, LocalRows, kernel, partial_svd, svd_interval, svds
from cjfeast_mpi.factors import libraries, subtrees
from cjfeast_mpi.factors.resolvent import Resolvent
from cjfeast_mpi.goals import Interval
from cjfeast_mpi.kernel.triangles import UpperTriangle
from cjfeast_mpi.krylov import search
from cjfeast_mpi.methods import filtered
from cjfeast_mpi.parallel.layout import Layout
from cjfeast_mpi.placement.inputs import as_source
from cjfeast_mpi.plan import choose, cost, sharing, slicing
from cjfeast_mpi.run import scope


def assert_triplets(A, result, expected, center=False):
    B = dense(A) - center * dense(A).mean(0)
    (U, s, Vh), norm = result.to_numpy(), result.report["norm"]
    assert result.converged
    np.testing.assert_allclose(s, expected, rtol=0, atol=2e-12 * norm)
    for residuals in (B @ Vh.conj().T - U * s, U.conj().T @ B - s[:, None] * Vh):
        assert abs(residuals).max() < 2e-12 * norm
    for X in (U, Vh.T):
        assert abs(X.conj().T @ X - np.eye(len(s))).max() < 1e-12


def values_of(A, center=False):
    return np.linalg.svd(dense(A) - center * dense(A).mean(0), compute_uv=False)


def nearest(values, count, target):
    return np.sort(values[np.argsort(abs(values - target))[:count]])[::-1]


@pytest.fixture
def without_mumps(monkeypatch):
    monkeypatch.setattr(sharing, "has_parallel_solver", lambda: False)


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("build", "question", "form"),
    [
        (lambda: laplacian(30, 26), {"smallest": 8}, "shifted"),
        (lambda: convection(30, 26), {"smallest": 8}, "lu"),
        (lambda: gradient(30, 26), {"smallest": 8}, "gram"),
        (lambda: jacobian(30, 26), {"smallest": 8}, "lu"),
        (lambda: convection(30, 26), {"nearest": 8, "target": 3.0}, "gram"),
        (lambda: convection(30, 26) * (1 + 1j), {"smallest": 70}, "lu"),
    ],
)
def test_every_factorisation_is_open_to_any_rank_count(comm, without_mumps, build, question, form):
    A = build()
    result = partial_svd(A, **question, method="lanczos", factor="yes")
    count = question.get("smallest") or question["nearest"]
    assert_triplets(A, result, nearest(values_of(A), count, question.get("target", 0.0)))
    plan = result.report["plan"]
    assert result.report["factored"] and plan["slices"][0]["factorisation"] == form
    if comm.size > 1 and ("target" in question or A.dtype.kind == "c"):
        assert plan["sharing"] == "columns"


@pytest.mark.parametrize("holders", [1, 2, 3])
@pytest.mark.parametrize("width", [0, 1, 5])
@pytest.mark.parametrize("is_complex", [False, True])
def test_columns_are_dealt_to_the_holders(comm, holders, width, is_complex):
    A = random_sparse(40, 40, is_complex) + 9 * sp.eye(40)
    source, block = as_source(A, comm), np.random.default_rng(0).normal(size=(40, width))
    factor = libraries.factorise(source, libraries.Pivoting.PARTIAL, min(holders, comm.size))
    for adjoint, matrix in ((False, A), (True, A.conj().T)):
        own = factor.solve(np.asfortranarray(block[source.rows.start : source.rows.stop]), adjoint)
        np.testing.assert_allclose(matrix @ np.vstack(comm.allgather(own)), block, atol=1e-12)


def definite(kind):
    if kind == "full":  # its tree is one chain
        return sp.csr_matrix(np.ones((30, 30)) + np.eye(30))
    if kind == "forest":
        return sp.block_diag([laplacian(9, 7), sp.eye(5), laplacian(12, 11)], "csr")
    phases = sp.diags(np.exp(1j * np.arange(780.0)) if kind == "complex" else np.ones(780))
    return sp.csr_matrix(phases @ laplacian(30, 26) @ phases.conj())


@pytest.mark.every_rank_count
@pytest.mark.parametrize("holders", [2, 3])
@pytest.mark.parametrize("kind", ["grid", "complex", "forest", "full"])
@pytest.mark.parametrize("library", ["best", "SuperLU"])
def test_holders_of_a_cholesky_factor_share_its_subtrees(comm, monkeypatch, holders, kind, library):
    if library == "SuperLU":
        monkeypatch.setattr(libraries, "has_cholmod", lambda: False)
    source = as_source(A := definite(kind), comm)
    factor = libraries.factorise(source, libraries.Pivoting.DEFINITE, min(holders, comm.size))
    can_share = comm.size > 1 and kernel.path() != kernel.SCIPY and kind != "full"
    assert isinstance(factor, subtrees.SubtreeFactor) == can_share
    for width in (0, 1, 11, 3):
        block = np.random.default_rng(width).normal(size=(A.shape[0], width))
        own = factor.solve(np.asfortranarray(block[source.rows.start : source.rows.stop]))
        np.testing.assert_allclose(A @ np.vstack(comm.allgather(own)), block, atol=1e-12)


def test_a_subtree_goes_to_the_holder_that_has_most_of_its_rows(comm):
    if comm.size != 2 or kernel.path() == kernel.SCIPY:
        pytest.skip("needs two ranks and the kernel")
    for sides in ((30, 90), (90, 30), (20, 70)):
        source = as_source(laplacian(*sides), comm)
        factor = libraries.factorise(source, libraries.Pivoting.DEFINITE, 2)
        owners = subtrees._owners_of_rows(factor.factor, factor.owners)
        homes = source.rows.owners(np.arange(len(owners)))
        assert (owners == homes).sum() >= (owners == 1 - homes).sum()


@pytest.mark.one_rank
@pytest.mark.skipif(kernel.path() == kernel.SCIPY, reason="needs the compiled kernel")
@pytest.mark.parametrize("crosses", [False, True])
def test_subtrees_are_shared_only_if_no_row_meets_another_subtree(crosses):
    """Two chains of 20 rows, under the last row."""
    upper = sp.lil_matrix(np.eye(41) + np.eye(41, k=1))
    upper[19, 20], upper[19, 40], upper[3, 25] = 0, 1, crosses
    owners = subtrees.owners_of(UpperTriangle.of_rows(sp.csr_array(upper), kernel.path()), 2)
    if crosses:
        assert owners is None
    else:
        assert owners.tolist() == [0] * 20 + [1] * 20 + [subtrees.TRUNK]


@needs_petsc
@pytest.mark.parametrize("question", [{"smallest": 6}, {"nearest": 6, "target": 1.3}])
def test_factors_that_do_not_fit_a_rank_go_to_mumps(by_mumps, question):
    A = gradient(30, 26)
    result = partial_svd(A, **question, method="lanczos", factor="yes")
    assert result.report["plan"]["sharing"] == "MUMPS"
    assert_triplets(A, result, nearest(values_of(A), 6, question.get("target", 0.0)))


@pytest.mark.may_idle
@pytest.mark.parametrize("build", [lambda: ratings(1500, 900, 9000), lambda: gradient(40, 30)])
def test_a_small_job_leaves_ranks_idle_and_says_why(comm, monkeypatch, build):
    monkeypatch.setattr(cost, "_SHARED_STEP_OVERHEAD", 0.01)
    A, heard = build(), []
    result = partial_svd(A, largest=4)
    assert_triplets(A, result, values_of(A)[:4])
    plan = result.report["plan"]
    assert plan["sharing"] == ("idle" if comm.size > 1 else None)
    if comm.size > 1:
        assert f"leaving {comm.size - 1} of {comm.size} ranks idle" in plan["sharing_reason"]
        assert "sharing out the rows would take" in plan["sharing_reason"]
    assert partial_svd(A, largest=4, method="lanczos", monitor=heard.append).converged and heard


@pytest.mark.may_idle
@pytest.mark.parametrize(("least_gain", "way"), [(0.0, "rows"), (0.99, "idle")])
def test_ranks_stay_idle_for_too_small_a_gain(comm, monkeypatch, least_gain, way):
    monkeypatch.setattr(cost, "_SHARED_STEP_OVERHEAD", 0.0)
    monkeypatch.setattr(cost, "LATENCY", 0.0)
    monkeypatch.setattr(slicing, "_LEAST_GAIN", least_gain)
    plan = partial_svd(ratings(1500, 900, 9000), largest=4).report["plan"]
    assert plan["sharing"] == (way if comm.size > 1 else None)
    assert ("too small a gain" in plan["sharing_reason"]) == (plan["sharing"] == "idle")


@pytest.mark.parametrize("factor", ["yes", "no"])
@pytest.mark.parametrize("question", [{"smallest": 150}, {"nearest": 131, "target": 1.7}])
@pytest.mark.parametrize("falls_short", [False, True])
def test_counts_are_sliced(comm, monkeypatch, factor, question, falls_short):
    """A square grid has double values everywhere, so some lie on the seams."""
    if falls_short:
        monkeypatch.setattr(
            choose, "covering", lambda *_: Interval(*[(0, 0.9), (1.65, 1.76)]["target" in question])
        )
    A, count = gradient(36, 36), question.get("smallest") or question["nearest"]
    result = partial_svd(A, **question, method="lanczos", factor=factor, slices=3, groups=comm.size)
    assert_triplets(A, result, nearest(values_of(A), count, question.get("target", 0.0)))
    assert len(result.report["plan"]["slices"]) == (1 if falls_short else 3)
    assert result.report["completeness"]["miss_probability"] <= 1e-10
    ranked = np.sort(abs(values_of(A) - question.get("target", 0.0)))
    assert result.tied == (ranked[count] - ranked[count - 1] < 1e-12)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("kind", ["short", "long", "dense", "complex"])
def test_largest_values_of_tables(comm, monkeypatch, center, is_wide, kind):
    if comm.size > 1:
        from cjfeast_mpi.placement import balance

        monkeypatch.setattr(balance, "_ENTRIES_PER_WHOLE_COLUMN", 1 if kind == "short" else 1e9)
        monkeypatch.setattr(balance, "partitioner", None)  # so that it cannot be called
    A = ratings(1200, 400, 12_000) if kind in ("short", "long") else table(700, 300)
    A = A + 1j * table(700, 300, 1) if kind == "complex" else A
    A = A.T if is_wide else A
    result = partial_svd(A, largest=5, center=center, method="lanczos")
    assert_triplets(A, result, values_of(A, center)[:5], center)


@needs_petsc
@pytest.mark.parametrize("shape", [(500, 200), (200, 500), (2, 40)])
def test_a_dense_mat_is_read_where_it_lies(comm, shape):
    from cjfeast_mpi.petsc.mats import dense_mat

    A, rows = table(*shape), Layout.even(comm, shape[0])
    mat = dense_mat(np.asfortranarray(A[rows.start : rows.stop]), rows)
    assert_triplets(A, partial_svd(mat, largest=1, center=True), values_of(A, True)[:1], True)
    np.testing.assert_array_equal(mat.getDenseArray(), A[rows.start : rows.stop])
    mat.destroy()


@needs_petsc
@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("build", "options", "most"),
    [
        (lambda: ratings(3000, 300, 90_000), {"largest": 8}, 1),
        (lambda: ratings(3000, 300, 90_000), {"largest": 8, "center": True}, 1),
        (lambda: table(900, 500), {"largest": 8, "center": True}, 1),
        (lambda: ratings(3000, 1500, 20_000), {"largest": 8}, 2),
        (lambda: ratings(1500, 3000, 20_000), {"largest": 8, "center": True}, 2),
        (lambda: gradient(50, 40), {"smallest": 8, "factor": "no"}, 2),
        (lambda: gradient(50, 40), {"smallest": 8, "factor": "yes"}, 2),
    ],
)
def test_reductions_in_a_step(comm, monkeypatch, build, options, most):
    """From one product with H to the next, where no test of convergence falls between them."""
    if comm.size == 1:
        pytest.skip(NO_OTHER_RANK)
    from cjfeast_mpi.petsc.scatter import GhostScatter

    calls, steps, make_scatter = Counter(), [], GhostScatter.__init__

    class Counting:
        def __getattr__(self, name):
            calls[name] += 1
            return getattr(comm, name)

    def scatter_without_counting(self, layout, *rest):
        make_scatter(self, Layout(comm, layout.bounds), *rest)

    def noting(function, name):
        def noted(*arguments):
            if name == "apply":
                steps.append(calls.copy())
                calls.clear()
            calls[name] += 1
            return function(*arguments)

        return noted

    monkeypatch.setattr(filtered._Rule, "apply", noting(filtered._Rule.apply, "apply"))
    monkeypatch.setattr(search, "tested", noting(search.tested, "tested"))
    monkeypatch.setattr(scope, "duplicate", lambda _: nullcontext(Counting()))
    monkeypatch.setattr(GhostScatter, "__init__", scatter_without_counting)
    assert partial_svd(build(), **options, method="lanczos").converged
    plain = [step for step in steps[2:] if not step["tested"]]
    sums = [sum(n for name, n in x.items() if "reduce" in name.lower()) for x in plain]
    # Under a solve, an early block all but loses rank and takes a third pass.
    assert len(plain) >= 3 and min(sums) > 0 and sums[0] <= most + (options.get("factor") == "yes")
    assert max(sums[1:]) <= most
    assert not any(x["allgather"] or x["Barrier"] for x in plain)


def own_part(comm, A):
    """Uneven shares, of which the second rank's is empty if there are three."""
    bounds = np.array([[0, 1], [0, 0.7, 1], [0, 0.4, 0.4, 1]][comm.size - 1]) * A.shape[0]
    return slice(*bounds[comm.rank : comm.rank + 2].astype(int))


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_matrix, sp.coo_array])
@pytest.mark.parametrize("shape", [(400, 150), (150, 400)])
@pytest.mark.parametrize("question", [{"largest": 4, "center": True}, {"smallest": 3}])
def test_each_rank_passes_its_rows_and_gets_its_rows_of_u(comm, form, shape, question):
    A, center = table(*shape), "center" in question
    own = own_part(comm, A)
    result = partial_svd(LocalRows(form(A[own])), **question, method="lanczos")
    assert_triplets(A, result, values_of(A, center)[:4] if center else values_of(A)[-3:], center)
    (U, _, Vh), (whole_U, _, whole_Vh) = result.to_numpy(local_rows=True), result.to_numpy()
    np.testing.assert_array_equal(U, whole_U[own])
    np.testing.assert_array_equal(Vh, whole_Vh)


def test_local_rows_in_the_other_front_functions(comm):
    A = table(90, 30, dtype=np.float32)
    own, values = own_part(comm, A), values_of(A.astype(float))
    u, s, vt = svds(LocalRows(A[own]), k=3, v0=np.ones(30))
    assert u.dtype == np.float32
    np.testing.assert_allclose(A[own] @ vt.T, u * s, atol=1e-3)
    np.testing.assert_allclose(svd_interval(LocalRows(A[own]), 0, 1e9).s, values, atol=1e-10)


@pytest.mark.every_rank_count
@pytest.mark.parametrize("question", [{"largest": 1}, {"smallest": 1}])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda A: A[:, 1:], "rank 0 has 6 dense columns of float64, and rank . has 5 dense"),
        (lambda A: A.astype(complex), "has 6 dense columns of complex128"),
        (sp.csr_matrix, "has 6 sparse columns"),
        (lambda A: A[0], "two-dimensional"),
        (lambda A: A * np.nan, "NaN or Inf, first at row"),
    ],
)
def test_rows_that_do_not_agree_are_refused_on_every_rank(comm, question, spoil, words):
    if comm.size == 1 and "has" in words:
        pytest.skip(NO_OTHER_RANK)
    rows = np.ones((4, 6))
    with pytest.raises(InputError, match=words):
        partial_svd(LocalRows(spoil(rows) if comm.rank == comm.size - 1 else rows), **question)


@needs_petsc
@pytest.mark.parametrize("is_hermitian", [False, True])
def test_the_partitioner_runs_once_a_plan_shows_that_it_pays(comm, monkeypatch, is_hermitian):
    from cjfeast_mpi.placement import balance

    if comm.size == 1 or not balance.partitioner():
        pytest.skip("needs a graph partitioner and several ranks")
    order, calls, parts_of = np.random.default_rng(0).permutation(900), [], balance.parts_of
    A = laplacian(30, 30)[order][:, order] if is_hermitian else gradient(30, 30)[:, order]
    monkeypatch.setattr(balance, "parts_of", lambda graph: calls.append(1) or parts_of(graph))
    # The fifth value is double, so a warm start from five vectors would leave one to find.
    options = {"smallest": 4, "method": "lanczos", "factor": "no"}
    first = partial_svd(A, **options)
    assert not calls
    monkeypatch.setattr(cost.Costs, "partitioning", lambda *_: 0.0)
    second = partial_svd(A, **options, V0=first.to_numpy()[2].T)
    assert len(calls) == 1 and second.report["iterations"] < first.report["iterations"]
    assert_triplets(A, second, values_of(A)[-4:])


def test_mixed_units_get_fine_solves_from_the_first_step(monkeypatch):
    A, refinements, solve = jacobian(30, 26)[:-1], [], Resolvent.solve  # not square, so no LU

    def noted(self, block, count=0, adjoint=False):
        refinements.append(count)
        return solve(self, block, count, adjoint)

    monkeypatch.setattr(Resolvent, "solve", noted)
    result = partial_svd(A, smallest=8, factor="yes")
    exact = np.linalg.svd(A.toarray(), compute_uv=False)
    np.testing.assert_allclose(result.s, exact[-8:], rtol=0, atol=1e-12 * exact[0])
    assert result.converged and refinements[0] > 0
