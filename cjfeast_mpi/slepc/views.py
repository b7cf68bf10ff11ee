"""What the SVD class prints, from its getters."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..parallel.collective import agreed
from ..petsc.library import PETSc
from ..petsc.options import Destination


def print_lines(svd: Any, lines: list[str], viewer: Any) -> None:
    (viewer or PETSc.Viewer.STDOUT(svd.getComm())).printfASCII("".join(f"{x}\n" for x in lines))


def description(svd: Any) -> list[str]:
    prefix, interval = svd.getOptionsPrefix(), svd.getInterval()
    end = "smallest" if svd.which == svd.Which.SMALLEST else "largest"
    nsv, (threshold, is_relative) = svd.getDimensions()[0], svd.getThreshold()
    tol, max_it = svd.getTolerances()
    slices = svd.result.report["plan"]["slices"] if svd.result else ()
    return [
        f"SVD Object: {f'({prefix}) ' if prefix else ''}{svd.getComm().size} MPI process(es)",
        f"  type: {svd.getType()} (cjfeast-mpi)",
        f"  interval: {list(interval)}" if interval else f"  {end} singular values (nsv): {nsv}",
        *([f"  threshold: {threshold:g}{' (relative)' * is_relative}"] if threshold else []),
        f"  tolerance: {tol:g}",
        f"  maximum number of iterations: {max_it if max_it > 0 else 'no limit'}",
        *(f"  slice {s['interval']}: degree {s['degree']}, ncv {s['subspace']}" for s in slices),
    ]


def value_list(svd: Any) -> list[str]:
    return ["Singular values = ", *(f"   {svd.getValue(i):.5f}" for i in range(svd.getConverged()))]


def error_table(svd: Any, etype: int | None) -> list[str]:
    kinds = {svd.ErrorType.ABSOLUTE: "absolute", svd.ErrorType.RELATIVE: "relative"}
    kind = "relative" if etype is None else kinds.get(etype, "norm")
    rows = (
        f"{svd.getValue(i):>24.16g} {svd.computeError(i, etype):>20.6g}"
        for i in range(svd.getConverged())
    )
    return [f"{'sigma':>24} {kind + ' error':>20}", *rows]


def _reason(svd: Any) -> str:
    names = "CONVERGED_TOL", "DIVERGED_ITS", "DIVERGED_BREAKDOWN"
    code = svd.getConvergedReason()
    reason = next(name for name in names if getattr(svd.ConvergedReason, name) == code)
    verb = "converged" if code > 0 else "did not converge"
    return (
        f"{svd.getOptionsPrefix() or ''} SVD solve {verb} ({svd.getConverged()} singular triplets) "
        f"due to {reason}; iterations {svd.getIterationNumber()}"
    )


def show(svd: Any, option: str, destination: Destination) -> None:
    """What the option -svd_OPTION asks for after a solve."""
    if option == "view":
        lines = description(svd)
    elif option == "view_values":
        lines = value_list(svd)
    elif option == "converged_reason":
        lines = [_reason(svd)]
    else:
        kind = option.removeprefix("error_").upper()
        lines = error_table(svd, getattr(svd.ErrorType, kind, 2))  # 3.18 lacks NORM
    if not destination.file:
        return print_lines(svd, lines, None)
    with agreed(svd.getComm().tompi4py(), f"write {destination.file}"):
        if svd.getComm().rank == 0:
            _write(destination.file, destination.appends, lines)


def _write(file: str, appends: bool, lines: list[str]) -> None:
    text = "".join(f"{line}\n" for line in lines)
    if file in ("", "stderr"):
        print(text, end="", file=sys.stderr if file else sys.stdout, flush=True)
        return
    with open(file, "a" if appends else "w") as stream:
        stream.write(text)


@dataclass
class StepPrinter:
    """The monitor of -svd_monitor. It uses no viewer, as other groups of ranks are elsewhere."""

    destination: Destination
    has_written: bool = field(default=False, compare=False)

    def __call__(self, svd: Any, its: int, nconv: int, values: Any, errors: np.ndarray) -> None:
        worst = errors.max(initial=0.0)
        line = f"{its:3} SVD nconv={nconv} of {len(values)}, largest error {worst:.8e}"
        if svd.getComm().rank == 0:
            _write(self.destination.file, self.destination.appends or self.has_written, [line])
        self.has_written = True
