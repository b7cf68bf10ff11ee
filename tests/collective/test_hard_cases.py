"""Kinds of input that break partial SVD solvers, each also transposed and for every method."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from studies.random_problems import with_spectrum
from support import ITERATIVE, assert_right, differences, quietly, solved, whole

from cjfeast_mpi import RefusedError, svd_interval


@pytest.fixture(params=["auto", "factored", *ITERATIVE])
def method(request):
    return request.param


def route(method):
    if method == "factored":
        return {"method": "lanczos", "factor": "yes"}
    return {"method": method, "factor": "auto" if method == "auto" else "no"}


@pytest.fixture(params=["as is", "transposed"])
def oriented(request):
    return (lambda A: A) if request.param == "as is" else (lambda A: A.T)


@pytest.fixture
def solve(method, oriented):
    """Checked against dense LAPACK. `padding` adds values outside, to give room to iterate."""

    def call(A, a, b, padding=None, **options):
        if padding and method != "auto":
            A = sp.block_diag([A, sp.diags(np.linspace(*padding, 150))])
        return solved(oriented(A), a, b, **route(method), **options)

    return call


def path_laplacian(n):
    return differences(n).T @ differences(n)


def test_dependent_columns(solve):
    columns = np.random.default_rng(0).normal(size=(10, 6))
    result = solve(np.hstack([columns, columns[:, :4] * [2, -1, 0.5, 3]]), 0, 1e-8, (2, 8))
    assert len(result) == 4 and result.s.max() < 1e-12


def test_six_copies_of_a_path(solve):
    result = solve(sp.block_diag([path_laplacian(10)] * 6), 0, 0.1, (0.5, 4))
    np.testing.assert_allclose(result.s, [0.097887] * 6 + [0] * 6, atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_solver_c_refines_zeros_that_lack_their_digits(seed):
    A = sp.block_diag([*[path_laplacian(10)] * 6, sp.diags(np.linspace(0.5, 4, 150))])
    assert len(solved(A, 0, 0.1, method="cross", seed=seed)) == 12


@pytest.mark.parametrize("seed", range(3))
def test_two_ones_for_any_seed(solve, seed):
    A = sp.csr_matrix(([1.0, 1.0], ([1, 0], [0, 3])), shape=(2, 4))
    np.testing.assert_allclose(solve(A, 0.5, 1.5, (2, 3), seed=seed).s, [1, 1])


def test_more_copies_than_the_starting_subspace(solve):
    values = np.concatenate([np.ones(50), np.linspace(0.1, 0.8, 75), np.linspace(1.2, 2, 75)])
    A = with_spectrum(np.random.default_rng(0), (200, 200), values)
    assert len(solve(A, 0.9, 1.1, subspace=10)) == 50


def test_zeros_of_the_short_side_only(solve):
    A = sp.block_diag([sp.eye(30), sp.csr_matrix((10, 17))])
    assert len(solve(A, 0, 0.5, (1, 2))) == 10


def test_ones(solve):
    np.testing.assert_allclose(solve(np.ones((3, 5)), 1, 10, (0.1, 0.8)).s, [math.sqrt(15)])
    assert len(solve(np.ones((3, 5)), 4, 300, (0.1, 0.8))) == 0


def test_first_differences(solve):
    expected = 2 * np.sin(np.arange(59, 32, -1) * math.pi / 400)
    np.testing.assert_allclose(solve(differences(200), 0.5, 0.9).s, expected, atol=1e-12)


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("side", ["U", "V"])
def test_start_from_its_own_vectors(solve, side):
    cold = solve(differences(300), 0.5, 0.9)
    warm = solve(differences(300), 0.5, 0.9, **{f"{side}0": getattr(cold, side)})
    assert warm.report["matvecs"] < 0.6 * cold.report["matvecs"]


def test_one_iteration_is_marked_unconverged(method, oriented):
    with pytest.warns(UserWarning, match="partial"):
        A = oriented(differences(200))
        result = svd_interval(A, 0.5, 0.9, **route(method), degree=10, max_iterations=1)
    assert (result.converged, result.status) == (False, "max_iterations")
    assert result.report["completeness"]["check"] == "none"


def test_tenfold_value_on_an_end_and_on_a_cut(solve):
    A = whole("gallery:laplacian2d:10")
    result = solve(A, 4, 4.1, (5, 8))
    assert len(result) == 10 and result.at_edge.all()
    result = solve(A, 3.9, 4.1, (5, 8), slices=2)
    upper, lower = (part["interval"] for part in result.report["plan"]["slices"])
    assert len(result) == 10 and upper[0] < lower[1]


@pytest.mark.parametrize("method", ["auto", *ITERATIVE])
def test_cut_exactly_on_a_tenfold_value(solve, monkeypatch):
    def at_four(self, low, high, shares):
        return np.array([low, self.map.angle(4.0), high])

    monkeypatch.setattr("cjfeast_mpi.plan.density.Density.cuts", at_four)
    result = solve(whole("gallery:laplacian2d:10"), 3.9, 4.1, (5, 8), slices=2)
    assert len(result) == 10
    assert all(a < 4 < b for a, b in (part["interval"] for part in result.report["plan"]["slices"]))


def test_tall_with_tiny_values(method, oriented):
    values = [1e-12, 1e-9, 1e-6, 1e-3, 0.02, 0.05, *np.linspace(0.15, 1, 194)]
    A = oriented(with_spectrum(np.random.default_rng(0), (600, 200), values))
    result = quietly(
        A, 1e-13, 0.1, 1e-14, **route(method), subspace=16 if method == "cross" else None
    )
    if method == "cross":  # the instability that the paper is about
        assert result.status == "stalled" and result.residuals.max() > 1e-8
    else:
        assert_right(A, 1e-13, 0.1, result)
        assert len(result) == 6


def test_fewer_rows_than_ranks(solve):
    np.testing.assert_allclose(solve(np.diag([1.0, 2.0]), 0, math.inf).s, [2, 1])
    assert len(solve(np.zeros((0, 5)), 0, math.inf)) == 0
    assert solve(np.zeros((4, 6)), 0, math.inf).s.tolist() == [0] * 4
    assert len(solve(np.zeros((4, 6)), 1, 2)) == 0


@pytest.mark.parametrize("c", [1e-160, 1e-8, 1e160])
def test_extreme_scales(solve, c):
    result = solve(c * np.array([[2.0, 1], [1, 2]]), c / 2, 4 * c, (5 * c, 9 * c))
    np.testing.assert_allclose(result.s, [3 * c, c], rtol=1e-12)


@pytest.mark.parametrize("method", ["lanczos", "augmented"])
def test_hopeless_interval_is_refused_with_its_cost(monkeypatch, method):
    monkeypatch.setattr("cjfeast_mpi.plan.routes._SECONDS_BEFORE_REFUSING", 0.4)
    A = sp.block_diag([path_laplacian(150_000), -path_laplacian(150_000)])
    with pytest.raises(RefusedError, match=r"too narrow.* would take about [\d.,]+ \w+ and"):
        svd_interval(A, 0, 1e-12, method=method, factor="no")


def test_norm_given_too_low(solve):
    with pytest.warns(UserWarning, match="norm 1 is too low"):
        assert len(solve(differences(200), 0.5, 0.9, norm=1.0)) == 27
