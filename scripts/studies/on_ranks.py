"""One question by turns on one rank, on all together, and on each by itself at once."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from cjfeast_mpi import Result, partial_svd, svd_interval
from cjfeast_mpi.run.request import prepared

from .answers import is_right
from .slepc_routes import aij

_ZERO = 1e-13


def solved(mat: Any, question: dict[str, Any]) -> Result:
    if "interval" in question:
        return svd_interval(mat, *question["interval"], question["tol"])
    return partial_svd(mat, **question)


def _forecast(mat: Any, question: dict[str, Any]) -> list[float]:
    """The seconds that --dry-run predicts, and their range."""
    words = {name: x for name, x in question.items() if name not in ("center", "tol")}
    options, comm = {"tol": question.get("tol", 1e-12)}, mat.getComm().tompi4py()
    with prepared(mat, comm, words, options, question.get("center", False)) as job:
        plan = job.dry_run()
    return [plan["predicted_seconds"], *plan["predicted_seconds_range"]]


def _timed(mat: Any, question: dict[str, Any]) -> float:
    """A rank without a Mat sleeps meanwhile."""
    comm = MPI.COMM_WORLD
    comm.Barrier()
    before = time.perf_counter()
    if mat:
        solved(mat, question)
    seconds, done = time.perf_counter() - before, comm.Ibarrier()
    while not done.Test():
        time.sleep(0.002)
    return comm.allreduce(seconds, MPI.MAX)


def main(path: str, question: dict[str, Any], seconds: float) -> None:
    comm, A, turns = MPI.COMM_WORLD, sp.load_npz(path), []
    own, shared = aij(A, MPI.COMM_SELF), aij(A, comm)
    result, values = solved(shared, question), solved(own, question).s
    # Zeros that lie on an interval's lower end may be taken or left.
    values = values[values > _ZERO * result.report["norm"]]
    values = np.pad(values, (0, max(len(result) - len(values), 0)))
    if not is_right(A, question, result, values):
        sys.exit(1)
    row = {"s": result.s.tolist(), "norm": result.report["norm"]}
    row |= {"sharing": result.report["plan"]["sharing"]}
    del result
    while sum(map(sum, turns)) < seconds or len(turns) < 3:
        turns.append([_timed(mat, question) for mat in (None if comm.rank else own, shared, own)])
    row |= {"medians": np.median(turns, 0).tolist(), "fastest": np.min(turns, 0).tolist()}
    row |= {"forecasts": [_forecast(mat, question) for mat in (own, shared)]}
    if comm.rank == 0:
        print(json.dumps(row))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
