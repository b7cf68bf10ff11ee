"""The tables of docs/performance.md, but for the everyday questions."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from .peers import peers
from .problems import LARGE, LARGE_PLANE, NARROW, PAPER, REPEATS, TOL, Problem
from .processes import Row, measure, print_table, solve

_LONGEST_REPEATED = 60  # seconds of turns between this release and an earlier one
# A child's peak memory starts at its parent's, so a small process stands between us and it.
_PRINT_PEAK_KB = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def kernel(arguments: argparse.Namespace) -> None:
    rows = []
    for problem in [*PAPER, LARGE_PLANE, LARGE]:
        row = measure(
            "kernel", {"source": problem.source(arguments.matrices), "norm": problem.norm}
        )
        assert row, "cache blocking changes the filter"
        rates = (f"{row[key] / 1e9:.1f}" for key in ("bandwidth", "peak", "rate"))
        shares = (f"{row[key]:.0%}" for key in ("plain", "blocked"))
        rows.append(
            [problem.label(arguments.matrices), f"{row['bytes'] / 1e6:.1f}", *rates, *shares]
        )
    header = ["matrix", "MB", "stream GB/s", "peak GFlop/s", "filter GFlop/s"]
    print_table("Kernel", [*header, "share, step by step", "share, as run"], rows)


def feast(arguments: argparse.Namespace) -> None:
    rows = []
    for problem in PAPER[:3]:
        source = problem.source(arguments.matrices)
        ours = solve(problem, source, repeats=REPEATS)
        paper = solve(
            problem, source, repeats=REPEATS, method="feast", **problem.paper_options("cross")
        )
        ours = min(ours, solve(problem, source, repeats=REPEATS), key=lambda row: row["seconds"])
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
    """`auto` and the polynomial take turns with an earlier release, if one is given."""
    sides, rows = [{"factor": "auto"}, {"factor": "no"}], []
    sides += [{"checkout": str(arguments.earlier)}] * bool(arguments.earlier)
    for problem in PAPER:
        source, turns, spent = problem.source(arguments.matrices), [], 0.0
        while len(turns) < 3 and spent < _LONGEST_REPEATED:
            turns.append([_timed(problem, source, **side) for side in sides])
            spent += sum(row["seconds"] for row in turns[-1])
        seconds = [min(row["seconds"] for row in side) for side in zip(*turns, strict=True)]
        figures = [f"{x:.3g}" for x in seconds] + [f"{x / seconds[0]:.2f}" for x in seconds[2:]]
        figures += [f"{row['bytes'] / 1e6:.1f}" for row in turns[0][::2]]
        rows.append([problem.label(arguments.matrices), *figures])
    earlier = ["earlier, s", "its time over ours", "MB", "earlier, MB"]
    header = ["problem", "auto, s", "no, s", *(earlier if arguments.earlier else ["MB"])]
    print_table("Routes", header, rows)


def _timed(problem: Problem, source: str, tol: float = TOL, **more: str) -> Row:
    row = measure("timed", {"source": source, "interval": problem.interval, "tol": tol} | more)
    assert row and row["count"] >= problem.count
    return row


def narrow(arguments: argparse.Namespace) -> None:
    """A million columns, by the default call."""
    row = [NARROW.name, NARROW.count, f"{_timed(NARROW, NARROW.name, 1e-12)['seconds']:.3g}"]
    print_table("A narrow interval", ["problem", "values", "s"], [row])


def large(arguments: argparse.Namespace) -> None:
    rows = []
    for problem in (LARGE, LARGE_PLANE):
        alone = None
        for ranks, threads in ((1, 1), (1, 2), (2, 1), (4, 1)):
            row = solve(problem, problem.name, ranks, threads=threads, factor="no")
            alone, plan, peak = alone or row, row["plan"], sum(row["peaks"])
            basis = 8 * row["columns"] * max(part["subspace"] for part in plan["slices"])
            times = f"{row['seconds']:.3g}", f"{plan['predicted_seconds']:.3g}"
            sizes = (f"{x / 1e6:.0f}" for x in (row["matrix_bytes"], basis, row["result_bytes"]))
            predicted = ranks * (plan["predicted_peak_bytes_per_rank"] - row["start_up"])
            memory = f"{peak / 1e6:.0f}", f"{predicted / 1e6:.0f}"
            share = f"{max(row['peaks']) / alone['peaks'][0]:.2f}"
            speed_up = f"{alone['seconds'] / row['seconds']:.2f}"
            rows.append([problem.name, ranks, threads, *times, speed_up, *sizes, *memory, share])
    header = ["problem", "ranks", "threads", "s", "predicted", "speed-up"]
    header += ["A, MB", "basis, MB", "U and V, MB", "peak MB", "predicted"]
    header += ["a rank's peak over one rank's"]
    print_table("Ranks, threads and memory", header, rows)


def _measured_command(*words: object) -> tuple[dict, int]:
    """The report of a solve by the command, and the most bytes that its process held."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cjfeast_mpi", "solve", *map(str, words), "--quiet"]
        command += ["--out", f"{folder}/out"]
        peak = int(subprocess.check_output([sys.executable, "-c", _PRINT_PEAK_KB, *command]))
        return json.loads(Path(folder, "out/report.json").read_text()), 1024 * peak


