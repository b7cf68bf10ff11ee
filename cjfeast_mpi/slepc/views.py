"""What the SVD class prints, from its getters."""

from typing import Any

import numpy as np

from ..petsc.library import PETSc


def print_lines(svd: Any, lines: list[str], viewer: Any) -> None:
    (viewer or PETSc.Viewer.STDOUT(svd.getComm())).printfASCII("".join(f"{x}\n" for x in lines))


def description(svd: Any) -> list[str]:
    prefix, interval = svd.getOptionsPrefix(), svd.getInterval()
    tol, max_it = svd.getTolerances()
    slices = svd.result.report["plan"]["slices"] if svd.result else ()
    return [
        f"SVD Object: {f'({prefix}) ' if prefix else ''}{svd.getComm().size} MPI process(es)",
        f"  type: {svd.getType()} (cjfeast-mpi)",
        f"  interval: {list(interval) if interval else 'not set'}",
        f"  tolerance: {tol:g}",
        f"  maximum number of iterations: {max_it if max_it > 0 else 'no limit'}",
        *(f"  slice {s['interval']}: degree {s['degree']}, ncv {s['subspace']}" for s in slices),
    ]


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


def show(svd: Any, option: str, file: str) -> None:
    """What the option -svd_OPTION asks for after a solve."""
    if option == "view":
        lines = description(svd)
    elif option == "converged_reason":
        lines = [_reason(svd)]
    else:
        kind = option.removeprefix("error_").upper()
        lines = error_table(svd, getattr(svd.ErrorType, kind, 2))  # 3.18 lacks NORM
    viewer = PETSc.Viewer().createASCII(file, comm=svd.getComm()) if file else None
    print_lines(svd, lines, viewer)
    if viewer:
        viewer.destroy()


def print_step(svd: Any, its: int, nconv: int, values: np.ndarray, errors: np.ndarray) -> None:
    worst = errors.max(initial=0.0)
    if svd.getComm().rank == 0:  # not through a viewer: other groups of ranks are elsewhere
        print(f"{its:3} SVD nconv={nconv} of {len(values)}, largest error {worst:.8e}", flush=True)
