"""How time and memory grow with the rows, and whether rank 0 holds more than the others."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import scipy.io

from cjfeast_mpi import gallery

from .problems import Problem, from_gallery
from .processes import print_table, solve

_FIXED = {"method": "lanczos", "degree": 48}


def _planted(rows: int) -> Problem:
    return from_gallery(f"gallery:planted:{rows}", 0.4, 0.6)


def growth(rows: int) -> None:
    table, first = [], None
    for problem in (_planted(rows // 10), _planted(rows)):
        row = solve(problem, problem.name, ranks=2, repeats=2, **_FIXED)
        figures = row["seconds"], sum(row["peaks"]) / 1e6
        first = first or figures
        cells = (f"{x:.4g} ({x / x0:.1f}×)" for x, x0 in zip(figures, first, strict=True))
        table.append(
            [problem.name, f"{row['entries']:,}", row["count"], *cells, f"{row['error']:.0e}"]
        )
    header = [
        "matrix",
        "nonzeros",
        "values",
        "s",
        "peak MB, all ranks",
        "error against closed form",
    ]
    print_table("Ten times the rows", header, table)


def balance(rows: int) -> None:
    problem, table = _planted(rows), []
    with tempfile.TemporaryDirectory() as folder:
        files = {"Matrix Market": Path(folder, "A.mtx"), "PETSc binary": Path(folder, "A.petsc")}
        scipy.io.mmwrite(files["Matrix Market"], gallery.model(problem.name).rows(0, rows))
        convert = [sys.executable, "-m", "cjfeast_mpi", "convert", problem.name]
        subprocess.run([*convert, files["PETSc binary"]], check=True, stdout=sys.stderr)
        for kind, path in files.items():
            peaks = solve(problem, str(path), ranks=4, **_FIXED)["peaks"]
            ratio = peaks[0] / (sum(peaks[1:]) / 3)
            table.append([kind, ", ".join(f"{peak / 1e6:.0f}" for peak in peaks), f"{ratio:.2f}"])
    print_table("From load to save", ["file", "peak MB of ranks 0 to 3", "rank 0 / others"], table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/study scaling", description=__doc__)
    parser.add_argument("--rows", type=int, default=2_600_000, help="four nonzeros each")
    size = parser.parse_args().rows
    growth(size)
    balance(size // 4)
