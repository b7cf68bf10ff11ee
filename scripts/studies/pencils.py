"""The default call on a PETSc Mat beside SLEPc's best set-up, each in processes of its own.

SLEPc is given a good shift, and for slicing the interval that holds the answer. Each side's fastest
run counts. An answer that lacks a value is marked, and its time counts all the same.
"""

import argparse
import math
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp

from .answers import lacks_a_value, lead
from .pencil_models import solid
from .pencil_peer import set_ups
from .processes import Row, log, measure, print_table
from .sets import SETS, Entry

_SLOWEST_PEER = 4  # times our time, at which it is stopped
LARGE_SOLID = Entry(lambda: solid(120, 17, 15), {"lowest": 50}, shift=0.0)


@contextmanager
def _request(entry: Entry) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for matrix in entry.build():
            if matrix is not None:
                paths.append(f"{folder}/{len(paths)}.npz")
                sp.save_npz(paths[-1], matrix, compressed=False)
        yield {"paths": paths, "question": entry.question, "shift": entry.shift, "ends": []}


def _ours(request: Row, ranks: int) -> Row:
    if not ((row := measure("pencil_peer", request | {"set_up": "ours"}, ranks)) and row["values"]):
        raise SystemExit(f"no answer to {request['question']}")
    return row


def _best_peer(request: Row, ours: Row, names: list[str], ranks: int, python: str | None) -> Row:
    w, question = np.array(ours["values"]), request["question"]
    margin = 1e-6 * np.ptp(w)
    best: Row = {
        "seconds": _SLOWEST_PEER * ours["seconds"],
        "bytes": math.nan,
        "name": f"none of {names} sooner",
    }
    for name in names:
        own = request | {"set_up": name, "ends": [w[0] - margin, w[-1] + margin]}
        row = measure("pencil_peer", own, ranks, 1.5 * best["seconds"], python)
        log(f"  {name} on {ranks}: {row and row['seconds']}")
        if row and len(theirs := np.array(row["values"])) == len(w):
            if lead(question, w, theirs).min() < -1e-7:
                raise SystemExit(f"{name} has found a value that we lack")
            name += ", WRONG: it lacks a value" * lacks_a_value(question, w, theirs)
            best = min(best, row | {"name": name}, key=lambda x: x["seconds"])
    return best


def race(arguments: argparse.Namespace) -> None:
    rows, ratios = [], []
    for name in arguments.names or SETS["pencils"]:
        entry, cells, own = SETS["pencils"][name][arguments.other_sizes], [], []
        with _request(entry) as request:
            for ranks in (1, 2):
                ours, names = _ours(request, ranks), set_ups(entry.question, entry.shift)
                peer = _best_peer(request, ours, names, ranks, arguments.slepc)
                own.append(peer["seconds"] / ours["seconds"])
                cells += [f"{ours['seconds']:.3g}", f"{peer['seconds']:.3g}, {peer['name']}"]
        rows.append([name, *cells, *(f"{ratio:.2f}" for ratio in own)])
        ratios.append(own)
        log(*rows[-1])
    means = [f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True)]
    header = ["problem", "ours, 1 rank", "SLEPc", "ours, 2 ranks", "SLEPc", "ratio, 1", "ratio, 2"]
    print_table("pencils, in seconds", header, [*rows, ["geometric mean", *[""] * 4, *means]])


def large(arguments: argparse.Namespace) -> None:
    with _request(LARGE_SOLID) as request:
        ours = _ours(request, 1) | {"name": "ours"}
        peers = [
            _best_peer(request, ours, names, 1, python)
            for names, python in ((["cholmod", "mumps"], arguments.slepc), (["scipy"], None))
        ]
    rows = [[x["name"], f"{x['seconds']:.3g}", f"{x['bytes'] / 1e6:,.0f}"] for x in (ours, *peers)]
    print_table("50 modes of a solid of 103,680 unknowns", ["solver", "s", "peak MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/study pencils", description=__doc__)
    parser.add_argument("names", nargs="*", help="some of the scoreboard's pencils")
    parser.add_argument("--slepc", metavar="PYTHON", required=True, help="that has SLEPc")
    parser.add_argument("--other-sizes", action="store_true", help="and other seeds and counts")
    parser.add_argument("--large", action="store_true", help="a large solid, with SciPy too")
    arguments = parser.parse_args()
    # Or a peer that cannot start would pass for a slow one.
    subprocess.run([arguments.slepc, "-c", "import mpi4py, scipy, slepc4py"], check=True)
    (large if arguments.large else race)(arguments)


if __name__ == "__main__":
    main()
