"""The everyday questions against SciPy and SLEPc, and the same values as intervals.

--problems names a Python file with PROBLEMS, {name: (build, question, route)}, its builders, and
scipy_answer(A, question, route), which gives the seconds and the values of SciPy's best route.
"""

import argparse
import math
import runpy
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, svds

from cjfeast_mpi import RefusedError, Result, partial_svd, svd_interval

from .everyday_peer import set_ups
from .processes import log, measure, print_table

_AGREEMENT = 1e-9  # of ‖A‖


def other_sizes(source: dict[str, Any]) -> dict[str, Any]:
    """The same kinds of problem, with other sizes, seeds and counts."""
    laplacian, convection, ratings = (
        source[name] for name in ("laplacian", "convection", "ratings")
    )
    changes = {
        "laplacian2d": (lambda: laplacian(310, 240), {"smallest": 12}),
        "laplacian3d": (lambda: laplacian(31, 29, 26), {"smallest": 30}),
        "convection": (lambda: convection(140, 115, (5, 11)), {"smallest": 35}),
        "gradient": (lambda: source["gradient"](210, 170), {"smallest": 30}),
        "jacobian": (lambda: source["jacobian"](110, 130, 8, seed=3), {"smallest": 14}),
        "interior": (lambda: convection(130, 150), {"nearest": 20, "target": 5.5}),
        "ratings": (lambda: ratings(120_000, 60_000, 2_000_000, seed=1), {"largest": 25}),
        "pca": (lambda: ratings(60_000, 9_000, 2_500_000, seed=2), {"largest": 40, "center": True}),
    }
    return {name: (*changes[name], route) for name, (*_, route) in source["PROBLEMS"].items()}


