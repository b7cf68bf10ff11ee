"""Programs, commands and stored files of each release keep working. See released/record_*.py."""

import argparse
import inspect
import json
import os
import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from released.problems import PROBLEMS, QUESTIONS, asked
from studies.random_questions import faults
from support import ROOT, assert_right, cjfeast, needs_petsc, report_of, run

import cjfeast_mpi
from cjfeast_mpi import load_result
from cjfeast_mpi.cli.arguments import make_parser

RELEASED, RELEASES = ROOT / "tests/released", ("0.1.0", "0.2.0")
JOB = "solve", "gallery:gradient1d:200", "--interval", 0.5, 0.9, "--method", "lanczos"


def stored_names(release):
    with tarfile.open(RELEASED / release / "stored.tar.xz") as archive:
        return sorted({name.split("/")[1] for name in archive.getnames() if "/" in name})


STORED = [f"{release}/{name}" for release in RELEASES for name in stored_names(release)]
RESULTS = [name for name in STORED if name.endswith(".result")]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for release in RELEASES:
        shutil.unpack_archive(RELEASED / release / "stored.tar.xz", folder / release)
    return folder


@pytest.fixture(params=RELEASES)
def interface(request):
    return json.loads((RELEASED / request.param / "interface.json").read_text("utf-8"))


def problem_of(name):
    """The matrix and the arguments of the solve that stored this folder."""
    release, folder = name.split("/")
    problem, *rest = folder.split(".")
    if release == "0.1.0":
        A, (a, b), options = PROBLEMS[problem]
        arguments = {"a": a, "b": b, "method": rest[0]} | options
    else:
        A, arguments = QUESTIONS[problem]
    # A checkpoint knows its matrix to the bit, and another system rounds a sine otherwise.
    with np.load(RELEASED / "entries.npz") as entries:
        A, built = A.copy(), A.data
        A.data = entries[f"{release}/{problem}"]
    np.testing.assert_allclose(A.data, built, rtol=0, atol=1e-13)
    return A, arguments


def assert_answers(A, arguments, result):
    if "a" in arguments:
        return assert_right(A, arguments["a"], arguments["b"], result)
    deviations = A.toarray().std(0) * arguments.get("scale", False)
    matrix = A.toarray() / np.where(deviations > 0, deviations, 1)
    assert result.converged and faults(matrix, result, **arguments) == []


@needs_petsc
def test_signatures(interface):
    for name, members in interface["members"].items():
        assert set(members) <= set(dir(getattr(cjfeast_mpi, name))), name
    for name, released in interface["calls"].items():
        target = cjfeast_mpi
        for part in name.split("."):
            target = getattr(target, part)
        current = inspect.signature(target).parameters
        for place, (parameter, kind, default) in enumerate(released):
            now = current[parameter]
            assert now.kind.name == kind, (name, parameter)
            assert kind in ("KEYWORD_ONLY", "VAR_KEYWORD") or list(current)[place] == parameter, (
                name,
                parameter,
            )
            assert default in (repr(now.default), repr(now.empty)), (name, parameter)
        added = [current[n] for n in current.keys() - {entry[0] for entry in released}]
        assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added), name
    assert issubclass(cjfeast_mpi.RefusedError, cjfeast_mpi.InputError)
    assert issubclass(cjfeast_mpi.InputError, ValueError)


def test_flags(interface):
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, flags in interface["flags"].items():
        actions = commands.choices[command]._actions
        current = {flag: a for a in actions for flag in a.option_strings or [a.dest]}
        for flag, (nargs, default, choices) in flags.items():
            action = current[flag]
            shown = repr(action.default).replace("WindowsPath", "PosixPath")
            assert (action.nargs, shown) == (nargs, default), (command, flag)
            assert set(choices) <= set(action.choices or ())


def assert_has_keys(now, then):
    assert now.keys() >= then.keys()
    for key, value in then.items():
        if isinstance(value, dict):
            assert_has_keys(now[key], value)
        elif value and isinstance(value, list) and isinstance(value[0], dict):
            assert_has_keys(now[key][-1], value[-1])


@pytest.mark.parametrize("name", [n for n in RESULTS if n.startswith(("0.1.0/real.", "0.2.0"))])
def test_report_keys(stored, name):
    then = json.loads((stored / name / "report.json").read_text("utf-8"))
    assert_has_keys(asked(cjfeast_mpi, *problem_of(name)).report, then)


