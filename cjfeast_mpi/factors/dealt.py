"""Solves on several ranks with factors that fit one: the block's columns are dealt out.

Each holder factorises the whole matrix for itself and solves for its own columns. That is several
times as fast as a distributed solve, and it opens every form of factorisation to any rank count.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import FactorFailed
from ..parallel import messages
from ..parallel.layout import Layout
from ..parallel.one_process import ONE_PROCESS
from ..parallel.rows import RowMatrix


class DealtFactor:
    """The methods are collective. `factorise` takes a matrix on one process."""

    def __init__(
        self, matrix: RowMatrix, holders: int, factorise: Callable[[RowMatrix], Any]
    ) -> None:
        self.rows, self.dtype, comm = matrix.rows, matrix.dtype, matrix.comm
        self.holders, self.factor, failure = holders, None, None
        if whole := whole_on(matrix, self.holders):
            try:
                self.factor = factorise(whole)
            except FactorFailed as error:
                failure = error
        for failure in filter(None, comm.allgather(failure)):  # noqa: B020
            raise failure

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        comm, bounds, width = self.rows.comm, self.rows.bounds, block.shape[1]
        shares = np.diff(np.minimum(np.arange(comm.size + 1), self.holders) * width // self.holders)
        mine, most = shares[comm.rank], self.rows.size * width
        outgoing, incoming = shares * len(block), mine * np.diff(bounds)
        pieces = messages.all_to_all(comm, block.ravel("F"), outgoing, incoming, most)
        if self.factor and mine:
            whole = np.hstack([x.reshape(mine, -1) for x in np.split(pieces, mine * bounds[1:-1])])
            solution = self.factor.solve(whole.T, adjoint)
            pieces = np.concatenate([x.ravel("F") for x in np.split(solution, bounds[1:-1])])
        pieces = pieces.astype(self.dtype, copy=False)
        own = messages.all_to_all(comm, pieces, incoming, outgoing, most)
        return own.reshape(block.shape, order="F")


def whole_on(matrix: RowMatrix, holders: int) -> RowMatrix | None:
    """A copy on each of the first so many ranks, as a matrix of one process."""
    parts = [messages.gathered(matrix.comm, matrix.local, root) for root in range(holders)]
    if matrix.comm.rank >= holders:
        return None
    sides = (Layout.even(ONE_PROCESS, size) for size in matrix.shape)
    return RowMatrix(sp.vstack(parts[matrix.comm.rank], format="csr"), *sides)