def in_turn(rounds: int, *calls: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Each one's fastest time and its outcome. They take turns, as the machine's speed drifts."""
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            before = time.perf_counter()
            outcome = call()
            best[index] = min(best[index][0], time.perf_counter() - before), outcome
    return best


def _checked(result: Result, values: np.ndarray) -> str:
    if not result.converged or abs(result.s - values).max() > _AGREEMENT * result.report["norm"]:
        raise SystemExit(f"we and SciPy disagree: {result}")
    part = result.report["plan"]["slices"][0]
    return f"{part['map']} map, " + (part["factorisation"] or f"degree {part['degree']}")


def _best_of_slepc(A: Any, question: dict[str, Any], ours: Result, cap: float) -> tuple[float, str]:
    best = math.inf, "none"
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        sp.save_npz(file.name, A, compressed=False)
        for name in set_ups(A, question):
            request = {"path": file.name, "question": question, "set_up": name}
            row = measure("everyday_peer", request, cap=min(cap, 1.2 * best[0]))
            slack = _AGREEMENT * ours.report["norm"]
            is_right = row and len(row["s"]) == len(ours) and abs(row["s"] - ours.s).max() < slack
            log(f"  SLEPc {name}: {row and row['seconds']}, {'right' if is_right else 'no answer'}")
            best = min(best, (row["seconds"], name)) if row and is_right else best
    return best


def questions(source: dict[str, Any], problems: dict[str, Any], arguments: Any) -> None:
    rows, ratios = [], []
    for name, (build, question, route) in problems.items():
        A = build()
        (ours, result), (scipy, (_, values)) = in_turn(
            arguments.rounds,
            lambda A=A, question=question: partial_svd(A, **question),
            lambda A=A, question=question, route=route: source["scipy_answer"](A, question, route),
        )
        slepc, set_up = (
            (math.inf, "")
            if arguments.no_slepc
            else _best_of_slepc(A, question, result, 1.5 * scipy)
        )
        ratios.append(min(scipy, slepc) / ours)
        theirs = f"{slepc:.2f}, {set_up}" if slepc < math.inf else f"> {1.5 * scipy:.1f}"
        times = f"{ours:.2f}", _checked(result, values), f"{scipy:.2f}, {route}"
        rows.append([name, *times, "" if arguments.no_slepc else theirs, f"{ratios[-1]:.1f}"])
    rows.append(["geometric mean", "", "", "", "", f"{geometric_mean(ratios):.1f}"])
    print_table("Questions", ["problem", "ours, s", "route", "SciPy, s", "SLEPc, s", "ratio"], rows)


def intervals(source: dict[str, Any], problems: dict[str, Any], arguments: Any) -> None:
    rows = []
    for name, (build, question, route) in problems.items():
        if "largest" in question:
            continue
        A, word = build(), "smallest" if "smallest" in question else "nearest"
        s, target = (
            partial_svd(A, **question | {word: question[word] + 1}).s,
            question.get("target", 0),
        )
        reach = np.sort(abs(s - target))[-2:].mean()  # halfway to the next value
        ends = max(target - reach, 0), target + reach
        (auto, result), (scipy, (_, values)) = in_turn(
            arguments.rounds,
            lambda A=A, ends=ends: svd_interval(A, *ends),
            lambda A=A, question=question, route=route: source["scipy_answer"](A, question, route),
        )
        forced = [forced_seconds(A, ends, factor, 3 * auto) for factor in ("yes", "no")]
        shown = [f"{t:.2f}" if t < math.inf else f"> {3 * auto:.1f}" for t in forced]
        figures = f"{scipy:.2f}", f"{scipy / auto:.1f}", *shown, f"{auto / min(forced):.1f}"
        rows.append([name, f"{auto:.2f}", _checked(result, values), *figures])
    header = [
        "problem",
        "auto, s",
        "route",
        "SciPy, s",
        "ratio",
        "yes, s",
        "no, s",
        "auto / better",
    ]
    print_table("The same values as intervals", header, rows)


def forced_seconds(A: Any, ends: tuple[float, float], factor: str, cap: float) -> float:
    times = []
    for _ in range(2):
        try:
            result = svd_interval(A, *ends, factor=factor, time_limit=cap)
        except RefusedError:
            return math.inf
        if not result.converged:
            return math.inf
        times.append(result.report["seconds"])
    return min(times)


def small(source: dict[str, Any], *_: Any) -> None:
    rng = np.random.default_rng(0)
    falling = sp.diags(1 / np.arange(1.0, 20_001)) @ sp.diags(
        [0.1, 1, 0.1], [-1, 0, 1], (20_000,) * 2
    )
    jobs = {
        "800 × 600 operator, 5 largest": (aslinearoperator(rng.normal(size=(800, 600))), 5),
        "3000 × 800 operator, 30 largest": (aslinearoperator(rng.normal(size=(3000, 800))), 30),
        "500 × 300 array, 10 largest": (rng.normal(size=(500, 300)), 10),
        "5000 × 2000 ratings, 10 largest": (source["ratings"](5000, 2000, 50_000), 10),
        "2,000-column gradient, 6 largest": (source["gradient"](50, 40), 6),
        "σⱼ ≈ 1/j of order 20,000, 20 largest": (sp.csr_matrix(falling), 20),
    }
    rows = []
    for name, (A, k) in jobs.items():
        calls = (
            lambda A=A, k=k, solver=solver: svds(A, k, solver=solver, maxiter=10**4, random_state=0)
            for solver in ("arpack", "propack")
        )
        (ours, result), *theirs = in_turn(3, lambda A=A, k=k: partial_svd(A, largest=k), *calls)
        if abs(result.s - np.sort(theirs[0][1][1])[::-1]).max() > _AGREEMENT * result.s[0]:
            raise SystemExit(f"we and SciPy disagree on {name}")
        rows.append([name, f"{ours:.3f}", *(f"{seconds:.3f}" for seconds, _ in theirs)])
    print_table("Small jobs", ["job", "ours, s", "ARPACK, s", "PROPACK, s"], rows)


def main() -> None:
    sections = {section.__name__: section for section in (questions, intervals, small)}
    parser = argparse.ArgumentParser(prog="scripts/study everyday", description=__doc__)
    parser.add_argument("--problems", type=Path, required=True, metavar="FILE")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--other-sizes", action="store_true", help="and other seeds and counts")
    parser.add_argument("--no-slepc", action="store_true")
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "the result is partial")
    source = runpy.run_path(str(arguments.problems))
    problems = other_sizes(source) if arguments.other_sizes else source["PROBLEMS"]
    for name in arguments.only:
        sections[name](source, problems, arguments)


if __name__ == "__main__":
    main()
