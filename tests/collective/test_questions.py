"""Counts, thresholds and principal components, against dense LAPACK and closed forms."""

import math
import shutil
import signal

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from studies.models import gradient, grid_values, laplacian, opaque
from studies.random_problems import with_spectrum
from studies.random_questions import faults, random_case
from support import dense, differences, random_sparse, solved, whole

from cjfeast_mpi import InputError, count_interval, gallery, load_result, partial_svd, svd_interval
from cjfeast_mpi.methods import lanczos
from cjfeast_mpi.placement.inputs import as_source
from cjfeast_mpi.placement.placement import place
from cjfeast_mpi.plan.polynomial import PolynomialPlanner

pytestmark = pytest.mark.filterwarnings("ignore:nothing was factorised")


def answered(A, **asked):
    result = partial_svd(A, **{"method": "lanczos"} | asked)
    assert result.converged, result.status
    assert faults(dense(A), result, **asked) == []
    return result


ONCE_FAULTY = 169, 258, 259, 794, 1500, 1509, 1518, 1699, 2727, 3170, 11654, 11925


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [*range(40), *ONCE_FAULTY])
def test_random_questions_against_lapack(seed):
    case = random_case(seed)
    result = case.solve()
    assert result.converged and case.faults(result) == []


QUESTIONS = [
    {"largest": 12}, {"smallest": 12}, {"nearest": 9, "target": 2.0}, {"nearest": 3, "target": 99},
    {"above": 0.8}, {"below": 0.03}, {"energy": 0.2}, {"largest": 5, "above": 0.5},
    {"largest": 200, "energy": 0.1},
]  # fmt: skip


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
@pytest.mark.parametrize(
    ("shape", "is_complex", "options"),
    [
        ((420, 300), False, {"factor": "no"}),
        ((260, 380), True, {"factor": "yes"}),
        ((60, 70), True, {"method": "dense"}),
    ],
)
def test_every_question(question, shape, is_complex, options):
    if question.get("largest", 0) > min(shape):
        question = question | {"largest": 50}
    result = answered(random_sparse(*shape, is_complex), **question, **options, tol=1e-13)
    assert result.report["question"] == question and not result.tied


@pytest.mark.parametrize("factor", ["yes", "no"])
@pytest.mark.parametrize(
    "question", [{"largest": 3}, {"smallest": 3}, {"nearest": 3, "target": 0.5}]
)
@pytest.mark.parametrize("copies", [5, 2000])
def test_ties_at_the_cut(question, factor, copies):
    values = np.concatenate([np.repeat([0.0, 0.5, 1.0], copies), np.linspace(0.1, 0.4, 300)])
    result = partial_svd(sp.diags(values + 0.01), **question, factor=factor, method="lanczos")
    expected = 0.01 + {"largest": 1.0, "smallest": 0.0, "nearest": 0.5}[next(iter(question))]
    np.testing.assert_allclose(result.s, [expected] * 3, atol=1e-12)
    assert result.converged and result.tied and "ties with the next" in result.notes[0]
    assert max(step["found"] for step in result.history) < 200  # not every copy was found


@pytest.mark.parametrize("factor", ["yes", "no"])
def test_all_copies_before_the_cut_are_found(factor):
    values = np.concatenate([np.full(30, 0.01), np.linspace(0.1, 0.9, 400), np.full(30, 1.0)])
    for question in ({"largest": 32}, {"smallest": 32}):
        assert not answered(sp.diags(values), **question, factor=factor).tied


def test_more_values_than_the_rank():
    A = with_spectrum(np.random.default_rng(0), (400, 300), [3.0, 2.0, 1.0])
    assert answered(A, largest=20).tied
    assert len(answered(A, energy=1.0)) == 3
    assert len(answered(A[:40, :30], largest=30)) == 30


def decaying(size, decay):
    tridiagonal = sp.diags([0.1, 1.0, 0.1], [-1, 0, 1], shape=(size, size))
    return sp.csr_matrix(sp.diags(decay(np.arange(1.0, size + 1))) @ tridiagonal)


