"""The routes that factorise, and the Hermitian map, against dense LAPACK and closed forms."""

import gc
import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from studies.pencil_models import box, solid
from studies.random_large import random_case
from studies.random_problems import with_spectrum
from support import (
    assert_right,
    differences,
    quietly,
    random_sparse,
    solved,
    twisted,
    whole,
)

from cjfeast_mpi import count_interval, gallery, kernel, partial_svd, svd_interval
from cjfeast_mpi.errors import FactorFailed
from cjfeast_mpi.factors import fill, libraries, ordering, resolvent
from cjfeast_mpi.factors.libraries import Pivoting
from cjfeast_mpi.goals import Interval
from cjfeast_mpi.maps.cayley import CayleyMap
from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.edge import EdgeMap
from cjfeast_mpi.maps.hermitian import HermitianMap
from cjfeast_mpi.maps.interior import InteriorMap
from cjfeast_mpi.maps.series import apply_series, step_table
from cjfeast_mpi.operators.stored import StoredOperator
from cjfeast_mpi.parallel.one_process import ONE_PROCESS
from cjfeast_mpi.parallel.rows import RowMatrix
from cjfeast_mpi.placement.inputs import as_source
from cjfeast_mpi.plan import survey
from cjfeast_mpi.problems import refine, ritz
from cjfeast_mpi.problems.svd import Problem

LAPLACIAN = whole("gallery:laplacian2d:17")
CONVECTION = sp.csr_matrix(LAPLACIAN + 0.2 * sp.eye(289, k=1))


@pytest.fixture(params=["as is", "transposed", "complex", "as is, by MUMPS", "complex, by MUMPS"])
def solve(request):
    form, *by_mumps = request.param.split(", ")
    if by_mumps:
        request.getfixturevalue("by_mumps")

    def call(A, a, b, **options):
        A = {"as is": A, "transposed": A.T, "complex": twisted(sp.csr_matrix(A))}[form]
        result = solved(A, a, b, **{"method": "lanczos", "factor": "yes", "tol": 1e-14} | options)
        assert result.report["factored"] and result.report["solves"] > 0
        assert result.report["warnings"] == []
        return result

    return call


def route(result):
    part = result.report["plan"]["slices"][-1]
    return part["map"], part["factorisation"]


@pytest.mark.parametrize(
    ("A", "interval", "expected"),
    [
        (LAPLACIAN, (0, 0.5), ("cayley", "shifted")),
        (-LAPLACIAN, (3.0, 3.2), ("interior", "shifted")),
        (CONVECTION, (0, 0.5), ("cayley", "lu")),
        (CONVECTION, (3.0, 3.2), ("interior", "gram")),
        (whole("gallery:gradient2d:15"), (0, 0.5), ("cayley", "gram")),
        (sp.vstack([differences(700), np.ones((2, 700))]), (0, 0.04), ("cayley", "augmented")),
    ],
)
def test_cheapest_safe_factorisation(A, interval, expected):
    result = solved(A, *interval, method="lanczos", factor="yes", tol=1e-14, groups=1)
    assert route(result) == expected and len(result) > 3


def test_no_gamble_on_lu_beside_other_slices():
    """Were it to fail, the slices above would be solved twice."""
    result = solved(CONVECTION, 0, 0.5, method="lanczos", factor="yes", slices=2, groups=1)
    assert len(result.report["plan"]["slices"]) == 2 and route(result) == ("cayley", "gram")


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("z", [-0.3, 2 + 0.1j])
@pytest.mark.parametrize("form", ["shifted", "gram", "augmented", "pivoted", "lu"])
@pytest.mark.parametrize("library", ["best", "SuperLU", "SuperLU's own solves", "MUMPS"])
def test_resolvents(request, comm, monkeypatch, library, form, z, is_complex):
    if library == "MUMPS":
        request.getfixturevalue("by_mumps")
    elif library != "best":
        monkeypatch.setattr(libraries, "has_cholmod", lambda: False)
        monkeypatch.setenv("CJFEAST_KERNEL", kernel.SCIPY if "own" in library else kernel.path())
    A = random_sparse(50, 40 if form != "lu" else 50, is_complex) + 9 * sp.eye(
        50, 40 + 10 * (form == "lu")
    )
    H = (A.conj().T @ A).toarray()
    A = sp.csr_matrix((H + H.conj().T) / 2) if form == "shifted" else A
    operator = StoredOperator(as_source(A, comm))
    operator.factor_holders = 0 if library == "MUMPS" else comm.size
    inverse = resolvent.Resolvent(operator, form, z, 1, np.linalg.norm(A.toarray(), 2))
    block = operator.random_right(11, 0)
    shifted = H - (0 if form == "lu" else z) * np.eye(len(H))
    for adjoint in (False, True):
        ours = np.vstack(comm.allgather(inverse.solve(block, form != "lu", adjoint)))
        matrix = shifted.conj().T if adjoint else shifted
        np.testing.assert_allclose(matrix @ ours, np.vstack(comm.allgather(block)), atol=1e-11)
    inverse.close()
    operator.close()


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 9])
def test_triangular_solves_on_every_path(comm, monkeypatch, path, is_complex, width):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    A = random_sparse(120, 120, is_complex, per_row=9)
    factor = libraries.factorise(as_source(A, comm), Pivoting.PARTIAL)
    block = np.asfortranarray(np.random.default_rng(0).normal(size=(120, width)))
    np.testing.assert_allclose(A @ factor.solve(block), block, atol=1e-10)
    np.testing.assert_allclose(A.conj().T @ factor.solve(block, True), block, atol=1e-10)


