"""Starting MPI and PETSc, running a command, and turning its end into an exit status."""

import argparse
import codecs
import os
import sys
import time
import traceback
from contextlib import ExitStack, suppress
from typing import Any, TextIO

from .. import spelling
from ..errors import InputError
from ..parallel import launcher
from ..parallel.one_process import ONE_PROCESS
from ..petsc import bindings
from ..run.signals import catching_stop_signals
from .arguments import parse, split_petsc_options
from .watchdog import KEYBOARD, watch_for_early_stop

FAILED, BAD_INPUT = 1, 2


def _start(petsc_options: list[str]) -> Any:
    """The world. One process starts neither MPI nor PETSc, unless an option is for PETSc."""
    launcher.forget_launcher_if_alone()
    wanted = launcher.is_launched() or "PETSC_OPTIONS" in os.environ
    if petsc_options or launcher.launched_ranks() > 1 or (wanted and bindings.is_installed()):
        return bindings.start(petsc_options)
    launcher.check_world(1)
    return ONE_PROCESS


def _reserve_stdout() -> TextIO:
    """Standard output for us alone; what PETSc prints goes to standard error."""
    sys.stdout.flush()
    ours = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    return ours


def _describe_failure() -> str:
    if os.environ.get("CJFEAST_TRACEBACK"):
        return traceback.format_exc()
    error = sys.exc_info()[1]
    if isinstance(error, MemoryError):
        return "out of memory; use more nodes, or set --memory lower so that the plan adapts"
    if isinstance(error, KeyboardInterrupt):
        return f"interrupted, and {error}" if error.args else "interrupted"
    detail = " ".join(str(error).split())
    return f"{type(error).__name__}: {detail} (CJFEAST_TRACEBACK=1 shows where)"


def _complain(message: object) -> None:
    sys.stderr.write(f"cjfeast: error: {message}\n")
    sys.stderr.flush()


def _run(world: Any, arguments: argparse.Namespace | InputError, started: float) -> int:
    from ..parallel import collective
    from .commands import COMMANDS
    from .console import Console

    collective.describe_failure = _describe_failure
    try:
        if isinstance(arguments, InputError):
            raise arguments
        output = _reserve_stdout() if getattr(arguments, "json", False) else sys.stdout
        with collective.duplicate(world) as comm, collective.abort_if_alone(world):
            console = Console(comm, output, started, getattr(arguments, "quiet", False))
            return COMMANDS[arguments.command](arguments, comm, console)
    except InputError as error:
        status, message = BAD_INPUT, str(error)
    except (Exception, KeyboardInterrupt) as error:
        status = KEYBOARD if isinstance(error, KeyboardInterrupt) else FAILED
        message = _describe_failure()
    if world.rank == 0:
        _complain(message)
    return status


@spelling.in_flags()
def main(argv: list[str] | None = None) -> int:
    started = time.perf_counter()
    codecs.register_error("cjfeast_spelt_out", spelling.spelt_out)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="cjfeast_spelt_out")  # type: ignore[union-attr]
    # Before the libraries load, so that they start no threads to begin with.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    ours, petsc = split_petsc_options(sys.argv[1:] if argv is None else argv)
    arguments: argparse.Namespace | InputError
    try:
        arguments = parse(ours, petsc)
    except InputError as error:
        arguments, petsc = error, []  # reported once MPI can tell which rank is to speak
    with ExitStack() as stack:
        if getattr(arguments, "checkpoint", None):
            request = stack.enter_context(catching_stop_signals(then_ignore=True))
            watch_for_early_stop(request)
            stack.callback(setattr, request, "has_work_to_keep", True)  # its status
        try:
            world = _start(petsc)
        except (InputError, ImportError) as error:
            _complain(error if isinstance(error, InputError) else f"{error}; run scripts/setup")
            return BAD_INPUT
        status = _run(world, arguments, started)
        world.Barrier()  # a launcher may kill the rest once one rank exits with an error
        return status
