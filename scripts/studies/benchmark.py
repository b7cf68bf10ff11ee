"""The tables of docs/performance.md: the kernel, SLEPc, the paper's method, ranks and memory."""

import argparse
from itertools import product
from pathlib import Path
from statistics import geometric_mean

from .problems import LARGE, LARGE_PLANE, NARROW, PAPER, TOL, Problem
from .processes import Row, log, measure, print_table, solve

# None is spectrum slicing with MUMPS. The likeliest winner goes first, and then caps the rest.
_SET_UPS = {"S_C": (20, 10, 15, 30, 40, 60, 100, None), "S_A": (None, 100, 50)}
_SET_UPS_FOR_LARGE = (100, None)  # SLEPc cannot build its filter for this interval at degree 60
_LONGEST_FORCED = 60  # predicted seconds of a factorisation that only the benchmark wants
_REPEATS = 30  # or as many as start within SECONDS_OF_REPEATS; the fastest counts


def kernel(arguments: argparse.Namespace) -> None:
    rows, ratios = [], []
    for problem in PAPER:
        rates = measure(
            "kernel", {"source": problem.source(arguments.matrices), "norm": problem.norm}
        )
        assert rates, "the two filters disagree"
        ratios.append(rates["kernel"] / rates["petsc"])
        figures = (f"{x:.1f}" for x in (rates["petsc"], rates["kernel"], ratios[-1]))
        rows.append([problem.label(arguments.matrices), *figures])
    rows.append(["geometric mean", "", "", f"{geometric_mean(ratios):.1f}"])
    print_table("Kernel", ["matrix", "PETSc GFlop/s", "kernel GFlop/s", "ratio"], rows)


def _best_peer(problem: Problem, arguments: argparse.Namespace) -> Row | None:
    """The fastest set-up that finds about the right count, however poor its residuals."""
    best: Row | None = None
    operator = "S_A" if problem.reaches_tiny_values else "S_C"
    for degree in _SET_UPS_FOR_LARGE if problem is LARGE else _SET_UPS[operator]:
        cap = min(arguments.cap, 1.2 * best["seconds"] + 1) if best else arguments.cap
        request = {"name": problem.name, "matrices": str(arguments.matrices), "degree": degree}
        row = measure("peer", request | {"repeats": _REPEATS}, cap=cap)
        name = f"{f'filter {degree}' if degree else 'MUMPS'} on {operator}"
        log(f"{problem.name}, {name}: {row or f'nothing within {cap:.3g} s'}")
        complete = row and row["count"] >= 0.98 * problem.count
        if row and complete and (not best or row["seconds"] < best["seconds"]):
            best = row | {"name": name}
    return best


def _quality(row: Row) -> str:
    return f"{row['count']}, {row['residual']:.0e}, {row['orthogonality']:.0e}"


def slepc(arguments: argparse.Namespace) -> None:
    rows, ratios = [], []
    for problem in [*PAPER, LARGE]:
        source = problem.source(arguments.matrices)
        ours, peer = solve(problem, source, repeats=_REPEATS), _best_peer(problem, arguments)
        if ours["seconds"] < 10:  # on both sides of the peers, as the machine's speed drifts
            ours = min(ours, solve(problem, source, repeats=_REPEATS), key=lambda r: r["seconds"])
        seconds, bound = (peer["seconds"], "") if peer else (arguments.cap, "> ")
        ratios.append(seconds / ours["seconds"])
        theirs = [peer["name"], _quality(peer)] if peer else ["none finished", ""]
        times = f"{ours['seconds']:.3g}", f"{bound}{seconds:.3g}", f"{bound}{ratios[-1]:.1f}"
        rows.append([problem.label(arguments.matrices), *times, _quality(ours), *theirs])
    bound = "> " * any(row[2].startswith(">") for row in rows[:6])
    mean = f"{bound}{geometric_mean(ratios[:6]):.1f}"
    rows.append(["geometric mean of the six", "", "", mean, "", "", ""])
    checks = "count, residual, orthogonality"
    header = [
        "problem",
        "ours, s",
        "SLEPc, s",
        "ratio",
        f"our {checks}",
        "best set-up",
        f"its {checks}",
    ]
    print_table("Against SLEPc", header, rows)


