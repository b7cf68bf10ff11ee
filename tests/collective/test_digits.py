"""Each value is right to √tol of itself, or to rounding, and far greater ones cost it nothing."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from studies import random_digits
from studies.exact import Spectrum
from studies.models import gradient, grid_values, laplacian, opaque, table
from support import dense, values_beside_the_first_column, with_a_column_of_times

from cjfeast_mpi import (
    LocalRows,
    eigh_interval,
    eigsh,
    load_result,
    partial_eigh,
    partial_svd,
    svd_interval,
    svds,
)
from cjfeast_mpi.run import watch


@pytest.mark.parametrize("seed", range(60))
def test_random_scales_penalties_and_chains(seed):
    case = random_digits.random_case(seed, largest=120)
    result = case.solve()
    assert result.converged and case.faults(result) == [], case


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(10127, id="as-many-huge-rows-as-columns"),
        pytest.param(10402, id="a-moderate-penalty-with-a-mass"),
        pytest.param(12712, id="a-search-that-stalls-beside-penalties"),
        pytest.param(31066, id="a-review-when-every-ritz-value-has-converged"),
    ],
)
def test_rare_random_problems(seed):
    case = random_digits.random_case(seed)
    result = case.solve()
    assert result.converged and case.faults(result) == [], case


@pytest.mark.one_rank
def test_the_judge_of_those_counts_rightly_and_notices_a_lost_digit():
    T, values = laplacian(40).toarray(), grid_values((40,), False)[::-1]
    for spectrum in (Spectrum.of_pencil(T, np.eye(40)), Spectrum.of_singular_values(T)):
        assert [spectrum.below(values[7] * x) for x in (1 - 1e-12, 1 + 1e-12)] == [7, 8]
    scaled = T * np.geomspace(1, 1e-20, 40)
    case = random_digits.Case([], scaled, question={"largest": 30})
    result = case.solve()
    assert case.faults(result) == []
    case.values[-1] *= 1 + 1e-5
    assert case.faults(result) != []


@pytest.mark.parametrize(("dtype", "times"), [("f", 1), ("d", 1e6)])
@pytest.mark.parametrize("convert", [np.asarray, np.transpose, sp.csr_matrix, opaque])
def test_a_column_of_times(dtype, times, convert):
    X = with_a_column_of_times(times).astype(dtype)
    true = values_beside_the_first_column(X)[:2]
    np.testing.assert_allclose(svds(convert(X), 3)[1][1::-1], true, rtol=1e-6)
    assert true.round(1).tolist() == [389.0, 341.3]


@pytest.mark.parametrize(
    "question", [{"largest": 5}, {"above": 1e-25}, {"smallest": 3}, {"largest": 5, "center": True}]
)
def test_any_question_beside_a_huge_column_in_each_ranks_rows(comm, question):
    X = table(300, 40) * np.r_[1e18, np.ones(39)]
    result = partial_svd(LocalRows(np.array_split(X, comm.size)[comm.rank]), **question)
    true = values_beside_the_first_column(X, "center" in question)
    found = result.s if "smallest" in question else result.s[1:]
    expected = true[-3:] if "smallest" in question else true[: question.get("largest", 40) - 1]
    assert result.converged and not result.tied and result.report["warnings"] == []
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("side", ["row_weights", "column_weights"])
def test_a_huge_column_under_a_weight_matrix(side):
    X = table(200, 60) * np.r_[1e14, np.ones(59)]
    W = laplacian(X.shape[side == "column_weights"]).toarray()
    W += 3 * np.eye(len(W))
    L = np.linalg.cholesky(W)  # lower, so that X @ L has one huge column too
    true = values_beside_the_first_column(L.T @ X if side == "row_weights" else X @ L)
    result = partial_svd(X, largest=4, method="lanczos", **{side: W})
    assert result.converged
    np.testing.assert_allclose(result.s[1:], true[:3], rtol=1e-8)


def test_four_entries_of_1e20_in_a_real_matrix(data):
    result = partial_svd(sp.load_npz(data / "corpus/bips98_606.npz"), largest=20)
    assert result.converged and result.s[[4, 19]].round(2).tolist() == [30289.80, 21037.76]


def penalised(side):
    """The values of the grid inside a boundary that is held by penalties."""
    A = laplacian(side, side).tolil()
    boundary = [i for i in range(side**2) if {i // side, i % side} & {0, side - 1}]
    A[boundary, boundary] = 1e30
    return A.tocsr(), len(boundary), grid_values((side - 2,) * 2, False)


@pytest.mark.parametrize("convert", [sp.csr_matrix, opaque])
def test_singular_values_beside_penalties(convert, folder):
    A, count, true = penalised(14)
    result = svd_interval(convert(A), 0, 0.6, method="lanczos")
    assert result.converged and not result.at_edge.any()
    np.testing.assert_allclose(result.s, true[true <= 0.6], rtol=1e-10)
    top = partial_svd(convert(A), largest=count + 2, method="lanczos")
    assert top.converged and top.tied and top.report["norm"] == pytest.approx(1e30)
    np.testing.assert_allclose(top.s, [*[1e30] * count, *true[:2]], rtol=1e-10)
    top.save(folder / "top")
    assert load_result(folder / "top").report == top.report


@pytest.mark.parametrize("convert", [sp.csr_matrix, opaque])
@pytest.mark.parametrize("has_mass", [False, True])
def test_eigenvalues_beside_penalties(convert, has_mass):
    K, M = laplacian(300).tolil(), (abs(laplacian(300)) + 2 * sp.eye(300)) / 6 if has_mass else None
    K[0, 0], K[170, 170] = 1e30, -1e25
    free = np.ix_(*[np.delete(np.arange(300), [0, 170])] * 2)
    true = scipy.linalg.eigvalsh(dense(K)[free], None if M is None else dense(M)[free])
    A = convert(K.tocsr())
    for result, places, expected in [
        (partial_eigh(A, M, highest=4), slice(3), true[-3:]),
        (partial_eigh(A, M, largest=4), slice(1, 3), true[-2:]),
        (partial_eigh(A, M, lowest=3), slice(1, 3), true[:2]),
        (eigh_interval(A, 1, 1.1, M=M), slice(None), true[(true > 1) & (true < 1.1)]),
    ]:
        assert result.converged and not result.tied and result.notes == []
        np.testing.assert_allclose(result.w[places], expected, rtol=1e-8)
    np.testing.assert_allclose(eigsh(A, 3, M, which="LA")[0][:2], true[-2:], rtol=1e-8)


@pytest.mark.parametrize("tol", [1e-12, 1e-5])
def test_forty_values_over_twenty_decades(tol):
    true = 10.0 ** -np.minimum(np.arange(1000) / 2, 60)
    result = partial_svd(sp.diags(np.random.default_rng(0).permutation(true)), largest=40, tol=tol)
    assert result.converged and not result.tied
    np.testing.assert_allclose(result.s, true[:40], rtol=math.sqrt(tol))


def test_an_interval_of_a_beam_leaves_out_a_value_within_the_tolerance_of_it():
    T = laplacian(10_000) * 10_001**2
    for values in (eigh_interval(T @ T, 500, 1e4).w, svd_interval(T @ T, 500, 1e4).s[::-1]):
        np.testing.assert_allclose(values, (np.pi * np.r_[2, 3]) ** 4, atol=8e-16 * 16 * 10_001**4)


def test_the_first_mode_of_a_cantilever_is_not_tied():
    n, h = 1000, 1e-3
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    ends, units = 2 * np.arange(n)[:, None] + np.arange(4), np.outer(*[[1, h, 1, h]] * 2)
    places = np.repeat(ends, 4, 1).ravel(), np.tile(ends, 4).ravel()
    K, M = (
        sp.csr_matrix((np.tile((x * units).ravel(), n), places))[2:, 2:] for x in (k, m * h / 420)
    )
    result = partial_eigh(K, M, lowest=1)
    assert result.converged and not result.tied and result.notes == []
    assert result.w[0] == pytest.approx(1.8751041**4, rel=1e-3)


@pytest.mark.parametrize("method", ["lanczos", "augmented"])
def test_small_values_get_their_digits_at_a_loose_tolerance(method):
    small = np.array([1e-9, 3e-9, 1e-7, 2e-6])
    A = sp.diags(np.r_[small, np.linspace(0.3, 1, 500)]) @ sp.eye(504, 600)
    result = svd_interval(A, 2e-9, 1e-6, tol=1e-4, method=method, factor="no")
    assert result.converged and not result.at_edge.any()
    np.testing.assert_allclose(result.s, small[2:0:-1], rtol=1e-2)
    counted = partial_svd(A, smallest=2, tol=1e-4, method="lanczos", factor="no")
    assert counted.converged and not counted.tied
    np.testing.assert_allclose(counted.s, small[1::-1], rtol=1e-2)


@pytest.mark.parametrize("solve", [partial_svd, partial_eigh])
def test_zeros_of_a_low_rank_are_converged_and_tied(solve):
    factor = np.random.default_rng(0).normal(size=(600, 3))
    result = solve(factor @ factor.T, largest=6, method="lanczos")
    values = np.sort(abs(result.s if solve is partial_svd else result.w))
    assert result.converged and result.tied and values[2] < 4e-15 * values[-1]


@pytest.mark.parametrize("tol", [1e-12, 1e-5])
def test_a_null_vector_is_zero_to_rounding(tol):
    result = partial_svd(gradient(30, 30), smallest=3, tol=tol, method="lanczos", factor="no")
    assert result.converged and result.tied is False and result.s[-1] < 5e-15


def test_a_tighter_attempt_that_is_cut_short_keeps_the_answer_before_it():
    """The crowd lies within the tolerance of zero, and takes many steps to tell apart."""
    A = sp.diags(np.r_[np.linspace(1e-5, 1e-4, 2000), np.linspace(0.3, 1, 500)])
    with pytest.warns(UserWarning, match="partial"):
        result = partial_svd(A, smallest=2, tol=1e-3, factor="no", max_iterations=40)
    assert result.status == "max_iterations" and len(result) == 2
    assert result.residuals.max() < 1e-3 and result.s.max() < 1e-3


@pytest.mark.parametrize("question", [{"largest": 4}, {"smallest": 2}, {"highest": 4}])
def test_a_solve_beside_far_values_resumes_from_its_checkpoint(folder, monkeypatch, question):
    monkeypatch.setattr(watch, "_LEAST_WORK", 0)
    A = sp.diags(np.r_[1e25, np.linspace(1, 2, 399) ** 4], format="csr")
    solve = partial_eigh if "highest" in question else partial_svd
    options = {"method": "lanczos", "factor": "no", "checkpoint": folder, "time_limit": 1e-3}
    stops = 0
    with pytest.warns(UserWarning, match="interrupted"):
        while (result := solve(A, **question, **options)).status == "interrupted":
            assert (stops := stops + 1) < 2000
    true = np.sort(A.diagonal())
    assert result.converged and (folder / "rest-1/manifest").exists()
    found = result.w if "highest" in question else result.s[::-1]
    np.testing.assert_allclose(found, true[:2] if "smallest" in question else true[-4:], rtol=1e-10)
