"""The commands. Each runs on all ranks and returns the exit status."""

import io
import math
import platform
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__, gallery, kernel, plots
from ..api import count_interval, load_result
from ..checks import checked_count, checked_interval
from ..errors import InputError
from ..files import folders
from ..formats.matrices import read_matrix
from ..formats.petsc_writer import require_new, write_matrix
from ..maps.cross import CrossMap
from ..parallel import mpi
from ..parallel.collective import Comm, agreed
from ..parallel.rows import RowMatrix
from ..petsc import bindings
from ..petsc.events import phase
from ..placement.inputs import as_source
from ..plan.density import sample_density
from ..questions import WORDS, Question
from ..result import Result
from ..run.bound import with_safe_bound
from ..run.scope import placed, private, working_on, zeros_to_keep
from ..run.solve import Solve
from ..settings import Settings
from ..solvers.state import INTERRUPTED
from ..storage.results import Report, check_destination, interval_of, read_report, to_json
from ..verify import verify as check_result
from .console import Console, counted, interval_text, plan_table
from .summary import summary, verdict

SUCCESS, NOT_CONVERGED, CAN_RESUME = 0, 3, 75
_DENSITY_DEGREE = 600
_MOST_CLOSED_FORM_VALUES = 5e6  # rank 0 would hold them all


def _matrix(arguments: Namespace, comm: Comm) -> RowMatrix:
    return read_matrix(comm, arguments.matrix, arguments.variable)


def _settings(arguments: Namespace, comm: Comm) -> Settings:
    options = {field.name: getattr(arguments, field.name) for field in fields(Settings)[1:]}
    settings = Settings(Question(**{word: getattr(arguments, word) for word in WORDS}), **options)
    if arguments.out:
        check_destination(comm, arguments.out)
        if settings.checkpoint and Path(settings.checkpoint).resolve().is_relative_to(
            arguments.out.resolve()
        ):
            raise InputError(
                "the checkpoint would lie in the output folder: name a folder beside it"
            )
    return settings


def _starting_vectors(folder: Path, comm: Comm) -> tuple[Any, Any]:
    earlier = load_result(folder, comm=comm)
    if comm.size > 1:
        return earlier.U, earlier.V
    U, _, Vh = earlier.to_numpy()  # which needs no PETSc
    return U, Vh.conj().T


def solve(arguments: Namespace, comm: Comm, console: Console) -> int:
    settings = _settings(arguments, comm)
    start = _starting_vectors(arguments.start, comm) if arguments.start else (None, None)
    matrix, started = _matrix(arguments, comm), time.monotonic()
    if settings.time_limit:  # which counts from the start of the process
        left = settings.time_limit - comm.bcast(started - console.started)
        settings = replace(settings, time_limit=max(left, 1e-3))
    listeners = (None, None) if arguments.quiet else (console.show_plan, console.show_step)
    with private(comm) as (world, cleanup), phase("Solve"):
        cleanup.callback(console.close_bar)
        placement = placed(
            matrix,
            world,
            cleanup,
            settings.partition,
            zeros_to_keep(settings, world),
            arguments.center,
            arguments.scale,
        )
        del matrix
        job = Solve(placement, settings, cleanup, started, *listeners)
        if arguments.dry_run:
            plan = job.dry_run()
            console.answer(to_json(plan) if arguments.json else plan_table(plan))
            return SUCCESS
        result = Result(*job.run(*start), comm)
    return _conclude(arguments, result, comm, console)


def _conclude(arguments: Namespace, result: Result, comm: Comm, console: Console) -> int:
    report, stopped = result.report, result.status == INTERRUPTED
    for warning in report["warnings"]:
        console.note(f"cjfeast: warning: {warning}")
    if arguments.out and not stopped:
        result.save(arguments.out)
    result.destroy()
    if arguments.json:
        console.answer(to_json(report))
    if stopped:
        console.note(f"stopped at a checkpoint in {arguments.checkpoint}: the same command resumes")
        return CAN_RESUME
    if not arguments.json and comm.rank == 0:
        console.answer(summary(report, _closed_form(arguments, report)))
        if arguments.out:
            console.answer(f"written to {arguments.out}")
    elif not result.converged:
        console.note(verdict(report))
    return SUCCESS if result.converged else NOT_CONVERGED


def _closed_form(arguments: Namespace, report: Report) -> np.ndarray | None:
    if (
        not arguments.matrix.startswith(gallery.PREFIX)
        or arguments.center
        or arguments.scale
        or min(report["shape"]) > _MOST_CLOSED_FORM_VALUES
    ):
        return None
    if count := arguments.smallest or arguments.nearest:
        values = gallery.exact_values(arguments.matrix, 0, math.inf)
        nearest = np.argsort(abs(values - (arguments.target or 0.0)), kind="stable")[:count]
        return values[np.sort(nearest)]
    if not (arguments.interval or arguments.below):
        return gallery.exact_values(arguments.matrix, 0, math.inf)[: len(report["singular_values"])]
    (a, b), rounding = interval_of(report), 1e-15 * report["norm"]
    return gallery.exact_values(arguments.matrix, a - rounding, b + rounding)


