import json
import sys
from unittest.mock import ANY

import numpy as np
import pytest
import scipy.sparse as sp
from studies.models import ratings
from support import ROOT, assert_closed_form, cjfeast, needs_petsc, report_of, run, stopped_at_once

from cjfeast_mpi import gallery

pytestmark = [pytest.mark.alone, needs_petsc]


@pytest.mark.timeout(1500)
@pytest.mark.parametrize("ranks", [2, 3])
def test_collective_suite(ranks, tmp_path):
    # Each rank needs a temporary folder of its own, since pytest clears the one it is given.
    options = f'-q --color=no -p no:cacheprovider --basetemp="{tmp_path}/$$"'
    suite = f'exec "$0" -m pytest {options} tests/collective'
    command = ["sh", "-c", suite, sys.executable]
    done = run(command, ranks, cwd=ROOT, timeout=1400, env={"PYTEST_ADDOPTS": ""})
    assert done.stdout.count(" passed") == ranks


def test_same_values_on_one_two_and_three_ranks():
    job = "solve", "gallery:gradient2d:40", "--interval", 0, 0.5, "--tol", 1e-14
    first, *others = (report_of(*job, "--method", "lanczos", ranks=n) for n in (1, 2, 3))
    for ranks, other in enumerate(others, 2):
        assert other["ranks"] == ranks
        difference = np.subtract(first["singular_values"], other["singular_values"])
        assert abs(difference).max() <= 1e-14 * first["norm"]


@pytest.mark.parametrize(
    "options", [[], ["--groups", 4, "--slices", 6, "--factor", "yes"], ["--method", "cross"]]
)
def test_eight_oversubscribed_ranks(tmp_path, options):
    name, interval = "gallery:laplacian2d:30", (1.0, 1.6)
    job = "solve", name, "--interval", *interval, "--method", "lanczos", *options
    cjfeast(*job, "--out", tmp_path / "out", ranks=8)
    assert_closed_form(tmp_path / "out", name, *interval)


@pytest.mark.parametrize("way", ["short vectors", "columns", "subtrees", "sliced count"])
def test_each_way_of_sharing_resumes_on_other_rank_counts(tmp_path, way):
    name, A = "gallery:gradient2d:130", ratings(40_000, 1500, 900_000)
    sp.save_npz(tmp_path / "A.npz", A, compressed=False)
    exact = gallery.exact_values(name, 0, np.inf)
    job, expected = {
        "short vectors": lambda: (
            [tmp_path / "A.npz", "--largest", 100],
            np.linalg.eigvalsh((A.T @ A).toarray())[:-101:-1] ** 0.5,
        ),
        "columns": lambda: (
            [name, "--nearest", 90, "--target", 1.1, "--factor", "yes", "--slices", 1],
            np.sort(exact[np.argsort(abs(exact - 1.1))[:90]])[::-1],
        ),
        "subtrees": lambda: (
            [name, "--smallest", 90, "--factor", "yes", "--slices", 1],
            exact[-90:],
        ),
        "sliced count": lambda: ([name, "--smallest", 200, "--slices", 4], exact[-200:]),
    }[way]()
    job = "solve", *job, "--method", "lanczos", "--checkpoint", tmp_path / "saved"
    plan = json.loads(stopped_at_once(*job, "--json", ranks=2).stdout)["plan"]
    # A Cayley map has a Cholesky factor, and an interior one has none.
    route = {
        "short vectors": ("rows", "cross"),
        "columns": ("columns", "interior"),
        "subtrees": ("columns", "cayley"),
    }
    assert (plan["sharing"], plan["slices"][0]["map"]) == route.get(way, ("slices", ANY))
    assert cjfeast(*job, "--time-limit", 0.01, ranks=1, status=None).returncode in (0, 75)
    report = report_of(*job, ranks=3)
    assert report["converged"]
    np.testing.assert_allclose(
        report["singular_values"], expected, rtol=0, atol=1e-11 * report["norm"]
    )


FAILING_RANK = """
import os, signal, sys
from cjfeast_mpi.cli import console, main

def fail(self, step):
    if self.comm.rank == 1:
        {failure}

main._start([])
console.Console.show_step = fail
sys.exit(main.main(["solve", "gallery:gradient2d:60", "--interval", "0", "0.3"]))
"""


@pytest.mark.parametrize("failure", ["raise MemoryError", "os.kill(os.getpid(), signal.SIGKILL)"])
def test_one_failing_rank_ends_the_job(failure):
    done = run([sys.executable, "-c", FAILING_RANK.format(failure=failure)], 3, None, timeout=60)
    assert done.returncode not in (0, 2, 3, 75)
    assert "Traceback" not in done.stderr
    if "Memory" in failure:
        assert done.stderr.count("cjfeast:") == 1
        assert "rank 1 failed, ending the job: out of memory" in done.stderr
