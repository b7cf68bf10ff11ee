"""The one interface through which the solvers see a matrix."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from ..parallel.layout import Layout
from . import kernel


class Recurrence(Protocol):
    """The Chebyshev recurrence of a Hermitian operator S, on one panel of vectors.

    Row j of `steps` holds α, β and three weights: T_{j+1} = α S T_j + β T_j − T_{j−1}, and the
    weighted T_{j−1}, T_j and T_{j+1} are added to the total.
    """

    flops: float  # of this rank, per step and vector, that PETSc does not count itself

    def begin(self, steps: np.ndarray, at: int, blocks: list[np.ndarray], dots: bool) -> None:
        """Stand before step `at`. `blocks` is [T_0], or what `snapshot` gave."""

    def advance(self, first: int, last: int) -> None: ...

    def snapshot(self, at: int) -> list[np.ndarray]:
        """T_at, T_{at−1} and the total."""

    def write_total(self, block: np.ndarray) -> None: ...

    def dots(self) -> np.ndarray:
        """This rank's part of T_{j+1}·T_{j+1} and T_{j+1}·T_j, by step, kind and column."""


class Operator(ABC):
    """A matrix A whose methods are collective and act on this rank's rows of a block.

    A block of the augmented matrix is [V; U] on each rank.
    """

    def __init__(self, rows: Layout, columns: Layout, dtype: np.dtype) -> None:
        self.rows, self.columns, self.dtype = rows, columns, np.dtype(dtype)
        self.comm = rows.comm
        # The caller's numbers for our rows and columns, which placement may reorder.
        self.row_numbers, self.column_numbers = rows.numbers(), columns.numbers()
        self.matvecs = 0
        self.panel_columns = 8
        # Real multiply-adds of one product with one vector; the cost model's unit of work.
        self.product_work = 0.0
        self.halo_rows = self.neighbours = 0  # the most that any rank receives, and from how many
        self.bytes = 0.0  # over all ranks

    @abstractmethod
    def apply(self, V: np.ndarray) -> np.ndarray:
        """A V"""

    @abstractmethod
    def adjoint(self, U: np.ndarray) -> np.ndarray:
        """Aᴴ U"""

    @abstractmethod
    def recurrence(self, augmented: bool) -> Recurrence: ...

    @abstractmethod
    def close(self) -> None:
        """Free the PETSc objects, which only a collective call can do."""

    def cross(self, V: np.ndarray) -> np.ndarray:
        """Aᴴ(A V), always from A itself."""
        return self.adjoint(self.apply(V))

    def augmented(self, block: np.ndarray) -> np.ndarray:
        V, U = self.split(block)
        return stack(self.adjoint(U), self.apply(V))

    def step_work(self, augmented: bool) -> float:
        """Multiply-adds, or their equivalent in time, of one step of a recurrence per vector."""
        return 2 * self.product_work

    def split(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return block[: self.columns.local_size], block[self.columns.local_size :]

    def new_right(self, count: int) -> np.ndarray:
        return np.empty((self.columns.local_size, count), self.dtype, order="F")

    def new_left(self, count: int) -> np.ndarray:
        return np.empty((self.rows.local_size, count), self.dtype, order="F")

    def random_right(self, count: int, *key: int) -> np.ndarray:
        """Random vectors that are the same on any number of ranks."""
        return kernel.random_block(self.column_numbers, count, self.dtype, 0, *key)

    def random_left(self, count: int, *key: int) -> np.ndarray:
        return kernel.random_block(self.row_numbers, count, self.dtype, 1, *key)

    def panels(self, count: int) -> list[slice]:
        width = self.panel_columns
        return [slice(first, min(first + width, count)) for first in range(0, count, width)]


def stack(V: np.ndarray, U: np.ndarray) -> np.ndarray:
    block = np.empty((len(V) + len(U), V.shape[1]), V.dtype, order="F")
    block[: len(V)], block[len(V) :] = V, U
    return block