@pytest.mark.one_rank
@pytest.mark.parametrize(
    "map",
    [
        CrossMap(2.0),
        HermitianMap(2.0, 1, -0.1),
        CayleyMap(2.0, "gram", 1, 0.0, 0, 0.3),
        CayleyMap(2.0, "shifted", 1, 0.0, 1, 0.3),
        InteriorMap(2.0, "gram", 1, 0.0, 0, 1.0, 0.2),
        InteriorMap(2.0, "shifted", 1, 0.0, 0, 1.0, 0.2),
    ],
    ids=str,
)
def test_a_maps_operator_has_minus_the_cosines_of_its_angles(comm, map):
    values = np.linspace(0, 1.9, 30)
    operator = StoredOperator(as_source(sp.diags(values), comm))
    steps = step_table(np.array([0, 0, 0, 1.0]), map.affine)
    image = apply_series(operator, map, [steps], np.ones((30, 1), order="F"))
    np.testing.assert_allclose(image[:, 0], -np.cos(3 * map.angle(values)), atol=1e-13)
    lowest, highest = map.values(*map.window(1.1, 1.3))
    assert lowest <= 1.1 + 1e-14 and highest == pytest.approx(1.3)


@pytest.mark.every_rank_count
def test_exact_zeros_beside_tiny_values(solve):
    values = [0, 0, 0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, *np.linspace(0.1, 1, 111)]
    A = with_spectrum(np.random.default_rng(0), (150, 120), values)
    assert len(solve(A, 0, 0.01)) == 9
    assert len(solve(A, 1e-12, 1e-8)) == 2


@pytest.mark.every_rank_count
def test_shift_that_hits_a_value(solve):
    A = whole("gallery:laplacian2d:12")  # has the value 4 twelve times
    assert len(solve(A, 3.99, 4.01)) == 12
    assert len(solve(A, 4 - 1e-12, 4 + 1e-12)) == 12
    assert len(solve(sp.diags(np.arange(200.0)), 0, 30)) == 31  # τ = 1


@pytest.mark.every_rank_count
def test_dense_row_or_column(solve):
    A = sp.vstack([differences(300), np.full((1, 300), 0.3)])
    solve(A, 0, 0.1)
    solve(A, 1.0, 1.05)


@pytest.mark.every_rank_count
def test_rows_scaled_over_twelve_decades(solve):
    scales = 10 ** np.random.default_rng(0).uniform(-6, 6, 289)
    A = sp.csr_matrix(sp.diags(scales) @ CONVECTION)
    s = np.linalg.svd(A.toarray(), compute_uv=False)
    assert len(solve(A, 0, (s[-12] + s[-13]) / 2)) >= 12
    assert len(solve(A, (s[104] + s[105]) / 2, (s[99] + s[100]) / 2)) == 5


@pytest.mark.every_rank_count
def test_high_multiplicity(solve):
    A = sp.block_diag([differences(9).T @ differences(9)] * 37)
    assert len(solve(A, 0, 0.2)) == 74


