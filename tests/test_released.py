"""Programs, commands and stored files of release 0.1.0 keep working. See released/record.py."""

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
from released.problems import PROBLEMS
from support import ROOT, assert_right, cjfeast, needs_petsc, report_of, run

import cjfeast_mpi
from cjfeast_mpi import load_result, svd_interval
from cjfeast_mpi.cli.arguments import make_parser

RELEASE = ROOT / "tests/released/0.1.0"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
with tarfile.open(RELEASE / "stored.tar.xz") as archive:
    STORED = sorted({name.split("/")[1] for name in archive.getnames() if "/" in name})
JOB = "solve", "gallery:gradient1d:200", "--interval", 0.5, 0.9, "--method", "lanczos"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    shutil.unpack_archive(RELEASE / "stored.tar.xz", folder)
    return folder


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
            assert kind == "KEYWORD_ONLY" or list(current)[place] == parameter, (name, parameter)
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
            assert (action.nargs, repr(action.default)) == (nargs, default), (command, flag)
            assert set(choices) <= set(action.choices or ())


def assert_has_keys(now, then):
    assert now.keys() >= then.keys()
    for key, value in then.items():
        if isinstance(value, dict):
            assert_has_keys(now[key], value)
        elif value and isinstance(value, list) and isinstance(value[0], dict):
            assert_has_keys(now[key][-1], value[-1])


@pytest.mark.parametrize("method", ["lanczos", "augmented", "cross", "feast", "dense"])
def test_report_keys(stored, method):
    A, interval, _ = PROBLEMS["real"]
    then = json.loads((stored / f"real.{method}.result/report.json").read_text())
    assert_has_keys(svd_interval(A, *interval, method=method).report, then)


def test_keys_of_the_other_commands(tmp_path):
    plan = report_of(*JOB, "--dry-run")
    assert plan.keys() >= {
        *("shape", "interval", "method", "ranks", "groups", "norm_bound", "expected_count"),
        *("predicted_seconds", "predicted_bytes_per_rank", "slices"),
    }
    assert plan["slices"][0].keys() >= {
        "interval",
        "window",
        "degree",
        "subspace",
        "expected_count",
    }
    assert report_of("count", *JOB[1:5]).keys() >= {"interval", "estimate", "error"}
    assert report_of("info").keys() >= {
        *("cjfeast-mpi", "python", "numpy", "scipy", "mpi4py", "petsc4py", "slepc4py", "PETSc"),
        *("SLEPc", "scalar type", "index type", "MUMPS", "partitioner", "MPI library", "ranks"),
        "kernel",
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


def test_exit_status_of_an_unexpected_failure():
    script = (
        "import sys; from cjfeast_mpi.cli import console, main;"
        "console.Console.show_plan = lambda *_: 1 / 0; sys.exit(main.main())"
    )
    assert "Traceback" not in run([sys.executable, "-c", script, *JOB], status=1).stderr


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith(".result")])
def test_results_open_whole(stored, name):
    A, interval, _ = PROBLEMS[name.split(".")[0]]
    result = load_result(stored / name)
    assert_right(A, *interval, result)
    then = json.loads((stored / name / "report.json").read_text())
    assert {key: result.report[key] for key in then} == then
    np.testing.assert_array_equal(result.to_numpy()[0], np.load(stored / name / "U.npy"))


@pytest.mark.parametrize("name", [name for name in STORED if not name.endswith(".result")])
def test_checkpoints_resume_where_they_stopped(stored, name):
    problem, method, phase = name.split(".")
    (A, interval, options), steps = PROBLEMS[problem], []
    options = options | {"method": method, "checkpoint": stored / name, "monitor": steps.append}
    earlier = [
        entry
        for state in sorted((stored / name).glob("slice-*/state"))
        for entry in json.loads(state.read_bytes().splitlines()[1])["state"][0]["fields"]["history"]
    ]
    result = svd_interval(A, *interval, **options)
    assert_right(A, *interval, result)
    assert result.history[: len(earlier)] == earlier
    assert phase != "done" or steps == []
    then = json.loads((stored / f"{problem}.{method}.result/report.json").read_text())
    assert result.report["iterations"] <= then["iterations"] + 1


@needs_petsc
@pytest.mark.alone
@pytest.mark.parametrize(
    "path", sorted(RELEASE.glob("*/*.py")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_examples_and_snippets(path, tmp_path):
    output = run([sys.executable, path], 1 if "warm" in path.name else 2, cwd=tmp_path).stdout
    if path.parent.name == "examples" and "warm" not in path.name:
        assert "13 values" in output and "False" not in output


@needs_petsc
@pytest.mark.alone
@pytest.mark.parametrize("path", sorted(RELEASE.glob("manual/*.sh")), ids=lambda path: path.name)
def test_commands_of_the_manual(path, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run(["bash", "-eu", path], cwd=tmp_path, env={"PATH": search})
