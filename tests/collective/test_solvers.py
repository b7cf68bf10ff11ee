import math
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from studies import random_large
from studies.random_problems import faults, random_case, with_spectrum
from support import ITERATIVE, assert_right, differences, quietly, random_sparse, solved, whole

from cjfeast_mpi import (
    RefusedError,
    count_interval,
    eigh_interval,
    gallery,
    partial_svd,
    svd_interval,
)
from cjfeast_mpi.krylov import orthogonality, search, space
from cjfeast_mpi.methods import lanczos
from cjfeast_mpi.operators.norm import Norm


@pytest.mark.parametrize("seed", [*range(50), 232, 10083, 10485])  # three rare kinds
def test_random_problems_against_lapack(seed):
    case = random_case(seed)
    result = case.solve()
    if result.converged:
        assert faults(case.matrix, *case.interval, case.options["tol"], result) == []
    else:  # only solver C may stall, and only where the paper says that it does
        assert case.options["method"] == "cross"
        assert case.options["tol"] * case.interval[0] < 1e-14 * result.report["norm"]


@pytest.mark.parametrize("method", [*ITERATIVE, "dense"])
@pytest.mark.parametrize("shape", [(400, 250), (250, 400), (300, 300)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_every_method_shape_and_field(method, shape, is_complex):
    result = solved(random_sparse(*shape, is_complex), 2.5, 2.9, tol=1e-14, method=method)
    assert len(result) > 10 and result.report["method"] == method
    if method in ("augmented", "cross"):  # the named method found them, not the search after it
        last = [step for step in result.history if step["phase"] == "subspace"][-1]
        assert last["converged"] == len(result)


@pytest.mark.one_rank
@pytest.mark.parametrize("name", ["gradient1d:50", "gradient2d:9", "gradient3d:4", "ring:40",
    "laplacian1d:30", "laplacian2d:7", "laplacian3d:4", "planted:101"])  # fmt: skip
def test_gallery_spectra(name):
    name = f"gallery:{name}"
    true = np.linalg.svd(whole(name).toarray(), compute_uv=False)
    np.testing.assert_allclose(gallery.exact_values(name, 0, math.inf), true, atol=1e-13)


def test_solver_c_stalls_near_the_papers_level_and_solver_a_does_not():
    values = [1e-9, 1e-3, 0.05, *np.linspace(0.15, 1, 147)]
    A = with_spectrum(np.random.default_rng(1), (150, 150), values)
    options = {"degree": 150, "subspace": 8, "norm": 1.0, "tol": 1e-14}
    cross = quietly(A, 1e-10, 0.1, method="cross", **options)
    assert cross.status == "stalled" and 1e-9 < cross.residuals[-1] < 1e-5
    result = solved(A, 1e-10, 0.1, method="feast", **options)
    assert result.report["method"] == "augmented"
    assert "refine" not in {step["phase"] for step in result.history}


@pytest.mark.parametrize("method", ITERATIVE)
def test_more_copies_than_a_block_or_a_start_holds(method):
    A = sp.diags(np.concatenate([np.full(21, 0.5), np.linspace(0.9, 1, 300)]))
    start = np.eye(321, 8) if method != "lanczos" else None
    result = solved(A, 0.4, 0.6, tol=1e-6, method=method, V0=start)
    assert len(result) == 21
    assert result.report["completeness"]["miss_probability"] <= 1e-10


def test_lanczos_restarts_within_a_small_basis(monkeypatch):
    widths = []
    expand = search.expand
    monkeypatch.setattr(search, "expand", lambda *a: (expand(*a), widths.append(a[0].V.shape[1])))
    result = solved(differences(900), 0.5, 0.55, method="lanczos", degree=40, subspace=80)
    assert max(widths) <= 96 < 4 * result.report["iterations"]


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("tol", [1e-14, 1e-6])
def test_slices_merge_to_orthonormal_vectors(method, tol):
    result = solved(whole("gallery:gradient2d:16"), 1, 2, tol=tol, method=method, slices=5)
    assert len(result.report["plan"]["slices"]) == 5


def test_many_values_are_sliced_without_being_asked():
    result = svd_interval(whole("gallery:gradient1d:3000"), 0.3, 1.5)
    assert result.converged and len(result.report["plan"]["slices"]) > 1
    expected = gallery.exact_values("gallery:gradient1d:3000", 0.3, 1.5)
    np.testing.assert_allclose(result.s, expected, atol=1e-12)


@pytest.mark.parametrize("method", ITERATIVE)
def test_groups_of_ranks(comm, method):
    A = random_sparse(300, 500, is_complex=True)
    result = solved(A, 2, 3, method=method, groups=comm.size, slices=4)
    assert result.report["plan"]["groups"] == comm.size
    solved(A, 2, 3, method=method, groups=comm.size, slices=2, V0=result.V, partition=True)


@pytest.mark.one_rank
def test_warm_start_on_a_nearby_matrix_saves_products():
    A = differences(1000)
    earlier = svd_interval(A, 0.5, 0.53, method="lanczos")
    nearby = A + 1e-8 * random_sparse(999, 1000, per_row=1)
    # Lanczos gains only where the vectors still meet the tolerance; see docs/methods.md.
    for method, tol in (("lanczos", 1e-6), ("augmented", 1e-12), ("cross", 1e-12)):
        cold = svd_interval(nearby, 0.5, 0.53, tol, method=method)
        warm = solved(nearby, 0.5, 0.53, tol=tol, method=method, U0=earlier.U, V0=earlier.V)
        assert warm.report["matvecs"] < cold.report["matvecs"]


@pytest.mark.parametrize("method", ITERATIVE)
def test_useless_start_does_no_harm(method):
    solved(differences(200), 0.5, 0.9, method=method, V0=np.ones((200, 5)), U0=np.zeros((199, 2)))


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("interval", [(0.5, 0.9), (1.75, 3)])
def test_recovery_from_a_bound_that_is_too_low(monkeypatch, method, interval):
    monkeypatch.setattr("cjfeast_mpi.run.solve.Norm", partial(Norm, given=(1.7, 1.8)))
    with pytest.warns(UserWarning, match="proved too low"):
        solved(differences(200), *interval, method=method, slices=1)


@pytest.mark.parametrize("seed", range(5))
def test_norm_is_bracketed(comm, seed):
    from cjfeast_mpi.run.scope import working_on

    A = random_sparse(300, 200, seed=seed) if seed else differences(500)
    with working_on(A) as placement:
        norm = Norm(placement.operator, seed)
        below, above = norm.estimate, norm.bound
    true = np.linalg.norm(A.toarray(), 2)
    assert 0.99 * true < below <= true * (1 + 1e-12) < above < 1.05 * true


@pytest.mark.parametrize(
    ("name", "a", "b"),
    [("gradient2d:40", 1, 1.5), ("gradient2d:40", 0, math.inf), ("laplacian2d:10", 4, 4.1),
     ("ring:300", 0, 0.3), ("planted:500", 0.4, 0.6), ("planted:500", 2, 3)],
)  # fmt: skip
def test_count_holds_the_truth_in_its_error_bar(monkeypatch, name, a, b):
    true = len(gallery.exact_values(f"gallery:{name}", a - 1e-12, b))
    assert count_interval(whole(f"gallery:{name}"), a, b) == pytest.approx(
        (true, 0), abs=5 * (a == 4)
    )
    monkeypatch.setattr("cjfeast_mpi.run.count._SECONDS_FOR_DENSE", 0)
    monkeypatch.setattr("cjfeast_mpi.run.count._SECONDS_FOR_PIVOTS", 0)
    estimate, error = count_interval(whole(f"gallery:{name}"), a, b)
    assert abs(estimate - true) <= error + 1e-9 and error < 8 + 0.15 * true


def test_time_limit_without_a_checkpoint_gives_a_partial_result():
    assert quietly(differences(3000), 0.5, 0.9, time_limit=1e-6).status == "time_limit"


def test_memory_bounds_the_plan_or_refuses_it():
    A = whole("gallery:gradient2d:30")
    roomy = svd_interval(A, 1, 1.3, method="lanczos", groups=1)
    limit = 0.8 * roomy.report["plan"]["predicted_bytes_per_rank"]
    tight = svd_interval(A, 1, 1.3, method="lanczos", memory=limit)
    assert_right(A, 1, 1.3, tight)
    assert tight.report["plan"]["predicted_bytes_per_rank"] <= limit
    for method, fix in (("auto", "more nodes"), ("dense", "method='auto'")):
        with pytest.raises(RefusedError, match=fix):
            svd_interval(A, 1, 1.3, method=method, memory=1e5)


@pytest.mark.parametrize("subspace", [None, 150])
@pytest.mark.parametrize("is_complex", [False, True])
def test_skipped_reorthogonalisation_costs_no_accuracy(monkeypatch, is_complex, subspace):
    skipped, advanced = [], orthogonality.advanced

    def counting(losses, new, *sizes):
        skipped.append(new is not None)
        return advanced(losses, new, *sizes)

    monkeypatch.setattr(space, "_FEWEST_WORTH_SKIPPING", 1)
    monkeypatch.setattr(orthogonality, "advanced", counting)
    A = random_sparse(900, 700, is_complex)
    # At this degree no value outside has nearly the gain of one inside, which would need refining.
    options = {"degree": 26, "subspace": subspace, "groups": 1, "slices": 1}
    result = solved(A, 2.6, 3.0, method="lanczos", tol=1e-14, **options)
    assert np.mean(skipped) > 0.1
    assert not any(step["phase"] == "refine" for step in result.history)


@pytest.mark.parametrize("scale", [1.0, 1e100, 1e-100])
@pytest.mark.parametrize("solve", [svd_interval, eigh_interval])
def test_error_along_a_value_of_nearly_equal_gain_is_refined_away(monkeypatch, solve, scale):
    values, extracted = scale * np.linspace(1, 3, 801), lanczos._extracted

    def mixed(problem, phi, V, labels):
        V += 1e-10 * problem.operator.unit_vectors(np.array([398]))  # just below the interval
        return extracted(problem, phi, V, labels)

    monkeypatch.setattr(lanczos, "_extracted", mixed)
    options = {"method": "lanczos", "factor": "no", "degree": 40, "groups": 1, "slices": 1}
    result = solve(sp.diags(values).tocsr(), 1.999 * scale, 2.201 * scale, tol=1e-13, **options)
    assert result.converged and len(result) == 81
    assert [step["phase"] for step in result.history].count("refine") == 1


@pytest.mark.parametrize("method", ITERATIVE)
def test_interval_above_too_low_a_bound(monkeypatch, method):
    monkeypatch.setattr("cjfeast_mpi.run.solve.Norm", partial(Norm, given=(1.7, 1.8)))
    assert len(solved(differences(200), 1.9, 3, method=method)) == 40


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_at_real_sizes(seed):
    case = random_large.random_case(seed, largest=6000)
    result = case.solve()
    assert result.converged and case.faults(result) == []
    assert result.report["completeness"]["miss_probability"] <= 1e-10


@pytest.mark.parametrize("spread", [3, 8, 20])
@pytest.mark.parametrize("tol", [1e-12, 1e-6])
def test_cluster_on_top_that_is_a_little_wider_than_the_tolerance(spread, tol):
    values = 1 / np.arange(1.0, 1201) ** 2
    values[:9] = 1 + spread * tol * np.linspace(0, 1, 9)
    for seed in range(4):
        result = partial_svd(sp.diags(values), largest=1, tol=tol, method="lanczos", seed=seed)
        assert result.converged and abs(result.s[0] - values.max()) <= 3 * tol


@pytest.mark.parametrize("tol", [1e-14, 1e-9])
def test_interval_just_below_a_crowded_top(tol):
    true = 1 + np.arange(1.0, 3001) ** -0.2
    a, b = (true[39] + true[40]) / 2, (true[9] + true[10]) / 2
    planned = quietly(sp.diags(true), a, b, tol=tol, method="lanczos", max_iterations=1)
    assert planned.report["plan"]["slices"][0]["degree"] > 1
    result = svd_interval(sp.diags(true), a, b, tol, method="lanczos")
    assert result.converged and abs(result.s - true[10:40]).max() <= 2 * tol
