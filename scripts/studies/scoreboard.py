"""The default call beside SciPy's fastest route, on one thread, with each answer checked.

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
from scipy.sparse.linalg import ArpackError, LinearOperator

from cjfeast_mpi import Result, partial_svd

from .models import gradient
from .processes import log, measure, print_table
from .scipy_routes import centred, routes_for
from .sets import SETS, Entry
from .slepc_routes import set_ups

_AGREEMENT = 1e-9  # of ‖A‖, for SLEPc's values
_MOST_TURNS = 40


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    before = time.perf_counter()
    outcome = call()
    return time.perf_counter() - before, outcome


def _check(A: Any, question: dict[str, Any], result: Result, theirs: np.ndarray) -> None:
    """SciPy may miss a copy, so a value of ours may be better than its own, but never worse."""
    (U, s, Vh), tol, norm = result.to_numpy(), question.get("tol", 1e-12), result.report["norm"]
    B = A if isinstance(A, LinearOperator) else A.astype(float)
    B = centred(B) if question.get("center") else B
    residuals = np.hypot(
        *(np.linalg.norm(R, axis=0) for R in (B @ Vh.T - U * s, B.T @ U - Vh.T * s))
    )
    target = 2 * norm if "largest" in question else question.get("target", 0.0)
    worse = np.sort(abs(s - target)) - np.sort(abs(theirs - target))
    if not (
        result.converged
        and residuals.max() <= 3 * tol * norm
        and abs(U.T @ U - np.eye(len(s))).max() <= 10 * tol
        and worse.max() <= 100 * tol * norm + 1e-7 * s.max()
    ):
        raise SystemExit(f"wrong answer to {question}: {result}")


def _best_of_slepc(A: Any, question: dict[str, Any], ours: Result, cap: float) -> tuple[float, str]:
    best = math.inf, "none"
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        sp.save_npz(file.name, A, compressed=False)
        for name in set_ups(A, question):
            request = {"path": file.name, "question": question, "set_up": name}
            row = measure("slepc_routes", request, cap=min(cap, 1.2 * best[0]))
            slack = _AGREEMENT * ours.report["norm"]
            is_right = row and len(row["s"]) == len(ours) and abs(row["s"] - ours.s).max() < slack
            log(f"  SLEPc {name}: {row and row['seconds']}, {'right' if is_right else 'no answer'}")
            best = min(best, (row["seconds"], name)) if row and is_right else best
    return best


def race(entry: Entry, seconds: float, with_slepc: bool) -> tuple[list[str], list[float]]:
    """The cells of a row, and its ratios."""
    A, question = entry.build(), entry.question
    routes, peers = routes_for(A, question), {}
    for name in [entry.route] if entry.route else routes:
        with suppress(np.linalg.LinAlgError, ArpackError):
            peers[name] = _timed(routes[name])
    route = min(peers, key=lambda name: peers[name][0])
    (ours, result), (theirs, values) = _timed(lambda: partial_svd(A, **question)), peers[route]
    _check(A, question, result, values)
    for _ in range(min(_MOST_TURNS, math.ceil(seconds / (ours + theirs)))):
        ours = min(ours, _timed(lambda: partial_svd(A, **question))[0])
        theirs = min(theirs, _timed(routes[route])[0])
    cells, ratios = [f"{1e3 * ours:,.1f}", f"{1e3 * theirs:,.1f}, {route}"], [theirs / ours]
    if with_slepc:
        slepc, set_up = _best_of_slepc(A, question, result, 1.5 * theirs)
        cells.append(f"{1e3 * slepc:,.1f}, {set_up}" if slepc < math.inf else "slower")
        ratios.append(min(theirs, slepc) / ours)
    return cells, ratios


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/study scoreboard", description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("names", nargs="*", help="some of the set's problems")
    parser.add_argument("--other-sizes", action="store_true", help="and other seeds and counts")
    parser.add_argument("--slepc", action="store_true", help="race SLEPc too, on sparse matrices")
    parser.add_argument("--seconds", type=float, default=4.0, help="of turns, for each problem")
    arguments, rows, ratios = parser.parse_args(), [], []
    os.environ["CJFEAST_THREADS"] = "1"
    partial_svd(gradient(30, 20), largest=2)  # so that no problem pays for the imports
    for name in arguments.names or SETS[arguments.set]:
        entry = SETS[arguments.set][name][arguments.other_sizes]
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
