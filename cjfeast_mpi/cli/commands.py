"""The commands. Each runs on all ranks and returns the exit status."""

import io
import math
import platform
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__, gallery, kernel, plots
from ..api import count_interval, load_result
from ..checks import checked_count, checked_interval
from ..errors import InputError
from ..files import folders
from ..formats.arrays import open_array
from ..formats.hints import DiagonalHints, Hints, PencilHints
from ..formats.matrices import Loaded, load
from ..formats.writers import format_for, write_as_named
from ..labels import Labels
from ..parallel import cores, mpi
from ..parallel.collective import Comm, agreed
from ..parallel.rows import RowMatrix
from ..petsc import bindings
from ..placement.inputs import as_source
from ..questions import WORDS, EigenQuestion, Question
from ..result import BaseResult, EigenResult, Result
from ..run.count import survey
from ..run.request import prepared, prepared_pencil
from ..run.scope import working_on
from ..run.signals import stopped_at
from ..run.solve import Solve
from ..settings import Settings
from ..storage.results import Report, check_destination, interval_of, is_eigen, read_report, to_json
from ..units import counted
from ..verify import verify as check_result
from ..verify_pairs import verify_pairs
from . import output
from .console import Console, interval_text, plan_table
from .eig import as_square, eigen_words, with_hertz
from .summary import summary, verdict
from .watchdog import CAN_RESUME

SUCCESS, NOT_CONVERGED = 0, 3
_PLANNING = "estimating the spectrum, to plan the solve"
_MOST_CLOSED_FORM_VALUES = 5e6  # rank 0 would hold them all


def _hints(arguments: Namespace) -> dict[str, Any]:
    return {hint: getattr(arguments, hint) for hint in Hints.names()}


def _loaded(
    arguments: Namespace, comm: Comm, console: Console, name: str = "", **own_hints: Any
) -> Loaded:
    """The matrix, or the masses or weights in the file of that name."""
    kind = DiagonalHints if name else PencilHints if getattr(arguments, "mass", None) else Hints
    name = name or arguments.matrix
    with console.while_busy(f"reading {name}"):
        loaded = load(comm, name, kind.of(**_hints(arguments) | own_hints))
    for note in loaded.notes:
        console.note(f"{name}: {note}")
    return loaded


def _matrix(arguments: Namespace, comm: Comm, console: Console) -> tuple[Any, Labels]:
    """A dense array stays in its file."""
    with console.while_busy(f"reading {arguments.matrix}"):
        opened = open_array(comm, arguments.matrix, Hints.of(**_hints(arguments)))
    return opened or attrgetter("matrix", "labels")(_loaded(arguments, comm, console))


def _mass(arguments: Namespace, comm: Comm, console: Console, labels: Labels) -> RowMatrix | None:
    if not (name := arguments.mass):
        return None
    loaded = _loaded(arguments, comm, console, name, variable=arguments.mass_variable)
    return as_square(name, loaded, labels.rows)


def _weights(arguments: Namespace, comm: Comm, console: Console, labels: Labels) -> tuple[Any, Any]:
    """The hints that describe the matrix's file do not describe these."""
    sides = (arguments.row_weights, labels.rows), (arguments.column_weights, labels.columns)
    no_hints = dict.fromkeys(Hints.names())
    rows, columns = (
        name and as_square(name, _loaded(arguments, comm, console, name, **no_hints), names)
        for name, names in sides
    )
    return rows, columns


