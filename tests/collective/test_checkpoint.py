import errno
import os
import shutil
import signal
import warnings
from dataclasses import replace

import numpy as np
import pytest
from studies.models import jacobian, table
from studies.pencil_models import box, box_values
from studies.random_pencils import Case
from studies.random_questions import faults
from support import (
    ITERATIVE,
    ROOT,
    assert_right,
    dense,
    differences,
    needs_posix,
    quietly,
    random_sparse,
    whole,
)

from cjfeast_mpi import InputError, partial_svd, svd_interval
from cjfeast_mpi.parallel.one_process import ONE_PROCESS
from cjfeast_mpi.run import deadline, watch
from cjfeast_mpi.system import STOP_SIGNALS

A = differences(150)


@pytest.fixture
def stop_every(monkeypatch):
    """Stop at every nth look at the clock, which happens every 12 steps of a filter."""

    def arrange(n):
        def action(keeper):
            keeper.looks = getattr(keeper, "looks", 0) + 1
            return watch._STOP if keeper.looks == n else watch._GO_ON

        monkeypatch.setattr(watch.Keeper, "_action", action)
        monkeypatch.setattr("cjfeast_mpi.maps.series._BURST_WORK", 0)
        monkeypatch.setattr("cjfeast_mpi.files.folders.sync", lambda path: None)

    return arrange


@pytest.mark.parametrize(
    ("method", "matrix", "interval", "every"),
    [
        ("lanczos", whole("gallery:gradient2d:14"), (0, 0.5), 1),
        ("lanczos", random_sparse(90, 150, True), (2, 2.5), 3),
        ("augmented", A, (0.5, 0.8), 13),
        ("augmented", whole("gallery:gradient2d:9"), (0, 0.8), 11),
        ("cross", A, (0.5, 0.8), 7),
    ],
)
def test_stops_inside_passes_and_resumes_on_other_ranks(
    comm, folder, stop_every, method, matrix, interval, every
):
    options = {"method": method, "tol": 1e-13, "groups": 1}
    straight = svd_interval(matrix, *interval, **options)
    stop_every(every)
    options["checkpoint"] = folder
    for runs in range(1, 200):
        result = quietly(matrix, *interval, **options)
        if result.status != "interrupted":
            break
        if comm.rank == 0 and runs % 2:
            quietly(matrix, *interval, comm=ONE_PROCESS, **options)
        comm.Barrier()
    assert runs > 3
    assert_right(matrix, *interval, result)
    assert result.report["matvecs"] < 1.25 * straight.report["matvecs"]  # nothing was done twice


@pytest.mark.parametrize(
    ("matrix", "asked"),
    [
        (whole("gallery:gradient2d:17"), {"smallest": 9, "factor": "yes"}),
        (whole("gallery:laplacian2d:17"), {"smallest": 9, "factor": "no"}),
        (random_sparse(200, 300, True), {"nearest": 9, "target": 2.0, "factor": "yes"}),
        (jacobian(20, 18), {"smallest": 9, "factor": "yes"}),
        (differences(900), {"largest": 4}),
        (random_sparse(400, 300), {"energy": 0.1, "center": True}),
        (table(200, 400), {"largest": 5, "center": True}),
    ],
)
def test_questions_stop_and_resume_on_other_ranks(comm, folder, stop_every, matrix, asked):
    stop_every(11 if "largest" in asked and "center" not in asked else 2)
    options = asked | {"method": "lanczos", "checkpoint": folder}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for runs in range(1, 200):
            if (result := partial_svd(matrix, **options)).status != "interrupted":
                break
            if comm.rank == 0 and runs % 3 == 0:
                partial_svd(matrix, comm=ONE_PROCESS, **options)
            comm.Barrier()
    assert runs > 2 and result.converged and faults(dense(matrix), result, **asked) == []
    with pytest.raises(InputError, match=r"is for (question|another matrix)"):
        partial_svd(matrix, largest=2, method="lanczos", checkpoint=folder)


@pytest.mark.parametrize("number", STOP_SIGNALS[:2])
@pytest.mark.parametrize("grouped", [False, True])
def test_signal_to_one_rank_stops_all(comm, folder, number, grouped):
    def signal_last_rank(step):
        if comm.rank == comm.size - 1:
            signal.raise_signal(number)

    before = signal.getsignal(number)
    options = {"checkpoint": folder, "slices": 3, "groups": comm.size if grouped else 1}
    assert quietly(A, 0.5, 1, monitor=signal_last_rank, **options).status == "interrupted"
    assert signal.getsignal(number) == before
    assert_right(A, 0.5, 1, svd_interval(A, 0.5, 1, **options | {"groups": None}))


