"""Solves on several ranks with factors that fit one: the block's columns are dealt out.

Each holder factorises the whole matrix for itself and solves for its own columns. That is several
times as fast as a distributed solve, and it opens every form of factorisation to any rank count.
subtrees.py has a faster way for a Cholesky factor.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import sparse
from ..errors import FactorFailed
from ..parallel import messages
from ..parallel.collective import wait_for_all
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
        self._ranks, self._sizes = np.arange(comm.size), np.diff(self.rows.bounds)
        if whole := whole_on(matrix, self.holders):
            try:
                self.factor = factorise(whole)
            except FactorFailed as error:
                failure = error
        wait_for_all(comm)  # asleep, so that the holders have the processor to themselves
        if failures := list(filter(None, comm.allgather(failure))):
            raise failures[0]

    def solve(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Each holder is dealt one column in turn, which arrives in order and needs no copy."""
        comm, size, width = self.rows.comm, self.rows.size, block.shape[1]
        turns = [slice(first, first + self.holders) for first in range(0, width, self.holders)]
        mine = len(range(comm.rank, width, self.holders)) if self.factor else 0
        block, whole = np.asfortranarray(block), np.empty((size, mine), block.dtype, order="F")
        for turn, columns in enumerate(turns):
            self._deal(block[:, columns], whole[:, turn : turn + 1], is_return=False)
        whole = self.factor.solve(whole, adjoint) if self.factor and mine else whole
        whole, own = whole.astype(self.dtype, copy=False), np.empty_like(block, self.dtype, "F")
        for turn, columns in enumerate(turns):
            self._deal(own[:, columns], whole[:, turn : turn + 1], is_return=True)
        return own

    def _deal(self, own: np.ndarray, whole: np.ndarray, is_return: bool) -> None:
        """Between this rank's rows of one column for each holder, and its own whole column."""
        to_holders = own.ravel("F"), len(own) * (self._ranks < own.shape[1])
        from_all = whole.ravel("F"), whole.shape[1] * self._sizes
        (items, sent), (arrived, received) = (to_holders, from_all)[:: -1 if is_return else 1]
        most = self.rows.size * self.holders
        messages.all_to_all(self.rows.comm, items, sent, received, most, arrived)


def whole_on(matrix: RowMatrix, holders: int) -> RowMatrix | None:
    """A copy on each of the first so many ranks, as a matrix of one process."""
    parts = [messages.gathered(matrix.comm, matrix.local, root) for root in range(holders)]
    if matrix.comm.rank >= holders:
        return None
    sides = (Layout.even(ONE_PROCESS, size) for size in matrix.shape)
    return RowMatrix(sparse.stacked(parts[matrix.comm.rank]), *sides)