def _options(arguments: Namespace, question: Question, comm: Comm) -> dict[str, Any]:
    """As Python takes them. A mistake must not cost a long read."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Settings)[1:]}
    checkpoint = Settings.of(question, options).checkpoint
    if arguments.csv and not arguments.out:
        raise InputError("--csv writes into the output folder: add --out DIR")
    if arguments.out:
        check_destination(comm, arguments.out)
        if checkpoint and Path(checkpoint).resolve().is_relative_to(arguments.out.resolve()):
            raise InputError(
                "the checkpoint would lie in the output folder: name a folder beside it"
            )
    return options


def _starting_vectors(arguments: Namespace, comm: Comm) -> tuple[Any, Any]:
    """On one process they are arrays, which need no PETSc."""
    if not arguments.start:
        return None, None
    earlier, is_alone = load_result(arguments.start, comm=comm), comm.size == 1
    if isinstance(earlier, EigenResult):
        return None, earlier.to_numpy()[1] if is_alone else earlier.X
    if not is_alone:
        return earlier.U, earlier.V
    U, _, Vh = earlier.to_numpy()
    return U, Vh.conj().T


def _from_the_start(options: dict[str, Any], comm: Comm, console: Console) -> dict[str, Any]:
    """A time limit counts from the start of the process."""
    if not (limit := options["time_limit"]):
        return options
    spent = comm.bcast(time.perf_counter() - console.started)
    return options | {"time_limit": max(limit - spent, 1e-3)}


def _is_dry(job: Solve, arguments: Namespace, comm: Comm, console: Console) -> bool:
    """Print the plan if that is all; or else have the job show its progress."""

    def on_plan(plan: Report) -> None:
        if arguments.out:
            output.require_room(comm, arguments.out, plan, job.operator.dtype.itemsize, job.sides)
        if not arguments.quiet:
            console.show_plan(plan)

    job.cleanup.callback(console.close_bar)
    job.on_plan, job.on_step = on_plan, None if arguments.quiet else console.show_step
    if arguments.dry_run:
        plan = job.dry_run()
        console.answer(to_json(plan) if arguments.json else plan_table(plan))
    return bool(arguments.dry_run)


def solve(arguments: Namespace, comm: Comm, console: Console) -> int:
    words = {word: getattr(arguments, word) for word in WORDS}
    options = _options(arguments, Question(**words), comm)
    start = _starting_vectors(arguments, comm)
    matrix, labels = _matrix(arguments, comm, console)
    form = arguments.center, arguments.scale, False, _weights(arguments, comm, console, labels)
    options = _from_the_start(options, comm, console)
    with (
        console.while_busy(_PLANNING),
        prepared(matrix, comm, words, options, *form) as job,
    ):
        del matrix, form
        if _is_dry(job, arguments, comm, console):
            return SUCCESS
        result = Result(*job.run(*start), comm, labels)
    return _conclude(arguments, result, comm, console)


def eig(arguments: Namespace, comm: Comm, console: Console) -> int:
    words = eigen_words(arguments)
    options = _options(arguments, EigenQuestion(**words), comm)
    start = _starting_vectors(arguments, comm)
    A, labels = attrgetter("matrix", "labels")(_loaded(arguments, comm, console))
    M = _mass(arguments, comm, console, labels)
    options = _from_the_start(options, comm, console)
    with console.while_busy(_PLANNING), prepared_pencil(A, M, comm, words, options) as job:
        del A, M
        if _is_dry(job, arguments, comm, console):
            return SUCCESS
        report, X = job.run(*start)
    result = EigenResult(with_hertz(report) if arguments.hertz else report, X, comm, labels)
    del X
    return _conclude(arguments, result, comm, console)


def _conclude(arguments: Namespace, result: BaseResult, comm: Comm, console: Console) -> int:
    report, stopped = result.report, result.status == "interrupted"
    for warning in report["warnings"]:
        console.note(f"cjfeast: warning: {warning}")
    failure = output.save(result, arguments, comm) if arguments.out and not stopped else None
    result.destroy()
    if stopped:
        console.note(stopped_at(arguments.checkpoint))
    elif not arguments.json and comm.rank == 0:
        console.answer(summary(report, _closed_form(arguments, report)))
        if arguments.out and not failure:
            console.answer(f"written to {arguments.out}")
    elif not result.converged:
        console.note(verdict(report))
    if arguments.json:  # after the notes, to which Open MPI 5 would move a half-read line
        console.answer(to_json(report))
    if stopped:
        return CAN_RESUME
    if failure:
        raise failure
    return SUCCESS if result.converged else NOT_CONVERGED


def _closed_form(arguments: Namespace, report: Report) -> np.ndarray | None:
    if (
        is_eigen(report)
        or not arguments.matrix.startswith(gallery.PREFIX)
        or arguments.center
        or arguments.scale
        or "weighted" in report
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
    found = count_interval(_loaded(arguments, comm, console).matrix, a, b, seed=arguments.seed)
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
    report = read_report(comm, arguments.result)  # a wrong folder should not cost a matrix's load
    if arguments.mass and not is_eigen(report):
        raise InputError(f"{arguments.result} holds singular triplets: leave out --mass")
    folder, is_counted = arguments.result, arguments.exact_count
    if is_eigen(report) or is_counted:
        matrix, labels = attrgetter("matrix", "labels")(_loaded(arguments, comm, console))
    else:
        matrix, labels = _matrix(arguments, comm, console)
    if is_eigen(report):
        findings = verify_pairs(matrix, _mass(arguments, comm, console, labels), folder, is_counted)
    else:
        findings = check_result(
            matrix, folder, is_counted, _weights(arguments, comm, console, labels), comm
        )
    passed = all(finding.passed for finding in findings)
    if arguments.json:
        console.answer(to_json({"passed": passed, "checks": list(map(asdict, findings))}))
    else:
        for finding in findings:
            mark = "ok" if finding.passed else "FAILED"
            console.answer(f"{mark:<7}{finding.check}: {finding.detail}")
        scope = ""
        if arguments.exact_count:
            scope = ", and none is missing"
        elif not {"variance_share", "weighted"} & report.keys():  # those are not factorised
            scope = "; --exact-count would also prove that none is missing"
        kind = "eigenpairs" if is_eigen(report) else "singular triplets"
        good = (
            f"verified: these are {kind} of the {'pencil' if arguments.mass else 'matrix'}{scope}"
        )
        console.answer(good if passed else "NOT VERIFIED: a check above has failed, so solve again")
    return SUCCESS if passed else NOT_CONVERGED


def plot(arguments: Namespace, comm: Comm, console: Console) -> int:
    path, is_result = arguments.out, comm.bcast(Path(arguments.matrix, "report.json").exists())
    interval = checked_interval(*arguments.interval) if arguments.interval else None
    seed = checked_count("seed", arguments.seed, 0)
    with agreed(comm):
        figure = plots.new_figure(path, *((13, 4) if is_result else (8, 6)))
    with folders.drafted(comm, path, folder=False) as draft:
        if is_result:
            plots.draw_result(figure, read_report(comm, Path(arguments.matrix)))
        else:
            with working_on(_loaded(arguments, comm, console).matrix) as placement:
                if not placement.operator.columns.size:
                    raise InputError(f"{arguments.matrix} has no singular values to draw")
                spectrum = survey(placement.operator, seed)
            name = Path(arguments.matrix).name
            plots.draw_spectrum(figure, spectrum, placement.scale, name, interval)
        with agreed(comm, f"write {path}"):
            if comm.rank == 0:
                picture = io.BytesIO()
                figure.savefig(picture, format=path.suffix[1:].lower())
                draft.write_bytes(picture.getvalue())
    console.answer(f"written to {path}")
    return SUCCESS


def convert(arguments: Namespace, comm: Comm, console: Console) -> int:
    format_for(comm, arguments.target)
    loaded = _loaded(arguments, comm, console)
    matrix = loaded.matrix
    as_source(matrix, comm)  # refuses NaN and Inf
    write_as_named(arguments.target, matrix, loaded.labels)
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
        **{"MUMPS": "no", "partitioner": "none", "MPI library": "none", "srun --mpi": "none"},
        "ranks": comm.size,
        "threads": cores.thread_count(),
        "kernel": kernel.path(),
        "BLAS": ", ".join(cores.blas_kernels()),
    }
    if advice := "".join(kernel.notes()) or cores.blas_advice(kernel.path()):
        facts["advice"] = advice
    if bindings.is_installed():
        from ..petsc import library, partition

        facts |= library.versions() | mpi.versions()
        facts["MUMPS"] = "yes" if library.has_mumps() else "no"
        facts["partitioner"] = partition.partitioner() or "none"
    lines = (f"{name:<13}{value}" for name, value in facts.items())
    console.answer(to_json(facts) if arguments.json else "\n".join(lines))
    return SUCCESS


COMMANDS: dict[str, Callable[[Namespace, Comm, Console], int]] = {
    command.__name__: command for command in (solve, eig, count, verify, plot, convert, info)
}