@pytest.mark.every_rank_count
@pytest.mark.parametrize("factor", ["yes", "no"])
@pytest.mark.parametrize("interval", [(0, 0.3), (1.0, 1.2)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_indefinite_hermitian_with_pairs(factor, interval, is_complex):
    B = twisted(differences(100)) if is_complex else differences(100)
    A = sp.bmat([[None, B], [B.conj().T, None]], format="csr")
    result = solved(A, *interval, method="lanczos", factor=factor, tol=1e-14)
    U, s, Vh = result.to_numpy()
    signs = np.einsum("ij,ji->j", U, Vh).real
    np.testing.assert_allclose(U, Vh.conj().T * np.sign(signs), atol=1e-11)
    assert abs(np.sign(signs[s > 1e-9]).sum()) == 0 < len(s)


@pytest.mark.one_rank
def test_refinement_does_not_mix_opposite_eigenvalues():
    A = sp.bmat([[None, differences(140)], [differences(140).T, None]], format="csr")
    w, X = np.linalg.eigh(A.toarray())
    V = np.asfortranarray(X[:, (abs(w) > 1.0) & (abs(w) < 1.2)])
    V[:, -1] += 3e-12 * X[:, w < -1.2][:, -1]  # too much for u = v, but not for u = Av/σ
    operator = StoredOperator(as_source(A, ONE_PROCESS))
    problem = Problem(operator, Interval(1.0, 1.2), 1e-12, 2.0, is_hermitian=True)
    triplets = ritz.hermitian(operator, V)
    assert not problem.is_solved_by(triplets)
    triplets = refine._projected(problem, triplets, 0)
    assert problem.is_solved_by(triplets)
    np.testing.assert_allclose(abs((triplets.U * triplets.V).sum(0)), 1, atol=1e-11)


@pytest.mark.parametrize("convert", [sp.csr_matrix, aslinearoperator])
@pytest.mark.parametrize(("sign", "shift", "interval"), [(1, 0, (0, 0.2)), (-1, 0, (0.3, 0.5)),
    (1, 0.25, (0, 0.2)), (1, 0.25, (2.0, 2.2))])  # fmt: skip
def test_hermitian_map_saves_products(monkeypatch, convert, sign, shift, interval):
    A = sign * (LAPLACIAN - shift * sp.eye(289))
    result = svd_interval(convert(A), *interval, method="lanczos", factor="no")
    assert_right(A, *interval, result)
    assert route(result) == ("hermitian", None)
    monkeypatch.setattr(survey, "is_hermitian", lambda _: False)
    plain = svd_interval(convert(A), *interval, method="lanczos", factor="no")
    assert result.report["matvecs"] < 0.9 * plain.report["matvecs"]


def test_one_bit_makes_a_matrix_not_hermitian():
    A = LAPLACIAN.copy()
    A.data[1] = np.nextafter(A.data[1], 0)
    assert route(solved(A, 0, 0.3, method="lanczos", factor="no")) == ("cross", None)


@pytest.mark.parametrize("method", ["augmented", "cross", "feast"])
@pytest.mark.parametrize("interval", [(0, 0.3), (1.5, 1.6)])
def test_the_papers_methods_factorise_only_when_told(method, interval):
    A = whole("gallery:gradient2d:12")
    assert solved(A, *interval, method=method, factor="yes").report["factored"]
    assert not solved(A, *interval, method=method).report["factored"]


def test_slices_groups_and_warm_start(comm, solve):
    cold = solve(CONVECTION, 0, 1.5, slices=3, groups=comm.size, tol=1e-13)
    assert [part["map"] for part in cold.report["plan"]["slices"]][::2] == ["interior", "cayley"]
    cold = solve(CONVECTION, 0, 0.8, tol=1e-12)
    warm = solve(CONVECTION, 0, 0.8, tol=1e-11, U0=cold.U, V0=cold.V)
    assert warm.report["solves"] < 0.7 * cold.report["solves"]


def test_more_copies_than_a_block_holds():
    A = sp.diags(np.concatenate([np.full(21, 0.1), np.linspace(0.9, 1, 300)]))
    assert len(solved(A, 0, 0.2, tol=1e-6, method="lanczos", factor="yes")) == 21


@pytest.mark.parametrize(("word", "shift"), [("largest", 0), ("smallest", 1)])
def test_values_that_crowd_at_an_end_get_a_shift_beside_them(comm, word, shift):
    size = 20_000
    result = partial_svd(whole(f"gallery:laplacian1d:{size}") + shift * sp.eye(size), **{word: 3})
    exact = gallery.exact_values(f"gallery:laplacian1d:{size}", 0, 5) + shift
    np.testing.assert_allclose(result.s, exact[:3] if word == "largest" else exact[-3:], atol=1e-12)
    assert result.converged and route(result)[0] == "edge"


@pytest.mark.one_rank
@pytest.mark.parametrize(("first", "last"), [(90, 200), (600, 1100)])
def test_a_wide_interval_above_a_crowd_is_not_searched_from_zero(first, last):
    values = 1 / np.arange(1.0, 8001)
    a, b = 1 / (last + 0.5), 1 / (first + 0.5)
    result = svd_interval(sp.diags(values), a, b, max_iterations=400)
    assert result.converged and result.report["plan"]["slices"][-1]["map"] == "interior"
    np.testing.assert_allclose(result.s, values[first:last], rtol=0, atol=1e-12)


@pytest.mark.one_rank
@pytest.mark.parametrize("a", [0.001, 0.005])
def test_a_null_space_far_below_a_wide_interval_is_not_computed(a):
    nullity, inside = 300, np.linspace(a, 0.02, 42)[1:-1]
    values = np.concatenate([np.zeros(nullity), inside, np.linspace(0.0202, 1, 3000)])
    A = sp.diags(values).tocsr()[::-1]
    result = svd_interval(A, a, 0.02, factor="yes", slices=1)
    assert result.converged and route(result)[0] == "interior"
    np.testing.assert_allclose(result.s, inside[::-1], rtol=0, atol=1e-12)
    assert result.report["solves"] < nullity


def test_a_crowd_at_zero_is_one_slice_with_its_whole_count():
    inside = np.concatenate([np.geomspace(1e-5, 1e-3, 250), np.linspace(0.002, 0.099, 250)])
    A = sp.diags(np.concatenate([inside, np.linspace(0.102, 1, 3000)])).tocsr()[::-1]
    result = svd_interval(A, 0, 0.1, factor="yes")
    assert result.converged
    np.testing.assert_allclose(result.s, inside[::-1], rtol=0, atol=1e-12)
    *upper, lowest = result.report["plan"]["slices"]
    assert upper and np.sum(inside < lowest["interval"][1]) < 1.5 * lowest["expected_count"]


@pytest.mark.one_rank
def test_a_review_does_not_trade_a_nearly_finished_search_for_one_from_zero():
    case = random_case(51)
    case.options["max_iterations"] = 200
    assert (result := case.solve()).converged and case.faults(result) == []


def test_a_shift_inside_the_spectrum_is_noticed(comm):
    operator = StoredOperator(as_source(differences(300).T, comm))
    with pytest.raises(FactorFailed):
        EdgeMap(1.999, "gram", -1, 0.0, 0, 1.999, is_top=True).resolvent(operator)
    operator.close()


def test_failed_factorisation_falls_back_with_a_note(monkeypatch):
    def fail(*_):
        raise FactorFailed("it met a zero pivot")

    monkeypatch.setattr(resolvent, "factorise", fail)
    with pytest.warns(UserWarning, match=r"factorisation failed \(it met a zero pivot\)"):
        assert not solved(CONVECTION, 0, 0.5, factor="yes").report["factored"]


def test_inaccurate_factors_are_noticed(monkeypatch):
    shifted = resolvent.shifted_matrix

    def spoilt(*arguments):
        matrix = shifted(*arguments)
        return type(matrix)(1.5 * matrix.local, matrix.rows, matrix.columns)

    monkeypatch.setattr(resolvent, "shifted_matrix", spoilt)
    with pytest.warns(UserWarning, match="too inaccurate"):
        assert not solved(CONVECTION, 0, 0.5, factor="yes").report["factored"]


def test_matrix_free_is_never_factorised():
    with pytest.warns(UserWarning, match="nothing was factorised"):
        result = svd_interval(aslinearoperator(CONVECTION), 0, 0.5, factor="yes")
    assert_right(CONVECTION, 0, 0.5, result)


def test_factors_that_would_not_fit_are_not_made():
    A = random_sparse(2500, 2500, per_row=5) + 4 * sp.eye(2500)
    result = quietly(A, 0, 1e-3, factor="yes", memory=3e7 / 1.0, groups=1, max_iterations=1)
    assert not result.report["factored"] and "not fit" in result.report["warnings"][0]


def test_two_long_paths(comm):
    n = 150_000 if comm.size == 1 else 30_000
    A = sp.block_diag([differences(n).T @ differences(n)] * 2, format="csr")
    result = svd_interval(A, 0, 1e-12)
    V = result.to_numpy()[2].T
    assert result.converged and result.report["factored"] and len(result) == 2
    # They span the two vectors that are constant on one path each.
    sums = np.array([V[:n].sum(0), V[n:].sum(0)]) / math.sqrt(n)
    np.testing.assert_allclose(sums.T @ sums, np.eye(2), atol=1e-6)


def test_auto_factorises_a_plane_but_not_a_solid():
    plane = partial_svd(
        sp.csr_matrix(whole("gallery:laplacian2d:70") + 0.01 * sp.eye(4900, k=1)), smallest=4
    )
    solid = partial_svd(whole("gallery:laplacian3d:24"), smallest=4)
    assert plane.report["factored"] and not solid.report["factored"]
    expected = gallery.exact_values("gallery:laplacian3d:24", 0, 1)[-4:]
    np.testing.assert_allclose(solid.s, expected, atol=1e-11)


@pytest.mark.one_rank
@pytest.mark.parametrize("name", ["laplacian1d:3000", "laplacian2d:90", "laplacian3d:16", "random"])
def test_fill_is_predicted(name):
    links = random_sparse(1500, 1500, per_row=3)
    A = abs(links + links.T) + 50 * sp.eye(1500) if name == "random" else whole(f"gallery:{name}")
    true = libraries.superlu(A, Pivoting.STATIC).L.nnz
    estimate = fill.estimate_fill(A)
    assert true / 2 < estimate.entries < 10 * true and true <= estimate.most_entries
    if counted := fill.count_fill(A, 1e9):
        assert counted.entries == pytest.approx(true, rel=0.01)


@pytest.mark.one_rank
@pytest.mark.parametrize("pivoting", [Pivoting.DEFINITE, Pivoting.STATIC])
def test_a_solid_is_dissected_and_a_surface_is_not(pivoting):
    pytest.importorskip("pymetis", reason="needs pymetis, for which Windows lacks a wheel")
    K, M = solid(11, 9, 8)
    assert ordering.dissection(box(90, 80)[0]) is None
    assert sorted(ordering.dissection(K)) == list(range(K.shape[0]))
    A = K if pivoting is Pivoting.DEFINITE else sp.csr_matrix(K - (1e8 + 1e7j) * M)
    x = np.random.default_rng(0).normal(size=(K.shape[0], 2))
    factor = libraries.factorise(RowMatrix.from_rows(ONE_PROCESS, A), pivoting)
    np.testing.assert_allclose(factor.solve(A @ x), x, atol=1e-8)
    if counted := fill.count_fill(K, 1e9):
        assert counted.entries < libraries.superlu(K, Pivoting.STATIC).L.nnz


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths()[1:])
@pytest.mark.parametrize("is_complex", [False, True])
def test_cholmods_supernodes_are_solved_with_where_they_lie(monkeypatch, path, is_complex):
    pytest.importorskip("cvxopt")
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    assert libraries.library_for(Pivoting.DEFINITE, False) == "CHOLMOD"
    rng, mesh = np.random.default_rng(0), box(9, 8, 7)[0]
    phases = sp.diags(np.exp(1j * rng.random(mesh.shape[0])) if is_complex else np.ones(336))
    A = sp.block_diag([phases @ mesh @ phases.conj(), sp.eye(5)], "csr")
    factor = libraries.factorise(RowMatrix.from_rows(ONE_PROCESS, A), Pivoting.DEFINITE)
    gc.collect()
    libraries.factorise(RowMatrix.from_rows(ONE_PROCESS, 2 * A), Pivoting.DEFINITE)
    for width in (1, 3, 9):
        x = rng.normal(size=(A.shape[0], width))
        np.testing.assert_allclose(factor.solve(A @ x), x, atol=1e-12)


@pytest.mark.one_rank
def test_the_unknowns_of_a_node_are_eliminated_together():
    pytest.importorskip("pymetis", reason="needs pymetis, for which Windows lacks a wheel")
    assert (np.diff(ordering.dissection(solid(11, 9, 8)[0]).reshape(-1, 3)) == 1).all()
    assert (np.diff(ordering.dissection(box(19, 19, 19)[0]).reshape(-1, 3)) != 1).any()


def test_fill_knows_the_diameter_of_a_grid():
    assert fill.estimate_fill(whole("gallery:laplacian2d:40")).diameter == 2 * 40 - 1


@pytest.mark.parametrize(
    ("name", "a", "b"),
    [("laplacian2d:60", 0, 0.1), ("gradient2d:60", 1, 1.3), ("ring:3000", 0.5, 3)],
)
def test_count_by_pivots(comm, name, a, b):
    estimate, error = count_interval(whole(f"gallery:{name}"), a, b)
    inner, outer = (
        len(gallery.exact_values(f"gallery:{name}", a + e * a, b - e)) for e in (1e-4, -1e-4)
    )
    assert inner <= estimate - error <= estimate + error <= outer


@pytest.mark.one_rank
def test_a_solve_frees_its_operator_without_the_cycle_collector():
    def operators():
        return sum(type(x) is StoredOperator for x in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = operators()
        assert partial_svd(differences(2000), smallest=5).report["factored"]
        assert operators() == before
    finally:
        gc.enable()
