"""The paper's problems and eight more, judged by the data's own checker."""

import numpy as np
import pytest
from studies.problems import PAPER
from support import cjfeast, quietly, report_of

from cjfeast_mpi import count_interval, load_matrix

OTHERS = "illc1850", "illc1033", "lp_e226", "west0479", "young1c", "n3c5-b3", "shaw_200", "lp_qap12"


@pytest.fixture
def solve(data, checker, tmp_path):
    def call(name, **options):
        case = checker.CASES[name]
        A = load_matrix(data / "matrices" / case["file"])
        result = quietly(A, *case["interval"], case["tol"], **options)
        result.save(tmp_path / "out")
        return result, checker.case_faults(name, tmp_path / "out")

    return call


def job(data, checker, name):
    case = checker.CASES[name]
    return (
        "solve",
        data / "matrices" / case["file"],
        "--interval",
        *case["interval"],
        "--tol",
        case["tol"],
    )


@pytest.mark.parametrize("name", [*(problem.name for problem in PAPER), *OTHERS])
def test_default_options(solve, name):
    result, faults = solve(name)
    assert result.converged and faults == []


@pytest.mark.parametrize("factor", ["no", "yes"])
@pytest.mark.parametrize("name", OTHERS[:-1])
def test_lanczos_where_dense_would_do(solve, name, factor):
    result, faults = solve(name, method="lanczos", factor=factor)
    assert result.converged and faults == []


@pytest.mark.parametrize("method", ["augmented", "cross"])
@pytest.mark.parametrize(
    "problem",
    [PAPER[0], pytest.param(PAPER[1], marks=pytest.mark.long)],
    ids=lambda problem: problem.name,
)
def test_iterations_of_the_paper(solve, problem, method):
    result, faults = solve(problem.name, method=method, **problem.paper_options(method))
    assert result.converged and faults == []
    assert abs(result.report["iterations"] - problem.iterations[method]) <= 2


@pytest.mark.alone
def test_the_main_job(data, checker, tmp_path):
    cjfeast(*job(data, checker, "flower_5_4"), "--out", tmp_path / "out", ranks=2)
    assert checker.case_faults("flower_5_4", tmp_path / "out") == []


@pytest.mark.long
def test_cross_stalls_on_tiny_values(data, checker):
    report = report_of(*job(data, checker, "3elt_dual"), "--method", "cross", status=3)
    assert report["status"] == "stalled" and max(report["residuals"]) > 1e-7


@pytest.mark.long
def test_feast_picks_augmented_for_tiny_values(solve):
    result, faults = solve("3elt_dual", method="feast")
    assert result.converged and faults == [] and result.report["method"] == "augmented"


def test_count_is_exact_where_that_is_cheap(data, checker):
    A = checker.load(data / "matrices/west0479.mtx")
    s = np.linalg.svd(A.toarray(), compute_uv=False)
    estimate, error = count_interval(A, 1, 10)
    assert abs(estimate - ((s >= 1) & (s <= 10)).sum()) <= error < 5
