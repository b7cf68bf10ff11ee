import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support import (
    COMMAND,
    ENVIRONMENT,
    HAS_PETSC,
    assert_closed_form,
    cjfeast,
    needs_petsc,
    needs_posix,
    report_of,
    run,
    whole,
)

from cjfeast_mpi import InputError, gallery, load_matrix, svd_interval
from cjfeast_mpi.cli.arguments import make_parser, split_petsc_options
from cjfeast_mpi.parallel import launcher

NAME = "gallery:gradient1d:200"
JOB = "solve", NAME, "--interval", 0.5, 0.9, "--method", "lanczos"


def test_one_process_starts_neither_petsc_nor_mpi():
    script = "from cjfeast_mpi import svd_interval; import sys;"
    script += "svd_interval([[1, 2], [3, 4]], 0, 9, method='lanczos'); print(*sys.modules)"
    loaded = run([sys.executable, "-c", script]).stdout
    assert "petsc4py" not in loaded and "mpi4py" not in loaded


def test_summary_progress_and_folder(tmp_path):
    done = cjfeast(*JOB, "--out", tmp_path / "out", ranks=2)
    assert done.stdout.count("27 singular triplets in [0.5, 0.9]") == 1
    assert "closed form" in done.stdout and "converged and complete" in done.stdout
    assert "plan: lanczos" in done.stderr and "27 of 27 values converged; " in done.stderr
    assert "\r" not in done.stderr
    assert_closed_form(tmp_path / "out", NAME, 0.5, 0.9)


@needs_posix("pseudo-terminals")
def test_progress_is_a_bar_on_a_terminal():
    ours, theirs = os.openpty()
    command = [*COMMAND, *map(str, JOB)]
    subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=theirs, timeout=60)
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert "\r[####" in shown and shown.count("\n") == 1


@needs_petsc
@pytest.mark.alone
def test_json_is_alone_on_stdout_and_phases_are_logged():
    done = cjfeast(
        "solve", NAME, "--interval", 1.9, "inf", "--slices", 2, "--json", "-log_view", ranks=2
    )
    report = json.loads(done.stdout, parse_constant=pytest.fail)
    assert report["interval"] == [1.9, None] and report["shape"] == [199, 200]
    assert report.keys() >= {
        *("format_version", "tol", "norm", "singular_values", "residuals", "at_edge"),
        *("converged", "method", "iterations", "matvecs", "seconds", "ranks"),
    }
    for event in ("Solve", "Norm", "Density", "Filter", "Orthog", "Ritz", "Merge"):
        assert f"CJF{event}" in done.stderr


def test_json_comes_after_every_note():
    script = (
        "import os, sys; os.dup2(1, 2); from cjfeast_mpi.cli.main import main; sys.exit(main())"
    )
    limits = "--degree", 10, "--max-iterations", 1, "--json"
    printed = run([sys.executable, "-c", script, *JOB, *limits], status=3).stdout
    notes, brace, report = printed.partition("{")
    assert "NOT CONVERGED" in notes and not json.loads(brace + report)["converged"]


def test_unconverged_exits_3_with_a_partial_result(tmp_path):
    limits = "--degree", 10, "--max-iterations", 1, "--out", tmp_path / "out"
    assert "NOT CONVERGED" in cjfeast(*JOB, *limits, status=3).stdout
    assert not json.loads((tmp_path / "out/report.json").read_text("utf-8"))["converged"]
    assert "FAILED status" in cjfeast("verify", NAME, tmp_path / "out", status=3).stdout


@pytest.mark.parametrize(
    ("words", "message", "ranks"),
    [
        ("--interval 2 1", "needs a < b", 3),
        ("--interval -1e-3 1", "negative", 1),
        ("--interval nan 1", "real number", 1),
        ("--tol 1e-9", "no question was asked", 1),
        ("--interval 0 1 --largest 3", "2 questions", 1),
        ("--interval 1", "expected 2 arguments", 2),
        ("--interval 0 1 --tol 1e-20", "out of reach", 1),
        ("--interval 0 1 -tol 1e-8", "write --tol", 1),
        ("--interval 0 1 --out taken", "holds other files", 2),
        ("--interval 0 1 --out taken/notes/out", "cannot write the output folder", 1),
        pytest.param(
            "--interval 0 1 --out /proc/out", "cannot write", 1, marks=needs_posix("/proc")
        ),
        ("--interval 0 1 --out new --checkpoint new/saved", "beside it", 1),
        ("--interval 0 1 --out new", "absent.mtx: cannot read it", 2),
    ],
)
def test_bad_input_gets_one_message_before_the_matrix_is_read(tmp_path, words, message, ranks):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/notes").write_text("mine")
    done = cjfeast("solve", "absent.mtx", *words.split(), status=2, ranks=ranks, cwd=tmp_path)
    assert done.stderr.count("cjfeast: error:") == 1 and message in done.stderr
    assert "Traceback" not in done.stderr and done.stdout == ""
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["notes", "taken"]


