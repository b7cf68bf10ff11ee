"""Threads within one solve, and solves within threads."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_right, random_sparse, run, whole
from threadpoolctl import threadpool_info, threadpool_limits

from cjfeast_mpi import InputError, svd_interval, threads
from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter
from cjfeast_mpi.maps.series import Moments, apply_series
from cjfeast_mpi.parallel import cores
from cjfeast_mpi.parallel.one_process import ONE_PROCESS
from cjfeast_mpi.recurrences import schedule
from cjfeast_mpi.run.scope import working_on


@pytest.fixture
def eager(monkeypatch):
    """Every piece of work is shared, however small."""
    monkeypatch.setattr(threads, "worth_using", lambda *_: threads.count())
    monkeypatch.setattr("cjfeast_mpi.kernel.compiled._ENTRIES_PER_SUMMED_ROW", 0)


@pytest.mark.parametrize("depth", [1, 5])
def test_the_filter_has_the_same_bits_on_any_number_of_threads(eager, monkeypatch, depth):
    monkeypatch.setattr(schedule, "best_depth", lambda *_: depth)
    phi, images, moments = Filter(CrossMap(2.9), 0.4, 1.1, 23), [], []
    for count in ("1", "2", "3"):
        monkeypatch.setenv("CJFEAST_THREADS", count)
        with working_on(whole("gallery:gradient2d:130"), ONE_PROCESS) as placement:
            operator, block = placement.operator, placement.operator.random_right(8, 0)
            images.append(apply_series(operator, phi.map, [phi.steps], block))
            moments.append(Moments(operator, phi.map, block).up_to(30))
        np.testing.assert_array_equal(images[-1], images[0])
        np.testing.assert_allclose(moments[-1], moments[0], atol=1e-13)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("method", "per_row"), [("lanczos", 3), ("lanczos", 40), ("augmented", 3)])
def test_solves_on_three_threads(eager, monkeypatch, method, per_row, is_complex):
    monkeypatch.setenv("CJFEAST_THREADS", "3")
    A = random_sparse(300, 220, is_complex, per_row)
    s = np.linalg.svd(A.toarray(), compute_uv=False)
    a, b = s[[60, 61]].mean(), s[[40, 41]].mean()
    result = svd_interval(A, a, b, method=method, factor="no", comm=ONE_PROCESS)
    assert result.report["threads"] == 3
    assert_right(A, a, b, result)


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({}, 6),
        ({"OMP_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "64"}, 6),
        ({"OMPI_COMM_WORLD_SIZE": "6"}, 1),
        ({"PMIX_RANK": "0", "SLURM_CPUS_PER_TASK": "3"}, 3),
        ({"OMP_NUM_THREADS": "1", "CJFEAST_THREADS": "4"}, 4),
    ],
)
def test_thread_count_does_not_oversubscribe(monkeypatch, variables, count):
    monkeypatch.setattr("cjfeast_mpi.system.usable_cores", lambda: 6)
    monkeypatch.delenv("OMP_NUM_THREADS")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert cores.thread_count() == count
    monkeypatch.setenv("CJFEAST_THREADS", "all")
    with pytest.raises(InputError, match="whole number"):
        cores.thread_count()


def test_blas_is_restored_after_solves_that_overlap():
    A, second_began, first_ended = (
        whole("gallery:gradient1d:100"),
        threading.Event(),
        threading.Event(),
    )
    first_began = threading.Event()

    def solve(began, awaited):
        def meet(_):
            began.set()
            assert awaited.wait(30)

        return svd_interval(A, 0.5, 0.9, method="lanczos", monitor=meet, comm=ONE_PROCESS)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before, first = threadpool_info(), pool.submit(solve, first_began, second_began)
        assert first_began.wait(30)
        second = pool.submit(solve, second_began, first_ended)
        assert first.result().converged
        first_ended.set()
        assert second.result().converged and threadpool_info() == before


def test_a_generic_blas_kernel_is_pointed_out(monkeypatch):
    monkeypatch.setattr(cores, "blas_kernels", lambda: ["Haswell"])
    assert "OPENBLAS_CORETYPE=SkylakeX" in cores.blas_advice("avx512")
    assert cores.blas_advice("avx2") is None


def test_a_solve_in_a_thread_that_outlives_the_main_script():
    script = """
import threading, numpy as np, cjfeast_mpi
def solve():
    threading.main_thread().join()
    A = np.random.default_rng(0).normal(size=(6000, 500)) * np.r_[3, np.ones(499)]
    result = cjfeast_mpi.partial_svd(A, largest=1, method="lanczos")
    print(result.report["threads"], np.isclose(result.s[0], np.linalg.norm(A, 2)))
threading.Thread(target=solve).start()
"""
    done = run([sys.executable, "-c", script], env={"CJFEAST_THREADS": "2"})
    assert done.stdout.split() == ["2", "True"], done.stderr
