"""The experiments of Jia and Zhang's paper, with its parameters: its table and its figures."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cjfeast_mpi import svd_interval
from cjfeast_mpi.constants import EPSILON
from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import paper_degree

from .problems import PAPER, TOL, Problem
from .processes import Row, log, print_table

_METHODS = {"augmented": "A", "cross": "C"}
# The paper's D, and the value whose convergence its figures follow.
_DETAILS = {
    "GL7d12": (4, 11.844206301985537),
    "flower_5_4": (2, 4.299030932949072),
    "rel8": (2, 13.984665903216351),
    "3elt_dual": (1, 6.8890e-11),
    "barth5": (1, 1.1050e-8),
    "big_dual": (1, 8.7726e-13),
}
_GL7D12_AGAIN = replace(
    PAPER[0],
    subspace=26,
    degrees={"augmented": 348, "cross": 137},
    iterations={"augmented": 7, "cross": 9},
)


def run(problem: Problem, folder: Path, method: str) -> Row:
    """Where the paper fixes the number of iterations, so do we."""
    limit = problem.iterations[method] if problem.reaches_tiny_values else None
    options = problem.paper_options(method) | {"method": method, "max_iterations": limit}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = svd_interval(problem.load(folder), *problem.interval, TOL, **options)
    sigma, followed = _DETAILS[problem.name][1], []
    for step in (step for step in result.history if step["phase"] == "subspace" and step["values"]):
        nearest = np.argmin(abs(np.log(np.array(step["values"]) / sigma)))
        followed.append([step["iteration"], step["residuals"][nearest], step["values"][nearest]])
    log(problem.name, method, result, f"{result.report['seconds']:.1f} s")
    met = result.residuals <= TOL
    counts = {"converged": int((met & (result.s >= problem.count_above)).sum())}
    return counts | {"iterations": result.report["iterations"], "followed": followed}


def _table_row(problem: Problem, label: str, method: str, row: Row, factor: float) -> list[object]:
    low, high = CrossMap(problem.norm).window(*problem.interval)
    width = high - low
    degree = paper_degree(width, method == "augmented", factor)
    fixed = " (fixed)" * problem.reaches_tiny_values
    return [
        label,
        _METHODS[method],
        problem.subspace,
        f"{problem.degrees[method]} / {degree}",
        f"{problem.iterations[method]}{fixed} / {row['iterations']}",
        f"{problem.count} / {row['converged']}",
        f"{_paper_residual(problem, method)} / {row['followed'][-1][1]:.0e}",
    ]


def _paper_residual(problem: Problem, method: str) -> str:
    if not problem.reaches_tiny_values:
        return f"≤ {TOL}"
    stalls = {"barth5": "1e-07", "3elt_dual": "1e-05", "big_dual": "1e-03"}
    return stalls[problem.name] if method == "cross" else "O(ε)"


def _draw(axes, problem: Problem, label: str, rows: dict[str, Row]) -> None:
    for method, row in rows.items():
        iterations, residuals, _ = zip(*row["followed"], strict=True)
        axes.semilogy(iterations, residuals, ".-", label=f"solver {_METHODS[method]}")
    sigma = rows["augmented"]["followed"][-1][2]
    if problem.reaches_tiny_values:
        axes.axhline(EPSILON * problem.norm / sigma, color="C1", linestyle=":", label="ε‖A‖/σ")
    axes.axhline(EPSILON, color="gray", linestyle=":", label="ε")
    axes.set(title=f"{label}, σ = {sigma:.5g}", xlabel="iteration", ylabel="residual / ‖A‖")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(fontsize="small")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/study paper", description=__doc__)
    parser.add_argument("--matrices", type=Path, required=True, help="folder with the paper's six")
    parser.add_argument("--figure", type=Path, default=Path("paper.png"))
    parser.add_argument("--only", nargs="+", choices=_DETAILS, default=list(_DETAILS))
    parser.add_argument("--jobs", type=int, default=2, help="solves at a time; none is timed")
    arguments = parser.parse_args()
    problems = [p for p in (PAPER[0], _GL7D12_AGAIN, *PAPER[1:]) if p.name in arguments.only]
    labels = [problem.label(arguments.matrices) for problem in problems]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = [{m: pool.submit(run, p, arguments.matrices, m) for m in _METHODS} for p in problems]
    figure, table = Figure(figsize=(12, 7), dpi=90, layout="constrained"), []
    for problem, label, futures in zip(problems, labels, runs, strict=True):
        rows = {method: future.result() for method, future in futures.items()}
        factor = 2 if problem is _GL7D12_AGAIN else _DETAILS[problem.name][0]
        table += [_table_row(problem, label, method, row, factor) for method, row in rows.items()]
        if problem is not _GL7D12_AGAIN:
            _draw(figure.add_subplot(2, 3, len(figure.axes) + 1), problem, label, rows)
    figure.savefig(arguments.figure)
    header = ["degree", "iterations", "triplets within tol", "last residual of the figure's value"]
    print_table("The paper / ours", ["problem", "solver", "subspace", *header], table)


if __name__ == "__main__":
    main()
