"""One rank against two, on one thread each, with the matrix given as a PETSc Mat.

The two take turns, and the median of each counts: where cores run at changing speeds, the fastest
run would favour one rank. The ceiling is the speed-up of two separate solves at once. The answer of
the two ranks is checked.
"""

import argparse
import math
import tempfile
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.sparse as sp

from .problems import PAPER, TOL, Problem
from .processes import Row, log, measure, print_table
from .sets import SETS
from .slepc_routes import set_ups

_AGREEMENT = 1e-9  # of ‖A‖


def _problems(arguments: argparse.Namespace) -> dict[str, tuple[Any, Row]]:
    """For each name, what builds the matrix, and the question."""
    if arguments.set == "paper":
        return {
            x.name: (
                lambda x=x: Problem.read(x.source(arguments.matrices)),
                {"interval": x.interval, "tol": TOL},
            )
            for x in PAPER
        }
    entries = {name: both[arguments.other_sizes] for name, both in SETS[arguments.set].items()}
    return {name: (entry.build, entry.question) for name, entry in entries.items()}


def _best_of_slepc(A: Any, request: Row, ours: Row, python: str) -> tuple[float, str]:
    best = math.inf, "none"
    for name in set_ups(A, request["question"]):
        cap = min(10 * ours["seconds"], 1.2 * best[0])
        row = measure("slepc_routes", request | {"set_up": name}, 2, cap, python)
        is_right = row and np.allclose(row["s"], ours["s"], 0, _AGREEMENT * ours["norm"])
        log(f"  SLEPc {name}: {row and row['seconds']}, {'right' if is_right else 'no answer'}")
        best = min(best, (row["seconds"], name)) if row and is_right else best
    return best


def race(A: Any, question: Row, arguments: argparse.Namespace) -> tuple[list[str], list[float]]:
    """The cells of a row, and its ratios."""
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        sp.save_npz(
            file.name,
            A := sp.csr_matrix(getattr(A, "A", A) if hasattr(A, "matvec") else A),
            compressed=False,
        )
        request = {"path": file.name, "question": question}
        if not (row := measure("on_ranks", request | {"seconds": arguments.seconds}, ranks=2)):
            raise SystemExit(f"no right answer to {question}")
        one, two = row["alone"], row["seconds"]
        cells, ratios = (
            [f"{one:.3g}", f"{two:.3g}", row["sharing"]],
            [one / two, 2 * one / row["at_once"]],
        )
        if arguments.slepc:
            slepc, set_up = _best_of_slepc(A, request, row, arguments.slepc)
            cells.append(f"{slepc:.3g}, {set_up}" if slepc < math.inf else "slower")
            ratios.append(min(slepc / row["best"], 10))
    return cells, ratios


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/study ranks", description=__doc__)
    parser.add_argument("set", choices=["few", "everyday", "paper"])
    parser.add_argument("names", nargs="*", help="some of the set's problems")
    parser.add_argument("--other-sizes", action="store_true", help="and other seeds and counts")
    parser.add_argument("--matrices", type=Path, help="the folder of the paper's matrices")
    parser.add_argument("--slepc", metavar="PYTHON", help="race its SLEPc on two ranks too")
    parser.add_argument("--seconds", type=float, default=4.0, help="of turns, for each problem")
    arguments, rows, ratios = parser.parse_args(), [], []
    problems = _problems(arguments)
    for name in arguments.names or problems:
        build, question = problems[name]
        cells, own = race(build(), question, arguments)
        rows.append([name, *cells, *(f"{ratio:.2f}" for ratio in own)])
        ratios.append(own)
        log(*rows[-1])
    means = [f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True)]
    peer = bool(arguments.slepc)
    header = [
        "problem",
        "1 rank, s",
        "2 ranks, s",
        "sharing",
        *["SLEPc, s"] * peer,
        "speed-up",
        "ceiling",
    ]
    header += ["SLEPc's time over ours"] * peer
    print_table(arguments.set, header, [*rows, ["geometric mean", *[""] * len(cells), *means]])


if __name__ == "__main__":
    main()
