"""`partial_eigh` and `eigh_interval`, against dense LAPACK and closed forms."""

import math
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.io import mmread
from scipy.sparse.linalg import LinearOperator
from studies import random_pencils
from studies.models import grid_values, laplacian, opaque
from studies.pencil_models import box, box_values, disordered, solid, spin_chain
from studies.random_pencils import Case

from cjfeast_mpi import (
    InputError,
    LocalRows,
    eigh_interval,
    load_result,
    partial_eigh,
    partial_svd,
)
from cjfeast_mpi.methods import lanczos
from cjfeast_mpi.operators.ends import Ends
from cjfeast_mpi.operators.stored import StoredOperator
from cjfeast_mpi.parallel.layout import Layout
from cjfeast_mpi.parallel.rows import RowMatrix
from cjfeast_mpi.pencils import assembly, framing, inputs
from cjfeast_mpi.run.scope import working_on

K, M = box(36, 30)
VALUES = box_values(36, 30)
ROUTES = pytest.mark.parametrize("factor", ["yes", "no"])


def truth(A, M=None):
    return scipy.linalg.eigvalsh(A.toarray(), None if M is None else M.toarray())


def checked(A, M, values, question, factor="auto", forms=("stored", "stored"), options=(), **more):
    options = {"method": "lanczos", "factor": factor, **dict(options)}
    case = Case(A, M, values, [], question=question, options=options, forms=forms, **more)
    result = case.solve()
    assert result.converged and case.faults(result) == []
    assert result.report["completeness"]["miss_probability"] < 1e-10
    return result


QUESTIONS = [
    {"lowest": 7},
    {"highest": 5},
    {"largest": 4},
    {"nearest": 6, "target": 150.0},
    {"interval": (-math.inf, 12.0)},
    {"interval": (90.0, 110.0)},
    {"interval": (2100.0, math.inf)},
]


@ROUTES
@pytest.mark.parametrize("question", QUESTIONS, ids=str)
def test_every_question_of_a_pencil(question, factor):
    result = checked(K, M, VALUES, question, factor)
    assert len(result) and (factor == "yes" or not result.report["factored"])


@ROUTES
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "question",
    [{"lowest": 6}, {"highest": 6}, {"largest": 7}, {"nearest": 8, "target": -0.3},
     {"interval": (-0.2, 0.1)}, {"interval": (-math.inf, -4.0)}],
    ids=str,
)  # fmt: skip
def test_an_indefinite_matrix_keeps_its_signs(question, is_complex, factor):
    H = disordered(26, 24)[0]
    phases = sp.diags(np.exp(1j * np.arange(624.0) ** 2)) if is_complex else sp.eye(624)
    checked(sp.csr_matrix(phases @ H @ phases.conj()), None, truth(H), question, factor)


@pytest.mark.parametrize(
    "forms", [("matrix-free", "stored"), ("stored", "matrix-free"), ("matrix-free",) * 2]
)
def test_matrix_free(monkeypatch, forms):
    monkeypatch.setattr(assembly, "assembled", lambda *_: None)
    assert not checked(K, M, VALUES, {"lowest": 3}, forms=forms).report["factored"]


def test_an_operator_needs_no_transpose():
    A = laplacian(40, 30)
    operator = sp.linalg.LinearOperator(A.shape, A.dot, dtype=float)
    np.testing.assert_allclose(partial_eigh(operator, lowest=3).w, truth(A)[:3], atol=1e-11)


@ROUTES
def test_a_lumped_mass_is_scaled_in(factor):
    masses = sp.diags(np.random.default_rng(0).uniform(0.5, 2, K.shape[0]), format="csr")
    result = checked(K, masses, truth(K, masses), {"lowest": 5}, factor, ("stored", "vector"))
    assert factor == "yes" or result.report["solves"] == 0


def test_an_isolated_end_is_searched_directly_and_has_all_copies():
    H = spin_chain(10)[0]
    result = checked(H, None, truth(H), {"lowest": 11})
    assert result.report["plan"]["slices"][0]["map"] == "hermitian"
    assert np.ptp(result.w[1:4]) < 1e-11 and np.ptp(result.w[5:11]) < 1e-11