@pytest.mark.parametrize("decay", [lambda j: 1 / j, lambda j: 0.5**j], ids=["1/j", "2^-j"])
def test_decaying_spectra_are_easy(decay):
    true = np.linalg.svd(decaying(300, decay).toarray(), compute_uv=False)  # the rest hardly couple
    A = decaying(20_000, decay)
    by_count = partial_svd(A, largest=20, tol=1e-14)
    by_interval = svd_interval(A, (true[19] + true[20]) / 2, math.inf)
    for result in (by_count, by_interval):
        assert result.converged and result.report["matvecs"] < 2500
        np.testing.assert_allclose(result.s, true[:20], atol=1e-12)


def test_clustered_largest_values_get_a_filter():
    name = "gallery:gradient1d:4000"
    result = partial_svd(whole(name), largest=6, method="lanczos", factor="no")
    np.testing.assert_allclose(result.s, gallery.exact_values(name, 0, 3)[:6], atol=1e-12)
    assert result.converged and result.report["plan"]["slices"][0]["degree"] > 5


@pytest.mark.parametrize("error", [0.2, 8.0])
def test_filter_planned_wrongly_is_planned_again(monkeypatch, error):
    for_nearest = PolynomialPlanner.for_nearest

    def off(planner, density, goal):
        density.below = density.below / error
        return for_nearest(planner, density, goal)

    monkeypatch.setattr(PolynomialPlanner, "for_nearest", off)
    name = "gallery:gradient1d:3000"
    result = partial_svd(whole(name), smallest=20, method="lanczos", factor="no")
    np.testing.assert_allclose(result.s, gallery.exact_values(name, 0, 1)[-20:], atol=1e-12)
    assert result.converged and result.report["iterations"] < 300


def test_below_is_relative_to_the_true_norm():
    A = sp.diags(np.append(np.linspace(0.5, 1, 600), [0.1 - 1e-9, 0.1 + 1e-9]))
    assert answered(A, below=0.1, factor="no").s.tolist() == pytest.approx([0.1 - 1e-9], abs=1e-12)


def test_warm_start():
    A = random_sparse(900, 600)
    cold = answered(A, largest=10)
    # With some random vectors the plan changes to a filter, which takes more products.
    warm = [answered(A, largest=10, tol=1e-10, V0=cold.V, seed=seed) for seed in range(8)]
    assert min(result.report["matvecs"] for result in warm) < 0.75 * cold.report["matvecs"]


@pytest.mark.parametrize("convert", [sp.csr_matrix, opaque, dense, aslinearoperator])
@pytest.mark.parametrize("scale", [False, True, "given"])
@pytest.mark.parametrize(("shape", "is_complex"), [((300, 120), False), ((90, 200), True)])
def test_principal_components(folder, shape, is_complex, scale, convert):
    X = random_sparse(*shape, is_complex).toarray()
    X[:, 3], X[:, 4], X[7] = 2.5, 0, 0  # a constant column, an empty one and an empty row
    X[7, 3] = 2.5
    deviations = np.where(X.std(0) > 1e-14, X.std(0), 1)
    divisors = {False: None, True: deviations, "given": np.linspace(1, 2, shape[1])}[scale]
    given = divisors if scale == "given" else scale
    result = partial_svd(
        convert(sp.csr_matrix(X)), largest=7, center=True, scale=given, method="lanczos"
    )
    standard = (X - X.mean(0)) / (1 if divisors is None else divisors)
    assert result.converged and faults(standard, result, largest=7) == []
    result.save(folder / "out")
    for kept in (result, load_result(folder / "out")):
        np.testing.assert_allclose(kept.mean, X.mean(0), atol=1e-14)
        assert kept.scale is None if divisors is None else np.allclose(kept.scale, divisors)
        np.testing.assert_allclose(kept.variance_share, result.s**2 / np.linalg.norm(standard) ** 2)