@pytest.mark.parametrize("limit", ["own", "slurm"])
def test_time_limits_stop_yet_let_each_run_progress(folder, monkeypatch, limit):
    monkeypatch.setattr(watch, "_LEAST_WORK", 0.0)
    options = {"checkpoint": folder, "degree": 20}
    if limit == "slurm":
        monkeypatch.setenv("SLURM_JOB_END_TIME", "1")
    else:
        options["time_limit"] = 1e-6
    # A run takes one step, and a step of the narrowest block adds 4 of the 40 dimensions.
    statuses = [quietly(differences(40), 0.5, 1, **options).status for _ in range(12)]
    assert (statuses[0], statuses[-1]) == ("interrupted", "converged")


@needs_posix("SLURM and its shell")
def test_time_left_is_asked_of_squeue(tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text("#!/bin/sh\necho 1-02:03:04\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert deadline.slurm_seconds_left() == 93784


@pytest.mark.parametrize("method", ITERATIVE)
def test_finished_slices_are_not_solved_again(folder, method):
    options = {"method": method, "slices": 2, "checkpoint": folder, "checkpoint_every": 1e-2}
    first, steps = svd_interval(A, 0.5, 0.8, **options), []
    again = svd_interval(A, 0.5, 0.8, monitor=steps.append, **options)
    assert steps == [] and again.history == first.history
    np.testing.assert_array_equal(again.s, first.s)


@pytest.fixture
def stopped(folder, stop_every, monkeypatch):
    stop_every(5)
    assert quietly(A, 0.5, 0.8, method="lanczos", checkpoint=folder).status == "interrupted"
    monkeypatch.undo()
    return folder


def resume(folder, matrix=A, b=0.8, **options):
    return svd_interval(matrix, 0.5, b, method="lanczos", checkpoint=folder, **options)


def test_checkpoint_of_another_solve_is_refused(stopped):
    one_bit_off = A.copy()
    one_bit_off.data[77] = np.nextafter(one_bit_off.data[77], 0)
    for change, message in (
        ({"matrix": one_bit_off}, "another matrix"),
        ({"matrix": A.T}, "another matrix"),
        ({"b": 0.9}, "interval"),
        ({"tol": 1e-9}, "tol"),
    ):
        with pytest.raises(InputError, match=message):
            resume(stopped, **change)
    assert_right(A, 0.5, 0.8, resume(stopped))


@pytest.mark.parametrize("name", ["manifest", "*/state", "*/small", "*/V1.npy"])
@pytest.mark.parametrize("damage", ["flip", "cut", "remove"])
def test_damage_is_detected(stopped, on_root, name, damage):
    def harm():
        path = next(stopped.glob(name))
        content = bytearray(path.read_bytes())
        content[-20] ^= 1
        path.unlink()
        if damage != "remove":
            path.write_bytes(content if damage == "flip" else content[:-30])

    on_root(harm)
    with pytest.raises(InputError, match="is damaged"):
        resume(stopped)


def test_folder_with_other_files_is_refused(folder, on_root):
    on_root((folder / "thesis.tex").touch)
    with pytest.raises(InputError, match="holds other files"):
        resume(folder)
    assert [path.name for path in folder.iterdir()] == ["thesis.tex"]


def test_full_disk_leaves_the_last_checkpoint(stopped, monkeypatch, comm):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = sorted(stopped.glob("slice-*"))
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space left"):
        patch.setattr("cjfeast_mpi.system.reserve", no_space)
        assert_right(A, 0.5, 0.8, resume(stopped, checkpoint_every=1e-9))
    assert sorted(stopped.glob("slice-*")) == before
    assert_right(A, 0.5, 0.8, resume(stopped))


@pytest.mark.parametrize("method", ["lanczos", "augmented"])
def test_checkpoint_of_format_1_resumes(folder, on_root, method):
    on_root(
        lambda: shutil.copytree(ROOT / f"tests/fixtures/checkpoint-1-{method}", folder / "saved")
    )
    steps = []
    options = {"method": method, "slices": 2, "checkpoint": folder / "saved", "groups": 1}
    result = svd_interval(differences(60), 0.5, 0.7, monitor=steps.append, **options)
    assert_right(differences(60), 0.5, 0.7, result)
    assert {step["slice"] for step in steps} == {1} and steps[0]["iteration"] > 1


@pytest.mark.parametrize(
    ("question", "factor", "every"),
    [({"lowest": 5}, "yes", 3), ({"highest": 3}, "no", 2), ({"interval": (20.0, 220.0)}, "yes", 5)],
    ids=str,
)
def test_a_pencil_stops_and_resumes_on_other_ranks(
    comm, folder, stop_every, question, factor, every
):
    K, M = box(22, 19)
    options = {"method": "lanczos", "factor": factor, "checkpoint": folder, "groups": 1}
    case = Case(K - 9 * M, M, box_values(22, 19) - 9, [], question=question, options=options)
    alone, runs = replace(case, options=options | {"comm": ONE_PROCESS}), 0
    stop_every(every)
    while (result := case.solve()).status == "interrupted":
        if (runs := runs + 1) % 2 and comm.rank == 0:
            alone.solve()
        comm.Barrier()
    assert runs > 1 and result.converged and case.faults(result) == []
    with pytest.raises(InputError, match="another matrix"):
        replace(case, M=M + M.multiply(M)).solve()
