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
from ..formats.hints import Hints
from ..formats.matrices import Loaded, load
from ..formats.writers import format_for, write_as_named
from ..parallel import cores, mpi
from ..parallel.collective import Comm, agreed
from ..petsc import bindings
from ..placement.inputs import as_source
from ..questions import WORDS, Question
from ..result import Result
from ..run.count import survey
from ..run.request import prepared
from ..run.scope import working_on
from ..run.signals import stopped_at
from ..settings import Settings
from ..storage.results import Report, check_destination, interval_of, read_report, to_json
from ..verify import verify as check_result
from . import output
from .console import Console, counted, interval_text, plan_table
from .summary import summary, verdict
from .watchdog import CAN_RESUME

SUCCESS, NOT_CONVERGED = 0, 3
_MOST_CLOSED_FORM_VALUES = 5e6  # rank 0 would hold them all


def _loaded(arguments: Namespace, comm: Comm, console: Console) -> Loaded:
    hints = Hints.of(**{name: getattr(arguments, name) for name in Hints.names()})
    with console.while_busy(f"reading {arguments.matrix}"):
        loaded = load(comm, arguments.matrix, hints)
    for note in loaded.notes:
        console.note(f"{arguments.matrix}: {note}")
    return loaded


def _request(arguments: Namespace, comm: Comm) -> tuple[dict[str, Any], dict[str, Any]]:
    """The question and the options, as Python takes them. A mistake must not cost a long read."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Settings)[1:]}
    words = {word: getattr(arguments, word) for word in WORDS}
    checkpoint = Settings.of(Question(**words), options).checkpoint
    if arguments.csv and not arguments.out:
        raise InputError("--csv writes into the output folder: add --out DIR")
    if arguments.out:
        check_destination(comm, arguments.out)
        if checkpoint and Path(checkpoint).resolve().is_relative_to(arguments.out.resolve()):
            raise InputError(
                "the checkpoint would lie in the output folder: name a folder beside it"
            )
    return words, options


def _starting_vectors(folder: Path, comm: Comm) -> tuple[Any, Any]:
    earlier = load_result(folder, comm=comm)
    if comm.size > 1:
        return earlier.U, earlier.V
    U, _, Vh = earlier.to_numpy()  # which needs no PETSc
    return U, Vh.conj().T


def solve(arguments: Namespace, comm: Comm, console: Console) -> int:
    words, options = _request(arguments, comm)
    start = _starting_vectors(arguments.start, comm) if arguments.start else (None, None)
    matrix, labels = attrgetter("matrix", "labels")(_loaded(arguments, comm, console))
    if limit := options["time_limit"]:  # which counts from the start of the process
        options["time_limit"] = max(limit - comm.bcast(time.monotonic() - console.started), 1e-3)
    itemsize = matrix.dtype.itemsize

    def on_plan(plan: Report) -> None:
        if arguments.out:
            output.require_room(comm, arguments.out, plan, itemsize)
        if not arguments.quiet:
            console.show_plan(plan)

    with (
        console.while_busy("estimating the spectrum, to plan the solve"),
        prepared(matrix, comm, words, options, arguments.center, arguments.scale) as job,
    ):
        del matrix
        job.cleanup.callback(console.close_bar)
        job.on_plan, job.on_step = on_plan, None if arguments.quiet else console.show_step
        if arguments.dry_run:
            plan = job.dry_run()
            console.answer(to_json(plan) if arguments.json else plan_table(plan))
            return SUCCESS
        result = Result(*job.run(*start), comm, labels)
    return _conclude(arguments, result, comm, console)


def _conclude(arguments: Namespace, result: Result, comm: Comm, console: Console) -> int:
    report, stopped = result.report, result.status == "interrupted"
    for warning in report["warnings"]:
        console.note(f"cjfeast: warning: {warning}")
    failure = output.save(result, arguments, comm) if arguments.out and not stopped else None
    result.destroy()
    if arguments.json:
        console.answer(to_json(report))
    if stopped:
        console.note(stopped_at(arguments.checkpoint))
        return CAN_RESUME
    if not arguments.json and comm.rank == 0:
        console.answer(summary(report, _closed_form(arguments, report)))
        if arguments.out and not failure:
            console.answer(f"written to {arguments.out}")
    elif not result.converged:
        console.note(verdict(report))
    if failure:
        raise failure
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
    findings = check_result(
        _loaded(arguments, comm, console).matrix, arguments.result, arguments.exact_count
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
        elif "variance_share" not in report:  # a centred or scaled matrix is not factorised
            scope = "; --exact-count would also prove that none is missing"
        good = f"verified: these are singular triplets of the matrix{scope}"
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
    if advice := cores.blas_advice(kernel.path()):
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
    command.__name__: command for command in (solve, count, verify, plot, convert, info)
}