def test_petsc_options_are_set_aside():
    words = "solve A --interval -1 2 -log_view :log -info --json -options_left".split()  # noqa: SIM905
    assert split_petsc_options(words) == (
        ["solve", "A", "--interval", " -1", "2", "--json"],
        ["-log_view", ":log", "-info", "-options_left"],
    )


def test_dry_run_and_refusal(tmp_path):
    job = "solve", "gallery:gradient2d:200", "--interval", 1, 1.05, "--out", tmp_path / "out"
    plan = report_of(*job, "--dry-run", ranks=2)
    true = len(gallery.exact_values(job[1], 1, 1.05))
    assert plan["expected_count"] == pytest.approx(true, rel=0.1)
    assert plan["predicted_bytes_per_rank"] > 8 * sum(plan["shape"]) * true / 2
    assert "more nodes" in cjfeast(*job, "--memory", "20M", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_start_from_an_earlier_result(tmp_path):
    cold = report_of(*JOB, "--out", tmp_path / "out")
    assert report_of(*JOB, "--start", tmp_path / "out", ranks=2)["matvecs"] < cold["matvecs"] / 2


def test_count_and_info():
    count = report_of("count", NAME, "--interval", 0.5, 0.9, ranks=2)
    assert abs(count["estimate"] - 27) <= count["error"] < 8
    facts = report_of("info")
    assert facts["scalar type"] in (("float64", "complex128") if HAS_PETSC else ("none",))
    assert facts["kernel"] in ("avx512", "avx2", "portable", "scipy") and facts["MPI library"]


def test_convert_keeps_complex_entries_and_overwrites_nothing(tmp_path):
    cjfeast("convert", "gallery:ring:80", tmp_path / "A", ranks=3)
    assert "exists already" in cjfeast("convert", NAME, tmp_path / "A", status=2).stderr
    cjfeast("solve", tmp_path / "A", "--interval", 1, 1.5, "--out", tmp_path / "out")
    assert_closed_form(tmp_path / "out", "gallery:ring:80", 1, 1.5)


def saved(tmp_path, name=NAME, interval=(0.5, 0.9)):
    svd_interval(load_matrix(name), *interval).save(tmp_path / "out")
    return tmp_path / "out"


def failed_checks(*arguments, **options):
    checks = report_of("verify", *arguments, status=None, **options)["checks"]
    return [check["check"] for check in checks if not check["passed"]]


def test_verify_notices_altered_vectors(tmp_path):
    out = saved(tmp_path)
    assert "verified" in cjfeast("verify", NAME, out, ranks=3).stdout
    assert "name its own matrix" in cjfeast("verify", "gallery:ring:9", out, status=2).stderr
    U = np.load(out / "U.npy")
    U[-1, 3] += 1e-9
    np.save(out / "U.npy", np.ascontiguousarray(U))
    assert failed_checks(NAME, out, ranks=2) == ["residuals", "orthogonality of U"]


@needs_petsc
@pytest.mark.parametrize(
    ("name", "interval", "ranks"),
    [("gallery:gradient2d:12", (0, 0.9), 2), ("gallery:ring:60", (1, np.inf), 3),
     ("gallery:laplacian2d:10", (3.5, 4), 1)],
)  # fmt: skip
def test_exact_count_notices_a_missing_triplet(tmp_path, name, interval, ranks):
    from cjfeast_mpi.petsc.library import COMPLEX_BUILD, has_mumps

    if COMPLEX_BUILD or not has_mumps():
        pytest.skip("needs a real PETSc with MUMPS")
    out = saved(tmp_path, name, interval)
    assert failed_checks(name, out, "--exact-count", ranks=ranks) == []
    report = json.loads((out / "report.json").read_text("utf-8"))
    report["singular_values"].pop()
    (out / "report.json").write_text(json.dumps(report))
    for part in "sUV":
        np.save(out / f"{part}.npy", np.load(out / f"{part}.npy")[..., :-1])
    assert failed_checks(name, out, "--exact-count", ranks=ranks) == ["count"]


def test_plots(tmp_path):
    cjfeast("plot", NAME, "--interval", 0.5, 0.9, "--out", tmp_path / "density.svg", ranks=2)
    assert "[0.5, 0.9]: 27" in (tmp_path / "density.svg").read_text("utf-8")
    cjfeast("plot", saved(tmp_path), "--out", tmp_path / "dense.png")
    assert (tmp_path / "dense.png").read_bytes().startswith(b"\x89PNG")
    cjfeast(*JOB, "--degree", 33, "--out", tmp_path / "out")
    cjfeast("plot", tmp_path / "out", "--out", tmp_path / "result.svg")
    assert "degree 33" in (tmp_path / "result.svg").read_text("utf-8")
    assert ".png" in cjfeast("plot", NAME, "--out", tmp_path / "A.mtx", status=2).stderr


def test_lone_task_of_many_stops_but_a_serial_run_in_an_allocation_works(tmp_path):
    allocation = {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
    job = *JOB, "--out", tmp_path / "out"
    done = cjfeast(*job, env=allocation | {"SLURM_PROCID": "1"}, status=2)
    assert "srun --mpi" in done.stderr and not (tmp_path / "out").exists()
    assert "CJFEAST_ALONE=1" in done.stderr
    cjfeast(*JOB, env=allocation | {"SLURM_PROCID": "1", "CJFEAST_ALONE": "1"})
    cjfeast(*job, env=allocation)
    assert (tmp_path / "out").exists()


def test_mpich_gets_the_process_manager_that_it_speaks(monkeypatch):
    mpich = "MPICH Version: 5.0.2\nMPICH configure: --with-device=ch4:ofi"
    monkeypatch.setattr(launcher, "loaded_libraries", lambda: "")
    assert launcher.srun_plugin(mpich) == "pmi2"
    assert launcher.srun_plugin("Open MPI v4.1.4") == "pmix"
    with pytest.raises(InputError, match="--mpi=pmi2"):
        launcher.check_before_init(mpich, {"PMIX_RANK": "0"})
    launcher.check_before_init(mpich, {"PMIX_RANK": "0", "PMI_RANK": "0"})
    launcher.check_before_init(f"{mpich} --with-pmix=/usr", {"PMIX_RANK": "0"})
    launcher.check_before_init("MPI VERSION : CRAY MPICH version 8.1", {"PMIX_RANK": "0"})
    monkeypatch.setattr(
        launcher, "loaded_libraries", lambda: "0-1 r-xp 0 0:0 1 /lib/libpmix.so.2\n"
    )
    assert launcher.srun_plugin(mpich) == "pmix"


def test_foreign_mpirun_and_two_mpi_libraries_are_named():
    with pytest.raises(InputError, match="started 4 processes"):
        launcher.check_world(1, {"PMI_SIZE": "4"})
    one = "0-1 r-xp 0 0:0 1 /lib/libmpi.so.40.30.4\n0-1 r-xp 0 0:0 2 /lib/libmpi_mpifh.so.40\n"
    launcher.check_one_library(one)
    with pytest.raises(InputError, match=r"different MPI libraries .*libmpich\.so\.12"):
        launcher.check_one_library(one + "0-1 r-xp 0 0:0 3 /opt/lib/libmpich.so.12\n")


@pytest.mark.parametrize(
    ("words", "heading", "ranks"),
    [
        ("--largest 4", "the 4 largest singular triplets", 2),
        ("--smallest 5 --factor yes", "the 5 smallest singular triplets", 1),
        ("--nearest 3 --target 3 --factor no", "the 3 singular triplets nearest 3", 1),
        ("--below 0.01", "3 singular triplets in [0, 0.079", 1),
        ("--energy 0.02 --center --scale", "largest singular triplets", 2),
    ],
)
def test_questions_are_solved_verified_and_drawn(tmp_path, words, heading, ranks):
    name, out = "gallery:laplacian2d:27", tmp_path / "out"
    done = cjfeast("solve", name, *words.split(), "--method", "lanczos", "--out", out, ranks=ranks)
    assert heading in done.stdout.splitlines()[0] and "converged and complete" in done.stdout
    is_cut_in_a_pair = words.startswith(("--smallest", "--nearest"))
    assert "energy" in words or ("ties with the next" in done.stdout) == is_cut_in_a_pair
    if "center" not in words:
        assert float(done.stdout.split("from the closed form")[1].split()[0]) < 1e-11
    assert failed_checks(name, out) == []
    if ranks == 1:
        cjfeast("plot", out, "--out", tmp_path / "result.svg")
        panel = "degree" if "nearest" in words else "Smallest values"
        assert panel in (tmp_path / "result.svg").read_text("utf-8")


def test_dry_run_shows_both_routes():
    lines = cjfeast("solve", "gallery:gradient2d:90", "--smallest", 5, "--dry-run").stdout
    assert "polynomial route: predicted" in lines and "factored route: predicted" in lines
    assert report_of("solve", "gallery:ring:3000", "--largest", 5, "--dry-run")["question"] == {
        "largest": 5
    }


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("0.5", 0.5),
        ("2:30", 150),
        ("1:00:00", 3600),
        ("2-12", 216_000),
        ("1-0:1", 86_460),
    ],
)
def test_times_as_slurm_spells_them(text, seconds):
    assert make_parser().parse_args(["solve", "A", "--time-limit", text]).time_limit == seconds


def test_all_values_of_a_large_matrix_are_refused_after_few_plans(monkeypatch):
    from cjfeast_mpi.plan.windows import SlicePlanner

    calls, plan = [], SlicePlanner.plan
    monkeypatch.setattr(SlicePlanner, "plan", lambda *given: calls.append(1) or plan(*given))
    with pytest.raises(InputError, match="more nodes"):
        svd_interval(whole("gallery:gradient2d:300"), 0, np.inf, memory="8G")
    assert 0 < len(calls) < 8000  # balancing every plan's slices takes three times as many
