"""What the classes SVD and EPS print, from their getters."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..parallel.collective import agreed
from ..petsc.library import PETSc
from ..petsc.options import Destination


def print_lines(solver: Any, lines: list[str], viewer: Any) -> None:
    (viewer or PETSc.Viewer.STDOUT(solver.getComm())).printfASCII("".join(f"{x}\n" for x in lines))


def description(solver: Any) -> list[str]:
    prefix, (threshold, is_relative) = solver.getOptionsPrefix(), solver.getThreshold()
    tol, max_it = solver.getTolerances()
    slices = solver.result.report["plan"]["slices"] if solver.result else ()
    return [
        f"{solver.klass} Object: {f'({prefix}) ' * bool(prefix)}{solver.comm.size} MPI process(es)",
        f"  type: {solver.getType()} (cjfeast-mpi)",
        f"  {solver._described()}",
        *([f"  threshold: {threshold:g}{' (relative)' * is_relative}"] if threshold else []),
        f"  tolerance: {tol:g}",
        f"  maximum number of iterations: {max_it if max_it > 0 else 'no limit'}",
        *(f"  slice {s['interval']}: degree {s['degree']}, ncv {s['subspace']}" for s in slices),
    ]


def value_list(solver: Any) -> list[str]:
    rows = (f"   {solver._value(i):.5f}" for i in range(solver.getConverged()))
    return [f"{solver._noun.capitalize()} = ", *rows]


def error_table(solver: Any, etype: int | None) -> list[str]:
    is_svd = solver.klass == "SVD"
    kinds = {solver.ErrorType.ABSOLUTE: "absolute", solver.ErrorType.RELATIVE: "relative"}
    kind = "relative" if etype is None else kinds.get(etype, "norm" if is_svd else "backward")
    rows = (
        f"{solver._value(i):>24.16g} {solver.computeError(i, etype):>20.6g}"
        for i in range(solver.getConverged())
    )
    return [f"{'sigma' if is_svd else 'k':>24} {kind + ' error':>20}", *rows]


def _reason(solver: Any) -> str:
    names = "CONVERGED_TOL", "DIVERGED_ITS", "DIVERGED_BREAKDOWN"
    code = solver.getConvergedReason()
    reason = next(name for name in names if getattr(solver.ConvergedReason, name) == code)
    verb = "converged" if code > 0 else "did not converge"
    return (
        f"{solver.getOptionsPrefix() or ''} {solver.klass} solve {verb} "
        f"({solver.getConverged()} {solver._items}) due to {reason}; "
        f"iterations {solver.getIterationNumber()}"
    )


def show(solver: Any, option: str, destination: Destination) -> None:
    """What the option -svd_OPTION or -eps_OPTION asks for after a solve."""
    if option == "view":
        lines = description(solver)
    elif option == "view_values":
        lines = value_list(solver)
    elif option == "converged_reason":
        lines = [_reason(solver)]
    else:
        kind = option.removeprefix("error_").upper()
        lines = error_table(solver, getattr(solver.ErrorType, kind, 2))  # 3.18 lacks NORM
    if not destination.file:
        return print_lines(solver, lines, None)
    with agreed(solver.getComm().tompi4py(), f"write {destination.file}"):
        if solver.getComm().rank == 0:
            _write(destination.file, destination.appends, lines)


def _write(file: str, appends: bool, lines: list[str]) -> None:
    text = "".join(f"{line}\n" for line in lines)
    if file in ("", "stderr"):
        print(text, end="", file=sys.stderr if file else sys.stdout, flush=True)
        return
    with open(file, "a" if appends else "w", encoding="utf-8") as stream:
        stream.write(text)


@dataclass
class StepPrinter:
    """Of -svd_monitor and -eps_monitor. It uses no viewer, as other groups are elsewhere."""

    destination: Destination
    has_written: bool = field(default=False, compare=False)

    def __call__(self, solver: Any, its: int, nconv: int, values: Any, errors: np.ndarray) -> None:
        worst = errors.max(initial=0.0)
        line = f"{its:3} {solver.klass} nconv={nconv} of {len(values)}, largest error {worst:.8e}"
        if solver.getComm().rank == 0:
            _write(self.destination.file, self.destination.appends or self.has_written, [line])
        self.has_written = True
