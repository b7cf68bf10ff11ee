"""The last release's programs and every release's files keep working. See released/record.py."""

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
import scipy.linalg
from released.problems import PAIRS, PROBLEMS, QUESTIONS, TRIPLETS, asked
from studies.random_questions import faults
from support import ROOT, assert_right, cjfeast, dense, needs_petsc, report_of, run

import cjfeast_mpi
from cjfeast_mpi import load_result
from cjfeast_mpi.cli.arguments import make_parser

RELEASED, RELEASES = ROOT / "tests/released", ("0.1.0", "0.2.0", "0.3.0")
LAST = RELEASED / RELEASES[-1]
INTERFACE = json.loads((LAST / "interface.json").read_text("utf-8"))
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


def problem_of(name):
    """The matrix and the arguments of the solve that stored this folder."""
    release, folder = name.split("/")
    problem, *rest = folder.split(".")
    if release == "0.3.0":
        return (TRIPLETS | PAIRS)[problem]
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


def assert_pairs(A, arguments, result):
    A, (w, X) = dense(A), result.to_numpy()
    M = np.eye(len(A)) if arguments["M"] is None else dense(arguments["M"])
    true = scipy.linalg.eigvals(A, M).real
    true = true[abs(true) < 1e8]
    if "a" in arguments:
        true = true[(true >= arguments["a"]) & (true <= arguments["b"])]
    distances = abs(true - arguments.get("target", 0.0))
    ranks = {"lowest": true, "highest": -true, "largest": -distances, "nearest": distances}
    for word in ranks.keys() & arguments.keys():
        true = true[np.argsort(ranks[word])[: arguments[word]]]
    assert result.converged and abs(A @ X - M @ X * w).max() < 1e-10 * abs(X).max()
    np.testing.assert_allclose(w, np.sort(true), atol=1e-11)


def assert_answers(A, arguments, result):
    if "M" in arguments:
        return assert_pairs(A, arguments, result)
    if "a" in arguments:
        return assert_right(A, arguments["a"], arguments["b"], result)
    matrix = dense(A)
    if "row_weights" in arguments:
        true = scipy.linalg.svdvals(arguments["row_weights"][:, None] ** 0.5 * matrix)
        return np.testing.assert_allclose(result.s, true[: arguments["largest"]], rtol=1e-11)
    deviations = matrix.std(0) * arguments.get("scale", False)
    matrix = matrix / np.where(deviations > 0, deviations, 1)
    assert result.converged and faults(matrix, result, **arguments) == []


@needs_petsc
def test_signatures():
    for name, members in INTERFACE["members"].items():
        assert set(members) <= set(dir(getattr(cjfeast_mpi, name))), name
    for name, released in INTERFACE["calls"].items():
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


def test_flags():
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, flags in INTERFACE["flags"].items():
        actions = commands.choices[command]._actions
        current = {flag: a for a in actions for flag in a.option_strings or [a.dest]}
        for flag, (nargs, default, choices) in flags.items():
            action = current[flag]
            shown = repr(action.default).replace("WindowsPath", "PosixPath")
            assert (action.nargs, shown) == (nargs, default), (command, flag)
            assert set(choices) <= set(action.choices or ())


def assert_has_keys(now, then):
    """Those that the manual shows."""
    for key in then.keys() & INTERFACE["shown"]:
        assert key in now
        if isinstance(value := then[key], dict):
            assert_has_keys(now[key], value)
        elif value and isinstance(value, list) and isinstance(value[0], dict):
            assert_has_keys(now[key][-1], value[-1])


@pytest.mark.parametrize("name", [name for name in RESULTS if name.startswith(LAST.name)])
def test_report_keys(stored, name):
    then = json.loads((stored / name / "report.json").read_text("utf-8"))
    assert_has_keys(asked(cjfeast_mpi, *problem_of(name)).report, then)


def test_keys_of_the_other_commands(tmp_path):
    plan = report_of(*JOB, "--dry-run")
    assert plan.keys() >= {
        *("shape", "interval", "method", "ranks", "groups", "norm_bound", "expected_count"),
        *("predicted_seconds", "predicted_bytes_per_rank", "slices"),
        *("question", "factored", "predicted_peak_bytes_per_rank", "routes"),
        *("sharing", "sharing_reason", "predicted_seconds_range"),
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
    assert "hertz" in report_of("eig", "gallery:laplacian1d:20", "--lowest", 2, "--hertz")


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


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("--lowest 3", 0),
        ("--interval 5 6", 0),
        ("--lowest 2 --highest 2", 2),
        ("--lowest 5 --method lanczos --factor no --max-iterations 1", 3),
    ],
)
def test_exit_statuses_of_eig(words, status):
    cjfeast("eig", "gallery:laplacian1d:200", *words.split(), status=status)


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
    is_eigen = "eigenvalues" in then
    vectors = np.load(stored / name / ("X.npy" if is_eigen else "U.npy"))
    np.testing.assert_array_equal(result.to_numpy()[is_eigen], vectors)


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
    assert len(result.history) >= len(earlier)
    for entry, then in zip(result.history, earlier, strict=False):
        assert entry | {"values": 0} == then | {"values": 0}  # a pencil's are stored transformed
    assert phase != "done" or steps == []
    then = json.loads((stored / f"{stem}.result/report.json").read_text("utf-8"))
    # These start again in the old formats, or draw random vectors that are not the old ones.
    if not phase.startswith(("search", "later", "probe", "sift", "extracted")):
        assert result.report["iterations"] <= then["iterations"] + 1


def released_files(pattern):
    paths = sorted(LAST.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(LAST)))


@needs_petsc
@pytest.mark.alone
@released_files("*/*.py")
def test_examples_and_snippets(path, tmp_path):
    for module in {"free_body": ["skfem"], "single_cells": ["anndata"]}.get(path.stem, []):
        pytest.importorskip(module)
    is_interval = path.stem in ("matrix_free", "scipy_matrix", "slepc_script")
    ranks = 2 if is_interval or path.parent.name == "manual" else 1
    output = run([sys.executable, path], ranks, cwd=tmp_path).stdout
    assert not is_interval or ("13 values" in output and "False" not in output)


@needs_petsc
@pytest.mark.alone
@released_files("manual/*.sh")
def test_commands_of_the_manual(path, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run(["bash", "-eu", path], cwd=tmp_path, env={"PATH": search})