@pytest.mark.parametrize("count", [5, 6])
def test_largest_separates_a_value_from_its_negative(count):
    A = sp.kron(sp.eye(6), laplacian(150) - 2 * sp.eye(150), "csr")
    result = checked(A, None, np.repeat(truth(A[:150, :150]), 6), {"largest": count})
    assert result.tied


def test_largest_of_a_nearly_semidefinite_matrix_looks_at_both_ends():
    A = sp.block_diag([laplacian(30, 25), [[-7.9]]], "csr")
    assert checked(A, None, truth(A), {"largest": 9}).w[0] == pytest.approx(-7.9)


@ROUTES
def test_free_body_has_six_zero_modes(factor):
    A, mass = solid(7, 4, 3, is_clamped=False)
    w = checked(A, mass, truth(A, mass), {"lowest": 10}, factor).w
    assert abs(w[:6]).max() < 1e-11 * w[6]


@ROUTES
def test_multiple_modes_of_a_cube(factor):
    result = checked(*box(10, 10, 10), box_values(10, 10, 10), {"lowest": 17}, factor)
    assert np.ptp(result.w[11:]) < 1e-9 and not result.tied
    assert checked(*box(10, 10, 10), box_values(10, 10, 10), {"lowest": 13}, factor).tied


def massless():
    kept = np.arange(K.shape[0]) % 3 != 0
    condensed = K[kept][:, kept] - K[kept][:, ~kept] @ sp.linalg.spsolve(
        K[~kept][:, ~kept].tocsc(), K[~kept][:, kept].tocsc()
    )
    return sp.csr_matrix(sp.diags(1.0 * kept) @ M @ sp.diags(1.0 * kept)), truth(
        condensed, M[kept][:, kept]
    )


@pytest.mark.parametrize(
    ("question", "factor"),
    [({"lowest": 6}, "yes"), ({"lowest": 6}, "no"), ({"highest": 4}, "auto"),
     ({"largest": 3}, "auto"), ({"nearest": 5, "target": 70.0}, "yes"),
     ({"nearest": 3, "target": 1e7}, "auto"), ({"interval": (1300.0, math.inf)}, "auto")],
    ids=str,
)  # fmt: skip
def test_massless_unknowns(question, factor):
    result = checked(K, *massless(), question, factor)
    assert len(result) and result.report["solves"] < K.shape[0] / 3  # the infinite ones are spared


@ROUTES
@pytest.mark.parametrize("kind", ["penalty", "identity row and column", "identity row"])
def test_fixed_boundary_rows(kind, factor):
    A, mass = box(26, 22, is_fixed=False)
    inside = np.pad(np.ones((25, 21)), 1).ravel()
    keep, fixed = sp.diags(inside), sp.diags(1 - inside)
    if kind == "penalty":
        A = A + 1e30 * fixed
    else:
        right = keep if "column" in kind else sp.eye(len(inside))
        A, mass = keep @ A @ right + fixed, keep @ mass @ right
    pencil = sp.csr_matrix(A), sp.csr_matrix(mass)
    result = checked(
        *pencil, box_values(26, 22), {"lowest": 5}, factor, has_penalties=kind == "penalty"
    )
    np.testing.assert_allclose(result.w, box_values(26, 22)[:5], rtol=1e-12)


@pytest.mark.parametrize("count", [7, 9, 12])
def test_penalties_on_most_unknowns_cost_no_accuracy(count):
    A, mass = box(13, 13)
    held = sp.eye(2 * A.shape[0])
    pencil = sp.block_diag([A, 1e30 * held], "csr"), sp.block_diag([mass, mass[0, 0] * held], "csr")
    for tol in (1e-8, 1e-10, 1e-12):
        result = partial_eigh(*pencil, lowest=count, method="lanczos", factor="yes", tol=tol)
        w, X = result.to_numpy()
        free = X[: A.shape[0]]
        errors = np.linalg.norm(A @ free - mass @ free * w, axis=0) / np.linalg.norm(free, axis=0)
        assert result.converged and errors.max() < tol * abs(A).sum(0).max()


