"""One question by turns on one rank, on all together, and on each by itself at once."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from cjfeast_mpi import Result, partial_svd, svd_interval

from .scipy_routes import centred
from .slepc_routes import aij


def solved(mat: Any, question: dict[str, Any]) -> Result:
    if "interval" in question:
        return svd_interval(mat, *question["interval"], question["tol"])
    return partial_svd(mat, **question)


def _is_right(A: sp.csr_matrix, question: dict[str, Any], result: Result) -> bool:
    (U, s, Vh), B = result.to_numpy(), centred(A) if question.get("center") else A
    residuals = np.hypot(
        *(np.linalg.norm(R, axis=0) for R in (B @ Vh.T - U * s, B.T @ U - Vh.T * s))
    )
    is_accurate = residuals.max() <= 3 * result.report["tol"] * result.report["norm"]
    return result.converged and is_accurate and abs(U.T @ U - np.eye(len(s))).max() < 1e-11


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
    result = solved(shared, question)
    while sum(map(sum, turns)) < seconds or len(turns) < 3:
        alone = own if comm.rank == len(turns) % comm.size else None
        turns.append([_timed(mat, question) for mat in (alone, shared, own)])
    if not _is_right(A, question, result):
        sys.exit(1)
    row = dict(zip(("alone", "seconds", "at_once"), np.median(turns, 0).tolist(), strict=True))
    row |= {"s": result.s.tolist(), "norm": result.report["norm"], "best": np.min(turns, 0)[1]}
    if comm.rank == 0:
        print(json.dumps(row | {"sharing": result.report["plan"]["sharing"]}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