def feast(arguments: argparse.Namespace) -> None:
    rows = []
    for problem in PAPER[:3]:
        source = problem.source(arguments.matrices)
        ours = solve(problem, source, repeats=_REPEATS)
        paper = solve(
            problem, source, repeats=_REPEATS, method="feast", **problem.paper_options("cross")
        )
        ours = min(ours, solve(problem, source, repeats=_REPEATS), key=lambda row: row["seconds"])
        figures = [f"{row['seconds']:.3g} s, {row['matvecs']:,}" for row in (ours, paper)]
        ratios = [f"{paper[key] / ours[key]:.1f}" for key in ("seconds", "matvecs")]
        rows.append([problem.label(arguments.matrices), *figures, *ratios])
    header = [
        "problem",
        "auto: time, products",
        "feast: time, products",
        "time ratio",
        "product ratio",
    ]
    print_table("Against the paper's method", header, rows)


def routes(arguments: argparse.Namespace) -> None:
    """`auto` beside both forced routes, and beside an earlier release if one is given."""
    rows, ratios = [], []
    for problem in PAPER:
        source, repeats = problem.source(arguments.matrices), {"repeats": _REPEATS}
        runs = [solve(problem, source, **repeats, factor=factor) for factor in ("auto", "no")]
        auto, no = (run["seconds"] for run in runs)
        yes = runs[0]["plan"]["routes"].get("factored", {}).get("predicted_seconds", 0.0)
        shown = f"not run; predicted {yes:.0f}"
        if yes < _LONGEST_FORCED:
            yes = solve(problem, source, **repeats, factor="yes")["seconds"]
            shown = f"{yes:.3g}"
        row = [problem.label(arguments.matrices), f"{auto:.3g}", shown, f"{no:.3g}"]
        row.append(f"{auto / min(yes, no):.1f}")
        if arguments.earlier:
            then = earlier_seconds(problem, source, arguments.earlier)
            ratios.append((then / auto, then / no))
            row += [f"{then:.3g}", *(f"{ratio:.1f}" for ratio in ratios[-1])]
        rows.append(row)
    header = ["problem", "auto, s", "yes, s", "no, s", "auto / better"]
    if arguments.earlier:
        header += ["earlier, s", "over auto", "over no"]
        means = (f"{geometric_mean(column):.1f}" for column in zip(*ratios, strict=True))
        rows.append(["geometric mean", *[""] * 5, *means])
    print_table("Routes", header, rows)


def narrow(arguments: argparse.Namespace) -> None:
    """A million columns, at the default tolerance."""
    source, rows = NARROW.name, []
    row = measure("timed", {"source": source, "interval": NARROW.interval, "tol": 1e-12})
    assert row and row["count"] == NARROW.count
    rows.append([source, row["count"], f"{row['seconds']:.3g}"])
    if arguments.earlier:
        rows[0].append(f"{earlier_seconds(NARROW, source, arguments.earlier, 1e-12):.3g}")
    print_table("A narrow interval", ["problem", "values", "s", "earlier, s"][: len(rows[0])], rows)


def earlier_seconds(problem: Problem, source: str, checkout: Path, tol: float = TOL) -> float:
    request = {"source": source, "interval": problem.interval, "tol": tol}
    row = measure("timed", request | {"checkout": str(checkout)})
    assert row and row["count"] >= problem.count
    return float(row["seconds"])


def large(arguments: argparse.Namespace) -> None:
    rows, alone = [], {}
    for problem, ranks in [*product(PAPER[4:], [1]), *product([LARGE, LARGE_PLANE], [1, 2])]:
        row = solve(problem, problem.source(arguments.matrices), ranks)
        speed_up = alone.setdefault(problem.name, row["seconds"]) / row["seconds"]
        peak, held = sum(row["peaks"]), row["matrix_bytes"] + row["result_bytes"]
        times = f"{row['seconds']:.3g}", f"{speed_up:.2f}" * (ranks > 1)
        memory = f"{peak / 1e6:.0f}", f"{held / 1e6:.0f}", f"{peak / held:.2f}"
        rows.append([problem.label(arguments.matrices), ranks, *times, *memory])
    header = ["problem", "ranks", "s", "speed-up", "peak MB, all ranks", "A, U and V, MB", "ratio"]
    print_table("Ranks and memory", header, rows)


def main() -> None:
    sections = {
        section.__name__: section for section in (kernel, feast, routes, narrow, large, slepc)
    }
    parser = argparse.ArgumentParser(prog="scripts/study benchmark", description=__doc__)
    parser.add_argument("--matrices", type=Path, required=True, help="folder with the paper's six")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--earlier", type=Path, help="a built checkout of an earlier release")
    parser.add_argument("--cap", type=float, default=300, help="seconds for a SLEPc set-up")
    arguments = parser.parse_args()
    for name in arguments.only:
        sections[name](arguments)


if __name__ == "__main__":
    main()