def test_penalties_without_a_mass():
    A = sp.block_diag([laplacian(30, 25), 1e30 * sp.eye(900)], "csr")
    result = partial_eigh(A, lowest=4, method="lanczos")
    np.testing.assert_allclose(result.w, grid_values((30, 25), False)[::-1][:4], rtol=1e-12)
    assert partial_eigh(A, highest=1).w[0] == pytest.approx(1e30)
    both = eigh_interval(part := A[700:800, 700:800], 0, math.inf)
    true = np.append(np.linalg.eigvalsh(part[:50, :50].toarray()), [1e30] * 50)
    np.testing.assert_allclose(both.w, true, rtol=1e-12)
    with pytest.warns(UserWarning) as caught:  # beside infinite values they cannot be capped
        assert eigh_interval(part, 0, math.inf, M=np.arange(100)).status == "unresolved"
    assert "each group by itself" in str(caught[0].message)


def test_identity_rows_with_mass_give_their_own_values():
    A, mass = (sp.block_diag([1e6 * X, sp.eye(12)], "csr") for X in (K, M / 1e6))
    w = partial_eigh(A, mass, lowest=15, method="lanczos").w
    np.testing.assert_allclose(w, [*[1] * 12, *1e6 * VALUES[:3]], rtol=1e-10)