def predictions(arguments: argparse.Namespace) -> None:
    """On the cases of cases.json, beside the folder of matrices."""
    rows = []
    for name, case in json.loads((arguments.matrices.parent / "cases.json").read_text()).items():
        job = arguments.matrices / case["file"], "--interval", *case["interval"]
        runs = [_measured_command(*job, "--tol", case["tol"])]
        while len(runs) < 3 and runs[0][0]["seconds"] < 2:
            runs.append(_measured_command(*job, "--tol", case["tol"]))
        report, peak = min(runs, key=lambda run: run[0]["seconds"])
        plan, seconds = report["plan"], report["seconds"]
        times = f"{seconds:.3g}", f"{plan['predicted_seconds'] / seconds:.2f}"
        sizes = f"{peak / 1e6:.0f}", f"{plan['predicted_peak_bytes_per_rank'] / peak:.2f}"
        rows.append([name + " (rebuilt)" * ("rebuilt" in case["file"]), *times, *sizes])
    header = ["case", "s", "predicted / measured", "peak MB", "predicted / measured"]
    print_table("Predictions", header, rows)


def model(_: argparse.Namespace) -> None:
    """The cost model's time on each route and each way to use two ranks."""
    rows = []
    for job in ("gradient2d:300 --interval 0 0.15", "laplacian3d:30 --interval 0 0.8"):
        for factor, route in (("no", "polynomial"), ("yes", "factored")):
            rows.append([job.replace(" --interval", ","), route])
            for ranks, groups in ((1, 1), (2, 1), (2, 2)):
                words = f"solve gallery:{job} --factor {factor} --groups {groups} --quiet --json"
                command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "cjfeast_mpi"]
                report = json.loads(subprocess.check_output([*command, *words.split()]))
                predicted = report["plan"]["predicted_seconds"]
                rows[-1].append(f"{predicted:.1f} / {report['seconds']:.1f}")
    header = ["matrix and interval", "route", "1 rank", "2 ranks, 1 group", "2 groups"]
    print_table("Predicted / measured seconds", header, rows)


def main() -> None:
    parts = peers, routes, feast, narrow, kernel, large, predictions, model
    sections = {section.__name__: section for section in parts}
    parser = argparse.ArgumentParser(prog="scripts/study benchmark", description=__doc__)
    parser.add_argument("--matrices", type=Path, required=True, help="folder with the paper's six")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--earlier", type=Path, help="a built checkout of an earlier release")
    parser.add_argument("--cap", type=float, default=70, help="seconds for a peer's setting")
    parser.add_argument("--newest", help="a Python with SLEPc 3.24 or later, and PRIMME")
    arguments = parser.parse_args()
    for name in arguments.only:
        sections[name](arguments)


if __name__ == "__main__":
    main()