def test_keys_of_the_other_commands(tmp_path):
    plan = report_of(*JOB, "--dry-run")
    assert plan.keys() >= {
        *("shape", "interval", "method", "ranks", "groups", "norm_bound", "expected_count"),
        *("predicted_seconds", "predicted_bytes_per_rank", "slices"),
        *("question", "factored", "predicted_peak_bytes_per_rank", "routes"),
    }
    assert plan["slices"][0].keys() >= {
        *("interval", "window", "degree", "subspace", "expected_count"),
        *("map", "factorisation", "expected_steps"),
    }
    assert report_of("count", *JOB[1:5]).keys() >= {"interval", "estimate", "error"}
    assert report_of("info").keys() >= {
        *("cjfeast-mpi", "python", "numpy", "scipy", "mpi4py", "petsc4py", "slepc4py", "PETSc"),
        *("SLEPc", "scalar type", "index type", "MUMPS", "partitioner", "MPI library", "ranks"),
        *("kernel", "threads", "BLAS", "srun --mpi"),
    }
    cjfeast(*JOB, "--out", tmp_path / "out")
    verdict = report_of("verify", JOB[1], tmp_path / "out")
    assert verdict["passed"] and verdict["checks"][0].keys() >= {"check", "passed", "detail"}


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("--interval 5 6", 0),
        ("--interval 2 1", 2),
        ("--memory 1k", 2),
        ("--degree 10 --max-iterations 1", 3),
        ("--degree 1000000 --checkpoint saved --time-limit 0.01", 75),
    ],
)
def test_exit_statuses(tmp_path, words, status):
    cjfeast(*JOB, *words.split(), status=status, cwd=tmp_path)


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("--largest 3", 0),
        ("--largest 200", 2),
        ("--largest 2 --smallest 2", 2),
        ("--smallest 5 --method lanczos --max-iterations 1", 3),
    ],
)
def test_exit_statuses_of_counts(words, status):
    cjfeast(*JOB[:2], *words.split(), status=status)


def test_exit_status_of_an_unexpected_failure():
    script = (
        "import sys; from cjfeast_mpi.cli import console, main;"
        "console.Console.show_plan = lambda *_: 1 / 0; sys.exit(main.main())"
    )
    assert "Traceback" not in run([sys.executable, "-c", script, *JOB], status=1).stderr


@pytest.mark.parametrize("name", RESULTS)
def test_results_open_whole(stored, name):
    result = load_result(stored / name)
    assert_answers(*problem_of(name), result)
    then = json.loads((stored / name / "report.json").read_text("utf-8"))
    assert {key: result.report[key] for key in then} == then
    np.testing.assert_array_equal(result.to_numpy()[0], np.load(stored / name / "U.npy"))


@pytest.mark.parametrize("name", [name for name in STORED if name not in RESULTS])
def test_checkpoints_resume_where_they_stopped(stored, name):
    (A, arguments), (stem, _, phase), steps = problem_of(name), name.rpartition("."), []
    states = (
        json.loads(path.read_bytes().splitlines()[1])["state"][0]
        for path in sorted((stored / name).glob("slice-*/state"))
    )
    earlier = [entry for state in states for entry in state.get("fields", state)["history"]]
    more = {"checkpoint": stored / name, "monitor": steps.append}
    result = asked(cjfeast_mpi, A, arguments | more)
    assert_answers(A, arguments, result)
    assert result.history[: len(earlier)] == earlier
    assert phase != "done" or steps == []
    then = json.loads((stored / f"{stem}.result/report.json").read_text("utf-8"))
    if not phase.startswith(("search", "later", "probe", "sift", "extracted")):  # those start again
        assert result.report["iterations"] <= then["iterations"] + 1


def released_files(pattern):
    """Each text once, under the first release that had it."""
    paths = {path.read_text("utf-8"): path for path in sorted(RELEASED.glob(pattern), reverse=True)}
    paths = sorted(paths.values())
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(RELEASED)))


@needs_petsc
@pytest.mark.alone
@released_files("*/*/*.py")
def test_examples_and_snippets(path, tmp_path):
    is_interval = path.stem in ("matrix_free", "scipy_matrix", "slepc_script")
    ranks = 2 if is_interval or path.parent.name == "manual" else 1
    output = run([sys.executable, path], ranks, cwd=tmp_path).stdout
    assert not is_interval or ("13 values" in output and "False" not in output)


@needs_petsc
@pytest.mark.alone
@released_files("*/manual/*.sh")
def test_commands_of_the_manual(path, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run(["bash", "-eu", path], cwd=tmp_path, env={"PATH": search})
