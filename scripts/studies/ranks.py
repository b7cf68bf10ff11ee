"""One rank against two, on one thread each, with the matrix given as a PETSc Mat.

The two take turns. A speed-up is given by their median times, and by their fastest. The ceiling is
the median speed-up of two separate solves at once. The answer of the two ranks is checked against
that of one. A prediction of --dry-run is starred if its range does not hold the median time.
"""

import argparse
import math
import subprocess
import tempfile
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import scipy.sparse as sp

from .answers import best_of_slepc
from .problems import PAPER, TOL, Problem
from .processes import Row, log, measure, print_table
from .sets import SETS

_SLOWEST_PEER = 10  # times our time, at which it is stopped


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


def race(A: Any, question: Row, arguments: argparse.Namespace) -> tuple[list[str], list[float]]:
    """The cells of a row, and its ratios."""
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        stored = A.A if hasattr(A, "matvec") else A
        sp.save_npz(file.name, sp.csr_matrix(stored), compressed=False)
        request = {"path": file.name, "question": question}
        if not (row := measure("on_ranks", request | {"seconds": arguments.seconds}, ranks=2)):
            raise SystemExit(f"no right answer to {question}")
        (one, two, at_once), fastest = row["medians"], row["fastest"]
        predictions = ", ".join(
            f"{predicted / seconds:.1f}{'*' * (not least <= seconds <= most)}"
            for (predicted, least, most), seconds in zip(row["forecasts"], (one, two), strict=True)
        )
        cells = [f"{one:.3g}", f"{two:.3g}", row["sharing"], predictions]
        ratios = [one / two, fastest[0] / fastest[1], 2 * one / at_once]
        if arguments.slepc:
            peer = row["s"], row["norm"], _SLOWEST_PEER * fastest[1], 2, arguments.slepc
            slepc, set_up = best_of_slepc(request, *peer)
            cells.append(f"{slepc:.3g}, {set_up}" if slepc < math.inf else "slower")
            ratios.append(min(slepc / fastest[1], _SLOWEST_PEER))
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
    if arguments.slepc:  # or a peer that cannot start would pass for a slow one
        subprocess.run([arguments.slepc, "-c", "import mpi4py, scipy, slepc4py"], check=True)
    for name in arguments.names or problems:
        build, question = problems[name]
        cells, own = race(build(), question, arguments)
        rows.append([name, *cells, *(f"{ratio:.2f}" for ratio in own)])
        ratios.append(own)
        log(*rows[-1])
    means = [f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True)]
    peer = bool(arguments.slepc)
    header = ["problem", "1 rank, s", "2 ranks, s", "sharing", "predicted / measured"]
    header += [*["SLEPc, s"] * peer, "speed-up", "of the fastest", "ceiling"]
    header += ["SLEPc's time over ours"] * peer
    print_table(arguments.set, header, [*rows, ["geometric mean", *[""] * len(cells), *means]])


if __name__ == "__main__":
    main()