@ROUTES
def test_mixed_units_over_ten_decades(factor):
    units = 10 ** np.random.default_rng(0).uniform(-5, 5, K.shape[0])
    A, mass = (sp.csr_matrix(sp.diags(units) @ X @ sp.diags(units)) for X in (K, M))
    w = checked(A, mass, VALUES, {"lowest": 5}, factor, units=units).w
    np.testing.assert_allclose(w, VALUES[:5], rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_scales(scale):
    for mass, values in ((M / scale**0.5, VALUES * scale**0.5), (None, truth(K))):
        w = partial_eigh(K * scale, mass, lowest=3, method="lanczos").w
        np.testing.assert_allclose(w, scale * values[:3], rtol=1e-11)


@pytest.mark.parametrize(
    "question",
    [{"nearest": 6, "target": 0.0}, {"nearest": 5, "target": 0.2}, {"interval": (0.0, 0.3)},
     {"interval": (-0.5, 0.25)}, {"lowest": 3}, {"largest": 4}],
    ids=str,
)  # fmt: skip
def test_buckling(question):
    lines = [4 * np.sin(np.pi / 2 * np.arange(1, n + 1) / (n + 1)) ** 2 for n in (27, 22)]
    load = sp.csr_matrix(sp.kronsum(laplacian(27), -0.6 * laplacian(22)))
    values = np.add.outer(*lines) ** 2 / np.subtract.outer(lines[0], 0.6 * lines[1])
    plate = sp.csr_matrix(laplacian(27, 22) @ laplacian(27, 22))
    result = checked(plate, load, np.sort(values.ravel()), question, is_buckling=True, spread=100)
    assert len(result) and result.report["orthonormal_in"] == "A"


def test_hermitian_only_to_rounding():
    noisy = K.copy()
    noisy.data *= 1 + 4e-16 * np.random.default_rng(0).normal(size=K.nnz)
    assert checked(noisy, M, VALUES, {"lowest": 4}).notes == []
    noisy.data *= 1 + 1e-11 * np.random.default_rng(1).normal(size=K.nnz)
    assert "Hermitian part" in partial_eigh(noisy, M, lowest=2).notes[0]


@pytest.mark.parametrize("place", [0, 40])
def test_a_target_on_an_eigenvalue(place):
    assert checked(K, M, VALUES, {"nearest": 4, "target": VALUES[place]}, "yes").report["factored"]


@ROUTES
@pytest.mark.parametrize("shortfall", [1e-7, 0.3, 30.0])
@pytest.mark.parametrize("question", [{"lowest": 4}, {"interval": (-math.inf, 3.0)}], ids=str)
def test_values_below_the_first_origin_are_found(shortfall, question, factor):
    """The diagonal looks semidefinite, and a short Lanczos run sees nothing negative."""
    shift = VALUES[0] + shortfall
    checked(sp.csr_matrix(K - shift * M), M, VALUES - shift, question, factor)


@ROUTES
def test_an_origin_that_is_guessed_too_high(monkeypatch, factor):
    monkeypatch.setattr(framing, "_MARGIN", -0.02)
    H = disordered(26, 24)[0]
    checked(H, None, truth(H), {"lowest": 3}, factor)


def test_ends_hold_the_spectrum():
    A = sp.block_diag([disordered(30, 30)[0], [[-5.2]]], "csr")
    values = truth(A)
    with working_on(A) as placement:
        ends = Ends(placement.operator, 0)
        bounds = [ends.bounds(steps) for steps in (3, 20, 100)]
    assert all(x.lowest <= values[0] and values[-1] <= x.highest for x in bounds)
    assert bounds[-1].lowest > values[0] - 1e-3 and bounds[-1].highest < values[-1] + 0.3


@pytest.mark.parametrize("question", [{"interval": (20.0, 220.0)}, {"lowest": 150}], ids=str)
@pytest.mark.parametrize("grouped", [False, True])
def test_slices(comm, question, grouped):
    options = {"slices": 3, "groups": comm.size if grouped else 1}
    result = checked(K, M, VALUES, question, "yes", options=options)
    assert len(result.report["plan"]["slices"]) == 3
    assert "inertia" in result.report["completeness"]["check"]


@pytest.mark.parametrize("partition", [True, None])
def test_a_scattered_pencil(partition):
    order = np.random.default_rng(0).permutation(K.shape[0])
    A, mass = (X[order][:, order] for X in (K, M))
    checked(A, mass, VALUES, {"lowest": 3}, "no", options={"partition": partition})


@pytest.mark.parametrize("partition", [None, False])
def test_a_mesh_that_is_numbered_at_random_is_put_in_order(comm, monkeypatch, partition):
    order, halos, close = np.random.default_rng(0).permutation(89 * 79), [], StoredOperator.close
    A, mass = (X[order][:, order] for X in box(90, 80))
    monkeypatch.setattr(StoredOperator, "close", lambda x: halos.append(x.halo_rows) or close(x))
    checked(A, mass, box_values(90, 80), {"lowest": 3}, "yes", options={"partition": partition})
    assert (max(halos) > 1000) == (comm.size > 1 and partition is False)


@pytest.mark.parametrize("kind", ["lumped", "banded", "one far entry", "scattered", "dense"])
def test_the_entries_of_a_mass_operator_are_found_where_they_are_few(comm, kind):
    rng, mass, columns = np.random.default_rng(0), box(61, 41)[1].tolil(), []
    mass[777, 2111] = mass[2111, 777] = 1e-9 * (kind == "one far entry")
    order = rng.permutation(2400) if kind == "scattered" else np.arange(2400)
    units = sp.diags(10 ** rng.uniform(-4, 4, 2400) * np.exp(1j * rng.random(2400)))
    mass = sp.diags(mass.diagonal()) if kind == "lumped" else mass.tocsr()[order][:, order]
    mass = sp.csr_matrix(units @ mass @ units.conj())

    def product(X):
        columns.append(X.shape[1])
        return mass @ X + X.sum(0) * (kind == "dense")

    operator = LinearOperator(mass.shape, product, matmat=product, dtype=complex)
    found = inputs.checked_matrices(sp.eye(2400), operator, comm, 1e-12).M.source
    assert isinstance(found, RowMatrix) == (kind != "dense")
    if kind != "dense":
        own = mass[found.rows.start : found.rows.stop]
        assert (abs(found.local - own) > 1e-15 * abs(own)).nnz == 0
    assert (sum(columns) > 2400) == (kind in ("one far entry", "scattered"))
    assert sum(columns) < {"lumped": 30, "banded": 150, "dense": 60}.get(kind, 2600)


@pytest.mark.parametrize("kind", ["lowest", "highest", "matrix-free", "polished", "many copies"])
def test_a_band_behind_deep_states_gets_a_sharp_filter(monkeypatch, kind):
    """But not while one of those may have more copies than the block has found."""
    deep, extracted = [-40.0] * 9 if kind == "many copies" else [-40, -7, -7], lanczos._extracted
    true, count = np.append(deep, np.linspace(0, 1, 12_000)), len(deep) + 4
    word, sign = ("highest", -1) if kind == "highest" else ("lowest", 1)
    A = sp.diags(sign * np.random.default_rng(0).permutation(true), format="csr")

    def spoiled(problem, phi, V, labels):
        V[:, -1] += 1e-12 * problem.operator.random_right(1, 7)[:, 0]
        return extracted(problem, phi, V, labels)

    if kind == "polished":
        monkeypatch.setattr(lanczos, "_extracted", spoiled)
    A = opaque(A.astype(complex)) if kind == "matrix-free" else A
    result = partial_eigh(A, **{word: count}, factor="no")
    assert result.converged and not result.report["warnings"]
    np.testing.assert_allclose(result.w, np.sort(sign * true[:count]), atol=4e-11)
    assert result.report["plan"]["slices"][0]["map"] == "lifted" or kind == "many copies"
    assert result.history[-1]["phase"] == ("refine" if kind == "polished" else "ritz")


def test_signs_do_not_depend_on_the_method_or_the_seed():
    calls = [{"method": "dense"}, {"method": "lanczos", "seed": 3}]
    first, second = (
        partial_eigh(K, M, lowest=3 + i, **x).to_numpy()[1] for i, x in enumerate(calls)
    )
    np.testing.assert_allclose(first, second[:, :3], atol=1e-7)


def test_an_empty_interval_and_tiny_matrices():
    assert len(eigh_interval(K, -5.0, -1.0, M=M, method="lanczos")) == 0
    assert len(eigh_interval(K, 1e4, math.inf, M=M, method="lanczos")) == 0
    assert partial_eigh([[3.0]], [2.0], lowest=1).w.tolist() == pytest.approx([1.5])
    assert partial_eigh(sp.csr_matrix((40, 40)), highest=3, method="lanczos").w.tolist() == [0] * 3
    assert len(eigh_interval(np.zeros((0, 0)), 0, 1)) == 0


def test_hermitian_singular_values_are_the_magnitudes():
    H = disordered(20, 20)[0]
    s, w = partial_svd(H, smallest=5).s, partial_eigh(H, nearest=5, target=0).w
    np.testing.assert_allclose(np.sort(s), np.sort(abs(w)), atol=1e-11)


def test_each_rank_passes_its_own_rows(comm):
    rows = Layout.even(comm, K.shape[0])
    A, mass = (LocalRows(X[rows.start : rows.stop]) for X in (K, M))
    w, X = partial_eigh(A, mass, lowest=2).to_numpy(local_rows=True)
    assert X.shape == (rows.local_size, 2) and w == pytest.approx(VALUES[:2])
    lumped = partial_eigh(A, LocalRows(np.full(rows.local_size, 2.0)), lowest=1)
    assert lumped.w[0] == pytest.approx(truth(K)[0] / 2)


def test_a_warm_start_saves_solves():
    options = {"lowest": 12, "factor": "yes", "method": "lanczos"}
    cold = partial_eigh(K, M, **options)
    warm = partial_eigh(K, M, V0=cold.to_numpy()[1], **options)
    assert warm.w == pytest.approx(cold.w) and warm.report["solves"] < cold.report["solves"]


def test_save_and_load(comm, folder):
    result = partial_eigh(K, M, lowest=3)
    result.save(folder / "modes", csv=True)
    result.save(folder / "modes")
    again = load_result(folder / "modes")
    assert {path.name for path in (folder / "modes").iterdir()} == {"w.npy", "X.npy", "report.json"}
    assert again.report == result.report and "3 pairs" in repr(again)
    np.testing.assert_array_equal(again.to_numpy()[1], result.to_numpy()[1])
    if comm.size == 1:
        assert pickle.loads(pickle.dumps(again)).w.tolist() == result.w.tolist()


def test_a_limit_gives_a_partial_result():
    with pytest.warns(UserWarning, match="partial"):
        result = partial_eigh(K, M, lowest=8, max_iterations=2, factor="no")
    assert result.status == "max_iterations" and not result.converged


@pytest.mark.parametrize(("name", "mass"), [("bcsstk11", "bcsstm11"), ("bnz30_a", "bnz30_b")])
@pytest.mark.parametrize("method", ["auto", "lanczos"])
def test_real_pencils(data, name, mass, method):
    A, B = (sp.csr_matrix(mmread(data / "pencils" / f"{x}.mtx")) for x in (name, mass))
    shift = -2.0 * (name == "bnz30_a")  # the inverted pencil gives the low values in full
    true = shift + 1 / truth(B, A - shift * B)[::-1]
    result = checked(A, B, true, {"lowest": 20}, options={"method": method})
    np.testing.assert_allclose(result.w, true[:20], rtol=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_random_pencils(seed):
    case = random_pencils.random_case(seed, 200)
    result = case.solve()
    assert result.converged and case.faults(result) == [], str(case)


@pytest.mark.one_rank
@pytest.mark.parametrize("seed", range(8))
def test_random_large_pencils(seed):
    case = random_pencils.random_large_case(seed, 6000)
    result = case.solve()
    assert result.converged and case.faults(result) == [], str(case)


@pytest.mark.one_rank
def test_the_check_of_random_pencils_sees_a_missing_value():
    case = Case(K, M, VALUES, [], question={"lowest": 3})
    assert case.faults(partial_eigh(K, M, nearest=3, target=VALUES[2]))


FREE = box(12, 9, is_fixed=False)[0]
SMALL, EYE = laplacian(6, 5), sp.eye(30, format="csr")
SIGNS = sp.diags((-1.0) ** np.arange(30))
SADDLE = sp.bmat([[SMALL, EYE[:, :2]], [EYE[:2], None]])
BAD = [
    (SMALL[:, :20], None, "only a square matrix"),
    (SMALL, sp.eye(29), "30 × 30, but M is 29 × 29"),
    (SMALL, np.ones(31), "but M is 31"),
    (SMALL + sp.csr_matrix(([0.5], ([7], [3])), (30, 30)), None, r"A is not Hermitian.*\(3, 7\)"),
    (SMALL, sp.tril(SMALL), "M is not Hermitian.*only its lower triangle"),
    (1j * SMALL, None, "A is not Hermitian"),
    (SMALL + 1j * EYE, None, "diagonal entry .* is not real"),
    (opaque(sp.triu(SMALL)), None, "A: it is not Hermitian"),
    (sp.vstack([EYE[0], SMALL[1:]]), EYE, "clear that column too"),
    (SMALL - 3 * EYE, SIGNS, "neither A nor M is definite"),
    (SADDLE, np.r_[np.ones(30), 0, 0], "neither A nor M is definite.*Lagrange"),
    (FREE, 2 * FREE, "share a null vector"),
    (sp.diags([1.0, 0, 2]), [1.0, 0, 1], "share a null vector.*first row 1"),
    (SMALL, np.r_[1.0, np.zeros(29)], "only 1 are finite"),
    (SMALL, np.ones((30, 30)), "only 1 are finite"),
    (SMALL, np.r_[np.nan, np.ones(29)], "M: the matrix holds NaN"),
]


@pytest.mark.every_rank_count
@pytest.mark.parametrize(("A", "mass", "message"), BAD, ids=[x[2][:25] for x in BAD])
def test_bad_matrices(A, mass, message):
    with pytest.raises(InputError, match=message):
        partial_eigh(A, mass, lowest=2, monitor=pytest.fail)


@pytest.mark.parametrize(
    ("question", "message"),
    [({}, "no question"), ({"lowest": 2, "highest": 2}, "one at a time"),
     ({"lowest": 31}, "at most"),
     ({"nearest": 2}, "needs a target"), ({"lowest": 2, "method": "feast"}, "singular values only"),
     ({"smallest": 2}, "no option 'smallest'.*lowest"), ({"lowest": 1, "k": 1}, "no option 'k'"),
     ({"lowest": 0}, "whole number")],
)  # fmt: skip
def test_bad_questions(question, message):
    with pytest.raises(InputError, match=message):
        partial_eigh(SMALL, **question)