def count(arguments: Namespace, comm: Comm, console: Console) -> int:
    a, b = checked_interval(*arguments.interval)
    found = count_interval(_matrix(arguments, comm), a, b, seed=arguments.seed)
    if arguments.json:
        console.answer(to_json({"interval": [a, b if b < math.inf else None]} | found._asdict()))
    else:
        figure = (
            f"{found.estimate:.1f} ± {found.error:.1f}"
            if found.error
            else f"exactly {found.estimate:.0f}"
        )
        console.answer(f"{figure} singular values in {interval_text([a, b])}")
    return SUCCESS


def verify(arguments: Namespace, comm: Comm, console: Console) -> int:
    read_report(comm, arguments.result)  # a wrong folder should not cost a matrix's load
    findings = check_result(_matrix(arguments, comm), arguments.result, arguments.exact_count)
    passed = all(finding.passed for finding in findings)
    if arguments.json:
        console.answer(to_json({"passed": passed, "checks": list(map(asdict, findings))}))
    else:
        for finding in findings:
            console.answer(
                f"{'ok' if finding.passed else 'FAILED':<7}{finding.check}: {finding.detail}"
            )
        unproved = "" if arguments.exact_count else " (--exact-count also proves the count)"
        console.answer(f"verified{unproved}" if passed else "NOT VERIFIED")
    return SUCCESS if passed else NOT_CONVERGED


def plot(arguments: Namespace, comm: Comm, console: Console) -> int:
    path, is_result = arguments.out, comm.bcast(Path(arguments.matrix).is_dir())
    interval = checked_interval(*arguments.interval) if arguments.interval else None
    seed = checked_count("seed", arguments.seed, 0)
    with agreed(comm):
        figure = plots.new_figure(path, *((13, 4) if is_result else (8, 6)))
    with folders.drafted(comm, path, folder=False) as draft:
        if is_result:
            plots.draw_result(figure, read_report(comm, Path(arguments.matrix)))
        else:
            with working_on(_matrix(arguments, comm)) as placement:
                operator = placement.operator
                if not operator.columns.size:
                    raise InputError(f"{arguments.matrix} has no singular values to draw")
                density = with_safe_bound(
                    operator,
                    seed,
                    lambda _, top: sample_density(operator, CrossMap(top), _DENSITY_DEGREE, seed),
                )
            title = f"{Path(arguments.matrix).name}: estimated singular value density"
            plots.draw_density(figure, density, placement.scale, title, interval)
        with agreed(comm, f"write {path}"):
            if comm.rank == 0:
                picture = io.BytesIO()
                figure.savefig(picture, format=path.suffix[1:].lower())
                draft.write_bytes(picture.getvalue())
    console.answer(f"written to {path}")
    return SUCCESS


def convert(arguments: Namespace, comm: Comm, console: Console) -> int:
    require_new(comm, arguments.target)
    matrix = _matrix(arguments, comm)
    as_source(matrix, comm)  # refuses NaN and Inf
    write_matrix(arguments.target, matrix)
    (m, n), entries = matrix.shape, comm.allreduce(matrix.local.nnz)
    console.answer(
        f"{m:,} x {n:,} with {counted(entries, 'nonzero')} written to {arguments.target}"
    )
    return SUCCESS


def info(arguments: Namespace, comm: Comm, console: Console) -> int:
    optional = "mpi4py", "petsc4py", "slepc4py", "PETSc", "SLEPc", "scalar type", "index type"
    facts: dict[str, object] = {
        "cjfeast-mpi": __version__,
        "python": platform.python_version(),
        **{name: import_module(name).__version__ for name in ("numpy", "scipy")},
        **dict.fromkeys(optional, "none"),
        **{"MUMPS": "no", "partitioner": "none", "MPI library": "none"},
        "ranks": comm.size,
        "kernel": kernel.path(),
    }
    if bindings.is_installed():
        from ..petsc import library, partition

        facts |= library.versions() | mpi.versions()
        facts["MUMPS"] = "yes" if library.has_mumps() else "no"
        facts["partitioner"] = partition.partitioner() or "none"
    lines = (f"{name:<13}{value}" for name, value in facts.items())
    console.answer(to_json(facts) if arguments.json else "\n".join(lines))
    return SUCCESS


COMMANDS: dict[str, Callable[[Namespace, Comm, Console], int]] = {
    command.__name__: command for command in (solve, count, verify, plot, convert, info)
}