def test_means_that_dwarf_the_spread():
    counts = np.random.default_rng(0).poisson(0.2, (400, 60)).astype(float)
    shifted = counts + 1e12 * (np.arange(60) % 3 == 0)  # exact, since the counts are whole
    result = partial_svd(sp.csr_matrix(shifted), largest=5, center=True, method="lanczos")
    assert result.converged and faults(counts - counts.mean(0), result, largest=5) == []


def test_scale_without_center_and_energy_with_center():
    X = abs(random_sparse(200, 80)).toarray()
    result = partial_svd(X, smallest=4, scale=True, method="lanczos")
    assert result.mean is None and faults(X / X.std(0), result, smallest=4) == []
    shares = answered(X, energy=0.5, center=True).variance_share
    assert shares[:-1].sum() < 0.5 <= shares.sum()


def test_power_law_rows_are_balanced(comm):
    rng = np.random.default_rng(0)
    weights = [(np.arange(size) + 10.0) ** -power for size, power in ((20_000, 0.8), (4000, 0.9))]
    places = [rng.choice(len(w), 300_000, p=w / w.sum()) for w in weights]
    A = sp.csr_matrix((np.ones(300_000), places), shape=(20_000, 4000))
    entries = comm.allgather(place(as_source(A, comm)).operator.local.nnz)
    assert max(entries) < 1.2 * np.mean(entries)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"largest": 0}, "at least 1"),
        ({"smallest": 60}, "has 59: ask for at most"),
        ({"largest": 2, "smallest": 2}, "2 questions"),
        ({}, "no question"),
        ({"energy": 0}, r"in \(0, 1\]"),
        ({"energy": 1.5}, r"in \(0, 1\]"),
        ({"above": 3}, "relative to the largest"),
        ({"nearest": 2}, "needs a target"),
        ({"largest": 2, "target": 1.0}, "goes with nearest"),
        ({"nearest": 2, "target": -1}, "at least 0"),
        ({"largest": 2, "method": "feast"}, "solves an interval"),
        ({"largest": 2, "slices": 2}, "applies to an interval"),
        ({"largest": 2, "factor": True}, "'auto', 'yes' or 'no'"),
        ({"largest": 2, "k": 2}, "no option 'k'"),
        ({"largest": 2, "scale": np.ones(3)}, "60 real numbers"),
        ({"largest": 2, "scale": np.zeros(60)}, "put 1 in its place"),
    ],
)
def test_bad_questions(asked, message):
    with pytest.raises(InputError, match=message):
        partial_svd(differences(60), **asked)


def test_a_value_at_an_end_is_put_in_words():
    assert "of an end" in solved(np.diag([1.0, 2, 3]), 2, 2.5).notes[0]
    assert solved(np.diag([0.0, 2, 3]), 0, 2.5).notes == []


def test_empty_rows_and_columns_cost_nothing():
    size = 3_000_000
    A = sp.csr_matrix(([1.0, 2.0, 3.0], ([5, 70, size - 1], [size - 2, 70, 3])), shape=(size, size))
    assert count_interval(A, 0.5, 2.5) == (2, 0) and count_interval(A, 0, 2.5) == (size - 1, 0)
    result = svd_interval(A, 0.5, 2.5)
    assert result.s.tolist() == [2, 1] and result.report["matvecs"] < 100
    for question, values in (({"largest": 5}, [3, 2, 1, 0, 0]), ({"smallest": 2}, [0, 0])):
        result = partial_svd(A, **question)
        U, s, Vh = result.to_numpy()
        assert s.tolist() == values and result.tied and abs(A @ Vh.T - U * s).max() == 0
        np.testing.assert_allclose(Vh @ Vh.T, np.eye(len(s)))


