"""The default call beside SciPy's fastest route, on as many threads, with each answer checked.

The two sides take turns, and each side's fastest run counts. A ratio is the peer's time over ours.
"""

import argparse
import math
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError
from threadpoolctl import threadpool_limits

from cjfeast_mpi import partial_eigh, partial_svd

from .answers import are_right_pairs, best_of_slepc, is_right, lacks_a_value
from .models import gradient
from .processes import log, print_table
from .scipy_routes import pencil_routes, routes_for
from .sets import SETS, Entry

_RIVAL = 5  # times the fastest route's first run


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    before = time.perf_counter()
    outcome = call()
    return time.perf_counter() - before, outcome


def use_threads(count: int) -> None:
    """From now on, we and the peers' BLAS each have so many."""
    os.environ["CJFEAST_THREADS"] = str(count)
    threadpool_limits(count, "blas")


def race(entry: Entry, seconds: float, with_slepc: bool) -> tuple[list[str], list[float]]:
    """The cells of a row, and its ratios."""
    A, question = entry.build(), entry.question
    routes, peers = routes_for(A, question), {}
    for name in [entry.route] if entry.route else routes:
        with suppress(np.linalg.LinAlgError, ArpackError):
            peers[name] = timed(routes[name])
    fastest = min(spent for spent, _ in peers.values())
    rivals = [name for name in peers if peers[name][0] < _RIVAL * fastest]
    for name in rivals if len(rivals) > 1 else ():  # one slow first run must not rule a route out
        peers[name] = min(peers[name], timed(routes[name]), key=lambda run: run[0])
    route = min(peers, key=lambda name: peers[name][0])
    (ours, result), (theirs, values) = timed(lambda: partial_svd(A, **question)), peers[route]
    if not is_right(A, question, result, values):
        raise SystemExit(f"wrong answer to {question}: {result}")
    for _ in range(math.ceil(seconds / (ours + theirs))):
        ours = min(ours, timed(lambda: partial_svd(A, **question))[0])
        theirs = min(theirs, timed(routes[route])[0])
    cells, ratios = [f"{1e3 * ours:,.1f}", f"{1e3 * theirs:,.1f}, {route}"], [theirs / ours]
    if with_slepc:
        with tempfile.NamedTemporaryFile(suffix=".npz") as file:
            sp.save_npz(file.name, A, compressed=False)
            request = {"path": file.name, "question": question}
            slepc, set_up = best_of_slepc(request, result.s, result.report["norm"], 1.5 * theirs)
        cells.append(f"{1e3 * slepc:,.1f}, {set_up}" if slepc < math.inf else "slower")
        ratios.append(min(theirs, slepc) / ours)
    return cells, ratios


def race_pencil(entry: Entry, seconds: float) -> tuple[list[str], list[float]]:
    (A, M), question = entry.build(), entry.question
    ((route, peer),) = pencil_routes(A, M, question, entry.shift).items()
    (ours, result), (theirs, values) = timed(lambda: partial_eigh(A, M, **question)), timed(peer)
    if not are_right_pairs(A, M, question, result, values):
        raise SystemExit(f"wrong answer to {question}: {result}")
    for _ in range(math.ceil(seconds / (ours + theirs))):
        ours = min(ours, timed(lambda: partial_eigh(A, M, **question))[0])
        theirs = min(theirs, timed(peer)[0])
    route += ", WRONG: it lacks a value" * lacks_a_value(question, result.w, values)
    return [f"{1e3 * ours:,.1f}", f"{1e3 * theirs:,.1f}, {route}"], [theirs / ours]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/study scoreboard", description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("names", nargs="*", help="some of the set's problems")
    parser.add_argument("--other-sizes", action="store_true", help="and other seeds and counts")
    parser.add_argument("--slepc", action="store_true", help="race SLEPc too, on sparse matrices")
    parser.add_argument("--seconds", type=float, default=4.0, help="of turns, for each problem")
    parser.add_argument("--threads", type=int, default=1, help="for us and for SciPy")
    arguments, rows, ratios = parser.parse_args(), [], []
    use_threads(arguments.threads)
    partial_svd(gradient(30, 20), largest=2)  # so that no problem pays for the imports
    for name in arguments.names or SETS[arguments.set]:
        entry = SETS[arguments.set][name][arguments.other_sizes]
        if arguments.set == "pencils":
            cells, own = race_pencil(entry, arguments.seconds)
        else:
            cells, own = race(entry, arguments.seconds, arguments.slepc)
        rows.append([name, *cells, *(f"{ratio:.2f}" for ratio in own)])
        ratios.append(own)
        log(*rows[-1])
    means = [f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True)]
    header = ["problem", "ours, ms", "SciPy, ms", *["SLEPc, ms"] * arguments.slepc, "ratio"]
    header += ["to the better peer"] * arguments.slepc
    print_table(arguments.set, header, [*rows, ["geometric mean", *[""] * len(cells), *means]])


if __name__ == "__main__":
    main()
