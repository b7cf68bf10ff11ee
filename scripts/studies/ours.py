"""One solve by cjfeast-mpi, with its time, each rank's peak memory and a check of the answer."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cjfeast_mpi import gallery, load_matrix, svd_interval

from .memory import peak_from_now, resident
from .problems import SECONDS_OF_REPEATS, TOL, Problem, quality


def main(problem: Problem, source: str, options: dict[str, Any], repeats: int) -> None:
    comm = MPI.COMM_WORLD
    peak, start_up, A = peak_from_now(), resident(), load_matrix(source)
    result = svd_interval(A, *problem.interval, TOL, **options)
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(comm.bcast(folder)) / "result")
        peaks = comm.allgather(peak())
    times = [result.report["seconds"]]
    while len(times) < repeats and sum(times) < SECONDS_OF_REPEATS:
        times.append(svd_interval(A, *problem.interval, TOL, **options).report["seconds"])
    row = {key: result.report[key] for key in ("converged", "matvecs", "iterations", "plan")}
    row |= {
        "seconds": min(times),
        "peaks": peaks,
        "start_up": start_up,
        "columns": min(A.getSize()),
    }
    U, s, Vh = result.to_numpy()
    if comm.rank == 0:
        whole = Problem.read(source)
        row["matrix_bytes"] = whole.data.nbytes + whole.indices.nbytes + whole.indptr.nbytes
        row["result_bytes"], row["entries"] = U.nbytes + Vh.nbytes, whole.nnz
        if problem.name.startswith(gallery.PREFIX) and len(s) == problem.count:
            row["error"] = abs(s - gallery.exact_values(problem.name, *problem.interval)).max()
        print(json.dumps(row | quality(problem, whole, s, U, Vh.T)))


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    main(Problem(**request.pop("problem")), **request)