@pytest.mark.parametrize("question", [{"largest": 5}, {"nearest": 5, "target": 2.0}])
def test_operator_in_single_precision(question):
    A = random_sparse(500, 300).astype(np.float32)
    operator = LinearOperator(
        A.shape, lambda x: A @ x.astype(np.float32), lambda y: A.T @ y.astype(np.float32)
    )
    with pytest.warns(UserWarning, match="single precision"):
        result = partial_svd(operator, **question, method="lanczos")
    tol = result.report["tol"]
    assert result.converged and tol <= 1e-4
    assert faults(A.toarray().astype(float), result, **question, tol=tol) == []


def test_masked_entries_are_an_error():
    with pytest.raises(InputError, match="masked entries"):
        partial_svd(np.ma.masked_greater(np.eye(3), 0.5), largest=1)
    assert len(partial_svd(np.ma.array(np.eye(3)), largest=1)) == 1


def test_all_values_need_no_search():
    result = solved(sp.eye(400), 0, math.inf, method="lanczos")
    assert len(result) == 400 and result.report["matvecs"] < 5 * 400


@pytest.mark.parametrize(
    "asked",
    [{"center": True, "scale": True}, {"scale": True}, {"center": True, "energy": 0.9}],
    ids=str,
)
@pytest.mark.parametrize("dtype", [float, np.uint8])
@pytest.mark.parametrize("kind", ["csr", "csc", "coo"])
def test_duplicate_entries_stand_for_their_sum(asked, dtype, kind):
    tokens = np.random.default_rng(0).integers(0, 100, 18_000)
    weights, starts = np.full(18_000, 200, dtype), np.arange(301) * 60
    rows = sp.csr_array((weights, tokens, starts), shape=(300, 100))
    A = {
        "csr": rows,
        "csc": sp.csc_array((weights, tokens, starts), shape=(100, 300)),
        "coo": rows.tocoo(),
    }[kind]
    X = np.zeros((300, 100))
    np.add.at(X, (np.arange(18_000) // 60, tokens), 200)
    X, before = X.T if kind == "csc" else X, A.data.copy()
    asked = asked if "energy" in asked else asked | {"largest": 3}
    result = partial_svd(A, **asked)
    assert (
        result.converged
        and faults(X / (X.std(0) if "scale" in asked else 1), result, **asked) == []
    )
    np.testing.assert_array_equal(A.data, before)


@pytest.mark.parametrize("convert", [opaque, np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("center", [False, True])
def test_a_constant_column_is_left_unscaled(convert, center):
    X = np.random.default_rng(0).standard_normal((3000, 400))
    X[:, 3] = 14.37
    result = partial_svd(convert(X), largest=3, scale=True, center=center)
    standard = (X - center * X.mean(0)) / np.where(np.arange(400) == 3, 1, X.std(0))
    assert result.converged and result.scale[3] == 1
    np.testing.assert_allclose(result.s, np.linalg.svd(standard, compute_uv=False)[:3], rtol=1e-11)


@pytest.mark.parametrize("convert", [opaque, np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(
    ("shape", "entry"), [((2000, 300), 0.1), ((3000, 200), 1 / 3), ((400, 1200), 1e5 + 0.1)]
)
def test_a_constant_matrix_has_no_components(convert, shape, entry):
    A = np.full(shape, entry)
    result = partial_svd(convert(A), largest=2, center=True, method="lanczos")
    U, s, Vh = result.to_numpy()
    assert result.converged and len(s) == 2 and s.max() < 1.2e-14 * np.linalg.norm(A)
    np.testing.assert_allclose([U.T @ U, Vh @ Vh.T], [np.eye(2)] * 2, atol=1e-12)


def test_an_operator_with_huge_means_converges_as_far_as_it_can():
    X = np.random.default_rng(0).standard_normal((3000, 400))
    result = partial_svd(opaque(X + 1e6), largest=2, center=True)
    true = np.linalg.svd(X - X.mean(0), compute_uv=False)[:2]
    np.testing.assert_allclose(result.s, true, rtol=1e-9)
    assert result.converged and "centring cancels" in result.notes[0]
    assert result.residuals.max() <= result.report["tol"] <= 1e-7


@pytest.mark.parametrize(
    ("build", "sides", "convert", "count"),
    [
        (gradient, (700,), opaque, 4),
        (gradient, (200, 200), sp.csr_matrix, 3),
        (gradient, (200, 199), sp.csr_matrix, 1),
        (laplacian, (24, 24, 24), sp.csr_matrix, 10),
    ],
)
def test_flat_tops_of_grids(build, sides, convert, count):
    result = partial_svd(convert(build(*sides)), largest=count)
    assert result.converged
    np.testing.assert_allclose(result.s, grid_values(sides, build is gradient)[:count], atol=1e-11)


def under_outliers(*outliers):
    """Its largest values are those, and then a crowd that ends at 1."""
    values = np.append(outliers, np.linspace(1, 0, 12_000))
    return sp.diags(np.random.default_rng(0).permutation(values), format="csr"), values


@pytest.mark.parametrize(
    ("outliers", "convert"),
    [
        ([30.0], sp.csr_matrix),
        ([900.0, 40.0, 40.0, 2.0], opaque),
        ([5.0, 4.0], lambda A: 1j * A),
    ],
)
def test_a_crowd_under_outliers_gets_a_sharp_filter(outliers, convert):
    A, values = under_outliers(*outliers)
    result = partial_svd(convert(A), largest=9)
    (part,) = result.report["plan"]["slices"]
    assert result.converged and part["map"] == "deflated" and part["degree"] > 3
    np.testing.assert_allclose(result.s, values[:9], atol=1e-12 * values[0])


def test_an_outlier_with_more_copies_than_the_block_is_not_deflated_in_part():
    A, values = under_outliers(*[30.0] * 6)
    result = partial_svd(A, largest=8)
    assert result.converged and not result.report["warnings"]
    np.testing.assert_allclose(result.s, values[:8], atol=3e-11)


def test_vectors_under_outliers_are_polished(monkeypatch):
    A, values = under_outliers(30.0, 7.0)
    extracted = lanczos._extracted

    def spoiled(problem, phi, V, labels):
        V[:, -1] += 1e-12 * problem.operator.random_right(1, 7)[:, 0]
        return extracted(problem, phi, V, labels)

    monkeypatch.setattr(lanczos, "_extracted", spoiled)
    result = partial_svd(A, largest=5)
    assert result.converged and result.history[-1]["phase"] == "refine"
    np.testing.assert_allclose(result.s, values[:5], atol=3e-11)


@pytest.mark.parametrize("loses_the_state", [False, True])
def test_a_search_under_outliers_resumes(comm, folder, on_root, loses_the_state):
    def stop(step):
        if step["iteration"] == 30:
            signal.raise_signal(signal.SIGTERM)

    A, values = under_outliers(30.0)
    with pytest.warns(UserWarning, match="interrupted"):
        stopped = partial_svd(A, largest=5, checkpoint=folder, monitor=stop)
    assert stopped.report["plan"]["slices"][0]["map"] == "deflated"
    on_root(lambda: [shutil.rmtree(x) for x in folder.glob("slice-*") if loses_the_state])
    result = partial_svd(A, largest=5, checkpoint=folder)
    assert result.converged and not result.report["warnings"]
    np.testing.assert_allclose(result.s, values[:5], atol=3e-11)


def test_the_smallest_values_of_an_operator_that_may_be_a_little_indefinite():
    result = partial_svd(opaque(laplacian(67, 91)), smallest=24)
    assert result.converged and result.report["matvecs"] < 10_000
    np.testing.assert_allclose(result.s, grid_values((67, 91), False)[-24:], atol=1e-11)


def test_a_few_largest_values_need_no_plan_and_one_round():
    A = decaying(20_000, lambda j: j**-0.5)
    report = partial_svd(A, largest=3).report
    assert report["matvecs"] == 2 * (4 * report["iterations"] + 3)  # the search, and the residuals
    assert report["norm"] == pytest.approx(report["singular_values"][0], rel=1e-14)
