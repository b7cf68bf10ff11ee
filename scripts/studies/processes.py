"""Measurements in processes of their own, which can be capped and which share no memory."""

import json
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import asdict
from typing import Any

from .problems import TOL, Problem

Row = dict[str, Any]


def measure(
    module: str,
    request: Row,
    ranks: int = 1,
    cap: float | None = None,
    python: str | None = None,
    threads: int = 1,
) -> Row | None:
    """The last JSON line that `python -m studies.MODULE REQUEST` prints; None if it fails.

    The cap runs from a line "started" to a line "finished", so loading and checking are free.
    """
    mpirun = shutil.which("mpirun", path=os.path.dirname(python or sys.executable)) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, python or sys.executable, "-m", f"studies.{module}", json.dumps(request)]
    answer, timer = None, None
    variables = os.environ | {"CJFEAST_THREADS": str(threads)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
        for line in process.stdout or ():
            if line.startswith("started") and cap:
                timer = threading.Timer(cap, process.terminate if launcher else process.kill)
                timer.start()
            elif line.startswith("finished") and timer:
                timer.cancel()
            elif line.startswith("{"):
                answer = json.loads(line)
    if timer:
        timer.cancel()
    return answer if process.returncode == 0 else None


def solve(
    problem: Problem,
    source: str,
    ranks: int = 1,
    repeats: int = 1,
    threads: int = 1,
    **options: Any,
) -> Row:
    """A solve of ours. A wrong answer ends the study."""
    request = {"problem": asdict(problem), "source": source, "options": options, "repeats": repeats}
    row = measure("ours", request, ranks, threads=threads)
    if not (
        row
        and row["converged"]
        and row["count"] == problem.count
        and row["residual"] <= 1.05 * TOL
        and row["orthogonality"] <= 1e-12
    ):
        raise SystemExit(f"wrong answer for {problem.name} with {options}: {row}")
    log(f"{problem.name} on {ranks} ranks {options or ''}: {row['seconds']:.3g} s")
    return row


def print_table(title: str, header: list[str], rows: list[list[Any]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(
        f"\n## {title}\n", *(f"| {' | '.join(map(str, x))} |" for x in lines), sep="\n", flush=True
    )


def log(*words: Any) -> None:
    print(*words, file=sys.stderr, flush=True)
